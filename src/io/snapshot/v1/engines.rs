//! The section of a snapshot that holds the motion of a physics engine's bodies.
//!
//! It reads and writes their poses and velocities, the forces that wait for the engine's next step, and Avian's warm
//! starts. The game must spawn the bodies themselves.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
#[cfg(feature = "avian")]
use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::brittle::fragment::EngineAdapter;
#[cfg(feature = "rapier")]
use crate::plugin::colliders::coupled_body::CoupledBody;
#[cfg(feature = "avian")]
use crate::plugin::engines::avian::determinism;
#[cfg(feature = "avian")]
use crate::plugin::engines::avian::determinism::{RestoredWarmStarts, WarmStart, WarmStarts};
use crate::plugin::engines::pending_forces::PendingForces;

/// The saved state of the physics engine.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The state of each entity that is a rigid body, and `None` for any other.
    flights: SparseColumn<Option<SavedRigidBody>>,
    /// The force and the torque that the engine has yet to apply to each body, in N and N·m.
    forces: Vec<(SnapshotId, SpatialVector)>,
    /// The contact impulses that warm-start Avian's solver.
    #[cfg(feature = "avian")]
    warm_starts: WarmStarts,
}

/// The pose and the velocity of a rigid body, as its engine has them.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub(crate) struct SavedRigidBody {
    /// Avian's position in m, and its rotation. It is `None` for Rapier, which uses the `Transform`.
    pose: Option<(Vec3, Quat)>,
    /// The linear velocity, in m/s.
    linear: Vec3,
    /// The angular velocity, in rad/s.
    angular: Vec3,
}

impl SavedRigidBody {
    /// Reads the state of an Avian or Rapier body. Returns `None` if the entity is neither.
    pub fn capture(body: EntityRef) -> Option<Self> {
        #[cfg(feature = "avian")]
        {
            use avian3d::prelude::*;
            if let Ok((position, rotation, linear, angular)) =
                body.get_components::<(&Position, &Rotation, &LinearVelocity, &AngularVelocity)>()
            {
                return Some(Self { pose: Some((position.0, rotation.0)), linear: linear.0, angular: angular.0 });
            }
        }
        #[cfg(feature = "rapier")]
        if body.contains::<bevy_rapier3d::prelude::RigidBody>() {
            // Rapier writes a `Velocity` only if the game has added one, so `CoupledBody` is the fallback.
            let coupled = body.get::<CoupledBody>().map(|it| (it.velocity, it.angular_velocity));
            let (linear, angular) =
                body.get::<bevy_rapier3d::prelude::Velocity>().map(|it| (it.linear, it.angular)).or(coupled)?;
            return Some(Self { pose: None, linear, angular });
        }
        None
    }

    /// Writes the state to the components of the engine that the body belongs to.
    pub fn restore(self, body: &mut EntityWorldMut) {
        #[cfg(feature = "avian")]
        if let Some((position, rotation)) = self.pose.filter(|_| body.contains::<avian3d::prelude::RigidBody>()) {
            use avian3d::prelude::*;
            body.insert((
                Position(position),
                Rotation(rotation),
                LinearVelocity(self.linear),
                AngularVelocity(self.angular),
            ));
        }
        #[cfg(feature = "rapier")]
        if body.contains::<bevy_rapier3d::prelude::RigidBody>() {
            body.insert(bevy_rapier3d::prelude::Velocity { linear: self.linear, angular: self.angular });
        }
    }
}

/// Registers the engine's new bodies and colliders as their first tick would, and in the same order. Until then they
/// are unknown to a snapshot.
pub(crate) fn register_new_bodies(world: &mut World) {
    let Some(&EngineAdapter(engine)) = world.get_resource() else { return };
    #[cfg(feature = "avian")]
    let _ = world.run_system_cached(assign_spawn_indices::<avian3d::prelude::RigidBody>);
    #[cfg(feature = "rapier")]
    let _ = world.run_system_cached(assign_spawn_indices::<bevy_rapier3d::prelude::RigidBody>);
    engine.register_colliders(world);
}

/// Gives a spawn index to each of the engine's bodies that has none.
fn assign_spawn_indices<Body: Component>(
    mut commands: Commands,
    bodies: Query<Entity, (With<Body>, Without<SpawnIndex>)>,
) {
    bodies.iter().for_each(|body| _ = commands.entity(body).try_insert(SpawnIndex::default()));
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let pending = world.get_resource::<PendingForces>();
        Self {
            flights: ids.capture_with(world, |entity, _: &SpawnIndex| SavedRigidBody::capture(world.entity(entity))),
            forces: pending.iter().flat_map(|it| it.iter()).map(|(&body, &force)| (ids.id_of(body), force)).collect(),
            #[cfg(feature = "avian")]
            warm_starts: determinism::warm_starts(world),
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        for (entity, state) in ids.join(&self.flights).filter_map(|(entity, state)| Some((entity, (*state)?))) {
            state.restore(&mut world.entity_mut(entity));
        }
        if let Some(mut pending) = world.get_resource_mut::<PendingForces>() {
            pending.0 = ids.to_entities(&self.forces).into_iter().collect();
        }
        #[cfg(feature = "avian")]
        if let Some(mut restored) = world.get_resource_mut::<RestoredWarmStarts>() {
            restored.0 = Some(self.warm_starts.clone());
        }
    }
}

#[cfg(feature = "avian")]
records! {
    struct WarmStart for WarmStart {
        anchors: [Vec3; 2] => anchors,
        features: [u32; 2] => features,
        normal: f32 => normal_impulse,
        tangent: Vec2 => tangent_impulse,
    }
}
