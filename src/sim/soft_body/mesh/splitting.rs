//! Splits cells by a plane. Both halves are convex, and neighbours gain the new vertices (Wicke 2007).

use bevy::math::DVec3;
use bevy::platform::collections::HashMap;

use super::{Cell, Face, OUTSIDE, PolyhedralMesh};

/// The plane is moved until no vertex lies this near it, in cell sizes.
const CLEARANCE: f64 = 1e-6;
/// A cell that reaches no further than this past the plane stays whole, in cell sizes.
const SNAP: f64 = 0.01;

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Plane {
    /// Of unit length.
    pub normal: DVec3,
    pub offset: f64,
}

impl Plane {
    pub fn height(self, point: DVec3) -> f64 {
        self.normal.dot(point) - self.offset
    }
}

/// Where the cells and the vertices have come from.
pub(crate) struct SplitMap {
    /// For each cell, the one that it was a part of at first.
    pub parents: Vec<u32>,
    /// For each cell, whether any of its faces has been divided.
    pub is_changed: Vec<bool>,
    /// For each new vertex: the ends of its edge, and its share of the way between them.
    pub crossings: HashMap<u32, ([u32; 2], f64)>,
}

impl SplitMap {
    pub fn new(cells: usize) -> Self {
        Self { parents: (0..cells as u32).collect(), is_changed: vec![false; cells], crossings: HashMap::new() }
    }
}

impl PolyhedralMesh {
    /// Splits those of the `chosen` that the plane crosses. Gives them and their new halves, each with whether it
    /// lies before the plane.
    pub(crate) fn split(&mut self, chosen: &[u32], plane: Plane, lineage: &mut SplitMap) -> Vec<(u32, bool)> {
        let size = f64::from(self.size);
        let mut heights: Vec<f64> = self.vertices.iter().map(|&vertex| plane.height(vertex) / size).collect();
        while heights.iter().any(|height| height.abs() < CLEARANCE) {
            heights.iter_mut().for_each(|height| *height -= 2.1 * CLEARANCE);
        }
        let (mut sides, mut crossed) = (Vec::new(), Vec::new());
        for &cell in chosen {
            let own = self.faces_of(cell as usize).flat_map(|face| &face.ring).map(|&it| heights[it as usize]);
            let (low, high) = own.fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it), high.max(it)));
            match high.min(-low) > SNAP {
                true => crossed.push(cell),
                false => sides.push((cell, high > -low)),
            }
        }
        self.split_edges(&crossed, &mut heights, lineage);
        for cell in crossed {
            for face in self.list[cell as usize].faces.clone() {
                self.split_face(face, &heights);
            }
            sides.push((cell, false));
            if let Some(half) = self.split_cell(cell, &heights) {
                sides.push((half, true));
                lineage.parents.push(lineage.parents[cell as usize]);
                lineage.is_changed.push(true);
            }
        }
        sides
    }

    fn split_edges(&mut self, crossed: &[u32], heights: &mut Vec<f64>, lineage: &mut SplitMap) {
        let (mut middles, mut is_end) = (HashMap::new(), vec![false; self.vertices.len()]);
        let edges = crossed.iter().flat_map(|&cell| self.faces_of(cell as usize)).flat_map(Face::edges);
        for [a, b] in Vec::from_iter(edges.filter(|&[a, b]| heights[a as usize] * heights[b as usize] < 0.0)) {
            middles.entry([a.min(b), a.max(b)]).or_insert_with(|| {
                let share = heights[a as usize] / (heights[a as usize] - heights[b as usize]);
                let middle = self.vertices.len() as u32;
                self.vertices.push(self.place(a).lerp(self.place(b), share));
                heights.push(0.0);
                lineage.crossings.insert(middle, ([a, b], share));
                (is_end[a as usize], is_end[b as usize]) = (true, true);
                middle
            });
        }
        for face in &mut self.faces {
            let middle = |[a, b]: [u32; 2]| {
                (is_end[a as usize] && is_end[b as usize]).then(|| middles.get(&[a.min(b), a.max(b)]).copied())?
            };
            if face.edges().any(|edge| middle(edge).is_some()) {
                face.ring = face.edges().flat_map(|edge| [edge[0]].into_iter().chain(middle(edge))).collect();
                face.joins().unwrap_or([face.cell(); 2]).iter().for_each(|&cell| lineage.is_changed[cell] = true);
            }
        }
    }

    fn split_face(&mut self, index: u32, heights: &[f64]) {
        let face = &self.faces[index as usize];
        let side =
            |sign: f64| Vec::from_iter(face.ring.iter().copied().filter(|&it| heights[it as usize] * sign >= 0.0));
        let [behind, before] = [-1.0, 1.0].map(side);
        if behind.len().max(before.len()) < face.ring.len() && behind.len().min(before.len()) > 2 {
            let (half, owners) = (Face { ring: before, ..*face }, face.cells);
            self.faces[index as usize].ring = behind;
            for cell in owners.into_iter().filter(|&cell| cell != OUTSIDE) {
                self.list[cell as usize].faces.push(self.faces.len() as u32);
            }
            self.faces.push(half);
        }
    }

    /// It keeps what lies behind. Rounding may have left it so far from convex that it has no single outline.
    fn split_cell(&mut self, cell: u32, heights: &[f64]) -> Option<u32> {
        let is_before = |&face: &u32| self.faces[face as usize].ring.iter().any(|&it| heights[it as usize] > 0.0);
        let (mut before, mut behind): (Vec<u32>, Vec<u32>) =
            self.list[cell as usize].faces.iter().copied().partition(is_before);
        let outline = behind.iter().map(|&face| &self.faces[face as usize]).flat_map(|face| {
            let flat = face.edges().filter(|edge| edge.iter().all(|&end| heights[end as usize] == 0.0));
            flat.map(|[a, b]| if face.cells[0] == cell { [b, a] } else { [a, b] })
        });
        let outline: Vec<_> = outline.collect();
        let next = |&from: &u32| outline.iter().find(|edge| edge[0] == from).map(|edge| edge[1]);
        let mut ring: Vec<_> = std::iter::successors(Some(outline.first()?[0]), next).take(outline.len() + 1).collect();
        let is_closed = ring.len() > 3 && ring[1..].iter().position(|&it| it == ring[0]) == Some(outline.len() - 1);
        ring.pop().filter(|_| is_closed)?;
        let (half, cap) = (self.list.len() as u32, self.faces.len() as u32);
        for &face in &before {
            self.faces[face as usize].cells.iter_mut().filter(|owner| **owner == cell).for_each(|owner| *owner = half);
        }
        self.faces.push(Face { ring, cells: [cell, half], cut: None });
        before.push(cap);
        behind.push(cap);
        self.list.push(Cell { faces: before, host: self.list[cell as usize].host });
        self.list[cell as usize].faces = behind;
        Some(half)
    }
}
