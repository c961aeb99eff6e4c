//! Predictive-corrective incompressible SPH (Solenthaler and Pajarola 2009).
//!
//! The pressure starts from zero, unless some fluid has implicit viscosity. Each iteration predicts the positions, sums
//! the densities there over the existing neighbour lists, and corrects each pressure by the gain of a particle in the
//! bulk. This module holds the prediction and the gain; the loop is the one that DFSPH uses.
//!
//! Runs in `SubstepSystems::Divergence`. Reads the positions and velocities, and lowers the constraints' inverse
//! diagonals to the gain.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Lanes, Wide};
use crate::sim::collision::boundary::Boundaries;
use crate::sim::fluid::density::DensityConstraint;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::sph::kernel::weight_and_slope;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK};

/// Returns Σ |∇W|² for a particle inside a cubic lattice, in 1/spacing².
fn bulk_diagonal() -> f32 {
    [(6.0, 1f32), (12.0, 2.0), (8.0, 3.0)]
        .map(|(count, squared)| count * weight_and_slope(squared.sqrt()).1.powi(2))
        .iter()
        .sum()
}

/// Sets each inverse diagonal to that of a particle in the bulk, which is the gain of PCISPH.
///
/// A particle keeps its own where that is less, as beside boundaries and lighter fluids, or it would overshoot.
pub(super) fn use_bulk_gain(constraints: &mut [DensityConstraint], spacing: f32) {
    let gain_per_mass = spacing * spacing / bulk_diagonal();
    for constraint in constraints {
        for (inverse_diagonal, inverse_mass) in constraint.inverse_diagonal.iter_mut().zip(constraint.inverse_mass) {
            *inverse_diagonal = inverse_diagonal.min(gain_per_mass / inverse_mass);
        }
    }
}

/// Predicts the densities at the end of the substep by moving the particles.
pub(crate) struct Prediction<'a> {
    pub positions: &'a [Vec4],
    pub rest_densities: &'a [f32],
    pub boundaries: &'a Boundaries,
    pub spacing: f32,
    /// The predicted positions at the end of the substep, in m.
    pub predicted_positions: &'a mut Vec<Vec4>,
}

impl Prediction<'_> {
    /// Predicts the positions that these velocities lead to after `dt` seconds.
    pub fn predict_positions(&mut self, velocities: &[Vec4], dt: f32) {
        let particles = (self.positions, velocities).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK);
        particles.map(|(&position, &velocity)| position + velocity * dt).collect_into_vec(self.predicted_positions);
    }

    /// Finds the mean rate at which each density of a chunk would rise on the way to the predicted positions if the
    /// boundaries stood still, in 1/s.
    #[inline(always)]
    pub fn find_density_rates<S: Simd>(
        &self,
        simd: S,
        neighbors: &NeighborChunk,
        constraints: &[DensityConstraint],
        velocities: &[Vec4],
        dt: f32,
        rates: &mut [Lanes],
    ) {
        for (block, (constraint, rate)) in constraints.iter().zip(&mut *rates).enumerate() {
            let rest_density =
                Wide::load_array_ref(simd, &self.rest_densities.as_chunks().0[neighbors.first_block() + block]);
            let density = rest_density + Wide::load_array_ref(simd, &constraint.excess);
            *rate = ((neighbors.density_sum(simd, block, self.predicted_positions, self.spacing) - density)
                * (1.0 / dt))
                .to_array();
        }
        for sample in &self.boundaries[neighbors.first_block() / BLOCKS_PER_CHUNK].samples {
            let velocity = velocities[neighbors.first_block() * LANES + sample.local_index as usize].truncate();
            rates.as_flattened_mut()[sample.local_index as usize] +=
                sample.density / dt + sample.gradient.dot(velocity);
        }
    }
}
