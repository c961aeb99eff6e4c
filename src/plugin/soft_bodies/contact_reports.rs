//! Tells contact events and loads what the pieces have touched. To those, each piece is one particle.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::pieces::{SoftPiece, SoftPieces};
use crate::plugin::colliders::ParticleLoad;
use crate::plugin::queries::contacts::ParticleContacts;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::{ContactImpulse, ContactLog, ContactPartner, ContactRecord};
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;

/// All that one collider, or the pieces of one other body, did to a piece in the last tick that it was awake.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ContactSummary {
    pub is_of_body: bool,
    /// The mean over the tick, in N.
    pub force: Vec3,
    /// In the world.
    pub point: Vec3,
    /// Towards the piece. Its length is the weight of this touch among those that it is added to.
    pub normal: Vec3,
    /// In m/s.
    pub closing: f32,
}

impl ContactSummary {
    /// As the other side feels it.
    pub fn reversed(self) -> Self {
        Self { force: -self.force, normal: -self.normal, ..self }
    }

    pub fn is_finite(&self) -> bool {
        (self.force + self.point + self.normal + self.closing).is_finite()
    }
}

impl SoftPiece {
    pub fn add_touch(&mut self, other: Entity, new: ContactSummary) {
        let Some((_, sum)) = self.touches.iter_mut().find(|it| it.0 == other && it.1.is_of_body == new.is_of_body)
        else {
            return self.touches.push((other, new));
        };
        let [known, added] = [sum.normal, new.normal].map(Vec3::length);
        sum.point = sum.point.lerp(new.point, added / (known + added).max(f32::MIN_POSITIVE));
        (sum.force, sum.normal, sum.closing) =
            (sum.force + new.force, sum.normal + new.normal, sum.closing.max(new.closing));
    }

    /// Its touches, each with its blow in this tick. One that sleeps goes on pressing as it last did.
    fn blows(&self, clock: &SubstepClock) -> impl Iterator<Item = (Entity, ContactSummary, ContactImpulse)> {
        let length = if self.is_awake { clock.tick() } else { clock.done() };
        self.touches.iter().filter(|_| self.is_enabled).map(move |&(other, touch)| {
            let (normal, closing) =
                (touch.normal.normalize_or(Vec3::Y), if self.is_awake { touch.closing } else { 0.0 });
            (other, touch, ContactImpulse { normal, impulse: touch.force * length, gap: 0.0, closing })
        })
    }
}

pub(super) fn add_loads(
    mut loads: Query<&mut ParticleLoad>,
    (pieces, colliders, clock): (Res<SoftPieces>, Res<ColliderSet>, Res<SubstepClock>),
) {
    if clock.done() == 0.0 || loads.is_empty() {
        return;
    }
    for (other, _, blow) in pieces.list.iter().flat_map(|piece| piece.blows(&clock)).filter(|it| !it.1.is_of_body) {
        for entity in colliders.entities_of(other) {
            _ = loads.get_mut(entity).map(|mut load| load.force -= blow.impulse / clock.done());
        }
    }
}

pub(super) fn record_contacts(
    mut blows: ResMut<ContactLog>,
    askers: Query<(), With<ParticleContacts>>,
    (pieces, colliders, set): (Res<SoftPieces>, Res<ColliderSet>, Res<ParticleSet>),
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
) {
    if clock.done() == 0.0 || askers.is_empty() {
        return;
    }
    let (of_particles, radius) = (blows.records.len(), 0.5 * settings.spacing);
    let index_of = |body: Entity| set.sources.index_of(body).map(|index| index as u32);
    let collider_of = |entity: Entity| colliders.parts(entity).first().copied().map(ContactPartner::Collider);
    for (piece, body) in pieces.list.iter().filter_map(|piece| Some((piece, index_of(piece.body)?))) {
        let own = |other: ContactPartner, point: Vec3, blow: ContactImpulse| {
            let position = point + blow.normal * (blow.gap + radius);
            ContactRecord { particle: piece.entity, source: body, other, position, contact: blow }
        };
        blows.records.extend(piece.blows(&clock).filter_map(|(other, touch, blow)| {
            let other = if touch.is_of_body { index_of(other).map(ContactPartner::Body) } else { collider_of(other) };
            Some(own(other?, touch.point, blow))
        }));
        // The particles met it as a wall, but a game knows it as a body.
        let (wall, piece_asks) = (collider_of(piece.entity), askers.contains(piece.body));
        for index in 0..of_particles {
            let entry = blows.records[index];
            if Some(entry.other) == wall {
                let point = entry.point(settings.spacing);
                blows
                    .records
                    .extend(piece_asks.then(|| own(ContactPartner::Body(entry.source), point, entry.reversed())));
                let particle_asks = askers.contains(set.sources[entry.source as usize].entity);
                blows
                    .records
                    .extend(particle_asks.then_some(ContactRecord { other: ContactPartner::Body(body), ..entry }));
            }
        }
    }
}
