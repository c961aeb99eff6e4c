//! Divergence-free SPH (Bender and Koschier 2015): one solve stops the motion that would compress,
//! and one takes out the density error that is left.
//!
//! The first comes after the forces and starts from the last substep's pressure, so it bears the
//! liquid's weight in one pass. The second starts from nothing. What it finds is late news of where
//! the particles were, and carrying that forward as well would set a calm pool ringing. In lively
//! and shallow liquid that does not show, and it is carried forward, which halves the iterations.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::jacobi::{DensityTarget, JacobiSystem};
use super::pcisph;
use super::pcisph::{MIN_ITERATIONS, Prediction};
use super::rigid_coupling::{RigidCoupling, RigidCouplingState};
use super::solver::{Iteration, SolveParams};
use crate::config::settings::PressureSolver;
use crate::math::prelude::*;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::{Boundaries, wall_pressure_factor};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::fluid::FluidState;
use crate::sim::fluid::time_step::StepController;
use crate::sim::params::SimParams;
use crate::sim::particles::column::{Column, MIN_CHUNKS_PER_TASK};
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::stats::StepStats;

/// Mean change of density in a substep that the divergence solve may leave. It is loose because that
/// solve goes on in the next substep; only a hard impact makes it repeat at once.
const DIVERGENCE_TOLERANCE: f32 = 1e-2;
/// Jacobi weights. The solve that is carried forward went unstable at 0.6, and has the wider margin.
const DENSITY_WEIGHT: f32 = 0.5;
const DIVERGENCE_WEIGHT: f32 = 0.42;
/// Compression that is already there is undone no faster than this, in densities a second. Undoing it at once
/// would make overlapping particles burst.
const MAX_DECOMPRESSION_RATE: f32 = 3.0;
/// The share of its pressure that lively liquid forgets in each substep.
const WARM_START_DECAY: f32 = 0.03;
/// Liquid counts as lively only down to about this many spacings. The solves converge too slowly for a deeper column to
/// carry the density's correction forward: it would ring with growing speed, and so stay lively.
const SHALLOW: f32 = 15.0;
/// The density solve's iterations beyond this many show that it bears weight which the first solve has yet to learn of.
/// So the first takes as many more in the next substep, up to the second number. What it learns is carried forward
/// and so comes late, and more of that would set a deep column ringing.
const USUAL_ITERATIONS: u32 = 4;
const MAX_LEARNING_ITERATIONS: u32 = 3;
/// What the density solve finds acts at once and damps that ringing, but a pass spreads it by only a particle or two.
/// So it takes this many passes more for each further multiple of the depth from which pressure shortens the substep,
/// up to the second number in all.
const DEEP_ITERATIONS: f32 = 2.5;
const MAX_DEEP_ITERATIONS: u32 = 10;

#[derive(Default)]
pub(crate) struct PressureState {
    /// The part of each particle's pressure that the density solve added, in Pa.
    pub corrections: Column<f32>,
    pub iteration: Iteration,
    floats: Vec<RigidCouplingState>,
    trial: Vec<Vec4>,
}

/// Turns the last substep's `pressures` into the impulses that this one starts from.
pub(crate) fn guess_impulses(
    pressures: &mut [f32],
    corrections: &[f32],
    set: &ParticleSet,
    (boundaries, colliders): (&Boundaries, &ColliderSet),
    params: &SimParams,
    dt: f32,
) {
    let (per_pascal, per_squared_speed) = (params.cell_volume() * dt, params.gravity_speed_scale().powi(-2));
    let per_shallow_head = params.cell_volume() * per_squared_speed / SHALLOW;
    let particles = (corrections.par_chunks(CHUNK), set.positions.par_chunks(CHUNK), set.velocities.par_chunks(CHUNK));
    let chunks =
        (pressures.par_chunks_mut(CHUNK), particles, &boundaries[..]).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK);
    chunks.for_each(|(pressures, (corrections, positions, velocities), boundaries)| {
        boundaries.samples.iter().for_each(|touch| pressures[touch.place as usize] /= wall_pressure_factor(touch));
        let particles = positions.as_chunks().0.iter().zip(velocities.as_chunks().0);
        let blocks = pressures.as_chunks_mut().0.iter_mut().zip(corrections.as_chunks().0).zip(particles);
        vectorised!(params.path, simd => for ((pressures, corrections), (positions, velocities)) in blocks {
            let (pressure, correction) = (Wide::load_array_ref(simd, pressures), Wide::load_array_ref(simd, corrections));
            let depth = pressure * Wide3::unpack(simd, positions).1 * per_shallow_head;
            let motion = colliders.squared_flow_speeds(simd, positions, velocities) * per_squared_speed;
            let liveliness = (motion / (depth * depth).mul_add(depth * depth, 1.0)).min(1.0);
            let kept = correction.mul_add(liveliness - 1.0, pressure).max(0.0);
            *pressures = (kept * liveliness.mul_add(-WARM_START_DECAY, 1.0) * per_pascal).to_array();
        });
    });
}

fn guess_in_place(
    particles: &mut ParticleSet,
    corrections: &[f32],
    boundaries: (&Boundaries, &ColliderSet),
    params: &SimParams,
    dt: f32,
) {
    let mut impulses = std::mem::take(&mut *particles.pressures);
    guess_impulses(&mut impulses, corrections, particles, boundaries, params, dt);
    *particles.pressures = impulses;
}

/// Leaves impulses in place of the working set's pressures, for [`solve_density`].
pub(crate) fn solve_divergence(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    stats: &mut StepStats,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, body_samples, bodies, .. } = collision;
    let FluidState { densities, step_controller, pressure_state, .. } = fluid;
    let PressureState { corrections, iteration, floats, .. } = pressure_state;
    let dt = clock.delta_secs();
    floats.clear();
    floats.resize(bodies.len(), RigidCouplingState::default());
    guess_in_place(particles, corrections, (boundaries, colliders), params, dt);
    let system =
        JacobiSystem { path: params.path, pairs: neighbors, constraints: &mut densities.constraints, prediction: None };
    let floating = RigidCoupling { bodies, couples: body_samples, floats };
    let solve = SolveParams {
        goal: DensityTarget { dt, max_decompression_rate: 0.0, mending_time: dt },
        weight: DIVERGENCE_WEIGHT,
        is_warm: true,
        tolerance: DIVERGENCE_TOLERANCE * particles.count as f32 / dt,
        min_iterations: step_controller
            .last_iterations
            .saturating_sub(USUAL_ITERATIONS)
            .clamp(1, MAX_LEARNING_ITERATIONS),
        max_iterations: params.max_iterations,
        has_momentum: true,
    };
    stats.divergence_iterations +=
        iteration.run(solve, system, floating, &mut particles.velocities, &mut particles.pressures);
}

impl SolveParams {
    fn of_density(count: usize, params: &SimParams, clock: &StepClock, step_controller: &StepController) -> Self {
        let dt = clock.delta_secs();
        Self {
            // Undoing a deep column's compression in one of its short substeps would throw it up.
            goal: DensityTarget {
                dt,
                max_decompression_rate: MAX_DECOMPRESSION_RATE,
                mending_time: clock.correction_time() * step_controller.substep_shortening,
            },
            weight: DENSITY_WEIGHT,
            is_warm: false,
            tolerance: params.tolerance() * count as f32 / dt,
            min_iterations: (1 + (DEEP_ITERATIONS * (step_controller.substep_shortening.powi(2) - 1.0)) as u32)
                .min(MAX_DEEP_ITERATIONS),
            max_iterations: params.max_iterations,
            has_momentum: true,
        }
    }
}

/// The other methods have one solve. It takes the place of the first, whose load the solids expect to bear.
pub(crate) fn solve_pcisph_or_wcsph(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    stats: &mut StepStats,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, body_samples, bodies, .. } = collision;
    let FluidState { densities, step_controller, pressure_state, viscosities, sound, .. } = fluid;
    let PressureState { corrections, iteration, floats, trial } = pressure_state;
    floats.clear();
    floats.resize(bodies.len(), RigidCouplingState::default());
    let mut system =
        JacobiSystem { path: params.path, pairs: neighbors, constraints: &mut densities.constraints, prediction: None };
    let floating = RigidCoupling { bodies, couples: body_samples, floats };
    if params.pressure_solver == PressureSolver::Wcsph {
        sound.press(system.constraints, &mut particles.pressures, params.compression, clock.delta_secs());
        return iteration.apply(system, floating, &mut particles.velocities, &mut particles.pressures);
    }
    pcisph::use_bulk_gain(system.constraints, params.spacing);
    // A thick liquid's drag has already answered the last pressure, and would be left pulling against nothing.
    if viscosities.has_implicit {
        guess_in_place(particles, corrections, (boundaries, colliders), params, clock.delta_secs());
    } else {
        particles.pressures.fill(0.0);
    }
    let (positions, rest_densities) = (&particles.positions[..], &particles.rest_densities[..]);
    system.prediction =
        Some(Prediction { positions, rest_densities, walls: boundaries, spacing: params.spacing, trial });
    let solve = SolveParams {
        min_iterations: MIN_ITERATIONS,
        is_warm: viscosities.has_implicit,
        has_momentum: false,
        ..SolveParams::of_density(particles.count, params, clock, step_controller)
    };
    let iterations = iteration.run(solve, system, floating, &mut particles.velocities, &mut particles.pressures);
    stats.pressure_iterations += iterations;
    step_controller.note(iterations, params.max_iterations);
}

pub(crate) fn solve_density(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    stats: &mut StepStats,
    neighbors: &NeighborLists,
    contact_log: &ContactLog,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { boundaries, body_samples, bodies, .. } = collision;
    let FluidState { densities, step_controller, pressure_state, body_pairs, .. } = fluid;
    let PressureState { corrections, iteration, floats, .. } = pressure_state;
    let dt = clock.delta_secs();
    let system =
        JacobiSystem { path: params.path, pairs: neighbors, constraints: &mut densities.constraints, prediction: None };
    let floating = RigidCoupling { bodies, couples: body_samples, floats };
    corrections.fill(0.0);
    if params.pressure_solver == PressureSolver::Dfsph {
        let solve = SolveParams::of_density(particles.count, params, clock, step_controller);
        let iterations = iteration.run(solve, system, floating, &mut particles.velocities, corrections);
        stats.pressure_iterations += iterations;
        step_controller.note(iterations, params.max_iterations);
    }

    let per_impulse = 1.0 / (params.cell_volume() * dt);
    if contact_log.is_recording_any() {
        let impulse = |slot: usize| particles.pressures[slot] + corrections[slot];
        boundaries.update_samples(|touch, slot| touch.impulse -= touch.gradient * impulse(slot));
        body_pairs.add_pressure(impulse);
    }
    let chunks = (particles.pressures.par_chunks_mut(CHUNK), corrections.par_chunks_mut(CHUNK), &boundaries[..]);
    chunks.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).for_each(|(pressures, corrections, boundaries)| {
        for (pressure, correction) in pressures.iter_mut().zip(corrections) {
            *correction *= per_impulse;
            *pressure = *pressure * per_impulse + *correction;
        }
        boundaries.samples.iter().for_each(|touch| pressures[touch.place as usize] *= wall_pressure_factor(touch));
    });
}
