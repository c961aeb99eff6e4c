//! A log of what touched which particle in this tick, for the loads and the events that a game asks for.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Colliders, ParticleLoad, Walls};
use crate::particles::WorkingSet;
use crate::step::{Settings, SubstepClock};

/// What a particle touched: an index into the colliders, or into the working set's bodies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Other {
    Collider(u32),
    Body(u32),
}

/// One contact in one substep, as the particle feels it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Blow {
    /// Towards the particle.
    pub normal: Vec3,
    /// In N·s.
    pub impulse: Vec3,
    /// Between the two surfaces, in m.
    pub gap: f32,
    /// In m/s.
    pub closing: f32,
}

impl Blow {
    /// As the other side feels it.
    pub fn reversed(self) -> Self {
        Self { normal: -self.normal, impulse: -self.impulse, ..self }
    }
}

#[derive(Clone, Copy, Deref)]
pub(crate) struct Entry {
    pub particle: Entity,
    /// Into the working set's bodies.
    pub body: u32,
    pub other: Other,
    pub position: Vec3,
    #[deref]
    pub blow: Blow,
}

impl Entry {
    /// Where it struck, on the other's surface.
    #[inline]
    pub fn point(&self, spacing: f32) -> Vec3 {
        self.position - self.normal * (self.gap + 0.5 * spacing)
    }
}

#[derive(Resource, Default)]
pub(crate) struct Blows {
    pub log: Vec<Entry>,
    /// Whether each collider and each body is listened to. Empty if none is.
    colliders: Vec<bool>,
    bodies: Vec<bool>,
    /// Whether all of them are, whatever the lists say.
    pub hears_all: bool,
    /// The particles' velocities at the start of the substep.
    pub starts: Vec<Vec4>,
}

impl Blows {
    pub fn listen_to(&mut self, thing: Other) {
        let (list, index) = match thing {
            Other::Collider(index) => (&mut self.colliders, index as usize),
            Other::Body(index) => (&mut self.bodies, index as usize),
        };
        list.resize(list.len().max(index + 1), false);
        list[index] = true;
    }

    #[inline]
    pub fn hears(&self, thing: Other) -> bool {
        self.hears_all
            || match thing {
                Other::Collider(index) => self.colliders.get(index as usize) == Some(&true),
                Other::Body(index) => self.bodies.get(index as usize) == Some(&true),
            }
    }

    #[inline]
    pub fn hears_any(&self) -> bool {
        !self.colliders.is_empty() || self.hears_bodies()
    }

    #[inline]
    pub fn hears_bodies(&self) -> bool {
        self.hears_all || !self.bodies.is_empty()
    }

    /// Logs a blow to the particle in a slot, if its body is listened to, or the collider that dealt it.
    #[inline]
    pub fn note(&mut self, set: &WorkingSet, slot: usize, other: Other, blow: Blow) {
        let who = set.identities[slot];
        if self.hears(Other::Body(who.body)) || matches!(other, Other::Collider(_)) && self.hears(other) {
            let (position, blow) =
                (set.positions[slot].truncate(), Blow { impulse: blow.impulse * who.size().powi(3), ..blow });
            self.log.push(Entry { particle: who.entity, body: who.body, other, position, blow });
        }
    }

    /// Logs a blow to the particle in slot `own` from the one in `other`, unless they are of one body.
    #[inline]
    pub fn note_pair(&mut self, set: &WorkingSet, own: usize, other: usize, blow: Blow) {
        let (own_body, other_body) = (set.identities[own].body, set.identities[other].body);
        if own_body != other_body {
            self.note(set, own, Other::Body(other_body), blow);
            self.note(set, other, Other::Body(own_body), blow.reversed());
        }
    }

    /// A blow to the particle in slot `own` from the one in `other`.
    pub fn between(&self, set: &WorkingSet, own: usize, other: usize, impulse: Vec3, spacing: f32) -> Blow {
        let (normal, distance) = (set.positions[own] - set.positions[other]).truncate().normalize_and_length();
        let closing = normal.dot((self.starts[other] - self.starts[own]).truncate());
        Blow { normal, impulse, gap: distance - spacing, closing }
    }
}

pub(super) fn listen(mut blows: ResMut<Blows>, colliders: Res<Colliders>, loads: Query<(), With<ParticleLoad>>) {
    blows.log.clear();
    blows.colliders.clear();
    blows.bodies.clear();
    for (index, collider) in colliders.near().filter(|_| !loads.is_empty()) {
        if collider.entities().any(|entity| loads.contains(entity)) {
            blows.listen_to(Other::Collider(index as u32));
        }
    }
}

pub(super) fn is_listening(blows: Res<Blows>) -> bool {
    blows.hears_any()
}

pub(super) fn note_starts(mut blows: ResMut<Blows>, set: Res<WorkingSet>) {
    blows.starts.clone_from(&set.velocities);
}

pub(super) fn note_touches(
    mut blows: ResMut<Blows>,
    (walls, colliders, set, settings): (Res<Walls>, Res<Colliders>, Res<WorkingSet>, Res<Settings>),
) {
    walls.for_each_touch(|touch, slot| {
        let collider = &colliders[touch.collider as usize];
        // By now a free body's touches have its later velocity. A guest's motion is in its touches alone.
        let wall = match collider.body.filter(|_| !collider.is_guest()) {
            Some(_) => collider.motion.velocity_at(Vec3A::from_vec4(set.positions[slot])).into(),
            None => touch.velocity,
        };
        if let Some(normal) = (-touch.gradient).try_normalize() {
            let (gap, closing) =
                (touch.distance - 0.5 * settings.spacing, normal.dot(wall - blows.starts[slot].truncate()));
            blows.note(
                &set,
                slot,
                Other::Collider(touch.collider),
                Blow { normal, impulse: touch.impulse, gap, closing },
            );
        }
    });
}

pub(super) fn publish_loads(
    mut loads: Query<&mut ParticleLoad>,
    mut sums: Local<Vec<Vec3>>,
    (blows, colliders, clock): (Res<Blows>, Res<Colliders>, Res<SubstepClock>),
) {
    if clock.done() == 0.0 || loads.is_empty() {
        return;
    }
    loads.iter_mut().for_each(|mut load| load.force = Vec3::ZERO);
    sums.clear();
    sums.resize(blows.colliders.len(), Vec3::ZERO);
    for entry in &blows.log {
        if let Other::Collider(index) = entry.other
            && let Some(sum) = sums.get_mut(index as usize)
        {
            *sum -= entry.impulse;
        }
    }
    for (collider, &sum) in colliders.iter().zip(&*sums).filter(|(_, sum)| **sum != Vec3::ZERO) {
        for entity in collider.entities() {
            _ = loads.get_mut(entity).map(|mut load| load.force += sum / clock.done());
        }
    }
}
