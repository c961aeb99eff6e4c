//! The components that only scene files and snapshots spawn, with their systems.

pub(crate) mod liquid_material;
#[cfg(feature = "avian")]
pub(crate) mod rigid;
pub(crate) mod ripple;
pub(crate) mod skin;

use bevy::prelude::*;

/// On what a scene or a snapshot has spawned, and may therefore despawn.
#[derive(Component)]
pub(crate) struct Owned;
