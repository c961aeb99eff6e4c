//! The look that a scene file gives to a collider. With a renderer, `look_meshes` draws it.

use std::sync::Arc;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::io::scene_file::look::LookMaterial;

/// A collider's look, which it shares with the others that name the same one. The entity keeps it, so that snapshots
/// can save it.
#[derive(Component, Debug, Clone, Deref)]
pub(crate) struct SceneLook(pub Arc<Look>);

/// A surface's material and its texture.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Look {
    pub material: LookMaterial,
    /// The bytes of the image file that the material names.
    pub image: Option<ByteBuf>,
}
