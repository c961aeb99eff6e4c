//! The border of a pool's sleeping part: awake particles that are [fixed](crate::sim::fluid::fixed_particles), so that
//! the rest of the pool has neighbours to lean on.
//!
//! A border is two grid cells thick, so the particles that the liquid meets have full neighbourhoods themselves. It
//! must never act as a wall, so the whole part wakes as soon as a wave or a difference of level reaches it. Its
//! particles are marked in `PrepareSystems::FixBorders`, and it is checked in `PublishSystems::Sleep`.

use bevy::prelude::*;

use super::SleepingIslands;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::tuning::{BORDER_HEAD_AVERAGING_TIME, BORDER_WAKE_HEAD, BORDER_WAKE_SPEED};

/// The distance by which a fixed particle may be moved before it counts as edited, in spacings. A collider may still
/// push it out a little.
const MAX_BORDER_SHIFT: f32 = 0.1;

/// The fewest pairs over which a column's head is averaged. One that meets the liquid only at a corner has too few to
/// even out the noise of single pressures.
const MIN_PAIRS: f32 = 100.0;

/// One column of a border. `E` is an entity, or its id in a snapshot.
#[derive(Clone)]
pub(crate) struct BorderColumn<E> {
    /// Each particle, and the position at which it is fixed, in m.
    pub particles: Vec<(E, Vec3)>,
    /// The running mean of the height by which the liquid beside it stands higher, going by the pressure, in m.
    pub head: f32,
}

/// Marks the borders' particles as fixed. One that a game has removed, moved or pushed wakes its island.
pub(super) fn fix_borders(mut islands: DomainResMut<SleepingIslands>, mut domain: DomainResMut<Domain>) {
    let Domain { params, particles, .. } = &mut *domain;
    if std::mem::take(&mut params.has_fixed_particles) {
        particles.metadata.iter_mut().for_each(|meta| meta.is_fixed = false);
    }
    let (max_shift, max_speed) = (MAX_BORDER_SHIFT * params.spacing, BORDER_WAKE_SPEED * params.gravity_speed_scale());
    for island in &mut islands.list {
        for &(entity, position) in island.border.iter().flat_map(|column| &column.particles) {
            let is_unedited = |&slot: &usize| {
                particles.positions[slot].truncate().distance_squared(position) <= max_shift * max_shift
                    && particles.velocities[slot].truncate().length_squared() <= max_speed * max_speed
            };
            match particles.slot(entity).filter(is_unedited) {
                Some(slot) => (particles.metadata[slot].is_fixed, params.has_fixed_particles) = (true, true),
                None => island.should_wake = true,
            }
        }
    }
}

/// Marks the islands to be woken whose borders hold back a wave or a difference of level, or take up heat or colour.
pub(super) fn check_borders(mut islands: DomainResMut<SleepingIslands>, domain: DomainRes<Domain>) {
    let Domain { params, clock, particles, neighbors, .. } = &*domain;
    if clock.substeps() == 0 {
        return;
    }
    let weight = (clock.elapsed_in_tick() / (BORDER_HEAD_AVERAGING_TIME * params.gravity_time_scale())).min(1.0);
    let (gravity, volume) = (params.gravity.length(), params.particle_volume());
    let max_speed = BORDER_WAKE_SPEED * (gravity * params.spacing).sqrt();
    for island in &mut islands.list {
        for column in &mut island.border {
            let (mut potential, mut pairs) = (0.0, 0.0);
            for (entity, slot) in column.particles.iter().filter_map(|it| Some((it.0, particles.slot(it.0)?))) {
                let (own, mut velocity, mut count) = (particles.positions[slot], Vec3::ZERO, 0.0);
                let is_free = |&other: &usize| other < particles.count && !particles.metadata[other].is_fixed;
                for other in neighbors.neighbors(slot).filter(is_free) {
                    // This is zero for each pair in liquid at rest, in m²/s².
                    potential += (particles.pressures[other] - particles.pressures[slot]) * own.inverse_mass() * volume
                        - params.gravity.dot((particles.positions[other] - own).truncate());
                    (velocity, count) = (velocity + particles.velocities[other].truncate(), count + 1.0);
                }
                pairs += count;
                // A few neighbours count as a full layer of nine, since single particles slip about in calm liquid.
                island.should_wake |= velocity.length() > max_speed * f32::max(count, 9.0)
                    || particles.cold_data(entity).column_rest_counter == 0;
            }
            column.head = column.head.lerp(potential / (gravity * f32::max(pairs, MIN_PAIRS)), weight);

            island.should_wake |= column.head.abs() > BORDER_WAKE_HEAD * params.spacing;
        }
    }
}
