//! One interface for the distance and inside queries of primitives, triangle meshes and distance fields.

use std::f32::consts::PI;
use std::sync::Arc;

use bevy::math::Vec3;

use super::aabb::Aabb;
use super::mesh::triangle_soup::TriangleSoup;
use super::mesh::trimesh::TriMesh;
use super::primitive::Primitive;
use super::sdf::ScaledField;
use super::{ShapeError, SurfaceProjection};

/// A validated shape in its own frame, with its entity's scale and shear applied.
#[derive(Clone)]
pub(crate) enum ScaledShape {
    Primitive(Primitive),
    Mesh(Arc<TriMesh>),
    Field(ScaledField),
}

impl ScaledShape {
    pub fn from_soup(soup: TriangleSoup) -> Result<Self, ShapeError> {
        Ok(Self::Mesh(Arc::new(TriMesh::new(soup)?)))
    }

    /// Whether the point is inside. An open mesh counts as if its holes were capped.
    pub fn contains(&self, point: Vec3) -> bool {
        match self {
            Self::Primitive(primitive) => primitive.project_point(point).distance <= 0.0,
            Self::Mesh(mesh) => mesh.contains(point),
            Self::Field(field) => field.project_point(point).distance <= 0.0,
        }
    }

    /// The signed distance to the surface, with the outward normal. A surface further away than `reach` may be reported
    /// at any distance beyond `reach`.
    pub fn project_signed(&self, point: Vec3, reach: f32) -> SurfaceProjection {
        match self {
            Self::Primitive(primitive) => primitive.project_point(point),
            Self::Mesh(mesh) => {
                let sign = if mesh.contains(point) { -1.0 } else { 1.0 };
                let face = mesh
                    .project_point(point, reach)
                    .unwrap_or(SurfaceProjection { distance: 2.0 * reach, normal: Vec3::Y });
                SurfaceProjection { distance: sign * face.distance, normal: sign * face.normal }
            }
            Self::Field(field) => field.project_point(point),
        }
    }

    /// Whether the surface passes within `distance` of the point.
    pub fn is_near(&self, point: Vec3, distance: f32) -> bool {
        match self {
            Self::Primitive(primitive) => primitive.project_point(point).distance.abs() < distance,
            Self::Mesh(mesh) => mesh.project_point(point, distance).is_some(),
            Self::Field(field) => field.project_point(point).distance.abs() < distance,
        }
    }

    /// The volume, in m³. For a mesh or a field it is estimated on a grid of 24³ points. A half-space's is infinite.
    pub fn volume(&self) -> f32 {
        match *self {
            Self::Primitive(Primitive::Cuboid { half_size }) => 8.0 * half_size.element_product(),
            Self::Primitive(Primitive::Cylinder { radius, half_height }) => 2.0 * PI * radius * radius * half_height,
            Self::Primitive(Primitive::Capsule { radius, half_length }) => {
                PI * radius * radius * (2.0 * half_length + 4.0 / 3.0 * radius)
            }
            Self::Primitive(Primitive::HalfSpace) => f32::INFINITY,
            Self::Mesh(_) | Self::Field(_) => {
                let (cell, centers) = self.bounds().unwrap_or(Aabb::EMPTY).grid_cells(24);
                centers.filter(|&center| self.contains(center)).count() as f32 * cell.element_product()
            }
        }
    }

    /// Whether the surface has no holes, and so has an inside.
    pub fn is_closed(&self) -> bool {
        match self {
            Self::Primitive(_) | Self::Field(_) => true,
            Self::Mesh(mesh) => mesh.is_closed(),
        }
    }

    /// The box around the shape; a half-space has none.
    pub fn bounds(&self) -> Option<Aabb> {
        match self {
            Self::Primitive(primitive) => primitive.bounds(),
            Self::Mesh(mesh) => Some(mesh.bounds()),
            Self::Field(field) => Some(field.bounds()),
        }
    }
}
