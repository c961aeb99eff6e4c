//! The broad phase, which narrows the nearby colliders down to those of one chunk of particles, and then of one block.
//!
//! It compares bounding boxes only. The narrow phase uses it in the `Density` stage, and continuous collision detection
//! in the `Contacts` stage.

use bevy::math::Vec3A;

use super::collider_set::ColliderSet;
use crate::geometry::aabb::Aabb;

/// The number of colliders near a chunk of particles up to which the broad phase does not cull them again for each
/// block, since finding a block's own box would not pay.
const MAX_UNCULLED_CANDIDATES: usize = 2;

/// An axis-aligned box as its lowest and highest corners, held in vector registers.
#[derive(Clone, Copy)]
pub(crate) struct SimdAabb(Vec3A, Vec3A);

impl From<Aabb> for SimdAabb {
    #[inline]
    fn from(bounds: Aabb) -> Self {
        Self(bounds.min.into(), bounds.max.into())
    }
}

impl SimdAabb {
    #[inline]
    pub fn contains(self, point: Vec3A) -> bool {
        self.overlaps(Self(point, point))
    }

    /// Whether the box overlaps the bounding box of a segment.
    #[inline]
    pub fn overlaps_segment_bounds(self, from: Vec3A, to: Vec3A) -> bool {
        self.overlaps(Self(from.min(to), from.max(to)))
    }

    #[inline]
    fn overlaps(self, other: Self) -> bool {
        (self.0.cmple(other.1) & other.0.cmple(self.1)).all()
    }
}

/// The colliders that may touch one chunk of particles, each as its index and the box within which it matters.
#[derive(Default)]
pub(crate) struct ChunkCandidates {
    /// The candidates for the whole chunk.
    chunk: Vec<(u32, SimdAabb)>,
    /// The candidates for the block that was last asked for.
    block: Vec<(u32, SimdAabb)>,
}

impl ChunkCandidates {
    /// Finds the nearby colliders that come within `margin` metres of a chunk's box.
    pub fn find(&mut self, colliders: &ColliderSet, bounds: Aabb, margin: f32) {
        for list in [&mut self.chunk, &mut self.block] {
            list.clear();
            list.reserve(colliders.nearby.len());
        }
        let grown = bounds.grown(margin);
        let near = colliders.iter_nearby().filter(|(_, collider)| collider.bounds.overlaps(grown));
        self.chunk.extend(near.map(|(index, collider)| (index as u32, collider.bounds.grown(margin).into())));
    }

    /// The candidates for one block of the chunk. The closure gives the block's box, and is called only if culling
    /// pays.
    #[inline]
    pub fn for_block(&mut self, block_bounds: impl FnOnce() -> Aabb) -> &[(u32, SimdAabb)] {
        if self.chunk.len() <= MAX_UNCULLED_CANDIDATES {
            return &self.chunk;
        }
        let block_bounds = block_bounds().into();
        self.block.clear();
        self.block.extend(self.chunk.iter().filter(|(_, bounds)| bounds.overlaps(block_bounds)));
        &self.block
    }
}
