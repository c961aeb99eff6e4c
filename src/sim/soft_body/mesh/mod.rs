//! A solid at rest, as convex cells that meet face to face. Planes split them exactly, and faces can be opened.

mod isosurface_stuffing;
pub(crate) mod moments;
pub(crate) mod splitting;

use bevy::math::{DVec3, Vec3};
use serde::{Deserialize, Serialize};

use crate::math::union_find::UnionFind;

/// In the place of a second cell.
const OUTSIDE: u32 = u32::MAX;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Face {
    /// Convex, and anticlockwise as seen from outside the first cell.
    pub ring: Vec<u32>,
    cells: [u32; 2],
    /// The outward normal of the cut that has laid it bare.
    pub cut: Option<Vec3>,
}

impl Face {
    /// The cells that it joins, unless it is on the surface.
    pub fn joins(&self) -> Option<[usize; 2]> {
        (self.cells[1] != OUTSIDE).then(|| self.cells.map(|cell| cell as usize))
    }

    pub fn cell(&self) -> usize {
        self.cells[0] as usize
    }

    fn edges(&self) -> impl Iterator<Item = [u32; 2]> {
        self.ring.iter().zip(self.ring.iter().cycle().skip(1)).map(|(&a, &b)| [a, b])
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Cell {
    pub faces: Vec<u32>,
    /// The vertices of the tetrahedron that it is a part of.
    pub host: [u32; 4],
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PolyhedralMesh {
    pub vertices: Vec<DVec3>,
    pub faces: Vec<Face>,
    pub list: Vec<Cell>,
    /// The edge of the grid that they came from, in m.
    pub size: f32,
}

impl PolyhedralMesh {
    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn place(&self, vertex: u32) -> DVec3 {
        self.vertices[vertex as usize]
    }

    pub fn faces_of(&self, cell: usize) -> impl Iterator<Item = &Face> {
        self.list[cell].faces.iter().map(|&face| &self.faces[face as usize])
    }

    /// In an order that does not depend on their numbers.
    pub fn corners(&self, cell: usize) -> Vec<u32> {
        let mut corners = Vec::with_capacity(8);
        for vertex in self.faces_of(cell).flat_map(|face| &face.ring) {
            if !corners.contains(vertex) {
                corners.push(*vertex);
            }
        }
        corners
    }

    /// Both cells of a face get the same ones. None is flat, though a ring may have vertices in a line.
    pub fn triangulate(&self, face: &Face, mut visit: impl FnMut([u32; 3])) {
        if let &[a, b, c] = &face.ring[..] {
            return visit([a, b, c]);
        }
        let area = |triangle: [u32; 3]| self.area(triangle).length();
        let (mut ring, mut left) = (face.ring.clone(), self.measure(face).0.length());
        while ring.len() >= 3 {
            let ear = |at: usize| [ring.len() - 1, 0, 1].map(|step| ring[(at + step) % ring.len()]);
            let merit = |at: usize| {
                let corners @ [a, _, c] = ear(at);
                area(corners).min(left - area(corners)) / self.place(a).distance_squared(self.place(c))
            };
            let best = (0..ring.len()).map(|at| (merit(at), at)).max_by(|a, b| a.0.total_cmp(&b.0));
            let best = best.map_or(0, |(_, at)| at);
            left -= area(ear(best));
            visit(ear(best));
            ring.remove(best);
        }
    }

    /// Those of a cell, facing out.
    pub fn triangles(&self, cell: usize) -> Vec<[u32; 3]> {
        let mut triangles = Vec::with_capacity(12);
        for face in self.faces_of(cell) {
            self.triangulate(face, |[a, b, c]| triangles.push(if face.cell() == cell { [a, b, c] } else { [b, a, c] }));
        }
        triangles
    }

    /// Along its normal, in m².
    pub fn area(&self, triangle: [u32; 3]) -> DVec3 {
        let [a, b, c] = triangle.map(|vertex| self.place(vertex));
        (b - a).cross(c - a) / 2.0
    }

    /// A face's area along its normal, and its centroid.
    pub fn measure(&self, face: &Face) -> (DVec3, DVec3) {
        let (mut area, mut moment) = (DVec3::ZERO, DVec3::ZERO);
        for triangle in face.ring.windows(2).skip(1).map(|edge| [face.ring[0], edge[0], edge[1]]) {
            let part = self.area(triangle);
            area += part;
            moment += triangle.map(|vertex| self.place(vertex)).iter().sum::<DVec3>() * (part.length() / 3.0);
        }
        (area, Some(moment / area.length()).filter(|centre| centre.is_finite()).unwrap_or(self.place(face.ring[0])))
    }

    /// Makes two faces of the surface from an inner one. `normal` points out of its first cell.
    pub fn open(&mut self, face: usize, normal: Vec3) {
        let (Face { ring, cells, cut }, twin) = (&self.faces[face].clone(), self.faces.len() as u32);
        self.faces[face] = Face { ring: ring.clone(), cells: [cells[0], OUTSIDE], cut: cut.or(Some(normal)) };
        let ring = ring.iter().rev().copied().collect();
        self.faces.push(Face { ring, cells: [cells[1], OUTSIDE], cut: Some(-normal) });
        self.list[cells[1] as usize].faces.iter_mut().filter(|it| **it == face as u32).for_each(|it| *it = twin);
    }

    /// The number of each cell's connected part, if only the faces that hold still join them.
    pub fn parts(&self, holds: impl Fn(usize) -> bool) -> Vec<u32> {
        let (mut groups, mut numbers) = (UnionFind::default(), Vec::new());
        groups.reset(self.len());
        let joints = self.faces.iter().enumerate().filter(|&(index, _)| holds(index));
        joints.filter_map(|(_, face)| face.joins()).for_each(|[a, b]| groups.link(a, b));
        groups.number(&mut numbers);
        numbers
    }

    /// The `kept` cells, which no face joins to the others, and the old number of each of their vertices.
    pub fn subset(&self, kept: &[u32]) -> (Self, Vec<u32>) {
        let (mut vertices, mut faces) = (Renumbering::new(self.vertices.len()), Renumbering::new(self.faces.len()));
        let mut cells = Renumbering::new(self.len());
        let list = kept.iter().map(|&old| {
            cells.number(old);
            let Cell { faces: own, host } = &self.list[old as usize];
            Cell { faces: own.iter().map(|&it| faces.number(it)).collect(), host: host.map(|it| vertices.number(it)) }
        });
        let list = list.collect();
        let faces = faces.old.iter().map(|&old| &self.faces[old as usize]).map(|face| Face {
            ring: face.ring.iter().map(|&vertex| vertices.number(vertex)).collect(),
            cells: face.cells.map(|cell| if cell == OUTSIDE { cell } else { cells.number(cell) }),
            cut: face.cut,
        });
        let faces = faces.collect();
        let places = vertices.old.iter().map(|&old| self.place(old)).collect();
        (Self { vertices: places, faces, list, size: self.size }, vertices.old)
    }

    /// For those that come from a file.
    pub fn is_sound(&self) -> bool {
        let fits = |indices: &[u32], count: usize| indices.iter().all(|&index| (index as usize) < count);
        let is_face = |(face, index): (&Face, u32)| {
            let lists = |&cell: &u32| self.list.get(cell as usize).is_some_and(|cell| cell.faces.contains(&index));
            (3..=256).contains(&face.ring.len())
                && fits(&face.ring, self.vertices.len())
                && face.cells[..1 + usize::from(face.joins().is_some())].iter().all(lists)
        };
        let is_cell = |(index, cell): (usize, &Cell)| {
            (4..=256).contains(&cell.faces.len())
                && fits(&cell.faces, self.faces.len())
                && fits(&cell.host, self.vertices.len())
                && self.faces_of(index).all(|face| face.cells.contains(&(index as u32)))
        };
        (1e-9..1e9).contains(&self.size)
            && !self.list.is_empty()
            && self.vertices.iter().all(|vertex| vertex.length() < 1e9)
            && self.faces.iter().zip(0..).all(is_face)
            && self.list.iter().enumerate().all(is_cell)
    }
}

/// Numbers things in the order in which they are met.
struct Renumbering {
    new: Vec<u32>,
    old: Vec<u32>,
}

impl Renumbering {
    fn new(count: usize) -> Self {
        Self { new: vec![u32::MAX; count], old: Vec::new() }
    }

    fn number(&mut self, old: u32) -> u32 {
        if self.new[old as usize] == u32::MAX {
            self.new[old as usize] = self.old.len() as u32;
            self.old.push(old);
        }
        self.new[old as usize]
    }
}
