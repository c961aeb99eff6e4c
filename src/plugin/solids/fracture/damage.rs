//! Dents, tears and cracks, kept on the particles so that they outlast a casting's being rebuilt.

use bevy::prelude::*;

use crate::plugin::domain::DefaultDomain;
use crate::plugin::solids::RestPosition;
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::damage::Damage;

/// A bond that no crack has reached breaks at this many times the substance's `break_strain`.
const BOND_BREAK_FACTOR: f32 = 2.5;

/// Breaks the bonds that are stretched too far, and stores the plastic strains.
pub(crate) fn note_damage(mut damages: Query<&mut Damage>, mut commands: Commands, mut domain: ResMut<DefaultDomain>) {
    let Domain { particles, solids, .. } = &mut **domain;
    let mut torn = Vec::new();
    for casting in solids.bodies.iter_mut().filter(|casting| casting.lattice.is_none() && !casting.motions.is_empty()) {
        let longest = (1.0 + BOND_BREAK_FACTOR * casting.material.break_strain).powi(2);
        if !casting.has_elastic || casting.material.plasticity.is_none() && longest.is_infinite() {
            continue;
        }
        for (place, member) in casting.members.iter().enumerate().filter(|(_, it)| particles.slot(it.entity).is_some())
        {
            let is_torn = |&other: &usize| casting.squared_stretch(place, other) > longest;
            if longest.is_finite() {
                torn.extend(casting.bonds.of(place).filter(is_torn).map(|other| casting.members[other].entity));
                casting.is_torn |= !torn.is_empty();
            }
            let plastic_strain = casting.plastic_strain(place).filter(|_| casting.cluster(place).is_none());
            if let Ok(mut damage) = damages.get_mut(member.entity) {
                damage.plastic_strain = plastic_strain;
                damage.severed.append(&mut torn);
            } else if !torn.is_empty() || plastic_strain.is_some() {
                commands.entity(member.entity).try_insert(Damage {
                    plastic_strain,
                    severed: std::mem::take(&mut torn),
                    ..default()
                });
            }
        }
    }
}

/// Makes each fragment of a cracked casting a casting of its own.
pub(crate) fn note_cracks(
    mut commands: Commands,
    mut places: Query<&mut RestPosition>,
    mut domain: ResMut<DefaultDomain>,
) {
    let solids = &mut domain.solids;
    let SolidBodies { bodies: castings, next_body: next_casting, .. } = solids;
    for casting in castings.iter_mut().filter(|casting| casting.is_cracked) {
        for (place, scar) in casting.new_scars.drain(..) {
            let mut member = commands.entity(casting.members[place].entity);
            member.queue_silenced(move |mut it: EntityWorldMut| {
                it.entry::<Damage>().or_default().get_mut().scars.push(scar)
            });
        }
        for fragment in &casting.rigid[1..] {
            *next_casting += 1;
            let mut places =
                places.iter_many_mut(fragment.members.iter().map(|member| casting.members[member.0].entity));
            while let Some(mut place) = places.fetch_next() {
                place.casting = *next_casting;
            }
        }
    }
}
