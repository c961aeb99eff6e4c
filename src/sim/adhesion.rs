//! Holds sticky liquids to the walls and the solids that they touch.

use super::clock::StepClock;
use super::collision::CollisionState;
use super::collision::contact_log::ContactLog;
use super::params::SimParams;
use super::particles::column::Column;
use super::particles::neighbors::NeighborLists;
use super::particles::set::ParticleSet;
use super::sph::kernel::LAYER_WEIGHT;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;

/// A solid particle lets go of liquid that is further away than this, in spacings.
const REACH: f32 = 1.6;
/// The share of the gap that the pull may close in one substep. More would ring.
const CLOSING: f32 = 0.15;

/// Each liquid particle's stickiness, in Pa. It is empty if none has any.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct AdhesionStrengths(Column<f32>);

impl AdhesionStrengths {
    /// Follows the last sort.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.0.is_empty() {
            self.0.permute(order);
        }
    }
}

pub(super) fn adhere_to_walls(
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    adhesion: &AdhesionStrengths,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    boundaries.update_samples(|touch, slot| {
        let area = params.spacing.powi(2) * (2.0 * touch.density / LAYER_WEIGHT).min(1.0);
        let (point, inverse_mass) = (Vec3A::from_vec4(particles.positions[slot]), particles.positions[slot].w);
        let body = colliders[touch.collider as usize].body.map(|body| &mut bodies[body as usize]);
        let anchor = body.map(|body| (point - body.centre(), body));
        let (wall, yielding) = anchor.as_ref().map_or((touch.velocity, 0.0), |(lever, body)| {
            (body.velocity.at(*lever).into(), body.most_response(*lever))
        });
        let (inward, slip) = (touch.gradient.normalize_or_zero(), particles.velocities[slot].truncate() - wall);
        // Pressure comes later, and would work the particle loose bit by bit if the gap were not closed again.
        let closing = CLOSING * (touch.distance - 0.5 * params.spacing).max(0.0) / clock.correction_time();
        let leaving = (slip - inward * slip.dot(inward).max(closing)) / (inverse_mass + yielding);
        let impulse = leaving.clamp_length_max(adhesion[slot] * area * clock.delta_secs());
        particles.velocities[slot] -= (impulse * inverse_mass).extend(0.0);
        touch.impulse -= impulse;
        if let Some((lever, body)) = anchor {
            body.apply_impulse(SpatialVector::acting(impulse.into(), lever));
        }
    });
}

/// A spring to the nearest solid particle. Velocities would not do: here the solids seem to fall freely.
pub(super) fn adhere_to_solids(
    particles: &mut ParticleSet,
    contact_log: &mut ContactLog,
    adhesion: &AdhesionStrengths,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    for slot in (0..particles.count).filter(|&slot| adhesion[slot] > 0.0) {
        let solids = neighbors.neighbors(slot).filter(|&other| particles.metadata[other].is_solid);
        let offsets = solids.map(|other| (other, (particles.positions[other] - particles.positions[slot]).truncate()));
        let nearest = offsets.min_by(|a, b| a.1.length_squared().total_cmp(&b.1.length_squared()));
        let Some((other, offset)) = nearest.filter(|it| (spacing..REACH * spacing).contains(&it.1.length())) else {
            continue;
        };
        let (own, others) = (particles.positions[slot].w, particles.positions[other].w);
        let closing = CLOSING * (offset.length() - spacing) / (dt * (own + others));
        let impulse = offset.normalize() * closing.min(adhesion[slot] * spacing * spacing * dt);
        particles.velocities[slot] += (impulse * own).extend(0.0);
        particles.velocities[other] -= (impulse * others).extend(0.0);
        if contact_log.is_recording_bodies() {
            let blow = contact_log.between(particles, slot, other, impulse, spacing);
            contact_log.record_pair(particles, slot, other, blow);
        }
    }
}
