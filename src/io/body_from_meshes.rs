//! Makes a body of the meshes of a spawned scene, such as a glTF model, with their colours and textures.
//!
//! It runs in each frame, before the fixed main loop, while any such entity is waiting.

use bevy::image::{ImageAddressMode, ImageSampler};
use bevy::math::Affine3A;
use bevy::mesh::VertexAttributeValues;
use bevy::platform::time::Instant;
use bevy::prelude::*;

use super::images::atlas::{Cell, pack};
use super::mesh::model::Wrap;
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::colliders::skinning::SkinnedPoses;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::sources::body::ParticleBody;
use crate::surface::particle_skin::ParticleSkin;

/// The real time after which an entity that still has no meshes is reported, in s.
const PATIENCE: f32 = 20.0;

/// Turns the meshes of an entity and its descendants into one [`ParticleBody`], once they have spawned and loaded.
///
/// The body wears the base colours and textures of their `StandardMaterial`s, and the meshes are hidden. This component
/// is then removed.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn soften(mut commands: Commands, mut substances: ResMut<Assets<Substance>>, model: Entity) {
///     commands.entity(model).insert((BodyFromMeshes::default(), MadeOf(substances.add(Substance::rubber()))));
/// }
/// ```
#[doc(alias = "glTF", alias = "ColliderConstructorHierarchy", alias = "AsyncSceneCollider")]
#[derive(Component, Reflect, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component, Default)]
#[require(Transform, Visibility)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::body"]
pub struct BodyFromMeshes;

/// The real time at which a [`BodyFromMeshes`] was first found to have no meshes.
#[derive(Component)]
pub(super) struct EmptySince(Instant);

/// One mesh in the body's frame, and its texture.
type TexturedPart = (ColoredMesh, Option<Handle<Image>>);

/// What is needed to read a spawned mesh.
#[derive(bevy::ecs::system::SystemParam)]
pub(super) struct SpawnedMeshes<'w, 's> {
    meshes: Query<'w, 's, (&'static Mesh3d, Option<&'static MeshMaterial3d<StandardMaterial>>)>,
    children: Query<'w, 's, &'static Children>,
    shapes: ShapeResolver<'w, 's>,
    skins: SkinnedPoses<'w, 's>,
    materials: Option<Res<'w, Assets<StandardMaterial>>>,
    images: Option<Res<'w, Assets<Image>>>,
}

impl SpawnedMeshes<'_, '_> {
    /// The mesh of `entity` as it is posed, in the frame of `root`.
    fn part(&self, root: Entity, entity: Entity) -> Result<TexturedPart, ShapeStatus> {
        let (Mesh3d(handle), material) = self.meshes.get(entity).map_err(|error| error.to_string())?;
        let shape = ParticleShape::Mesh(handle.clone());
        let mesh = self.shapes.mesh(&shape)?.ok_or(ShapeStatus::Loading)?;
        let (mut soup, mut posed) = (TriangleSoup::from_mesh(mesh)?, Vec::new());
        let frame @ (pose, _) = self.shapes.pose_and_stretch(entity)?;
        self.skins.pose(entity, frame, &shape, &self.shapes, &soup.vertices, &mut posed)?;
        let to_root = self.shapes.transform(root).unwrap_or_default().inverse() * Affine3A::from(pose);
        soup.vertices = posed.into_iter().map(|vertex| to_root.transform_point3(vertex)).collect();
        if frame.1.determinant() * to_root.matrix3.determinant() < 0.0 {
            soup.triangles.iter_mut().for_each(|triangle| triangle.swap(0, 1));
        }
        let mut part = ColoredMesh::from(soup);
        if let Some(VertexAttributeValues::Float32x4(colors)) = mesh.attribute(Mesh::ATTRIBUTE_COLOR) {
            part.colors.clone_from(colors);
        }
        let Some((handle, materials)) = material.zip(self.materials.as_ref()) else { return Ok((part, None)) };
        let material = self.shapes.loaded(materials, handle, "material")?;
        part.colors.resize(part.soup.vertices.len(), [1.0; 4]);
        let factor = material.base_color.to_linear().to_vec4();
        part.colors.iter_mut().for_each(|color| *color = (Vec4::from(*color) * factor).into());
        let is_first_set = material.base_color_channel == default();
        let coordinates = if is_first_set { Mesh::ATTRIBUTE_UV_0 } else { Mesh::ATTRIBUTE_UV_1 };
        if let Some(VertexAttributeValues::Float32x2(uvs)) = mesh.attribute(coordinates) {
            part.uvs = uvs.iter().map(|&uv| material.uv_transform.transform_point2(uv.into()).into()).collect();
        }
        Ok((part, material.base_color_texture.clone()))
    }

    /// An image whose texels can be read, with its wrapping.
    fn texture(&self, handle: &Handle<Image>) -> Result<(&Image, [Wrap; 2]), ShapeStatus> {
        let images = self.images.as_ref().ok_or("the app has no images".to_owned())?;
        let image = self.shapes.loaded(images, handle, "image")?;
        image.get_color_at(0, 0).map_err(|error| format!("it must be uncompressed and in the main world: {error}"))?;
        let ImageSampler::Descriptor(sampler) = &image.sampler else { return Ok((image, [Wrap::Clamp; 2])) };
        let wrap = [sampler.address_mode_u, sampler.address_mode_v].map(|mode| match mode {
            ImageAddressMode::Repeat => Wrap::Repeat,
            ImageAddressMode::MirrorRepeat => Wrap::Mirror,
            _ => Wrap::Clamp,
        });
        Ok((image, wrap))
    }

    /// Merges the meshes of some `entities`, and returns their atlas if any has a texture.
    fn merge(
        &self,
        root: Entity,
        entities: &[Entity],
        problems: &mut Problems,
    ) -> Result<(Mesh, Option<Image>), ShapeStatus> {
        let mut parts = entities.iter().map(|&entity| self.part(root, entity)).collect::<Result<Vec<_>, _>>()?;
        let mut cells = Vec::<(Option<AssetId<Image>>, Cell)>::new();
        for (mesh, handle) in &mut parts {
            let id = handle.as_ref().map(Handle::id);
            let texture = match handle.as_ref().map(|handle| self.texture(handle)).transpose() {
                Err(ShapeStatus::Fault(cause)) => {
                    problems.warning(root, "texture", ProblemKind::InvalidInput, || {
                        format!("a texture is left out: {cause}")
                    });
                    None
                }
                texture => texture?,
            };
            match cells.iter_mut().find(|cell| cell.0 == id) {
                Some((_, cell)) => cell.meshes.push(mesh),
                None => cells.push((id, Cell { texture, meshes: vec![mesh] })),
            }
        }
        let has_texture = cells.iter().any(|(_, cell)| cell.texture.is_some());
        let atlas = has_texture.then(|| pack(cells.into_iter().map(|(_, cell)| cell).collect())).transpose()?;
        let mut merged = ColoredMesh::default();
        parts.into_iter().for_each(|(mesh, _)| merged.append(mesh));
        merged.soup = merged.soup.validated()?;
        Ok((merged.to_mesh(), atlas))
    }
}

/// Builds each waiting body whose meshes are ready.
pub(super) fn build_bodies(
    mut commands: Commands,
    roots: Populated<(Entity, Option<&EmptySince>), With<BodyFromMeshes>>,
    spawned: SpawnedMeshes,
    mut problems: ResMut<Problems>,
) {
    for (root, empty_since) in &roots {
        let family = [root].into_iter().chain(spawned.children.iter_descendants(root));
        let entities = Vec::from_iter(family.filter(|&entity| spawned.meshes.contains(entity)));
        if entities.is_empty() {
            commands.entity(root).try_insert_if_new(EmptySince(Instant::now()));
            if empty_since.is_some_and(|since| since.0.elapsed().as_secs_f32() > PATIENCE) {
                problems.warning(root, "meshes", ProblemKind::NoEffect, || {
                    "its `BodyFromMeshes` is still waiting for a `Mesh3d` on it or below it".into()
                });
            }
            continue;
        }
        match spawned.merge(root, &entities, &mut problems) {
            Ok((mesh, atlas)) => {
                for entity in entities {
                    // Hiding the root would hide the body too.
                    match entity == root {
                        true => _ = commands.entity(entity).try_remove::<Mesh3d>(),
                        false => _ = commands.entity(entity).try_insert(Visibility::Hidden),
                    }
                }
                commands.entity(root).queue_silenced(|body: EntityWorldMut| insert_body(body, mesh, atlas));
            }
            Err(status) => {
                if status.report(root, "body", &mut problems) {
                    continue;
                }
            }
        }
        commands.entity(root).try_remove::<(BodyFromMeshes, EmptySince)>();
    }
}

/// Inserts the body. A skin that the game has given keeps its settings, and only gains the atlas.
fn insert_body(mut body: EntityWorldMut, mesh: Mesh, atlas: Option<Image>) {
    let mesh = body.resource_mut::<Assets<Mesh>>().add(mesh);
    if let Some(atlas) = atlas {
        let atlas = body.resource_mut::<Assets<Image>>().add(atlas);
        let skin = body.get::<ParticleSkin>().cloned().unwrap_or_else(|| ParticleSkin::textured(atlas.clone()));
        body.insert(ParticleSkin { texture: Some(atlas), ..skin });
    }
    body.insert(ParticleBody::new(mesh));
}
