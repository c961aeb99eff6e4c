//! Warns of values and components that have no effect where a game has put them.
//!
//! Only what is off until a game asks for it is checked, and only where it surely does nothing, so that a preset in its
//! ordinary use draws no warning. None of this changes the simulation.

mod components;
pub(crate) mod substances;
mod surroundings;

use bevy::prelude::*;

use super::domain::DefaultDomain;
use super::schedule::{PublishSystems, SlushPublish};

/// Slips in how an entity is put together are looked for in the first tick, and then in one of so many.
const INTERVAL: u32 = 4;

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
