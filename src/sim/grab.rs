//! Draws grabbed particles towards their targets by a critically damped controller, in the forces stage.

use super::clock::StepClock;
use super::particles::column::Column;
use super::particles::set::ParticleSet;
use crate::math::prelude::*;

/// A held particle heads for its place at this many times its distance, in 1/s.
const POSITION_GAIN: f32 = 25.0;
/// How soon it takes up that velocity, in 1/s. Four times the haste damps it critically.
const VELOCITY_GAIN: f32 = 4.0 * POSITION_GAIN;
/// In m/s.
const FASTEST: f32 = 20.0;

/// Where each particle is drawn to, and the strength of that. It is empty if none is held.
#[derive(Default)]
pub(crate) struct GrabTargets(pub Column<Option<(Vec3, f32)>>);

impl GrabTargets {
    /// Follows the last sort.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.0.is_empty() {
            self.0.permute(order);
        }
    }
}

pub(super) fn apply_grabs(particles: &mut ParticleSet, grabs: &GrabTargets, clock: &StepClock) {
    let dt = clock.delta_secs();
    for (slot, (target, strength)) in grabs.0.iter().enumerate().filter_map(|(slot, held)| Some((slot, (*held)?))) {
        let wanted = grab_velocity(target - particles.positions[slot].truncate(), strength, dt);
        let kick = (particles.velocities[slot].truncate() - wanted) * (-VELOCITY_GAIN * dt).exp_m1();
        particles.velocities[slot] += kick.clamp_length_max(strength * dt).extend(0.0);
    }
}

/// At which something heads for its place: no faster than it could stop there, at a quarter of the `strength`.
pub(super) fn grab_velocity(way: Vec3, strength: f32, dt: f32) -> Vec3 {
    (way * POSITION_GAIN.min(0.5 / dt)).clamp_length_max((0.5 * strength * way.length()).sqrt().min(FASTEST))
}
