//! Captures and restores the components that have a shape, with the assets that their shapes refer to.
//!
//! An asset handle cannot be serialized. So a mesh asset is copied into the snapshot's list of meshes, and a distance
//! field asset into the shape itself.

use bevy::mesh::{Indices, VertexAttributeValues};
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::entity_map::{EntityMap, SparseColumn};
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::sdf::DistanceField;
use crate::geometry::shape::ParticleShape;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::queries::sensor::ParticleSensor;
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::thermal::zone::HeatZone;
use crate::surface::csg::shape::CsgShape;

/// A component that can hold a [`ParticleShape`].
pub(crate) trait HasShape: Component + Clone {
    fn shape(&mut self) -> Option<&mut ParticleShape>;
}

macro_rules! has_shape {
    ($($component:ty),*) => {$(
        impl HasShape for $component {
            fn shape(&mut self) -> Option<&mut ParticleShape> {
                Some(&mut self.shape)
            }
        }
    )*};
}

has_shape!(CsgShape, ElementBody, ParticleBody, ParticleCollider, ParticleDrain, ParticlePin, ParticleSensor, HeatZone);

impl HasShape for ParticleField {
    fn shape(&mut self) -> Option<&mut ParticleShape> {
        self.shape.as_mut()
    }
}

/// A column of components with shapes. A shape that was a mesh asset is stored empty, with an index into the snapshot's
/// meshes.
pub(crate) type ShapeColumn<C> = SparseColumn<(C, Option<usize>)>;

/// A copy of a mesh asset. Each list of attributes has one entry for each vertex, or is empty.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct SavedMesh {
    soup: TriangleSoup,
    normals: Vec<[f32; 3]>,
    uvs: Vec<[f32; 2]>,
    colors: Vec<[f32; 4]>,
}

impl SavedMesh {
    /// Copies a mesh's triangles, normals, texture coordinates and colours. Returns `None` if its triangles are
    /// invalid.
    fn new(mesh: &Mesh) -> Option<Self> {
        let mut saved = Self { soup: TriangleSoup::from_mesh(mesh).ok()?, ..default() };
        for (attribute, values) in mesh.attributes() {
            match values {
                VertexAttributeValues::Float32x3(it) if *attribute == Mesh::ATTRIBUTE_NORMAL => {
                    saved.normals = it.clone()
                }
                VertexAttributeValues::Float32x2(it) if *attribute == Mesh::ATTRIBUTE_UV_0 => saved.uvs = it.clone(),
                VertexAttributeValues::Float32x4(it) if *attribute == Mesh::ATTRIBUTE_COLOR => {
                    saved.colors = it.clone()
                }
                _ => {}
            }
        }
        Some(saved)
    }

    /// Rebuilds the mesh, without any attribute whose length differs from the number of vertices.
    fn to_mesh(&self) -> Mesh {
        let mut mesh = Mesh::new(default(), default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, self.soup.vertices.clone())
            .with_inserted_indices(Indices::U32(self.soup.triangles.concat()));
        let lists: [(_, VertexAttributeValues); 3] = [
            (Mesh::ATTRIBUTE_NORMAL, self.normals.clone().into()),
            (Mesh::ATTRIBUTE_UV_0, self.uvs.clone().into()),
            (Mesh::ATTRIBUTE_COLOR, self.colors.clone().into()),
        ];
        let complete = lists.into_iter().filter(|(_, values)| values.len() == self.soup.vertices.len());
        complete.for_each(|(attribute, values)| mesh.insert_attribute(attribute, values));
        mesh
    }
}

/// The meshes of a snapshot, with their handles, so that a shared mesh is saved once and made an asset once.
#[derive(Default)]
pub(crate) struct MeshTable {
    pub saved: Vec<SavedMesh>,
    /// The asset of each saved mesh. During a restore it is `None` until the mesh is first needed.
    handles: Vec<Option<Handle<Mesh>>>,
}

impl MeshTable {
    /// Prepares the saved meshes for a restore.
    pub fn new(saved: &[SavedMesh]) -> Self {
        Self { saved: saved.to_vec(), handles: vec![None; saved.len()] }
    }

    /// Captures the component `C` of each mapped entity, and replaces its asset handle with the asset's data.
    pub fn capture<C: HasShape>(&mut self, world: &World, ids: &EntityMap) -> ShapeColumn<C> {
        ids.capture_with(world, |_, component: &C| {
            let (mut component, mut index) = (component.clone(), None);
            if let Some(shape) = component.shape()
                && let ParticleShape::FieldAsset(handle) = shape
            {
                let field = world.resource::<Assets<DistanceField>>().get(&*handle).cloned();
                *shape = field.map_or(ParticleShape::Triangles(Vec::new()), ParticleShape::Field);
            }
            if let Some(shape) = component.shape()
                && let ParticleShape::Mesh(handle) = shape.clone()
            {
                *shape = ParticleShape::Triangles(Vec::new());
                index = self.handles.iter().position(|known| known.as_ref() == Some(&handle));
                if index.is_none() {
                    index = Some(self.saved.len());
                    let mesh = world.resource::<Assets<Mesh>>().get(&handle);
                    self.saved.push(mesh.and_then(SavedMesh::new).unwrap_or_default());
                    self.handles.push(Some(handle));
                }
            }
            (component, index)
        })
    }

    /// Inserts the saved components. An entity that has a mesh asset already keeps it, since the game draws and edits
    /// that one.
    pub fn restore<C: HasShape>(&mut self, world: &mut World, ids: &EntityMap, column: &ShapeColumn<C>) {
        for (entity, (component, index)) in ids.join(column) {
            let mut component = component.clone();
            if let Some((shape, index)) = component.shape().zip(index.filter(|&index| index < self.saved.len())) {
                let existing = world.get::<C>(entity).cloned().and_then(|mut existing| existing.shape().cloned());
                *shape = existing.filter(|existing| matches!(existing, ParticleShape::Mesh(_))).unwrap_or_else(|| {
                    let add = || world.resource_mut::<Assets<Mesh>>().add(self.saved[index].to_mesh());
                    self.handles[index].get_or_insert_with(add).clone().into()
                });
            }
            world.entity_mut(entity).insert(component);
        }
        world.flush();
    }
}
