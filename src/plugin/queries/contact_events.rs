//! Turns a tick's blows into contacts that start and end.

use std::collections::BTreeMap;

use bevy::prelude::*;

use super::GRACE;
use super::contacts::{ParticleContact, ParticleContactEnded, ParticleContactStarted, ParticleContacts, ParticleTouch};
use crate::config::substance::MadeOf;
use crate::plugin::domain::{DefaultDomain, DomainOutput};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::sleep::SleepingIslands;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::collision::collider_set::Collider;
use crate::sim::collision::contact_log::{ContactPartner, ContactRecord};
use crate::sim::domain::Domain;

/// A contact starts at a gap of this many spacings, and lasts up to that one.
const NEAR: f32 = 0.1;
const APART: f32 = 0.55;
/// It also starts once it has given one particle this speed, in settling speeds.
const NOTABLE: f32 = 0.02;

struct Pair {
    /// As last seen, with the impulse that no event has told of yet.
    contact: ParticleContact,
    /// In this tick, in N·s.
    impulse: Vec3,
    /// The collider's rigid body.
    owner: Option<Entity>,
    is_between_bodies: bool,
    /// For how long nothing has touched, in s.
    quiet: f32,
    is_due: bool,
    /// Once it has started: who was told, and whether a message was sent.
    told: Option<([Option<Entity>; 3], bool)>,
}

/// By body and other. Two bodies that both ask for their contacts make two pairs.
#[derive(Resource, Default)]
pub(crate) struct OpenPairs(BTreeMap<(Entity, Entity), Pair>);

pub(super) fn listen(
    askers: Query<(), With<ParticleContacts>>,
    domain: Res<DefaultDomain>,
    mut output: ResMut<DomainOutput>,
) {
    let Domain { particles, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    if askers.is_empty() {
        return;
    }
    for (index, _) in particles.sources.iter().enumerate().filter(|(_, body)| askers.contains(body.entity)) {
        contact_log.record_for(ContactPartner::Body(index as u32));
    }
    for (index, _) in colliders.near().filter(|(_, it)| it.entities().any(|entity| askers.contains(entity))) {
        contact_log.record_for(ContactPartner::Collider(index as u32));
    }
}

/// Sums over the blows of one particle or of one pair.
#[derive(Default)]
struct Sum {
    impulse: Vec3,
    /// The lengths of the impulses added up, in N·s.
    force: f32,
    /// Weighted by that, so that they lie where the push is. Blows from across a gap are left out.
    weight: f32,
    point: Vec3,
    normal: Vec3,
    closing: f32,
    is_near: bool,
}

impl Sum {
    /// `notable` is in N·s.
    fn of(entries: &[ContactRecord], spacing: f32, notable: f32) -> Self {
        let mut sum = Self::default();
        for entry in entries {
            let force = entry.impulse.length();
            (sum.impulse, sum.force) = (sum.impulse + entry.impulse, sum.force + force);
            if entry.gap < APART * spacing || force > notable {
                let (weight, point) = (force + notable, entry.point(spacing));
                sum.weight += weight;
                sum.point = sum.point.lerp(point, weight / sum.weight);
                sum.normal += entry.normal * weight;
                sum.closing = sum.closing.max(entry.closing);
                sum.is_near |= entry.gap < NEAR * spacing;
            }
        }
        sum
    }

    fn touches(&self) -> bool {
        self.weight > 0.0
    }
}

pub(super) fn track(
    mut commands: Commands,
    mut open: ResMut<OpenPairs>,
    mut askers: Query<&mut ParticleContacts>,
    (mut starts, mut ends): (MessageWriter<ParticleContactStarted>, MessageWriter<ParticleContactEnded>),
    (bodies, sleepers): (Query<(&MadeOf, &ResolvedSubstance)>, Res<SleepingIslands>),
    domain: Res<DefaultDomain>,
    mut output: ResMut<DomainOutput>,
) {
    let Domain { params, clock, particles: set, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    if askers.is_empty() && open.0.is_empty() {
        return;
    }
    for mut contacts in askers.iter_mut().filter(|contacts| clock.done() > 0.0 && !contacts.particles.is_empty()) {
        contacts.particles.clear();
    }
    for pair in open.0.values_mut().filter(|_| clock.done() > 0.0) {
        (pair.quiet, pair.impulse, pair.contact.particles) = (pair.quiet + clock.done(), Vec3::ZERO, 0);
    }
    if clock.done() > 0.0 {
        sleepers.replay(contact_log, set, colliders, clock.done(), |entity| askers.contains(entity));
    }
    let key = |entry: &ContactRecord| match entry.other {
        ContactPartner::Collider(index) => {
            (set.sources[entry.source as usize].entity, colliders[index as usize].entity)
        }
        ContactPartner::Body(index) => (set.sources[entry.source as usize].entity, set.sources[index as usize].entity),
    };
    contact_log.records.sort_unstable_by_key(|entry| (key(entry), entry.particle));
    for entries in contact_log.records.chunk_by(|a, b| key(a) == key(b)) {
        let (body, other) = key(&entries[0]);
        let collider = if let ContactPartner::Collider(index) = entries[0].other {
            Some(&colliders[index as usize])
        } else {
            None
        };
        if collider.is_some_and(Collider::is_proxy) {
            continue;
        }
        let (owner, is_between_bodies) = (collider.and_then(|it| it.entities().nth(1)), collider.is_none());
        let told = listeners(body, other, owner, is_between_bodies, &askers);
        let (Ok((made_of, matter)), true) = (bodies.get(body), told != [None; 3]) else { continue };
        let notable = NOTABLE * matter.density * params.cell_volume() * params.gravity_speed_scale();
        let mut particles = 0;
        for entries in entries.chunk_by(|a, b| a.particle == b.particle) {
            let sum = Sum::of(entries, params.spacing, notable);
            particles += usize::from(sum.touches());
            let (particle, normal) = (entries[0].particle, sum.normal.normalize_or(Vec3::Y));
            for entity in told.into_iter().flatten().filter(|_| sum.touches()) {
                if let Some(mut contacts) = askers.get_mut(entity).ok().filter(|contacts| contacts.lists_particles) {
                    contacts.particles.push(ParticleTouch {
                        particle,
                        other,
                        point: sum.point,
                        normal,
                        impulse: sum.impulse,
                    });
                }
            }
        }
        let sum = Sum::of(entries, params.spacing, notable);
        let (point, normal, substance) = (sum.point, sum.normal.normalize_or(Vec3::Y), made_of.0.id());
        let seen = ParticleContact {
            body,
            other,
            point,
            normal,
            impulse: Vec3::ZERO,
            closing_speed: sum.closing,
            particles,
            substance,
        };
        let fresh = Pair {
            contact: seen,
            impulse: Vec3::ZERO,
            owner,
            is_between_bodies,
            quiet: 0.0,
            is_due: false,
            told: None,
        };
        open.0.entry((body, other)).or_insert(fresh).add(seen, &sum, notable);
    }

    askers.iter_mut().filter(|contacts| !contacts.pairs.is_empty()).for_each(|mut contacts| contacts.pairs.clear());
    open.0.retain(|&(body, other), pair| {
        let wanted = listeners(body, other, pair.owner, pair.is_between_bodies, &askers);
        let is_there = if pair.is_between_bodies { bodies.contains(other) } else { !colliders.parts(other).is_empty() };
        if pair.quiet > GRACE || !is_there || !bodies.contains(body) || wanted == [None; 3] {
            if let Some((told, has_message)) = pair.told {
                let events =
                    told.into_iter().flatten().map(|entity| ParticleContactEnded { entity, contact: pair.contact });
                ends.write_batch(events.clone().take(has_message.into()));
                events.for_each(|event| commands.trigger(event));
            }
            return false;
        }
        if pair.is_due && pair.told.is_none() {
            let has_message = !(pair.is_between_bodies && other < body && askers.contains(other));
            let events =
                wanted.into_iter().flatten().map(|entity| ParticleContactStarted { entity, contact: pair.contact });
            starts.write_batch(events.clone().take(has_message.into()));
            events.for_each(|event| commands.trigger(event));
            (pair.told, pair.impulse) = (Some((wanted, has_message)), std::mem::take(&mut pair.contact.impulse));
        }
        for entity in wanted.into_iter().flatten().filter(|_| pair.told.is_some()) {
            _ = askers
                .get_mut(entity)
                .map(|mut it| it.pairs.push(ParticleContact { impulse: pair.impulse, ..pair.contact }));
        }
        true
    });
}

/// Those who ask for a pair. Another body hears of it through a pair of its own.
fn listeners(
    body: Entity,
    other: Entity,
    owner: Option<Entity>,
    is_between_bodies: bool,
    askers: &Query<&mut ParticleContacts>,
) -> [Option<Entity>; 3] {
    [Some(body), (!is_between_bodies && other != body).then_some(other), owner.filter(|&owner| owner != body)]
        .map(|entity| entity.filter(|&entity| askers.contains(entity)))
}

impl Pair {
    fn add(&mut self, seen: ParticleContact, sum: &Sum, notable: f32) {
        let ParticleContact { impulse, closing_speed, .. } = self.contact;
        if sum.touches() {
            (self.contact, self.quiet) = (seen, 0.0);
            // The liquid is slowed before it is near enough to count.
            if self.told.is_none() {
                self.contact.closing_speed = seen.closing_speed.max(closing_speed);
            }
        }
        (self.contact.impulse, self.impulse) = (impulse + sum.impulse, sum.impulse);
        self.is_due |= sum.touches() && (sum.is_near || sum.force > notable);
    }
}

pub(super) fn shift(shifted: On<OriginShifted>, mut open: ResMut<OpenPairs>) {
    open.0.values_mut().for_each(|pair| pair.contact.point += shifted.0);
}
