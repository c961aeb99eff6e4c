//! Applies the curvature forces of [surface tension](super::surface_tension), and Young's force at the contact line.
//!
//! A boundary acts as a mirror, so by itself a surface meets it at a right angle. Young's force along the boundary then
//! tilts it to the contact angle θ, where cos θ = 2 × the collider's `wetting` − 1.
//!
//! Runs in `SubstepSystems::Forces`, straight after surface tension. Writes the particles' velocities and the impulses
//! on dynamic bodies.

use super::surface_tension::PackedColorGradient;
use super::surface_tension::{ContactLinePoint, SurfaceTension};
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::{CONTACT_LINE_DRAG, NONWETTING_CONTACT_LINE_LENGTH, WETTING_CONTACT_LINE_LENGTH};

/// Adds the curvature forces, Young's force and the contact line's drag to the velocities.
pub(crate) fn apply(
    tension: &mut SurfaceTension,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    let (surface_forces, spacing, dt) = (&mut tension.surface_forces, params.spacing, clock.delta_secs());
    surface_forces.conserve_momentum(particles, neighbors, boundaries, colliders, bodies, dt);
    for &ContactLinePoint { slot, sample, color_gradient, confidence, deficit } in &surface_forces.contact_line {
        let (collider, nearness, inverse_mass) = (
            &colliders[sample.collider as usize],
            sample.first_layer_weight(spacing),
            particles.positions[slot].inverse_mass(),
        );
        let contact_cosine = 2.0 * collider.wetting - 1.0;
        let length = nearness
            * confidence
            * spacing
            * if contact_cosine > 0.0 { WETTING_CONTACT_LINE_LENGTH } else { NONWETTING_CONTACT_LINE_LENGTH };
        let drag = nearness
            * (confidence + 5.0 * deficit).min(1.0)
            * CONTACT_LINE_DRAG
            * (color_gradient.tension() / inverse_mass).sqrt();
        let point = Vec3A::from_vec4(particles.positions[slot]);
        let dynamic_body =
            collider.body.map(|body| &mut bodies[body as usize]).map(|body| (point - body.center(), body));
        let (boundary_velocity, body_inverse_mass) =
            dynamic_body.as_ref().map_or((sample.velocity, 0.0), |(offset, body)| {
                (body.velocity.at_offset(*offset).into(), body.inverse_mass_bound(*offset))
            });
        let slip = sample.remove_normal_part(particles.velocities[slot].truncate() - boundary_velocity, spacing);
        let impulse = color_gradient.truncate() * (-contact_cosine * color_gradient.tension() * length * dt)
            - slip * (drag * dt).min(1.0 / (inverse_mass + body_inverse_mass));
        if let Some((offset, body)) = dynamic_body {
            body.apply_impulse(SpatialVector::from_impulse((-impulse).into(), offset));
        }
        particles.velocities[slot] += (impulse * inverse_mass).extend(0.0);
    }
    for ((velocity, force), position) in
        particles.velocities.iter_mut().zip(&surface_forces.forces).zip(&*particles.positions)
    {
        *velocity += (force.truncate() * (position.inverse_mass() * dt)).extend(0.0);
    }
}
