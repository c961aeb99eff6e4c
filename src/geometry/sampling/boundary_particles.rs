//! Covers a moving mesh with boundary particles (Akinci et al. 2012), each of which carries its small
//! patch of the surface. The patch gives a flat wall no bumps, and leaves no gap to slip through.

use bevy::math::{I64Vec3, Vec3};
use bevy::platform::collections::HashMap;

use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::triangle::{is_over, nearest_on, normal};
use crate::geometry::{ShapeError, SurfaceProjection};
use crate::math::union_find::UnionFind;

/// Vertices within a cell of this many spacings count as one, if an edge joins them.
const FINEST: f32 = 0.5;
/// No edge is longer than this many spacings.
const LONGEST: f32 = 1.5;
const MAX_PATCHES: usize = 500_000;

/// Its nodes are some of the mesh's vertices, and then points half way between two earlier nodes.
#[derive(Default)]
pub(crate) struct BoundarySampling {
    vertices: Vec<u32>,
    midpoints: Vec<[u32; 2]>,
    /// Into the nodes.
    pub corners: Vec<[u32; 3]>,
}

impl BoundarySampling {
    pub fn new(soup: &TriangleSoup, spacing: f32) -> Result<Self, ShapeError> {
        let (mut patches, mut nodes) = (Self::default(), Vec::new());
        let (mut clusters, mut node_of) = (clusters(soup, spacing), HashMap::new());
        let mut node = |vertex: u32| {
            let first = clusters.first(vertex as usize);
            *node_of.entry(first).or_insert_with(|| {
                patches.vertices.push(first as u32);
                nodes.push(soup.vertices[first]);
                nodes.len() as u32 - 1
            })
        };
        let triangles = soup.triangles.iter().map(|triangle| triangle.map(&mut node));
        let mut open: Vec<_> = triangles.filter(|&[a, b, c]| a != b && b != c && c != a).collect();
        while let Some([a, b, c]) = open.pop() {
            let first_edge = |&[a, b, _]: &[u32; 3]| nodes[a as usize].distance(nodes[b as usize]);
            let turns = [[a, b, c], [b, c, a], [c, a, b]].into_iter();
            let longest = turns.max_by(|a, b| first_edge(a).total_cmp(&first_edge(b)));
            match longest.filter(|turn| first_edge(turn) > LONGEST * spacing) {
                None => patches.corners.push([a, b, c]),
                Some(_) if patches.midpoints.len() > MAX_PATCHES => return Err(ShapeError::TooWide(spacing)),
                Some([a, b, c]) => {
                    let middle = nodes.len() as u32;
                    nodes.push(nodes[a as usize].midpoint(nodes[b as usize]));
                    patches.midpoints.push([a, b]);
                    open.extend([[a, middle, c], [middle, b, c]]);
                }
            }
        }
        if patches.corners.is_empty() { Err(ShapeError::TooThin(spacing)) } else { Ok(patches) }
    }

    /// Finds the nodes for these places of the mesh's vertices.
    pub fn place(&self, vertices: &[Vec3], nodes: &mut Vec<Vec3>) {
        nodes.clear();
        nodes.extend(self.vertices.iter().map(|&vertex| vertices[vertex as usize]));
        for &[a, b] in &self.midpoints {
            nodes.push(nodes[a as usize].midpoint(nodes[b as usize]));
        }
    }
}

fn clusters(soup: &TriangleSoup, spacing: f32) -> UnionFind {
    let (mut groups, mut seen) = (UnionFind::default(), HashMap::<I64Vec3, usize>::new());
    groups.reset(soup.vertices.len());
    let cell = |vertex: usize, size: f32| (soup.vertices[vertex] / (size * spacing)).round().as_i64vec3();
    for vertex in 0..soup.vertices.len() {
        groups.link(vertex, *seen.entry(cell(vertex, 1e-3)).or_insert(vertex));
    }
    for [a, b, c] in soup.triangles.iter().map(|triangle| triangle.map(|vertex| vertex as usize)) {
        for (a, b) in [(a, b), (b, c), (c, a)].into_iter().filter(|&(a, b)| cell(a, FINEST) == cell(b, FINEST)) {
            groups.link(a, b);
        }
    }
    groups
}

/// One boundary particle's triangle at one moment.
#[derive(Clone, Copy)]
pub(crate) struct BoundaryParticle {
    corners: [Vec3; 3],
    pub centre: Vec3,
    /// From the centre to the furthest corner, in m.
    pub radius: f32,
}

impl BoundaryParticle {
    pub fn new(corners: [Vec3; 3]) -> Self {
        let centre = corners.iter().sum::<Vec3>() / 3.0;
        let squared = corners.iter().map(|corner| corner.distance_squared(centre)).fold(0.0, f32::max);
        Self { corners, centre, radius: squared.sqrt() }
    }

    pub fn nearest(&self, point: Vec3) -> SurfaceProjection {
        nearest_on(&self.corners, point)
    }

    /// Whether the point is on its outer side.
    #[inline]
    pub fn faces(&self, point: Vec3) -> bool {
        let [a, b, c] = self.corners;
        (b - a).cross(c - a).dot(point - a) >= 0.0
    }

    /// The highest that it rises over the plane through `point` with this `normal`, in m.
    pub fn rise(&self, point: Vec3, normal: Vec3) -> f32 {
        self.corners.iter().map(|corner| normal.dot(*corner - point)).fold(f32::MIN, f32::max)
    }

    /// If a point that goes `from` `to` passes through the patch while that turns into `after`, or ends
    /// within `skin` of it: the later patch as a plane seen from `to`, facing the side that it came from.
    pub fn crossing(&self, after: &Self, from: Vec3, to: Vec3, skin: f32) -> Option<SurfaceProjection> {
        let (start, facing) = (normal(&self.corners)?.dot(from - self.centre), normal(&after.corners)?);
        let normal = facing * start.signum();
        let (start, end) = (start.abs(), normal.dot(to - after.centre));
        if end >= skin || end >= start {
            return None;
        }
        let when = (start / (start - end)).min(1.0);
        let corners = [0, 1, 2].map(|corner| self.corners[corner].lerp(after.corners[corner], when));
        is_over(&corners, facing, from.lerp(to, when), skin).then_some(SurfaceProjection { distance: end, normal })
    }
}
