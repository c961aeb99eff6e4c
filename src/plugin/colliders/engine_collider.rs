//! What a physics engine's adapter says of that engine's colliders.

use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::shape::ParticleShape;

/// A rigid pose in the world, and the scale and shear that come before it.
pub(crate) type PoseAndStretch = (Isometry3d, Mat3);

/// The shape of an engine's collider. A [`ParticleCollider`](crate::ParticleCollider) takes its place.
#[derive(Component)]
#[require(SpawnIndex)]
pub(crate) struct EngineShape {
    /// Each with its pose in the entity's frame; or why the shape cannot be used.
    pub parts: Result<Vec<(Isometry3d, ParticleShape)>, String>,
    /// Whether the engine has applied the entity's scale already.
    pub is_scaled: bool,
}

impl EngineShape {
    /// Each part, as it stands when its entity stands so.
    pub fn stances(
        &self,
        (pose, stretch): PoseAndStretch,
    ) -> Result<impl Iterator<Item = (PoseAndStretch, &ParticleShape)>, String> {
        let stretch = if self.is_scaled { Mat3::IDENTITY } else { stretch };
        Ok(self.parts.as_ref()?.iter().map(move |(offset, shape)| {
            let turn = Mat3::from_quat(offset.rotation);
            let offset = Isometry3d::new(stretch * Vec3::from(offset.translation), offset.rotation);
            ((pose * offset, turn.transpose() * stretch * turn), shape)
        }))
    }
}

/// On an entity that an engine moves without writing its `Transform`. That then gives only its scale.
#[derive(Component, Clone, Copy, PartialEq)]
pub(crate) struct EnginePose {
    /// In the world.
    pub pose: Isometry3d,
    /// The rigid body that it is part of, which need not be among its ancestors.
    pub body: Entity,
}

/// Gives an engine's collider the temperature, friction and wetting of another entity's
/// [`ParticleCollider`](crate::ParticleCollider).
#[derive(Component, Clone, Copy)]
pub(crate) struct SurfaceOf(pub Entity);

#[derive(Component, Clone, Copy, PartialEq)]
pub(crate) struct EngineMaterial {
    pub friction: f32,
    pub layers: ParticleLayers,
    /// False for sensors, and for what the engine has switched off.
    pub is_solid: bool,
}
