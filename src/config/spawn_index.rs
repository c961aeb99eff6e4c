//! A deterministic order for the entities that act on particles.
//!
//! Sums of floats depend on the order of their terms. The order of a query and the order of entity ids both depend on a
//! world's history, which a snapshot cannot restore. So entities are ordered by a counter that is saved with them.

use std::sync::atomic::{AtomicU64, Ordering};

use bevy::prelude::*;

/// The index that the next entity gets. It is shared by all worlds in the process.
static NEXT_INDEX: AtomicU64 = AtomicU64::new(0);

/// An entity's position in the order in which entities joined the simulation. Each `default()` takes a new, higher one.
#[derive(Component, Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[component(clone_behavior = Ignore)]
pub(crate) struct SpawnIndex(pub u64);

impl Default for SpawnIndex {
    fn default() -> Self {
        Self(NEXT_INDEX.fetch_add(1, Ordering::Relaxed))
    }
}

impl SpawnIndex {
    /// The index as a plain number.
    pub fn as_usize(self) -> usize {
        self.0 as usize
    }

    /// Makes sure that all later indices are higher than this one, which was restored from a snapshot, and returns it.
    pub fn reserve(self) -> Self {
        NEXT_INDEX.fetch_max(self.0.saturating_add(1), Ordering::Relaxed);
        self
    }
}
