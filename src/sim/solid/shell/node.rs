//! What a particle of a thin shell knows of the surface that it was sampled from.

use serde::{Deserialize, Serialize};

use crate::math::prelude::*;

/// On a particle of a thin shell.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ShellNode {
    /// As it was filled.
    pub normal: Vec3,
    /// In m² and m.
    pub area: f32,
    pub thickness: f32,
}
