//! A log of what touched which particle in this tick, for the loads and the events that a game asks for.

use serde::{Deserialize, Serialize};

use super::boundary::Boundaries;
use super::collider_set::ColliderSet;
use crate::math::prelude::*;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;

/// What a particle touched: an index into the colliders, or into the working set's bodies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ContactPartner {
    Collider(u32),
    Body(u32),
}

/// One contact in one substep, as the particle feels it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ContactImpulse {
    /// Towards the particle.
    pub normal: Vec3,
    /// In N·s.
    pub impulse: Vec3,
    /// Between the two surfaces, in m.
    pub gap: f32,
    /// In m/s.
    pub closing: f32,
}

impl ContactImpulse {
    /// As the other side feels it.
    pub fn reversed(self) -> Self {
        Self { normal: -self.normal, impulse: -self.impulse, ..self }
    }
}

#[derive(Clone, Copy, Deref)]
pub(crate) struct ContactRecord {
    pub particle: Entity,
    /// Into the working set's bodies.
    pub source: u32,
    pub other: ContactPartner,
    pub position: Vec3,
    #[deref]
    pub contact: ContactImpulse,
}

impl ContactRecord {
    /// Where it struck, on the other's surface.
    #[inline]
    pub fn point(&self, spacing: f32) -> Vec3 {
        self.position - self.normal * (self.gap + 0.5 * spacing)
    }
}

#[derive(Default)]
pub(crate) struct ContactLog {
    pub records: Vec<ContactRecord>,
    /// Whether each collider and each body is listened to. Empty if none is.
    pub colliders: Vec<bool>,
    pub bodies: Vec<bool>,
    /// Whether all of them are, whatever the lists say.
    pub records_all: bool,
    /// The particles' velocities at the start of the substep.
    pub start_velocities: Vec<Vec4>,
}

impl ContactLog {
    pub fn record_for(&mut self, thing: ContactPartner) {
        let (list, index) = match thing {
            ContactPartner::Collider(index) => (&mut self.colliders, index as usize),
            ContactPartner::Body(index) => (&mut self.bodies, index as usize),
        };
        list.resize(list.len().max(index + 1), false);
        list[index] = true;
    }

    #[inline]
    pub fn is_recording(&self, thing: ContactPartner) -> bool {
        self.records_all
            || match thing {
                ContactPartner::Collider(index) => self.colliders.get(index as usize) == Some(&true),
                ContactPartner::Body(index) => self.bodies.get(index as usize) == Some(&true),
            }
    }

    #[inline]
    pub fn is_recording_any(&self) -> bool {
        !self.colliders.is_empty() || self.is_recording_bodies()
    }

    #[inline]
    pub fn is_recording_bodies(&self) -> bool {
        self.records_all || !self.bodies.is_empty()
    }

    /// Logs a blow to the particle in a slot, if its body is listened to, or the collider that dealt it.
    #[inline]
    pub fn record(&mut self, particles: &ParticleSet, slot: usize, other: ContactPartner, blow: ContactImpulse) {
        let who = particles.metadata[slot];
        if self.is_recording(ContactPartner::Body(who.source))
            || matches!(other, ContactPartner::Collider(_)) && self.is_recording(other)
        {
            let (position, blow) = (
                particles.positions[slot].truncate(),
                ContactImpulse { impulse: blow.impulse * who.size().powi(3), ..blow },
            );
            self.records.push(ContactRecord {
                particle: who.entity,
                source: who.source,
                other,
                position,
                contact: blow,
            });
        }
    }

    /// Logs a blow to the particle in slot `own` from the one in `other`, unless they are of one body.
    #[inline]
    pub fn record_pair(&mut self, particles: &ParticleSet, own: usize, other: usize, blow: ContactImpulse) {
        let (own_body, other_body) = (particles.metadata[own].source, particles.metadata[other].source);
        if own_body != other_body {
            self.record(particles, own, ContactPartner::Body(other_body), blow);
            self.record(particles, other, ContactPartner::Body(own_body), blow.reversed());
        }
    }

    /// A blow to the particle in slot `own` from the one in `other`.
    pub fn between(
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
        ContactImpulse { normal, impulse, gap: distance - spacing, closing }
    }
}

pub(crate) fn record_start_velocities(contact_log: &mut ContactLog, particles: &ParticleSet) {
    contact_log.start_velocities.clone_from(&particles.velocities);
}

pub(crate) fn record_boundary_contacts(
    contact_log: &mut ContactLog,
    particles: &ParticleSet,
    boundaries: &Boundaries,
    colliders: &ColliderSet,
    params: &SimParams,
) {
    boundaries.for_each_sample(|touch, slot| {
        let collider = &colliders[touch.collider as usize];
        // By now a free body's touches have its later velocity. A guest's motion is in its touches alone.
        let wall = match collider.body.filter(|_| !collider.is_proxy()) {
            Some(_) => collider.motion.velocity_at(Vec3A::from_vec4(particles.positions[slot])).into(),
            None => touch.velocity,
        };
        if let Some(normal) = (-touch.gradient).try_normalize() {
            let (gap, closing) = (
                touch.distance - 0.5 * params.spacing,
                normal.dot(wall - contact_log.start_velocities[slot].truncate()),
            );
            contact_log.record(
                particles,
                slot,
                ContactPartner::Collider(touch.collider),
                ContactImpulse { normal, impulse: touch.impulse, gap, closing },
            );
        }
    });
}
