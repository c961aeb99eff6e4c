//! Covers any closed mesh with a grid of tetrahedra, six to a cell, for the stress analysis.
//!
//! Each is as stiff and as heavy as its cell is full, which is measured by casting rays. The tetrahedra need not follow
//! the surface, so none is ever a sliver, and a wall may be thinner than they are.

use bevy::math::{Mat3A, UVec3, Vec3, Vec3A, Vec3Swizzles};

use crate::geometry::plane_cut::CuttableMesh;
use crate::sim::tuning::{PROP_FILL_RAYS_PER_EDGE, PROP_MIN_CELL_FILL};

/// The offsets of the rays that measure a brittle prop's grid along the two axes across them, in ray spacings. They
/// keep the rays off the edges of regular meshes.
const RAY_OFFSETS: [f32; 2] = [0.5137, 0.4771];
/// The most cells along any axis of a brittle prop's grid.
const MAX_CELLS_PER_AXIS: f32 = 64.0;

/// A linear tetrahedron.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Element {
    pub nodes: [u32; 4],
    /// The fraction of its volume that is solid.
    pub fill: f32,
}

/// A grid of tetrahedra, with the record that undoes its refinement.
#[derive(Clone)]
pub(crate) struct TetGrid {
    /// The position of each node, in cells from `origin`. Bisection keeps these numbers exact.
    pub nodes: Vec<Vec3>,
    pub elements: Vec<Element>,
    /// The grid's lowest corner in the solid's frame, in m.
    pub origin: Vec3,
    /// The size of a cell along each axis, in m.
    pub cell_size: Vec3,
    /// The index and the former value of each element that has been bisected, in order.
    pub splits: Vec<(usize, Element)>,
    /// For each node that refinement has added, the ends of the edge that it bisected.
    pub parent_edges: Vec<[u32; 2]>,
}

impl TetGrid {
    /// Covers a solid with about this many elements.
    pub fn new(solid: &CuttableMesh, elements: u32) -> Self {
        let (bounds, wanted) = (solid.bounds(), elements as f32 / 6.0);
        let mut edge =
            (solid.mass_properties().volume as f32 / wanted).cbrt().max((solid.area() / (6.0 * wanted)).sqrt());
        let mut tries = 0..3;
        loop {
            let cells = (bounds.size() / edge).round().clamp(Vec3::ONE, Vec3::splat(MAX_CELLS_PER_AXIS));
            let (cell, cells) = (bounds.size() / cells, cells.as_uvec3());
            let fills =
                fill_fractions(solid.triangles().map(|it| it.map(|corner| (corner - bounds.min) / cell)), cells);
            let excess = fills.iter().filter(|&&fill| fill > 0.0).count() as f32 / wanted;
            if excess < 1.15 || tries.next().is_none() {
                return Self::on_grid(bounds.min, cell, cells, &fills);
            }
            edge *= excess.powf(0.45);
        }
    }

    /// Divides each cell that is not empty into six tetrahedra. Neighbouring cells are mirror images, so that no
    /// diagonal is favoured (Kuhn 1960; Todd 1976).
    fn on_grid(origin: Vec3, cell: Vec3, cells: UVec3, fills: &[f32]) -> Self {
        let (mut nodes, mut elements) = (Vec::new(), Vec::new());
        let mut numbers = vec![None; (cells + 1).element_product() as usize];
        for (&fill, index) in fills.iter().zip(0..).filter(|(fill, _)| **fill > 0.0) {
            let corner = UVec3::splat(index) / strides(cells) % cells;
            for order in [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 2, 1], [2, 1, 0], [1, 0, 2]] {
                let mut path = [corner % 2; 4];
                (0..3).for_each(|step| path[step + 1] = path[step] ^ UVec3::AXES[order[step]]);
                let [a, b, c, d] = path.map(|it| it.as_vec3());
                if (b - a).cross(c - a).dot(d - a) < 0.0 {
                    path.swap(0, 1);
                }
                let node = |offset: UVec3| {
                    *numbers[(corner + offset).dot(strides(cells + 1)) as usize].get_or_insert_with(|| {
                        nodes.push((corner + offset).as_vec3());
                        nodes.len() as u32 - 1
                    })
                };
                elements.push(Element { nodes: path.map(node), fill });
            }
        }
        Self { nodes, elements, origin, cell_size: cell, splits: Vec::new(), parent_edges: Vec::new() }
    }

    /// The position of a node in the solid's frame, in m.
    pub fn position(&self, node: usize) -> Vec3A {
        (self.origin + self.nodes[node] * self.cell_size).into()
    }

    /// An element's solid volume, in m³, and the gradients of its shape functions, in 1/m.
    pub fn volume_and_gradients(&self, element: &Element) -> (f32, [Vec3A; 4]) {
        let [a, b, c, d] = element.nodes.map(|node| Vec3A::from(self.nodes[node as usize] * self.cell_size));
        let edges = Mat3A::from_cols(b - a, c - a, d - a);
        let Mat3A { x_axis: x, y_axis: y, z_axis: z } = edges.inverse().transpose();
        (element.fill * edges.determinant() / 6.0, [-x - y - z, x, y, z])
    }
}

/// The step in a flat index for one cell along each axis.
fn strides(cells: UVec3) -> UVec3 {
    UVec3::new(1, cells.x, cells.x * cells.y)
}

/// The fraction of each cell that is solid, from the lengths of rays inside the mesh along all three axes. The
/// triangles' coordinates are in cells.
fn fill_fractions(triangles: impl Iterator<Item = [Vec3; 3]> + Clone, cells: UVec3) -> Vec<f32> {
    let mut fills = vec![0.0; cells.element_product() as usize];
    let (mut size, mut steps) = (cells, strides(cells));
    // Each axis takes its turn as x.
    for turns in 0..3 {
        for triangle in triangles.clone() {
            let [a, b, c] = triangle.map(|corner| (0..turns).fold(corner, |corner, _| corner.yzx()));
            let (low, high) =
                (a.min(b).min(c) * PROP_FILL_RAYS_PER_EDGE as f32, a.max(b).max(c) * PROP_FILL_RAYS_PER_EDGE as f32);
            let rays = |axis: usize| {
                let offset = RAY_OFFSETS[axis - 1];
                ((low[axis] - offset).ceil() as u32..(high[axis] - offset + 1.0) as u32).map(move |ray| {
                    (
                        (ray as f32 + offset) / PROP_FILL_RAYS_PER_EDGE as f32,
                        (ray / PROP_FILL_RAYS_PER_EDGE).min(size[axis] - 1),
                    )
                })
            };
            for ((y, row), (z, layer)) in rays(1).flat_map(|y| rays(2).map(move |z| (y, z))) {
                let [p, q, r] = [a, b, c].map(|corner| (corner - Vec3::new(0.0, y, z)).yz());
                let barycentric = Vec3::new(q.perp_dot(r), r.perp_dot(p), p.perp_dot(q));
                if barycentric.min_element() > 0.0 || barycentric.max_element() < 0.0 {
                    // A face whose normal points along the ray adds the length up to it, and one that faces the other
                    // way subtracts it.
                    let x = barycentric.dot(Vec3::new(a.x, b.x, c.x)) / barycentric.element_sum();
                    for column in 0..size.x.min(x as u32 + 1) {
                        let length = (x - column as f32).clamp(0.0, 1.0).copysign(barycentric.x);
                        fills[UVec3::new(column, row, layer).dot(steps) as usize] +=
                            length / (3 * PROP_FILL_RAYS_PER_EDGE * PROP_FILL_RAYS_PER_EDGE) as f32;
                    }
                }
            }
        }
        (size, steps) = (size.yzx(), steps.yzx());
    }
    let min_fill = PROP_MIN_CELL_FILL * fills.iter().copied().fold(0.0, f32::max);
    fills.into_iter().map(|fill| if fill > min_fill { fill.min(1.0) } else { 0.0 }).collect()
}
