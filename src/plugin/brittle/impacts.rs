//! Picks the impacts out of a physics engine's contacts, and finds how hard they are.
//!
//! The impulse is that of a perfectly inelastic collision at the bodies' velocities before the step, so it is the same
//! in every engine. This runs after the engine's step. It consumes `EngineContacts` and the queued hammer blows, and
//! writes `Impacts`.

use bevy::prelude::*;

use super::fracture_mesh::FractureMesh;
use super::fragment::Broken;
use super::prepare::InvalidProp;
use super::{Brittle, HammerBlow};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::schedule::problems::Problems;
use crate::sim::params::MAX_SPEED;
use crate::sim::tuning::PROP_MIN_IMPACT_SPEED;

/// A point at which a prop was pushed in the engine's last step.
pub(crate) struct EngineContact {
    pub prop: Entity,
    /// The body that pushed, or the collider if that belongs to no body.
    pub other: Entity,
    /// The contact point in the world, in m.
    pub point: Vec3,
    /// The direction in which the prop was pushed.
    pub direction: Vec3,
}

/// The props' contacts in the engine's last step, as its adapter lists them.
#[derive(Resource, Default)]
pub(crate) struct EngineContacts(pub Vec<EngineContact>);

/// The linear and angular velocity of a kinematic body, whose `CoupledBody` has none.
#[derive(Component, Clone, Copy, PartialEq)]
pub(crate) struct KinematicVelocity(pub [Vec3; 2]);

/// A rigid body's pose, with its mass properties and its velocities from before the engine's step.
#[derive(Clone, Copy)]
pub(crate) struct PreStepBody {
    pub pose: Isometry3d,
    pub body: CoupledBody,
}

/// What has hit a prop.
#[derive(Clone, Copy)]
pub(crate) enum Impactor {
    /// A body or a collider of the engine, with its motion if it has any.
    Body(Entity, Option<PreStepBody>),
    Hammer(HammerBlow),
}

/// One collision of a prop or a fragment with one other thing.
pub(crate) struct Impact {
    pub prop: Entity,
    /// The prop's own motion.
    pub prop_body: PreStepBody,
    pub impactor: Impactor,
    /// The contact points in the world, in m.
    pub points: Vec<Vec3>,
    /// The impulse on the prop that would stop the approach, in N·s.
    pub impulse: Vec3,
    /// The speed of approach, in m/s.
    pub closing_speed: f32,
}

/// The impacts of this step, hardest first, and the hammer blows that have yet to land.
#[derive(Resource, Default)]
pub(crate) struct Impacts(pub Vec<Impact>, pub Vec<HammerBlow>);

impl PreStepBody {
    pub fn velocity(&self) -> SpatialVector {
        SpatialVector::new(self.body.velocity, self.body.angular_velocity)
    }

    /// The offset of a point in the world from the centre of mass, in m.
    fn offset(&self, point: Vec3) -> Vec3A {
        (point - self.pose * self.body.center_of_mass).into()
    }

    /// The linear and angular velocity that an impulse at a point would add.
    pub fn velocity_change(&self, point: Vec3, impulse: Vec3) -> SpatialVector {
        let (rotation, angular) = (self.pose.rotation, Vec3::from(self.offset(point)).cross(impulse));
        SpatialVector::new(
            impulse * self.body.inverse_mass,
            rotation * (self.body.inverse_inertia * (rotation.inverse() * angular)),
        )
    }

    /// A point's speed along a direction, in m/s, and its inverse effective mass along it, in 1/kg.
    pub fn speed_and_inverse_mass(&self, point: Vec3, direction: Vec3) -> Vec2 {
        [self.velocity(), self.velocity_change(point, direction)]
            .map(|it| direction.dot(it.at_offset(self.offset(point)).into()))
            .into()
    }
}

/// Queues a hammer blow for the engine's next step, or reports it if its values are out of range.
pub(super) fn queue_hammer(hammer: On<HammerBlow>, mut impacts: ResMut<Impacts>, mut problems: ResMut<Problems>) {
    let checks = check_range("mass", hammer.mass, 1e-6..=1e9, " kg")
        .and(check_range("velocity", hammer.velocity.length(), 0.0..=20.0 * MAX_SPEED, " m/s"))
        .and(check_range("point", hammer.point.length(), 0.0..=1e8, " m"));
    match checks {
        Ok(()) => impacts.1.push(*hammer),
        Err(cause) => problems.error(hammer.entity, "hammer", || format!("a hammer blow on it is ignored: {cause}")),
    }
}

/// Makes one impact of each pair's approaching contacts and of each hammer blow, and sorts them by their energy.
pub(super) fn find_impacts(
    (impacts, mut contacts): (ResMut<Impacts>, ResMut<EngineContacts>),
    props: Query<(), (With<Brittle>, With<FractureMesh>, Without<Broken>, Without<InvalidProp>)>,
    (bodies, spawn_indices, shapes): (
        Query<(&CoupledBody, Option<&KinematicVelocity>)>,
        Query<&SpawnIndex>,
        ShapeResolver,
    ),
) {
    let Impacts(impacts, hammers) = impacts.into_inner();
    let pre_step = |entity: Entity| {
        let (&body, driven) = bodies.get(entity).ok()?;
        let [velocity, angular_velocity] = driven.map_or([body.velocity, body.angular_velocity], |it| it.0);
        Some(PreStepBody {
            body: CoupledBody { velocity, angular_velocity, ..body },
            pose: shapes.pose_and_stretch(entity).ok()?.0,
        })
    };
    // Sorting makes the result independent of the order in which the engine stores its contacts.
    contacts.0.sort_unstable_by_key(|it| {
        (
            [it.prop, it.other].map(|entity| spawn_indices.get(entity).ok().copied()),
            it.point.to_array().map(f32::to_bits),
        )
    });
    for contacts in contacts.0.chunk_by(|a, b| (a.prop, a.other) == (b.prop, b.other)) {
        let EngineContact { prop, other, .. } = contacts[0];
        let (Some(prop_body), other_body) = (pre_step(prop).filter(|_| props.contains(prop)), pre_step(other)) else {
            continue;
        };
        let approach = |point: Vec3, axis: Vec3| {
            other_body.map_or(Vec2::ZERO, |it| it.speed_and_inverse_mass(point, axis))
                + prop_body.speed_and_inverse_mass(point, -axis)
        };
        let closing = contacts.iter().filter(|it| approach(it.point, it.direction).x > PROP_MIN_IMPACT_SPEED);
        let points: Vec<Vec3> = closing.clone().map(|contact| contact.point).collect();
        let direction = closing.map(|contact| contact.direction).sum::<Vec3>().normalize_or_zero();
        let Vec2 { x: speed, y: inverse_effective_mass } =
            approach(points.iter().sum::<Vec3>() / points.len() as f32, direction);
        if speed > PROP_MIN_IMPACT_SPEED && inverse_effective_mass > 0.0 {
            let (impactor, impulse) = (Impactor::Body(other, other_body), direction * (speed / inverse_effective_mass));
            impacts.push(Impact { prop, prop_body, impactor, points, impulse, closing_speed: speed });
        }
    }
    contacts.0.clear();
    for hammer in hammers.drain(..).filter(|hammer| props.contains(hammer.entity)) {
        if let Some((pre_step, (impulse, speed))) =
            pre_step(hammer.entity).and_then(|it| Some((it, hammer.impulse_and_speed(&it)?)))
        {
            let (impactor, points) = (Impactor::Hammer(hammer), vec![hammer.point]);
            impacts.push(Impact {
                prop: hammer.entity,
                prop_body: pre_step,
                impactor,
                points,
                impulse,
                closing_speed: speed,
            });
        }
    }
    impacts.sort_by(|a, b| (b.impulse.length() * b.closing_speed).total_cmp(&(a.impulse.length() * a.closing_speed)));
}

impl HammerBlow {
    /// The impulse in N·s that stops the hammer against a body, and the speed of approach in m/s. Returns `None` if
    /// they are not approaching.
    pub(crate) fn impulse_and_speed(&self, pre_step: &PreStepBody) -> Option<(Vec3, f32)> {
        let direction = self.velocity.try_normalize()?;
        let Vec2 { x: receding_speed, y: inverse_effective_mass } =
            pre_step.speed_and_inverse_mass(self.point, direction);
        let speed = self.velocity.length() - receding_speed;
        (speed > 0.0).then(|| (direction * (speed / (inverse_effective_mass + self.mass.recip())), speed))
    }
}
