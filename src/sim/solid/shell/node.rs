//! The component that makes a particle a node of a thin shell.

use crate::math::prelude::*;

/// The patch of surface that one particle of a thin shell stands for.
#[derive(Clone, Copy)]
pub(crate) struct ShellNode {
    /// The unit normal of the surface when the shell was sampled.
    pub normal: Vec3,
    /// The area, in m².
    pub area: f32,
    /// The thickness of the shell, in m.
    pub thickness: f32,
}
