//! Divergence-free SPH (Bender and Koschier 2015), and the entry point of the other two pressure solvers.
//!
//! The divergence solve removes the motion that would compress. Unlike in the paper it comes after the forces, and it
//! is warm-started from the last substep's pressure, so it bears the liquid's weight in one iteration. The density
//! solve starts from zero and removes the density error that is left. Its result lags behind the motion, so adding it
//! to the next warm start would make a calm pool oscillate. In fast, shallow liquid that does not show, and there it is
//! added, which halves the iterations.
//!
//! The solves run in `SubstepSystems::Divergence` and `SubstepSystems::Pressure`. They read the density constraints,
//! and write the particles' velocities and pressures and the impulses on dynamic bodies.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::jacobi::{DensityTarget, JacobiSystem};
use super::pcisph;
use super::pcisph::Prediction;
use super::rigid_coupling::{RigidCoupling, RigidCouplingState};
use super::solver::{JacobiSolver, SolveParams};
use crate::config::settings::PressureSolver;
use crate::math::prelude::*;
use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::{Boundaries, boundary_pressure_factor};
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
use crate::sim::tuning::{
    DENSITY_ITERATIONS_PER_DEPTH, DENSITY_RELAXATION, DIVERGENCE_RELAXATION, DIVERGENCE_TOLERANCE,
    MAX_DECOMPRESSION_RATE, MAX_FORCED_DENSITY_ITERATIONS, MAX_FORCED_DIVERGENCE_ITERATIONS, MIN_PCISPH_ITERATIONS,
    PRESSURE_WARM_START_DECAY, PRESSURE_WARM_START_DEPTH, TYPICAL_DENSITY_ITERATIONS,
};

/// The state and the buffers of the pressure solvers.
#[derive(Default)]
pub(crate) struct PressureState {
    /// The part of each particle's pressure that the density solve added, in Pa.
    pub corrections: Column<f32>,
    pub solver: JacobiSolver,
    /// The coupling state of each dynamic body in this substep.
    rigid_states: Vec<RigidCouplingState>,
    /// The predicted positions of PCISPH, in m.
    predicted_positions: Vec<Vec4>,
}

/// Turns the last substep's `pressures`, in Pa, into the pressure impulses that warm-start this one, in N·s·m.
///
/// `corrections` is the density solve's part of those pressures. It is kept only where the liquid is fast and shallow.
pub(crate) fn warm_start_impulses(
    pressures: &mut [f32],
    corrections: &[f32],
    particles: &ParticleSet,
    (boundaries, colliders): (&Boundaries, &ColliderSet),
    params: &SimParams,
    dt: f32,
) {
    let (volume_times_dt, per_speed_squared) = (params.particle_volume() * dt, params.gravity_speed_scale().powi(-2));
    let depth_scale = params.particle_volume() * per_speed_squared / PRESSURE_WARM_START_DEPTH;
    let inputs =
        (corrections.par_chunks(CHUNK), particles.positions.par_chunks(CHUNK), particles.velocities.par_chunks(CHUNK));
    let chunks =
        (pressures.par_chunks_mut(CHUNK), inputs, &boundaries[..]).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK);
    chunks.for_each(|(pressures, (corrections, positions, velocities), boundaries)| {
        boundaries
            .samples
            .iter()
            .for_each(|sample| pressures[sample.local_index as usize] /= boundary_pressure_factor(sample));
        let inputs = positions.as_chunks().0.iter().zip(velocities.as_chunks().0);
        let blocks = pressures.as_chunks_mut().0.iter_mut().zip(corrections.as_chunks().0).zip(inputs);
        vectorized!(params.simd_level, simd => for ((pressures, corrections), (positions, velocities)) in blocks {
            let (pressure, correction) =
                (Wide::load_array_ref(simd, pressures), Wide::load_array_ref(simd, corrections));
            let depth = pressure * Wide3::unpack(simd, positions).1 * depth_scale;
            let squared_speed = colliders.squared_flow_speeds(simd, positions, velocities) * per_speed_squared;
            let carry_fraction = (squared_speed / (depth * depth).mul_add(depth * depth, 1.0)).min(1.0);
            let kept = correction.mul_add(carry_fraction - 1.0, pressure).max(0.0);
            *pressures = (kept * carry_fraction.mul_add(-PRESSURE_WARM_START_DECAY, 1.0) * volume_times_dt).to_array();
        });
    });
}

/// Replaces the particles' own pressures by their warm-start impulses.
fn warm_start_in_place(
    particles: &mut ParticleSet,
    corrections: &[f32],
    boundaries: (&Boundaries, &ColliderSet),
    params: &SimParams,
    dt: f32,
) {
    let mut impulses = std::mem::take(&mut *particles.pressures);
    warm_start_impulses(&mut impulses, corrections, particles, boundaries, params, dt);
    *particles.pressures = impulses;
}

/// Runs the divergence solve of DFSPH, which removes the motion that is compressing the fluid.
///
/// It leaves pressure impulses in `ParticleSet::pressures`, which [`solve_density`] turns back into pressures.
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
    let PressureState { corrections, solver, rigid_states, .. } = pressure_state;
    let dt = clock.delta_secs();
    rigid_states.clear();
    rigid_states.resize(bodies.len(), RigidCouplingState::default());
    warm_start_in_place(particles, corrections, (boundaries, colliders), params, dt);
    let system = JacobiSystem {
        simd_level: params.simd_level,
        neighbors,
        constraints: &mut densities.constraints,
        prediction: None,
    };
    let rigid_coupling = RigidCoupling { bodies, body_samples, states: rigid_states };
    let solve_params = SolveParams {
        target: DensityTarget { dt, max_decompression_rate: 0.0, correction_time: dt },
        relaxation_factor: DIVERGENCE_RELAXATION,
        is_warm_started: true,
        tolerance: DIVERGENCE_TOLERANCE * particles.count as f32 / dt,
        min_iterations: step_controller
            .last_iterations
            .saturating_sub(TYPICAL_DENSITY_ITERATIONS)
            .clamp(1, MAX_FORCED_DIVERGENCE_ITERATIONS),
        max_iterations: params.max_iterations,
        has_momentum: true,
    };
    stats.divergence_iterations +=
        solver.run(solve_params, system, rigid_coupling, &mut particles.velocities, &mut particles.pressures);
}

impl SolveParams {
    /// Returns the parameters of the density solve for `count` particles.
    fn for_density_solve(
        count: usize,
        params: &SimParams,
        clock: &StepClock,
        step_controller: &StepController,
    ) -> Self {
        let dt = clock.delta_secs();
        Self {
            // Undoing a deep column's compression in one of its short substeps would throw it upwards.
            target: DensityTarget {
                dt,
                max_decompression_rate: MAX_DECOMPRESSION_RATE,
                correction_time: clock.correction_time() * step_controller.substep_shortening,
            },
            relaxation_factor: DENSITY_RELAXATION,
            is_warm_started: false,
            tolerance: params.density_tolerance() * count as f32 / dt,
            min_iterations: (1
                + (DENSITY_ITERATIONS_PER_DEPTH * (step_controller.substep_shortening.powi(2) - 1.0)) as u32)
                .min(MAX_FORCED_DENSITY_ITERATIONS),
            max_iterations: params.max_iterations,
            has_momentum: true,
        }
    }
}

/// Runs the single solve of PCISPH or WCSPH.
///
/// It takes the place of the divergence solve, because the solids expect that stage to find the load that they bear. It
/// leaves pressure impulses in `ParticleSet::pressures`, which [`solve_density`] turns back into pressures.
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
    let FluidState { densities, step_controller, pressure_state, viscosities, speed_of_sound, .. } = fluid;
    let PressureState { corrections, solver, rigid_states, predicted_positions } = pressure_state;
    rigid_states.clear();
    rigid_states.resize(bodies.len(), RigidCouplingState::default());
    let mut system = JacobiSystem {
        simd_level: params.simd_level,
        neighbors,
        constraints: &mut densities.constraints,
        prediction: None,
    };
    let rigid_coupling = RigidCoupling { bodies, body_samples, states: rigid_states };
    if params.pressure_solver == PressureSolver::Wcsph {
        speed_of_sound.compute_impulses(
            system.constraints,
            &mut particles.pressures,
            params.compression,
            clock.delta_secs(),
        );
        return solver.apply(system, rigid_coupling, &mut particles.velocities, &mut particles.pressures);
    }
    pcisph::use_bulk_gain(system.constraints, params.spacing);
    // Implicit viscosity has already reacted to the last pressure, and its drag would be left pulling against nothing.
    if viscosities.has_implicit {
        warm_start_in_place(particles, corrections, (boundaries, colliders), params, clock.delta_secs());
    } else {
        particles.pressures.fill(0.0);
    }
    let (positions, rest_densities) = (&particles.positions[..], &particles.rest_densities[..]);
    system.prediction =
        Some(Prediction { positions, rest_densities, boundaries, spacing: params.spacing, predicted_positions });
    let solve_params = SolveParams {
        min_iterations: MIN_PCISPH_ITERATIONS,
        is_warm_started: viscosities.has_implicit,
        has_momentum: false,
        ..SolveParams::for_density_solve(particles.count, params, clock, step_controller)
    };
    let iterations =
        solver.run(solve_params, system, rigid_coupling, &mut particles.velocities, &mut particles.pressures);
    stats.pressure_iterations += iterations;
    step_controller.record_iterations(iterations, params.max_iterations);
}

/// Runs the density solve if the solver is DFSPH. For every solver, it then logs the pressure's contact impulses and
/// turns the particles' pressure impulses into pressures in Pa.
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
    let PressureState { corrections, solver, rigid_states, .. } = pressure_state;
    let dt = clock.delta_secs();
    let system = JacobiSystem {
        simd_level: params.simd_level,
        neighbors,
        constraints: &mut densities.constraints,
        prediction: None,
    };
    let rigid_coupling = RigidCoupling { bodies, body_samples, states: rigid_states };
    corrections.fill(0.0);
    if params.pressure_solver == PressureSolver::Dfsph {
        let solve_params = SolveParams::for_density_solve(particles.count, params, clock, step_controller);
        let iterations = solver.run(solve_params, system, rigid_coupling, &mut particles.velocities, corrections);
        stats.pressure_iterations += iterations;
        step_controller.record_iterations(iterations, params.max_iterations);
    }

    let pressure_per_impulse = 1.0 / (params.particle_volume() * dt);
    if contact_log.is_recording_any() {
        let impulse = |slot: usize| particles.pressures[slot] + corrections[slot];
        boundaries.update_samples(|sample, slot| sample.impulse -= sample.gradient * impulse(slot));
        body_pairs.add_pressure(impulse);
    }
    let chunks = (particles.pressures.par_chunks_mut(CHUNK), corrections.par_chunks_mut(CHUNK), &boundaries[..]);
    chunks.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).for_each(|(pressures, corrections, boundaries)| {
        for (pressure, correction) in pressures.iter_mut().zip(corrections) {
            *correction *= pressure_per_impulse;
            *pressure = *pressure * pressure_per_impulse + *correction;
        }
        boundaries
            .samples
            .iter()
            .for_each(|sample| pressures[sample.local_index as usize] *= boundary_pressure_factor(sample));
    });
}
