//! A shape's volume and centroid, and the fraction of it that lies under a level, from a coarse grid of points.

use bevy::math::Vec3;

use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;

/// The number of cells along each side of a collider's bounding box, in the quadrature of its submerged volume.
const CELLS_PER_SIDE: u32 = 6;

/// A midpoint rule over the inside of a shape, in the shape's own frame.
pub(crate) struct Quadrature {
    /// The shape's volume, in m³.
    pub volume: f32,
    /// The mean of the points, in m. It is `None` if no cell's centre is inside the shape.
    pub centroid: Option<Vec3>,
    /// The size of a cell, in m.
    cell_size: Vec3,
    /// The centres of the cells that are inside the shape, in m.
    points: Vec<Vec3>,
}

impl Quadrature {
    pub fn new(shape: &ScaledShape) -> Self {
        let (cell, centers) = shape.bounds().unwrap_or(Aabb::EMPTY).grid_cells(CELLS_PER_SIDE);
        let points: Vec<_> = centers.filter(|&center| shape.contains(center)).collect();
        let centroid = (!points.is_empty()).then(|| points.iter().sum::<Vec3>() / points.len() as f32);
        Self { volume: shape.volume(), centroid, cell_size: cell, points }
    }

    /// The fraction of the volume below a `level` along `up`, both in the shape's own frame. It is `None` if no cell's
    /// centre is inside the shape.
    pub fn fraction_below(&self, up: Vec3, level: f32) -> Option<f32> {
        let inverse_cell_height = 1.0 / (self.cell_size * up).length();
        let below =
            self.points.iter().map(|point| ((level - up.dot(*point)) * inverse_cell_height + 0.5).clamp(0.0, 1.0));
        (!self.points.is_empty()).then(|| below.sum::<f32>() / self.points.len() as f32)
    }
}
