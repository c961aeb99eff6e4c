//! Initial positions for particles: a cubic lattice inside a shape, and a disc of sites for an emitter's nozzle. Bodies
//! and emitters use these in `PrepareSystems::Sources`.
//!
//! It also has a spatial hash grid, which tells whether a position is already taken.

use std::f32::consts::PI;

use bevy::math::{I64Vec3, Vec2, Vec3};
use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use super::bridge_gaps::bridge_necks;
use super::voxelize::Lattice;
use crate::geometry::ShapeError;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::primitive::Primitive;
use crate::geometry::scaled_shape::ScaledShape;
use bevy::math::UVec2;

/// The most particles in the whole simulation.
pub(crate) const MAX_PARTICLES: usize = 8_000_000;
/// The most lattice cells of a bounding box that are worth testing. Beyond this the shape's units are surely wrong.
const MAX_CELLS: f32 = 2e7;
/// The ratio of volume to area below which an open mesh counts as a sheet and is not filled, in spacings. A hemisphere
/// with a radius of one spacing has five times as much, and so has a closed slab half a spacing thick.
const MIN_OPEN_THICKNESS: f32 = 0.05;

/// The centres of the cubic cells that lie inside the shape, on a lattice centred on its bounding box. A mesh may get
/// extra sites that bridge thin necks.
pub(crate) fn lattice_sites(shape: &ScaledShape, spacing: f32) -> Result<Vec<Vec3>, ShapeError> {
    let bounds = shape.bounds().ok_or(ShapeError::Unbounded)?;
    let cells = (bounds.size() / spacing).round().max(Vec3::ONE);
    let (cell_count, limit) = (cells.element_product(), MAX_PARTICLES as f32);
    let count = if (limit..MAX_CELLS).contains(&cell_count) { shape.volume() / spacing.powi(3) } else { cell_count };
    if count > limit {
        return Err(ShapeError::TooLarge { size: bounds.size().max_element(), spacing, count, limit });
    }
    let lattice = Lattice { center: bounds.center(), cells: cells.as_uvec3(), spacing };
    let sites = match shape {
        ScaledShape::Mesh(mesh) if is_sheet(mesh, spacing) => Vec::new(),
        ScaledShape::Mesh(mesh) => {
            let mut sites = lattice.sites_in(mesh);
            bridge_necks(&mut sites, shape, spacing);
            sites
        }
        ScaledShape::Primitive(_) | ScaledShape::Field(_) => {
            let sites = (0..lattice.cells.element_product()).into_par_iter().map(|index| lattice.site(index));
            sites
                .filter(|&site| {
                    matches!(shape, ScaledShape::Primitive(Primitive::Cuboid { .. })) || shape.contains(site)
                })
                .collect()
        }
    };
    if sites.is_empty() { Err(ShapeError::TooThin(spacing)) } else { Ok(sites) }
}

/// Whether the mesh encloses too little volume to fill. The winding number is one half all over a sheet, so rounding
/// would decide which of its sites are inside.
fn is_sheet(mesh: &TriMesh, spacing: f32) -> bool {
    let (bounds, mut volume, mut area) = (mesh.bounds(), 0.0, 0.0);
    for [a, b, c] in mesh.triangles().iter().map(|triangle| triangle.map(|corner| corner - bounds.center())) {
        let normal = (b - a).cross(c - a);
        (volume, area) = (volume + f64::from(normal.dot(a)) / 6.0, area + f64::from(normal.length()) / 2.0);
    }
    // A closed mesh gets one layer however thin it is, as a cuboid does, unless it is the two sides of one sheet.
    let min_thickness =
        if mesh.is_closed() { 1e-6 * bounds.size().max_element() } else { MIN_OPEN_THICKNESS * spacing };
    volume.abs() < area * f64::from(min_thickness)
}

/// The sites of one layer of a jet, and the distance between layers, in m, at which its flow is exactly π·r²·speed.
pub(crate) fn disc_sites(radius: f32, spacing: f32) -> (Vec<Vec2>, f32) {
    let area = PI * (radius / spacing).powi(2);
    let reach = (radius / spacing) as i32 + 2;
    let mut cells: Vec<(i32, i32)> = (-reach..=reach).flat_map(|x| (-reach..=reach).map(move |y| (x, y))).collect();
    // Opposite cells sort next to each other, so that a ring that is only partly used stays balanced.
    cells.sort_by_key(|&(x, y)| (x * x + y * y, (x, y).max((-x, -y))));
    cells.truncate((area.ceil() as usize).max(1));
    let layer_distance = spacing * cells.len() as f32 / area;
    (cells.into_iter().map(|(x, y)| Vec2::new(x as f32, y as f32) * spacing).collect(), layer_distance)
}

/// As [`disc_sites`], for a rectangle of this `size` in m.
pub(crate) fn rectangle_sites(size: Vec2, spacing: f32) -> (Vec<Vec2>, f32) {
    let counts = (size / spacing - 1e-3).ceil().max(Vec2::ONE);
    let cells = (0..counts.x as u32).flat_map(|x| (0..counts.y as u32).map(move |y| UVec2::new(x, y).as_vec2()));
    let layer_distance = spacing.powi(3) * counts.element_product() / size.element_product();
    (cells.map(|cell| (cell - (counts - 1.0) / 2.0) * spacing).collect(), layer_distance)
}

/// As [`disc_sites`], for the ring between two radii in m. The sites lie on circles, so that a thin ring has no gaps.
pub(crate) fn ring_sites(inner: f32, outer: f32, spacing: f32) -> (Vec<Vec2>, f32) {
    let circles = ((outer - inner) / spacing - 1e-3).ceil().max(1.0);
    let mut sites = Vec::new();
    for circle in 0..circles as u32 {
        let radius = (outer.midpoint(inner) + (circle as f32 - (circles - 1.0) / 2.0) * spacing).max(0.0);
        let count = (2.0 * PI * radius / spacing).floor().max(1.0);
        sites.extend((0..count as u32).map(|index| Vec2::from_angle(2.0 * PI * index as f32 / count) * radius));
    }
    let layer_distance = spacing.powi(3) * sites.len() as f32 / (PI * (outer * outer - inner * inner));
    (sites, layer_distance)
}

/// A spatial hash of points for radius queries. Points can be added between queries.
#[derive(Default)]
pub(crate) struct HashGrid {
    /// The edge length of a cell, in m.
    cell_size: f32,
    /// The index of the newest point in each cell, which is the head of that cell's linked list.
    heads: HashMap<I64Vec3, usize>,
    /// Each point, and the index of the previous point in its cell.
    points: Vec<(Vec3, Option<usize>)>,
}

impl HashGrid {
    /// Empties the grid but keeps its memory, and sizes the cells for queries with a radius of up to `reach`.
    pub fn reset(&mut self, reach: f32) {
        self.cell_size = 2.0 * reach;
        self.heads.clear();
        self.points.clear();
    }

    pub fn insert(&mut self, point: Vec3) {
        let before = self.heads.insert(self.cell(point), self.points.len());
        self.points.push((point, before));
    }

    /// The indices, by order of insertion, of the points closer than `distance`.
    pub fn within(&self, point: Vec3, distance: f32) -> impl Iterator<Item = usize> + '_ {
        let (low, high) = (self.cell(point - distance), self.cell(point + distance));
        // For a huge radius, testing every point is faster than visiting every cell.
        let is_huge = distance > 8.0 * self.cell_size;
        (low.x..=high.x)
            .take_while(move |_| !is_huge)
            .flat_map(move |x| (low.y..=high.y).flat_map(move |y| (low.z..=high.z).map(move |z| I64Vec3::new(x, y, z))))
            .flat_map(|cell| std::iter::successors(self.heads.get(&cell).copied(), |&index| self.points[index].1))
            .chain(0..if is_huge { self.points.len() } else { 0 })
            .filter(move |&index| self.points[index].0.distance_squared(point) < distance * distance)
    }

    pub fn any_within(&self, point: Vec3, distance: f32) -> bool {
        !self.points.is_empty() && self.within(point, distance).next().is_some()
    }

    /// The index of the nearest point, however far it is. There is none if the grid is empty or `point` is not finite.
    pub fn nearest(&self, point: Vec3) -> Option<usize> {
        let distance = |index: &usize| self.points[*index].0.distance_squared(point).to_bits();
        let mut reaches = [0.5, 1.0, 2.0, 4.0, 1e15].into_iter().take_while(|_| point.is_finite());
        reaches.find_map(|cells| self.within(point, cells * self.cell_size).min_by_key(distance))
    }

    /// The distance to the nearest point, or `reach` if that is less.
    pub fn nearest_distance(&self, point: Vec3, reach: f32) -> f32 {
        self.within(point, reach).map(|index| self.points[index].0.distance(point)).fold(reach, f32::min)
    }

    fn cell(&self, point: Vec3) -> I64Vec3 {
        (point / self.cell_size).floor().as_i64vec3()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_of_any_width_ends_with_the_points_in_it() {
        let mut grid = HashGrid::default();
        grid.reset(0.05);
        [0.0, 0.5, 30.0].into_iter().for_each(|x| grid.insert(Vec3::X * x));
        assert_eq!([0.1, 0.6, 20.0, 1e9].map(|distance| grid.within(Vec3::ZERO, distance).count()), [1, 2, 2, 3]);
    }
}
