//! Vorticity confinement (Fedkiw et al. 2001), which pushes fluid around the cores of its eddies.
//!
//! The force grows with the square of the vorticity, as the method's numerical losses do, so calm water stays calm.
//!
//! Runs in `SubstepSystems::Forces` if `SlushSettings::swirl` is above zero. Reads all velocities, and changes those of
//! the fluid particles with explicit viscosity.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::packed::fourth_lane;
use crate::math::prelude::*;
use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedVelocity;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::tuning::{CONFINEMENT_MAX_VORTICITY, CONFINEMENT_MIN_GRADIENT, CONFINEMENT_STRENGTH};

fourth_lane! {
    /// The magnitude of the vorticity that is stored with a confinement force, in 1/s.
    trait PackedConfinement { fn vorticity; }
}

/// Adds the confinement force to the velocities. `curls` is scratch space.
pub(crate) fn apply_confinement(
    particles: &mut ParticleSet,
    curls: &mut Vec<Vec4>,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    curls.resize(particles.velocities.len(), Vec4::ZERO);
    (&neighbors[..], curls.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, curls)| {
        vectorized!(params.simd_level, simd => find_curls(simd, neighbors, &particles.velocities, curls));
    });
    let (scale, max_vorticity) = (
        params.swirl * CONFINEMENT_STRENGTH * params.spacing * clock.delta_secs(),
        CONFINEMENT_MAX_VORTICITY / params.gravity_time_scale(),
    );
    let (curls, min_relative_gradient) = (&curls[..], CONFINEMENT_MIN_GRADIENT / params.spacing);
    (&neighbors[..], particles.velocities.par_chunks_mut(CHUNK), particles.metadata.par_chunks(CHUNK))
        .into_par_iter()
        .for_each(|(neighbors, velocities, metadata)| {
            let mut forces = [Vec4::ZERO; CHUNK];
            vectorized!(params.simd_level, simd => find_confinement_forces(
                simd, neighbors, curls, min_relative_gradient, &mut forces[..velocities.len()]
            ));
            for ((velocity, force), meta) in velocities.iter_mut().zip(forces).zip(metadata) {
                if velocity.is_explicit() && !meta.is_solid {
                    *velocity += (force * (scale * force.vorticity().min(max_vorticity))).with_w(0.0);
                }
            }
        });
}

/// Finds the vorticity of each particle of a chunk, in 1/s, with its magnitude as the fourth component.
#[inline(always)]
fn find_curls<S: Simd>(simd: S, neighbors: &NeighborChunk, velocities: &[Vec4], curls: &mut [Vec4]) {
    for (block, curls) in curls.as_chunks_mut().0.iter_mut().enumerate() {
        let (own, _) = neighbors.load_own(simd, block, velocities);
        let mut curl = Wide3::splat(simd, Vec3::ZERO);
        for (row, gradient, _) in neighbors.pairs(simd, block) {
            curl = curl + gradient.cross(Wide3::gather(simd, row, velocities).0 - own);
        }
        curl.pack(simd, curl.dot(curl).sqrt(), curls);
    }
}

/// Finds N × ω for each particle of a chunk, with |ω| as the fourth component. N is the direction towards the core,
/// along the gradient of |ω|.
#[inline(always)]
fn find_confinement_forces<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    curls: &[Vec4],
    min_relative_gradient: f32,
    forces: &mut [Vec4],
) {
    for (block, forces) in forces.as_chunks_mut().0.iter_mut().enumerate() {
        let (curl, own) = neighbors.load_own(simd, block, curls);
        let mut magnitude_gradient = Wide3::splat(simd, Vec3::ZERO);
        for (row, gradient, _) in neighbors.pairs(simd, block) {
            magnitude_gradient = gradient.mul_add(Wide3::gather(simd, row, curls).1 - own, magnitude_gradient);
        }
        let length = own.mul_add(min_relative_gradient, magnitude_gradient.dot(magnitude_gradient).sqrt()).max(1e-20);
        (magnitude_gradient.cross(curl) * (Wide::splat(simd, 1.0) / length)).pack(simd, own, forces);
    }
}
