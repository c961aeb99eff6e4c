//! Turns each tick's impulses into forces for the engine's steps, which need not keep time with the ticks.
//!
//! The engine's lag is the simulated time that it has yet to cover. `PublishSystems::WriteEngine` adds the tick to the
//! lag, and spreads each `CoupledImpulse` over it as a constant force. Each of the engine's steps applies those forces
//! and reduces the lag. `PrepareSystems::EngineLag` keeps the lag from building up.

use bevy::ecs::entity::EntityIndexMap;
use bevy::prelude::*;

use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::{CoupledImpulse, PublishedBodies};
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;
use crate::sim::tuning::ENGINE_LAG_DECAY;

/// The force and the torque that the engine's next steps are to apply to each body, in N and N·m.
#[derive(Resource, Default, Deref)]
pub(crate) struct PendingForces(pub EntityIndexMap<SpatialVector>);

/// Lets the engine's lag decay, and limits it to four ticks behind the particles or a quarter of a tick ahead.
pub(super) fn decay_lag(mut domain: ResMut<DefaultDomain>) {
    let Domain { clock, collision, .. } = &mut **domain;
    let bodies = &mut collision.bodies;
    let lag = (ENGINE_LAG_DECAY * bodies.lag).clamp(-0.25 * clock.tick_secs(), 4.0 * clock.tick_secs());
    bodies.lag = if lag.abs() > 1e-3 * clock.tick_secs() { lag } else { 0.0 };
}

/// Spreads each body's new impulse, and what is left of its earlier ones, over the time that the engine has yet to
/// cover.
pub(super) fn convert_impulses_to_forces(
    published: Res<PublishedBodies>,
    mut pending_forces: ResMut<PendingForces>,
    impulses: Query<&CoupledImpulse>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, collision, .. } = &mut **domain;
    let bodies = &mut collision.bodies;
    let remaining_lag = bodies.lag.max(-0.25 * clock.elapsed_in_tick());
    bodies.lag = remaining_lag + clock.elapsed_in_tick();
    if clock.elapsed_in_tick() == 0.0 {
        return;
    }
    pending_forces.0.values_mut().for_each(|force| *force = *force * (remaining_lag / bodies.lag));
    for (entity, impulse) in published.iter().filter_map(|&body| Some((body, impulses.get(body).ok()?))) {
        if *impulse != CoupledImpulse::default() {
            let force = pending_forces.0.entry(entity).or_default();
            *force = *force + SpatialVector::new(impulse.linear, impulse.angular) * bodies.lag.recip();
        }
    }
    pending_forces.0.retain(|_, force| force.dot(*force) > 1e-20);
}
