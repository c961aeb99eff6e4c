//! A shape's volume, and how much of it lies under a level.

use bevy::math::Vec3;

use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;

/// Cells along each side of the shape's box.
const CELLS: u32 = 6;

pub(crate) struct Quadrature {
    /// In m³.
    pub volume: f32,
    /// The centre of that volume. There is none if no cell's centre is inside.
    pub centroid: Option<Vec3>,
    /// The size of a cell and the centres of those that are inside, in m.
    cell: Vec3,
    points: Vec<Vec3>,
}

impl Quadrature {
    pub fn new(form: &ScaledShape) -> Self {
        let (cell, centres) = form.bounds().unwrap_or(Aabb::EMPTY).cells(CELLS);
        let points: Vec<_> = centres.filter(|&centre| form.contains(centre)).collect();
        let centroid = (!points.is_empty()).then(|| points.iter().sum::<Vec3>() / points.len() as f32);
        Self { volume: form.volume(), centroid, cell, points }
    }

    /// In the shape's own frame. There is none if no cell's centre is inside.
    pub fn share_below(&self, up: Vec3, level: f32) -> Option<f32> {
        let per_height = 1.0 / (self.cell * up).length();
        let below = self.points.iter().map(|point| ((level - up.dot(*point)) * per_height + 0.5).clamp(0.0, 1.0));
        (!self.points.is_empty()).then(|| below.sum::<f32>() / self.points.len() as f32)
    }
}
