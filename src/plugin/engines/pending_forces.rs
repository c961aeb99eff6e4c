//! Turns each tick's impulses into forces for the engine's steps, which need not keep time with the ticks.
//!
//! The engine's lag is the simulated time that it has yet to cover. `ReportSystems::WriteEngine` adds the tick to the
//! lag, and spreads each `CoupledImpulse` over it as a constant force. Each of the engine's steps applies those forces
//! and reduces the lag. `PrepareSystems::EngineLag` keeps the lag from building up.

use bevy::ecs::entity::EntityIndexMap;
use bevy::prelude::*;

use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::EngineLag;
use crate::plugin::colliders::coupled_body::{CoupledImpulse, PublishedBodies};
use crate::plugin::schedule::clock::WorldClock;
use crate::sim::tuning::ENGINE_LAG_DECAY;

/// The force and the torque that the engine's next steps are to apply to each body, in N and N·m.
#[derive(Resource, Default, Deref)]
pub(crate) struct PendingForces(pub EntityIndexMap<SpatialVector>);

/// Lets the engine's lag decay, and limits it to four ticks behind the particles or a quarter of a tick ahead.
pub(super) fn decay_lag(mut engine_lag: ResMut<EngineLag>, clock: Res<WorldClock>) {
    let lag = (ENGINE_LAG_DECAY * engine_lag.0).clamp(-0.25 * clock.tick_secs(), 4.0 * clock.tick_secs());
    engine_lag.0 = if lag.abs() > 1e-3 * clock.tick_secs() { lag } else { 0.0 };
}

/// Spreads each body's new impulse, and what is left of its earlier ones, over the time that the engine has yet to
/// cover.
pub(super) fn convert_impulses_to_forces(
    published: Res<PublishedBodies>,
    mut pending_forces: ResMut<PendingForces>,
    impulses: Query<&CoupledImpulse>,
    mut engine_lag: ResMut<EngineLag>,
    clock: Res<WorldClock>,
) {
    let remaining_lag = engine_lag.0.max(-0.25 * clock.elapsed_in_tick());
    engine_lag.0 = remaining_lag + clock.elapsed_in_tick();
    if clock.elapsed_in_tick() == 0.0 {
        return;
    }
    pending_forces.0.values_mut().for_each(|force| *force = *force * (remaining_lag / engine_lag.0));
    for (entity, impulse) in published.iter().filter_map(|&body| Some((body, impulses.get(body).ok()?))) {
        if *impulse != CoupledImpulse::default() {
            let force = pending_forces.0.entry(entity).or_default();
            *force = *force + SpatialVector::new(impulse.linear, impulse.angular) * engine_lag.0.recip();
        }
    }
    pending_forces.0.retain(|_, force| force.dot(*force) > 1e-20);
}
