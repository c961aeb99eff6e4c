//! The section of a snapshot that holds the settings and the clock.
//!
//! It is restored first. It writes `SlushSettings`, the domain's clock and the timestep of `Time<Fixed>`, and resets
//! `SlushStats`. The settings that belong to the machine and the player, such as the threads, are not saved or
//! restored.

use std::time::Duration;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::settings::SlushSettings;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::clock::SubstepClock;
use crate::plugin::schedule::stats::SlushStats;
use crate::sim::clock::StepClock;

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
        settings.repair(&world.resource::<DefaultDomain>().params);
        Self {
            settings: settings.with_local_settings(&default()),
            elapsed: world.resource::<DefaultDomain>().clock.elapsed_secs_f64(),
            tick_nanoseconds: world.get_resource::<Time<Fixed>>().map_or(0, |time| time.timestep().as_nanos() as u64),
        }
    }

    /// Checks that the settings and the simulated time are in range.
    pub fn check(&self) -> Result<(), String> {
        self.settings.clone().repair(&default()).into_iter().next().map_or(Ok(()), Err)?;
        (0.0..1e15).contains(&self.elapsed).then_some(()).ok_or(format!("its clock stands at {} s", self.elapsed))
    }

    pub fn restore(&self, world: &mut World) {
        let restored = self.settings.with_local_settings(world.resource());
        world.insert_resource(restored);
        let params = &mut world.resource_mut::<DefaultDomain>().params;
        params.settings = self.settings.with_local_settings(&params.settings);
        let vector_path = params.simd_level.name();
        world.insert_resource(SlushStats { vector_path, ..default() });
        let clock = StepClock::starting_at(self.elapsed);
        world.resource_mut::<DefaultDomain>().clock = clock;
        world.insert_resource(SubstepClock(clock));
        if let Some(mut time) = world.get_resource_mut::<Time<Fixed>>().filter(|_| self.tick_nanoseconds > 0) {
            time.set_timestep(Duration::from_nanos(self.tick_nanoseconds));
        }
    }
}
