//! Builds a smooth tube around a line of points.

use std::f32::consts::TAU;

use bevy::asset::RenderAssetUsages;
use bevy::mesh::{Indices, PrimitiveTopology};
use bevy::prelude::*;

/// The number of faces around a tube.
const SIDES: u32 = 10;
/// The number of rings from one point of the line to the next.
const RINGS_PER_LINK: u32 = 2;
/// The angles from the axis of the rings that round off each end, in rad.
const CAP_ANGLES: [f32; 3] = [0.0, 0.6, 1.1];

/// The vertices and triangles of some tubes.
#[derive(Default)]
pub(crate) struct Tubes {
    positions: Vec<Vec3>,
    normals: Vec<Vec3>,
    uvs: Vec<Vec2>,
    indices: Vec<u32>,
}

impl Tubes {
    /// Adds a tube with round ends along a Catmull–Rom spline. Each point of the `line` is a position and a distance
    /// along it, in m. The texture's u goes once around, and its v grows by one with each circumference of that
    /// distance.
    pub fn add(&mut self, line: &[(Vec3, f32)], radius: f32) {
        let Some(last) = line.len().checked_sub(1) else { return };
        let slope = |index: usize| {
            let (before, after) = (index.saturating_sub(1), (index + 1).min(last));
            (line[after].0 - line[before].0) / (line[after].1 - line[before].1).max(1e-12)
        };
        let (first_vertex, mut tangent) = (self.positions.len() as u32, slope(0).normalize_or(Vec3::X));
        // The frame is carried along the line by the least turn, so that the tube does not twist.
        let mut side =
            Vec3::new(0.31, 0.43, 0.85).reject_from_normalized(tangent).normalize_or(tangent.any_orthonormal_vector());
        let mut add_ring = |center: Vec3, direction: Vec3, distance: f32, angle: f32| {
            tangent = direction.normalize_or(tangent);
            side = side.reject_from_normalized(tangent).normalize_or(tangent.any_orthonormal_vector());
            for step in 0..=SIDES {
                let around = Vec2::from_angle(TAU * step as f32 / SIDES as f32);
                let normal = (side * around.x + tangent.cross(side) * around.y) * angle.sin() - tangent * angle.cos();
                self.positions.push(center + normal * radius);
                self.normals.push(normal);
                self.uvs.push(Vec2::new(step as f32 / SIDES as f32, (distance / radius - angle.cos()) / TAU));
            }
        };
        CAP_ANGLES.into_iter().for_each(|angle| add_ring(line[0].0, slope(0), line[0].1, angle));
        for (index, ring) in (0..last).flat_map(|index| (0..RINGS_PER_LINK).map(move |ring| (index, ring))) {
            let (t, (start, from), (end, to)) = (ring as f32 / RINGS_PER_LINK as f32, line[index], line[index + 1]);
            let [out, into] = [index, index + 1].map(|point| slope(point) * (to - from) - (end - start));
            let center = start.lerp(end, t) + (out * (1.0 - t) - into * t) * (t * (1.0 - t));
            let direction = end - start + out * ((1.0 - t) * (1.0 - 3.0 * t)) + into * (t * (3.0 * t - 2.0));
            add_ring(center, direction, from.lerp(to, t), TAU / 4.0);
        }
        for angle in [TAU / 4.0].into_iter().chain(CAP_ANGLES.into_iter().rev().map(|angle| TAU / 2.0 - angle)) {
            add_ring(line[last].0, slope(last), line[last].1, angle);
        }
        let width = SIDES + 1;
        for corner in (first_vertex..self.positions.len() as u32 - width).filter(|corner| corner % width != SIDES) {
            self.indices.extend([corner, corner + 1, corner + width, corner + 1, corner + width + 1, corner + width]);
        }
    }

    pub fn into_mesh(self) -> Mesh {
        Mesh::new(PrimitiveTopology::TriangleList, RenderAssetUsages::default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, self.positions)
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, self.normals)
            .with_inserted_attribute(Mesh::ATTRIBUTE_UV_0, self.uvs)
            .with_inserted_indices(Indices::U32(self.indices))
    }
}
