//! Turns each tick's impulses into forces for the engine's steps, which need not keep time with the ticks.

use bevy::ecs::entity::EntityIndexMap;
use bevy::prelude::*;

use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::{CoupledImpulse, PublishedBodies};
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;

/// The share of the engine's lag that lasts into the next tick. A steady offset between the clocks means nothing.
const LASTING: f32 = 0.8;

/// The force and the torque on each body, in N and N·m.
#[derive(Resource, Default, Deref)]
pub(crate) struct PendingForces(pub EntityIndexMap<SpatialVector>);

pub(super) fn trim_lag(mut domain: ResMut<DefaultDomain>) {
    let Domain { clock, collision, .. } = &mut **domain;
    let bodies = &mut collision.bodies;
    let lag = (LASTING * bodies.lag).clamp(-0.25 * clock.tick(), 4.0 * clock.tick());
    bodies.lag = if lag.abs() > 1e-3 * clock.tick() { lag } else { 0.0 };
}

/// Spreads the new impulse, and what is left of the old, over the time that the engine has yet to cover.
pub(super) fn settle(
    published: Res<PublishedBodies>,
    mut ledger: ResMut<PendingForces>,
    impulses: Query<&CoupledImpulse>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, collision, .. } = &mut **domain;
    let bodies = &mut collision.bodies;
    let left = bodies.lag.max(-0.25 * clock.done());
    bodies.lag = left + clock.done();
    if clock.done() == 0.0 {
        return;
    }
    ledger.0.values_mut().for_each(|force| *force = *force * (left / bodies.lag));
    for (entity, impulse) in published.iter().filter_map(|&body| Some((body, impulses.get(body).ok()?))) {
        if *impulse != CoupledImpulse::default() {
            let force = ledger.0.entry(entity).or_default();
            *force = *force + SpatialVector::new(impulse.linear, impulse.angular) * bodies.lag.recip();
        }
    }
    ledger.0.retain(|_, force| force.dot(*force) > 1e-20);
}
