//! A fixed order for the entities that act on particles.
//!
//! Sums of floats depend on their order. That of a query, and that of entities' ids, are accidents of a world's
//! history, which a snapshot cannot bring back.

use std::sync::atomic::{AtomicU64, Ordering};

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

static NEXT: AtomicU64 = AtomicU64::new(0);

/// Rises in the order in which entities joined the simulation.
#[derive(Component, Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[component(clone_behavior = Ignore)]
pub(crate) struct SpawnIndex(u64);

impl Default for SpawnIndex {
    fn default() -> Self {
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

impl SpawnIndex {
    pub fn number(self) -> usize {
        self.0 as usize
    }

    /// Makes sure that new ones come after this.
    pub fn claim(self) -> Self {
        NEXT.fetch_max(self.0.saturating_add(1), Ordering::Relaxed);
        self
    }
}
