//! Builds the bricks of a density map on the background thread, before particles reach them.
//!
//! A brick depends on the shape alone, and one that is not ready in time is built on the spot. So no result depends on
//! timing.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bevy::math::IVec3;
use bevy::platform::collections::HashMap;

use crate::sim::background::spawn_background;

/// The most bricks of a density map that one background job builds.
const MAX_BRICKS_PER_JOB: usize = 1024;

/// The bricks that the background thread has built and that the density map has yet to take.
pub(crate) struct BrickPrefetcher<B> {
    /// The bricks by their coordinates. One that has been asked for leaves `None`, so that it is not built again.
    bricks: Mutex<HashMap<IVec3, Option<B>>>,
    /// Whether a background job is queued or running.
    is_job_pending: AtomicBool,
}

impl<B: Send + 'static> BrickPrefetcher<B> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { bricks: Mutex::default(), is_job_pending: AtomicBool::new(false) })
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<IVec3, Option<B>>> {
        self.bricks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a brick if it is ready. Either way, the background thread will not start on it afterwards.
    pub fn take(&self, key: IVec3) -> Option<B> {
        self.lock().insert(key, None).flatten()
    }

    /// The number of bricks that it has built and that have not been asked for.
    pub fn count(&self) -> usize {
        self.lock().values().flatten().count()
    }

    /// Forgets the bricks whose coordinates `keep` refuses.
    pub fn retain(&self, keep: impl Fn(IVec3) -> bool) {
        self.lock().retain(|&key, _| keep(key));
    }

    /// Starts a background job that builds bricks breadth first, outwards from the `seeds`, unless a job is under way.
    ///
    /// `make` builds a brick, and also says whether to go on to that brick's neighbours.
    pub fn start_job(
        self: &Arc<Self>,
        seeds: impl FnOnce() -> Vec<IVec3> + Send + 'static,
        make: impl Fn(IVec3) -> (B, bool) + Send + 'static,
    ) {
        if self.is_job_pending.swap(true, Ordering::Relaxed) {
            return;
        }
        let prefetcher = Arc::clone(self);
        spawn_background(move || {
            // The job stops if it holds the last reference, since the density map has then been dropped.
            let is_wanted = || Arc::strong_count(&prefetcher) > 1;
            let neighbors_of = |key: IVec3| IVec3::AXES.into_iter().flat_map(move |axis| [key + axis, key - axis]);
            let mut queue: VecDeque<_> = is_wanted().then(seeds).into_iter().flatten().flat_map(neighbors_of).collect();
            let mut made = 0;
            while let Some(key) = queue.pop_front().filter(|_| made < MAX_BRICKS_PER_JOB && is_wanted()) {
                if !prefetcher.lock().contains_key(&key) {
                    let (brick, should_expand) = make(key);
                    prefetcher.lock().entry(key).or_insert(Some(brick));
                    queue.extend(neighbors_of(key).filter(|_| should_expand));
                    made += 1;
                }
            }
            prefetcher.is_job_pending.store(false, Ordering::Relaxed);
        });
    }
}
