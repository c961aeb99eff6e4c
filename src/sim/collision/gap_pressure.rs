//! The pressure of liquid that would seep between a free body and a wall, where no particle fits.
//!
//! Without it, a crate on the floor of a flooded room would stay there like a sucker.
//!
//! The particles that touch both form a ring around the sealed patch. By the divergence theorem the patch's
//! area is ½·∮ r·m dl, for the outward normal m in the wall's plane. So the force on it follows from the
//! sideways forces of the ring.

use super::boundary::{BodySample, BodySamples, Boundaries, BoundarySample};
use super::collider_set::ColliderSet;
use super::solver_bodies::SolverBodies;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// Seepage opens a gap no faster than this, in settling speeds.
const FASTEST: f32 = 0.25;
/// Faces of one collider whose normals have a larger cosine than this count as one wall.
const SAME_WALL: f32 = 0.9;

pub(crate) struct SealedPatch {
    /// One particle of the ring, and its touch of the wall among those of its chunk.
    couple: BodySample,
    touch: usize,
    collider: u32,
    /// From the wall to the body.
    normal: Vec3A,
    /// In N·s.
    impulse: f32,
}

pub(crate) fn apply_gap_pressure(
    bodies: &mut SolverBodies,
    boundaries: &mut Boundaries,
    seals: &mut Vec<SealedPatch>,
    particles: &ParticleSet,
    body_samples: &BodySamples,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (spacing, per_pascal) = (params.spacing, params.cell_volume() * clock.delta_secs());
    for (index, body_samples) in body_samples.iter().enumerate().take(bodies.len()) {
        seals.clear();
        for couple in body_samples.iter().filter(|couple| particles.pressures[couple.slot as usize] > 0.0) {
            let touches = &boundaries[couple.slot as usize / CHUNK].samples;
            let own = &touches[couple.sample as usize];
            // A particle's touches lie side by side, and it has few.
            let near = touches.iter().enumerate().skip((couple.sample as usize).saturating_sub(3)).take(7);
            for (touch, wall) in near.filter(|(_, it)| it.place == own.place && it.distance < spacing) {
                // Slices meet in wedges that no ring closes, and would be driven apart for ever.
                let is_among_guests = [own, wall].iter().all(|it| colliders[it.collider as usize].is_proxy());
                let other = &colliders[wall.collider as usize];
                let has_film = bodies[index].has_film && !other.is_dynamic && !other.is_proxy();
                if is_among_guests
                    || has_film
                    || wall.gradient == Vec3::ZERO
                    || colliders[wall.collider as usize].body == Some(index as u32)
                {
                    continue;
                }
                let normal = -Vec3A::from(wall.gradient).normalize_or_zero();
                let foot = couple.lever + couple.gradient.normalize_or_zero() * own.distance;
                let sideways = (couple.gradient * particles.pressures[couple.slot as usize] * per_pascal)
                    .reject_from_normalized(normal);
                let impulse = -sideways.dot(foot) / (2.0 * spacing);
                match seals.iter_mut().find(|it| it.collider == wall.collider && it.normal.dot(normal) > SAME_WALL) {
                    Some(seal) => seal.impulse += impulse,
                    None => {
                        seals.push(SealedPatch { couple: *couple, touch, collider: wall.collider, normal, impulse })
                    }
                }
            }
        }
        for &SealedPatch { couple, touch, collider, normal, impulse } in seals.iter().filter(|seal| seal.impulse > 0.0)
        {
            let (wall, body) = (&colliders[collider as usize], &bodies[index]);
            // Two free bodies each find the same ring.
            let (share, yielding) = wall
                .body
                .map_or((1.0, 0.0), |it| (0.5, bodies[it as usize].inverse_effective_mass(Vec3A::ZERO, normal)));
            let parting = normal.dot(
                body.velocity.linear
                    - wall
                        .body
                        .map_or(wall.motion.velocity_at(body.centre()), |it| bodies[it as usize].velocity.linear),
            );
            // A guest's own motion is in its touches alone.
            let own_speed = |touch: &BoundarySample| {
                if colliders[touch.collider as usize].is_proxy() { normal.dot(touch.velocity.into()) } else { 0.0 }
            };
            let parting = parting + own_speed(boundaries.sample_of(&couple))
                - own_speed(&boundaries[couple.slot as usize / CHUNK].samples[touch]);
            let most = (FASTEST * params.gravity_speed_scale() - parting)
                / (body.inverse_effective_mass(Vec3A::ZERO, normal) + yielding + 1e-20);
            let (push, centre) = (normal * (share * impulse).min(most).max(0.0), body.centre());
            bodies[index].apply_impulse(SpatialVector::acting(push, Vec3A::ZERO));
            if let Some(other) = wall.body.map(|other| &mut bodies[other as usize]) {
                other.apply_impulse(SpatialVector::acting(-push, centre - other.centre()));
            }
            // The loads have it that one particle hands it on.
            boundaries.sample_mut(&couple).impulse -= Vec3::from(push);
            boundaries[couple.slot as usize / CHUNK].samples[touch].impulse += Vec3::from(push);
        }
    }
}
