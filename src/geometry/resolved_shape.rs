//! A shape's geometry together with what it was made from.

use std::sync::Arc;

use bevy::prelude::*;

use super::scaled_shape::ScaledShape;
use super::shape::ParticleShape;

/// Cached geometry, with the inputs that tell whether it is still valid.
#[derive(Clone)]
pub(crate) struct ResolvedShape {
    /// The geometry that `shape` has under `stretch`.
    pub geometry: ScaledShape,
    /// The shape as the game gave it.
    pub shape: Arc<ParticleShape>,
    /// The scale and shear of the entity's transform, without its rotation.
    pub stretch: Mat3,
}

impl ResolvedShape {
    pub fn shape(&self) -> &ParticleShape {
        &self.shape
    }
}
