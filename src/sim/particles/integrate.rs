//! Gravity, and the position update of semi-implicit Euler.
//!
//! Gravity is added to the velocities first in the `Forces` stage. The positions are advanced in the `Integrate` stage,
//! by the velocities that the pressure solves leave.

use rayon::prelude::*;

use super::column::MIN_CHUNKS_PER_TASK;
use super::packed::PackedVelocity;
use super::set::ParticleSet;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::sph::CHUNK;

/// Adds one substep of gravity to each particle's velocity. A source may have a gravity of its own.
pub(crate) fn apply_gravity(particles: &mut ParticleSet, params: &SimParams, clock: &StepClock) {
    let delta_velocity = (params.gravity * clock.delta_secs()).extend(0.0);
    if particles.sources.has_own_gravity {
        for (velocity, meta) in particles.velocities[..particles.count].iter_mut().zip(&*particles.metadata) {
            *velocity += (particles.sources[meta.source as usize].gravity * clock.delta_secs()).extend(0.0);
        }
        return;
    }
    let chunks = particles.velocities[..particles.count].par_chunks_mut(CHUNK).with_min_len(MIN_CHUNKS_PER_TASK);
    chunks.for_each(|velocities| velocities.iter_mut().for_each(|velocity| *velocity += delta_velocity));
}

/// Limits each velocity to [`MAX_SPEED`], and advances the positions by one substep.
///
/// The old positions stay in their column's back buffer, for continuous collision detection.
pub(crate) fn integrate(particles: &mut ParticleSet, clock: &StepClock) {
    let step = Vec3::splat(clock.delta_secs()).extend(0.0);
    let (from, to) = particles.positions.with_back_buffer();
    let chunks = (to.par_chunks_mut(CHUNK), from.par_chunks(CHUNK), particles.velocities.par_chunks_mut(CHUNK));
    chunks.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).for_each(|(to, from, velocities)| {
        for ((to, from), velocity) in to.iter_mut().zip(from).zip(velocities) {
            let squared_speed = Vec3A::from_vec4(*velocity).length_squared();
            if !(..=MAX_SPEED * MAX_SPEED).contains(&squared_speed) {
                *velocity = velocity.with_velocity(velocity.truncate().normalize_or_zero() * MAX_SPEED);
            }
            *to = *from + *velocity * step;
        }
    });
    particles.positions.swap();
}
