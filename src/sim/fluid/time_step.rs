//! The fluid's limits on the length of a substep.
//!
//! There is a CFL condition on the fastest particle, a limit from gravity that tightens while the pressure is slow to
//! converge, and a CFL condition on √(pressure/density) for deep liquid. WCSPH adds one on its speed of sound. The
//! limits from gravity and pressure are eased where all is very viscous, or all is elastic.
//!
//! Runs in `SubstepSystems::Neighbors`. Reads the velocities and the last pressures, and updates the
//! [`StepController`].

use rayon::prelude::*;

use super::FluidState;
use crate::config::settings::PressureSolver;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::tuning::{
    FLUID_CFL, MAX_GRAVITY_SUBSTEP, MAX_SUBSTEP_LENGTHENING, MIN_PRESSURE_SUBSTEP_FRACTION, NON_DFSPH_SUBSTEP_FACTOR,
    PRESSURE_AVERAGING_TIME, PRESSURE_CFL, SLOW_PRESSURE_ITERATIONS,
};

/// Shortens the substeps of deep liquid.
///
/// Deep liquid moves slowly, so its speed sets no limit, but its pressure is slow to converge. Shorter substeps let
/// less compression build up meanwhile.
#[derive(Clone)]
pub(crate) struct StepController {
    /// The fraction of gravity's limit on the substep that is allowed, from 0.25 to 1.
    pub step_scale: f32,
    /// The number of iterations of the last density solve.
    pub last_iterations: u32,
    /// The running mean of pressure over density in the chunk where that is highest, in m²/s².
    pub pressure_over_density: f32,
    /// The factor, at least one, by which the limit from pressure shortens this substep.
    pub substep_shortening: f32,
}

impl Default for StepController {
    fn default() -> Self {
        Self { step_scale: 1.0, last_iterations: 0, pressure_over_density: 0.0, substep_shortening: 1.0 }
    }
}

impl StepController {
    /// Records a solve's iteration count. A slow solve shortens the next substeps, and a quick one lets them grow back.
    pub fn record_iterations(&mut self, iterations: u32, max_iterations: u32) {
        self.last_iterations = iterations;
        let is_hard = iterations >= SLOW_PRESSURE_ITERATIONS.min(max_iterations);
        self.step_scale = (self.step_scale * if is_hard { 0.8 } else { 1.02 }).clamp(0.25, 1.0);
    }
}

/// Returns the longest substep that the fluid allows, in s, and updates the running mean of the pressure.
pub(crate) fn max_stable_dt(
    fluid: &mut FluidState,
    particles: &ParticleSet,
    colliders: &ColliderSet,
    is_all_elastic: bool,
    params: &SimParams,
    clock: &StepClock,
) -> f32 {
    let FluidState { step_controller, speed_of_sound, viscosities, .. } = fluid;
    // Particles that have fallen past every collider have nothing left to hit, and must not slow the rest.
    let down =
        if particles.sources.has_own_gravity { Vec3A::ZERO } else { Vec3A::from(params.gravity.normalize_or_zero()) };
    let depth = |bounds: Aabb| down.dot(bounds.center().into()) + down.abs().dot(bounds.size().into()) / 2.0;
    let bottom = colliders.extent.filter(|bounds| bounds.min.is_finite()).map_or(f32::INFINITY, depth);
    let bottom = bottom + 2.0 * params.spacing;
    // With no collider nearby, only the particles' speeds relative to each other matter.
    let reference_velocity =
        if colliders.nearby.is_empty() { Vec3A::from_vec4(particles.velocities[0]) } else { Vec3A::ZERO };
    let chunks = (
        particles.positions[..particles.count].par_chunks(CHUNK),
        particles.velocities.par_chunks(CHUNK),
        particles.pressures.par_chunks(CHUNK),
    );
    let extremes =
        chunks.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).map(|(positions, velocities, pressures)| {
            let mut fastest = 0.0;
            for (position, velocity) in positions.iter().zip(velocities) {
                let squared = (Vec3A::from_vec4(*velocity) - reference_velocity).length_squared();
                if squared > fastest && down.dot(Vec3A::from_vec4(*position)) <= bottom {
                    fastest = squared;
                }
            }
            (fastest, mean_pressure_over_density(&pressures[..positions.len()], positions, params))
        });
    let (fastest, pressure_over_density) = extremes.reduce(|| (0.0, 0.0), |a, b| (a.0.max(b.0), a.1.max(b.1)));
    let fastest = if params.has_only_lone_drops { 0.0 } else { fastest.sqrt() };
    let solver_factor = if params.pressure_solver == PressureSolver::Dfsph { 1.0 } else { NON_DFSPH_SUBSTEP_FACTOR };
    let for_speed = solver_factor * FLUID_CFL * (1.0 + 0.5 * params.quality_reduction) * params.spacing / fastest;
    let lengthening = match params.pressure_solver {
        _ if is_all_elastic => MAX_SUBSTEP_LENGTHENING,
        PressureSolver::Dfsph => viscous_lengthening(viscosities.min_kinematic, params),
        _ => 1.0,
    };
    let for_gravity = lengthening
        * solver_factor
        * MAX_GRAVITY_SUBSTEP
        * (1.0 + params.quality_reduction)
        * params.gravity_time_scale();
    let for_pressure = lengthening * PRESSURE_CFL * (1.0 + params.quality_reduction) * params.spacing
        / step_controller.pressure_over_density.sqrt();
    let for_pressure = for_pressure.max(MIN_PRESSURE_SUBSTEP_FRACTION * for_gravity);
    let longest = for_speed.min(for_gravity * step_controller.step_scale).min(for_pressure);
    step_controller.substep_shortening = (for_speed.min(for_gravity) / for_pressure).max(1.0);
    let weight = longest.min(clock.tick_secs()) / (PRESSURE_AVERAGING_TIME * params.gravity_time_scale());
    step_controller.pressure_over_density =
        step_controller.pressure_over_density.lerp(pressure_over_density.min(MAX_SPEED * MAX_SPEED), weight.min(1.0));
    if params.pressure_solver == PressureSolver::Wcsph {
        return longest.min(speed_of_sound.max_stable_dt(params.spacing));
    }
    longest
}

/// The factor by which a kinematic `viscosity`, in m²/s, lengthens the substeps that gravity and pressure allow.
///
/// Those limits keep the explicit oscillation of the particles' arrangement stable. Implicit damping at a ratio ζ
/// raises an oscillator's stable step by ζ + √(1 + ζ²), and viscosity damps motion on the scale of a spacing h at about
/// ν/h².
fn viscous_lengthening(viscosity: f32, params: &SimParams) -> f32 {
    let damping_ratio = 0.5 * viscosity / params.spacing.powi(2) * MAX_GRAVITY_SUBSTEP * params.gravity_time_scale();
    (damping_ratio + damping_ratio.hypot(1.0)).min(MAX_SUBSTEP_LENGTHENING)
}

/// Returns a chunk's mean pressure over its density, in m²/s². Single pressures are too noisy to go by. A chunk that is
/// only partly full counts for that much less.
fn mean_pressure_over_density(pressures: &[f32], positions: &[Vec4], params: &SimParams) -> f32 {
    // Every eighth particle makes a large enough sample.
    let sample = pressures.iter().zip(positions).step_by(8);
    let (sum, mass) = sample
        .fold((0.0, 0.0), |(sum, mass), (pressure, position)| (sum + pressure, mass + position.inverse_mass().recip()));
    sum / mass * pressures.len() as f32 / CHUNK as f32 * params.particle_volume()
}
