//! A shape's geometry together with what it was made from.

use bevy::prelude::*;

use super::scaled_shape::ScaledShape;
use super::shape::ParticleShape;

/// Geometry, with what it was made from.
pub(crate) struct ResolvedShape {
    pub form: ScaledShape,
    pub shape: ParticleShape,
    pub stretch: Mat3,
}

impl ResolvedShape {
    pub fn shape(&self) -> &ParticleShape {
        &self.shape
    }
}
