//! Warns of values and components that have no effect where a game has put them.
//!
//! Only features that are off until a game asks for them are checked, and only where they certainly do nothing, so that
//! a preset in its ordinary use draws no warning. The checks run in `PublishSystems::Lint` and `ReportSystems::Lint`.
//! They write only to `Problems`, and do not change the simulation.

mod components;
pub(crate) mod substances;
mod surroundings;

use bevy::prelude::*;

use super::schedule::{PublishSystems, SlushPublish};
use crate::plugin::domain::{DomainApp, has_soft_bodies};
use crate::plugin::schedule::{ReportSystems, SlushReport};

pub(crate) fn plugin(app: &mut App) {
    app.add_systems(
        SlushReport,
        (substances::check_values, components::check_roles).chain().in_set(ReportSystems::Lint),
    )
    .add_domain_systems(SlushPublish, || {
        let check_heat = surroundings::check_heat.run_if(has_soft_bodies);
        (surroundings::check_settings, surroundings::check_world_radius, check_heat)
            .chain()
            .in_set(PublishSystems::Lint)
    });
}
