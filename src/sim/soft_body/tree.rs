//! Boxes around a surface that bends. They are sorted once, at rest, and refitted as it moves.

use bevy::math::Vec3A;

const LEAF: usize = 4;

#[derive(Clone, Copy)]
struct Node {
    min: Vec3A,
    max: Vec3A,
    /// Of the items. A branch is followed by its first child.
    span: [u32; 2],
    second: u32,
}

#[derive(Default)]
pub(crate) struct Tree {
    nodes: Vec<Node>,
    items: Vec<u32>,
}

impl Tree {
    /// Each item comes with its centre.
    pub fn new(mut items: Vec<(u32, Vec3A)>) -> Self {
        let mut tree = Self::default();
        tree.grow(&mut items);
        tree
    }

    fn grow(&mut self, items: &mut [(u32, Vec3A)]) {
        let (index, first) = (self.nodes.len(), self.items.len() as u32);
        let (min, max) = items.iter().fold((Vec3A::MAX, Vec3A::MIN), |(min, max), it| (min.min(it.1), max.max(it.1)));
        self.nodes.push(Node { min, max, span: [first, first + items.len() as u32], second: 0 });
        if items.len() <= LEAF {
            return self.items.extend(items.iter().map(|item| item.0));
        }
        let (axis, half) = ((max - min).max_position(), items.len() / 2);
        items.select_nth_unstable_by(half, |a, b| a.1[axis].total_cmp(&b.1[axis]));
        self.grow(&mut items[..half]);
        self.nodes[index].second = self.nodes.len() as u32;
        self.grow(&mut items[half..]);
    }

    fn items(&self, node: &Node) -> &[u32] {
        &self.items[node.span[0] as usize..node.span[1] as usize]
    }

    pub fn refit(&mut self, corners: impl Fn(u32) -> [Vec3A; 3]) {
        for index in (0..self.nodes.len()).rev() {
            let node = &self.nodes[index];
            (self.nodes[index].min, self.nodes[index].max) = match node.second {
                0 => (self.items(node).iter().flat_map(|&item| corners(item)))
                    .fold((Vec3A::MAX, Vec3A::MIN), |(min, max), it| (min.min(it), max.max(it))),
                second => {
                    let (a, b) = (self.nodes[index + 1], self.nodes[second as usize]);
                    (a.min.min(b.min), a.max.max(b.max))
                }
            };
        }
    }

    /// Visits the items that may lie within `reach`, nearest first. A visit may shorten that.
    #[inline]
    pub fn search(&self, point: Vec3A, mut reach: f32, mut visit: impl FnMut(u32, &mut f32)) {
        let gap = |index: u32| {
            let Node { min, max, .. } = self.nodes[index as usize];
            (point.distance_squared(point.max(min).min(max)), index)
        };
        let (mut stack, mut depth) = ([(0.0, 0); 40], 1);
        stack[0] = gap(0);
        while depth > 0 {
            depth -= 1;
            let (squared, index) = stack[depth];
            let node = &self.nodes[index as usize];
            if squared <= reach * reach && node.second == 0 {
                self.items(node).iter().for_each(|&item| visit(item, &mut reach));
            } else if squared <= reach * reach {
                let (a, b) = (gap(index + 1), gap(node.second));
                (stack[depth], stack[depth + 1]) = if a.0 < b.0 { (b, a) } else { (a, b) };
                depth += 2;
            }
        }
    }
}
