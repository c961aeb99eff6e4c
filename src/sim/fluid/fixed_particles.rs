//! Keeps the *fixed* particles still, which stand between the awake and the sleeping part of a pool.
//!
//! A fixed particle has an infinite mass in the pressure solves, and keeps the pressure that it had. So its neighbours
//! feel just the forces that they felt at rest. A wall in its place would not do, since liquid packs differently there.

use super::density::Densities;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::sim::particles::packed::PackedVelocity;
use crate::sim::particles::set::ParticleSet;

/// Takes the fixed particles' velocities and pressures out of the unknowns of the pressure solves, and undoes what the
/// forces of this substep have done to them.
pub(crate) fn hold_still(particles: &mut ParticleSet, densities: &mut Densities) {
    for (slot, _) in particles.metadata[..particles.count].iter().enumerate().filter(|(_, meta)| meta.is_fixed) {
        let block = &mut densities.constraints[slot / LANES];
        (block.inverse_mass[slot % LANES], block.inverse_diagonal[slot % LANES]) = (0.0, 0.0);
        particles.velocities[slot] = particles.velocities[slot].with_velocity(Vec3A::ZERO);
    }
}
