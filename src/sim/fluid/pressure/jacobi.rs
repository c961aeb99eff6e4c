//! The two passes that both solves repeat.
//!
//! The unknown is an impulse λ for each particle, its pressure times its volume times the substep,
//! in N·s·m. It changes velocities by Δv = −(Σ (λ + λ′) ∇W + λ ∇wall) / m.

use bevy::math::Vec4;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::pcisph::Prediction;
use crate::math::simd::vector::{Lanes, SimdLevel, Wide, Wide3, vectorised};
use crate::sim::fluid::density::DensityConstraint;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS, CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};

/// How fast a solve lets each particle's density change.
#[derive(Clone, Copy)]
pub(crate) struct DensityTarget {
    /// The time in which a sparse particle may close up on its neighbours, in s.
    pub dt: f32,
    /// Compression that is already there is undone no faster than this, in densities a second.
    pub max_decompression_rate: f32,
    /// Nor in less than this time, in s.
    pub mending_time: f32,
}

/// How one pass changes the impulses.
#[derive(Clone, Copy)]
pub(crate) struct Relaxation {
    pub goal: DensityTarget,
    /// Fraction of its own error that each particle corrects.
    pub weight: f32,
    /// Fraction of the last change that is repeated (Nesterov 1983).
    pub momentum: f32,
}

/// Sums over the particles, from before a pass changed anything.
#[derive(Clone, Copy, Default)]
pub(crate) struct Residual {
    /// How fast the density misses its goal, in 1/s.
    pub error: f32,
    /// The squared error that the pass acts on, weighted so that a stable pass cannot raise it.
    pub weighted_residual: f32,
}

pub(crate) struct JacobiSystem<'a> {
    pub path: SimdLevel,
    pub pairs: &'a [NeighborChunk],
    pub constraints: &'a mut [DensityConstraint],
    /// With none, densities are taken to change at a steady rate.
    pub prediction: Option<Prediction<'a>>,
}

impl JacobiSystem<'_> {
    /// Writes the velocities `from`, changed by the impulses, into `to`.
    pub fn push(&self, from: &[Vec4], impulses: &[f32], to: &mut [Vec4]) {
        let chunks = (self.pairs, self.constraints.par_chunks(BLOCKS), to.par_chunks_mut(CHUNK));
        chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(|(pairs, constraints, to)| {
            vectorised!(self.path, simd => push_chunk(simd, pairs, constraints, from, impulses, to));
        });
    }

    /// One projected Jacobi pass. `velocities` are those that `trial` gives; `settled` holds the
    /// impulses without momentum.
    pub fn relax(
        &mut self,
        how: Relaxation,
        velocities: &[Vec4],
        trial: &mut [f32],
        settled: &mut [f32],
        sums: &mut Vec<Residual>,
    ) -> Residual {
        if let Some(prediction) = &mut self.prediction {
            prediction.advance(velocities, how.goal.dt);
        }
        let chunks = (
            self.pairs,
            self.constraints.par_chunks(BLOCKS),
            trial.par_chunks_mut(CHUNK),
            settled.par_chunks_mut(CHUNK),
        );
        let chunks = chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).map(|(pairs, constraints, trial, settled)| {
            vectorised!(self.path, simd => {
                let mut rates = [Lanes::default(); BLOCKS];
                match &self.prediction {
                    Some(prediction) => prediction.find_rates(simd, pairs, constraints, velocities, how.goal.dt, &mut rates),
                    None => find_rates(simd, pairs, constraints, velocities, &mut rates),
                }
                relax_chunk(simd, how, constraints, &rates, trial, settled)
            })
        });
        chunks.collect_into_vec(sums);
        Residual {
            error: sums.iter().map(|sum| sum.error).sum(),
            weighted_residual: sums.iter().map(|sum| sum.weighted_residual).sum(),
        }
    }
}

#[inline(always)]
fn push_chunk<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    constraints: &[DensityConstraint],
    from: &[Vec4],
    impulses: &[f32],
    to: &mut [Vec4],
) {
    for (block, (constraint, to)) in constraints.iter().zip(to.as_chunks_mut().0).enumerate() {
        let at = neighbors.first_block() + block;
        let own = Wide::load_array_ref(simd, &impulses.as_chunks().0[at]);
        let sum = Wide3::load(simd, &constraint.gradient).mul_add(own, neighbors.gradient_sum(simd, block, impulses));
        let (velocity, fourth) = Wide3::unpack(simd, &from.as_chunks().0[at]);
        sum.mul_add(-Wide::load_array_ref(simd, &constraint.inverse_mass), velocity).pack(simd, fourth, to);
    }
}

/// How fast each density would rise if the walls stood still, in 1/s.
#[inline(always)]
fn find_rates<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    constraints: &[DensityConstraint],
    velocities: &[Vec4],
    rates: &mut [Lanes],
) {
    for (block, (constraint, rate)) in constraints.iter().zip(rates).enumerate() {
        let (velocity, _) = neighbors.own(simd, block, velocities);
        *rate = (velocity.dot(Wide3::load(simd, &constraint.gradient)) - neighbors.flux_sum(simd, block, velocities))
            .to_array();
    }
}

#[inline(always)]
fn relax_chunk<S: Simd>(
    simd: S,
    how: Relaxation,
    constraints: &[DensityConstraint],
    rates: &[Lanes],
    trial: &mut [f32],
    settled: &mut [f32],
) -> Residual {
    let zero = Wide::splat(simd, 0.0);
    let (mut error, mut strain) = (zero, zero);
    let impulses = trial.as_chunks_mut().0.iter_mut().zip(settled.as_chunks_mut().0);
    for ((constraint, rate), (trial, settled)) in constraints.iter().zip(rates).zip(impulses) {
        let rate = Wide::load_array_ref(simd, rate) - Wide::load_array_ref(simd, &constraint.wall_flux);
        let excess = Wide::load_array_ref(simd, &constraint.excess);
        let undoing = (excess * (1.0 / how.goal.dt)).min(excess * (1.0 / how.goal.mending_time));
        let miss = rate + undoing.min(excess.mul_add(how.goal.max_decompression_rate, how.goal.max_decompression_rate));
        let reach = Wide::load_array_ref(simd, &constraint.compliance) * how.weight;
        let tried = Wide::load_array_ref(simd, trial);
        // Pressure cannot pull, so a particle that has none may be as sparse as it likes.
        let change = (miss * reach).max(-tried);
        let acted_on = change / reach.max(f32::MIN_POSITIVE);
        let (next, last) = (tried + change, Wide::load_array_ref(simd, settled));
        *trial = (next - last).mul_add(how.momentum, next).max(0.0).to_array();
        *settled = next.to_array();
        error += acted_on.abs();
        strain = acted_on.mul_add(change, strain);
    }
    Residual {
        error: error.to_array().iter().sum(),
        weighted_residual: strain.to_array().iter().sum::<f32>() / how.weight,
    }
}
