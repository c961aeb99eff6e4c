//! How long a substep the liquid can take.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::FluidState;
use crate::config::settings::PressureSolver;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// The fastest particle moves at most this many spacings in a substep.
const LONGEST_MOVE: f32 = 0.8;
/// In settling times. At twice this, still water trembles.
const LONGEST_SUBSTEP: f32 = 0.12;
/// Pressure makes the particles' arrangement stiff, and the substeps take that explicitly. So they last at most this many
/// spacings over √(pressure/density), which binds from about 18 particles deep.
const PRESSURE_CFL: f32 = 0.5;
/// That pressure is a mean over this many settling times. A short substep raises the pressure that mends compression,
/// so the last substep's alone would set the two swinging together.
const PRESSURE_AVERAGING_TIME: f32 = 3.0;
/// The limit leaves at least this share of the longest substep, so that a crush cannot stop the clock.
const MIN_DEEP_SHARE: f32 = 0.2;
/// The share of both that is safe for the methods that leave the particles' motion compressing.
const WITHOUT_DIVERGENCE: f32 = 0.5;
/// A substep whose pressure takes more iterations than this was too long.
const TOO_MANY_ITERATIONS: u32 = 16;

/// Deep liquid moves slowly, so its speed sets no limit, but its pressure is slow to find. Shorter
/// substeps let less compression build up meanwhile.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StepController {
    /// What fraction of the longest substep is allowed.
    ease: f32,
    /// Of the last density solve.
    #[serde(default)]
    pub last_iterations: u32,
    /// The running mean of pressure over density where that is highest, in m²/s².
    #[serde(default)]
    mean_head: f32,
    /// By how many times the pressure shortens this substep.
    #[serde(skip)]
    pub substep_shortening: f32,
}

impl Default for StepController {
    fn default() -> Self {
        Self { ease: 1.0, last_iterations: 0, mean_head: 0.0, substep_shortening: 1.0 }
    }
}

impl StepController {
    pub fn note(&mut self, iterations: u32, max_iterations: u32) {
        self.last_iterations = iterations;
        let is_hard = iterations >= TOO_MANY_ITERATIONS.min(max_iterations);
        self.ease = (self.ease * if is_hard { 0.8 } else { 1.02 }).clamp(0.25, 1.0);
    }
}

pub(crate) fn max_stable_dt(
    fluid: &mut FluidState,
    particles: &ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) -> f32 {
    let FluidState { step_controller, sound, .. } = fluid;
    // What has fallen past every collider has nothing left to hit, and must not slow the rest.
    let down =
        if particles.sources.has_own_gravity { Vec3A::ZERO } else { Vec3A::from(params.gravity.normalize_or_zero()) };
    let depth = |bounds: Aabb| down.dot(bounds.centre().into()) + down.abs().dot(bounds.size().into()) / 2.0;
    let bottom = colliders.extent.filter(|bounds| bounds.min.is_finite()).map_or(f32::INFINITY, depth);
    let bottom = bottom + 2.0 * params.spacing;
    // With nothing to hit at all, only the particles' speeds among themselves matter.
    let drift = if colliders.nearby.is_empty() { Vec3A::from_vec4(particles.velocities[0]) } else { Vec3A::ZERO };
    let chunks = (
        particles.positions[..particles.count].par_chunks(CHUNK),
        particles.velocities.par_chunks(CHUNK),
        particles.pressures.par_chunks(CHUNK),
    );
    let extremes =
        chunks.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).map(|(positions, velocities, pressures)| {
            let mut fastest = 0.0;
            for (position, velocity) in positions.iter().zip(velocities) {
                let squared = (Vec3A::from_vec4(*velocity) - drift).length_squared();
                if squared > fastest && down.dot(Vec3A::from_vec4(*position)) <= bottom {
                    fastest = squared;
                }
            }
            (fastest, mean_head(&pressures[..positions.len()], positions, params))
        });
    let (fastest, head) = extremes.reduce(|| (0.0, 0.0), |a, b| (a.0.max(b.0), a.1.max(b.1)));
    let fastest = fastest.sqrt();
    let share = if params.pressure_solver == PressureSolver::Dfsph { 1.0 } else { WITHOUT_DIVERGENCE };
    let for_speed = share * LONGEST_MOVE * (1.0 + 0.5 * params.quality_reduction) * params.spacing / fastest;
    let for_gravity = share * LONGEST_SUBSTEP * (1.0 + params.quality_reduction) * params.gravity_time_scale();
    let for_pressure =
        PRESSURE_CFL * (1.0 + params.quality_reduction) * params.spacing / step_controller.mean_head.sqrt();
    let for_pressure = for_pressure.max(MIN_DEEP_SHARE * for_gravity);
    let longest = for_speed.min(for_gravity * step_controller.ease).min(for_pressure);
    step_controller.substep_shortening = (for_speed.min(for_gravity) / for_pressure).max(1.0);
    let weight = longest.min(clock.tick()) / (PRESSURE_AVERAGING_TIME * params.gravity_time_scale());
    step_controller.mean_head = step_controller.mean_head.lerp(head.min(MAX_SPEED * MAX_SPEED), weight.min(1.0));
    if params.pressure_solver == PressureSolver::Wcsph {
        return longest.min(sound.longest_substep(params.spacing));
    }
    longest
}

/// A chunk's pressure over its density, in m²/s². Single pressures are too noisy to go by.
fn mean_head(pressures: &[f32], positions: &[Vec4], params: &SimParams) -> f32 {
    // Every eighth particle is sample enough.
    let sample = pressures.iter().zip(positions).step_by(8);
    let (sum, mass) =
        sample.fold((0.0, 0.0), |(sum, mass), (pressure, position)| (sum + pressure, mass + position.w.recip()));
    sum / mass * pressures.len() as f32 / CHUNK as f32 * params.cell_volume()
}
