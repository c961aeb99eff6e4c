//! The motion of an engine's bodies in a snapshot. The bodies themselves are the game's to spawn.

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
use crate::plugin::engines::avian::determinism::{Restored, WarmStart, WarmStarts};
use crate::plugin::engines::pending_forces::PendingForces;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    flights: SparseColumn<Option<SavedRigidBody>>,
    forces: Vec<(SnapshotId, SpatialVector)>,
    #[cfg(feature = "avian")]
    warm_starts: WarmStarts,
}

/// A rigid body's state, as its engine has it.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub(crate) struct SavedRigidBody {
    /// Rapier takes the `Transform`.
    pose: Option<(Vec3, Quat)>,
    linear: Vec3,
    angular: Vec3,
}

impl SavedRigidBody {
    pub fn of(body: EntityRef) -> Option<Self> {
        #[cfg(feature = "avian")]
        {
            use avian3d::prelude::*;
            if let Ok((at, turn, linear, angular)) =
                body.get_components::<(&Position, &Rotation, &LinearVelocity, &AngularVelocity)>()
            {
                return Some(Self { pose: Some((at.0, turn.0)), linear: linear.0, angular: angular.0 });
            }
        }
        #[cfg(feature = "rapier")]
        if body.contains::<bevy_rapier3d::prelude::RigidBody>() {
            // Rapier writes a `Velocity` only where the game has added one.
            let known = body.get::<CoupledBody>().map(|it| (it.velocity, it.angular_velocity));
            let (linear, angular) =
                body.get::<bevy_rapier3d::prelude::Velocity>().map(|it| (it.linear, it.angular)).or(known)?;
            return Some(Self { pose: None, linear, angular });
        }
        None
    }

    pub fn put(self, body: &mut EntityWorldMut) {
        #[cfg(feature = "avian")]
        if let Some((at, turn)) = self.pose.filter(|_| body.contains::<avian3d::prelude::RigidBody>()) {
            use avian3d::prelude::*;
            body.insert((Position(at), Rotation(turn), LinearVelocity(self.linear), AngularVelocity(self.angular)));
        }
        #[cfg(feature = "rapier")]
        if body.contains::<bevy_rapier3d::prelude::RigidBody>() {
            body.insert(bevy_rapier3d::prelude::Velocity { linear: self.linear, angular: self.angular });
        }
    }
}

/// Until their first tick, an engine's bodies and colliders are unknown to a snapshot. This takes them in as that tick
/// would, and in the same order.
pub(crate) fn register_new_bodies(world: &mut World) {
    let Some(&EngineAdapter(engine)) = world.get_resource() else { return };
    #[cfg(feature = "avian")]
    let _ = world.run_system_cached(give_serials::<avian3d::prelude::RigidBody>);
    #[cfg(feature = "rapier")]
    let _ = world.run_system_cached(give_serials::<bevy_rapier3d::prelude::RigidBody>);
    engine.announce(world);
}

fn give_serials<Body: Component>(mut commands: Commands, bodies: Query<Entity, (With<Body>, Without<SpawnIndex>)>) {
    bodies.iter().for_each(|body| _ = commands.entity(body).try_insert(SpawnIndex::default()));
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let ledger = world.get_resource::<PendingForces>();
        Self {
            flights: ids.take_with(world, |entity, _: &SpawnIndex| SavedRigidBody::of(world.entity(entity))),
            forces: ledger.iter().flat_map(|it| it.iter()).map(|(&body, &force)| (ids.of(body), force)).collect(),
            #[cfg(feature = "avian")]
            warm_starts: determinism::warm_starts(world),
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        for (entity, flight) in ids.pair(&self.flights).filter_map(|(entity, flight)| Some((entity, (*flight)?))) {
            flight.put(&mut world.entity_mut(entity));
        }
        if let Some(mut ledger) = world.get_resource_mut::<PendingForces>() {
            ledger.0 = ids.each_entity(&self.forces).into_iter().collect();
        }
        #[cfg(feature = "avian")]
        if let Some(mut restored) = world.get_resource_mut::<Restored>() {
            restored.0 = Some(self.warm_starts.clone());
        }
    }
}

#[cfg(feature = "avian")]
records! {
    struct WarmStart for WarmStart {
        anchors: [Vec3; 2] => anchors,
        features: [u32; 2] => features,
        normal: f32 => normal,
        tangent: Vec2 => tangent,
    }
}
