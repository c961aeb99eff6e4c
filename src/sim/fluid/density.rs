//! Sums each particle's number density (Solenthaler and Pajarola 2008) and sets up its density constraint.
//!
//! Boundaries add their part through their samples (Koschier and Bender 2017). The same pass caches the kernel
//! gradients in the neighbour lists, and finds the stresses of the [gradient correction](super::gradient_correction).
//!
//! Runs in `SubstepSystems::Density`. Reads the positions, the rest densities and the boundary samples, and writes
//! [`Densities`]. It changes only the velocities of heavily compressed particles, which get a small jitter.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use super::gradient_correction::GradientCorrector;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::symmetric::WideSymmetric;
use crate::math::simd::vector::{Lanes, Lanes3, Wide, Wide3, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::BoundarySample;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::neighbor_list::{BlockGeometry, NeighborChunk};
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};
use crate::sim::stats::StepStats;
use crate::sim::tuning::{JITTER_COMPRESSION_THRESHOLD, MIN_PRESSURE_DIAGONAL};

/// The linearised density constraints of one block of particles, as the pressure solves read them.
#[derive(Clone, Copy, Default)]
pub(crate) struct DensityConstraint {
    /// The gradient of the number density with respect to the particle's own position, in 1/m.
    pub gradient: Lanes3,
    /// The number density minus its rest value. It is negative at a free surface.
    pub excess: Lanes,
    /// The rate at which moving boundaries lower the number density, in 1/s.
    pub boundary_flux: Lanes,
    /// The inverse of the pressure system's diagonal, in kg·m². It is the pressure impulse that changes the particle's
    /// own density at a unit rate, and plays the part of the factor α in DFSPH.
    pub inverse_diagonal: Lanes,
    /// The inverse mass, in 1/kg.
    pub inverse_mass: Lanes,
}

/// The results of this substep's density pass.
#[derive(Default)]
pub(crate) struct Densities {
    /// The constraints of each block.
    pub constraints: Vec<DensityConstraint>,
    /// Each particle's sum of the Laplacian weights −(dW/dr)/r, by block, in 1/m².
    pub laplacian_sums: Vec<Lanes>,
    /// The sum and the maximum of the compression in each chunk, as fractions of the rest density.
    compressions: Vec<(f32, f32)>,
}

impl Densities {
    /// Puts the gradients and the density errors of a batch's `count` particles after those of the `first` here.
    /// Nothing else is read after the substeps.
    pub fn append(&mut self, batch: &Self, first: usize, count: usize) {
        self.constraints.resize((first + count).div_ceil(LANES), DensityConstraint::default());
        for own in 0..count {
            let (block, lane) = (&mut self.constraints[(first + own) / LANES], (first + own) % LANES);
            block.excess[lane] = batch.excess(own);
            block.gradient.set_lane(lane, batch.gradient(own));
        }
    }

    /// Returns a particle's density gradient, in 1/m. At a free surface it points into the fluid, and its length is
    /// about 0.5/spacing.
    #[inline]
    pub fn gradient(&self, slot: usize) -> Vec3 {
        self.constraints[slot / LANES].gradient.lane(slot % LANES)
    }

    /// Returns a particle's number density minus its rest value.
    #[inline]
    pub fn excess(&self, slot: usize) -> f32 {
        self.constraints[slot / LANES].excess[slot % LANES]
    }

    /// Whether every particle of a block had neighbours or boundaries on all sides in the last substep.
    #[cfg(feature = "render")]
    #[inline]
    pub fn is_interior(&self, block: usize, spacing: f32) -> bool {
        // The largest density deficit of an interior particle, as a fraction of the rest density.
        const MAX_INTERIOR_DEFICIT: f32 = 0.04;
        // The steepest density gradient of an interior particle, in 1/spacing.
        const MAX_INTERIOR_GRADIENT: f32 = 0.08;
        self.constraints.get(block).is_some_and(|constraint| {
            (0..LANES).all(|lane| {
                constraint.excess[lane] > -MAX_INTERIOR_DEFICIT
                    && constraint.gradient.lane(lane).length_squared() * spacing * spacing
                        < MAX_INTERIOR_GRADIENT * MAX_INTERIOR_GRADIENT
            })
        })
    }

    /// Returns the density gradients of a chunk, in 1/spacing. Boundaries act as mirrors, so that only a free surface
    /// has a gradient.
    pub fn surface_gradients(&self, chunk: usize, samples: &[BoundarySample], spacing: f32) -> [Vec3; CHUNK] {
        let mut gradients = [Vec3::ZERO; CHUNK];
        let slots = chunk * CHUNK..LANES * self.constraints.len();
        gradients.iter_mut().zip(slots).for_each(|(gradient, slot)| *gradient = self.gradient(slot) * spacing);
        samples.iter().for_each(|sample| {
            gradients[sample.local_index as usize] =
                sample.remove_normal_part(gradients[sample.local_index as usize], spacing)
        });
        gradients
    }
}

/// Sums the densities, sets up the density constraints, and adds the mean compression to the statistics.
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
    let Densities { constraints, laplacian_sums, compressions } = densities;
    constraints.resize(particles.count.div_ceil(LANES), DensityConstraint::default());
    laplacian_sums.resize(constraints.len(), Lanes::default());
    let corrector = GradientCorrector::new((particles, colliders, surface_distances), params, clock.delta_secs());
    let (pressures, deviators) = stresses.restart(particles, params);
    let blocks = (constraints.par_chunks_mut(BLOCKS_PER_CHUNK), laplacian_sums.par_chunks_mut(BLOCKS_PER_CHUNK));
    let stresses = (pressures.par_chunks_mut(CHUNK), deviators.par_chunks_mut(CHUNK));
    let sums = (&mut neighbors[..], &boundaries[..], blocks, stresses)
        .into_par_iter()
        .with_max_len(MAX_CHUNKS_PER_HEAVY_TASK)
        .map(|(neighbors, boundaries, blocks, stresses)| {
            init_from_boundaries(blocks.0, &boundaries.samples);
            vectorized!(params.simd_level, simd => add_neighbors(
                simd, neighbors, (corrector, &boundaries.samples), blocks, stresses
            ))
        });
    sums.collect_into_vec(compressions);

    let compression = compressions.iter().map(|chunk| chunk.0).sum::<f32>() / particles.count.max(1) as f32;
    stats.compression_sum += compression;
    stats.worst_compression = stats.worst_compression.max(compression);
    let jitter_speed = 0.1 * params.gravity_speed_scale() * clock.delta_secs() / params.gravity_time_scale();
    for (chunk, _) in compressions.iter().enumerate().filter(|(_, chunk)| chunk.1 > JITTER_COMPRESSION_THRESHOLD) {
        for slot in chunk * CHUNK..particles.count.min((chunk + 1) * CHUNK) {
            if constraints[slot / LANES].excess[slot % LANES] > JITTER_COMPRESSION_THRESHOLD {
                particles.velocities[slot] += (jitter(slot) * jitter_speed).extend(0.0);
            }
        }
    }
}

/// Resets a chunk's constraints to the contributions of its boundary samples.
fn init_from_boundaries(constraints: &mut [DensityConstraint], samples: &[BoundarySample]) {
    constraints.fill(DensityConstraint::default());
    for sample in samples {
        let (block, lane) =
            (&mut constraints[sample.local_index as usize / LANES], sample.local_index as usize % LANES);
        block.excess[lane] += sample.density;
        block.gradient.add_to_lane(lane, sample.gradient);
        block.boundary_flux[lane] += sample.gradient.dot(sample.velocity);
    }
}

/// Adds the neighbours' contributions to a chunk's constraints, and fills in its pressure stresses.
///
/// Returns the sum and the maximum of the chunk's compression.
#[inline(always)]
fn add_neighbors<S: Simd>(
    simd: S,
    neighbors: &mut NeighborChunk,
    (corrector, mut samples): (GradientCorrector, &[BoundarySample]),
    (constraints, laplacian_sums): (&mut [DensityConstraint], &mut [Lanes]),
    (pressures, deviators): (&mut [f32], &mut [Vec4]),
) -> (f32, f32) {
    let (particles, spacing, zero) = (corrector.particles, corrector.spacing, Wide::splat(simd, 0.0));
    let (mut total, mut highest, mut spans) = (zero, zero, BlockGeometry::new(simd));
    for (block, (constraint, laplacian_sum)) in constraints.iter_mut().zip(laplacian_sums).enumerate() {
        let count = samples.iter().take_while(|sample| sample.local_index as usize / LANES == block).count();
        let (block_samples, impulses) =
            (samples.split_off(..count).unwrap_or_default(), &mut pressures.as_chunks_mut().0[block]);
        let correction = corrector.start(simd, neighbors.first_block() + block, block_samples, impulses);
        let sums = neighbors.evaluate(simd, &mut spans, block, &particles.positions, spacing);
        let rest_density =
            Wide::load_array_ref(simd, &particles.rest_densities.as_chunks().0[neighbors.first_block() + block]);
        let is_real = sums.inverse_mass.simd_gt(0.0);
        let gradient = sums.gradient + Wide3::load(simd, &constraint.gradient);
        let excess =
            is_real.select(sums.density + Wide::load_array_ref(simd, &constraint.excess) - rest_density, zero - 1.0);
        let diagonal = gradient.dot(gradient).mul_add(sums.inverse_mass, sums.diagonal);
        let diagonal = diagonal.max(sums.inverse_mass * (MIN_PRESSURE_DIAGONAL / (spacing * spacing)));
        // Under heavy compression many neighbours correct the same error at once, so each takes a smaller step.
        let diagonal = diagonal * (excess + 1.0).max(1.0);
        constraint.gradient = gradient.to_lanes();
        constraint.excess = excess.to_array();
        let inverse_diagonal = is_real.select((zero + 1.0) / diagonal, zero);
        constraint.inverse_diagonal = inverse_diagonal.to_array();
        constraint.inverse_mass = sums.inverse_mass.to_array();
        *laplacian_sum = sums.laplacian_weight.to_array();
        let deviator = match correction {
            Some(correction) => {
                corrector.finish(simd, correction, neighbors.moment_sum(simd, &spans, block, spacing), inverse_diagonal)
            }
            None => WideSymmetric::zero(simd),
        };
        deviator.pack_deviator(simd, &mut deviators.as_chunks_mut().0[block]);
        total += excess.max(0.0);
        highest = highest.max(excess);
    }
    (total.to_array().iter().sum(), highest.to_array().into_iter().fold(0.0, f32::max))
}

/// Returns a low-discrepancy offset in the unit cube around the origin, by the additive recurrence of Roberts 2018.
#[inline]
pub(super) fn jitter(index: usize) -> Vec3 {
    (Vec3::new(0.819_172_5, 0.671_043_6, 0.549_700_5) * (index % 4096) as f32).fract() - 0.5
}
