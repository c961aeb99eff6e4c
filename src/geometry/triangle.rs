//! Where one triangle lies as seen from a point.

use bevy::math::{Vec3, Vec3A};
use parry3d::query::PointQuery;
use parry3d::shape::Triangle;

use super::SurfaceProjection;

#[inline]
pub(super) fn normal(&[a, b, c]: &[Vec3; 3]) -> Option<Vec3> {
    Vec3A::from(b - a).cross(Vec3A::from(c - a)).try_normalize().map(Vec3::from)
}

/// Whether the point projects onto the triangle, widened by `slack` so that seams have no gap.
pub(super) fn is_over(&[a, b, c]: &[Vec3; 3], normal: Vec3, point: Vec3, slack: f32) -> bool {
    [(a, b), (b, c), (c, a)]
        .into_iter()
        .all(|(from, to)| normal.cross(to - from).dot(point - from) >= -slack * from.distance(to))
}

pub(super) fn nearest_on(triangle: &[Vec3; 3], point: Vec3) -> SurfaceProjection {
    let facing = normal(triangle).unwrap_or(Vec3::Y);
    // Over the face its own normal is exact, where a short difference of points would be noise.
    if is_over(triangle, facing, point, 0.0) {
        let height = (point - triangle[0]).dot(facing);
        return SurfaceProjection { distance: height.abs(), normal: facing * height.signum() };
    }
    let [a, b, c] = triangle.map(|corner| corner - point);
    let offset = -Triangle::new(a, b, c).project_local_point(Vec3::ZERO, true).point;
    SurfaceProjection { distance: offset.length(), normal: offset.normalize_or(facing) }
}
