//! Interpolates a density map's brick of distances by a quadratic B-spline.
//!
//! The result has a continuous gradient and is exact for a plane. It rounds a crease over a quarter of a spacing, which
//! shortens the distance in a square corner by as much as the smooth union does.

use bevy::math::{UVec3, Vec3, Vec3A};

use crate::geometry::SurfaceProjection;

/// The number of nodes along a side of a density map's brick with its padding: the brick's own, and one more at each
/// end for the spline's support.
pub(super) const PADDED_SIDE: u32 = 6;

/// The signed distances at a brick's padded nodes, in m, with x varying fastest.
pub(crate) type Distances = [f32; PADDED_SIDE.pow(3) as usize];

/// The smoothed distance at an `offset` of up to half a cell from one of the brick's own nodes. The offset is in cells,
/// and `cell` is their size in m.
///
/// The normal that it returns is the distance's gradient, which is shorter than one in a crease.
#[inline]
pub(super) fn interpolate(distances: &Distances, node: UVec3, offset: Vec3, cell: f32) -> SurfaceProjection {
    let weights = |t: f32| Vec3A::new(0.5 * (0.5 - t) * (0.5 - t), 0.75 - t * t, 0.5 * (0.5 + t) * (0.5 + t));
    let slopes = |t: f32| Vec3A::new(t - 0.5, -2.0 * t, t + 0.5);
    let blend = |rows: [Vec3A; 3], factors: Vec3A| rows[0] * factors.x + rows[1] * factors.y + rows[2] * factors.z;
    let [x, y, z] = offset.to_array().map(|t| (weights(t), slopes(t)));
    let row = |dy: u32, dz: u32| {
        Vec3A::from_slice(&distances[(node.x + PADDED_SIDE * (node.y + dy + PADDED_SIDE * (node.z + dz))) as usize..])
    };
    let layers = [0, 1, 2].map(|dz| [row(0, dz), row(1, dz), row(2, dz)]);
    let (values, y_slopes) = (layers.map(|rows| blend(rows, y.0)), layers.map(|rows| blend(rows, y.1)));
    let line = blend(values, z.0);
    let gradient = Vec3::new(line.dot(x.1), blend(y_slopes, z.0).dot(x.0), blend(values, z.1).dot(x.0));
    SurfaceProjection { distance: line.dot(x.0), normal: gradient / cell }
}
