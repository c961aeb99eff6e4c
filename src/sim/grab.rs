//! Pulls grabbed particles towards their targets with a critically damped controller.
//!
//! It runs in the `Forces` stage, after the force fields. It reads positions and adds to velocities.

use super::clock::StepClock;
use super::particles::column::Column;
use super::particles::set::ParticleSet;
use super::tuning::{GRAB_POSITION_GAIN, GRAB_VELOCITY_GAIN, MAX_GRAB_SPEED};
use crate::math::prelude::*;

/// For each slot that is grabbed, the target position in m and the grab's largest acceleration in m/s². The column is
/// empty if no particle is grabbed.
#[derive(Default)]
pub(crate) struct GrabTargets(pub Column<Option<(Vec3, f32)>>);

impl GrabTargets {
    /// Reorders the targets to match the last sort of the particles.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.0.is_empty() {
            self.0.permute(order);
        }
    }
}

/// Relaxes each grabbed particle's velocity towards its [`grab_velocity`], within the grab's largest acceleration.
pub(super) fn apply_grabs(particles: &mut ParticleSet, grabs: &GrabTargets, clock: &StepClock) {
    let dt = clock.delta_secs();
    for (slot, (target, strength)) in grabs.0.iter().enumerate().filter_map(|(slot, grab)| Some((slot, (*grab)?))) {
        let target_velocity = grab_velocity(target - particles.positions[slot].truncate(), strength, dt);
        let delta_velocity =
            (particles.velocities[slot].truncate() - target_velocity) * (-GRAB_VELOCITY_GAIN * dt).exp_m1();
        particles.velocities[slot] += delta_velocity.clamp_length_max(strength * dt).extend(0.0);
    }
}

/// The velocity in m/s at which grabbed matter should cover the `displacement` to its target. It is slow enough to stop
/// at the target with a quarter of the grab's `strength`, which is in m/s².
pub(super) fn grab_velocity(displacement: Vec3, strength: f32, dt: f32) -> Vec3 {
    (displacement * GRAB_POSITION_GAIN.min(0.5 / dt))
        .clamp_length_max((0.5 * strength * displacement.length()).sqrt().min(MAX_GRAB_SPEED))
}
