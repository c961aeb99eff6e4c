//! Tells contact events and loads what the pieces have touched. To those, each piece is one particle.

use bevy::prelude::*;

use crate::plugin::colliders::ParticleLoad;
use crate::plugin::domain::{DefaultDomain, DomainOutput};
use crate::plugin::queries::contacts::ParticleContacts;
use crate::sim::clock::StepClock;
use crate::sim::collision::contact_log::{ContactImpulse, ContactPartner, ContactRecord};
use crate::sim::domain::Domain;
use crate::sim::soft_body::contact_summary::ContactSummary;
use crate::sim::soft_body::pieces::SoftPiece;

impl SoftPiece {
    /// Its touches, each with its blow in this tick. One that sleeps goes on pressing as it last did.
    fn blows(&self, clock: &StepClock) -> impl Iterator<Item = (Entity, ContactSummary, ContactImpulse)> {
        let length = if self.is_awake { clock.tick() } else { clock.done() };
        self.touches.iter().filter(|_| self.is_enabled).map(move |&(other, touch)| {
            let (normal, closing) =
                (touch.normal.normalize_or(Vec3::Y), if self.is_awake { touch.closing } else { 0.0 });
            (other, touch, ContactImpulse { normal, impulse: touch.force * length, gap: 0.0, closing })
        })
    }
}

pub(super) fn add_loads(mut loads: Query<&mut ParticleLoad>, domain: Res<DefaultDomain>) {
    let Domain { clock, soft_pieces: pieces, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    if clock.done() == 0.0 || loads.is_empty() {
        return;
    }
    for (other, _, blow) in pieces.list.iter().flat_map(|piece| piece.blows(clock)).filter(|it| !it.1.is_of_body) {
        for entity in colliders.entities_of(other) {
            _ = loads.get_mut(entity).map(|mut load| load.force -= blow.impulse / clock.done());
        }
    }
}

pub(super) fn record_contacts(
    askers: Query<(), With<ParticleContacts>>,
    domain: Res<DefaultDomain>,
    mut output: ResMut<DomainOutput>,
) {
    let Domain { params, clock, particles, soft_pieces: pieces, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    if clock.done() == 0.0 || askers.is_empty() {
        return;
    }
    let (of_particles, radius) = (contact_log.records.len(), 0.5 * params.spacing);
    let index_of = |body: Entity| particles.sources.index_of(body).map(|index| index as u32);
    let collider_of = |entity: Entity| colliders.parts(entity).first().copied().map(ContactPartner::Collider);
    for (piece, body) in pieces.list.iter().filter_map(|piece| Some((piece, index_of(piece.body)?))) {
        let own = |other: ContactPartner, point: Vec3, blow: ContactImpulse| {
            let position = point + blow.normal * (blow.gap + radius);
            ContactRecord { particle: piece.entity, source: body, other, position, contact: blow }
        };
        contact_log.records.extend(piece.blows(clock).filter_map(|(other, touch, blow)| {
            let other = if touch.is_of_body { index_of(other).map(ContactPartner::Body) } else { collider_of(other) };
            Some(own(other?, touch.point, blow))
        }));
        // The particles met it as a wall, but a game knows it as a body.
        let (wall, piece_asks) = (collider_of(piece.entity), askers.contains(piece.body));
        for index in 0..of_particles {
            let entry = contact_log.records[index];
            if Some(entry.other) == wall {
                let point = entry.point(params.spacing);
                contact_log
                    .records
                    .extend(piece_asks.then(|| own(ContactPartner::Body(entry.source), point, entry.reversed())));
                let particle_asks = askers.contains(particles.sources[entry.source as usize].entity);
                contact_log
                    .records
                    .extend(particle_asks.then_some(ContactRecord { other: ContactPartner::Body(body), ..entry }));
            }
        }
    }
}

pub(super) fn request_contacts(domain: Res<DefaultDomain>, mut output: ResMut<DomainOutput>) {
    let Domain { particles, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    for (index, _) in colliders.near().filter(|(_, collider)| collider.is_proxy() && particles.count > 0) {
        contact_log.record_for(ContactPartner::Collider(index as u32));
    }
}
