//! Tears a solid where a game has teleported a part of it. Its bonds would otherwise pull that part back at an
//! unbounded speed.
//!
//! This runs in `PrepareSystems::RefineSolids`, before the gather. It reads the positions that were written since the
//! last scatter, and writes [`Damage`].

use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use super::damage_edits::MAX_BOND_LENGTH;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::change_detection::{ParticleRows, any_newer};
use crate::plugin::particles::{Particle, ParticlePosition};
use crate::plugin::solids::RestPosition;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::tuning::{TEAR_CONTINUE_GROWTH, TEAR_START_GROWTH};

/// Severs the overstretched bonds of each solid body in which a game has moved particles. Lattice solids are left out.
pub(crate) fn tear_teleported(
    rows: DomainRes<ParticleRows>,
    mut commands: Commands,
    edits: Query<(Ref<ParticlePosition>, Ref<RestPosition>), Awake>,
    particles: Query<(Entity, &Particle, &RestPosition, &ParticlePosition, Option<&Damage>), Awake>,
    bodies: Query<&ResolvedSubstance>,
    ticks: SystemChangeTick,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, solids, .. } = &mut *domain;
    let (since, now) = (rows.last_scatter, ticks.this_run());
    if !edits.contiguous_iter().into_iter().flatten().any(|(it, _)| any_newer(it.changed_ticks_slice(), since, now)) {
        return;
    }
    // Restoring a snapshot writes both components, and its solids must carry on untorn.
    let is_moved = |(position, rest): &(Ref<ParticlePosition>, Ref<RestPosition>)| {
        position.last_changed().is_newer_than(since, now) && !rest.last_changed().is_newer_than(since, now)
    };
    let mut solid_numbers: Vec<u32> = edits.iter().filter(is_moved).map(|(_, rest)| rest.solid_body).collect();
    solid_numbers.sort_unstable();
    solid_numbers.dedup();
    let has_bonds = |particle: &Particle| bodies.get(particle.body).is_ok_and(|substance| !substance.is_lattice());
    let mut members: Vec<_> = particles
        .iter()
        .filter(|it| solid_numbers.binary_search(&it.2.solid_body).is_ok() && has_bonds(it.1))
        .collect();
    members.sort_by_key(|it| it.2.solid_body);
    let (mut rest_grid, spacing) = (HashGrid::default(), params.spacing);
    for members in members.chunk_by(|a, b| a.2.solid_body == b.2.solid_body) {
        rest_grid.reset(MAX_BOND_LENGTH * spacing);
        members.iter().for_each(|it| rest_grid.insert(it.2.position));
        let overstretched = |own: usize, min_growth: f32| {
            let (_, _, rest, position, damage) = members[own];
            rest_grid.within(rest.position, MAX_BOND_LENGTH * spacing).filter_map(move |other| {
                let (other, _, other_rest, other_position, _) = members[other];
                let growth = position.distance(other_position.0) - rest.position.distance(other_rest.position);
                (growth > min_growth * spacing && damage.is_none_or(|it| it.bond_weight(other) > 0.0)).then_some(other)
            })
        };
        if (0..members.len()).all(|own| overstretched(own, TEAR_START_GROWTH).next().is_none()) {
            continue;
        }
        for (own, &(entity, .., damage)) in
            members.iter().enumerate().filter(|it| overstretched(it.0, TEAR_CONTINUE_GROWTH).next().is_some())
        {
            let mut damage = damage.cloned().unwrap_or_default();
            damage.severed.extend(overstretched(own, TEAR_CONTINUE_GROWTH));
            damage.weakened_bonds.retain(|(other, _)| !damage.severed.contains(other));
            commands.entity(entity).try_insert(damage);
        }
        if let Ok(index) = solids.index_of(members[0].2.solid_body) {
            solids.bodies[index].is_torn = true;
        }
    }
}
