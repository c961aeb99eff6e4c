//! Sorts things into the groups that links between them make.

/// Each entry points to an earlier one of its group, and the group's first to itself.
#[derive(Default)]
pub(crate) struct UnionFind(Vec<u32>);

impl UnionFind {
    /// Starts afresh with everything apart.
    pub fn reset(&mut self, count: usize) {
        self.0.clear();
        self.0.extend(0..count as u32);
    }

    pub fn first(&mut self, mut at: usize) -> usize {
        while self.0[at] as usize != at {
            self.0[at] = self.0[self.0[at] as usize];
            at = self.0[at] as usize;
        }
        at
    }

    pub fn link(&mut self, a: usize, b: usize) {
        if self.0[a] != self.0[b] {
            let (a, b) = (self.first(a), self.first(b));
            self.0[a.max(b)] = a.min(b) as u32;
        }
    }

    /// Numbers the groups from zero, and gives each entry's.
    pub fn number(&self, numbers: &mut Vec<u32>) {
        numbers.clear();
        let mut next = 0..;
        for (at, &earlier) in self.0.iter().enumerate() {
            numbers.extend(if earlier as usize == at { next.next() } else { Some(numbers[earlier as usize]) });
        }
    }
}
