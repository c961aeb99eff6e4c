//! What a particle of a thin shell knows of the surface that it was sampled from.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// On a particle of a thin shell.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ShellNode {
    /// As it was filled.
    pub normal: Vec3,
    /// In m² and m.
    pub area: f32,
    pub thickness: f32,
}
