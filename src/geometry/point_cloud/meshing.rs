//! Meshes a point cloud's implicit surface by marching cubes.
//!
//! It starts from the cubes that hold points, and follows the surface from cube to cube. Where the points end, so does
//! the mesh: triangles that overhang the border are trimmed away.

use bevy::math::{IVec3, Vec3};
use bevy::platform::collections::{HashMap, HashSet};
use rayon::prelude::*;

use super::{LocalFit, PointSetSurface};
use crate::geometry::marching_cubes;
use crate::geometry::mesh::colored_mesh::ColoredMesh;
use crate::geometry::mesh::triangle_soup::TriangleSoup;

/// The edge length of a marching cube, in multiples of the cloud's typical distance between points.
const CELL_SIZE_FACTOR: f32 = 1.2;
/// The most marching cubes along a cloud's longest side. The cubes are enlarged to keep to it.
const MAX_CELLS_PER_SIDE: f32 = 1000.0;
/// How far from the points the surface is followed, in local support radii. This bridges the gaps in a random sample.
const MAX_GAP_RADII: f32 = 1.3;

impl PointSetSurface {
    /// Meshes the surface. It returns the mesh with its vertex colours, and each vertex's normal.
    pub fn to_colored_mesh(&self) -> (ColoredMesh, Vec<Vec3>) {
        let size = (CELL_SIZE_FACTOR * self.point_spacing()).max(self.bounds.size().max_element() / MAX_CELLS_PER_SIDE);
        // The odd offset keeps the grid's nodes out of the plane of a flat cloud.
        let origin = self.bounds.min - Vec3::new(0.43, 0.47, 0.53) * size;
        let position_of = |node: IVec3| origin + node.as_vec3() * size;
        let (mut seen, mut heights) = (HashSet::new(), HashMap::<IVec3, Option<f32>>::new());
        let cubes = self.points.iter().map(|point| ((point - origin) / size).floor().as_ivec3());
        let mut front: Vec<_> = cubes.filter(|&cube| seen.insert(cube)).collect();
        let (mut soup, mut vertices) = (TriangleSoup::default(), HashMap::new());
        while !front.is_empty() && seen.len() < 100_000 + 40 * self.points.len() {
            let nodes =
                front.iter().flat_map(|cube| (0..8).map(move |corner| cube + marching_cubes::corner_offset(corner)));
            let new: Vec<_> = nodes.filter(|&node| heights.try_insert(node, None).is_ok()).collect();
            let measure = |&node: &IVec3| {
                let fit = self.fit(position_of(node));
                (
                    node,
                    (fit.nearest_distance < MAX_GAP_RADII * fit.support_radius + 1.8 * size)
                        .then(|| fit.signed_distance(position_of(node))),
                )
            };
            heights.extend(new.par_iter().map(measure).collect::<Vec<_>>());
            for cube in std::mem::take(&mut front) {
                let corners: [_; 8] =
                    std::array::from_fn(|corner| heights[&(cube + marching_cubes::corner_offset(corner as u8))]);
                let height = |corner: u8| corners[usize::from(corner)].unwrap_or_default();
                let inside: u8 = (0..8).map(|corner| u8::from(height(corner) < 0.0) << corner).sum();
                for triangle in marching_cubes::case_triangles(inside).iter().filter(|_| !corners.contains(&None)) {
                    let triangle = triangle.map(|(corner, axis)| {
                        let (node, step) =
                            (cube + marching_cubes::corner_offset(corner), IVec3::AXES[usize::from(axis)]);
                        *vertices.entry((node, axis)).or_insert_with(|| {
                            let fraction = height(corner) / (height(corner) - height(corner | 1 << axis));
                            soup.vertices
                                .push(position_of(node).lerp(position_of(node + step), fraction.clamp(0.02, 0.98)));
                            let around = (0..8)
                                .map(marching_cubes::corner_offset)
                                .filter(|it| it.dot(step) == 0)
                                .map(|it| node - it);
                            front.extend(around.filter(|&cube| seen.insert(cube)));
                            soup.vertices.len() as u32 - 1
                        })
                    });
                    soup.triangles.push(triangle);
                }
            }
        }
        let fits: Vec<_> = soup.vertices.par_iter().map(|&vertex| self.fit(vertex)).collect();
        trim_uncovered(&mut soup, &fits);
        let colors = fits.iter().filter(|_| !self.colors.is_empty()).map(|fit| fit.color.to_array()).collect();
        (ColoredMesh { colors, ..soup.into() }, fits.iter().map(|fit| fit.normal).collect())
    }
}

/// Removes triangles that the points do not cover, working inwards from the mesh's boundary for up to 16 rings. A
/// closed surface is left whole. `fits` has one entry for each vertex.
fn trim_uncovered(soup: &mut TriangleSoup, fits: &[LocalFit]) {
    let is_uncovered = |vertex: u32| !fits[vertex as usize].covers(soup.vertices[vertex as usize]);
    let edges = |&[a, b, c]: &[u32; 3]| [[a, b], [b, c], [c, a]];
    let (mut uncovered, covered): (Vec<_>, Vec<_>) =
        soup.triangles.iter().partition(|it| it.iter().any(|&it| is_uncovered(it)));
    let covered_edges = covered.iter().flat_map(edges).filter(|_| !uncovered.is_empty());
    let mut present: HashSet<_> = uncovered.iter().flat_map(edges).chain(covered_edges).collect();
    for _ in 0..16 {
        let removed: Vec<_> =
            uncovered.extract_if(.., |it| edges(it).iter().any(|&[a, b]| !present.contains(&[b, a]))).collect();
        removed.iter().flat_map(edges).for_each(|edge| _ = present.remove(&edge));
    }
    soup.triangles = [covered, uncovered].concat();
}
