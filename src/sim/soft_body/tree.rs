//! A bounding volume hierarchy for a deforming surface. It is built once at rest, by median splits, and refitted as the
//! surface moves.

use bevy::math::Vec3A;

/// The most triangles in a leaf of the hierarchy.
const MAX_LEAF_SIZE: usize = 4;

/// A box of the hierarchy. A branch is directly followed by its first child.
#[derive(Clone, Copy)]
struct Node {
    min: Vec3A,
    max: Vec3A,
    /// The start and the end of the node's range of items.
    span: [u32; 2],
    /// The index of the second child, or zero for a leaf.
    second_child: u32,
}

/// A binary tree of boxes over the indices of triangles.
#[derive(Default)]
pub(crate) struct SurfaceBvh {
    nodes: Vec<Node>,
    items: Vec<u32>,
}

impl SurfaceBvh {
    /// Builds the tree from items and their centres. Refit it before the first search.
    pub fn new(mut items: Vec<(u32, Vec3A)>) -> Self {
        let mut tree = Self::default();
        tree.build_subtree(&mut items);
        tree
    }

    /// Appends the subtree of these items, split at the median of their longest axis.
    fn build_subtree(&mut self, items: &mut [(u32, Vec3A)]) {
        let (index, first) = (self.nodes.len(), self.items.len() as u32);
        let (min, max) = items.iter().fold((Vec3A::MAX, Vec3A::MIN), |(min, max), it| (min.min(it.1), max.max(it.1)));
        self.nodes.push(Node { min, max, span: [first, first + items.len() as u32], second_child: 0 });
        if items.len() <= MAX_LEAF_SIZE {
            return self.items.extend(items.iter().map(|item| item.0));
        }
        let (axis, half) = ((max - min).max_position(), items.len() / 2);
        items.select_nth_unstable_by(half, |a, b| a.1[axis].total_cmp(&b.1[axis]));
        self.build_subtree(&mut items[..half]);
        self.nodes[index].second_child = self.nodes.len() as u32;
        self.build_subtree(&mut items[half..]);
    }

    fn items(&self, node: &Node) -> &[u32] {
        &self.items[node.span[0] as usize..node.span[1] as usize]
    }

    /// Recomputes the boxes from the current corners of each triangle.
    pub fn refit(&mut self, corners: impl Fn(u32) -> [Vec3A; 3]) {
        for index in (0..self.nodes.len()).rev() {
            let node = &self.nodes[index];
            (self.nodes[index].min, self.nodes[index].max) = match node.second_child {
                0 => (self.items(node).iter().flat_map(|&item| corners(item)))
                    .fold((Vec3A::MAX, Vec3A::MIN), |(min, max), it| (min.min(it), max.max(it))),
                second => {
                    let (a, b) = (self.nodes[index + 1], self.nodes[second as usize]);
                    (a.min.min(b.min), a.max.max(b.max))
                }
            };
        }
    }

    /// Visits the items that may lie within `reach` of a point, taking the nearer child first. A visit may shorten the
    /// reach.
    #[inline]
    pub fn search(&self, point: Vec3A, mut reach: f32, mut visit: impl FnMut(u32, &mut f32)) {
        let entry_for = |index: u32| {
            let Node { min, max, .. } = self.nodes[index as usize];
            (point.distance_squared(point.max(min).min(max)), index)
        };
        let (mut stack, mut depth) = ([(0.0, 0); 40], 1);
        stack[0] = entry_for(0);
        while depth > 0 {
            depth -= 1;
            let (distance_squared, index) = stack[depth];
            let node = &self.nodes[index as usize];
            if distance_squared <= reach * reach && node.second_child == 0 {
                self.items(node).iter().for_each(|&item| visit(item, &mut reach));
            } else if distance_squared <= reach * reach {
                let (a, b) = (entry_for(index + 1), entry_for(node.second_child));
                (stack[depth], stack[depth + 1]) = if a.0 < b.0 { (b, a) } else { (a, b) };
                depth += 2;
            }
        }
    }
}
