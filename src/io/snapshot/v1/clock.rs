//! The section of a snapshot that holds the settings and the clock.
//!
//! It is restored first. It writes `SlushSettings`, the domain's clock and the timestep of `Time<Fixed>`, and resets
//! `SlushStats`. The settings that belong to the machine and the player, such as the threads, are not saved or
//! restored.

use std::time::Duration;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::settings::SlushSettings;
use crate::plugin::domain::DomainWorld;
use crate::plugin::schedule::clock::SubstepClock;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::stats::PublishedTick;
use crate::plugin::schedule::stats::SlushStats;
use crate::sim::clock::StepClock;
use crate::sim::domain::Domain;

/// The saved settings and clock.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    pub settings: SlushSettings,
    /// The simulated time, in s.
    pub elapsed: f64,
    /// The timestep of `Time<Fixed>`, in ns. It is zero if the world had no fixed clock.
    tick_nanoseconds: u64,
}

impl Saved {
    pub fn capture(world: &World) -> Self {
        let mut settings = world.resource::<SlushSettings>().clone();
        settings.repair(&world.domain_res::<Domain>().params);
        Self {
            settings: settings.with_local_settings(&default()).with_background(false).with_bare_particles(false),
            elapsed: world.domain_res::<Domain>().clock.elapsed_secs_f64(),
            tick_nanoseconds: world.get_resource::<Time<Fixed>>().map_or(0, |time| time.timestep().as_nanos() as u64),
        }
    }

    /// Checks that the settings and the simulated time are in range.
    pub fn check(&self) -> Result<(), String> {
        check(&self.settings, self.elapsed)
    }

    pub fn restore(&self, world: &mut World) {
        let local = world.resource::<SlushSettings>();
        let restored = self.settings.with_local_settings(local).with_background(local.background);
        world.insert_resource(restored.with_bare_particles(local.bare_particles));
        let params = &mut world.domain_res_mut::<Domain>().params;
        params.settings = self.settings.with_local_settings(&params.settings);
        restore_clock(world, self.elapsed);
        let PublishedTick { stats, clock } = world.domain_res();
        let (stats, clock) = (stats.clone(), *clock);
        world.insert_resource(stats);
        world.insert_resource(SubstepClock(clock));
        world.insert_resource(WorldClock(clock));
        if let Some(mut time) = world.get_resource_mut::<Time<Fixed>>().filter(|_| self.tick_nanoseconds > 0) {
            time.set_timestep(Duration::from_nanos(self.tick_nanoseconds));
        }
    }
}

/// Sets the current domain's clock to a simulated time in s, and forgets its last tick.
pub(crate) fn restore_clock(world: &mut World, elapsed: f64) {
    let (domain, clock) = (world.domain_res_mut::<Domain>(), StepClock::starting_at(elapsed));
    domain.clock = clock;
    let stats = SlushStats { vector_path: domain.params.simd_level.name(), ..default() };
    *world.domain_res_mut() = PublishedTick { stats, clock };
}

/// Checks that a domain's settings and its simulated time in s are in range.
pub(crate) fn check(settings: &SlushSettings, elapsed: f64) -> Result<(), String> {
    settings.check()?;
    (0.0..1e15).contains(&elapsed).then_some(()).ok_or(format!("its clock stands at {elapsed} s"))
}
