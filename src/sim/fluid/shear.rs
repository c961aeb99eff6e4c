//! Applies the two explicit shear forces in one pass over the neighbours: the [explicit
//! viscosity](super::viscosity::explicit), with its drag on boundaries, and the stress of the [gradient
//! correction](super::gradient_correction).
//!
//! Runs in `SubstepSystems::Forces`, after both have found their parts at boundaries. Reads the viscosities, the
//! deviatoric stresses and the boundary samples' drag, and writes the velocities.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use super::viscosity::wall_friction::WallFriction;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::symmetric::WideSymmetric;
use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::collision::boundary::Boundaries;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};

/// Adds the explicit viscous forces and the gradient correction to the velocities.
pub(crate) fn apply_viscosity_and_correction(
    particles: &mut ParticleSet,
    fluid: &FluidState,
    neighbors: &NeighborLists,
    boundaries: &Boundaries,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { densities, stresses, viscosities, .. } = fluid;
    let deviators = stresses.deviators();
    if !viscosities.has_explicit && deviators.is_none() {
        return;
    }
    let volume_times_dt = params.particle_volume() * clock.delta_secs();
    let friction = WallFriction::new(params, clock.delta_secs());
    let (velocities, next) = particles.velocities.with_back_buffer();
    let chunks = (
        &neighbors[..],
        &boundaries[..],
        next.par_chunks_mut(CHUNK),
        densities.constraints.par_chunks(BLOCKS_PER_CHUNK),
    );
    chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(
        |(neighbors, boundaries, next, constraints)| {
            vectorized!(params.simd_level, simd => {
                for (block, (constraint, next)) in constraints.iter().zip(next.as_chunks_mut().0).enumerate() {
                    let diffusion = match (viscosities.has_explicit, viscosities.has_implicit) {
                        (true, true) => neighbors.diffusion_sum::<true, _>(simd, block, velocities),
                        (true, false) => neighbors.diffusion_sum::<false, _>(simd, block, velocities),
                        (false, _) => Wide3::splat(simd, Vec3::ZERO),
                    };
                    let mut impulse = diffusion * Wide::splat(simd, 2.0 * volume_times_dt);
                    if let Some(deviators) = deviators {
                        let own = WideSymmetric::unpack_deviator(neighbors.load_own(simd, block, deviators));
                        let own = own.apply(Wide3::load(simd, &constraint.gradient));
                        impulse = impulse + own + neighbors.deviator_sum(simd, block, deviators);
                    }
                    let (velocity, viscosity) = neighbors.load_own(simd, block, velocities);
                    impulse
                        .mul_add(Wide::load_array_ref(simd, &constraint.inverse_mass), velocity)
                        .pack(simd, viscosity, next);
                }
                for sample in boundaries.samples.iter().filter(|sample| sample.drag > 0.0) {
                    let slot = neighbors.first_block() * LANES + sample.local_index as usize;
                    let is_pressed = particles.pressures[slot] > 0.0;
                    let roughness = if is_pressed { friction.roughness_velocity(slot) } else { Vec3::ZERO };
                    let drag = sample.drag_impulse(velocities[slot]) * particles.positions[slot].inverse_mass();
                    next[sample.local_index as usize] += (roughness - drag).extend(0.0);
                }
            });
        },
    );
    particles.velocities.swap();
}
