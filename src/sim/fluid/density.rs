//! Sums each particle's density, and how it answers to pressure.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use super::gradient_correction::GradientCorrector;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::symmetric::WideSymmetric;
use crate::math::simd::vector::{Lanes, Lanes3, Wide, Wide3, vectorised};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::BoundarySample;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::neighbor_list::{NeighborChunk, Spans};
use crate::sim::sph::{BLOCKS, CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};
use crate::sim::stats::StepStats;

/// Keeps the answer to pressure finite for particles that barely touch, relative to 1/(m·spacing²).
/// In the bulk it is about 0.25.
const LEAST_STIFFNESS: f32 = 0.01;
/// Particles this compressed may lie on the very same spot, where the kernel cannot part them.
const CROWDED: f32 = 0.25;

/// What the pressure solves need to know of one block.
#[derive(Clone, Copy, Default)]
pub(crate) struct DensityConstraint {
    /// Gradient of the density with respect to the particle's own position, in 1/m.
    pub gradient: Lanes3,
    /// Number density above rest; negative at a surface.
    pub excess: Lanes,
    /// The rate at which moving walls lower the density, in 1/s.
    pub wall_flux: Lanes,
    /// The impulse that changes the density at a unit rate, in kg·m².
    pub compliance: Lanes,
    /// In 1/kg.
    pub inverse_mass: Lanes,
}

#[derive(Default)]
pub(crate) struct Densities {
    pub constraints: Vec<DensityConstraint>,
    /// Σ −(dW/dr)/r of each block, in 1/m².
    pub couplings: Vec<Lanes>,
    /// Each chunk's summed and highest compression.
    compressions: Vec<(f32, f32)>,
}

impl Densities {
    /// In 1/m. It points into the liquid at a surface, and is about half of one in a spacing there.
    #[inline]
    pub fn gradient(&self, slot: usize) -> Vec3 {
        self.constraints[slot / LANES].gradient.lane(slot % LANES)
    }

    #[inline]
    pub fn excess(&self, slot: usize) -> f32 {
        self.constraints[slot / LANES].excess[slot % LANES]
    }

    /// Whether all of a block had neighbours or walls on every side in the last substep.
    #[cfg(feature = "render")]
    #[inline]
    pub fn is_buried(&self, block: usize, spacing: f32) -> bool {
        const LACK: f32 = 0.04;
        const SLOPE: f32 = 0.08;
        self.constraints.get(block).is_some_and(|it| {
            (0..LANES).all(|lane| {
                it.excess[lane] > -LACK && it.gradient.lane(lane).length_squared() * spacing * spacing < SLOPE * SLOPE
            })
        })
    }

    /// The gradients of a chunk in 1/spacing, with walls as mirrors, so that only a free surface shows.
    pub fn slopes(&self, chunk: usize, touches: &[BoundarySample], spacing: f32) -> [Vec3; CHUNK] {
        let mut slopes = [Vec3::ZERO; CHUNK];
        let slots = chunk * CHUNK..LANES * self.constraints.len();
        slopes.iter_mut().zip(slots).for_each(|(slope, slot)| *slope = self.gradient(slot) * spacing);
        touches.iter().for_each(|it| slopes[it.place as usize] = it.mirror(slopes[it.place as usize], spacing));
        slopes
    }
}

pub(crate) fn sum_densities(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    neighbors: &mut NeighborLists,
    stats: &mut StepStats,
    collision: &CollisionState,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, .. } = collision;
    let FluidState { densities, surface_distances, stresses, .. } = fluid;
    let Densities { constraints, couplings, compressions } = densities;
    constraints.resize(particles.count.div_ceil(LANES), DensityConstraint::default());
    couplings.resize(constraints.len(), Lanes::default());
    let finder = GradientCorrector::new((particles, colliders, surface_distances), params, clock.delta_secs());
    let (pressures, deviators) = stresses.restart(particles, params);
    let blocks = (constraints.par_chunks_mut(BLOCKS), couplings.par_chunks_mut(BLOCKS));
    let stresses = (pressures.par_chunks_mut(CHUNK), deviators.par_chunks_mut(CHUNK));
    let sums = (&mut neighbors[..], &boundaries[..], blocks, stresses)
        .into_par_iter()
        .with_max_len(MAX_CHUNKS_PER_HEAVY_TASK)
        .map(|(neighbors, boundaries, blocks, stresses)| {
            start_from_walls(blocks.0, &boundaries.samples);
            vectorised!(params.path, simd => add_neighbours(simd, neighbors, (finder, &boundaries.samples), blocks, stresses))
        });
    sums.collect_into_vec(compressions);

    let compression = compressions.iter().map(|chunk| chunk.0).sum::<f32>() / particles.count.max(1) as f32;
    stats.compression_sum += compression;
    stats.worst_compression = stats.worst_compression.max(compression);
    let nudge = 0.1 * params.gravity_speed_scale() * clock.delta_secs() / params.gravity_time_scale();
    for (chunk, _) in compressions.iter().enumerate().filter(|(_, chunk)| chunk.1 > CROWDED) {
        for slot in chunk * CHUNK..particles.count.min((chunk + 1) * CHUNK) {
            if constraints[slot / LANES].excess[slot % LANES] > CROWDED {
                particles.velocities[slot] += (jitter(slot) * nudge).extend(0.0);
            }
        }
    }
}

fn start_from_walls(constraints: &mut [DensityConstraint], touches: &[BoundarySample]) {
    constraints.fill(DensityConstraint::default());
    for touch in touches {
        let (block, lane) = (&mut constraints[touch.place as usize / LANES], touch.place as usize % LANES);
        block.excess[lane] += touch.density;
        block.gradient.add_to_lane(lane, touch.gradient);
        block.wall_flux[lane] += touch.gradient.dot(touch.velocity);
    }
}

#[inline(always)]
fn add_neighbours<S: Simd>(
    simd: S,
    neighbors: &mut NeighborChunk,
    (finder, mut touches): (GradientCorrector, &[BoundarySample]),
    (constraints, couplings): (&mut [DensityConstraint], &mut [Lanes]),
    (pressures, deviators): (&mut [f32], &mut [Vec4]),
) -> (f32, f32) {
    let (set, spacing, zero) = (finder.set, finder.spacing, Wide::splat(simd, 0.0));
    let (mut total, mut highest, mut spans) = (zero, zero, Spans::new(simd));
    for (block, (constraint, coupling)) in constraints.iter_mut().zip(couplings).enumerate() {
        let count = touches.iter().take_while(|touch| touch.place as usize / LANES == block).count();
        let (own, impulses) = (touches.split_off(..count).unwrap_or_default(), &mut pressures.as_chunks_mut().0[block]);
        let correction = finder.start(simd, neighbors.first_block() + block, own, impulses);
        let sums = neighbors.evaluate(simd, &mut spans, block, &set.positions, spacing);
        let rest = Wide::load_array_ref(simd, &set.rest_densities.as_chunks().0[neighbors.first_block() + block]);
        let is_real = sums.inverse_mass.simd_gt(0.0);
        let gradient = sums.gradient + Wide3::load(simd, &constraint.gradient);
        let excess = is_real.select(sums.density + Wide::load_array_ref(simd, &constraint.excess) - rest, zero - 1.0);
        let stiffness = gradient.dot(gradient).mul_add(sums.inverse_mass, sums.mobility);
        let stiffness = stiffness.max(sums.inverse_mass * (LEAST_STIFFNESS / (spacing * spacing)));
        // In a crowd, many neighbours correct the same error at once.
        let stiffness = stiffness * (excess + 1.0).max(1.0);
        constraint.gradient = gradient.to_lanes();
        constraint.excess = excess.to_array();
        let compliance = is_real.select((zero + 1.0) / stiffness, zero);
        constraint.compliance = compliance.to_array();
        constraint.inverse_mass = sums.inverse_mass.to_array();
        *coupling = sums.coupling.to_array();
        let deviator = match correction {
            Some(correction) => {
                finder.finish(simd, correction, neighbors.moment_sum(simd, &spans, block, spacing), compliance)
            }
            None => WideSymmetric::zero(simd),
        };
        deviator.pack_deviator(simd, &mut deviators.as_chunks_mut().0[block]);
        total += excess.max(0.0);
        highest = highest.max(excess);
    }
    (total.to_array().iter().sum(), highest.to_array().into_iter().fold(0.0, f32::max))
}

/// Evenly spread offsets in a unit cube around the origin: the additive recurrence of Roberts 2018.
#[inline]
pub(super) fn jitter(index: usize) -> Vec3 {
    (Vec3::new(0.819_172_5, 0.671_043_6, 0.549_700_5) * (index % 4096) as f32).fract() - 0.5
}
