//! Finds which sites of a lattice lie inside a mesh, while evaluating the winding number at only a few of them.
//!
//! The winding number jumps across faces. Elsewhere only the mesh's boundary edges make it vary, as a loop of current
//! does a magnetic potential, and that bounds its gradient. So a site can inherit its neighbour's result unless a face
//! may lie between them, or the number may have drifted across one half.

use std::f32::consts::PI;

use bevy::math::{UVec3, Vec3, Vec3Swizzles};
use rayon::prelude::*;

use crate::geometry::mesh::trimesh::TriMesh;

/// The number of lattice layers in one parallel job.
const LAYERS_PER_TASK: u32 = 8;
/// The distance within which a face counts as crossing the segment between two sites, in spacings.
const CROSSING_TOLERANCE: f32 = 0.01;
/// The largest error that the dipole approximation is assumed to cause in a winding number.
const MAX_WINDING_ERROR: f32 = 0.15;
/// The most boundary edges for which sites inherit results. With more, bounding the edges' effect is slower than
/// evaluating a winding number.
const MAX_BOUNDARY_EDGES: usize = 2048;

/// A box of sites on a cubic lattice. In a site's index, x varies fastest, then z, then y.
#[derive(Clone, Copy)]
pub(crate) struct Lattice {
    pub center: Vec3,
    /// The number of sites along each axis.
    pub cells: UVec3,
    /// The distance between adjacent sites, in m.
    pub spacing: f32,
}

impl Lattice {
    fn strides(self) -> UVec3 {
        UVec3::new(1, self.cells.x * self.cells.z, self.cells.x)
    }

    fn cell(self, index: u32) -> UVec3 {
        UVec3::splat(index) / self.strides() % self.cells
    }

    /// The position of the site with this index.
    pub fn site(self, index: u32) -> Vec3 {
        self.center + (self.cell(index).as_vec3() - (self.cells.as_vec3() - 1.0) / 2.0) * self.spacing
    }

    /// The positions of the sites inside the mesh, in the order of their indices.
    pub fn sites_in(self, mesh: &TriMesh) -> Vec<Vec3> {
        let (crossings, strides) = (self.crossing_masks(mesh), self.strides());
        let slabs =
            crossings.par_chunks((LAYERS_PER_TASK * strides.y) as usize).enumerate().map(|(slab, crossings)| {
                let first = slab as u32 * LAYERS_PER_TASK * strides.y;
                // Each entry says whether a site is inside, and for how many more steps that may be inherited.
                let mut results: Vec<(bool, u8)> = Vec::with_capacity(crossings.len());
                for (crossed, index) in crossings.iter().zip(0u32..) {
                    let clear_axes = (0..3).filter(|&axis| crossed >> axis & 1 == 0 && index >= strides[axis]);
                    let best =
                        clear_axes.map(|axis| results[(index - strides[axis]) as usize]).max_by_key(|result| result.1);
                    results.push(match best {
                        Some((is_inside, steps @ 1..)) => (is_inside, steps - 1),
                        _ => self.classify_site(mesh, self.site(first + index)),
                    });
                }
                results.into_iter().zip(first..).filter(|(result, _)| result.0).map(|(_, index)| self.site(index))
            });
        slabs.flatten_iter().collect()
    }

    /// Evaluates the winding number at a site. It returns whether the site is inside, and for how many lattice steps
    /// that is sure to hold if no face is crossed.
    fn classify_site(self, mesh: &TriMesh, site: Vec3) -> (bool, u8) {
        let margin = mesh.winding_number(site).abs() - 0.5;
        if mesh.boundary_edges().len() > MAX_BOUNDARY_EDGES {
            return (margin > 0.0, 0);
        }
        let (mut nearest, mut slope) = (f32::MAX, f32::MIN_POSITIVE);
        for &[a, b] in mesh.boundary_edges() {
            let distance = (site.distance(a.midpoint(b)) - a.distance(b) / 2.0).max(1e-9);
            (nearest, slope) = (nearest.min(distance), slope + a.distance(b) / (4.0 * PI * distance * distance));
        }
        // Within a third of the distance to the nearest boundary edge, the gradient is at most 2.25 times its bound
        // here.
        (margin > 0.0, ((nearest / 3.0).min((margin.abs() - MAX_WINDING_ERROR) / (2.25 * slope)) / self.spacing) as u8)
    }

    /// A mask for each site, with a bit for each axis along which it cannot inherit: there is no site before it, or a
    /// face may lie between the two.
    fn crossing_masks(self, mesh: &TriMesh) -> Vec<u8> {
        let (last, strides) = (self.cells.as_vec3() - 1.0, self.strides());
        let is_first = |index: u32| self.cell(index).cmpeq(UVec3::ZERO).bitmask() as u8;
        let mut crossings: Vec<u8> = (0..self.cells.element_product()).map(is_first).collect();
        for triangle in mesh.triangles() {
            let [mut a, mut b, mut c] = triangle.map(|corner| (corner - self.center) / self.spacing + last / 2.0);
            let (mut last, mut strides) = (last, strides);
            // The coordinates are cycled so that each axis takes its turn as x.
            for axis in 0..3 {
                let (low, high) = (a.min(b).min(c) - CROSSING_TOLERANCE, a.max(b).max(c) + CROSSING_TOLERANCE);
                let span = |low: f32, high: f32, last: f32| low.max(0.0).ceil() as i32..=high.min(last).floor() as i32;
                for (y, z) in span(low.y, high.y, last.y).flat_map(|y| span(low.z, high.z, last.z).map(move |z| (y, z)))
                {
                    let normal = (b - a).cross(c - a).normalize_or_zero();
                    let hit_x = normal.dot(a - Vec3::new(0.0, y as f32, z as f32)) / normal.x;
                    let uncertainty = CROSSING_TOLERANCE / normal.x.abs();
                    // A face parallel to the row gives NaN, which `max` and `min` ignore.
                    for x in span(low.x.max(hit_x - uncertainty), high.x.min(hit_x + uncertainty) + 1.0, last.x) {
                        crossings[UVec3::new(x as u32, y as u32, z as u32).dot(strides) as usize] |= 1 << axis;
                    }
                }
                ([a, b, c, last], strides) = ([a, b, c, last].map(Vec3::yzx), strides.yzx());
            }
        }
        crossings
    }
}

#[cfg(test)]
mod tests {
    use bevy::prelude::*;
    use proptest::prelude::*;

    use super::*;
    use crate::geometry::mesh::triangle_soup::TriangleSoup;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..default() })]
        #[test]
        fn it_agrees_with_a_winding_number_at_every_site(turn in 0.0f32..3.0, holes in 0usize..90, is_box: bool) {
            let mesh = if is_box { Mesh::from(Cuboid::new(1.0, 0.6, 0.8)) } else { Mesh::from(Torus::new(0.15, 0.6)) };
            let mut soup = TriangleSoup::from_mesh(&mesh).unwrap();
            let turn = Quat::from_scaled_axis(Vec3::new(1.0, 0.4, 0.2) * (turn - 1.0).max(0.0));
            soup.vertices.iter_mut().for_each(|vertex| *vertex = turn * *vertex);
            soup.triangles.drain(..if is_box { holes / 30 } else { holes.saturating_sub(30) * 4 });
            let surface = TriMesh::new(soup).unwrap();
            let lattice = Lattice { center: Vec3::splat(0.003), cells: UVec3::new(27, 22, 25), spacing: 0.05 };
            let sites = (0..lattice.cells.element_product()).map(|index| lattice.site(index));
            let expected: Vec<_> = sites.filter(|&site| surface.winding_number(site).abs() > 0.5).collect();
            prop_assert!(expected.len() > 1000 && lattice.sites_in(&surface) == expected);
        }
    }
}
