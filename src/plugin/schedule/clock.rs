//! Relates the simulation's clock to the game's.
//!
//! It holds the public copy of the domain's clock, and the time by which a frame is drawn behind the last tick. In
//! `PublishSystems::Report` it also drops the ticks that Bevy's fixed clock cannot catch up on.

use bevy::prelude::*;

use super::host::HostSchedule;
use super::stats::SlushStats;
use crate::plugin::domain::DefaultDomain;
use crate::sim::clock::StepClock;

/// The simulation's own clock.
#[derive(Resource, Debug, Default)]
pub struct SubstepClock(pub(crate) StepClock);

impl SubstepClock {
    /// Length of the current substep, in s.
    pub fn delta_secs(&self) -> f32 {
        self.0.delta_secs()
    }

    /// Simulated time in s. It falls behind [`Time<Fixed>`] whenever the simulation is paused or slowed.
    pub fn elapsed_secs_f64(&self) -> f64 {
        self.0.elapsed_secs_f64()
    }

    /// Simulated seconds for each second of the game in the last tick: less than one when it was slowed.
    pub fn rate(&self) -> f32 {
        self.0.rate()
    }
}

/// Tells how far behind the last tick a frame is drawn.
///
/// Frames fall between ticks. Particles are moved back along the last tick, because extrapolating forwards could show
/// one inside a wall that it is about to hit.
#[derive(bevy::ecs::system::SystemParam)]
pub(crate) struct FrameLag<'w> {
    clock: Res<'w, SubstepClock>,
    fixed: Res<'w, Time<Fixed>>,
    game: Res<'w, Time<Virtual>>,
    host: Res<'w, HostSchedule>,
}

impl FrameLag<'_> {
    /// How far this frame is behind the last tick, in simulated s.
    pub fn seconds(&self) -> f32 {
        if self.game.is_paused() || self.host.is_per_frame {
            0.0
        } else {
            (1.0 - self.fixed.overstep_fraction()).max(0.0) * self.clock.0.elapsed_in_tick()
        }
    }
}

/// Discards the whole ticks that Bevy's fixed clock still has to run, if this tick took more than three quarters of its
/// own length. Catching up on such ticks would make every frame longer than the one before.
pub(super) fn drop_late_ticks(
    mut time: ResMut<Time<Fixed>>,
    mut stats: ResMut<SlushStats>,
    domain: Res<DefaultDomain>,
) {
    let late_ticks = (time.overstep().as_nanos() / time.timestep().as_nanos()) as u32;
    if domain.params.drop_late_ticks && late_ticks > 0 && stats.tick_time() > time.timestep().mul_f32(0.75) {
        let backlog = time.timestep() * late_ticks;
        time.discard_overstep(backlog);
        stats.dropped_ticks = late_ticks;
    }
}
