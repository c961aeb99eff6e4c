//! Reports the pieces' contacts to contact events and collider loads, for which each piece counts as one particle.
//!
//! `request_contacts` runs in `PrepareSystems::RequestSoftContacts`. The other systems run in
//! `PublishSystems::SoftBodies`, where they read the pieces' contact summaries, and write `ParticleLoad` and the
//! contact log.

use bevy::prelude::*;

use crate::plugin::colliders::loads::ColliderLoads;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::queries::contacts::ParticleContacts;
use crate::sim::clock::StepClock;
use crate::sim::collision::contact_log::{ContactImpulse, ContactPartner, ContactRecord};
use crate::sim::domain::Domain;
use crate::sim::output::TickOutput;
use crate::sim::soft_body::contact_summary::ContactSummary;
use crate::sim::soft_body::pieces::SoftPiece;

impl SoftPiece {
    /// The piece's contact summaries, each with the other entity and the impulse in this tick. A sleeping piece goes on
    /// pressing as it last did.
    fn contact_impulses(&self, clock: &StepClock) -> impl Iterator<Item = (Entity, ContactSummary, ContactImpulse)> {
        let duration = if self.is_awake { clock.tick_secs() } else { clock.elapsed_in_tick() };
        self.contacts.iter().filter(|_| self.is_enabled).map(move |&(other, summary)| {
            let (normal, closing_speed) =
                (summary.normal.normalize_or(Vec3::Y), if self.is_awake { summary.closing_speed } else { 0.0 });
            (other, summary, ContactImpulse { normal, impulse: summary.force * duration, gap: 0.0, closing_speed })
        })
    }
}

/// Adds the force of each piece to the `ParticleLoad` of the colliders that it touches.
pub(super) fn add_loads(mut loads: ColliderLoads, domain: DomainRes<Domain>) {
    let Domain { clock, soft_pieces: pieces, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    if clock.elapsed_in_tick() == 0.0 || loads.is_empty() {
        return;
    }
    for (other, _, contact) in
        pieces.list.iter().flat_map(|piece| piece.contact_impulses(clock)).filter(|it| !it.1.is_soft_body)
    {
        loads.add(colliders, other, -contact.impulse / clock.elapsed_in_tick());
    }
}

/// Adds the pieces' contacts with colliders, other soft bodies and particles to the contact log, if any entity has
/// `ParticleContacts`.
pub(super) fn record_contacts(
    listeners: Query<(), With<ParticleContacts>>,
    domain: DomainRes<Domain>,
    mut output: DomainResMut<TickOutput>,
) {
    let Domain { params, clock, particles, soft_pieces: pieces, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    if clock.elapsed_in_tick() == 0.0 || listeners.is_empty() {
        return;
    }
    let (particle_records, radius) = (contact_log.records.len(), 0.5 * params.spacing);
    let index_of = |body: Entity| particles.sources.index_of(body).map(|index| index as u32);
    let collider_of = |entity: Entity| colliders.parts(entity).first().copied().map(ContactPartner::Collider);
    for (piece, body) in pieces.list.iter().filter_map(|piece| Some((piece, index_of(piece.body)?))) {
        let piece_record = |other: ContactPartner, point: Vec3, contact: ContactImpulse| {
            let position = point + contact.normal * (contact.gap + radius);
            ContactRecord { particle: piece.entity, source: body, partner: other, position, contact }
        };
        contact_log.records.extend(piece.contact_impulses(clock).filter_map(|(other, summary, contact)| {
            let other =
                if summary.is_soft_body { index_of(other).map(ContactPartner::Source) } else { collider_of(other) };
            Some(piece_record(other?, summary.point, contact))
        }));
        // The particles met the piece as a collider, but a game knows it as a body.
        let (proxy, piece_listens) = (collider_of(piece.entity), listeners.contains(piece.body));
        for index in 0..particle_records {
            let record = contact_log.records[index];
            if Some(record.partner) == proxy {
                let point = record.point(params.spacing);
                contact_log.records.extend(
                    piece_listens
                        .then(|| piece_record(ContactPartner::Source(record.source), point, record.reversed())),
                );
                let particle_listens = listeners.contains(particles.sources[record.source as usize].entity);
                contact_log.records.extend(
                    particle_listens.then_some(ContactRecord { partner: ContactPartner::Source(body), ..record }),
                );
            }
        }
    }
}

/// Asks the contact log to record the particles' contacts with the proxies, from which the pieces take their loads.
pub(super) fn request_contacts(domain: DomainRes<Domain>, mut output: DomainResMut<TickOutput>) {
    let Domain { particles, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    for (index, _) in colliders.iter_nearby().filter(|(_, collider)| collider.is_proxy() && particles.count > 0) {
        contact_log.record_for(ContactPartner::Collider(index as u32));
    }
}
