//! Closest-point queries on a piece's surface. They find the contact candidates between pieces, and the triangle on
//! which a particle's impulse acts.

use bevy::math::{Vec3, Vec3A};

use super::body::SoftBody;
use super::surface::{ContactSample, SoftSurface};
use crate::sim::tuning::SOFT_PAIR_MAX_CONTACT_DEPTH;

/// The point of a surface that is closest to a query point.
#[derive(Clone, Copy)]
pub(crate) struct ClosestPoint {
    pub triangle: u32,
    /// The barycentric weights of the triangle's corners.
    pub barycentric: Vec3,
    /// The distance to the query point, in m.
    distance: f32,
    /// The signed height of the query point over the triangle's plane, in m.
    height: f32,
    /// The triangle's outward unit normal.
    normal: Vec3A,
}

/// The barycentric weights of the point of a triangle that is closest to the origin.
#[inline]
pub(super) fn closest_barycentric(corners @ [a, b, c]: [Vec3A; 3]) -> Vec3 {
    let normal = (b - a).cross(c - a);
    let barycentric = Vec3::new(normal.dot(b.cross(c - b)), normal.dot(c.cross(a - c)), normal.dot(a.cross(b - a)));
    if barycentric.min_element() > 0.0 {
        return barycentric / barycentric.element_sum();
    }
    let (mut nearest, mut min_squared) = (Vec3::X, f32::MAX);
    for (from, to) in [(1, 2), (2, 0), (0, 1)].into_iter().zip(0..).filter(|it| barycentric[it.1] <= 0.0).map(|it| it.0)
    {
        let edge = corners[to] - corners[from];
        let fraction = (-corners[from].dot(edge) / edge.length_squared().max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
        let squared = (corners[from] + edge * fraction).length_squared();
        if squared < min_squared {
            (nearest, min_squared) = (Vec3::AXES[from].lerp(Vec3::AXES[to], fraction), squared);
        }
    }
    nearest
}

impl SoftSurface {
    /// The current outward unit normal of a triangle, or zero if it is degenerate.
    #[inline]
    pub fn normal(&self, triangle: u32) -> Vec3A {
        let [a, b, c] = self.corners(triangle);
        (b - a).cross(c - a).normalize_or_zero()
    }

    /// The closest point within `reach` on the triangles that pass `filter`. At an edge, the triangle that faces the
    /// point most squarely is chosen. `point` is relative to the piece's origin.
    #[inline]
    pub fn closest_point(&self, point: Vec3A, reach: f32, filter: impl Fn(u32) -> bool) -> Option<ClosestPoint> {
        let (mut best, tolerance) = (None::<ClosestPoint>, 1e-3 * reach);
        self.bvh.search(point, reach, |triangle, reach| {
            if !filter(triangle) {
                return;
            }
            let corners @ [a, b, c] = self.corners(triangle).map(|corner| corner - point);
            let barycentric = closest_barycentric(corners);
            let distance = (a * barycentric.x + b * barycentric.y + c * barycentric.z).length();
            if distance <= *reach {
                let normal = self.normal(triangle);
                let height = -normal.dot(a);
                if best.is_none_or(|best| distance < best.distance - tolerance || height.abs() > best.height.abs()) {
                    (best, *reach) = (
                        Some(ClosestPoint { triangle, barycentric, distance, height, normal }),
                        reach.min(distance + tolerance),
                    );
                }
            }
        });
        best
    }
}

impl SoftBody {
    /// A sample's position relative to the origin, and its outward normal. The normal follows an element's rotation, so
    /// the piece must have been assembled.
    #[inline]
    pub fn position_and_normal(&self, sample: &ContactSample) -> (Vec3A, Vec3A) {
        (
            sample.embedding.interpolate(&self.positions),
            self.elements.list[sample.element as usize].rotation * sample.normal,
        )
    }

    /// The point of `other` that a sample lies over within `reach`, or has sunk through. `other` may be this piece
    /// itself, and then only the opposite side of a cut counts.
    pub fn find_contact_point(&self, sample: &ContactSample, other: &Self, reach: f32) -> Option<ClosestPoint> {
        let ((position, normal), surface, size) =
            (self.position_and_normal(sample), &other.surface, other.mesh.cell_size);
        let point = position + (self.origin - other.origin);
        let is_opposed = |triangle: u32| surface.normal(triangle).dot(normal) < -0.3;
        let closest = if std::ptr::eq(self, other) {
            // The far side of the piece's own material lies behind the sample even at rest, and must not count.
            let is_across_cut = |index: u32| {
                let triangle = &surface.triangles[index as usize];
                let rest = Vec3A::from(surface.points[triangle.points[0] as usize].rest_position);
                let is_opposite_side = |cut: Vec3A| {
                    cut.dot(sample.normal) < -0.7 && cut.dot(sample.rest_position - rest).abs() < 0.02 * size
                };
                triangle.cut_normal.is_some_and(|cut| is_opposite_side(cut.into()))
            };
            surface.closest_point(point, reach.max(SOFT_PAIR_MAX_CONTACT_DEPTH * size), is_across_cut)?
        } else {
            match surface.closest_point(point, reach.max(SOFT_PAIR_MAX_CONTACT_DEPTH * size), |_| true)? {
                closest if closest.normal.dot(normal) < -0.3 => closest,
                closest if closest.height < 0.0 => {
                    surface.closest_point(point, SOFT_PAIR_MAX_CONTACT_DEPTH * size, is_opposed)?
                }
                _ => return None,
            }
        };
        (closest.height < reach && closest.distance < 1.2 * closest.height.abs() + 0.02 * size).then_some(closest)
    }
}
