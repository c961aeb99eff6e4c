//! A background thread for work that can be done before it is needed.
//!
//! If the simulation needs a result that is not ready, it does the work itself, so no result depends on timing.

use std::sync::LazyLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The background thread. It is separate from the solver's threads, whose parallel passes would otherwise wait for its
/// jobs. A platform without threads has none.
static WORKER: LazyLock<Option<ThreadPool>> =
    LazyLock::new(|| ThreadPoolBuilder::new().num_threads(1).thread_name(|_| "slush ahead".into()).build().ok());

/// Queues `work` on the background thread. The caller must not rely on it, since it may never run.
pub(crate) fn spawn_background(work: impl FnOnce() + Send + 'static) {
    if let Some(worker) = WORKER.as_ref() {
        worker.spawn(work);
    }
}
