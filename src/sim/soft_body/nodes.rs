//! Gives the cells' corners their unknowns.
//!
//! A vertex has one for each group of the cells around it that faces still join. With the corners of the host
//! tetrahedra that spans the same motions as XFEM's sign enrichment, and lets cuts cross as well.

use super::mesh::PolyhedralMesh;
use crate::math::union_find::UnionFind;

/// For each cell, its vertices and the node of each.
pub(crate) struct Nodes {
    starts: Vec<usize>,
    vertices: Vec<u32>,
    numbers: Vec<u32>,
    pub count: usize,
}

impl Nodes {
    pub fn new(cells: &PolyhedralMesh, vertices_of: impl Fn(usize) -> Vec<u32>) -> Self {
        let mut nodes = Self { starts: vec![0], vertices: Vec::new(), numbers: Vec::new(), count: 0 };
        for cell in 0..cells.len() {
            nodes.vertices.extend(vertices_of(cell));
            nodes.starts.push(nodes.vertices.len());
        }
        let mut groups = UnionFind::default();
        groups.reset(nodes.vertices.len());
        for [a, b] in cells.faces.iter().filter_map(|face| face.joins()) {
            for own in nodes.starts[a]..nodes.starts[a + 1] {
                nodes.slot(b, nodes.vertices[own]).into_iter().for_each(|other| groups.link(own, other));
            }
        }
        groups.number(&mut nodes.numbers);
        nodes.count = nodes.numbers.iter().max().map_or(0, |&last| last as usize + 1);
        nodes
    }

    fn slot(&self, cell: usize, vertex: u32) -> Option<usize> {
        (self.starts[cell]..self.starts[cell + 1]).find(|&slot| self.vertices[slot] == vertex)
    }

    pub fn find(&self, cell: usize, vertex: u32) -> Option<u32> {
        self.slot(cell, vertex).map(|slot| self.numbers[slot])
    }

    pub fn of(&self, cell: usize) -> &[u32] {
        &self.numbers[self.starts[cell]..self.starts[cell + 1]]
    }

    /// For each node, the first cell that has it, and its vertex.
    pub fn firsts(&self) -> Vec<(usize, u32)> {
        let mut firsts = Vec::with_capacity(self.count);
        for (cell, slots) in self.starts.windows(2).enumerate() {
            for slot in slots[0]..slots[1] {
                firsts.extend((self.numbers[slot] as usize == firsts.len()).then_some((cell, self.vertices[slot])));
            }
        }
        firsts
    }
}
