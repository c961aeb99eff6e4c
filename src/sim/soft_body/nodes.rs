//! Numbers the nodes, which carry a piece's degrees of freedom.
//!
//! A vertex gets one node for each group of the cells around it that uncut faces still join. Applied to the corners of
//! the host tetrahedra, this duplication spans the same motions as XFEM's sign enrichment (Koschier 2018), and also
//! lets cuts cross. It runs whenever a piece is built or cut.

use super::mesh::PolyhedralMesh;
use crate::math::union_find::UnionFind;

/// The map from each cell's vertices to nodes.
pub(crate) struct Nodes {
    /// Where each cell's slots start in `slot_vertices` and `slot_nodes`, followed by the total.
    starts: Vec<usize>,
    /// The mesh vertex in each slot.
    slot_vertices: Vec<u32>,
    /// The node in each slot. Nodes are numbered in the order of their first slots.
    slot_nodes: Vec<u32>,
    /// The number of nodes.
    pub count: usize,
}

impl Nodes {
    /// Numbers the nodes. `vertices_of` lists the vertices that carry a cell's degrees of freedom.
    pub fn new(cells: &PolyhedralMesh, vertices_of: impl Fn(usize) -> Vec<u32>) -> Self {
        let mut nodes = Self { starts: vec![0], slot_vertices: Vec::new(), slot_nodes: Vec::new(), count: 0 };
        for cell in 0..cells.len() {
            nodes.slot_vertices.extend(vertices_of(cell));
            nodes.starts.push(nodes.slot_vertices.len());
        }
        let mut groups = UnionFind::default();
        groups.reset(nodes.slot_vertices.len());
        for [a, b] in cells.faces.iter().filter_map(|face| face.joined_cells()) {
            for slot in nodes.starts[a]..nodes.starts[a + 1] {
                nodes.slot(b, nodes.slot_vertices[slot]).into_iter().for_each(|other| groups.union(slot, other));
            }
        }
        groups.label_sets(&mut nodes.slot_nodes);
        nodes.count = nodes.slot_nodes.iter().max().map_or(0, |&last| last as usize + 1);
        nodes
    }

    fn slot(&self, cell: usize, vertex: u32) -> Option<usize> {
        (self.starts[cell]..self.starts[cell + 1]).find(|&slot| self.slot_vertices[slot] == vertex)
    }

    /// The node that a cell has at a vertex, if it has one there.
    pub fn find(&self, cell: usize, vertex: u32) -> Option<u32> {
        self.slot(cell, vertex).map(|slot| self.slot_nodes[slot])
    }

    /// The nodes of a cell, in the order of its basis.
    pub fn of_cell(&self, cell: usize) -> &[u32] {
        &self.slot_nodes[self.starts[cell]..self.starts[cell + 1]]
    }

    /// For each node, the first cell that has it, and its vertex.
    pub fn first_occurrences(&self) -> Vec<(usize, u32)> {
        let mut firsts = Vec::with_capacity(self.count);
        for (cell, slots) in self.starts.windows(2).enumerate() {
            for slot in slots[0]..slots[1] {
                firsts.extend(
                    (self.slot_nodes[slot] as usize == firsts.len()).then_some((cell, self.slot_vertices[slot])),
                );
            }
        }
        firsts
    }
}
