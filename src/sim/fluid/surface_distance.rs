//! Each particle's distance from the nearest place that needs fine particles, by which multiresolution merges and
//! splits.
//!
//! The *seeds* are the particles at a free surface, an obstacle or another body, and those that cannot merge, such as a
//! solid's. The distance spreads from them by one neighbour in each tick. It grows from zero, so it errs on the side of
//! fine particles.
//!
//! Runs in `PublishSystems::Liquids`, on the last substep's neighbours, densities and boundary samples, and writes
//! [`SurfaceDistances`].

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, gather_values, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::params::SimParams;
use crate::sim::particles::column::Column;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::tuning::{
    MULTIRES_CAVITY_DEFICIT, MULTIRES_CAVITY_GRADIENT, MULTIRES_INTERIOR_DISTANCE, MULTIRES_MAX_SURFACE_DISTANCE,
    MULTIRES_MAX_SURFACE_PRESSURE, MULTIRES_NEAR_SURFACE_DISTANCE, MULTIRES_SURFACE_GRADIENT,
};

/// The distance that marks a seed particle, in spacings. It is not zero, which stands for a distance not yet known.
const SEED_DISTANCE: f32 = 0.01;

/// Each particle's distance from the nearest seed, and the buffers that update it.
#[derive(Default)]
pub(crate) struct SurfaceDistances {
    /// The distance of each slot, in spacings. It is empty without multiresolution.
    pub by_slot: Column<f32>,
    /// The positions, in m, with the last distance as the fourth component. That is negative for a seed.
    records: Vec<Vec4>,
    /// The body index of each slot, as a float for the vector loop. It is empty if there is only one body.
    bodies: Vec<f32>,
    /// The regions that moving obstacles may reach before the particles there can split.
    obstacle_bounds: Vec<Aabb>,
}

impl SurfaceDistances {
    /// Whether a particle lies at about the resolution boundary, where fine and merged particles meet.
    #[inline]
    pub fn is_at_resolution_boundary(&self, slot: usize, is_merged: bool) -> bool {
        self.by_slot.get(slot).is_some_and(|&distance| {
            if is_merged {
                distance < MULTIRES_INTERIOR_DISTANCE
            } else {
                distance > MULTIRES_NEAR_SURFACE_DISTANCE || distance == 0.0
            }
        })
    }
}

/// Marks the seeds, and spreads the distances from them by one neighbour.
pub(crate) fn measure(
    fluid: &mut FluidState,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    collision: &CollisionState,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, .. } = collision;
    let FluidState { densities, surface_distances, materials, .. } = fluid;
    let (SurfaceDistances { by_slot, records, bodies, obstacle_bounds }, spacing) = (surface_distances, params.spacing);
    obstacle_bounds.clear();
    for (_, collider) in colliders
        .iter_nearby()
        .filter(|(_, it)| it.is_moving() && !it.allows_merging(spacing) && it.bounds.min.is_finite())
    {
        let speed = collider.motion.velocity_at(collider.bounds.center().into()).length();
        obstacle_bounds.push(collider.bounds.grown(spacing + 2.0 * speed * clock.tick_secs()));
    }
    let max_pressure_over_density = MULTIRES_MAX_SURFACE_PRESSURE * params.gravity_speed_scale().powi(2);
    records.resize(by_slot.len(), Vec4::ZERO);
    bodies.clear();
    bodies.extend(particles.metadata.iter().filter(|_| particles.sources.len() > 1).map(|meta| meta.source as f32));
    params.on_solver_threads(|| {
        (records.par_chunks_mut(CHUNK), &boundaries[..]).into_par_iter().enumerate().for_each(
            |(chunk, (records, boundaries))| {
                let gradients = densities.surface_gradients(chunk, &boundaries.samples, spacing);
                let near = || obstacle_bounds.iter().filter(|bounds| bounds.overlaps(particles.chunk_bounds[chunk]));
                let has_obstacle = near().next().is_some();
                for ((record, gradient), slot) in records.iter_mut().zip(gradients).zip(chunk * CHUNK..) {
                    let (point, distance) = (particles.positions[slot].truncate(), by_slot[slot]);
                    let material = materials.of(particles.metadata[slot]);
                    let has_low_pressure = particles.pressures[slot] < max_pressure_over_density * material.density;
                    let min_gradient =
                        if distance < MULTIRES_NEAR_SURFACE_DISTANCE && distance > 0.0 { MULTIRES_SURFACE_GRADIENT } else { MULTIRES_CAVITY_GRADIENT };
                    let is_seed = !material.can_merge
                        || has_low_pressure && gradient.length() > min_gradient && !particles.metadata[slot].is_merged
                        || densities.excess(slot) < -MULTIRES_CAVITY_DEFICIT
                        || has_obstacle && near().any(|bounds| bounds.contains(point));
                    *record = point.extend(if is_seed { -SEED_DISTANCE } else { distance });
                }
                for sample in
                    boundaries.samples.iter().filter(|sample| !colliders[sample.collider as usize].allows_merging(spacing))
                {
                    records[sample.local_index as usize].w = -SEED_DISTANCE;
                }
            },
        );
        (&neighbors[..], by_slot.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, surface_distances)| {
            vectorized!(params.simd_level, simd => propagate_distances(simd, neighbors, records, bodies, spacing, surface_distances));
        });
    });
}

/// Sets each distance of a chunk to the shortest by way of any neighbour.
///
/// A particle gets the seeds' distance if its record's distance is negative, if it has a neighbour of another body, or
/// if no neighbour's distance is known.
#[inline(always)]
fn propagate_distances<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    records: &[Vec4],
    bodies: &[f32],
    spacing: f32,
    distances: &mut [f32],
) {
    let (seed, unknown) = (Wide::splat(simd, SEED_DISTANCE), Wide::splat(simd, f32::MAX));
    for (block, distances) in distances.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let global_block = neighbors.first_block() + block;
        let ((center, own), mut shortest) = (Wide3::unpack(simd, &records.as_chunks().0[global_block]), unknown);
        for row in neighbors.neighbor_rows(block) {
            let (other, distance) = Wide3::gather(simd, row, records);
            let separation = (other - center).dot(other - center).sqrt() * (1.0 / spacing);
            shortest = shortest.min(
                (separation.simd_gt(0.0) & distance.abs().simd_gt(0.0)).select(distance.abs() + separation, unknown),
            );
            if let Some(own_bodies) = bodies.as_chunks().0.get(global_block) {
                shortest = gather_values(simd, row, bodies)
                    .simd_eq(Wide::load_array_ref(simd, own_bodies))
                    .select(shortest, seed);
            }
        }
        *distances = own
            .simd_lt(0.0)
            .select(seed, shortest.simd_eq(unknown).select(seed, shortest.min(MULTIRES_MAX_SURFACE_DISTANCE)))
            .to_array();
    }
}
