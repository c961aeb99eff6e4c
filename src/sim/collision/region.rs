//! The part of the world that an entity's shape marks out, for drains, pins, sensors and the like.

use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;

/// A shape at a pose.
#[derive(Clone, Default)]
pub(crate) struct Region {
    /// The shape, or `None` while it cannot be used.
    pub shape: Option<ScaledShape>,
    pub pose: Isometry3d,
}

impl Region {
    /// The shape, in the region's own frame.
    pub fn shape(&self) -> Option<&ScaledShape> {
        self.shape.as_ref()
    }

    /// The bounding box in the world, or `None` while the shape cannot be used.
    pub fn bounds(&self) -> Option<Aabb> {
        Some(self.shape()?.bounds().map_or(Aabb::EVERYTHING, |bounds| bounds.transformed(self.pose.into())))
    }

    /// Whether a point of the world is inside.
    pub fn contains(&self, point: Vec3) -> bool {
        self.shape().is_some_and(|shape| shape.contains(self.pose.inverse_transform_point(point).into()))
    }

    /// Whether a straight move by `displacement` that ends at `end` passes through the region. Both are in the world's
    /// frame.
    pub fn intersects_path(&self, end: Vec3, displacement: Vec3, spacing: f32) -> bool {
        let [from, to] = [end - displacement, end].map(|point| self.pose.inverse_transform_point(point).into());
        self.intersects_local_segment(from, to, spacing)
    }

    /// Whether a segment in the region's own frame ends inside it or crosses its surface, however thin the region is.
    pub fn intersects_local_segment(&self, from: Vec3, to: Vec3, spacing: f32) -> bool {
        // Without a tolerance, rounding would let a segment slip between two triangles.
        let tolerance = 1e-3 * spacing;
        let is_near = |shape: &&ScaledShape| {
            shape.bounds().is_none_or(|it| it.grown(tolerance).overlaps(Aabb::from_points([from, to])))
        };
        self.shape().filter(is_near).is_some_and(|shape| {
            shape.contains(to)
                || match shape {
                    ScaledShape::Primitive(primitive) => shape.contains(from) || primitive.intersects_segment(from, to),
                    ScaledShape::Mesh(surface) => surface.cast_segment(from, to, tolerance).is_some(),
                    ScaledShape::Field(field) => field.cast_segment(from, to, tolerance).is_some(),
                }
        })
    }
}
