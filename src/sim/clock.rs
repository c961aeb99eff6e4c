//! The clock that divides each tick into substeps.
//!
//! The plugin starts each tick in `PrepareSystems::Settings`, and the `Neighbors` stage starts each substep with the
//! longest stable time step. The clock also gives random numbers that are the same in every run.

use crate::math::prelude::*;

/// The time within a tick, and the time since the simulation began.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct StepClock {
    /// The length of the tick on the game's clock, in s.
    real_duration: f32,
    /// The length of the tick in simulated time, in s.
    tick: f32,
    /// The time that is left of the tick after the current substep, in s.
    remaining: f32,
    /// The time at the end of the tick that is not to be simulated, in s.
    skipped: f32,
    /// The length of the current substep, in s.
    delta: f32,
    /// The longest that the current substep was allowed to be, in s.
    max_dt: f32,
    /// The number of substeps started in this tick.
    substeps: u32,
    /// The most substeps that this tick may take. Any time that is left after them is not simulated.
    max_substeps: u32,
    /// The simulated time at the end of the current substep, in s.
    elapsed: f64,
}

impl StepClock {
    /// The length of the current substep, in s.
    pub fn delta_secs(&self) -> f32 {
        self.delta
    }

    /// The simulated time, in s. It falls behind the game's whenever the simulation is paused or slowed.
    pub fn elapsed_secs_f64(&self) -> f64 {
        self.elapsed
    }

    /// The simulated seconds for each second of the game in the last tick. It is less than one if the simulation was
    /// slowed.
    pub fn rate(&self) -> f32 {
        self.elapsed_in_tick() / self.real_duration.max(f32::MIN_POSITIVE)
    }

    /// A clock that has already simulated `elapsed` seconds.
    pub fn starting_at(elapsed: f64) -> Self {
        Self { elapsed, ..default() }
    }

    /// Starts a tick that lasts `real_duration` seconds on the game's clock, and `time_scale` times that in simulated
    /// time.
    pub fn start_tick(&mut self, real_duration: f32, time_scale: f32, max_substeps: u32) {
        let tick = real_duration * time_scale;
        *self = Self { real_duration, tick, remaining: tick, substeps: 0, max_substeps, ..*self };
    }

    /// Lets the rest of the tick pass without taking any substep.
    pub fn skip_tick(&mut self) {
        self.elapsed += f64::from(self.remaining);
        self.remaining = 0.0;
    }

    /// Makes a clock at the start of the tick run just as far as a `leader` has. It gets twice the usual number of
    /// substeps, since running out of them would leave its particles behind the rest.
    pub fn follow(&mut self, leader: &Self) {
        (self.skipped, self.max_substeps) = (leader.remaining, 2 * self.max_substeps);
    }

    /// Allows no further substep in this tick.
    pub fn stop_substeps(&mut self) {
        self.max_substeps = self.substeps;
    }

    /// Whether the tick has time left and may take another substep.
    pub fn wants_substep(&self) -> bool {
        self.remaining > self.skipped && self.substeps < self.max_substeps
    }

    /// Starts a substep of at most `max_dt` seconds. What is left of the tick is split evenly, since a short last
    /// substep would jolt the pressure.
    pub fn start_substep(&mut self, max_dt: f32) {
        let substeps_left = ((self.remaining - self.skipped) / max_dt.max(1e-7) - 1e-3).ceil().max(1.0);
        self.delta = (self.remaining - self.skipped) / substeps_left;
        self.remaining = if substeps_left == 1.0 { self.skipped } else { self.remaining - self.delta };
        self.elapsed += f64::from(self.delta);
        self.substeps += 1;
        self.max_dt = max_dt;
    }

    /// The time over which to correct a position error, in s. It is at least half of the longest stable substep, since
    /// a correction within one of the tiny substeps of slow motion would need a very high speed.
    pub fn correction_time(&self) -> f32 {
        self.delta.max(0.5 * self.max_dt)
    }

    /// The length of the whole tick in simulated time, in s.
    pub fn tick_secs(&self) -> f32 {
        self.tick
    }

    /// The part of the tick that has been simulated once the current substep is over, in s.
    pub fn elapsed_in_tick(&self) -> f32 {
        self.tick - self.remaining
    }

    /// Whether a Poisson process with `expected_count` events on average has at least one, for the particle at
    /// `position`. See [`random_unit`](Self::random_unit) for the `salt`.
    pub fn poisson_event(&self, expected_count: f32, position: Vec3, salt: u32) -> bool {
        self.random_unit(position, salt) < -(-expected_count).exp_m1()
    }

    /// A random number from 0 to 1. It is a SplitMix64 hash of the position, the simulated time and the `salt`, so all
    /// runs agree. Different salts give different draws for one particle in one substep.
    pub fn random_unit(&self, position: Vec3, salt: u32) -> f32 {
        let words = position.to_array().map(f32::to_bits).into_iter().chain([salt]);
        let hash = words.fold(self.elapsed.to_bits(), |hash, word| {
            let mixed = (hash ^ u64::from(word)).wrapping_add(0x9E37_79B9_7F4A_7C15);
            let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
            mixed ^ mixed >> 31
        });
        (hash >> 40) as f32 / (1 << 24) as f32
    }

    /// The number of substeps started in this tick, including the current one.
    pub fn substeps(&self) -> u32 {
        self.substeps
    }
}
