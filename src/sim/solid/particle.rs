//! One particle of a solid body, in its rest shape.

use crate::math::prelude::*;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct SolidParticle {
    pub entity: Entity,
    /// In m.
    pub rest: Vec3,
    /// In 1/kg.
    pub inverse_mass: f32,
    /// In spacings.
    pub size: u8,
    /// Whether it is in its softening range.
    pub is_soft: bool,
}

/// Orders places in a way that owes nothing to their entities.
pub(crate) fn place_bits(place: Vec3) -> [u32; 3] {
    place.to_array().map(f32::to_bits)
}

/// A particle, as an index into the castings and then into their members.
pub(crate) type ParticleHandle = (usize, usize);
