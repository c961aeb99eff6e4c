//! Disjoint sets (union-find) with path halving, for finding connected components.

/// The parent of each element. A parent always has a lower index, so a set's root is its lowest element, whatever the
/// order of the unions. A root is its own parent.
#[derive(Default)]
pub(crate) struct UnionFind(Vec<u32>);

impl UnionFind {
    /// Starts again with `count` elements, each in a set of its own.
    pub fn reset(&mut self, count: usize) {
        self.0.clear();
        self.0.extend(0..count as u32);
    }

    /// The root of the element's set, which is its lowest element.
    pub fn find(&mut self, mut element: usize) -> usize {
        while self.0[element] as usize != element {
            self.0[element] = self.0[self.0[element] as usize];
            element = self.0[element] as usize;
        }
        element
    }

    /// Merges the sets of two elements.
    pub fn union(&mut self, a: usize, b: usize) {
        if self.0[a] != self.0[b] {
            let (a, b) = (self.find(a), self.find(b));
            self.0[a.max(b)] = a.min(b) as u32;
        }
    }

    /// Numbers the sets from zero in the order of their roots, and writes each element's set number to `labels`.
    pub fn label_sets(&self, labels: &mut Vec<u32>) {
        labels.clear();
        let mut next = 0..;
        for (element, &parent) in self.0.iter().enumerate() {
            labels.extend(if parent as usize == element { next.next() } else { Some(labels[parent as usize]) });
        }
    }
}
