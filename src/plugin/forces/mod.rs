//! Ways for a game to push matter about: force fields and explosions.
//!
//! Both are listed in `PrepareSystems::Fields`, before the sleeping islands are woken, and each list serves particles
//! and soft bodies alike. Fields act in each substep, and explosions once, before the substeps.

pub(crate) mod explosion;
pub(crate) mod field;

use bevy::prelude::*;

use self::explosion::Blasts;
use super::schedule::{PrepareSystems, SlushPrepare};

/// Adds the systems of force fields and explosions.
pub(crate) fn plugin(app: &mut App) {
    let before_wake = (field::read_fields, explosion::find_due, explosion::push_soft_bodies).chain();
    app.init_resource::<Blasts>()
        .add_systems(SlushPrepare, before_wake.in_set(PrepareSystems::Fields))
        .add_systems(SlushPrepare, explosion::push_particles.in_set(PrepareSystems::Explosions));
}
