//! Geometry that is ready for queries, and boxes around it.

use std::f32::consts::PI;
use std::sync::Arc;

use bevy::math::{Affine3A, Ray3d, UVec3, Vec3, Vec4};

use super::mesh::triangle_soup::TriangleSoup;
use super::mesh::trimesh::TriMesh;
use super::primitive::Primitive;
use super::sdf::ScaledField;
use super::{ShapeError, SurfaceProjection};

/// A checked shape at its final size, in its own frame.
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
            Self::Primitive(primitive) => primitive.nearest(point).distance <= 0.0,
            Self::Mesh(surface) => surface.contains(point),
            Self::Field(field) => field.nearest(point).distance <= 0.0,
        }
    }

    /// The nearest face, by its outward normal. One beyond `reach` may be reported as anything further.
    pub fn signed(&self, point: Vec3, reach: f32) -> SurfaceProjection {
        match self {
            Self::Primitive(primitive) => primitive.nearest(point),
            Self::Mesh(surface) => {
                let sign = if surface.contains(point) { -1.0 } else { 1.0 };
                let face = surface
                    .nearest(point, reach)
                    .unwrap_or(SurfaceProjection { distance: 2.0 * reach, normal: Vec3::Y });
                SurfaceProjection { distance: sign * face.distance, normal: sign * face.normal }
            }
            Self::Field(field) => field.nearest(point),
        }
    }

    /// Whether the surface passes within `distance` of the point.
    pub fn is_near(&self, point: Vec3, distance: f32) -> bool {
        match self {
            Self::Primitive(primitive) => primitive.nearest(point).distance.abs() < distance,
            Self::Mesh(surface) => surface.nearest(point, distance).is_some(),
            Self::Field(field) => field.nearest(point).distance.abs() < distance,
        }
    }

    /// In m³, counted on a grid for a mesh. A half-space has no end.
    pub fn volume(&self) -> f32 {
        match *self {
            Self::Primitive(Primitive::Cuboid { half_size }) => 8.0 * half_size.element_product(),
            Self::Primitive(Primitive::Cylinder { radius, half_height }) => 2.0 * PI * radius * radius * half_height,
            Self::Primitive(Primitive::Capsule { radius, half_length }) => {
                PI * radius * radius * (2.0 * half_length + 4.0 / 3.0 * radius)
            }
            Self::Primitive(Primitive::HalfSpace) => f32::INFINITY,
            Self::Mesh(_) | Self::Field(_) => {
                let (cell, centres) = self.bounds().unwrap_or(Aabb::EMPTY).cells(24);
                centres.filter(|&centre| self.contains(centre)).count() as f32 * cell.element_product()
            }
        }
    }

    /// Whether the surface has no holes, and so has an inside.
    pub fn is_closed(&self) -> bool {
        match self {
            Self::Primitive(_) | Self::Field(_) => true,
            Self::Mesh(surface) => surface.is_closed(),
        }
    }

    /// The box around the shape; a half-space has none.
    pub fn bounds(&self) -> Option<Aabb> {
        match self {
            Self::Primitive(primitive) => primitive.bounds(),
            Self::Mesh(surface) => Some(surface.bounds()),
            Self::Field(field) => Some(field.bounds()),
        }
    }
}

/// An axis-aligned box.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Aabb {
    pub min: Vec3,
    pub max: Vec3,
}

impl Aabb {
    pub const EMPTY: Self = Self { min: Vec3::INFINITY, max: Vec3::NEG_INFINITY };
    pub const EVERYTHING: Self = Self { min: Vec3::NEG_INFINITY, max: Vec3::INFINITY };

    #[inline]
    pub fn around(points: impl IntoIterator<Item = Vec3>) -> Self {
        points.into_iter().fold(Self::EMPTY, |bounds, point| bounds.union(Self { min: point, max: point }))
    }

    /// The box around points that carry a fourth number.
    pub fn around_records(records: &[Vec4]) -> Self {
        let empty = (Vec4::INFINITY, Vec4::NEG_INFINITY);
        let (min, max) = records.iter().fold(empty, |(min, max), &record| (min.min(record), max.max(record)));
        Self { min: min.truncate(), max: max.truncate() }
    }

    #[inline]
    pub fn union(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    pub fn grown(self, margin: f32) -> Self {
        Self { min: self.min - margin, max: self.max + margin }
    }

    /// The box around this one after a transformation.
    pub fn transformed(self, transform: Affine3A) -> Self {
        let centre = transform.transform_point3(self.centre());
        let half = transform.matrix3.abs() * (self.size() / 2.0);
        Self { min: centre - half, max: centre + half }
    }

    /// Cuts it into this many cells a side, and gives their size and their centres.
    pub fn cells(self, side: u32) -> (Vec3, impl Iterator<Item = Vec3>) {
        let cell = self.size() / side as f32;
        let places = (0..side.pow(3)).map(move |at| UVec3::new(at % side, at / side % side, at / (side * side)));
        (cell, places.map(move |place| self.min + (place.as_vec3() + 0.5) * cell))
    }

    pub fn centre(self) -> Vec3 {
        self.min.midpoint(self.max)
    }

    pub fn size(self) -> Vec3 {
        self.max - self.min
    }

    #[inline]
    pub fn contains(self, point: Vec3) -> bool {
        self.overlaps(Self { min: point, max: point })
    }

    #[inline]
    pub fn overlaps(self, other: Self) -> bool {
        (self.min.cmple(other.max) & other.min.cmple(self.max)).all()
    }

    /// Whether a ray passes through it within `reach`. It may say yes to one that only grazes it.
    #[inline]
    pub fn meets_ray(self, ray: Ray3d, reach: f32) -> bool {
        let per_metre = ray.direction.recip().clamp(Vec3::splat(-1e20), Vec3::splat(1e20));
        let (low, high) = ((self.min - ray.origin) * per_metre, (self.max - ray.origin) * per_metre);
        low.min(high).max_element().max(0.0) <= low.max(high).min_element().min(reach)
    }

    #[inline]
    pub fn distance(self, point: Vec3) -> f32 {
        point.distance(point.max(self.min).min(self.max))
    }
}
