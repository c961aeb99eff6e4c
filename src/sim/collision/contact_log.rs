//! A log of the contact impulses on particles in this tick, for the loads and the events that a game asks for.
//!
//! Before the tick, the plugin marks the colliders and the sources whose contacts are wanted. Every stage that
//! exchanges an impulse with them adds records, and the plugin sums those in `SlushSystems::Publish`.

use super::boundary::Boundaries;
use super::collider_set::ColliderSet;
use crate::math::prelude::*;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;

/// What a particle is in contact with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ContactPartner {
    /// A collider, by its index in the [`ColliderSet`].
    Collider(u32),
    /// The particles of a body or an emitter, by its index in the particle set's sources.
    Source(u32),
}

/// One contact in one substep, from the particle's side.
#[derive(Clone, Copy)]
pub(crate) struct ContactImpulse {
    /// The unit normal, which points towards the particle.
    pub normal: Vec3,
    /// The impulse on the particle, in N·s.
    pub impulse: Vec3,
    /// The distance between the two surfaces, in m.
    pub gap: f32,
    /// The speed at which the two approach along the normal, in m/s.
    pub closing_speed: f32,
}

impl ContactImpulse {
    /// The same contact from the partner's side.
    pub fn reversed(self) -> Self {
        Self { normal: -self.normal, impulse: -self.impulse, ..self }
    }
}

/// One logged contact, with the two parties to it.
#[derive(Clone, Copy, Deref)]
pub(crate) struct ContactRecord {
    pub particle: Entity,
    /// The index of the particle's body or emitter in the particle set's sources.
    pub source: u32,
    pub partner: ContactPartner,
    /// The particle's position at the time of the contact, in m.
    pub position: Vec3,
    #[deref]
    pub contact: ContactImpulse,
}

impl ContactRecord {
    /// The contact point on the partner's surface, in m.
    #[inline]
    pub fn point(&self, spacing: f32) -> Vec3 {
        self.position - self.normal * (self.gap + 0.5 * spacing)
    }
}

/// The contacts of this tick, and which ones are wanted.
#[derive(Default)]
pub(crate) struct ContactLog {
    pub records: Vec<ContactRecord>,
    /// Whether each collider's contacts are recorded. It is empty if none are.
    pub colliders: Vec<bool>,
    /// Whether the contacts of each source's particles are recorded. It is empty if none are.
    pub sources: Vec<bool>,
    /// Whether all contacts are recorded, whatever the two lists say.
    pub records_all: bool,
    /// The particles' velocities at the start of the substep, in m/s, from which closing speeds are found.
    pub start_velocities: Vec<Vec4>,
}

impl ContactLog {
    /// Asks for the contacts of a collider or a source to be recorded.
    pub fn record_for(&mut self, partner: ContactPartner) {
        let (list, index) = match partner {
            ContactPartner::Collider(index) => (&mut self.colliders, index as usize),
            ContactPartner::Source(index) => (&mut self.sources, index as usize),
        };
        list.resize(list.len().max(index + 1), false);
        list[index] = true;
    }

    #[inline]
    pub fn is_recording(&self, partner: ContactPartner) -> bool {
        self.records_all
            || match partner {
                ContactPartner::Collider(index) => self.colliders.get(index as usize) == Some(&true),
                ContactPartner::Source(index) => self.sources.get(index as usize) == Some(&true),
            }
    }

    #[inline]
    pub fn is_recording_any(&self) -> bool {
        !self.colliders.is_empty() || self.is_recording_sources()
    }

    /// Whether the contacts of any source's particles are recorded.
    #[inline]
    pub fn is_recording_sources(&self) -> bool {
        self.records_all || !self.sources.is_empty()
    }

    /// Logs a contact of the particle in a slot, if its source is recorded or its partner is a recorded collider.
    ///
    /// For a merged particle, the impulse is given for an eighth of its mass and is scaled up here.
    #[inline]
    pub fn record(&mut self, particles: &ParticleSet, slot: usize, other: ContactPartner, contact: ContactImpulse) {
        let meta = particles.metadata[slot];
        if self.is_recording(ContactPartner::Source(meta.source))
            || matches!(other, ContactPartner::Collider(_)) && self.is_recording(other)
        {
            let (position, contact) = (
                particles.positions[slot].truncate(),
                ContactImpulse { impulse: contact.impulse * meta.size().powi(3), ..contact },
            );
            self.records.push(ContactRecord {
                particle: meta.entity,
                source: meta.source,
                partner: other,
                position,
                contact,
            });
        }
    }

    /// Logs a contact between two particles from both sides, unless they have the same source. `contact` is from the
    /// side of the particle in the slot `own`.
    #[inline]
    pub fn record_pair(&mut self, particles: &ParticleSet, own: usize, other: usize, contact: ContactImpulse) {
        let (own_source, other_source) = (particles.metadata[own].source, particles.metadata[other].source);
        if own_source != other_source {
            self.record(particles, own, ContactPartner::Source(other_source), contact);
            self.record(particles, other, ContactPartner::Source(own_source), contact.reversed());
        }
    }

    /// Describes the contact in which the particle in the slot `own` gets an `impulse` from the one in `other`.
    pub fn pair_contact(
        &self,
        particles: &ParticleSet,
        own: usize,
        other: usize,
        impulse: Vec3,
        spacing: f32,
    ) -> ContactImpulse {
        let (normal, distance) =
            (particles.positions[own] - particles.positions[other]).truncate().normalize_and_length();
        let closing = normal.dot((self.start_velocities[other] - self.start_velocities[own]).truncate());
        ContactImpulse { normal, impulse, gap: distance - spacing, closing_speed: closing }
    }
}

/// Copies the particles' velocities at the start of the substep, before any force has changed them.
pub(crate) fn record_start_velocities(contact_log: &mut ContactLog, particles: &ParticleSet) {
    contact_log.start_velocities.clone_from(&particles.velocities);
}

/// Logs the impulse that each boundary sample has given its liquid particle in this substep.
pub(crate) fn record_boundary_contacts(
    contact_log: &mut ContactLog,
    particles: &ParticleSet,
    boundaries: &Boundaries,
    colliders: &ColliderSet,
    params: &SimParams,
) {
    boundaries.for_each_sample(|sample, slot| {
        let collider = &colliders[sample.collider as usize];
        // A rigid body's samples hold its velocity after the solves, so the collider's own is used. A soft body's
        // motion is only in its samples.
        let boundary_velocity = match collider.body.filter(|_| !collider.is_proxy()) {
            Some(_) => collider.motion.velocity_at(Vec3A::from_vec4(particles.positions[slot])).into(),
            None => sample.velocity,
        };
        if let Some(normal) = (-sample.gradient).try_normalize() {
            let (gap, closing) = (
                sample.distance - 0.5 * params.spacing,
                normal.dot(boundary_velocity - contact_log.start_velocities[slot].truncate()),
            );
            contact_log.record(
                particles,
                slot,
                ContactPartner::Collider(sample.collider),
                ContactImpulse { normal, impulse: sample.impulse, gap, closing_speed: closing },
            );
        }
    });
}
