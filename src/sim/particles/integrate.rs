//! Gravity, and moving the particles by semi-implicit Euler.

use rayon::prelude::*;

use super::column::MIN_CHUNKS_PER_TASK;
use super::set::ParticleSet;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::sph::CHUNK;

pub(crate) fn apply_gravity(particles: &mut ParticleSet, params: &SimParams, clock: &StepClock) {
    let kick = (params.gravity * clock.delta_secs()).extend(0.0);
    if particles.sources.has_own_gravity {
        for (velocity, who) in particles.velocities[..particles.count].iter_mut().zip(&*particles.metadata) {
            *velocity += (particles.sources[who.source as usize].gravity * clock.delta_secs()).extend(0.0);
        }
        return;
    }
    let chunks = particles.velocities[..particles.count].par_chunks_mut(CHUNK).with_min_len(MIN_CHUNKS_PER_TASK);
    chunks.for_each(|velocities| velocities.iter_mut().for_each(|velocity| *velocity += kick));
}

/// Leaves the old positions in the spare half of their column, for the contacts.
pub(crate) fn integrate(particles: &mut ParticleSet, clock: &StepClock) {
    let step = Vec3::splat(clock.delta_secs()).extend(0.0);
    let (from, to) = particles.positions.with_spare();
    let chunks = (to.par_chunks_mut(CHUNK), from.par_chunks(CHUNK), particles.velocities.par_chunks_mut(CHUNK));
    chunks.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).for_each(|(to, from, velocities)| {
        for ((to, from), velocity) in to.iter_mut().zip(from).zip(velocities) {
            let squared = Vec3A::from_vec4(*velocity).length_squared();
            if !(..=MAX_SPEED * MAX_SPEED).contains(&squared) {
                *velocity = (velocity.truncate().normalize_or_zero() * MAX_SPEED).extend(velocity.w);
            }
            *to = *from + *velocity * step;
        }
    });
    particles.positions.swap();
}
