//! Keeps what sleeps pressing on its colliders and supporting its free rigid bodies, be it particles or soft bodies.
//!
//! A body gets the acceleration that the particles gave it at rest, and a weak, critically damped spring to its pose at
//! rest. This runs in `PublishSystems::SleepingLoads`, and adds to `ParticleLoad` and [`CoupledImpulse`].

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::SleepingIslands;
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::{CoupledBody, CoupledImpulse, PublishedBodies};
use crate::plugin::colliders::loads::ColliderLoads;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;
use crate::sim::tuning::{MAX_SLEEP_SPRING_PHASE_STEP, SLEEP_SPRING_FREQUENCY};

/// Adds each sleeping island's forces to the loads of its colliders, and supports its rigid bodies for this tick.
pub(super) fn apply_resting_loads(
    mut loads: ColliderLoads,
    mut bodies: SupportedBodies,
    islands: Res<SleepingIslands>,
    domain: Res<DefaultDomain>,
) {
    let Domain { clock, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    if clock.elapsed_in_tick() == 0.0 {
        return;
    }
    for &(collider, force) in islands.iter().flat_map(|island| &island.loads) {
        loads.add(colliders, collider, force);
    }
    for supported in islands.iter().flat_map(|island| &island.supported_bodies) {
        bodies.support(supported.body, supported.pose, supported.acceleration, clock.elapsed_in_tick());
    }
}

/// Records the pose of each rigid body that an awake piece touches. Once the piece sleeps, it repeats its last load on
/// the body, and a spring holds the body at that pose.
pub(super) fn support_on_soft_bodies(
    mut bodies: SupportedBodies,
    mut held: Local<EntityHashSet>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, soft_pieces: pieces, .. } = &mut **domain;
    held.clear();
    for piece in pieces.list.iter_mut().filter(|piece| piece.is_enabled && clock.elapsed_in_tick() > 0.0) {
        for (body, support) in &mut piece.supported_loads {
            if piece.is_awake {
                support.pose = bodies.pose(*body).unwrap_or(support.pose);
                continue;
            }
            bodies.apply_impulse(*body, support.load * clock.elapsed_in_tick());
            // One spring is enough for a body that lies on many pieces.
            if held.insert(*body) {
                bodies.support(*body, support.pose, SpatialVector::default(), clock.elapsed_in_tick());
            }
        }
    }
}

/// Adds to the impulses that free rigid bodies get from this tick.
#[derive(SystemParam)]
pub(super) struct SupportedBodies<'w, 's> {
    published: ResMut<'w, PublishedBodies>,
    bodies: Query<'w, 's, (&'static CoupledBody, &'static mut CoupledImpulse)>,
    shapes: ShapeResolver<'w, 's>,
}

impl SupportedBodies<'_, '_> {
    /// A body's current pose in the world, if it has a valid transform.
    pub fn pose(&self, body: Entity) -> Option<Isometry3d> {
        self.shapes.pose_and_stretch(body).ok().map(|(pose, _)| pose)
    }

    /// Gives a body an `acceleration` for a tick of `dt` seconds, and draws it back to its pose at `rest`.
    pub fn support(&mut self, entity: Entity, rest: Isometry3d, acceleration: SpatialVector, dt: f32) {
        let (Ok((body, _)), Some(pose)) = (self.bodies.get(entity), self.pose(entity)) else { return };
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

    /// Adds a linear and an angular impulse to a body's [`CoupledImpulse`], which is first cleared if nothing has
    /// written it in this tick.
    pub fn apply_impulse(&mut self, entity: Entity, added: SpatialVector) {
        let Ok((_, mut impulse)) = self.bodies.get_mut(entity) else { return };
        if !self.published.contains(&entity) {
            self.published.push(entity);
            *impulse = default();
        }
        impulse.linear += Vec3::from(added.linear);
        impulse.angular += Vec3::from(added.angular);
    }
}
