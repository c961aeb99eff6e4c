//! Fills a shape with tetrahedra that fit its surface, by isosurface stuffing (after Labelle and Shewchuk 2007).
//!
//! Each cube of a grid gives five tetrahedra. Vertices near the surface are warped onto it, and the edges that still
//! cross it are split there. The grid fits the shape's bounding box, so faces that lie in that box keep their sharp
//! edges. It runs once for each body, in `PrepareSystems::SoftBodies`.

use std::collections::BTreeMap;

use bevy::math::{DVec3, UVec3};
use bevy::platform::collections::HashMap;

use super::{Cell, Face, OUTSIDE, PolyhedralMesh};
use crate::geometry::ShapeError;
use crate::geometry::scaled_shape::ScaledShape;
use crate::sim::tuning::{STUFFING_MIN_WARPED_VOLUME, STUFFING_WARP_THRESHOLD};

/// How far the grid of tetrahedra lies inside a shape's bounding box, as a fraction of the box's size plus its offset
/// from the origin. Vertices on the box's faces then count as inside.
const GRID_INSET: f32 = 2e-6;
/// The most cubes in the grid from which a shape's tetrahedra are made.
const MAX_CUBES: f32 = 4e5;

/// Where a vertex lies relative to the shape's surface.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    In,
    On,
    Out,
}

/// The background grid, while it is fitted to the shape.
struct Grid<'a> {
    shape: &'a ScaledShape,
    vertices: Vec<DVec3>,
    /// The side of each vertex.
    sides: Vec<Side>,
    /// For each vertex of the original grid, a bit for each face of the bounding box that it lies in.
    box_face_masks: Vec<u32>,
    tetrahedra: Vec<[u32; 4]>,
    /// The volume of one cube, in m³.
    cube_volume: f64,
}

impl PolyhedralMesh {
    /// Meshes a shape with about `count` tetrahedra. Up to three grid sizes are tried, and the closest count wins.
    pub fn from_shape(shape: &ScaledShape, count: u32) -> Result<Self, ShapeError> {
        let (bounds, volume) = (shape.bounds().ok_or(ShapeError::Unbounded)?, shape.volume());
        let cubes = |size: f32| (bounds.size() / size).round().max(bevy::math::Vec3::ONE);
        let mut size = (5.0 * volume / count as f32).cbrt();
        let mut best: Option<Self> = None;
        for _ in 0..3 {
            if !(size > 0.0 && cubes(size).element_product() < MAX_CUBES) {
                break;
            }
            let cells = Grid::new(shape, cubes(size).as_uvec3())?.into_mesh(size);
            let log_count_ratio = |cells: &Self| (cells.len() as f32 / count as f32).max(0.1).ln();
            size *= (log_count_ratio(&cells) / 3.0).exp();
            best = best.filter(|best| log_count_ratio(best).abs() <= log_count_ratio(&cells).abs()).or(Some(cells));
            if best.as_ref().is_some_and(|best| log_count_ratio(best).abs() < 0.15) {
                break;
            }
        }
        best.filter(|cells| cells.len() > 0).ok_or(ShapeError::NoVolume)
    }

    /// Makes a cell of each tetrahedron, and finds the shared faces. Each tetrahedron must have a positive volume.
    pub(crate) fn from_tetrahedra(vertices: Vec<DVec3>, tetrahedra: &[[u32; 4]], size: f32) -> Self {
        let (mut faces, mut known) = (Vec::<Face>::new(), HashMap::new());
        let list = tetrahedra.iter().zip(0..).map(|(&host @ [a, b, c, d], cell)| {
            let own = [[a, c, b], [a, b, d], [b, c, d], [a, d, c]].map(|ring| {
                let mut key = ring;
                key.sort_unstable();
                let face = *known.entry(key).or_insert(faces.len());
                match faces.get_mut(face) {
                    Some(face) => face.cells[1] = cell,
                    None => faces.push(Face { vertices: ring.into(), cells: [cell, OUTSIDE], cut_normal: None }),
                }
                face as u32
            });
            Cell { faces: own.into(), host }
        });
        Self { cells: list.collect(), vertices, faces, cell_size: size }
    }
}

impl<'a> Grid<'a> {
    /// Lays a grid of this many cubes over the shape, and keeps the tetrahedra that have a corner inside it.
    fn new(shape: &'a ScaledShape, cubes: UVec3) -> Result<Self, ShapeError> {
        let bounds = shape.bounds().ok_or(ShapeError::Unbounded)?;
        let inset = (bounds.size() + bounds.min.abs()) * GRID_INSET;
        let step = (bounds.size() - 2.0 * inset).as_dvec3() / cubes.as_dvec3();
        let grid_points =
            |n: UVec3| (0..n.element_product()).map(move |i| UVec3::new(i % n.x, i / n.x % n.y, i / (n.x * n.y)));
        let vertices: Vec<_> =
            grid_points(cubes + 1).map(|at| (bounds.min + inset).as_dvec3() + at.as_dvec3() * step).collect();
        let side = |vertex: &DVec3| if shape.contains(vertex.as_vec3()) { Side::In } else { Side::Out };
        let box_faces =
            grid_points(cubes + 1).map(|at| at.cmpeq(UVec3::ZERO).bitmask() | at.cmpeq(cubes).bitmask() << 3);
        let mut grid = Self {
            shape,
            sides: vertices.iter().map(side).collect(),
            vertices,
            box_face_masks: box_faces.collect(),
            tetrahedra: Vec::new(),
            cube_volume: step.element_product(),
        };
        for cube in grid_points(cubes) {
            // Neighbouring cubes are mirror images, so that their faces agree.
            for corners in [[0, 3, 5, 6], [1, 0, 3, 5], [2, 0, 3, 6], [4, 0, 5, 6], [7, 3, 5, 6]] {
                let mut corners = corners.map(|bits: u32| {
                    let at = cube + ((UVec3::new(bits, bits >> 1, bits >> 2) ^ cube) & 1);
                    at.x + (cubes.x + 1) * (at.y + (cubes.y + 1) * at.z)
                });
                if grid.volume(corners) < 0.0 {
                    corners.swap(0, 1);
                }
                grid.tetrahedra.extend(grid.has_corner_on(corners, Side::In).then_some(corners));
            }
        }
        Ok(grid)
    }

    /// The signed volume of a tetrahedron, in m³.
    fn volume(&self, corners: [u32; 4]) -> f64 {
        let [a, b, c, d] = corners.map(|corner| self.vertices[corner as usize]);
        (b - a).cross(c - a).dot(d - a) / 6.0
    }

    fn has_corner_on(&self, corners: [u32; 4], side: Side) -> bool {
        corners.iter().any(|&corner| self.sides[corner as usize] == side)
    }

    /// The edges of a tetrahedron that cross the surface, each with its inner end first.
    fn crossed_edges(&self, corners: [u32; 4]) -> impl Iterator<Item = [u32; 2]> {
        let on = move |side: Side| corners.into_iter().filter(move |&corner| self.sides[corner as usize] == side);
        on(Side::In).flat_map(move |inner| on(Side::Out).map(move |outer| [inner, outer]))
    }

    fn point_on_edge(&self, [from, to]: [u32; 2], fraction: f64) -> DVec3 {
        self.vertices[from as usize].lerp(self.vertices[to as usize], fraction)
    }

    /// Finds by bisection where the surface crosses an edge, as a fraction of its length from the inner end.
    fn crossing_fraction(&self, edge: [u32; 2]) -> f64 {
        let halve = |(inner, outer): (f64, f64), _| {
            let middle = inner.midpoint(outer);
            if self.shape.contains(self.point_on_edge(edge, middle).as_vec3()) {
                (middle, outer)
            } else {
                (inner, middle)
            }
        };
        (0..12).fold((0.0, 1.0), halve).0
    }

    /// Moves vertices onto nearby crossings, nearest first. A vertex stays if the move would flatten a tetrahedron, or
    /// take an inner vertex off a face of the bounding box.
    fn warp(&mut self, crossings: &BTreeMap<[u32; 2], f64>) {
        let mut incident = vec![Vec::new(); self.vertices.len()];
        for &corners in &self.tetrahedra {
            corners.iter().for_each(|&corner| incident[corner as usize].push(corners));
        }
        let moves = crossings
            .iter()
            .flat_map(|(&[inner, outer], &fraction)| [(fraction, [inner, outer]), (1.0 - fraction, [outer, inner])]);
        let mut moves: Vec<_> = moves.filter(|&(fraction, _)| fraction < STUFFING_WARP_THRESHOLD).collect();
        moves.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (fraction, edge) in moves {
            let [own, other] = edge.map(|end| end as usize);
            let leaves_box_face =
                self.sides[own] == Side::In && self.box_face_masks[own] & !self.box_face_masks[other] != 0;
            if self.sides[own] != Side::On && self.sides[other] != Side::On && !leaves_box_face {
                let position = self.point_on_edge(edge, fraction);
                let before = std::mem::replace(&mut self.vertices[own], position);
                match incident[own]
                    .iter()
                    .all(|&corners| self.volume(corners) > STUFFING_MIN_WARPED_VOLUME * self.cube_volume)
                {
                    true => self.sides[own] = Side::On,
                    false => self.vertices[own] = before,
                }
            }
        }
    }

    /// Warps the grid, splits the edges that still cross the surface, and keeps the tetrahedra inside it.
    fn into_mesh(mut self, size: f32) -> PolyhedralMesh {
        let mut crossings = BTreeMap::new();
        for edge in self.tetrahedra.iter().flat_map(|&corners| self.crossed_edges(corners)) {
            crossings.entry(edge).or_insert_with(|| self.crossing_fraction(edge));
        }
        self.warp(&crossings);
        let (mut edge_vertices, mut kept) = (HashMap::new(), Vec::new());
        while let Some(corners) = self.tetrahedra.pop() {
            // All tetrahedra split their edges in the same order, and so agree on their shared faces.
            if let Some(edge) = self.crossed_edges(corners).min() {
                let edge_vertex = *edge_vertices.entry(edge).or_insert_with(|| {
                    self.vertices.push(self.point_on_edge(edge, crossings[&edge].clamp(0.05, 1.0)));
                    self.sides.push(Side::On);
                    self.vertices.len() as u32 - 1
                });
                self.tetrahedra
                    .extend(edge.map(|end| corners.map(|corner| if corner == end { edge_vertex } else { corner })));
                continue;
            }
            let center = corners.map(|corner| self.vertices[corner as usize]).iter().sum::<DVec3>() / 4.0;
            let is_interior = !self.has_corner_on(corners, Side::Out) && self.shape.contains(center.as_vec3());
            kept.extend(
                (self.volume(corners) > 1e-5 * self.cube_volume
                    && (is_interior || self.has_corner_on(corners, Side::In)))
                .then_some(corners),
            );
        }
        PolyhedralMesh::from_tetrahedra(self.vertices, &kept, size)
    }
}
