//! Sums each solid contact's impulse over the subcycles of the `Integrate` stage, and writes the sums to the contact
//! log and to the pins, for the loads and the events that a game has asked for.

use super::constraint::{Contact, ContactBodies, ContactTarget, PinHolder, Subcycle};
use super::pin_targets::AttachmentTargets;
use super::shell_faces::FaceContact;
use crate::math::prelude::*;
use crate::sim::collision::contact_log::{ContactImpulse, ContactLog, ContactPartner};
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::particle::ParticleHandle;

/// The running sums of one substep, and the records that they go to.
pub(crate) struct ImpulseSums<'a> {
    pub contact_log: &'a mut ContactLog,
    pub attachments: &'a mut AttachmentTargets,
    /// Each contact's impulse so far in this substep, in N·s. It stays empty if nothing is recorded and there are no
    /// pins.
    pub sums: &'a mut Vec<Vec3A>,
}

impl ImpulseSums<'_> {
    /// Clears the sums before the first subcycle.
    pub fn start(&mut self) {
        self.sums.clear();
    }

    /// Applies one subcycle of the springs, and adds their impulses to those of their pins. `substep_start` is the time
    /// since the start of the tick, in s.
    pub fn apply_springs(&mut self, bodies: &mut ContactBodies, subcycle: Subcycle, substep_start: f32) {
        for spring in &self.attachments.springs {
            let impulse = spring.apply(bodies, subcycle, substep_start);
            spring.pin.into_iter().for_each(|pin| self.attachments.pin_impulses[pin as usize].1 -= impulse);
        }
    }

    /// Adds the impulses of the subcycle that has just been solved.
    pub fn add(&mut self, contacts: &[Contact]) {
        if self.contact_log.is_recording_any() || !self.attachments.pin_impulses.is_empty() {
            self.sums.resize(contacts.len(), Vec3A::ZERO);
            self.sums.iter_mut().zip(contacts).for_each(|(sum, contact)| *sum += contact.impulse);
        }
    }

    /// Records each contact between liquid and a shell as a contact with the nearest corner of its triangle.
    pub fn record_face_contacts(
        &mut self,
        faces: &[FaceContact],
        solids: &[SolidBody],
        particles: &ParticleSet,
        spacing: f32,
    ) {
        for contact in faces.iter().take(if self.contact_log.is_recording_sources() { faces.len() } else { 0 }) {
            let corners = contact.weighted_corners();
            let (index, _) = corners.into_iter().fold(corners[0], |a, b| if b.1 > a.1 { b } else { a });
            let (own, other) = (contact.slot as usize, solids[contact.solid].slots[index] as usize);
            let record = self.contact_log.pair_contact(particles, own, other, contact.total_impulse.into(), spacing);
            self.contact_log.record_pair(particles, own, other, record);
        }
    }

    /// Adds the sums to the pins' impulses, and records the other contacts in the contact log.
    pub fn finish(&mut self, contacts: &[Contact], solids: &[SolidBody], particles: &ParticleSet, spacing: f32) {
        let slot = |(solid, index): ParticleHandle| solids[solid].slots[index] as usize;
        for (contact, &sum) in contacts.iter().zip(&*self.sums) {
            let (own, impulse) = (slot(contact.own), Vec3::from(sum));
            match contact.target {
                ContactTarget::Pin(_, PinHolder::Pin(pin)) => self.attachments.pin_impulses[pin as usize].1 -= sum,
                _ if !self.contact_log.is_recording_any() => {}
                ContactTarget::Pin(_, PinHolder::Collider(collider)) => {
                    let record =
                        ContactImpulse { normal: impulse.normalize_or(Vec3::Y), impulse, gap: 0.0, closing_speed: 0.0 };
                    self.contact_log.record(particles, own, ContactPartner::Collider(collider), record);
                }
                ContactTarget::Boundary { collider, point, normal, velocity, .. } => {
                    let gap = normal.dot(Vec3A::from_vec4(particles.positions[own]) - point) - 0.5 * spacing;
                    let (gap, normal) = (if sum == Vec3A::ZERO { gap } else { 0.0 }, Vec3::from(normal));
                    let approach_speed =
                        normal.dot(Vec3::from(velocity) - self.contact_log.start_velocities[own].truncate());
                    self.contact_log.record(
                        particles,
                        own,
                        ContactPartner::Collider(collider),
                        ContactImpulse { normal, impulse, gap, closing_speed: approach_speed },
                    );
                }
                ContactTarget::Liquid(other) => {
                    let record = self.contact_log.pair_contact(particles, own, other as usize, impulse, spacing);
                    self.contact_log.record_pair(particles, own, other as usize, record);
                }
                ContactTarget::Particle(other) => {
                    let record = self.contact_log.pair_contact(particles, own, slot(other), impulse, spacing);
                    self.contact_log.record_pair(particles, own, slot(other), record);
                }
            }
        }
    }
}
