//! Interpolates a brick of distances by a quadratic B-spline.
//!
//! The result has a continuous gradient and is exact for a plane. It rounds a crease over a quarter of a spacing,
//! which brings a square corner as much nearer as the smooth union does.

use bevy::math::{UVec3, Vec3, Vec3A};

use crate::geometry::SurfaceProjection;

/// Nodes along a side: a brick's own, and one more at each end.
pub(super) const PADDED_SIDE: u32 = 6;

pub(crate) type Distances = [f32; PADDED_SIDE.pow(3) as usize];

/// At `offset` cells, up to a half, from one of the brick's own nodes. The normal is the gradient, which is shorter
/// than one in a crease. `cell` is in m.
#[inline]
pub(super) fn interpolate(distances: &Distances, node: UVec3, offset: Vec3, cell: f32) -> SurfaceProjection {
    let weights = |t: f32| Vec3A::new(0.5 * (0.5 - t) * (0.5 - t), 0.75 - t * t, 0.5 * (0.5 + t) * (0.5 + t));
    let slopes = |t: f32| Vec3A::new(t - 0.5, -2.0 * t, t + 0.5);
    let blend = |rows: [Vec3A; 3], by: Vec3A| rows[0] * by.x + rows[1] * by.y + rows[2] * by.z;
    let [x, y, z] = offset.to_array().map(|t| (weights(t), slopes(t)));
    let row = |up: u32, back: u32| {
        Vec3A::from_slice(&distances[(node.x + PADDED_SIDE * (node.y + up + PADDED_SIDE * (node.z + back))) as usize..])
    };
    let layers = [0, 1, 2].map(|back| [row(0, back), row(1, back), row(2, back)]);
    let (values, rises) = (layers.map(|rows| blend(rows, y.0)), layers.map(|rows| blend(rows, y.1)));
    let line = blend(values, z.0);
    let gradient = Vec3::new(line.dot(x.1), blend(rises, z.0).dot(x.0), blend(values, z.1).dot(x.0));
    SurfaceProjection { distance: line.dot(x.0), normal: gradient / cell }
}
