//! Turns an entity's shape and transforms into scaled geometry with a rigid pose.
//!
//! `ShapeResolver` is used by every system that places a shape: colliders, bodies, drains, sensors and the rest. It
//! composes the `Transform`s up the hierarchy itself, since `GlobalTransform` is only updated once a frame, and applies
//! resampling and any `EnginePose`. It splits the result into a rigid pose, which may change freely, and a stretch of
//! scale and shear, which is baked into the geometry.

use bevy::asset::LoadState;
use bevy::asset::UntypedAssetId;
use bevy::ecs::system::SystemParam;
use bevy::math::Affine3A;
use bevy::platform::collections::HashSet;
use bevy::prelude::*;

use super::IgnoreParticles;
use super::coupled_body::CoupledBody;
use super::engine_collider::{EnginePose, PoseAndStretch};
use super::resampling::FrameMotions;
use crate::geometry::ShapeError;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::sdf::DistanceField;
use crate::geometry::shape::ParticleShape;
use crate::plugin::awaited_assets::{Awaited, AwaitedAssets};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::substance::resolved::check_loading;

/// Why an entity's shape cannot be used just now.
pub(crate) enum ShapeStatus {
    /// An asset is still loading, or work on the shape is not yet due.
    Loading,
    /// The shape, the transform or a value is invalid, for this reason.
    Fault(String),
}

impl ShapeStatus {
    /// Reports a fault under `topic`, which is also the message's noun for the entity. Returns whether the shape is
    /// still loading, and so is worth waiting for.
    pub fn report(self, entity: Entity, topic: &'static str, problems: &mut Problems) -> bool {
        match self {
            Self::Loading => true,
            Self::Fault(cause) => {
                problems.error(entity, topic, || format!("this {topic} is ignored: {cause}"));
                false
            }
        }
    }
}

impl From<String> for ShapeStatus {
    fn from(cause: String) -> Self {
        Self::Fault(cause)
    }
}

impl From<ShapeError> for ShapeStatus {
    fn from(error: ShapeError) -> Self {
        Self::Fault(error.to_string())
    }
}

/// The mesh and distance field assets that have been modified since the last tick.
#[derive(Resource, Default)]
pub(crate) struct EditedMeshes(HashSet<UntypedAssetId>);

/// Refills [`EditedMeshes`] from the asset events.
pub(super) fn collect_edited_meshes(
    mut edited: ResMut<EditedMeshes>,
    (mut meshes, mut fields): (MessageReader<AssetEvent<Mesh>>, MessageReader<AssetEvent<DistanceField>>),
) {
    fn modified<A: Asset>(event: &AssetEvent<A>) -> Option<UntypedAssetId> {
        if let AssetEvent::Modified { id } = event { Some(id.untyped()) } else { None }
    }
    edited.0.clear();
    edited.0.extend(meshes.read().filter_map(modified).chain(fields.read().filter_map(modified)));
}

/// A system parameter that finds an entity's pose in the world, its rigid body, and the geometry of a shape.
#[derive(SystemParam)]
pub(crate) struct ShapeResolver<'w, 's> {
    transforms: Query<'w, 's, &'static Transform>,
    motions: Res<'w, FrameMotions>,
    meshes: Res<'w, Assets<Mesh>>,
    fields: Res<'w, Assets<DistanceField>>,
    edited: Res<'w, EditedMeshes>,
    server: Res<'w, AssetServer>,
    /// An app that has left out the file formats has none.
    awaited: Option<Res<'w, AwaitedAssets>>,
    parents: Query<'w, 's, &'static ChildOf>,
    bodies: Query<'w, 's, &'static CoupledBody>,
    poses: Query<'w, 's, &'static EnginePose>,
    ignored: Query<'w, 's, (), With<IgnoreParticles>>,
}

impl ShapeResolver<'_, '_> {
    /// Iterates over the entity and then its ancestors.
    fn self_and_ancestors(&self, entity: Entity) -> impl Iterator<Item = Entity> {
        [entity].into_iter().chain(self.parents.iter_ancestors(entity))
    }

    /// The coupled rigid body that the entity is part of: the nearest among itself and its ancestors, or the one that
    /// an [`EnginePose`] names.
    pub fn owner(&self, entity: Entity) -> Option<(Entity, &CoupledBody)> {
        let mut candidates =
            self.self_and_ancestors(entity).map(|entity| self.poses.get(entity).map_or(entity, |it| it.body));
        candidates.find_map(|entity| Some((entity, self.bodies.get(entity).ok()?)))
    }

    /// Whether the entity or one of its ancestors has [`IgnoreParticles`].
    pub fn is_ignored(&self, entity: Entity) -> bool {
        !self.ignored.is_empty() && self.self_and_ancestors(entity).any(|entity| self.ignored.contains(entity))
    }

    /// Whether any mesh or distance field asset has been modified since the last tick.
    pub fn has_edits(&self) -> bool {
        !self.edited.0.is_empty()
    }

    /// Whether the shape is a mesh or distance field asset that has been modified since the last tick.
    pub fn is_edited(&self, shape: &ParticleShape) -> bool {
        match shape {
            ParticleShape::Mesh(handle) => self.edited.0.contains(&handle.id().untyped()),
            ParticleShape::FieldAsset(handle) => self.edited.0.contains(&handle.id().untyped()),
            _ => false,
        }
    }

    /// The entity's transform in the world. If it or an ancestor has an [`EnginePose`], that replaces the rigid part of
    /// that entity's transform. There is none if a `Transform` is missing.
    pub fn transform(&self, entity: Entity) -> Option<Affine3A> {
        let written = self.hierarchy_transform(entity)?;
        let mut lineage = self.self_and_ancestors(entity).take_while(|_| !self.poses.is_empty());
        let Some((anchor, engine_pose)) = lineage.find_map(|entity| Some((entity, self.poses.get(entity).ok()?)))
        else {
            return Some(written);
        };
        let written_anchor = GlobalTransform::from(self.hierarchy_transform(anchor)?).to_isometry();
        Some(Affine3A::from(engine_pose.pose * written_anchor.inverse()) * written)
    }

    /// The entity's transform in the world, from the resampled `Transform`s of itself and its ancestors alone.
    fn hierarchy_transform(&self, entity: Entity) -> Option<Affine3A> {
        let own =
            |member: Entity| Some(self.motions.resampled(member, *self.transforms.get(member).ok()?).compute_affine());
        self.parents.iter_ancestors(entity).try_fold(own(entity)?, |below, parent| Some(own(parent)? * below))
    }

    /// The entity's rigid pose in the world, and the scale and shear that are applied before it.
    pub fn pose_and_stretch(&self, entity: Entity) -> Result<PoseAndStretch, String> {
        decompose_affine(self.transform(entity).ok_or("it or one of its parents has no `Transform`")?)
    }

    /// Returns the shape's pose, and new geometry unless `cached` is still valid. A half-space's normal is folded into
    /// the pose.
    ///
    /// `is_changed` says whether `shape` may differ from the one that `cached` was made from.
    pub fn refresh(
        &self,
        placement @ (_, stretch): PoseAndStretch,
        shape: &ParticleShape,
        is_changed: bool,
        cached: Option<&ResolvedShape>,
    ) -> Result<(Isometry3d, Option<ResolvedShape>), ShapeStatus> {
        let pose = fold_normal(placement, shape);
        let tolerance = 1e-5 * stretch.diagonal().abs().max_element();
        let is_valid = |cached: &ResolvedShape| {
            cached.stretch.abs_diff_eq(stretch, tolerance) && (!is_changed || *cached.shape == *shape)
        };
        if !self.is_edited(shape) && cached.is_some_and(is_valid) {
            return Ok((pose, None));
        }
        Ok((
            pose,
            Some(ResolvedShape { geometry: self.build_shape(shape, stretch)?, shape: shape.clone().into(), stretch }),
        ))
    }

    /// Builds the geometry of a shape with this scale and shear, from its asset if it has one.
    pub fn build_shape(&self, shape: &ParticleShape, stretch: Mat3) -> Result<ScaledShape, ShapeStatus> {
        match shape {
            ParticleShape::FieldAsset(handle) => {
                self.build_shape(&self.loaded(&self.fields, handle, "field")?.clone().into(), stretch)
            }
            _ => Ok(shape.to_scaled_shape(stretch, self.mesh(shape)?)?),
        }
    }

    /// The mesh of a shape that is an asset. Other shapes have none.
    pub fn mesh(&self, shape: &ParticleShape) -> Result<Option<&Mesh>, ShapeStatus> {
        Ok(match shape {
            ParticleShape::Mesh(handle) => Some(self.loaded(&self.meshes, handle, "mesh")?),
            ParticleShape::FieldAsset(handle) => Some(self.loaded(&self.fields, handle, "field")?.mesh()),
            _ => None,
        })
    }

    /// Gets an asset, or says whether it is loading or has failed. `noun` names it in the message.
    pub fn loaded<'a, A: Asset>(
        &self,
        assets: &'a Assets<A>,
        handle: &Handle<A>,
        noun: &str,
    ) -> Result<&'a A, ShapeStatus> {
        assets.get(handle).ok_or_else(|| {
            let is_from_file = matches!(self.server.load_state(handle), LoadState::Loading | LoadState::Failed(_));
            let state = self.awaited.as_ref().filter(|_| is_from_file).map(|it| it.note(handle.id().untyped()));
            let status = match state.unwrap_or(Awaited::LeftToBevy) {
                Awaited::Pending => Ok(()),
                Awaited::LeftToBevy => check_loading(&self.server, handle),
                Awaited::Failed(cause) => Err(format!("could not be loaded: {cause}")),
            };
            status.map_or_else(|cause| format!("its {noun} {cause}").into(), |()| ShapeStatus::Loading)
        })
    }
}

/// The pose of a shape's geometry. That of a half-space has the normal along +y, so the pose turns it to the true one.
pub(super) fn fold_normal((mut pose, stretch): PoseAndStretch, shape: &ParticleShape) -> Isometry3d {
    if let ParticleShape::HalfSpace(plane) = shape {
        let normal = (stretch.inverse().transpose() * *plane.normal).normalize_or(Vec3::Y);
        pose.rotation *= Quat::from_rotation_arc(Vec3::Y, normal);
    }
    pose
}

/// Splits an affine transform into a rigid pose and an upper triangular matrix of scale and shear, by Gram-Schmidt
/// orthogonalisation. It fails if the transform is not finite, or its scale is zero or extreme.
pub(super) fn decompose_affine(affine: Affine3A) -> Result<PoseAndStretch, String> {
    if !affine.is_finite() {
        return Err("its transform is not finite".into());
    }
    let linear = Mat3::from(affine.matrix3);
    let x = linear.x_axis.normalize_or_zero();
    let y = linear.y_axis.reject_from_normalized(x).normalize_or_zero();
    let rotation = Mat3::from_cols(x, y, x.cross(y));
    let stretch = rotation.transpose() * linear;
    if !(1e-9..1e9).contains(&stretch.diagonal().abs().min_element()) {
        return Err("its transform has a scale of zero or beyond all reason".into());
    }
    // The rounding error of a pure rotation must not end up in the geometry.
    let stretch = if stretch.abs_diff_eq(Mat3::IDENTITY, 1e-5) { Mat3::IDENTITY } else { stretch };
    Ok((Isometry3d::new(affine.translation, Quat::from_mat3(&rotation).normalize()), stretch))
}
