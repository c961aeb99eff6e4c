//! Adhesion, which holds sticky liquids to the boundaries and the solids that they touch.
//!
//! The impulse on a particle is capped by its substance's `stickiness` times its contact area and the substep, so a
//! stronger pull tears it loose.
//!
//! Runs last in `SubstepSystems::Forces`. Reads the boundary samples and the neighbour lists, and writes the particles'
//! velocities, the impulses on dynamic bodies and the recorded contacts.

use super::clock::StepClock;
use super::collision::CollisionState;
use super::collision::contact_log::ContactLog;
use super::params::SimParams;
use super::particles::column::Column;
use super::particles::neighbors::NeighborLists;
use super::particles::set::ParticleSet;
use super::sph::kernel::LAYER_WEIGHT;
use super::tuning::{ADHESION_CLOSING_FRACTION, ADHESION_RANGE};
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::particles::packed::PackedPosition;

/// The adhesive strength of each liquid particle, in Pa. It is empty if none is sticky.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct AdhesionStrengths(Column<f32>);

impl AdhesionStrengths {
    /// Reorders the strengths to match the last sort.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.0.is_empty() {
            self.0.permute(order);
        }
    }
}

/// Resists each sticky particle's sliding along a boundary and its separation from it.
pub(super) fn adhere_to_boundaries(
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    adhesion: &AdhesionStrengths,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    boundaries.update_samples(|sample, slot| {
        let area = params.spacing.powi(2) * (2.0 * sample.density / LAYER_WEIGHT).min(1.0);
        let (point, inverse_mass) =
            (Vec3A::from_vec4(particles.positions[slot]), particles.positions[slot].inverse_mass());
        let body = colliders[sample.collider as usize].body.map(|body| &mut bodies[body as usize]);
        let dynamic_body = body.map(|body| (point - body.center(), body));
        let (boundary_velocity, body_inverse_mass) =
            dynamic_body.as_ref().map_or((sample.velocity, 0.0), |(offset, body)| {
                (body.velocity.at_offset(*offset).into(), body.inverse_mass_bound(*offset))
            });
        let (inward, slip) =
            (sample.gradient.normalize_or_zero(), particles.velocities[slot].truncate() - boundary_velocity);
        // Pressure comes later, and would work the particle loose bit by bit if the gap were not closed again.
        let closing_speed =
            ADHESION_CLOSING_FRACTION * (sample.distance - 0.5 * params.spacing).max(0.0) / clock.correction_time();
        let holding_impulse =
            (slip - inward * slip.dot(inward).max(closing_speed)) / (inverse_mass + body_inverse_mass);
        let impulse = holding_impulse.clamp_length_max(adhesion[slot] * area * clock.delta_secs());
        particles.velocities[slot] -= (impulse * inverse_mass).extend(0.0);
        sample.impulse -= impulse;
        if let Some((offset, body)) = dynamic_body {
            body.apply_impulse(SpatialVector::from_impulse(impulse.into(), offset));
        }
    });
}

/// Pulls each sticky particle towards the nearest solid particle, by a spring.
///
/// A constraint on velocities would not do: at this stage the solids have had gravity but not their elastic forces and
/// contacts, so they seem to fall freely.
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
        let Some((other, offset)) = nearest.filter(|it| (spacing..ADHESION_RANGE * spacing).contains(&it.1.length()))
        else {
            continue;
        };
        let (own_inverse_mass, other_inverse_mass) =
            (particles.positions[slot].inverse_mass(), particles.positions[other].inverse_mass());
        let closing_impulse =
            ADHESION_CLOSING_FRACTION * (offset.length() - spacing) / (dt * (own_inverse_mass + other_inverse_mass));
        let impulse = offset.normalize() * closing_impulse.min(adhesion[slot] * spacing * spacing * dt);
        particles.velocities[slot] += (impulse * own_inverse_mass).extend(0.0);
        particles.velocities[other] -= (impulse * other_inverse_mass).extend(0.0);
        if contact_log.is_recording_sources() {
            let contact = contact_log.pair_contact(particles, slot, other, impulse, spacing);
            contact_log.record_pair(particles, slot, other, contact);
        }
    }
}
