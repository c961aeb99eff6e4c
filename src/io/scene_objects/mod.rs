//! The components that only scene files and snapshots spawn, with their systems.
//!
//! They stay on their entities, so that a snapshot can save them and rebuild the rigid bodies, skins and materials.

pub(crate) mod light;
pub(crate) mod liquid_material;
pub(crate) mod look;
#[cfg(feature = "render")]
pub(crate) mod look_meshes;
#[cfg(feature = "avian")]
pub(crate) mod rigid;
pub(crate) mod rigid_def;
pub(crate) mod ripple;
pub(crate) mod skin;

use bevy::prelude::*;

/// Marks an entity that a scene or a snapshot has spawned, and may therefore despawn.
#[derive(Component)]
pub(crate) struct SceneOwned;
