//! Narrows the nearby colliders down to those of one chunk, and then of one block.

use bevy::math::Vec3A;

use super::collider_set::ColliderSet;
use crate::geometry::aabb::Aabb;

/// With no more colliders than this near a chunk, a block's own box is not worth finding.
const FEW: usize = 2;

/// A box in vector registers.
#[derive(Clone, Copy)]
pub(crate) struct Reach(Vec3A, Vec3A);

impl From<Aabb> for Reach {
    #[inline]
    fn from(bounds: Aabb) -> Self {
        Self(bounds.min.into(), bounds.max.into())
    }
}

impl Reach {
    #[inline]
    pub fn contains(self, point: Vec3A) -> bool {
        self.overlaps(Self(point, point))
    }

    #[inline]
    pub fn meets_way(self, from: Vec3A, to: Vec3A) -> bool {
        self.overlaps(Self(from.min(to), from.max(to)))
    }

    #[inline]
    fn overlaps(self, other: Self) -> bool {
        (self.0.cmple(other.1) & other.0.cmple(self.1)).all()
    }
}

/// Colliders by their indices, each with the box within which it matters.
#[derive(Default)]
pub(crate) struct ChunkCandidates {
    chunk: Vec<(u32, Reach)>,
    block: Vec<(u32, Reach)>,
}

impl ChunkCandidates {
    /// Finds those that come within `margin` of a chunk's box.
    pub fn find(&mut self, colliders: &ColliderSet, bounds: Aabb, margin: f32) {
        for list in [&mut self.chunk, &mut self.block] {
            list.clear();
            list.reserve(colliders.nearby.len());
        }
        let grown = bounds.grown(margin);
        let near = colliders.near().filter(|(_, collider)| collider.bounds.overlaps(grown));
        self.chunk.extend(near.map(|(index, collider)| (index as u32, collider.bounds.grown(margin).into())));
    }

    #[inline]
    pub fn narrow(&mut self, block: impl FnOnce() -> Aabb) -> &[(u32, Reach)] {
        if self.chunk.len() <= FEW {
            return &self.chunk;
        }
        let block = block().into();
        self.block.clear();
        self.block.extend(self.chunk.iter().filter(|(_, reach)| reach.overlaps(block)));
        &self.block
    }
}
