//! Reads skinned meshes, and poses the vertices of a deforming collider: by linear blend skinning if it has a skeleton,
//! or else by its scale.
//!
//! `sync` calls it in `PrepareSystems::Colliders`. It reads the mesh's joint weights and the joints' transforms.

use bevy::ecs::system::SystemParam;
use bevy::math::Affine3A;
use bevy::mesh::VertexAttributeValues;
use bevy::mesh::skinning::{SkinnedMesh, SkinnedMeshInverseBindposes};
use bevy::prelude::*;

use super::engine_collider::PoseAndStretch;
use super::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::geometry::shape::ParticleShape;

/// The skinning data of a mesh.
pub(crate) struct MeshSkin<'a> {
    /// The indices of each vertex's joints.
    pub indices: &'a [[u16; 4]],
    /// The weights of those.
    pub weights: &'a [[f32; 4]],
    joints: &'a [Entity],
    inverse_bindposes: &'a [Mat4],
}

impl MeshSkin<'_> {
    /// Each joint, with the map from the mesh's frame to its own at rest.
    pub fn joints(&self) -> impl Iterator<Item = (Entity, Affine3A)> {
        self.joints.iter().copied().zip(self.inverse_bindposes.iter().map(|&it| Affine3A::from_mat4(it)))
    }
}

/// A system parameter that reads skinned meshes, and skins a collider's mesh on the CPU.
#[derive(SystemParam)]
pub(crate) struct SkinnedPoses<'w, 's> {
    skeletons: Query<'w, 's, &'static SkinnedMesh>,
    /// The inverse bind poses. An app without Bevy's mesh plugin has none.
    bindposes: Option<Res<'w, Assets<SkinnedMeshInverseBindposes>>>,
}

impl SkinnedPoses<'_, '_> {
    /// The skinning data of an entity's `mesh`, if it has a [`SkinnedMesh`].
    pub fn skin<'a>(&'a self, entity: Entity, mesh: Option<&'a Mesh>) -> Result<Option<MeshSkin<'a>>, String> {
        let Ok(skeleton) = self.skeletons.get(entity) else { return Ok(None) };
        let attribute = |id| mesh?.try_attribute_option(id).ok()?;
        let (Some(VertexAttributeValues::Uint16x4(indices)), Some(VertexAttributeValues::Float32x4(weights))) =
            (attribute(Mesh::ATTRIBUTE_JOINT_INDEX), attribute(Mesh::ATTRIBUTE_JOINT_WEIGHT))
        else {
            return Err("it has a `SkinnedMesh`, but its mesh has no joints and weights".into());
        };
        let bindposes = self.bindposes.as_ref().and_then(|assets| assets.get(&skeleton.inverse_bindposes));
        let inverse_bindposes = bindposes.ok_or("its inverse bindposes are not among the loaded assets")?;
        Ok(Some(MeshSkin { indices, weights, joints: &skeleton.joints, inverse_bindposes }))
    }

    /// Writes the current position of each of the `rest` vertices into `posed`, in the collider's rigid frame.
    pub fn pose(
        &self,
        entity: Entity,
        (pose, stretch): PoseAndStretch,
        shape: &ParticleShape,
        shapes: &ShapeResolver,
        rest: &[Vec3],
        posed: &mut Vec<Vec3>,
    ) -> Result<(), ShapeStatus> {
        posed.clear();
        let Some(skin) = shapes.mesh(shape)?.map_or(Ok(None), |mesh| self.skin(entity, Some(mesh)))? else {
            posed.extend(rest.iter().map(|&vertex| stretch * vertex));
            return Ok(());
        };

        // Bevy can draw at most 256 joints.
        let mut matrices = [None; 256];
        for (matrix, (joint, to_joint)) in matrices.iter_mut().zip(skin.joints()) {
            let to_local = |joint| Affine3A::from(pose.inverse()) * joint * to_joint;
            *matrix = shapes.transform(joint).map(to_local);
        }
        for (index, &vertex) in rest.iter().enumerate() {
            let influences = skin.indices.get(index).zip(skin.weights.get(index)).and_then(|(joints, weights)| {
                let used = joints.iter().zip(weights).filter(|(_, weight)| **weight != 0.0);
                used.map(|(&joint, &weight)| {
                    Some((*matrices.get(usize::from(joint))?)?.transform_point3(vertex) * weight)
                })
                .sum::<Option<Vec3>>()
            });
            posed.push(influences.ok_or("its mesh names a joint that its skeleton lacks".to_owned())?);
        }
        Ok(())
    }
}
