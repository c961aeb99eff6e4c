//! Picks the impacts out of an engine's contacts, and finds how hard they are.
//!
//! That follows from the bodies' velocities before the step, so it is the same in every engine.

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

/// What meets more slowly than this is resting, in m/s.
const SLOWEST: f32 = 0.5;

/// A point at which a prop was pushed in the engine's last step.
pub(crate) struct EngineContact {
    pub prop: Entity,
    /// The body that pushed, or its collider if it has none.
    pub other: Entity,
    /// In the world.
    pub point: Vec3,
    pub direction: Vec3,
}

#[derive(Resource, Default)]
pub(crate) struct EngineContacts(pub Vec<EngineContact>);

/// The linear and angular velocity of a body that the game moves itself, whose `CoupledBody` has none.
#[derive(Component, Clone, Copy, PartialEq)]
pub(crate) struct DrivenVelocity(pub [Vec3; 2]);

/// A rigid body as it moved before the step.
#[derive(Clone, Copy)]
pub(crate) struct PreStepBody {
    pub pose: Isometry3d,
    pub body: CoupledBody,
}

#[derive(Clone, Copy)]
pub(crate) enum Impactor {
    Body(Entity, Option<PreStepBody>),
    Hammer(HammerBlow),
}

pub(crate) struct Impact {
    pub prop: Entity,
    pub mover: PreStepBody,
    pub striker: Impactor,
    pub points: Vec<Vec3>,
    /// What stops the two, in N·s, and the speed at which they met, in m/s.
    pub impulse: Vec3,
    pub speed: f32,
}

/// Those of this step, hardest first, and the hammer blows that have yet to land.
#[derive(Resource, Default)]
pub(crate) struct Impacts(pub Vec<Impact>, pub Vec<HammerBlow>);

impl PreStepBody {
    pub fn velocity(&self) -> SpatialVector {
        SpatialVector::new(self.body.velocity, self.body.angular_velocity)
    }

    fn lever(&self, point: Vec3) -> Vec3A {
        (point - self.pose * self.body.center_of_mass).into()
    }

    /// The velocity that an impulse at a point would add.
    pub fn answer(&self, point: Vec3, impulse: Vec3) -> SpatialVector {
        let (turn, angular) = (self.pose.rotation, Vec3::from(self.lever(point)).cross(impulse));
        SpatialVector::new(
            impulse * self.body.inverse_mass,
            turn * (self.body.inverse_inertia * (turn.inverse() * angular)),
        )
    }

    /// Of a point along a direction: its speed in m/s, and how it gives way in 1/kg.
    pub fn along(&self, point: Vec3, direction: Vec3) -> Vec2 {
        [self.velocity(), self.answer(point, direction)].map(|it| direction.dot(it.at(self.lever(point)).into())).into()
    }
}

pub(super) fn queue_hammer(blow: On<HammerBlow>, mut impacts: ResMut<Impacts>, mut problems: ResMut<Problems>) {
    let checks = check_range("mass", blow.mass, 1e-6..=1e9, " kg")
        .and(check_range("velocity", blow.velocity.length(), 0.0..=20.0 * MAX_SPEED, " m/s"))
        .and(check_range("point", blow.point.length(), 0.0..=1e8, " m"));
    match checks {
        Ok(()) => impacts.1.push(*blow),
        Err(cause) => problems.error(blow.entity, "hammer", || format!("a hammer blow on it is ignored: {cause}")),
    }
}

pub(super) fn find(
    (impacts, mut presses): (ResMut<Impacts>, ResMut<EngineContacts>),
    props: Query<(), (With<Brittle>, With<FractureMesh>, Without<Broken>, Without<InvalidProp>)>,
    (bodies, serials, shapes): (Query<(&CoupledBody, Option<&DrivenVelocity>)>, Query<&SpawnIndex>, ShapeResolver),
) {
    let Impacts(impacts, hammers) = impacts.into_inner();
    let mover = |entity: Entity| {
        let (&body, driven) = bodies.get(entity).ok()?;
        let [velocity, angular_velocity] = driven.map_or([body.velocity, body.angular_velocity], |it| it.0);
        Some(PreStepBody {
            body: CoupledBody { velocity, angular_velocity, ..body },
            pose: shapes.frame(entity).ok()?.0,
        })
    };
    // In an order that owes nothing to how the engine stores its contacts.
    presses.0.sort_unstable_by_key(|it| {
        ([it.prop, it.other].map(|entity| serials.get(entity).ok().copied()), it.point.to_array().map(f32::to_bits))
    });
    for presses in presses.0.chunk_by(|a, b| (a.prop, a.other) == (b.prop, b.other)) {
        let EngineContact { prop, other, .. } = presses[0];
        let (Some(own), others) = (mover(prop).filter(|_| props.contains(prop)), mover(other)) else { continue };
        let meeting =
            |point: Vec3, way: Vec3| others.map_or(Vec2::ZERO, |it| it.along(point, way)) + own.along(point, -way);
        let closing = presses.iter().filter(|it| meeting(it.point, it.direction).x > SLOWEST);
        let points: Vec<Vec3> = closing.clone().map(|press| press.point).collect();
        let direction = closing.map(|press| press.direction).sum::<Vec3>().normalize_or_zero();
        let Vec2 { x: speed, y: give } = meeting(points.iter().sum::<Vec3>() / points.len() as f32, direction);
        if speed > SLOWEST && give > 0.0 {
            let (striker, impulse) = (Impactor::Body(other, others), direction * (speed / give));
            impacts.push(Impact { prop, mover: own, striker, points, impulse, speed });
        }
    }
    presses.0.clear();
    for blow in hammers.drain(..).filter(|blow| props.contains(blow.entity)) {
        if let Some((mover, (impulse, speed))) = mover(blow.entity).and_then(|it| Some((it, blow.on(&it)?))) {
            let (striker, points) = (Impactor::Hammer(blow), vec![blow.point]);
            impacts.push(Impact { prop: blow.entity, mover, striker, points, impulse, speed });
        }
    }
    impacts.sort_by(|a, b| (b.impulse.length() * b.speed).total_cmp(&(a.impulse.length() * a.speed)));
}

impl HammerBlow {
    /// The impulse that stops it against a body, and the speed at which they meet.
    pub(crate) fn on(&self, mover: &PreStepBody) -> Option<(Vec3, f32)> {
        let direction = self.velocity.try_normalize()?;
        let Vec2 { x: fleeing, y: give } = mover.along(self.point, direction);
        let speed = self.velocity.length() - fleeing;
        (speed > 0.0).then(|| (direction * (speed / (give + self.mass.recip())), speed))
    }
}
