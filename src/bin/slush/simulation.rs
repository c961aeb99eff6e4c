//! Runs a scene in an app with no window, one tick at a time.
//!
//! After each tick it reads `SlushStats`, and adds them and the wall time to its totals. It prints the plugin's
//! warnings to standard error, and fails on its errors.

use std::hash::Hasher;
use std::time::{Duration, Instant};

use bevy::ecs::schedule::SingleThreadedExecutor;
use bevy::prelude::*;
use bevy::time::TimeUpdateStrategy;
use bevy_slush::prelude::*;
use bevy_slush::{FinishBackgroundSteps, SubstepClock};

use crate::Outcome;
use crate::gallery::InitialState;

/// The number of ticks in a second, unless the scene gives its own.
pub const TICK_RATE: f64 = 60.0;

/// An app with a scene in it, and the statistics of its run.
pub struct Simulation {
    pub app: App,
    /// The name by which messages refer to the scene.
    name: String,
    /// The simulation's clock at the start of the run, in s.
    start_time: f64,
    pub totals: Totals,
}

/// The statistics of the ticks so far.
#[derive(Default)]
pub struct Totals {
    pub ticks: u64,
    pub slowed_ticks: u64,
    pub steps: u64,
    pub pressure_iterations: u64,
    pub divergence_iterations: u64,
    pub wall_time: Duration,
    /// The part of the wall time in which the ticks only waited for background steps.
    wait_time: Duration,
    /// The wall time of each tick.
    pub tick_times: Vec<Duration>,
    /// The name of each stage of a tick, with its total time.
    pub stage_times: Vec<(&'static str, Duration)>,
    pub worst_compression: f32,
    /// The sum over all substeps of each one's mean compression.
    compression_sum: f64,
}

impl Totals {
    fn add(&mut self, tick: &SlushStats) {
        self.ticks += 1;
        self.wait_time += tick.background_wait;
        self.slowed_ticks += u64::from(tick.is_slowed);
        self.steps += u64::from(tick.substeps);
        self.pressure_iterations += u64::from(tick.pressure_iterations);
        self.divergence_iterations += u64::from(tick.divergence_iterations);
        self.compression_sum += f64::from(tick.mean_compression) * f64::from(tick.substeps);
        self.worst_compression = self.worst_compression.max(tick.worst_compression);
        self.stage_times.resize(tick.stage_times().count(), ("", Duration::ZERO));
        for (total, (name, time)) in self.stage_times.iter_mut().zip(tick.stage_times()) {
            *total = (name, total.1 + time);
        }
    }

    /// The wall time within which this fraction of the ticks finished, in ms.
    pub fn percentile_ms(&self, share: f64) -> f64 {
        let mut times = self.tick_times.clone();
        times.sort_unstable();
        let rank = (share * times.len() as f64).ceil() as usize;
        times.get(rank.saturating_sub(1)).map_or(0.0, |time| 1e3 * time.as_secs_f64())
    }

    /// The mean time for which a tick held the game's thread, in ms.
    pub fn main_thread_ms(&self) -> f64 {
        1e3 * (self.wall_time - self.wait_time).as_secs_f64() / self.ticks.max(1) as f64
    }

    pub fn mean_compression(&self) -> f64 {
        self.compression_sum / self.steps.max(1) as f64
    }
}

/// Builds an app with the simulation's plugins and no renderer.
pub fn headless_app() -> App {
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, SlushPlugins::default()));
    app
}

impl Simulation {
    /// Builds the scene in an app that has the plugins, without stepping it.
    pub fn new(mut app: App, name: String, start: impl Into<InitialState>, threads: usize) -> Outcome<Self> {
        let start = start.into();
        if start.has_rigid_bodies() {
            app.add_plugins((avian3d::PhysicsPlugins::default(), SlushAvianPlugin::default().repeatable()));
        }
        // No frame can be late here, so each update takes exactly one tick. The schedules are single-threaded, since a
        // pool of Bevy's threads would only compete with the solver's.
        app.add_plugins(crate::report::plugin)
            .insert_resource(SlushSettings::default().with_threads(threads))
            .insert_resource(Time::<Fixed>::from_hz(TICK_RATE))
            .insert_resource(Time::<Virtual>::from_max_delta(Duration::from_secs(10)))
            .insert_resource(TimeUpdateStrategy::FixedTimesteps(1));
        for (_, schedule) in app.world_mut().resource_mut::<Schedules>().iter_mut() {
            schedule.set_executor(SingleThreadedExecutor::new());
        }
        app.finish();
        app.cleanup();
        // The app's first update advances no time, so it runs no tick.
        if let InitialState::Snapshot(_) = start {
            app.update();
            start.apply(app.world_mut());
        } else {
            start.apply(app.world_mut());
            app.update();
            // A tick of zero length fills the bodies with particles.
            app.world_mut().run_schedule(FixedPostUpdate);
        }
        let began = app.world().resource::<SubstepClock>().elapsed_secs_f64();
        let mut simulation = Self { app, name, start_time: began, totals: Totals::default() };
        simulation.report_problems().map(|()| simulation)
    }

    /// Resets the totals and the simulated time, so that both count from now on.
    pub fn reset_totals(&mut self) {
        (self.start_time, self.totals) =
            (self.app.world().resource::<SubstepClock>().elapsed_secs_f64(), Totals::default());
    }

    /// The length of a tick, in s.
    pub fn tick_length(&self) -> f64 {
        self.app.world().resource::<Time<Fixed>>().timestep().as_secs_f64()
    }

    /// The time simulated in this run, in s.
    pub fn simulated_seconds(&self) -> f64 {
        self.round_to_ticks(self.app.world().resource::<SubstepClock>().elapsed_secs_f64() - self.start_time)
    }

    /// The simulated time including that of any snapshot that the run started from, in s.
    pub fn clock_seconds(&self) -> f64 {
        self.round_to_ticks(self.app.world().resource::<SubstepClock>().elapsed_secs_f64())
    }

    /// Removes the error that builds up because Bevy rounds the length of each tick to nanoseconds.
    fn round_to_ticks(&self, seconds: f64) -> f64 {
        let rate = (1e3 / self.tick_length()).round() / 1e3;
        Some((seconds * rate).round() / rate).filter(|tidy| (tidy - seconds).abs() <= 1e-5 * seconds).unwrap_or(seconds)
    }

    pub fn stats(&self) -> &SlushStats {
        self.app.world().resource()
    }

    pub fn wall_per_sim_second(&self) -> f64 {
        if self.totals.ticks == 0 { 0.0 } else { self.totals.wall_time.as_secs_f64() / self.simulated_seconds() }
    }

    /// Runs one tick, and adds it to the totals.
    pub fn tick(&mut self) -> Outcome {
        let start = Instant::now();
        self.app.update();
        let time = start.elapsed();
        self.totals.wall_time += time;
        self.totals.tick_times.push(time);
        self.totals.add(self.app.world().resource());
        self.report_problems()
    }

    /// Waits for any background step, so that the particles are those of the last tick.
    pub fn finish_steps(&mut self) {
        let start = Instant::now();
        FinishBackgroundSteps.apply(self.app.world_mut());
        let time = start.elapsed();
        (self.totals.wall_time, self.totals.wait_time) = (self.totals.wall_time + time, self.totals.wait_time + time);
    }

    /// Fails if the plugin has reported an error, and otherwise prints its warnings.
    fn report_problems(&mut self) -> Outcome {
        let problems: Vec<_> = self.app.world_mut().resource_mut::<Messages<SlushProblem>>().drain().collect();
        if let Some(error) = problems.iter().find(|problem| problem.is_error) {
            return Err(format!("{}: {error}", self.name));
        }
        problems.iter().for_each(|warning| eprintln!("slush: warning: {}: {warning}", self.name));
        Ok(())
    }

    /// A hash of the position and velocity of each particle and each piece of an element body. It is a sum of their
    /// separate hashes, so their order does not matter.
    pub fn state_hash(&mut self) -> String {
        let world = self.app.world_mut();
        bevy_slush::InsertParticleComponents.apply(world);
        let mut particles = world.query::<(&ParticlePosition, &ParticleVelocity)>();
        let mut pieces = world.query::<(&SolidPiece, &Transform)>();
        let of_elements = pieces.iter(world).filter(|(piece, _)| piece.particles == 0);
        let states = particles.iter(world).map(|(position, velocity)| (position.0, velocity.0));
        let hashes = states.chain(of_elements.map(|(piece, place)| (place.translation, piece.velocity))).map(
            |(position, velocity)| {
                let mut hasher = fnv::FnvHasher::default();
                for number in position.to_array().into_iter().chain(velocity.to_array()) {
                    hasher.write(&number.to_le_bytes());
                }
                hasher.finish()
            },
        );
        format!("{:016x}", hashes.fold(0, u64::wrapping_add))
    }
}
