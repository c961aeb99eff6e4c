//! Ways for a game to push particles about: force fields, explosions and grabs.

pub(crate) mod explosion;
pub(crate) mod field;

use bevy::prelude::*;

use super::attachments::grab;
use super::schedule::{PrepareSystems, SlushPrepare};

pub(crate) fn plugin(app: &mut App) {
    let stir = (field::place_fields, explosion::add_wake_regions, grab::add_wake_regions).chain();
    let prepare = (explosion::explode, grab::take_hold);
    app.add_systems(SlushPrepare, stir.in_set(PrepareSystems::Fields))
        .add_systems(SlushPrepare, prepare.chain().in_set(PrepareSystems::Impulses));
}
