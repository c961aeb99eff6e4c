//! Vorticity confinement (Fedkiw et al. 2001): pushes thin liquid around the cores of its eddies.
//!
//! The push grows with the square of the vorticity, as the method's losses do. So calm water stays calm.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::prelude::*;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;

/// The push over spacing × vorticity², at a `swirl` of one.
const STRENGTH: f32 = 0.22;
/// From this vorticity on the push grows only in step with it, in 1/settling time.
const BRISK: f32 = 0.5;
/// Vorticity that changes by less than this share in a spacing has no core to speak of.
const EVEN: f32 = 0.1;

pub(crate) fn apply_confinement(
    particles: &mut ParticleSet,
    curls: &mut Vec<Vec4>,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    curls.resize(particles.velocities.len(), Vec4::ZERO);
    (&neighbors[..], curls.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, curls)| {
        vectorised!(params.path, simd => find_curls(simd, neighbors, &particles.velocities, curls));
    });
    let (kick, brisk) =
        (params.swirl * STRENGTH * params.spacing * clock.delta_secs(), BRISK / params.gravity_time_scale());
    let (curls, even) = (&curls[..], EVEN / params.spacing);
    (&neighbors[..], particles.velocities.par_chunks_mut(CHUNK), particles.metadata.par_chunks(CHUNK)).into_par_iter().for_each(
        |(neighbors, velocities, identities)| {
            let mut pushes = [Vec4::ZERO; CHUNK];
            vectorised!(params.path, simd => find_pushes(simd, neighbors, curls, even, &mut pushes[..velocities.len()]));
            for ((velocity, push), who) in velocities.iter_mut().zip(pushes).zip(identities) {
                if velocity.w > 0.0 && !who.is_solid {
                    *velocity += (push * (kick * push.w.min(brisk))).with_w(0.0);
                }
            }
        },
    );
}

/// Each with its length.
#[inline(always)]
fn find_curls<S: Simd>(simd: S, neighbors: &NeighborChunk, velocities: &[Vec4], curls: &mut [Vec4]) {
    for (block, curls) in curls.as_chunks_mut().0.iter_mut().enumerate() {
        let (own, _) = neighbors.own(simd, block, velocities);
        let mut curl = Wide3::splat(simd, Vec3::ZERO);
        for (row, gradient, _) in neighbors.links(simd, block) {
            curl = curl + gradient.cross(Wide3::gather(simd, row, velocities).0 - own);
        }
        curl.pack(simd, curl.dot(curl).sqrt(), curls);
    }
}

/// The direction of the core crossed with the curl, and the curl's length.
#[inline(always)]
fn find_pushes<S: Simd>(simd: S, neighbors: &NeighborChunk, curls: &[Vec4], even: f32, pushes: &mut [Vec4]) {
    for (block, pushes) in pushes.as_chunks_mut().0.iter_mut().enumerate() {
        let (curl, own) = neighbors.own(simd, block, curls);
        let mut rise = Wide3::splat(simd, Vec3::ZERO);
        for (row, gradient, _) in neighbors.links(simd, block) {
            rise = gradient.mul_add(Wide3::gather(simd, row, curls).1 - own, rise);
        }
        let length = own.mul_add(even, rise.dot(rise).sqrt()).max(1e-20);
        (rise.cross(curl) * (Wide::splat(simd, 1.0) / length)).pack(simd, own, pushes);
    }
}
