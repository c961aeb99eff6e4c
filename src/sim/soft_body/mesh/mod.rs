//! A soft body's rest shape, as a mesh of convex cells that meet face to face.
//!
//! It starts as tetrahedra. A cut splits cells exactly by planes (Wicke 2007), and then opens the faces along the cut,
//! which turns each into two faces of the boundary.

mod isosurface_stuffing;
pub(crate) mod moments;
pub(crate) mod splitting;

use bevy::math::{DVec3, Vec3};

use crate::math::union_find::UnionFind;

/// The index that stands for the second cell of a boundary face.
const OUTSIDE: u32 = u32::MAX;

/// A polygon between two cells, or on the boundary.
#[derive(Clone)]
pub(crate) struct Face {
    /// The vertices of a convex polygon, anticlockwise as seen from outside the first cell.
    pub ring: Vec<u32>,
    /// The cells on its two sides. The second is `OUTSIDE` on the boundary.
    pub cells: [u32; 2],
    /// The outward normal of the cut that exposed the face, if one did.
    pub cut: Option<Vec3>,
}

impl Face {
    /// The two cells that the face joins, unless it is on the boundary.
    pub fn joins(&self) -> Option<[usize; 2]> {
        (self.cells[1] != OUTSIDE).then(|| self.cells.map(|cell| cell as usize))
    }

    /// The cell that the face's normal points out of.
    pub fn cell(&self) -> usize {
        self.cells[0] as usize
    }

    fn edges(&self) -> impl Iterator<Item = [u32; 2]> {
        self.ring.iter().zip(self.ring.iter().cycle().skip(1)).map(|(&a, &b)| [a, b])
    }
}

/// A convex polyhedron.
#[derive(Clone)]
pub(crate) struct Cell {
    pub faces: Vec<u32>,
    /// The vertices of the original tetrahedron that the cell is a part of.
    pub host: [u32; 4],
}

/// A conforming mesh of convex cells. It is saved in snapshots.
#[derive(Clone)]
pub(crate) struct PolyhedralMesh {
    /// The rest position of each vertex, in m.
    pub vertices: Vec<DVec3>,
    pub faces: Vec<Face>,
    /// The cells.
    pub list: Vec<Cell>,
    /// The cell size: the edge of the grid that the tetrahedra came from, in m.
    pub size: f32,
}

impl PolyhedralMesh {
    /// The number of cells.
    pub fn len(&self) -> usize {
        self.list.len()
    }

    /// The rest position of a vertex, in m.
    pub fn place(&self, vertex: u32) -> DVec3 {
        self.vertices[vertex as usize]
    }

    pub fn faces_of(&self, cell: usize) -> impl Iterator<Item = &Face> {
        self.list[cell].faces.iter().map(|&face| &self.faces[face as usize])
    }

    /// The vertices of a cell, in an order that does not depend on their indices.
    pub fn corners(&self, cell: usize) -> Vec<u32> {
        let mut corners = Vec::with_capacity(8);
        for vertex in self.faces_of(cell).flat_map(|face| &face.ring) {
            if !corners.contains(vertex) {
                corners.push(*vertex);
            }
        }
        corners
    }

    /// Triangulates a face by ear clipping, so both of its cells get the same triangles. None is degenerate, even if
    /// the face has collinear vertices.
    pub fn triangulate(&self, face: &Face, mut visit: impl FnMut([u32; 3])) {
        if let &[a, b, c] = &face.ring[..] {
            return visit([a, b, c]);
        }
        let area = |triangle: [u32; 3]| self.area(triangle).length();
        let (mut ring, mut remaining_area) = (face.ring.clone(), self.measure(face).0.length());
        while ring.len() >= 3 {
            let ear = |at: usize| [ring.len() - 1, 0, 1].map(|step| ring[(at + step) % ring.len()]);
            let quality = |at: usize| {
                let corners @ [a, _, c] = ear(at);
                area(corners).min(remaining_area - area(corners)) / self.place(a).distance_squared(self.place(c))
            };
            let best = (0..ring.len()).map(|at| (quality(at), at)).max_by(|a, b| a.0.total_cmp(&b.0));
            let best = best.map_or(0, |(_, at)| at);
            remaining_area -= area(ear(best));
            visit(ear(best));
            ring.remove(best);
        }
    }

    /// The triangles that bound a cell, facing outwards.
    pub fn triangles(&self, cell: usize) -> Vec<[u32; 3]> {
        let mut triangles = Vec::with_capacity(12);
        for face in self.faces_of(cell) {
            self.triangulate(face, |[a, b, c]| triangles.push(if face.cell() == cell { [a, b, c] } else { [b, a, c] }));
        }
        triangles
    }

    /// A triangle's normal times its area, in m².
    pub fn area(&self, triangle: [u32; 3]) -> DVec3 {
        let [a, b, c] = triangle.map(|vertex| self.place(vertex));
        (b - a).cross(c - a) / 2.0
    }

    /// A face's normal times its area, in m², and its centroid.
    pub fn measure(&self, face: &Face) -> (DVec3, DVec3) {
        let (mut area, mut moment) = (DVec3::ZERO, DVec3::ZERO);
        for triangle in face.ring.windows(2).skip(1).map(|edge| [face.ring[0], edge[0], edge[1]]) {
            let part = self.area(triangle);
            area += part;
            moment += triangle.map(|vertex| self.place(vertex)).iter().sum::<DVec3>() * (part.length() / 3.0);
        }
        (area, Some(moment / area.length()).filter(|center| center.is_finite()).unwrap_or(self.place(face.ring[0])))
    }

    /// Turns an inner face into two boundary faces. `normal` is that of the cut, and points out of the face's first
    /// cell.
    pub fn open(&mut self, face: usize, normal: Vec3) {
        let (Face { ring, cells, cut }, twin) = (&self.faces[face].clone(), self.faces.len() as u32);
        self.faces[face] = Face { ring: ring.clone(), cells: [cells[0], OUTSIDE], cut: cut.or(Some(normal)) };
        let ring = ring.iter().rev().copied().collect();
        self.faces.push(Face { ring, cells: [cells[1], OUTSIDE], cut: Some(-normal) });
        self.list[cells[1] as usize].faces.iter_mut().filter(|it| **it == face as u32).for_each(|it| *it = twin);
    }

    /// Labels each cell with its connected part, counting only the inner faces for which `is_joined` holds.
    pub fn parts(&self, is_joined: impl Fn(usize) -> bool) -> Vec<u32> {
        let (mut groups, mut labels) = (UnionFind::default(), Vec::new());
        groups.reset(self.len());
        let joined_faces = self.faces.iter().enumerate().filter(|&(index, _)| is_joined(index));
        joined_faces.filter_map(|(_, face)| face.joins()).for_each(|[a, b]| groups.link(a, b));
        groups.number(&mut labels);
        labels
    }

    /// Extracts the `kept` cells, which no face may join to the others. Also returns the old index of each new vertex.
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
        let positions = vertices.old.iter().map(|&old| self.place(old)).collect();
        (Self { vertices: positions, faces, list, size: self.size }, vertices.old)
    }

    /// Whether the indices are consistent and the sizes reasonable. A mesh from a file must be checked before it is
    /// used.
    pub fn is_sound(&self) -> bool {
        let are_in_range = |indices: &[u32], count: usize| indices.iter().all(|&index| (index as usize) < count);
        let is_face = |(face, index): (&Face, u32)| {
            let lists_face = |&cell: &u32| self.list.get(cell as usize).is_some_and(|cell| cell.faces.contains(&index));
            (3..=256).contains(&face.ring.len())
                && are_in_range(&face.ring, self.vertices.len())
                && face.cells[..1 + usize::from(face.joins().is_some())].iter().all(lists_face)
        };
        let is_cell = |(index, cell): (usize, &Cell)| {
            (4..=256).contains(&cell.faces.len())
                && are_in_range(&cell.faces, self.faces.len())
                && are_in_range(&cell.host, self.vertices.len())
                && self.faces_of(index).all(|face| face.cells.contains(&(index as u32)))
        };
        (1e-9..1e9).contains(&self.size)
            && !self.list.is_empty()
            && self.vertices.iter().all(|vertex| vertex.length() < 1e9)
            && self.faces.iter().zip(0..).all(is_face)
            && self.list.iter().enumerate().all(is_cell)
    }
}

/// Assigns new indices in the order in which old ones are first met.
struct Renumbering {
    /// The new index for each old one, or `u32::MAX` if it has none yet.
    new: Vec<u32>,
    /// The old index for each new one.
    old: Vec<u32>,
}

impl Renumbering {
    fn new(count: usize) -> Self {
        Self { new: vec![u32::MAX; count], old: Vec::new() }
    }

    /// The new index for an old one, which is assigned on first use.
    fn number(&mut self, old: u32) -> u32 {
        if self.new[old as usize] == u32::MAX {
            self.new[old as usize] = self.old.len() as u32;
            self.old.push(old);
        }
        self.new[old as usize]
    }
}
