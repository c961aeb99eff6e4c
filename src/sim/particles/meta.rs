//! What the solver knows of a particle besides its motion.

use crate::math::prelude::*;

/// A particle's identity and flags, which are sorted along with its position.
#[derive(Clone, Copy)]
pub(crate) struct ParticleMeta {
    pub entity: Entity,
    /// The index of its body or emitter in [`Sources`](super::sources::Sources).
    pub source: u32,
    pub is_solid: bool,
    /// Whether it is a liquid particle that stands for eight, and is twice as wide.
    pub is_merged: bool,
    /// Whether it is held still beside the sleeping part of a pool.
    pub is_fixed: bool,
    /// Whether the gather in progress has yet to find its entity. It is removed if the gather never does.
    pub is_missing: bool,
}

/// The data of a particle that is seldom read. It is indexed by entity, so that no sort has to move it.
#[derive(Clone, Copy, Default)]
pub(crate) struct ColdData {
    /// The body or emitter that the particle belonged to when it was last gathered.
    pub source: Option<Entity>,
    /// The substance's dynamic viscosity at the particle's temperature, in Pa·s. It is zero for a solid.
    pub viscosity: f32,
    /// The number density at rest, before the part that a solid's bonded neighbours supply is subtracted. See
    /// [`ParticleSet::rest_densities`](super::set::ParticleSet::rest_densities).
    pub rest_density: f32,
    /// The temperature when the particle was last gathered, in K.
    #[cfg(feature = "render")]
    pub temperature: f32,
    /// The number of sleep checks in a row at which the particle has been at rest.
    pub rest_counter: u8,
    /// The number of sleep checks in a row at which its column of liquid has been at rest, far from any that is not.
    pub column_rest_counter: u8,
}

impl ParticleMeta {
    /// The particle's width, in spacings. The coarse particles inside a solid interact with nothing outside it, and
    /// count as one spacing wide.
    #[inline]
    pub fn size(self) -> f32 {
        if self.is_merged { 2.0 } else { 1.0 }
    }
}

impl Default for ParticleMeta {
    fn default() -> Self {
        Self {
            entity: Entity::PLACEHOLDER,
            source: 0,
            is_solid: false,
            is_merged: false,
            is_fixed: false,
            is_missing: false,
        }
    }
}
