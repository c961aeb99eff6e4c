//! Detects the run conditions that a game puts on the particles' tick or on the engine's step.
//!
//! A condition cannot be evaluated beforehand. So a system under it sets a flag when it runs, and a system outside it
//! reads the flag afterwards. Those outside also update `EngineLag`, the time by which the engine's clock is
//! behind the particles'.

use bevy::prelude::*;

use super::pending_forces::PendingForces;
use crate::plugin::colliders::coupled_body::EngineLag;
use crate::plugin::schedule::clock::WorldClock;

/// Whether the particles' ticks and the engine's steps are running.
#[derive(Resource, Default)]
pub(crate) struct Gating {
    /// Whether a tick has run since the flag was last read.
    has_ticked: bool,
    /// Whether the engine has stepped since the flag was last read.
    has_stepped: bool,
    /// Whether the last fixed step had no tick. The engine then runs at the rate that the game gave it.
    pub skips_ticks: bool,
    /// Whether the engine skipped its last step while the particles went on. Its bodies are then static boundaries, and
    /// their pending forces wait for its next step.
    pub skips_steps: bool,
    /// The simulated time that the engine's coming step covers, in s.
    pub step_length: f32,
}

/// Records that a tick has run.
pub(super) fn record_tick(mut gating: ResMut<Gating>) {
    gating.has_ticked = true;
}

/// Records that the engine has stepped. It is in the engine's own set, and so under the same run conditions.
pub(super) fn record_step(mut gating: ResMut<Gating>) {
    gating.has_stepped = true;
}

/// A run condition that holds unless the engine skipped its last step.
pub(super) fn engine_steps(gating: Res<Gating>) -> bool {
    !gating.skips_steps
}

/// Finds out whether this fixed step had a tick. Without ticks nothing renews the pending forces, so it clears them
/// once the engine has caught up with the last one.
pub(super) fn after_tick(
    mut gating: ResMut<Gating>,
    mut pending_forces: ResMut<PendingForces>,
    mut lag: ResMut<EngineLag>,
    clock: Res<WorldClock>,
) {
    gating.skips_ticks = !std::mem::take(&mut gating.has_ticked);
    if gating.skips_ticks && lag.0 <= 0.5 * clock.elapsed_in_tick() {
        pending_forces.0.clear();
        lag.0 = 0.0;
    }
}

/// Finds out whether the engine has stepped, and if so takes the step's length off its lag.
pub(super) fn after_step(mut gating: ResMut<Gating>, mut lag: ResMut<EngineLag>) {
    let step_length = std::mem::take(&mut gating.step_length);
    if std::mem::take(&mut gating.has_stepped) {
        lag.0 -= step_length;
        gating.skips_steps = false;
    } else if !gating.skips_ticks {
        gating.skips_steps = true;
    }
}
