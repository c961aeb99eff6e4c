//! Makes a mesh's bricks in the background, before particles reach them.
//!
//! A brick depends on the mesh alone, and one that is late is made on the spot. So no result depends on timing.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bevy::math::IVec3;
use bevy::platform::collections::HashMap;

use crate::sim::background::work_ahead;

/// The most bricks that one order makes.
const BATCH: usize = 1024;

pub(crate) struct BrickPrefetcher<B> {
    /// A brick that has been asked for leaves its key.
    bricks: Mutex<HashMap<IVec3, Option<B>>>,
    is_ordered: AtomicBool,
}

impl<B: Send + 'static> BrickPrefetcher<B> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { bricks: Mutex::default(), is_ordered: AtomicBool::new(false) })
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<IVec3, Option<B>>> {
        self.bricks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take(&self, key: IVec3) -> Option<B> {
        self.lock().insert(key, None).flatten()
    }

    /// Works outward from the `seeds`, unless an order is under way. `make` also tells whether to go on beyond a brick.
    pub fn order(
        self: &Arc<Self>,
        seeds: impl FnOnce() -> Vec<IVec3> + Send + 'static,
        make: impl Fn(IVec3) -> (B, bool) + Send + 'static,
    ) {
        if self.is_ordered.swap(true, Ordering::Relaxed) {
            return;
        }
        let shelf = Arc::clone(self);
        work_ahead(move || {
            // Its collider may have gone.
            let is_wanted = || Arc::strong_count(&shelf) > 1;
            let around = |key: IVec3| IVec3::AXES.into_iter().flat_map(move |axis| [key + axis, key - axis]);
            let mut queue: VecDeque<_> = is_wanted().then(seeds).into_iter().flatten().flat_map(around).collect();
            let mut made = 0;
            while let Some(key) = queue.pop_front().filter(|_| made < BATCH && is_wanted()) {
                if !shelf.lock().contains_key(&key) {
                    let (brick, goes_on) = make(key);
                    shelf.lock().entry(key).or_insert(Some(brick));
                    queue.extend(around(key).filter(|_| goes_on));
                    made += 1;
                }
            }
            shelf.is_ordered.store(false, Ordering::Relaxed);
        });
    }
}
