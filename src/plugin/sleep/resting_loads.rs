//! Sleepers go on pressing on their walls, and bearing their free bodies.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::SleepingIslands;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::ParticleLoad;
use crate::plugin::colliders::coupled_body::{CoupledBody, CoupledImpulse, PublishedBodies};
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;

/// A steady force alone would let a body wander off, so a spring of this many rad/s holds it. That is weak enough for
/// a push of a fiftieth of its weight to move it, and so wake the particles.
const SPRING: f32 = 8.0;
/// The most that the spring may swing in a tick, in rad.
const MOST_SWING: f32 = 0.15;

pub(super) fn hold(
    mut loads: Query<&mut ParticleLoad>,
    mut bodies: SupportedBodies,
    sleepers: Res<SleepingIslands>,
    domain: Res<DefaultDomain>,
) {
    let Domain { clock, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    if clock.done() == 0.0 {
        return;
    }
    for &(collider, force) in sleepers.iter().flat_map(|sleeper| &sleeper.loads) {
        for entity in colliders.entities_of(collider) {
            _ = loads.get_mut(entity).map(|mut load| load.force += force);
        }
    }
    for held in sleepers.iter().flat_map(|sleeper| &sleeper.held) {
        bodies.hold(held.body, held.pose, held.acceleration, clock.done());
    }
}

/// Adds to the impulses that the free bodies get from this tick.
#[derive(SystemParam)]
pub(crate) struct SupportedBodies<'w, 's> {
    published: ResMut<'w, PublishedBodies>,
    bodies: Query<'w, 's, (&'static CoupledBody, &'static mut CoupledImpulse)>,
    shapes: ShapeResolver<'w, 's>,
}

impl SupportedBodies<'_, '_> {
    pub fn pose(&self, body: Entity) -> Option<Isometry3d> {
        self.shapes.frame(body).ok().map(|(pose, _)| pose)
    }

    /// Gives a body an `acceleration` for a tick of `dt` seconds, and draws it back to its pose at `rest`.
    pub fn hold(&mut self, entity: Entity, rest: Isometry3d, acceleration: SpatialVector, dt: f32) {
        let (Ok((body, _)), Some(pose)) = (self.bodies.get(entity), self.pose(entity)) else { return };
        let (spring, turn) = (SPRING.min(MOST_SWING / dt), pose.rotation * rest.rotation.inverse());
        let stray = SpatialVector::new(
            pose * body.center_of_mass - rest * body.center_of_mass,
            turn.xyz() * 2.0f32.copysign(turn.w),
        );
        let pull = (stray * spring + SpatialVector::new(body.velocity, body.angular_velocity) * 2.0) * spring;
        let kick = (acceleration - pull) * dt;
        let angular =
            pose.rotation * (body.inverse_inertia.inverse() * (pose.rotation.inverse() * Vec3::from(kick.angular)));
        // What cannot be pushed or turned needs no holding.
        let [linear, angular] = [Vec3::from(kick.linear) / body.inverse_mass, angular]
            .map(|it| if it.is_finite() { it } else { Vec3::ZERO });
        self.push(entity, SpatialVector::new(linear, angular));
    }

    pub fn push(&mut self, entity: Entity, added: SpatialVector) {
        let Ok((_, mut impulse)) = self.bodies.get_mut(entity) else { return };
        if !self.published.contains(&entity) {
            self.published.push(entity);
            *impulse = default();
        }
        impulse.linear += Vec3::from(added.linear);
        impulse.angular += Vec3::from(added.angular);
    }
}
