//! The components by which a physics engine's adapter describes that engine's colliders.
//!
//! The adapters write them in `PrepareSystems::ReadEngine`, and `PrepareSystems::Colliders` reads them.

use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::mesh::tiled::FaceSource;
use crate::geometry::shape::ParticleShape;
use std::sync::{Arc, OnceLock};

/// A rigid pose in the world, and the stretch: a matrix of the scale and shear that are applied before that pose.
pub(crate) type PoseAndStretch = (Isometry3d, Mat3);

/// The shape of an engine's collider. A [`ParticleCollider`](crate::ParticleCollider) on the same entity overrides it.
#[derive(Component)]
#[require(SpawnIndex)]
pub(crate) struct EngineShape {
    /// The shape's parts, each with its pose in the entity's frame, or the reason why the shape cannot be used.
    pub parts: Result<Vec<(Isometry3d, EnginePart)>, String>,
    /// Whether the engine has applied the entity's scale already.
    pub is_scaled: bool,
}

/// One part of an engine's collider.
pub(crate) struct EnginePart {
    /// The engine's own faces, if they are too many to copy.
    pub faces: Option<Arc<dyn FaceSource>>,
    /// The shape. That of `faces` is made only if something other than a collider asks for it.
    pub shape: OnceLock<ParticleShape>,
}

impl EnginePart {
    pub fn shape(&self) -> &ParticleShape {
        self.shape.get_or_init(|| {
            ParticleShape::Triangles(
                self.faces.iter().flat_map(|it| (0..it.face_count()).map(|face| it.face(face))).collect(),
            )
        })
    }
}

impl EngineShape {
    /// Each part with its pose and stretch in the world, given those of the entity.
    pub fn world_parts(
        &self,
        (pose, stretch): PoseAndStretch,
    ) -> Result<impl Iterator<Item = (PoseAndStretch, &EnginePart)>, String> {
        let stretch = if self.is_scaled { Mat3::IDENTITY } else { stretch };
        Ok(self.parts.as_ref()?.iter().map(move |(offset, shape)| {
            let rotation = Mat3::from_quat(offset.rotation);
            let offset = Isometry3d::new(stretch * Vec3::from(offset.translation), offset.rotation);
            ((pose * offset, rotation.transpose() * stretch * rotation), shape)
        }))
    }
}

/// The pose of an entity that an engine moves without writing its `Transform`, which then gives only the scale.
#[derive(Component, Clone, Copy, PartialEq)]
pub(crate) struct EnginePose {
    /// The pose in the world.
    pub pose: Isometry3d,
    /// The rigid body that it is part of, which need not be among its ancestors.
    pub body: Entity,
}

/// Gives an engine's collider the temperature, friction and wetting of another entity's
/// [`ParticleCollider`](crate::ParticleCollider).
#[derive(Component, Clone, Copy)]
pub(crate) struct SurfaceOf(pub Entity);

/// The surface properties of an engine's collider.
#[derive(Component, Clone, Copy, PartialEq)]
pub(crate) struct EngineMaterial {
    /// The coefficient of Coulomb friction.
    pub friction: f32,
    /// The engine's collision layers, which apply unless the entity has [`ParticleLayers`].
    pub layers: ParticleLayers,
    /// Whether it stops particles. It is false for sensors, and for colliders and bodies that the engine has disabled.
    pub is_solid: bool,
}
