//! Splits cells by a plane (Wicke 2007): first their edges, then their faces, and then the cells themselves.
//!
//! Both halves are convex. Neighbouring cells gain the new vertices, so the mesh stays conforming.

use bevy::math::DVec3;
use bevy::platform::collections::HashMap;

use super::{Cell, Face, OUTSIDE, PolyhedralMesh};
use crate::sim::tuning::SOFT_CUT_SNAP_DISTANCE;

/// The least distance from a cutting plane to any vertex of a soft body, in cell sizes. The plane is shifted until it
/// is that clear, so every vertex has a definite side.
const MIN_PLANE_CLEARANCE: f64 = 1e-6;

/// A plane in the rest shape.
#[derive(Clone, Copy)]
pub(crate) struct Plane {
    /// The unit normal, which points to the front.
    pub normal: DVec3,
    /// The signed distance from the origin along the normal, in m.
    pub offset: f64,
}

impl Plane {
    /// The signed distance of a point in front of the plane, in m.
    pub fn signed_distance(self, point: DVec3) -> f64 {
        self.normal.dot(point) - self.offset
    }
}

/// Where the cells and the vertices have come from, over a series of splits.
pub(crate) struct SplitMap {
    /// For each cell, the cell that it was a part of before the first split.
    pub parents: Vec<u32>,
    /// For each cell, whether any of its faces has changed, so that its basis must be computed again.
    pub is_changed: Vec<bool>,
    /// For each new vertex, the ends of the edge that it split, and its fraction of the distance between them.
    pub crossings: HashMap<u32, ([u32; 2], f64)>,
}

impl SplitMap {
    pub fn new(cells: usize) -> Self {
        Self { parents: (0..cells as u32).collect(), is_changed: vec![false; cells], crossings: HashMap::new() }
    }
}

impl PolyhedralMesh {
    /// Splits those of the `chosen` cells that the plane crosses. Returns all the chosen cells and their new halves,
    /// each with whether it lies in front of the plane.
    pub(crate) fn split(&mut self, chosen: &[u32], plane: Plane, split_map: &mut SplitMap) -> Vec<(u32, bool)> {
        let size = f64::from(self.cell_size);
        let mut heights: Vec<f64> = self.vertices.iter().map(|&vertex| plane.signed_distance(vertex) / size).collect();
        while heights.iter().any(|height| height.abs() < MIN_PLANE_CLEARANCE) {
            heights.iter_mut().for_each(|height| *height -= 2.1 * MIN_PLANE_CLEARANCE);
        }
        let (mut sides, mut crossed) = (Vec::new(), Vec::new());
        for &cell in chosen {
            let corner_heights =
                self.faces_of(cell as usize).flat_map(|face| &face.vertices).map(|&it| heights[it as usize]);
            let (low, high) = corner_heights.fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it), high.max(it)));
            match high.min(-low) > SOFT_CUT_SNAP_DISTANCE {
                true => crossed.push(cell),
                false => sides.push((cell, high > -low)),
            }
        }
        self.split_edges(&crossed, &mut heights, split_map);
        for cell in crossed {
            for face in self.cells[cell as usize].faces.clone() {
                self.split_face(face, &heights);
            }
            sides.push((cell, false));
            if let Some(half) = self.split_cell(cell, &heights) {
                sides.push((half, true));
                split_map.parents.push(split_map.parents[cell as usize]);
                split_map.is_changed.push(true);
            }
        }
        sides
    }

    /// Adds a vertex wherever an edge of the `crossed` cells meets the plane, and inserts it in every face with that
    /// edge. `heights` holds each vertex's signed distance from the plane.
    fn split_edges(&mut self, crossed: &[u32], heights: &mut Vec<f64>, split_map: &mut SplitMap) {
        let (mut edge_vertices, mut is_end) = (HashMap::new(), vec![false; self.vertices.len()]);
        let edges = crossed.iter().flat_map(|&cell| self.faces_of(cell as usize)).flat_map(Face::edges);
        for [a, b] in Vec::from_iter(edges.filter(|&[a, b]| heights[a as usize] * heights[b as usize] < 0.0)) {
            edge_vertices.entry([a.min(b), a.max(b)]).or_insert_with(|| {
                let fraction = heights[a as usize] / (heights[a as usize] - heights[b as usize]);
                let edge_vertex = self.vertices.len() as u32;
                self.vertices.push(self.position(a).lerp(self.position(b), fraction));
                heights.push(0.0);
                split_map.crossings.insert(edge_vertex, ([a, b], fraction));
                (is_end[a as usize], is_end[b as usize]) = (true, true);
                edge_vertex
            });
        }
        for face in &mut self.faces {
            let edge_vertex = |[a, b]: [u32; 2]| {
                (is_end[a as usize] && is_end[b as usize]).then(|| edge_vertices.get(&[a.min(b), a.max(b)]).copied())?
            };
            if face.edges().any(|edge| edge_vertex(edge).is_some()) {
                face.vertices = face.edges().flat_map(|edge| [edge[0]].into_iter().chain(edge_vertex(edge))).collect();
                face.joined_cells()
                    .unwrap_or([face.first_cell(); 2])
                    .iter()
                    .for_each(|&cell| split_map.is_changed[cell] = true);
            }
        }
    }

    /// Divides a face that has vertices on both sides of the plane. Its edges must have been split.
    fn split_face(&mut self, index: u32, heights: &[f64]) {
        let face = &self.faces[index as usize];
        let side =
            |sign: f64| Vec::from_iter(face.vertices.iter().copied().filter(|&it| heights[it as usize] * sign >= 0.0));
        let [behind, in_front] = [-1.0, 1.0].map(side);
        if behind.len().max(in_front.len()) < face.vertices.len() && behind.len().min(in_front.len()) > 2 {
            let (half, owners) = (Face { vertices: in_front, ..*face }, face.cells);
            self.faces[index as usize].vertices = behind;
            for cell in owners.into_iter().filter(|&cell| cell != OUTSIDE) {
                self.cells[cell as usize].faces.push(self.faces.len() as u32);
            }
            self.faces.push(half);
        }
    }

    /// Divides a cell whose faces have been split. The cell keeps what lies behind the plane, and the new one in front
    /// is returned. Returns `None` if rounding has left the cell so far from convex that its section is not a single
    /// loop.
    fn split_cell(&mut self, cell: u32, heights: &[f64]) -> Option<u32> {
        let is_in_front = |&face: &u32| self.faces[face as usize].vertices.iter().any(|&it| heights[it as usize] > 0.0);
        let (mut in_front, mut behind): (Vec<u32>, Vec<u32>) =
            self.cells[cell as usize].faces.iter().copied().partition(is_in_front);
        let outline = behind.iter().map(|&face| &self.faces[face as usize]).flat_map(|face| {
            let in_plane = face.edges().filter(|edge| edge.iter().all(|&end| heights[end as usize] == 0.0));
            in_plane.map(|[a, b]| if face.cells[0] == cell { [b, a] } else { [a, b] })
        });
        let outline: Vec<_> = outline.collect();
        let next = |&from: &u32| outline.iter().find(|edge| edge[0] == from).map(|edge| edge[1]);
        let mut ring: Vec<_> = std::iter::successors(Some(outline.first()?[0]), next).take(outline.len() + 1).collect();
        let is_closed = ring.len() > 3 && ring[1..].iter().position(|&it| it == ring[0]) == Some(outline.len() - 1);
        ring.pop().filter(|_| is_closed)?;
        let (half, cap) = (self.cells.len() as u32, self.faces.len() as u32);
        for &face in &in_front {
            self.faces[face as usize].cells.iter_mut().filter(|owner| **owner == cell).for_each(|owner| *owner = half);
        }
        self.faces.push(Face { vertices: ring, cells: [cell, half], cut_normal: None });
        in_front.push(cap);
        behind.push(cap);
        self.cells.push(Cell { faces: in_front, host: self.cells[cell as usize].host });
        self.cells[cell as usize].faces = behind;
        Some(half)
    }
}
