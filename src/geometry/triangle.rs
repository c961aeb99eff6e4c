//! Closest-point queries on a single triangle.

use bevy::math::{Vec3, Vec3A};
use parry3d::query::PointQuery;
use parry3d::shape::Triangle;

use super::SurfaceProjection;

/// The unit normal by the right-hand rule, or `None` if the triangle has no area.
#[inline]
pub(super) fn normal(&[a, b, c]: &[Vec3; 3]) -> Option<Vec3> {
    Vec3A::from(b - a).cross(Vec3A::from(c - a)).try_normalize().map(Vec3::from)
}

/// Whether the point projects onto the triangle along its `normal`. Each edge is moved outwards by `margin`, in m, so
/// that no point slips between adjacent triangles.
#[inline]
pub(super) fn projects_inside(&[a, b, c]: &[Vec3; 3], normal: Vec3, point: Vec3, margin: f32) -> bool {
    [(a, b), (b, c), (c, a)].into_iter().all(|(from, to)| {
        let inset = normal.cross(to - from).dot(point - from);
        inset >= 0.0 || margin > 0.0 && inset >= -margin * from.distance(to)
    })
}

/// The unsigned distance from the triangle to the point, and the direction towards the point.
pub(super) fn project_onto_triangle(triangle: &[Vec3; 3], point: Vec3) -> SurfaceProjection {
    let face_normal = normal(triangle).unwrap_or(Vec3::Y);
    // Above the face its own normal is exact, whereas the difference of two close points would be rounding noise.
    if projects_inside(triangle, face_normal, point, 0.0) {
        let height = (point - triangle[0]).dot(face_normal);
        return SurfaceProjection { distance: height.abs(), normal: face_normal * height.signum() };
    }
    let [a, b, c] = triangle.map(|corner| corner - point);
    let offset = -Triangle::new(a, b, c).project_local_point(Vec3::ZERO, true).point;
    SurfaceProjection { distance: offset.length(), normal: offset.normalize_or(face_normal) }
}
