//! Applies the two explicit shear forces in one pass over the pairs: the [viscosity](super::viscosity::explicit) of thin liquids
//! with their drag on walls, and the [gradient correction](super::gradient_correction)'s stress.

use bevy::prelude::*;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::density::Densities;
use super::gradient_correction::PressureStresses;
use super::viscosity::explicit::Viscosities;
use super::viscosity::wall_friction::WallFriction;
use crate::math::simd::symmetric::WideSymmetric;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::sim::clock::SubstepClock;
use crate::sim::collision::boundary::Boundaries;
use crate::sim::params::SimParams;
use crate::sim::particles::set::{NeighborLists, ParticleSet};
use crate::sim::sph::{BLOCKS, CHUNK, LANES, MAX_CHUNKS_PER_HEAVY_TASK};

pub(crate) fn apply(
    set: ResMut<ParticleSet>,
    (viscosities, stresses): (Res<Viscosities>, Res<PressureStresses>),
    (pairs, densities, walls): (Res<NeighborLists>, Res<Densities>, Res<Boundaries>),
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
) {
    let (set, deviators) = (set.into_inner(), stresses.deviators());
    if !viscosities.has_explicit && deviators.is_none() {
        return;
    }
    let exposure = settings.cell_volume() * clock.delta_secs();
    let friction = WallFriction::new(&settings, clock.delta_secs());
    let (velocities, next) = set.velocities.with_spare();
    let chunks = (&pairs[..], &walls[..], next.par_chunks_mut(CHUNK), densities.constraints.par_chunks(BLOCKS));
    chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(|(pairs, walls, next, constraints)| {
        vectorised!(settings.path, simd => {
            for (block, (constraint, next)) in constraints.iter().zip(next.as_chunks_mut().0).enumerate() {
                let diffusion = match (viscosities.has_explicit, viscosities.has_implicit) {
                    (true, true) => pairs.diffusion_sum::<true, _>(simd, block, velocities),
                    (true, false) => pairs.diffusion_sum::<false, _>(simd, block, velocities),
                    (false, _) => Wide3::splat(simd, Vec3::ZERO),
                };
                let mut impulse = diffusion * Wide::splat(simd, 2.0 * exposure);
                if let Some(deviators) = deviators {
                    let own = WideSymmetric::unpack_deviator(pairs.own(simd, block, deviators));
                    let own = own.apply(Wide3::load(simd, &constraint.gradient));
                    impulse = impulse + own + pairs.deviator_sum(simd, block, deviators);
                }
                let (velocity, viscosity) = pairs.own(simd, block, velocities);
                impulse.mul_add(Wide::load_array_ref(simd, &constraint.inverse_mass), velocity).pack(simd, viscosity, next);
            }
        for touch in walls.samples.iter().filter(|touch| touch.drag > 0.0) {
            let slot = pairs.first_block() * LANES + touch.place as usize;
            let roughness = if set.pressures[slot] > 0.0 { friction.unevenness(slot) } else { Vec3::ZERO };
            next[touch.place as usize] += (roughness - touch.pull(velocities[slot]) * set.positions[slot].w).extend(0.0);
        }
        });
    });
    set.velocities.swap();
}
