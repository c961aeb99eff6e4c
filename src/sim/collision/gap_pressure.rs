//! The pressure of the liquid that would seep into the gap between a rigid body and a boundary, where no particle fits.
//!
//! Without it, a crate on the floor of a flooded room would stay there like a suction cup. The particles that touch
//! both form a ring around the sealed patch. By the divergence theorem the patch's area is ½·∮ r·m dl, for the outward
//! normal m in the boundary's plane. So the force on the patch follows from the ring's tangential forces.
//!
//! It runs first in the `Integrate` stage. It reads the pressures and the boundary samples, and applies impulses to the
//! solver bodies.

use super::boundary::{BodySample, BodySamples, Boundaries, BoundarySample};
use super::collider_set::ColliderSet;
use super::solver_bodies::SolverBodies;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::tuning::{GAP_COPLANAR_COSINE, MAX_GAP_SEPARATION_SPEED};

/// An area where a body lies against another collider with no particle between them.
pub(crate) struct SealedPatch {
    /// The sample on the body of one particle of the ring around the patch.
    body_sample: BodySample,
    /// The index of that particle's sample on the other collider, among the samples of its chunk.
    sample_index: usize,
    /// The other collider's index.
    collider: u32,
    /// The unit normal from the other collider to the body.
    normal: Vec3A,
    /// The impulse that the pressure on the patch gives along the normal in this substep, in N·s.
    impulse: f32,
}

/// Finds the patches that each solver body seals, and pushes the two sides apart with the pressure around each.
pub(crate) fn apply_gap_pressure(
    bodies: &mut SolverBodies,
    boundaries: &mut Boundaries,
    patches: &mut Vec<SealedPatch>,
    particles: &ParticleSet,
    body_samples: &BodySamples,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (spacing, volume_times_dt) = (params.spacing, params.particle_volume() * clock.delta_secs());
    for (index, body_samples) in body_samples.iter().enumerate().take(bodies.len()) {
        patches.clear();
        for body_sample in
            body_samples.iter().filter(|body_sample| particles.pressures[body_sample.slot as usize] > 0.0)
        {
            let samples = &boundaries[body_sample.slot as usize / CHUNK].samples;
            let own = &samples[body_sample.sample as usize];
            // A particle's samples are adjacent in the list, and it has few.
            let near = samples.iter().enumerate().skip((body_sample.sample as usize).saturating_sub(3)).take(7);
            for (sample_index, boundary) in
                near.filter(|(_, it)| it.local_index == own.local_index && it.distance < spacing)
            {
                // The slices of a soft body meet in wedges that no ring closes, and would be driven apart for ever.
                let are_both_proxies = [own, boundary].iter().all(|it| colliders[it.collider as usize].is_proxy());
                let other = &colliders[boundary.collider as usize];
                let has_film = bodies[index].has_film && !other.is_dynamic && !other.is_proxy();
                if are_both_proxies
                    || has_film
                    || boundary.gradient == Vec3::ZERO
                    || colliders[boundary.collider as usize].body == Some(index as u32)
                {
                    continue;
                }
                let normal = -Vec3A::from(boundary.gradient).normalize_or_zero();
                let surface_offset = body_sample.offset + body_sample.gradient.normalize_or_zero() * own.distance;
                let tangential =
                    (body_sample.gradient * particles.pressures[body_sample.slot as usize] * volume_times_dt)
                        .reject_from_normalized(normal);
                let impulse = -tangential.dot(surface_offset) / (2.0 * spacing);
                match patches
                    .iter_mut()
                    .find(|it| it.collider == boundary.collider && it.normal.dot(normal) > GAP_COPLANAR_COSINE)
                {
                    Some(patch) => patch.impulse += impulse,
                    None => patches.push(SealedPatch {
                        body_sample: *body_sample,
                        sample_index,
                        collider: boundary.collider,
                        normal,
                        impulse,
                    }),
                }
            }
        }
        for &SealedPatch { body_sample, sample_index, collider, normal, impulse } in
            patches.iter().filter(|patch| patch.impulse > 0.0)
        {
            let (boundary, body) = (&colliders[collider as usize], &bodies[index]);
            // Two solver bodies each find the same ring, so each applies half of the impulse.
            let (fraction, other_inverse_mass) = boundary
                .body
                .map_or((1.0, 0.0), |it| (0.5, bodies[it as usize].inverse_effective_mass(Vec3A::ZERO, normal)));
            let separation_speed = normal.dot(
                body.velocity.linear
                    - boundary
                        .body
                        .map_or(boundary.motion.velocity_at(body.center()), |it| bodies[it as usize].velocity.linear),
            );
            // A soft body's own motion is only in its samples, and not in its solver body.
            let proxy_speed = |sample: &BoundarySample| {
                if colliders[sample.collider as usize].is_proxy() { normal.dot(sample.velocity.into()) } else { 0.0 }
            };
            let separation_speed = separation_speed + proxy_speed(boundaries.sample_of(&body_sample))
                - proxy_speed(&boundaries[body_sample.slot as usize / CHUNK].samples[sample_index]);
            let max_impulse = (MAX_GAP_SEPARATION_SPEED * params.gravity_speed_scale() - separation_speed)
                / (body.inverse_effective_mass(Vec3A::ZERO, normal) + other_inverse_mass + 1e-20);
            let (push, center) = (normal * (fraction * impulse).min(max_impulse).max(0.0), body.center());
            bodies[index].apply_impulse(SpatialVector::from_impulse(push, Vec3A::ZERO));
            if let Some(other) = boundary.body.map(|other| &mut bodies[other as usize]) {
                other.apply_impulse(SpatialVector::from_impulse(-push, center - other.center()));
            }
            // For the reported loads, one particle of the ring passes the impulse from the boundary to the body.
            boundaries.sample_mut(&body_sample).impulse -= Vec3::from(push);
            boundaries[body_sample.slot as usize / CHUNK].samples[sample_index].impulse += Vec3::from(push);
        }
    }
}
