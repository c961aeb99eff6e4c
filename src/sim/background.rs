//! A thread for work that can be done ahead. Whoever needs such work first does it, so no result depends on timing.

use std::sync::LazyLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Apart from the solver's threads, whose passes would wait for it. A platform without threads has none.
static WORKER: LazyLock<Option<ThreadPool>> =
    LazyLock::new(|| ThreadPoolBuilder::new().num_threads(1).thread_name(|_| "slush ahead".into()).build().ok());

/// It may never run.
pub(crate) fn work_ahead(work: impl FnOnce() + Send + 'static) {
    if let Some(worker) = WORKER.as_ref() {
        worker.spawn(work);
    }
}
