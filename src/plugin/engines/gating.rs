//! Follows the run conditions that a game puts on the particles' tick or on the engine's step.
//!
//! A condition cannot be asked beforehand, so a system under it notes that it has run, and one outside it reads the note.

use bevy::prelude::*;

use super::pending_forces::PendingForces;
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;

#[derive(Resource, Default)]
pub(crate) struct Gating {
    has_ticked: bool,
    has_stepped: bool,
    /// Whether the last fixed step had no tick. The engine then runs at the game's own pace.
    pub skips_ticks: bool,
    /// Whether the engine has left out its last step while the particles go on. Its bodies are then still walls, and
    /// the forces that they are owed wait for it.
    pub skips_steps: bool,
    /// The simulated time that the engine's coming step covers, in s.
    pub step_length: f32,
}

pub(super) fn note_tick(mut gating: ResMut<Gating>) {
    gating.has_ticked = true;
}

pub(super) fn note_step(mut gating: ResMut<Gating>) {
    gating.has_stepped = true;
}

pub(super) fn engine_steps(gating: Res<Gating>) -> bool {
    !gating.skips_steps
}

/// Without ticks nothing renews the forces, so they end once the engine has caught up with the last one.
pub(super) fn after_tick(
    mut gating: ResMut<Gating>,
    mut ledger: ResMut<PendingForces>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, collision, .. } = &mut **domain;
    let bodies = &mut collision.bodies;
    gating.skips_ticks = !std::mem::take(&mut gating.has_ticked);
    if gating.skips_ticks && bodies.lag <= 0.5 * clock.done() {
        ledger.0.clear();
        bodies.lag = 0.0;
    }
}

pub(super) fn after_step(mut gating: ResMut<Gating>, mut domain: ResMut<DefaultDomain>) {
    let length = std::mem::take(&mut gating.step_length);
    if std::mem::take(&mut gating.has_stepped) {
        domain.collision.bodies.lag -= length;
        gating.skips_steps = false;
    } else if !gating.skips_ticks {
        gating.skips_steps = true;
    }
}
