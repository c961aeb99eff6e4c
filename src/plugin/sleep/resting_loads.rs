//! Keeps what sleeps pressing on its colliders and supporting its free rigid bodies, be it particles or soft bodies.
//!
//! A body gets the acceleration that the particles gave it at rest, and a weak, critically damped spring to its pose at
//! rest. This runs in `PublishSystems::SleepingLoads`, and adds to the domain's loads and impulses. A domain
//! that is slowed or stopped holds the bodies that float in it in the same way.

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::SleepingIslands;
use super::SupportedBody;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::CoupledBody;
use crate::plugin::colliders::coupled_body::{BodyImpulses, ConstraintEstimates};
use crate::plugin::colliders::loads::ColliderLoads;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::params::SimParams;
use crate::sim::tuning::{MAX_SLEEP_SPRING_PHASE_STEP, SLEEP_SPRING_FREQUENCY};

/// How far a rigid body may be moved before a domain that is slowed or stopped lets go of it, in spacings.
const MAX_HOLD_DISTANCE: f32 = 4.0;

/// Adds each sleeping island's forces to the loads of its colliders, and supports its rigid bodies for this tick.
pub(super) fn apply_resting_loads(
    mut loads: ColliderLoads,
    mut bodies: SupportedBodies,
    islands: DomainRes<SleepingIslands>,
    domain: DomainRes<Domain>,
) {
    let Domain { clock, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    for &(collider, force) in islands.iter().flat_map(|island| &island.loads).filter(|_| clock.elapsed_in_tick() > 0.0)
    {
        loads.add(colliders, collider, force);
    }
    for supported in islands.iter().flat_map(|island| &island.supported_bodies).filter(|_| domain.coupling_secs() > 0.0)
    {
        bodies.support(supported.body, supported.pose, supported.acceleration, domain.coupling_secs());
    }
}

/// Records the pose of each rigid body that an awake piece touches. Once the piece sleeps, it repeats its last load on
/// the body, and a spring holds the body at that pose.
pub(super) fn support_on_soft_bodies(
    mut bodies: SupportedBodies,
    mut held: Local<EntityHashSet>,
    mut domain: DomainResMut<Domain>,
) {
    let (dt, is_detached, pieces) = (domain.coupling_secs(), domain.is_detached(), &mut domain.soft_pieces);
    held.clear();
    for piece in pieces.list.iter_mut().filter(|piece| piece.is_enabled && dt > 0.0) {
        for (body, support) in &mut piece.supported_loads {
            if piece.is_awake && !is_detached {
                support.pose = bodies.pose(*body).unwrap_or(support.pose);
                continue;
            }
            bodies.apply_impulse(*body, support.load * dt);
            // One spring is enough for a body that lies on many pieces.
            if held.insert(*body) {
                bodies.support(*body, support.pose, SpatialVector::default(), dt);
            }
        }
    }
}

/// The rigid bodies that a domain's awake particles pushed when it last ran in step with them.
#[derive(Default)]
pub(crate) struct FloatingBodies(pub Vec<SupportedBody<Entity>>);

/// Records the bodies that a further domain pushes, or holds them where they were while it cannot. It lets go of one
/// that something else has carried off.
pub(super) fn hold_floating_bodies(
    mut floating: DomainResMut<FloatingBodies>,
    (supports, mut bodies): (BodySupports, SupportedBodies),
    domain: DomainRes<Domain>,
) {
    let (params, dt) = (&domain.params, domain.coupling_secs());
    if !domain.is_detached() {
        let pushed = domain.collision.bodies.iter().filter(|body| body.impulse != SpatialVector::default());
        floating.0.clear();
        floating.0.extend(pushed.filter_map(|body| supports.at_rest(body.entity, params)));
    } else if dt > 0.0 {
        floating.0.retain(|&SupportedBody { body, pose, acceleration }| {
            let distance = bodies.pose(body).map_or(f32::INFINITY, |it| it.translation.distance(pose.translation));
            let is_held = distance < MAX_HOLD_DISTANCE * params.spacing;
            if is_held {
                bodies.support(body, pose, acceleration, dt);
            }
            is_held
        });
    }
}

/// A system parameter that finds what it takes to support a rigid body.
#[derive(SystemParam)]
pub(super) struct BodySupports<'w, 's> {
    coupled: Query<'w, 's, &'static CoupledBody>,
    estimates: DomainRes<'w, ConstraintEstimates>,
    shapes: ShapeResolver<'w, 's>,
}

impl BodySupports<'_, '_> {
    /// Records how a rigid body is supported. At rest, the particles give it just the acceleration that cancels gravity
    /// and the engine's joints and contacts.
    pub fn at_rest(&self, body: Entity, params: &SimParams) -> Option<SupportedBody<Entity>> {
        let (coupled, (pose, _)) = (self.coupled.get(body).ok()?, self.shapes.pose_and_stretch(body).ok()?);
        let gravity = SpatialVector::new(coupled.gravity.unwrap_or(params.gravity), Vec3::ZERO);
        Some(SupportedBody { body, pose, acceleration: (self.estimates.of(body).reaction() + gravity) * -1.0 })
    }
}

/// Adds to the impulses that free rigid bodies get from this tick.
#[derive(SystemParam)]
pub(super) struct SupportedBodies<'w, 's> {
    impulses: DomainResMut<'w, BodyImpulses>,
    bodies: Query<'w, 's, &'static CoupledBody>,
    shapes: ShapeResolver<'w, 's>,
}

impl SupportedBodies<'_, '_> {
    /// A body's current pose in the world, if it has a valid transform.
    pub fn pose(&self, body: Entity) -> Option<Isometry3d> {
        self.shapes.pose_and_stretch(body).ok().map(|(pose, _)| pose)
    }

    /// Gives a body an `acceleration` for a tick of `dt` seconds, and draws it back to its pose at `rest`.
    pub fn support(&mut self, entity: Entity, rest: Isometry3d, acceleration: SpatialVector, dt: f32) {
        let (Ok(body), Some(pose)) = (self.bodies.get(entity), self.pose(entity)) else { return };
        let (frequency, rotation) =
            (SLEEP_SPRING_FREQUENCY.min(MAX_SLEEP_SPRING_PHASE_STEP / dt), pose.rotation * rest.rotation.inverse());
        let displacement = SpatialVector::new(
            pose * body.center_of_mass - rest * body.center_of_mass,
            rotation.xyz() * 2.0f32.copysign(rotation.w),
        );
        let spring_acceleration =
            (displacement * frequency + SpatialVector::new(body.velocity, body.angular_velocity) * 2.0) * frequency;
        let delta_velocity = (acceleration - spring_acceleration) * dt;
        let angular = pose.rotation
            * (body.inverse_inertia.inverse() * (pose.rotation.inverse() * Vec3::from(delta_velocity.angular)));
        // An infinite mass or inertia gives an impulse that is not finite, and such a body needs none.
        let [linear, angular] = [Vec3::from(delta_velocity.linear) / body.inverse_mass, angular]
            .map(|it| if it.is_finite() { it } else { Vec3::ZERO });
        self.apply_impulse(entity, SpatialVector::new(linear, angular));
    }

    /// Gives a body a linear and an angular impulse.
    pub fn apply_impulse(&mut self, entity: Entity, added: SpatialVector) {
        self.impulses.published.add(entity, added);
    }
}
