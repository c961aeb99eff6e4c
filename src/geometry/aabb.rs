//! An axis-aligned bounding box.

use bevy::math::{Affine3A, Ray3d, UVec3, Vec3, Vec4};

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
