//! The two passes of a projected Jacobi iteration on the pressure: update the impulses, and apply them to velocities.
//!
//! The unknown is a pressure impulse λ for each particle: its pressure times its volume times the substep, in N·s·m. It
//! changes the particle's velocity by Δv = −(Σ (λ + λ′) ∇W + λ ∇ρ_b) / m, where λ′ is a neighbour's impulse and ρ_b is
//! the boundaries' density. The projection keeps λ from going negative.
//!
//! Both passes read the density constraints and the cached kernel gradients. They run in `SubstepSystems::Divergence`
//! and `SubstepSystems::Pressure`, and implicit viscosity borrows the second in `SubstepSystems::Forces`.

use bevy::math::Vec4;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::pcisph::Prediction;
use crate::math::simd::vector::{Lanes, SimdLevel, Wide, Wide3, vectorized};
use crate::sim::fluid::density::DensityConstraint;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};

/// The limits that set the rate at which a solve lets each particle's density change.
#[derive(Clone, Copy)]
pub(crate) struct DensityTarget {
    /// The time in which a particle below its rest density may close up on its neighbours, in s.
    pub dt: f32,
    /// The fastest rate at which existing compression is undone, in densities per second.
    pub max_decompression_rate: f32,
    /// The shortest time in which existing compression is undone, in s.
    pub correction_time: f32,
}

/// How one Jacobi pass changes the impulses.
#[derive(Clone, Copy)]
pub(crate) struct Relaxation {
    pub target: DensityTarget,
    /// The relaxation factor: the fraction of its own error that each particle corrects.
    pub factor: f32,
    /// The fraction of the last change that is repeated (Nesterov 1983).
    pub momentum: f32,
}

/// The residual, summed over the particles, as it was before a pass changed the impulses.
#[derive(Clone, Copy, Default)]
pub(crate) struct Residual {
    /// The sum of the amounts by which the density rates miss their targets, in 1/s.
    pub error: f32,
    /// The squared residual that the pass acts on, weighted so that a stable pass cannot raise it.
    pub weighted_residual: f32,
}

/// The matrix-free pressure system of one substep.
pub(crate) struct JacobiSystem<'a> {
    pub simd_level: SimdLevel,
    pub neighbors: &'a [NeighborChunk],
    pub constraints: &'a mut [DensityConstraint],
    /// The predicted positions of PCISPH. With none, densities are taken to be linear in the velocities.
    pub prediction: Option<Prediction<'a>>,
}

impl JacobiSystem<'_> {
    /// Writes the velocities `from`, changed by the pressure impulses, into `to`.
    pub fn apply_impulses(&self, from: &[Vec4], impulses: &[f32], to: &mut [Vec4]) {
        let chunks = (self.neighbors, self.constraints.par_chunks(BLOCKS_PER_CHUNK), to.par_chunks_mut(CHUNK));
        chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(|(neighbors, constraints, to)| {
            vectorized!(self.simd_level, simd => apply_chunk_impulses(simd, neighbors, constraints, from, impulses, to));
        });
    }

    /// Updates the `impulses` by one projected Jacobi pass, and returns the residual from before it.
    ///
    /// `velocities` must be those that the `impulses` give. `plain_impulses` holds the impulses without momentum.
    pub fn relax(
        &mut self,
        relaxation: Relaxation,
        velocities: &[Vec4],
        impulses: &mut [f32],
        plain_impulses: &mut [f32],
        chunk_residuals: &mut Vec<Residual>,
    ) -> Residual {
        if let Some(prediction) = &mut self.prediction {
            prediction.predict_positions(velocities, relaxation.target.dt);
        }
        let chunks = (
            self.neighbors,
            self.constraints.par_chunks(BLOCKS_PER_CHUNK),
            impulses.par_chunks_mut(CHUNK),
            plain_impulses.par_chunks_mut(CHUNK),
        );
        let chunks = chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).map(
            |(neighbors, constraints, impulses, plain_impulses)| {
                vectorized!(self.simd_level, simd => {
                    let mut rates = [Lanes::default(); BLOCKS_PER_CHUNK];
                    match &self.prediction {
                        Some(prediction) => prediction.find_density_rates(
                            simd, neighbors, constraints, velocities, relaxation.target.dt, &mut rates
                        ),
                        None => find_density_rates(simd, neighbors, constraints, velocities, &mut rates),
                    }
                    relax_chunk(simd, relaxation, constraints, &rates, impulses, plain_impulses)
                })
            },
        );
        chunks.collect_into_vec(chunk_residuals);
        Residual {
            error: chunk_residuals.iter().map(|chunk| chunk.error).sum(),
            weighted_residual: chunk_residuals.iter().map(|chunk| chunk.weighted_residual).sum(),
        }
    }
}

/// Applies the pressure impulses to the velocities of one chunk.
#[inline(always)]
fn apply_chunk_impulses<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    constraints: &[DensityConstraint],
    from: &[Vec4],
    impulses: &[f32],
    to: &mut [Vec4],
) {
    for (block, (constraint, to)) in constraints.iter().zip(to.as_chunks_mut().0).enumerate() {
        let global_block = neighbors.first_block() + block;
        let own = Wide::load_array_ref(simd, &impulses.as_chunks().0[global_block]);
        let sum = Wide3::load(simd, &constraint.gradient).mul_add(own, neighbors.gradient_sum(simd, block, impulses));
        let (velocity, viscosity) = Wide3::unpack(simd, &from.as_chunks().0[global_block]);
        sum.mul_add(-Wide::load_array_ref(simd, &constraint.inverse_mass), velocity).pack(simd, viscosity, to);
    }
}

/// Finds the rate at which each density of a chunk would rise if the boundaries stood still, in 1/s.
#[inline(always)]
fn find_density_rates<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    constraints: &[DensityConstraint],
    velocities: &[Vec4],
    rates: &mut [Lanes],
) {
    for (block, (constraint, rate)) in constraints.iter().zip(rates).enumerate() {
        let (velocity, _) = neighbors.load_own(simd, block, velocities);
        *rate = (velocity.dot(Wide3::load(simd, &constraint.gradient)) - neighbors.flux_sum(simd, block, velocities))
            .to_array();
    }
}

/// Updates the impulses of one chunk from its density `rates`, and returns its residual.
#[inline(always)]
fn relax_chunk<S: Simd>(
    simd: S,
    relaxation: Relaxation,
    constraints: &[DensityConstraint],
    rates: &[Lanes],
    impulses: &mut [f32],
    plain_impulses: &mut [f32],
) -> Residual {
    let zero = Wide::splat(simd, 0.0);
    let (mut error, mut weighted_residual) = (zero, zero);
    let blocks = impulses.as_chunks_mut().0.iter_mut().zip(plain_impulses.as_chunks_mut().0);
    for ((constraint, rate), (impulses, plain_impulses)) in constraints.iter().zip(rates).zip(blocks) {
        let rate = Wide::load_array_ref(simd, rate) - Wide::load_array_ref(simd, &constraint.boundary_flux);
        let excess = Wide::load_array_ref(simd, &constraint.excess);
        let correction_rate =
            (excess * (1.0 / relaxation.target.dt)).min(excess * (1.0 / relaxation.target.correction_time));
        let residual = rate
            + correction_rate.min(
                excess.mul_add(relaxation.target.max_decompression_rate, relaxation.target.max_decompression_rate),
            );
        let gain = Wide::load_array_ref(simd, &constraint.inverse_diagonal) * relaxation.factor;
        let current = Wide::load_array_ref(simd, impulses);
        // Pressure cannot pull, so a particle that has none may stay below its rest density.
        let change = (residual * gain).max(-current);
        let projected_residual = change / gain.max(f32::MIN_POSITIVE);
        let (next, last) = (current + change, Wide::load_array_ref(simd, plain_impulses));
        *impulses = (next - last).mul_add(relaxation.momentum, next).max(0.0).to_array();
        *plain_impulses = next.to_array();
        error += projected_residual.abs();
        weighted_residual = projected_residual.mul_add(change, weighted_residual);
    }
    Residual {
        error: error.to_array().iter().sum(),
        weighted_residual: weighted_residual.to_array().iter().sum::<f32>() / relaxation.factor,
    }
}
