//! The rest state of one particle of a solid body.

use crate::math::prelude::*;

/// The properties of a solid particle that stay constant until its body is rebuilt.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct SolidParticle {
    pub entity: Entity,
    /// The position in the body's rest shape, in m.
    pub rest: Vec3,
    /// The inverse mass, in 1/kg.
    pub inverse_mass: f32,
    /// The width, in spacings. It is more than one for a coarse particle.
    pub size: u8,
    /// Whether the particle's temperature is in its substance's softening range.
    pub is_soft: bool,
}

/// A sort key for a position, which orders particles independently of their entities.
pub(crate) fn position_bits(position: Vec3) -> [u32; 3] {
    position.to_array().map(f32::to_bits)
}

/// Identifies a solid particle by the index of its solid body and its own index in that body.
pub(crate) type ParticleHandle = (usize, usize);
