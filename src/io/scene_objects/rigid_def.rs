//! Describes the rigid body that a scene file gives to a collider.
//!
//! The description is read, kept and saved whether or not the `avian` feature is there to build the body.

use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::colliders::steady_motion::SteadyMotion;

/// All that is needed to build a collider's rigid body in Avian. Every collider has one in a scene with rigid bodies.
#[derive(Component, Clone)]
pub(crate) struct RigidBodyDef {
    pub collider: ParticleCollider,
    pub motion_type: MotionType,
    pub layers: ParticleLayers,
    /// The transform that the file gave to the collider.
    pub initial_transform: Transform,
    /// The spawn index of the collider's proxy, if it has one.
    pub proxy_spawn_index: SpawnIndex,
}

/// Links a kinematic proxy or a hinge's static body to its collider. Such an entity only serves to move the collider in
/// Avian.
#[derive(Component)]
#[relationship(relationship_target = Proxies)]
pub(crate) struct ProxyOf(pub Entity);

/// The proxies of a collider, which are despawned with it.
#[derive(Component)]
#[relationship_target(relationship = ProxyOf, linked_spawn)]
pub(crate) struct Proxies(Vec<Entity>);

/// How a scene's collider moves.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum MotionType {
    /// It follows a prescribed motion, and is static if that is the default one.
    Steady(SteadyMotion),
    /// It is a dynamic rigid body with a density in kg/m³, which starts with the velocities of `motion`.
    Free { density: f32, motion: SteadyMotion, hinge: Option<Hinge> },
}

/// A revolute joint between a collider and the world, in the scene's frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Hinge {
    pub axis: Dir3,
    /// A point on the axis, in m.
    pub anchor: Vec3,
    /// The angular damping, in 1/s.
    pub damping: f32,
}
