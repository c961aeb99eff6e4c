//! Ways for a game to push matter about: force fields, explosions and the air.
//!
//! Fields and explosions are listed in `PrepareSystems::Fields`, before the sleeping islands are woken, and each list
//! serves particles and soft bodies alike. Fields act in each substep, and explosions once, before the substeps.

pub(crate) mod air;
pub(crate) mod explosion;
pub(crate) mod field;

use bevy::prelude::*;

use self::explosion::Blasts;
use super::schedule::{PrepareSystems, SlushPrepare};
use crate::plugin::domain::DomainApp;

/// Adds the systems of force fields and explosions.
pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Blasts>()
        .init_resource::<air::ActiveAir>()
        .add_systems(
            SlushPrepare,
            (air::read_air, field::read_fields, explosion::find_due).chain().in_set(PrepareSystems::Fields),
        )
        .add_domain_systems(SlushPrepare, || {
            (
                (air::share_air, field::share_fields, explosion::push_soft_bodies)
                    .chain()
                    .in_set(PrepareSystems::ShareInput),
                explosion::push_particles.in_set(PrepareSystems::Explosions),
            )
        });
}
