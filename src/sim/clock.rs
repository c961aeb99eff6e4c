//! Cuts each tick into substeps.

use crate::math::prelude::*;

/// The time within a tick, and the time since the simulation began.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct StepClock {
    /// How long the tick lasts on the game's clock, and on this one, in s.
    span: f32,
    tick: f32,
    /// What is left of the tick after the current substep, in s.
    remaining: f32,
    delta: f32,
    /// The longest that the current substep was allowed to be, in s.
    allowed: f32,
    substeps: u32,
    max_substeps: u32,
    elapsed: f64,
}

impl StepClock {
    /// Length of the current substep, in s.
    pub fn delta_secs(&self) -> f32 {
        self.delta
    }

    /// Simulated time in s. It falls behind the game's whenever the simulation is paused or slowed.
    pub fn elapsed_secs_f64(&self) -> f64 {
        self.elapsed
    }

    /// Simulated seconds for each second of the game in the last tick: less than one when it was slowed.
    pub fn rate(&self) -> f32 {
        self.done() / self.span.max(f32::MIN_POSITIVE)
    }

    pub fn starting_at(elapsed: f64) -> Self {
        Self { elapsed, ..default() }
    }

    pub fn start_tick(&mut self, span: f32, pace: f32, max_substeps: u32) {
        let tick = span * pace;
        *self = Self { span, tick, remaining: tick, substeps: 0, max_substeps, ..*self };
    }

    pub fn skip_tick(&mut self) {
        self.elapsed += f64::from(self.remaining);
        self.remaining = 0.0;
    }

    /// Allows no further substep in this tick.
    pub fn cut_short(&mut self) {
        self.max_substeps = self.substeps;
    }

    pub fn wants_substep(&self) -> bool {
        self.remaining > 0.0 && self.substeps < self.max_substeps
    }

    /// Starts a substep of at most `max_dt` seconds. What is left of the tick is split evenly, since a short last
    /// substep would jolt the pressure.
    pub fn start_substep(&mut self, max_dt: f32) {
        let parts = (self.remaining / max_dt.max(1e-7) - 1e-3).ceil().max(1.0);
        self.delta = self.remaining / parts;
        self.remaining = if parts == 1.0 { 0.0 } else { self.remaining - self.delta };
        self.elapsed += f64::from(self.delta);
        self.substeps += 1;
        self.allowed = max_dt;
    }

    /// The time in which to undo an error of position, in s. Undoing it in one of the tiny substeps of slow motion
    /// would take a great speed.
    pub fn correction_time(&self) -> f32 {
        self.delta.max(0.5 * self.allowed)
    }

    /// Length of the whole tick, in s.
    pub fn tick(&self) -> f32 {
        self.tick
    }

    /// How much of the tick is simulated once the current substep is over, in s.
    pub fn done(&self) -> f32 {
        self.tick - self.remaining
    }

    /// Whether something that happens `times` times on average does so now, for the particle at `position`.
    pub fn poisson_event(&self, times: f32, position: Vec3, salt: u32) -> bool {
        self.random_unit(position, salt) < -(-times).exp_m1()
    }

    /// A random number from 0 to 1. It is a hash of place, time and `salt` (SplitMix64's), so all runs agree.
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

    pub fn substeps(&self) -> u32 {
        self.substeps
    }
}
