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

pub(crate) fn plugin(app: &mut App) {
    let checks = (
        substances::check_values,
        components::check_roles,
        surroundings::check_settings,
        surroundings::check_world_radius,
        surroundings::check_heat.run_if(|domain: Res<DefaultDomain>| !domain.soft_pieces.list.is_empty()),
    );
    app.add_systems(SlushPublish, checks.chain().in_set(PublishSystems::Lint));
}
