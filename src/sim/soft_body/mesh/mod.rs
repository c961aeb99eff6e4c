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
    pub vertices: Vec<u32>,
    /// The cells on its two sides. The second is `OUTSIDE` on the boundary.
    pub cells: [u32; 2],
    /// The outward normal of the cut that exposed the face, if one did.
    pub cut_normal: Option<Vec3>,
}

impl Face {
    /// The two cells that the face joins, unless it is on the boundary.
    pub fn joined_cells(&self) -> Option<[usize; 2]> {
        (self.cells[1] != OUTSIDE).then(|| self.cells.map(|cell| cell as usize))
    }

    /// The cell that the face's normal points out of.
    pub fn first_cell(&self) -> usize {
        self.cells[0] as usize
    }

    fn edges(&self) -> impl Iterator<Item = [u32; 2]> {
        self.vertices.iter().zip(self.vertices.iter().cycle().skip(1)).map(|(&a, &b)| [a, b])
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
    pub cells: Vec<Cell>,
    /// The cell size: the edge of the grid that the tetrahedra came from, in m.
    pub cell_size: f32,
}

impl PolyhedralMesh {
    /// The number of cells.
    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// The rest position of a vertex, in m.
    pub fn position(&self, vertex: u32) -> DVec3 {
        self.vertices[vertex as usize]
    }

    pub fn faces_of(&self, cell: usize) -> impl Iterator<Item = &Face> {
        self.cells[cell].faces.iter().map(|&face| &self.faces[face as usize])
    }

    /// The vertices of a cell, in an order that does not depend on their indices.
    pub fn corners(&self, cell: usize) -> Vec<u32> {
        let mut corners = Vec::with_capacity(8);
        for vertex in self.faces_of(cell).flat_map(|face| &face.vertices) {
            if !corners.contains(vertex) {
                corners.push(*vertex);
            }
        }
        corners
    }

    /// Triangulates a face by ear clipping, so both of its cells get the same triangles. None is degenerate, even if
    /// the face has collinear vertices.
    pub fn triangulate(&self, face: &Face, mut visit: impl FnMut([u32; 3])) {
        if let &[a, b, c] = &face.vertices[..] {
            return visit([a, b, c]);
        }
        let area = |triangle: [u32; 3]| self.area_vector(triangle).length();
        let (mut ring, mut remaining_area) = (face.vertices.clone(), self.area_and_centroid(face).0.length());
        while ring.len() >= 3 {
            let ear = |at: usize| [ring.len() - 1, 0, 1].map(|step| ring[(at + step) % ring.len()]);
            let quality = |at: usize| {
                let corners @ [a, _, c] = ear(at);
                area(corners).min(remaining_area - area(corners)) / self.position(a).distance_squared(self.position(c))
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
            self.triangulate(face, |[a, b, c]| {
                triangles.push(if face.first_cell() == cell { [a, b, c] } else { [b, a, c] })
            });
        }
        triangles
    }

    /// A triangle's normal times its area, in m².
    pub fn area_vector(&self, triangle: [u32; 3]) -> DVec3 {
        let [a, b, c] = triangle.map(|vertex| self.position(vertex));
        (b - a).cross(c - a) / 2.0
    }

    /// A face's normal times its area, in m², and its centroid.
    pub fn area_and_centroid(&self, face: &Face) -> (DVec3, DVec3) {
        let (mut area, mut moment) = (DVec3::ZERO, DVec3::ZERO);
        for triangle in face.vertices.windows(2).skip(1).map(|edge| [face.vertices[0], edge[0], edge[1]]) {
            let part = self.area_vector(triangle);
            area += part;
            moment += triangle.map(|vertex| self.position(vertex)).iter().sum::<DVec3>() * (part.length() / 3.0);
        }
        (
            area,
            Some(moment / area.length()).filter(|center| center.is_finite()).unwrap_or(self.position(face.vertices[0])),
        )
    }

    /// Turns an inner face into two boundary faces. `normal` is that of the cut, and points out of the face's first
    /// cell.
    pub fn open_face(&mut self, face: usize, normal: Vec3) {
        let (Face { vertices: ring, cells, cut_normal: cut }, twin) =
            (&self.faces[face].clone(), self.faces.len() as u32);
        self.faces[face] =
            Face { vertices: ring.clone(), cells: [cells[0], OUTSIDE], cut_normal: cut.or(Some(normal)) };
        let ring = ring.iter().rev().copied().collect();
        self.faces.push(Face { vertices: ring, cells: [cells[1], OUTSIDE], cut_normal: Some(-normal) });
        self.cells[cells[1] as usize].faces.iter_mut().filter(|it| **it == face as u32).for_each(|it| *it = twin);
    }

    /// Labels each cell with its connected part, counting only the inner faces for which `is_joined` holds.
    pub fn label_parts(&self, is_joined: impl Fn(usize) -> bool) -> Vec<u32> {
        let (mut groups, mut labels) = (UnionFind::default(), Vec::new());
        groups.reset(self.len());
        let joined_faces = self.faces.iter().enumerate().filter(|&(index, _)| is_joined(index));
        joined_faces.filter_map(|(_, face)| face.joined_cells()).for_each(|[a, b]| groups.union(a, b));
        groups.label_sets(&mut labels);
        labels
    }

    /// Extracts the `kept` cells, which no face may join to the others. Also returns the old index of each new vertex.
    pub fn subset(&self, kept: &[u32]) -> (Self, Vec<u32>) {
        let (mut vertices, mut faces) = (Renumbering::new(self.vertices.len()), Renumbering::new(self.faces.len()));
        let mut cells = Renumbering::new(self.len());
        let list = kept.iter().map(|&old| {
            cells.get_or_assign(old);
            let Cell { faces: own, host } = &self.cells[old as usize];
            Cell {
                faces: own.iter().map(|&it| faces.get_or_assign(it)).collect(),
                host: host.map(|it| vertices.get_or_assign(it)),
            }
        });
        let list = list.collect();
        let faces = faces.old.iter().map(|&old| &self.faces[old as usize]).map(|face| Face {
            vertices: face.vertices.iter().map(|&vertex| vertices.get_or_assign(vertex)).collect(),
            cells: face.cells.map(|cell| if cell == OUTSIDE { cell } else { cells.get_or_assign(cell) }),
            cut_normal: face.cut_normal,
        });
        let faces = faces.collect();
        let positions = vertices.old.iter().map(|&old| self.position(old)).collect();
        (Self { vertices: positions, faces, cells: list, cell_size: self.cell_size }, vertices.old)
    }

    /// Whether the indices are consistent and the sizes reasonable. A mesh from a file must be checked before it is
    /// used.
    pub fn is_valid(&self) -> bool {
        let are_in_range = |indices: &[u32], count: usize| indices.iter().all(|&index| (index as usize) < count);
        let is_face = |(face, index): (&Face, u32)| {
            let lists_face =
                |&cell: &u32| self.cells.get(cell as usize).is_some_and(|cell| cell.faces.contains(&index));
            (3..=256).contains(&face.vertices.len())
                && are_in_range(&face.vertices, self.vertices.len())
                && face.cells[..1 + usize::from(face.joined_cells().is_some())].iter().all(lists_face)
        };
        let is_cell = |(index, cell): (usize, &Cell)| {
            (4..=256).contains(&cell.faces.len())
                && are_in_range(&cell.faces, self.faces.len())
                && are_in_range(&cell.host, self.vertices.len())
                && self.faces_of(index).all(|face| face.cells.contains(&(index as u32)))
        };
        (1e-9..1e9).contains(&self.cell_size)
            && !self.cells.is_empty()
            && self.vertices.iter().all(|vertex| vertex.length() < 1e9)
            && self.faces.iter().zip(0..).all(is_face)
            && self.cells.iter().enumerate().all(is_cell)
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
    fn get_or_assign(&mut self, old: u32) -> u32 {
        if self.new[old as usize] == u32::MAX {
            self.new[old as usize] = self.old.len() as u32;
            self.old.push(old);
        }
        self.new[old as usize]
    }
}
