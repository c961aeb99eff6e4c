//! Relates the simulation's clock to the game's.
//!
//! It holds the public copy of the domain's clock, and the time by which a frame is drawn behind the last tick. In
//! `ReportSystems::Stats` it also drops the ticks that Bevy's fixed clock cannot catch up on.

use bevy::prelude::*;

use super::host::HostSchedule;
use super::stats::{MainThreadTime, SlushStats};
use crate::plugin::domain::DomainRes;
use crate::sim::clock::StepClock;
use crate::sim::domain::Domain;

/// The simulation's own clock. It is that of the default domain, except within the substeps of another.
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

/// The clock that rigid bodies, fields and all else outside the domains go by. It is the default domain's, but takes a
/// tick in the background to be whole as soon as it starts.
#[derive(Resource, Default, Deref)]
pub(crate) struct WorldClock(pub StepClock);

/// Tells how far behind the last tick a frame is drawn.
///
/// Frames fall between ticks. Particles are moved back along the last tick, because extrapolating forwards could show
/// one inside a wall that it is about to hit.
#[derive(bevy::ecs::system::SystemParam)]
pub(crate) struct FrameLag<'w> {
    fixed: Res<'w, Time<Fixed>>,
    game: Res<'w, Time<Virtual>>,
    host: Res<'w, HostSchedule>,
}

impl FrameLag<'_> {
    /// How far this frame is behind the last tick of a clock, in simulated s.
    pub fn seconds(&self, clock: &StepClock) -> f32 {
        if self.game.is_paused() || self.host.is_per_frame {
            0.0
        } else {
            (1.0 - self.fixed.overstep_fraction()).max(0.0) * clock.elapsed_in_tick()
        }
    }
}

/// Discards the whole ticks that Bevy's fixed clock still has to run, if this tick took more than three quarters of its
/// own length. Catching up on such ticks would make every frame longer than the one before.
pub(super) fn drop_late_ticks(
    mut time: ResMut<Time<Fixed>>,
    mut stats: ResMut<SlushStats>,
    held: Res<MainThreadTime>,
    domain: DomainRes<Domain>,
) {
    let late_ticks = (time.overstep().as_nanos() / time.timestep().as_nanos()) as u32;
    if domain.params.drop_late_ticks
        && late_ticks > 0
        && held.start.is_some_and(|start| start.elapsed() > time.timestep().mul_f32(0.75))
    {
        let backlog = time.timestep() * late_ticks;
        time.discard_overstep(backlog);
        stats.dropped_ticks = late_ticks;
    }
}
