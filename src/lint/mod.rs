//! Warns of values and components that have no effect where a game has put them.
//!
//! Only what is off until a game asks for it is checked, and only where it surely does nothing, so that a preset in its
//! ordinary use draws no warning. None of this changes the simulation.

mod components;
#[cfg(feature = "render")]
mod looks;
mod substances;
mod surroundings;

use bevy::prelude::*;

use crate::element::Pieces;
use crate::step::{Publish, SlushPublish};

/// At the end of a tick, an engine's bodies and a scene's entries have all their components.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Lint;

pub(crate) fn plugin(app: &mut App) {
    let checks = (
        substances::check_values,
        components::check_roles,
        surroundings::check_settings,
        surroundings::check_world_radius,
        surroundings::check_heat.run_if(|pieces: Res<Pieces>| !pieces.list.is_empty()),
    );
    app.configure_sets(SlushPublish, Lint.after(Publish::Sleep).before(Publish::Report))
        .add_systems(SlushPublish, checks.chain().in_set(Lint));
    #[cfg(feature = "render")]
    app.add_systems(SlushPublish, looks::check_surfels.in_set(Lint).before(substances::check_values));
}
