//! Reversible refinement of the tetrahedra, by longest-edge bisection (Rivara 1984).
//!
//! On these grids three rounds give the same shapes at half the size, so no dihedral angle ever falls below 45°.

use super::tet_grid::{Element, TetGrid};

impl TetGrid {
    /// Bisects each chosen element once, and as many others as it takes to keep the mesh conforming.
    pub fn refine(&mut self, is_chosen: impl Fn(&Self, &Element) -> bool) {
        let chosen = self.elements.iter().filter(|element| is_chosen(self, element));
        let mut edges: Vec<_> = chosen.map(|element| self.longest_edge(element)).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut incident = vec![Vec::new(); self.nodes.len()];
        for (index, element) in self.elements.iter().enumerate() {
            element.nodes.iter().for_each(|&node| incident[node as usize].push(index));
        }
        while let Some(&edge) = edges.last() {
            let has_edge = |&index: &usize| edge.iter().all(|end| self.elements[index].nodes.contains(end));
            let ring: Vec<usize> = incident[edge[0] as usize].iter().copied().filter(has_edge).collect();
            match ring.iter().map(|&index| self.longest_edge(&self.elements[index])).find(|&it| it != edge) {
                Some(longer) => edges.push(longer),
                None if ring.is_empty() => _ = edges.pop(),
                None => self.bisect_edge(edge, &ring, &mut incident),
            }
        }
    }

    /// Undoes all refinement.
    pub fn coarsen(&mut self) {
        for (index, element) in self.splits.drain(..).rev() {
            self.elements.pop();
            self.elements[index] = element;
        }
        self.nodes.truncate(self.nodes.len() - self.parent_edges.drain(..).len());
    }

    /// The ends of an element's longest edge, measured in cells. Ties go by the nodes' indices, so that neighbours
    /// agree.
    fn longest_edge(&self, element: &Element) -> [u32; 2] {
        let [a, b, c, d] = element.nodes;
        let edges = [[a, b], [a, c], [a, d], [b, c], [b, d], [c, d]].map(|[from, to]| [from.min(to), from.max(to)]);
        let rank = |edge: &[u32; 2]| {
            (self.nodes[edge[0] as usize].distance_squared(self.nodes[edge[1] as usize]).to_bits(), *edge)
        };
        edges.into_iter().max_by_key(rank).unwrap_or_default()
    }

    /// Bisects an edge and the `ring` of elements that share it. `incident` lists the elements at each node, and may
    /// also list some that have left it.
    fn bisect_edge(&mut self, edge: [u32; 2], ring: &[usize], incident: &mut Vec<Vec<usize>>) {
        let middle = self.nodes.len() as u32;
        self.nodes.push(self.nodes[edge[0] as usize].midpoint(self.nodes[edge[1] as usize]));
        self.parent_edges.push(edge);
        incident.push(ring.to_vec());
        for &index in ring {
            let whole = self.elements[index];
            let [first, second] =
                edge.map(|end| Element { nodes: whole.nodes.map(|it| if it == end { middle } else { it }), ..whole });
            second.nodes.iter().for_each(|&node| incident[node as usize].push(self.elements.len()));
            self.elements[index] = first;
            self.elements.push(second);
            self.splits.push((index, whole));
        }
    }
}
