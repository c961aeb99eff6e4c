//! What the solver knows of a particle besides its motion.

use crate::math::prelude::*;

/// Who a particle is.
#[derive(Clone, Copy)]
pub(crate) struct ParticleMeta {
    pub entity: Entity,
    /// Into the working set's bodies.
    pub source: u32,
    pub is_solid: bool,
    pub is_merged: bool,
    /// Whether the gather in progress has yet to meet it.
    pub is_missing: bool,
}

/// What is needed of a particle only once in a tick. It is kept by entity, so that no sort has to move it.
#[derive(Clone, Copy, Default)]
pub(crate) struct ColdData {
    /// The body that it had when it was last gathered.
    pub body: Option<Entity>,
    /// In Pa·s.
    pub viscosity: f32,
    /// As in [`ParticleSet::rest_densities`](super::set::ParticleSet::rest_densities), with nothing taken off for bonds.
    pub rest_density: f32,
    #[cfg(feature = "render")]
    pub temperature: f32,
    /// For how many looks in a row it has been at rest.
    pub rest_counter: u8,
}

impl ParticleMeta {
    /// Its width in spacings. A solid's coarse inside meets nothing, and does not count.
    #[inline]
    pub fn size(self) -> f32 {
        if self.is_merged { 2.0 } else { 1.0 }
    }
}

impl Default for ParticleMeta {
    fn default() -> Self {
        Self { entity: Entity::PLACEHOLDER, source: 0, is_solid: false, is_merged: false, is_missing: false }
    }
}
