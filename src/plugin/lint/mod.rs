//! Warns of values and components that have no effect where a game has put them.
//!
//! Only features that are off until a game asks for them are checked, and only where they certainly do nothing, so that
//! a preset in its ordinary use draws no warning. The checks run in `PublishSystems::Lint`. They write only to
//! `Problems`, and do not change the simulation.

mod components;
pub(crate) mod substances;
mod surroundings;

use bevy::prelude::*;

use super::domain::DefaultDomain;
use super::schedule::{PublishSystems, SlushPublish};

/// The number of ticks from one check of the entities' components and substances to the next.
const INTERVAL: u32 = 4;

/// A run condition that holds in the first tick, and then once in every `INTERVAL` ticks.
pub(crate) fn is_due(mut ticks: Local<u32>) -> bool {
    *ticks = (*ticks + 1) % INTERVAL;
    *ticks == 1
}

pub(crate) fn plugin(app: &mut App) {
    let entities = (substances::check_values, components::check_roles, surroundings::check_settings);
    let checks = (
        entities.chain().run_if(is_due),
        surroundings::check_world_radius,
        surroundings::check_heat.run_if(|domain: Res<DefaultDomain>| !domain.soft_pieces.list.is_empty()),
    );
    app.add_systems(SlushPublish, checks.chain().in_set(PublishSystems::Lint));
}
