//! Dents, tears and cracks, kept on the particles so that they outlast a casting's being rebuilt.

use bevy::prelude::*;

use super::{RestPlace, Solids};
use crate::particles::WorkingSet;

/// What has happened to a solid particle since it got its rest place.
#[derive(Component, Clone, Default)]
pub(crate) struct Damage {
    /// In the rest frame.
    pub plastic_strain: Option<Mat3A>,
    /// The particles whose bonds to this one have broken.
    pub severed: Vec<Entity>,
}

/// Breaks the bonds that are stretched too far, and stores the plastic strains.
pub(super) fn note_damage(
    mut solids: ResMut<Solids>,
    mut damages: Query<&mut Damage>,
    mut commands: Commands,
    set: Res<WorkingSet>,
) {
    let mut torn = Vec::new();
    for casting in solids.castings.iter_mut().filter(|casting| casting.lattice.is_none() && !casting.motions.is_empty())
    {
        let longest = (1.0 + casting.material.break_strain).powi(2);
        if !casting.has_elastic || casting.material.plasticity.is_none() && longest.is_infinite() {
            continue;
        }
        for (place, member) in casting.members.iter().enumerate().filter(|(_, it)| set.slot(it.entity).is_some()) {
            let is_torn = |&other: &usize| {
                casting.motions[other].position.distance_squared(casting.motions[place].position)
                    > longest * casting.members[other].rest.distance_squared(member.rest)
            };
            if longest.is_finite() {
                torn.extend(casting.bonds.of(place).filter(is_torn).map(|other| casting.members[other].entity));
                casting.is_torn |= !torn.is_empty();
            }
            let plastic_strain = casting.elasticity.plastic_strain(place).filter(|_| casting.cluster(place).is_none());
            if let Ok(mut damage) = damages.get_mut(member.entity) {
                damage.plastic_strain = plastic_strain;
                damage.severed.append(&mut torn);
            } else if !torn.is_empty() || plastic_strain.is_some() {
                commands
                    .entity(member.entity)
                    .try_insert(Damage { plastic_strain, severed: std::mem::take(&mut torn) });
            }
        }
    }
}

/// Makes each fragment of a cracked casting a casting of its own.
pub(super) fn note_cracks(solids: ResMut<Solids>, mut places: Query<&mut RestPlace>) {
    let Solids { castings, next_casting, .. } = solids.into_inner();
    for casting in castings.iter().filter(|casting| casting.is_cracked) {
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
