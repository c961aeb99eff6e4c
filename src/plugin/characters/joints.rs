//! Finds the joints of a body's skeleton, which are those of a skinned mesh or else its `SkeletonBone`s.

use bevy::ecs::system::SystemParam;
use bevy::math::Affine3A;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::binding::{BoundParticle, Surface, bind};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::colliders::skinning::SkinnedPoses;
use crate::plugin::solids::bind_pose::BindPose;
use crate::plugin::sources::body::ParticleBody;

/// The factor by which a skeleton's scale may differ from that of the body's `Transform`.
const MAX_SCALE_MISMATCH: f32 = 1.25;

/// A bone of the [`FollowSkeleton`](crate::FollowSkeleton) among this entity's ancestors, for a body that has no
/// `SkinnedMesh`. It moves the particles that are nearest to it when the body is filled.
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::skeleton"]
pub struct SkeletonBone {
    /// How far it reaches from the entity's origin along its y axis, in m.
    pub length: f32,
}

impl SkeletonBone {
    /// A bone of this [`length`](Self::length).
    pub fn new(length: f32) -> Self {
        Self { length }
    }

    /// Says what is wrong if the length is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("length", self.length, 0.0..=1e4, " m")
    }
}

/// A system parameter that finds a body's skeleton.
#[derive(SystemParam)]
pub(super) struct Skeletons<'w, 's> {
    skinned: SkinnedPoses<'w, 's>,
    bones: Query<'w, 's, (&'static SpawnIndex, Entity, &'static SkeletonBone)>,
    parents: Query<'w, 's, &'static ChildOf>,
    shapes: ShapeResolver<'w, 's>,
}

impl Skeletons<'_, '_> {
    /// Binds the particles of a body's fill to its skeleton. It returns each joint with its inverse bind pose, and the
    /// particles.
    pub fn bind(
        &self,
        entity: Entity,
        body: &ParticleBody,
        pose: &BindPose,
        spacing: f32,
    ) -> Result<(Vec<(Entity, Affine3A)>, Vec<BoundParticle>), ShapeStatus> {
        let mesh = self.shapes.mesh(&body.shape)?;
        let mut surface = Surface { soup: body.shape.to_soup(mesh)?, mesh, weights: None };
        let (mut joints, mut bones) = (Vec::new(), Vec::new());
        if let Some(skin) = self.skinned.skin(entity, mesh)? {
            let (indices, weights) = (skin.indices, skin.weights);
            joints.extend(skin.joints());
            let used = indices.as_flattened().iter().zip(weights.as_flattened()).filter(|(_, weight)| **weight > 0.0);
            if let Some(joint) = used.map(|(&joint, _)| usize::from(joint)).max().filter(|&joint| joint >= joints.len())
            {
                return Err(format!("its mesh names joint {joint}, and its skeleton has only {}", joints.len()).into());
            }
            if indices.len().min(weights.len()) < surface.soup.vertices.len() {
                return Err("some of its mesh's vertices have no joints and weights".to_owned().into());
            }
            surface.weights = Some((indices, weights));
            // A bone reaches from a joint to each of its children.
            let origin = |index: usize| Vec3::from(joints[index].1.inverse().translation);
            for (index, &(joint, _)) in joints.iter().enumerate() {
                let parent =
                    self.parents.get(joint).ok().and_then(|parent| joints.iter().position(|it| it.0 == parent.0));
                bones.push((index as u16, [origin(parent.unwrap_or(index)), origin(index)]));
            }
        } else {
            let mut own = Vec::from_iter(
                self.bones.iter().filter(|it| self.parents.iter_ancestors(it.1).any(|above| above == entity)),
            );
            own.sort_unstable_by_key(|it| *it.0);
            for ((_, joint, bone), index) in own.into_iter().zip(0..=u16::MAX) {
                bone.check().map_err(|cause| format!("its bone {joint}: {cause}"))?;
                let to_mesh = self.transform(entity)?.inverse() * self.transform(joint)?;
                joints.push((joint, to_mesh.inverse()));
                bones.push((index, [Vec3::ZERO, Vec3::Y * bone.length].map(|end| to_mesh.transform_point3(end))));
            }
        }
        if joints.is_empty() {
            return Err("it has no `SkinnedMesh` with joints, and no `SkeletonBone` among its descendants"
                .to_owned()
                .into());
        }
        let scale = ((self.transform(joints[0].0)? * joints[0].1).matrix3.determinant() / pose.stretch.determinant())
            .abs()
            .cbrt();
        if !(MAX_SCALE_MISMATCH.recip()..MAX_SCALE_MISMATCH).contains(&scale) {
            return Err(format!(
                "its joints scale its mesh {scale} times as much as its `Transform` does; give it that scale too"
            )
            .into());
        }
        Ok((joints, bind(pose, &surface, &bones, spacing)))
    }

    /// The transform of a joint in the world.
    pub fn transform(&self, joint: Entity) -> Result<Affine3A, String> {
        match self.shapes.transform(joint) {
            Some(transform) if transform.is_finite() => Ok(transform),
            Some(_) => Err(format!("the transform of its joint {joint} is not finite")),
            None => Err(format!("its skeleton lacks the joint {joint}, which has gone or has no `Transform`")),
        }
    }
}
