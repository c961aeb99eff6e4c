//! Ways for a game to push particles about: force fields, explosions and grabs.
//!
//! Their wake regions are added in `PrepareSystems::Fields`, before the sleeping islands are woken. Explosions and
//! grabs act on the gathered particles in `PrepareSystems::Impulses`.

pub(crate) mod explosion;
pub(crate) mod field;

use bevy::prelude::*;

use super::attachments::grab;
use super::schedule::{PrepareSystems, SlushPrepare};

/// Adds the systems of force fields, explosions and grabs.
pub(crate) fn plugin(app: &mut App) {
    let before_wake = (field::place_fields, explosion::add_wake_regions, grab::add_wake_regions).chain();
    let after_gather = (explosion::explode, grab::take_hold);
    app.add_systems(SlushPrepare, before_wake.in_set(PrepareSystems::Fields))
        .add_systems(SlushPrepare, after_gather.chain().in_set(PrepareSystems::Impulses));
}
