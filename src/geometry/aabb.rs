//! An axis-aligned bounding box.

use bevy::math::{Affine3A, Ray3d, UVec3, Vec3, Vec4};

/// An axis-aligned box.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Aabb {
    pub min: Vec3,
    pub max: Vec3,
}

impl Default for Aabb {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl Aabb {
    /// The box that contains nothing. Its union with any box is that box.
    pub const EMPTY: Self = Self { min: Vec3::INFINITY, max: Vec3::NEG_INFINITY };
    /// The box that contains all of space.
    pub const EVERYTHING: Self = Self { min: Vec3::NEG_INFINITY, max: Vec3::INFINITY };

    /// The smallest box that contains the points.
    #[inline]
    pub fn from_points(points: impl IntoIterator<Item = Vec3>) -> Self {
        points.into_iter().fold(Self::EMPTY, |bounds, point| bounds.union(Self { min: point, max: point }))
    }

    /// The smallest box that contains the xyz parts of the records.
    pub fn from_vec4s(records: &[Vec4]) -> Self {
        let empty = (Vec4::INFINITY, Vec4::NEG_INFINITY);
        let (min, max) = records.iter().fold(empty, |(min, max), &record| (min.min(record), max.max(record)));
        Self { min: min.truncate(), max: max.truncate() }
    }

    #[inline]
    pub fn union(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    /// The box with each face moved outwards by `margin`.
    pub fn grown(self, margin: f32) -> Self {
        Self { min: self.min - margin, max: self.max + margin }
    }

    /// The box around this one after a transformation.
    pub fn transformed(self, transform: Affine3A) -> Self {
        let center = transform.transform_point3(self.center());
        let half = transform.matrix3.abs() * (self.size() / 2.0);
        Self { min: center - half, max: center + half }
    }

    /// Divides the box into a grid of `side` cells along each axis, and returns the size of a cell and their centres.
    pub fn grid_cells(self, side: u32) -> (Vec3, impl Iterator<Item = Vec3>) {
        let cell = self.size() / side as f32;
        let coordinates =
            (0..side.pow(3)).map(move |index| UVec3::new(index % side, index / side % side, index / (side * side)));
        (cell, coordinates.map(move |coordinate| self.min + (coordinate.as_vec3() + 0.5) * cell))
    }

    pub fn center(self) -> Vec3 {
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

    /// Whether the ray enters the box within `max_distance`, by the slab test. A ray that only grazes it may count.
    #[inline]
    pub fn intersects_ray(self, ray: Ray3d, max_distance: f32) -> bool {
        let inverse_direction = ray.direction.recip().clamp(Vec3::splat(-1e20), Vec3::splat(1e20));
        let (low, high) = ((self.min - ray.origin) * inverse_direction, (self.max - ray.origin) * inverse_direction);
        low.min(high).max_element().max(0.0) <= low.max(high).min_element().min(max_distance)
    }

    /// The distance from the box to a point, which is zero inside.
    #[inline]
    pub fn distance(self, point: Vec3) -> f32 {
        point.distance(point.max(self.min).min(self.max))
    }
}
