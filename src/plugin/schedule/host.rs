//! The game's schedule in which the ticks run.

use bevy::app::MainScheduleOrder;
use bevy::ecs::schedule::{InternedScheduleLabel, ScheduleLabel};
use bevy::prelude::*;

/// The schedule that holds the [`SlushSystems`](super::SlushSystems).
#[derive(Resource, Clone, Copy)]
pub(crate) struct HostSchedule {
    pub label: InternedScheduleLabel,
    /// Whether it runs once in each frame. Any other is taken to run on the fixed clock, so frames fall between its
    /// ticks and have to be interpolated.
    pub is_per_frame: bool,
}

impl HostSchedule {
    pub fn new(label: InternedScheduleLabel, world: &World) -> Self {
        let order = world.get_resource::<MainScheduleOrder>();
        Self { label, is_per_frame: order.is_some_and(|order| order.labels.contains(&label)) }
    }

    /// The host schedule of an app that has the simulation, or else the default one.
    pub fn of(app: &App) -> InternedScheduleLabel {
        app.world().get_resource::<Self>().map_or(FixedPostUpdate.intern(), |host| host.label)
    }
}

/// A run condition that holds if the ticks follow the fixed clock.
pub(crate) fn ticks_are_fixed(host: Res<HostSchedule>) -> bool {
    !host.is_per_frame
}
