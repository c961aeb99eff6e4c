//! Adds up the contacts' impulses over a substep, for the loads and the events that a game asks for.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::casting::Casting;
use super::contact::{Against, Contact, Handle, Holder};
use super::pin::Targets;
use super::wetting::FaceContact;
use crate::collider::{Blow, Blows, Other};
use crate::particles::WorkingSet;

#[derive(SystemParam)]
pub(super) struct Tally<'w, 's> {
    blows: ResMut<'w, Blows>,
    targets: ResMut<'w, Targets>,
    /// For each contact, in N·s.
    sums: Local<'s, Vec<Vec3A>>,
}

impl Tally<'_, '_> {
    pub fn start(&mut self) {
        self.sums.clear();
    }

    /// Call after each cycle.
    pub fn add(&mut self, contacts: &[Contact]) {
        if self.blows.hears_any() || !self.targets.pins.is_empty() {
            self.sums.resize(contacts.len(), Vec3A::ZERO);
            self.sums.iter_mut().zip(contacts).for_each(|(sum, contact)| *sum += contact.impulse);
        }
    }

    /// Each counts as a blow to the nearest corner of its triangle.
    pub fn note_faces(&mut self, faces: &[FaceContact], castings: &[Casting], set: &WorkingSet, spacing: f32) {
        for contact in faces.iter().take(if self.blows.hears_bodies() { faces.len() } else { 0 }) {
            let corners = contact.corners();
            let (place, _) = corners.into_iter().fold(corners[0], |a, b| if b.1 > a.1 { b } else { a });
            let (own, other) = (contact.slot as usize, castings[contact.casting].slots[place] as usize);
            let blow = self.blows.between(set, own, other, contact.total.into(), spacing);
            self.blows.note_pair(set, own, other, blow);
        }
    }

    pub fn finish(&mut self, contacts: &[Contact], castings: &[Casting], set: &WorkingSet, spacing: f32) {
        let slot = |(casting, place): Handle| castings[casting].slots[place] as usize;
        for (contact, &sum) in contacts.iter().zip(&*self.sums) {
            let (own, impulse) = (slot(contact.own), Vec3::from(sum));
            match contact.against {
                Against::Pin(_, Holder::Pin(pin)) => self.targets.pins[pin as usize].1 -= sum,
                _ if !self.blows.hears_any() => {}
                Against::Pin(_, Holder::Collider(collider)) => {
                    let blow = Blow { normal: impulse.normalize_or(Vec3::Y), impulse, gap: 0.0, closing: 0.0 };
                    self.blows.note(set, own, Other::Collider(collider), blow);
                }
                Against::Wall { collider, point, normal, velocity, .. } => {
                    let gap = normal.dot(Vec3A::from_vec4(set.positions[own]) - point) - 0.5 * spacing;
                    let (gap, normal) = (if sum == Vec3A::ZERO { gap } else { 0.0 }, Vec3::from(normal));
                    let closing = normal.dot(Vec3::from(velocity) - self.blows.starts[own].truncate());
                    self.blows.note(set, own, Other::Collider(collider), Blow { normal, impulse, gap, closing });
                }
                Against::Liquid(other) => {
                    let blow = self.blows.between(set, own, other as usize, impulse, spacing);
                    self.blows.note_pair(set, own, other as usize, blow);
                }
                Against::Particle(other) => {
                    let blow = self.blows.between(set, own, slot(other), impulse, spacing);
                    self.blows.note_pair(set, own, slot(other), blow);
                }
            }
        }
    }
}
