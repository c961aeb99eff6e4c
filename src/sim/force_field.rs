//! Force fields: accelerations that act in a region, on particles and on the nodes of soft bodies.
//!
//! They act on particles in the `Forces` stage, after viscosity, and on soft bodies as those advance in the `Density`
//! stage. They read positions and add to velocities.

use rayon::prelude::*;

use super::clock::StepClock;
use super::collision::region::Region;
use super::particles::set::ParticleSet;
use super::sph::CHUNK;
use crate::config::field_force::FieldForce;
use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;

/// A field that acts in this tick.
#[derive(Clone)]
pub(crate) struct ForceField {
    pub force: FieldForce,
    /// The distance from the field's origin at which its strength has fallen linearly to zero, in m.
    pub fade_radius: f32,
    pub pose: Isometry3d,
    /// The box in the world outside which the field has no effect.
    pub bounds: Aabb,
    /// The shape to which the field is further limited, if it has one.
    pub region: Option<Region>,
    /// The field's collision layers, if it has any of its own.
    pub layers: Option<ParticleLayers>,
}

impl ForceField {
    /// The most by which it speeds anything up, in m/s².
    pub(super) fn max_acceleration(&self) -> f32 {
        match self.force {
            FieldForce::Directional(acceleration) => acceleration.length(),
            FieldForce::Radial(strength) | FieldForce::Vortex(strength) => strength.abs(),
            FieldForce::Drag(_) | FieldForce::Wind(_) => 0.0,
        }
    }

    /// The offset from the field's origin to a point in m, and the fraction of its strength that it has there, or
    /// `None` if the point is outside it.
    #[inline]
    fn offset_and_strength(&self, point: Vec3) -> Option<(Vec3, f32)> {
        if !self.bounds.contains(point) || self.region.as_ref().is_some_and(|region| !region.contains(point)) {
            return None;
        }
        let offset = point - Vec3::from(self.pose.translation);
        Some((offset, (1.0 - offset.length() / self.fade_radius).max(0.0)))
    }

    /// The velocity in m/s that the field adds to the wind at a point, if it is a wind zone that reaches it.
    #[inline]
    pub(super) fn wind_at(&self, point: Vec3) -> Option<Vec3> {
        let FieldForce::Wind(velocity) = self.force else { return None };
        Some(self.pose.rotation * velocity * self.offset_and_strength(point)?.1)
    }

    /// The velocity in m/s that the field adds in `dt` seconds to matter at a point, or `None` if the point is outside
    /// it.
    #[inline]
    fn delta_velocity(&self, point: Vec3, velocity: Vec3, dt: f32) -> Option<Vec3> {
        let (offset, strength) = self.offset_and_strength(point)?;
        let (rotation, dt) = (self.pose.rotation, dt * strength);
        Some(match self.force {
            FieldForce::Directional(acceleration) => rotation * acceleration * dt,
            FieldForce::Radial(strength) => offset.normalize_or_zero() * (strength * dt),
            FieldForce::Vortex(strength) => (rotation * Vec3::Y).cross(offset).normalize_or_zero() * (strength * dt),
            FieldForce::Drag(rate) => velocity * (-rate * dt).exp_m1(),
            FieldForce::Wind(_) => return None,
        })
    }
}

/// Accelerates the particles that are inside each field and whose layers interact with it.
pub(super) fn apply_fields(particles: &mut ParticleSet, fields: &[ForceField], clock: &StepClock) {
    let dt = clock.delta_secs();
    for field in fields.iter().filter(|field| !matches!(field.force, FieldForce::Wind(_))) {
        let layers = field.layers.unwrap_or(ParticleLayers::ALL);
        let chunks = (
            particles.velocities[..particles.count].par_chunks_mut(CHUNK),
            particles.positions.par_chunks(CHUNK),
            particles.metadata.par_chunks(CHUNK),
            &particles.chunk_bounds,
        );
        let chunks = chunks.into_par_iter().filter(|(.., bounds)| bounds.overlaps(field.bounds));
        chunks.for_each(|(velocities, positions, metadata, _)| {
            for ((velocity, position), &meta) in velocities.iter_mut().zip(positions).zip(metadata) {
                if particles.sources.interacts_with(meta, layers)
                    && let Some(change) = field.delta_velocity(position.truncate(), velocity.truncate(), dt)
                {
                    *velocity += change.extend(0.0);
                }
            }
        });
    }
}

/// Accelerates the nodes of a soft body that has these `layers`. The `positions` are relative to the body's `origin`.
pub(super) fn apply_fields_to_nodes(
    fields: &[ForceField],
    layers: ParticleLayers,
    origin: Vec3A,
    positions: &[Vec3A],
    velocities: &mut [Vec3A],
    dt: f32,
) {
    for field in fields.iter().filter(|field| field.layers.is_none_or(|own| own.meets(layers))) {
        for (position, velocity) in positions.iter().zip(&mut *velocities) {
            if let Some(change) = field.delta_velocity((origin + position).into(), (*velocity).into(), dt) {
                *velocity += Vec3A::from(change);
            }
        }
    }
}
