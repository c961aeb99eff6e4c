//! Cuts each tick into substeps.

use bevy::prelude::*;

use super::params::SimParams;
use crate::plugin::schedule::stats::SlushStats;

/// The simulation's own clock.
#[derive(Resource, Debug, Default)]
pub struct SubstepClock {
    /// How long the tick lasts on the game's clock, and on this one, in s.
    span: f32,
    tick: f32,
    /// What is left of the tick after the current substep, in s.
    remaining: f32,
    delta: f32,
    /// The longest that the next substep may be, in s.
    limit: f32,
    /// What that was for the current one.
    allowed: f32,
    substeps: u32,
    max_substeps: u32,
    elapsed: f64,
}

impl SubstepClock {
    /// Length of the current substep, in s.
    pub fn delta_secs(&self) -> f32 {
        self.delta
    }

    /// Simulated time in s. It falls behind [`Time<Fixed>`] whenever the simulation is paused or slowed.
    pub fn elapsed_secs_f64(&self) -> f64 {
        self.elapsed
    }

    /// Simulated seconds for each second of the game in the last tick: less than one when it was slowed.
    pub fn rate(&self) -> f32 {
        self.done() / self.span.max(f32::MIN_POSITIVE)
    }

    pub(crate) fn starting_at(elapsed: f64) -> Self {
        Self { elapsed, ..default() }
    }

    pub(crate) fn start_tick(&mut self, span: f32, pace: f32, max_substeps: u32) {
        let tick = span * pace;
        *self = Self { span, tick, remaining: tick, limit: f32::INFINITY, substeps: 0, max_substeps, ..*self };
    }

    pub(crate) fn skip_tick(&mut self) {
        self.elapsed += f64::from(self.remaining);
        self.remaining = 0.0;
    }

    /// Allows no further substep in this tick.
    pub(crate) fn cut_short(&mut self) {
        self.max_substeps = self.substeps;
    }

    pub(crate) fn wants_substep(&self) -> bool {
        self.remaining > 0.0 && self.substeps < self.max_substeps
    }

    /// Keeps the next substep to at most `seconds`.
    pub(crate) fn limit(&mut self, seconds: f32) {
        self.limit = self.limit.min(seconds);
    }

    /// The time in which to undo an error of position, in s. Undoing it in one of the tiny substeps of slow motion
    /// would take a great speed.
    pub(crate) fn correction_time(&self) -> f32 {
        self.delta.max(0.5 * self.allowed)
    }

    /// Length of the whole tick, in s.
    pub(crate) fn tick(&self) -> f32 {
        self.tick
    }

    /// How much of the tick is simulated once the current substep is over, in s.
    pub(crate) fn done(&self) -> f32 {
        self.tick - self.remaining
    }

    /// Whether something that happens `times` times on average does so now, for the particle at `position`.
    pub(crate) fn poisson_event(&self, times: f32, position: Vec3, salt: u32) -> bool {
        self.random_unit(position, salt) < -(-times).exp_m1()
    }

    /// A random number from 0 to 1. It is a hash of place, time and `salt` (SplitMix64's), so all runs agree.
    pub(crate) fn random_unit(&self, position: Vec3, salt: u32) -> f32 {
        let words = position.to_array().map(f32::to_bits).into_iter().chain([salt]);
        let hash = words.fold(self.elapsed.to_bits(), |hash, word| {
            let mixed = (hash ^ u64::from(word)).wrapping_add(0x9E37_79B9_7F4A_7C15);
            let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
            mixed ^ mixed >> 31
        });
        (hash >> 40) as f32 / (1 << 24) as f32
    }

    pub(crate) fn substeps(&self) -> u32 {
        self.substeps
    }
}

/// Frames fall between ticks. Going back along the last tick never shows a particle inside a wall ahead.
#[derive(bevy::ecs::system::SystemParam)]
pub(crate) struct FrameLag<'w> {
    clock: Res<'w, SubstepClock>,
    fixed: Res<'w, Time<Fixed>>,
    game: Res<'w, Time<Virtual>>,
}

impl FrameLag<'_> {
    /// How far this frame is behind the last tick, in simulated s.
    pub fn seconds(&self) -> f32 {
        if self.game.is_paused() { 0.0 } else { (1.0 - self.fixed.overstep_fraction()).max(0.0) * self.clock.done() }
    }
}

/// Splits what is left of the tick evenly: a short last substep would jolt the pressure.
pub(crate) fn choose_substep(mut clock: ResMut<SubstepClock>) {
    let parts = (clock.remaining / clock.limit.max(1e-7) - 1e-3).ceil().max(1.0);
    clock.delta = clock.remaining / parts;
    clock.remaining = if parts == 1.0 { 0.0 } else { clock.remaining - clock.delta };
    clock.elapsed += f64::from(clock.delta);
    clock.substeps += 1;
    clock.allowed = std::mem::replace(&mut clock.limit, f32::INFINITY);
}

/// Catching up on ticks that each take longer than they last would make every frame longer still.
pub(crate) fn drop_late_ticks(settings: Res<SimParams>, mut time: ResMut<Time<Fixed>>, mut stats: ResMut<SlushStats>) {
    let late = (time.overstep().as_nanos() / time.timestep().as_nanos()) as u32;
    if settings.drop_late_ticks && late > 0 && stats.tick_time() > time.timestep().mul_f32(0.75) {
        let owed = time.timestep() * late;
        time.discard_overstep(owed);
        stats.dropped_ticks = late;
    }
}
