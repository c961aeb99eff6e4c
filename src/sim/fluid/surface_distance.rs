//! How far each particle lies from whatever needs fine ones: a surface, an obstacle, a solid or another body.
//!
//! The distance spreads by one neighbour in each tick. It grows from nothing, so it errs on the fine side.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, gather_values, vectorised};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::params::SimParams;
use crate::sim::particles::column::Column;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;

/// The depth of what needs fine particles. Zero stands for one that is not known yet.
const TOP: f32 = 0.01;
const DEEPEST: f32 = 12.0;
/// A particle with a steeper slope is at a surface if it was near one before. Deep down, a fresh split can look so too.
const SURFACE_SLOPE: f32 = 0.3;
const NEAR_SURFACE: f32 = 2.5;
/// There it takes this slope, or the lack of this share of its density.
const CAVITY_SLOPE: f32 = 0.7;
const CAVITY: f32 = 0.5;
/// No surface bears the pressure of more spacings of liquid than this.
const SLACK: f32 = 2.0;
/// Merged particles are clear of the fine ones from this depth on.
const BELOW_SEAM: f32 = 9.0;

#[derive(Default)]
pub(crate) struct SurfaceDistances {
    /// In spacings. Empty without multiresolution.
    pub of_slot: Column<f32>,
    /// Positions, with the depths.
    records: Vec<Vec4>,
    bodies: Vec<f32>,
    /// Where a moving obstacle may get to before the particles there can split.
    ahead: Vec<Aabb>,
}

impl SurfaceDistances {
    /// Whether a particle lies about where the two sizes meet.
    #[inline]
    pub fn is_at_seam(&self, slot: usize, is_merged: bool) -> bool {
        self.of_slot
            .get(slot)
            .is_some_and(|&depth| if is_merged { depth < BELOW_SEAM } else { depth > NEAR_SURFACE || depth == 0.0 })
    }
}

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
    let (SurfaceDistances { of_slot, records, bodies, ahead }, spacing) = (surface_distances, params.spacing);
    ahead.clear();
    for (_, collider) in
        colliders.near().filter(|(_, it)| it.is_moving() && !it.is_plain(spacing) && it.bounds.min.is_finite())
    {
        let speed = collider.motion.velocity_at(collider.bounds.centre().into()).length();
        ahead.push(collider.bounds.grown(spacing + 2.0 * speed * clock.tick()));
    }
    let slack = SLACK * params.gravity_speed_scale().powi(2);
    records.resize(of_slot.len(), Vec4::ZERO);
    bodies.clear();
    bodies.extend(particles.metadata.iter().filter(|_| particles.sources.len() > 1).map(|who| who.source as f32));
    params.on_solver_threads(|| {
        (records.par_chunks_mut(CHUNK), &boundaries[..]).into_par_iter().enumerate().for_each(
            |(chunk, (records, boundaries))| {
                let slopes = densities.slopes(chunk, &boundaries.samples, spacing);
                let near = || ahead.iter().filter(|bounds| bounds.overlaps(particles.chunk_bounds[chunk]));
                let is_in_the_way = near().next().is_some();
                for ((record, slope), slot) in records.iter_mut().zip(slopes).zip(chunk * CHUNK..) {
                    let (point, depth) = (particles.positions[slot].truncate(), of_slot[slot]);
                    let liquid = materials.of(particles.metadata[slot]);
                    let is_slack = particles.pressures[slot] < slack * liquid.density;
                    let steep = if depth < NEAR_SURFACE && depth > 0.0 { SURFACE_SLOPE } else { CAVITY_SLOPE };
                    let is_top = !liquid.can_merge
                        || is_slack && slope.length() > steep && !particles.metadata[slot].is_merged
                        || densities.excess(slot) < -CAVITY
                        || is_in_the_way && near().any(|bounds| bounds.contains(point));
                    *record = point.extend(if is_top { -TOP } else { depth });
                }
                for touch in
                    boundaries.samples.iter().filter(|touch| !colliders[touch.collider as usize].is_plain(spacing))
                {
                    records[touch.place as usize].w = -TOP;
                }
            },
        );
        (&neighbors[..], of_slot.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, surface_distances)| {
            vectorised!(params.path, simd => spread(simd, neighbors, records, bodies, spacing, surface_distances));
        });
    });
}

/// A record's depth is negative at the top.
#[inline(always)]
fn spread<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    records: &[Vec4],
    bodies: &[f32],
    spacing: f32,
    depths: &mut [f32],
) {
    let (top, unknown) = (Wide::splat(simd, TOP), Wide::splat(simd, f32::MAX));
    for (block, depths) in depths.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let at = neighbors.first_block() + block;
        let ((centre, own), mut least) = (Wide3::unpack(simd, &records.as_chunks().0[at]), unknown);
        for row in neighbors.others(block) {
            let (other, depth) = Wide3::gather(simd, row, records);
            let distance = (other - centre).dot(other - centre).sqrt() * (1.0 / spacing);
            least =
                least.min((distance.simd_gt(0.0) & depth.abs().simd_gt(0.0)).select(depth.abs() + distance, unknown));
            if let Some(own_bodies) = bodies.as_chunks().0.get(at) {
                least =
                    gather_values(simd, row, bodies).simd_eq(Wide::load_array_ref(simd, own_bodies)).select(least, top);
            }
        }
        *depths = own.simd_lt(0.0).select(top, least.simd_eq(unknown).select(top, least.min(DEEPEST))).to_array();
    }
}
