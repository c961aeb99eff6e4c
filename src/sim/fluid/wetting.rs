//! Gives the particles the pull of their surfaces, with what walls add to it.
//!
//! A wall acts as a mirror, so a surface meets it squarely. Young's force along the wall then tilts that.

use super::surface_tension::{ContactLinePoint, SurfaceTension};
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;

/// A rim particle's length of contact line for each unit of its slope, in spacings. A rim that retreats is
/// overhung, which halves its slope.
const SPREADING: f32 = 1.0;
const BEADING: f32 = 2.0;
/// The drag on a moving rim, in units of √(mass·tension). Without it, the wall would fire particles off.
const RIM_DRAG: f32 = 2.0;

pub(crate) fn apply(
    tension: &mut SurfaceTension,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    let (pulls, spacing, dt) = (&mut tension.pulls, params.spacing, clock.delta_secs());
    pulls.balance(particles, neighbors, boundaries, colliders, bodies, dt);
    for &ContactLinePoint { slot, touch, slope, sureness, lack } in &pulls.rims {
        let (collider, nearness, inverse_mass) =
            (&colliders[touch.collider as usize], touch.nearness(spacing), particles.positions[slot].w);
        let cosine = 2.0 * collider.wetting - 1.0;
        let length = nearness * sureness * spacing * if cosine > 0.0 { SPREADING } else { BEADING };
        let grip = nearness * (sureness + 5.0 * lack).min(1.0) * RIM_DRAG * (slope.w / inverse_mass).sqrt();
        let point = Vec3A::from_vec4(particles.positions[slot]);
        let anchor = collider.body.map(|body| &mut bodies[body as usize]).map(|body| (point - body.centre(), body));
        let (wall, yielding) = anchor.as_ref().map_or((touch.velocity, 0.0), |(lever, body)| {
            (body.velocity.at(*lever).into(), body.most_response(*lever))
        });
        let slip = touch.mirror(particles.velocities[slot].truncate() - wall, spacing);
        let impulse = slope.truncate() * (-cosine * slope.w * length * dt)
            - slip * (grip * dt).min(1.0 / (inverse_mass + yielding));
        if let Some((lever, body)) = anchor {
            body.apply_impulse(SpatialVector::acting((-impulse).into(), lever));
        }
        particles.velocities[slot] += (impulse * inverse_mass).extend(0.0);
    }
    for ((velocity, force), position) in particles.velocities.iter_mut().zip(&pulls.forces).zip(&*particles.positions) {
        *velocity += (force.truncate() * (position.w * dt)).extend(0.0);
    }
}
