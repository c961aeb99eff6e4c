//! Stores plastic strains, broken bonds and the cracks of rigid solids in the particles' components, so that they
//! outlast the rebuilding of a solid body.
//!
//! This runs in `PublishSystems::Solids`. It reads the solid bodies, and writes [`Damage`] and [`RestPosition`].

use bevy::prelude::*;

use crate::plugin::domain::DomainResMut;
use crate::plugin::solids::RestPosition;
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::fibers::Fibers;
use crate::sim::tuning::BOND_BREAK_FACTOR;
use crate::sim::tuning::CLOTH_GAP_STRETCH;

/// Breaks the bonds that are stretched too far, and stores the plastic strains.
pub(crate) fn record_damage(mut damages: Query<&mut Damage>, mut commands: Commands, mut domain: DomainResMut<Domain>) {
    let Domain { particles, solids, .. } = &mut *domain;
    let mut torn = Vec::new();
    for solid in solids.bodies.iter_mut().filter(|solid| solid.model.has_rest_shape() && !solid.states.is_empty()) {
        // Links tear by their tension alone, since a jerk may stretch them for a moment by more than that would. The
        // other bonds of cloth bear nothing, and only part where a tear has opened.

        let max_squared_stretch = match solid.model.fibers() {
            Some(_) if !solid.is_shell || damages.is_empty() => continue,
            Some(_) => CLOTH_GAP_STRETCH.powi(2),
            None => (1.0 + BOND_BREAK_FACTOR * solid.material.break_strain).powi(2),
        };
        if !solid.has_elastic || solid.material.plasticity.is_none() && max_squared_stretch.is_infinite() {
            continue;
        }
        for (index, member) in solid.members.iter().enumerate().filter(|(_, it)| particles.slot(it.entity).is_some()) {
            let is_torn = |&other: &usize| {
                let is_link = |fibers: &Fibers| fibers.links_at(index).any(|link| link.ends.contains(&(other as u32)));
                solid.squared_stretch(index, other) > max_squared_stretch && !solid.model.fibers().is_some_and(is_link)
            };
            if max_squared_stretch.is_finite() {
                torn.extend(solid.bonds.neighbors(index).filter(is_torn).map(|other| solid.members[other].entity));
                solid.is_torn |= !torn.is_empty();
            }
            let plastic_strain = solid.model.plastic_strain(index).filter(|_| solid.cluster(index).is_none());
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

/// Stores the new crack planes of each rigid solid that has cracked, and gives each fragment but the first a solid body
/// of its own.
pub(crate) fn record_cluster_cracks(
    mut commands: Commands,
    mut rest_positions: Query<&mut RestPosition>,
    mut domain: DomainResMut<Domain>,
) {
    let solids = &mut domain.solids;
    let SolidBodies { bodies: solid_bodies, next_body, .. } = solids;
    for solid in solid_bodies.iter_mut().filter(|solid| solid.is_cracked) {
        for (index, plane) in solid.new_crack_planes.drain(..) {
            let mut member = commands.entity(solid.members[index].entity);
            member.queue_silenced(move |mut it: EntityWorldMut| {
                it.entry::<Damage>().or_default().get_mut().crack_planes.push(plane)
            });
        }
        for fragment in &solid.clusters[1..] {
            *next_body += 1;
            let mut rest_positions =
                rest_positions.iter_many_mut(fragment.members.iter().map(|member| solid.members[member.0].entity));
            while let Some(mut rest_position) = rest_positions.fetch_next() {
                rest_position.solid_body = *next_body;
            }
        }
    }
}
