//! The settings and the clock in a snapshot.

use std::time::Duration;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::settings::SlushSettings;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::clock::SubstepClock;
use crate::plugin::schedule::stats::SlushStats;
use crate::sim::clock::StepClock;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    pub settings: SlushSettings,
    /// In s.
    pub elapsed: f64,
    tick_nanoseconds: u64,
}

impl Saved {
    pub fn capture(world: &World) -> Self {
        let mut settings = world.resource::<SlushSettings>().clone();
        settings.repair(&world.resource::<DefaultDomain>().params);
        Self {
            settings: settings.for_player(&default()),
            elapsed: world.resource::<DefaultDomain>().clock.elapsed_secs_f64(),
            tick_nanoseconds: world.get_resource::<Time<Fixed>>().map_or(0, |time| time.timestep().as_nanos() as u64),
        }
    }

    pub fn check(&self) -> Result<(), String> {
        self.settings.clone().repair(&default()).into_iter().next().map_or(Ok(()), Err)?;
        (0.0..1e15).contains(&self.elapsed).then_some(()).ok_or(format!("its clock stands at {} s", self.elapsed))
    }

    pub fn restore(&self, world: &mut World) {
        let wanted = self.settings.for_player(world.resource());
        world.insert_resource(wanted);
        let settings = &mut world.resource_mut::<DefaultDomain>().params;
        settings.checked = self.settings.for_player(&settings.checked);
        let vector_path = settings.path.name();
        world.insert_resource(SlushStats { vector_path, ..default() });
        let clock = StepClock::starting_at(self.elapsed);
        world.resource_mut::<DefaultDomain>().clock = clock;
        world.insert_resource(SubstepClock(clock));
        if let Some(mut time) = world.get_resource_mut::<Time<Fixed>>().filter(|_| self.tick_nanoseconds > 0) {
            time.set_timestep(Duration::from_nanos(self.tick_nanoseconds));
        }
    }
}
