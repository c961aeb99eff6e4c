//! Steps a domain on a thread of its own, while the game goes on.
//!
//! The domain, its input and its output are exchanged for stand-ins and sent to the thread, and exchanged back when the
//! step is joined. The thread and the channels last from tick to tick, so that a steady tick allocates nothing.

use std::mem::swap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use bevy::platform::cell::SyncCell;
use bevy::prelude::*;

use crate::plugin::domain::DomainWorld;
use crate::sim::clock::StepClock;
use crate::sim::domain::Domain;
use crate::sim::input::TickInput;
use crate::sim::output::TickOutput;

/// All that a step reads and writes.
#[derive(Default)]
struct Job {
    domain: Domain,
    input: TickInput,
    output: TickOutput,
}

impl Job {
    fn run(&mut self) {
        let (pool, Self { domain, input, output }) = (self.domain.params.pool.clone(), self);
        match pool {
            Some(pool) => pool.install(|| domain.step(input, output)),
            None => rayon::scope(|_| domain.step(input, output)),
        }
    }

    /// Exchanges its contents with the current domain's.
    fn exchange(&mut self, world: &mut World) {
        swap(&mut self.domain, world.domain_res_mut());
        swap(&mut self.input, world.domain_res_mut());
        swap(&mut self.output, world.domain_res_mut());
    }
}

/// The channels to a thread that runs jobs. The thread ends when they are dropped.
struct Worker {
    jobs: SyncSender<Box<Job>>,
    results: SyncCell<Receiver<thread::Result<Box<Job>>>>,
}

impl Worker {
    /// Starts the thread, if the platform has any.
    fn start() -> Option<Self> {
        let ((jobs, inbox), (outbox, results)) = (sync_channel::<Box<Job>>(1), sync_channel(1));
        let work = move || {
            for mut job in inbox {
                _ = outbox.send(catch_unwind(AssertUnwindSafe(|| job.run())).map(|()| job));
            }
        };
        thread::Builder::new().name("slush step".into()).spawn(work).ok()?;
        Some(Self { jobs, results: SyncCell::new(results) })
    }
}

/// What a domain needs to step in the background.
#[derive(Default)]
pub(crate) struct BackgroundStep {
    worker: Option<Worker>,
    /// The job, unless the worker has it. Between steps it holds the stand-ins.
    job: Option<Box<Job>>,
}

/// Starts the current domain's step, and leaves a stand-in with this `clock` in its place.
pub(super) fn start(world: &mut World, clock: StepClock) {
    let mut job = world.domain_res_mut::<BackgroundStep>().job.take().unwrap_or_default();
    world.domain_res::<Domain>().make_stand_in(&mut job.domain, clock);
    job.exchange(world);
    let step = world.domain_res_mut::<BackgroundStep>();
    step.worker = step.worker.take().or_else(Worker::start);
    step.job = match &step.worker {
        Some(worker) => worker.jobs.send(job).err().map(|unsent| unsent.0),
        None => Some(job),
    };
}

/// Waits for the current domain's step, and puts the domain back. With no thread to take it, the step is taken now.
pub(super) fn join(world: &mut World) {
    let step = world.domain_res_mut::<BackgroundStep>();
    let mut unsent = step.job.take();
    unsent.iter_mut().for_each(|job| job.run());
    let receive = || step.worker.as_mut()?.results.get().recv().ok();
    if let Some(result) = unsent.map(Ok).or_else(receive) {
        let mut job = result.unwrap_or_else(|panic| resume_unwind(panic));
        job.exchange(world);
        world.domain_res_mut::<BackgroundStep>().job = Some(job);
    }
}
