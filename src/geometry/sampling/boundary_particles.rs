//! Covers a deforming mesh with boundary particles (Akinci et al. 2012).
//!
//! Each particle is a small triangle of the surface, and not a point, so a flat wall has no bumps and no gaps to slip
//! through. Edges that are too short are collapsed, and those that are too long are bisected. The sampling stores only
//! topology, so it follows the mesh's vertices as they move. Deforming colliders use it in place of a density map.

use bevy::math::{I64Vec3, Vec3};
use bevy::platform::collections::HashMap;

use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::triangle::{normal, project_onto_triangle, projects_inside};
use crate::geometry::{ShapeError, SurfaceProjection};
use crate::math::union_find::UnionFind;

/// The size of the grid cells within which the two ends of an edge are merged into one node, in spacings.
const MERGE_CELL_SIZE: f32 = 0.5;
/// The longest edge that a boundary particle's triangle may have when it is sampled, in spacings.
const MAX_EDGE_LENGTH: f32 = 1.5;
/// The most edge bisections in one mesh's sampling, each of which adds a boundary particle.
const MAX_BISECTIONS: usize = 500_000;

/// The topology of a mesh's boundary particles. Its nodes are some of the mesh's vertices, followed by midpoints
/// between two earlier nodes.
#[derive(Default)]
pub(crate) struct BoundarySampling {
    /// The index of the mesh vertex that each of the first nodes follows.
    vertices: Vec<u32>,
    /// The two earlier nodes that each of the remaining nodes lies half way between.
    midpoints: Vec<[u32; 2]>,
    /// The three node indices of each boundary particle.
    pub triangles: Vec<[u32; 3]>,
}

impl BoundarySampling {
    /// Samples the mesh in its present pose. It fails if that takes too many particles, or if every face collapses.
    pub fn new(soup: &TriangleSoup, spacing: f32) -> Result<Self, ShapeError> {
        let (mut sampling, mut nodes) = (Self::default(), Vec::new());
        let (mut clusters, mut node_of) = (cluster_vertices(soup, spacing), HashMap::new());
        let mut node = |vertex: u32| {
            let first = clusters.find(vertex as usize);
            *node_of.entry(first).or_insert_with(|| {
                sampling.vertices.push(first as u32);
                nodes.push(soup.vertices[first]);
                nodes.len() as u32 - 1
            })
        };
        let triangles = soup.triangles.iter().map(|triangle| triangle.map(&mut node));
        let mut pending: Vec<_> = triangles.filter(|&[a, b, c]| a != b && b != c && c != a).collect();
        while let Some([a, b, c]) = pending.pop() {
            let first_edge = |&[a, b, _]: &[u32; 3]| nodes[a as usize].distance(nodes[b as usize]);
            let rotations = [[a, b, c], [b, c, a], [c, a, b]].into_iter();
            let longest = rotations.max_by(|a, b| first_edge(a).total_cmp(&first_edge(b)));
            match longest.filter(|rotation| first_edge(rotation) > MAX_EDGE_LENGTH * spacing) {
                None => sampling.triangles.push([a, b, c]),
                Some(_) if sampling.midpoints.len() > MAX_BISECTIONS => {
                    return Err(ShapeError::TooManyBoundaryParticles(spacing));
                }
                Some([a, b, c]) => {
                    let middle = nodes.len() as u32;
                    nodes.push(nodes[a as usize].midpoint(nodes[b as usize]));
                    sampling.midpoints.push([a, b]);
                    pending.extend([[a, middle, c], [middle, b, c]]);
                }
            }
        }
        if sampling.triangles.is_empty() { Err(ShapeError::TooThin(spacing)) } else { Ok(sampling) }
    }

    /// Computes the positions of the nodes from those of the mesh's `vertices`.
    pub fn update_nodes(&self, vertices: &[Vec3], nodes: &mut Vec<Vec3>) {
        nodes.clear();
        nodes.extend(self.vertices.iter().map(|&vertex| vertices[vertex as usize]));
        for &[a, b] in &self.midpoints {
            nodes.push(nodes[a as usize].midpoint(nodes[b as usize]));
        }
    }
}

/// Groups the vertices that become one node: those that coincide, and those that an edge joins within one small cell.
fn cluster_vertices(soup: &TriangleSoup, spacing: f32) -> UnionFind {
    let (mut groups, mut seen) = (UnionFind::default(), HashMap::<I64Vec3, usize>::new());
    groups.reset(soup.vertices.len());
    let cell = |vertex: usize, size: f32| (soup.vertices[vertex] / (size * spacing)).round().as_i64vec3();
    for vertex in 0..soup.vertices.len() {
        groups.union(vertex, *seen.entry(cell(vertex, 1e-3)).or_insert(vertex));
    }
    for [a, b, c] in soup.triangles.iter().map(|triangle| triangle.map(|vertex| vertex as usize)) {
        for (a, b) in
            [(a, b), (b, c), (c, a)].into_iter().filter(|&(a, b)| cell(a, MERGE_CELL_SIZE) == cell(b, MERGE_CELL_SIZE))
        {
            groups.union(a, b);
        }
    }
    groups
}

/// One boundary particle's triangle at one moment.
#[derive(Clone, Copy)]
pub(crate) struct BoundaryParticle {
    corners: [Vec3; 3],
    pub center: Vec3,
    /// The distance from the centre to the furthest corner, in m.
    pub radius: f32,
}

impl BoundaryParticle {
    pub fn new(corners: [Vec3; 3]) -> Self {
        let center = corners.iter().sum::<Vec3>() / 3.0;
        let squared = corners.iter().map(|corner| corner.distance_squared(center)).fold(0.0, f32::max);
        Self { corners, center, radius: squared.sqrt() }
    }

    /// The unsigned distance from the triangle to the point, and the direction towards the point.
    pub fn project_point(&self, point: Vec3) -> SurfaceProjection {
        project_onto_triangle(&self.corners, point)
    }

    /// Whether the point is on the triangle's outer side.
    #[inline]
    pub fn is_facing(&self, point: Vec3) -> bool {
        let [a, b, c] = self.corners;
        (b - a).cross(c - a).dot(point - a) >= 0.0
    }

    /// The greatest height of a corner above the plane through `point` with this `normal`, in m.
    pub fn max_height_above(&self, point: Vec3, normal: Vec3) -> f32 {
        self.corners.iter().map(|corner| normal.dot(*corner - point)).fold(f32::MIN, f32::max)
    }

    /// Continuous collision detection for a point that moves from `from` to `to` while this triangle moves to `after`.
    ///
    /// If the point passes through the triangle, or approaches and ends within `skin` of it, this returns the plane of
    /// `after` as seen from `to`. Its normal points to the side that the point came from.
    pub fn cast_segment(&self, after: &Self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let (start, face_normal) = (normal(&self.corners)?.dot(from - self.center), normal(&after.corners)?);
        let normal = face_normal * start.signum();
        let (start, end) = (start.abs(), normal.dot(to - after.center));
        if end >= skin || end >= start {
            return None;
        }
        let fraction = (start / (start - end)).min(1.0);
        let corners = [0, 1, 2].map(|corner| self.corners[corner].lerp(after.corners[corner], fraction));
        projects_inside(&corners, face_normal, from.lerp(to, fraction), skin)
            .then_some(SurfaceProjection { distance: end, normal })
    }
}
