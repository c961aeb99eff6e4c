//! Sleepers go on pressing on their walls, and bearing their free bodies.

use bevy::prelude::*;

use super::Sleepers;
use crate::collider::{Colliders, CoupledBody, CoupledImpulse, FreeBodies, ParticleLoad, Shapes, Twist};
use crate::step::SubstepClock;

/// A steady force alone would let a body wander off, so a spring of this many rad/s holds it. That is weak enough for
/// a push of a fiftieth of its weight to move it, and so wake the particles.
const SPRING: f32 = 8.0;
/// The most that the spring may swing in a tick, in rad.
const MOST_SWING: f32 = 0.15;

pub(super) fn hold(
    mut free: ResMut<FreeBodies>,
    mut loads: Query<&mut ParticleLoad>,
    mut bodies: Query<(&CoupledBody, &mut CoupledImpulse)>,
    (sleepers, colliders, clock): (Res<Sleepers>, Res<Colliders>, Res<SubstepClock>),
    shapes: Shapes,
) {
    if clock.done() == 0.0 {
        return;
    }
    for &(collider, force) in sleepers.iter().flat_map(|sleeper| &sleeper.loads) {
        for entity in colliders.entities_of(collider) {
            _ = loads.get_mut(entity).map(|mut load| load.force += force);
        }
    }
    let spring = SPRING.min(MOST_SWING / clock.done());
    for held in sleepers.iter().flat_map(|sleeper| &sleeper.held) {
        let (Ok((body, mut impulse)), Ok((pose, _))) = (bodies.get_mut(held.body), shapes.frame(held.body)) else {
            continue;
        };
        let turn = pose.rotation * held.pose.rotation.inverse();
        let stray = Twist::new(
            pose * body.center_of_mass - held.pose * body.center_of_mass,
            turn.xyz() * 2.0f32.copysign(turn.w),
        );
        let pull = (stray * spring + Twist::new(body.velocity, body.angular_velocity) * 2.0) * spring;
        let kick = (held.acceleration - pull) * clock.done();
        let angular =
            pose.rotation * (body.inverse_inertia.inverse() * (pose.rotation.inverse() * Vec3::from(kick.angular)));
        // What cannot be pushed or turned needs no holding.
        let [linear, angular] = [Vec3::from(kick.linear) / body.inverse_mass, angular]
            .map(|it| if it.is_finite() { it } else { Vec3::ZERO });
        if !free.published.contains(&held.body) {
            free.published.push(held.body);
            *impulse = default();
        }
        (impulse.linear, impulse.angular) = (impulse.linear + linear, impulse.angular + angular);
    }
}
