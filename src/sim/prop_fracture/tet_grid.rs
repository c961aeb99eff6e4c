//! Tetrahedra for any closed mesh: six to each cell of a grid over it, each as stiff and as heavy as its cell is full.
//!
//! They need not follow the surface, so none is ever a sliver, and a wall may be thinner than they are.

use bevy::math::{Mat3A, UVec3, Vec3, Vec3A, Vec3Swizzles};

use crate::geometry::plane_cut::CuttableMesh;

/// Rays along a cell's side.
const RAYS: u32 = 4;
/// Keeps the rays off the edges of regular meshes, in their own spacings.
const OFFSETS: [f32; 2] = [0.5137, 0.4771];
/// A cell with less than this share of the fullest one's filling is left out.
const EMPTY: f32 = 0.03;
/// No grid is finer than this along any axis.
const MOST_CELLS: f32 = 64.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Element {
    pub nodes: [u32; 4],
    /// The share of it that is solid.
    pub fill: f32,
}

#[derive(Clone)]
pub(crate) struct Tetrahedra {
    /// In cells from the origin. Halving leaves those exact.
    pub nodes: Vec<Vec3>,
    pub elements: Vec<Element>,
    pub origin: Vec3,
    /// In m.
    pub cell: Vec3,
    /// Each element that has been split, with its index, in order.
    pub splits: Vec<(usize, Element)>,
    /// The ends of the edge that each of the last nodes has halved.
    pub parents: Vec<[u32; 2]>,
}

impl Tetrahedra {
    /// With about this many elements.
    pub fn new(solid: &CuttableMesh, elements: u32) -> Self {
        let (bounds, wanted) = (solid.bounds(), elements as f32 / 6.0);
        let mut edge = (solid.moments().volume as f32 / wanted).cbrt().max((solid.area() / (6.0 * wanted)).sqrt());
        let mut tries = 0..3;
        loop {
            let cells = (bounds.size() / edge).round().clamp(Vec3::ONE, Vec3::splat(MOST_CELLS));
            let (cell, cells) = (bounds.size() / cells, cells.as_uvec3());
            let fills = fills(solid.triangles().map(|it| it.map(|corner| (corner - bounds.min) / cell)), cells);
            let excess = fills.iter().filter(|&&fill| fill > 0.0).count() as f32 / wanted;
            if excess < 1.15 || tries.next().is_none() {
                return Self::on_grid(bounds.min, cell, cells, &fills);
            }
            edge *= excess.powf(0.45);
        }
    }

    /// Neighbouring cells are mirror images, so that no diagonal is favoured (Kuhn 1960; Todd 1976).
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
        Self { nodes, elements, origin, cell, splits: Vec::new(), parents: Vec::new() }
    }

    /// In m.
    pub fn place(&self, node: usize) -> Vec3A {
        (self.origin + self.nodes[node] * self.cell).into()
    }

    /// Its solid volume in m³, and the gradients of its shape functions in 1/m.
    pub fn measure(&self, element: &Element) -> (f32, [Vec3A; 4]) {
        let [a, b, c, d] = element.nodes.map(|node| Vec3A::from(self.nodes[node as usize] * self.cell));
        let edges = Mat3A::from_cols(b - a, c - a, d - a);
        let Mat3A { x_axis: x, y_axis: y, z_axis: z } = edges.inverse().transpose();
        (element.fill * edges.determinant() / 6.0, [-x - y - z, x, y, z])
    }
}

fn strides(cells: UVec3) -> UVec3 {
    UVec3::new(1, cells.x, cells.x * cells.y)
}

/// The share of each cell that is solid, by the lengths of rays along all three axes. The triangles are in cells.
fn fills(triangles: impl Iterator<Item = [Vec3; 3]> + Clone, cells: UVec3) -> Vec<f32> {
    let mut fills = vec![0.0; cells.element_product() as usize];
    let (mut size, mut steps) = (cells, strides(cells));
    // Each axis takes its turn as x.
    for turns in 0..3 {
        for triangle in triangles.clone() {
            let [a, b, c] = triangle.map(|corner| (0..turns).fold(corner, |corner, _| corner.yzx()));
            let (low, high) = (a.min(b).min(c) * RAYS as f32, a.max(b).max(c) * RAYS as f32);
            let rays = |axis: usize| {
                let offset = OFFSETS[axis - 1];
                ((low[axis] - offset).ceil() as u32..(high[axis] - offset + 1.0) as u32)
                    .map(move |ray| ((ray as f32 + offset) / RAYS as f32, (ray / RAYS).min(size[axis] - 1)))
            };
            for ((y, row), (z, layer)) in rays(1).flat_map(|y| rays(2).map(move |z| (y, z))) {
                let [p, q, r] = [a, b, c].map(|corner| (corner - Vec3::new(0.0, y, z)).yz());
                let shares = Vec3::new(q.perp_dot(r), r.perp_dot(p), p.perp_dot(q));
                if shares.min_element() > 0.0 || shares.max_element() < 0.0 {
                    // A face that looks along the ray ends some solid, and one that looks back takes that off again.
                    let x = shares.dot(Vec3::new(a.x, b.x, c.x)) / shares.element_sum();
                    for column in 0..size.x.min(x as u32 + 1) {
                        let length = (x - column as f32).clamp(0.0, 1.0).copysign(shares.x);
                        fills[UVec3::new(column, row, layer).dot(steps) as usize] += length / (3 * RAYS * RAYS) as f32;
                    }
                }
            }
        }
        (size, steps) = (size.yzx(), steps.yzx());
    }
    let least = EMPTY * fills.iter().copied().fold(0.0, f32::max);
    fills.into_iter().map(|fill| if fill > least { fill.min(1.0) } else { 0.0 }).collect()
}
