//! Predictive-corrective SPH (Solenthaler and Pajarola 2009).
//!
//! The pressure starts from nothing. Each pass moves the particles on trial, sums their densities anew over the
//! old pairs, and corrects each by the gain of a particle in the bulk.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Lanes, Wide};
use crate::sim::collision::boundary::Boundaries;
use crate::sim::fluid::density::DensityConstraint;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::sph::kernel::weight_and_fall;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS, CHUNK};

pub(super) const MIN_ITERATIONS: u32 = 3;

/// Σ |∇W|² on a lattice, in 1/spacing².
fn bulk_stiffness() -> f32 {
    [(6.0, 1f32), (12.0, 2.0), (8.0, 3.0)]
        .map(|(count, squared)| count * weight_and_fall(squared.sqrt()).1.powi(2))
        .iter()
        .sum()
}

/// A particle keeps its own compliance where that is less, as beside walls and lighter liquids, or it would overshoot.
pub(super) fn use_bulk_gain(constraints: &mut [DensityConstraint], spacing: f32) {
    let per_kilogram = spacing * spacing / bulk_stiffness();
    for constraint in constraints {
        for (compliance, inverse_mass) in constraint.compliance.iter_mut().zip(constraint.inverse_mass) {
            *compliance = compliance.min(per_kilogram / inverse_mass);
        }
    }
}

pub(crate) struct Prediction<'a> {
    pub positions: &'a [Vec4],
    pub rest_densities: &'a [f32],
    pub walls: &'a Boundaries,
    pub spacing: f32,
    /// Where the particles would be after the substep.
    pub trial: &'a mut Vec<Vec4>,
}

impl Prediction<'_> {
    pub fn advance(&mut self, velocities: &[Vec4], dt: f32) {
        let particles = (self.positions, velocities).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK);
        particles.map(|(&position, &velocity)| position + velocity * dt).collect_into_vec(self.trial);
    }

    /// How fast each density would rise on the way there if the walls stood still, in 1/s.
    #[inline(always)]
    pub fn find_rates<S: Simd>(
        &self,
        simd: S,
        neighbors: &NeighborChunk,
        constraints: &[DensityConstraint],
        velocities: &[Vec4],
        dt: f32,
        rates: &mut [Lanes],
    ) {
        for (block, (constraint, rate)) in constraints.iter().zip(&mut *rates).enumerate() {
            let rest = Wide::load_array_ref(simd, &self.rest_densities.as_chunks().0[neighbors.first_block() + block]);
            let now = rest + Wide::load_array_ref(simd, &constraint.excess);
            *rate = ((neighbors.density_sum(simd, block, self.trial, self.spacing) - now) * (1.0 / dt)).to_array();
        }
        for touch in &self.walls[neighbors.first_block() / BLOCKS].samples {
            let velocity = velocities[neighbors.first_block() * LANES + touch.place as usize].truncate();
            rates.as_flattened_mut()[touch.place as usize] += touch.density / dt + touch.gradient.dot(velocity);
        }
    }
}
