//! Turns a tick's contact log into contacts that start and end, one for each pair of a body and what it touches.
//!
//! A contact starts at a smaller gap than it ends at, and ends only after a grace time, so resting things do not
//! chatter.
//!
//! The contacts to log are requested in `PrepareSystems::RequestContacts`. In `PublishSystems::Queries`, the log and
//! the sleeping islands' stored contacts are summed. In `ReportSystems::Events`, [`ParticleContacts`] is written and
//! the events are sent.

use std::collections::BTreeMap;

use bevy::prelude::*;

use super::END_EVENT_DELAY;
use super::contacts::{ParticleContact, ParticleContactEnded, ParticleContactStarted, ParticleContacts, ParticleTouch};
use crate::config::substance::MadeOf;
use crate::plugin::domain::DomainRemoved;
use crate::plugin::domain::{DomainRes, DomainResMut, Domains, PerDomain};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::sleep::SleepingIslands;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::collision::collider_set::Collider;
use crate::sim::collision::contact_log::{ContactPartner, ContactRecord};
use crate::sim::domain::Domain;
use crate::sim::output::TickOutput;

/// The gap below which a contact starts and its event is sent, in spacings.
const CONTACT_START_GAP: f32 = 0.1;
/// The gap up to which a contact that has started still counts as touching, for contact events, in spacings.
const CONTACT_END_GAP: f32 = 0.55;
/// The impulse at which a contact starts whatever its gap, as the speed that it would give one particle, in units of
/// `SimParams::gravity_speed_scale`.
const CONTACT_START_IMPULSE: f32 = 0.02;

/// The state of the contact between one body's particles and a collider or another body.
struct ContactPair {
    /// The contact as it last touched, with all the impulse that no event has reported yet.
    contact: ParticleContact,
    /// The impulse of this tick, in N·s.
    impulse: Vec3,
    /// The rigid body that the collider belongs to, if any.
    owner: Option<Entity>,
    /// Whether the other side is a body of particles, and not a collider.
    is_between_bodies: bool,
    /// The time since anything last touched, in s.
    time_apart: f32,
    /// Whether the other side is a collider that has gone.
    has_lost_collider: bool,
    /// Whether it has come near enough, or pushed hard enough, to start.
    should_start: bool,
    /// Once it has started: the entities that got the event, and whether a message was sent too.
    notified: Option<([Option<Entity>; 3], bool)>,
}

/// The contacts in progress, by body and other entity. Two bodies that both ask for their contacts make two pairs.
#[derive(Default)]
pub(crate) struct ContactPairs {
    open: BTreeMap<(Entity, Entity), ContactPair>,
    /// The particles' contacts in the last tick that simulated any time, each with the entity that lists it.
    touches: Vec<(Entity, ParticleTouch)>,
}

/// Asks the contact log to record the bodies and colliders that have [`ParticleContacts`].
pub(super) fn request_contacts(
    requesters: Query<(), With<ParticleContacts>>,
    domain: DomainRes<Domain>,
    mut output: DomainResMut<TickOutput>,
) {
    let Domain { particles, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    if requesters.is_empty() {
        return;
    }
    for (index, _) in particles.sources.iter().enumerate().filter(|(_, body)| requesters.contains(body.entity)) {
        contact_log.record_for(ContactPartner::Source(index as u32));
    }
    for (index, _) in colliders.iter_nearby().filter(|(_, it)| it.entities().any(|entity| requesters.contains(entity)))
    {
        contact_log.record_for(ContactPartner::Collider(index as u32));
    }
}

/// Sums over the contact records of one particle or of one pair.
#[derive(Default)]
struct ContactSums {
    /// The total impulse, in N·s.
    impulse: Vec3,
    /// The sum of the impulses' magnitudes, in N·s.
    total_magnitude: f32,
    /// The total weight of the records that touch, in N·s. Each weighs more with its impulse, so that the point and the
    /// normal lie where the push is. Weak impulses from across a gap have no weight.
    weight: f32,
    /// The weighted mean of the contact points, in m.
    point: Vec3,
    /// The weighted sum of the normals.
    normal: Vec3,
    /// The highest closing speed, in m/s.
    closing_speed: f32,
    /// Whether any gap is small enough to start a contact.
    is_near: bool,
}

impl ContactSums {
    /// Sums some records. One whose impulse exceeds `min_impulse`, in N·s, touches whatever its gap.
    fn of(records: &[ContactRecord], spacing: f32, min_impulse: f32) -> Self {
        let mut sum = Self::default();
        for record in records {
            let magnitude = record.impulse.length();
            (sum.impulse, sum.total_magnitude) = (sum.impulse + record.impulse, sum.total_magnitude + magnitude);
            if record.gap < CONTACT_END_GAP * spacing || magnitude > min_impulse {
                let (weight, point) = (magnitude + min_impulse, record.point(spacing));
                sum.weight += weight;
                sum.point = sum.point.lerp(point, weight / sum.weight);
                sum.normal += record.normal * weight;
                sum.closing_speed = sum.closing_speed.max(record.closing_speed);
                sum.is_near |= record.gap < CONTACT_START_GAP * spacing;
            }
        }
        sum
    }

    /// Whether any record is near enough or strong enough to count as touching.
    fn is_touching(&self) -> bool {
        self.weight > 0.0
    }
}

/// Updates the open pairs from this tick's contact log. Contacts with soft bodies' proxies are left to the soft bodies'
/// own reports.
pub(super) fn update_contact_pairs(
    pairs: DomainResMut<ContactPairs>,
    requesters: Query<&ParticleContacts>,
    (bodies, islands): (Query<(&MadeOf, &ResolvedSubstance)>, DomainRes<SleepingIslands>),
    domain: DomainRes<Domain>,
    mut output: DomainResMut<TickOutput>,
) {
    let Domain { params, clock, particles, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let contact_log = &mut output.contact_log;
    let ContactPairs { open, touches } = pairs.into_inner();
    if requesters.is_empty() && open.is_empty() {
        return;
    }
    if clock.elapsed_in_tick() > 0.0 {
        touches.clear();
    }
    for pair in open.values_mut().filter(|_| clock.elapsed_in_tick() > 0.0) {
        (pair.time_apart, pair.impulse, pair.contact.particles) =
            (pair.time_apart + clock.elapsed_in_tick(), Vec3::ZERO, 0);
    }
    if clock.elapsed_in_tick() > 0.0 {
        islands.replay_contacts(contact_log, particles, colliders, clock.elapsed_in_tick(), |entity| {
            requesters.contains(entity)
        });
    }
    let key = |record: &ContactRecord| match record.partner {
        ContactPartner::Collider(index) => {
            (particles.sources[record.source as usize].entity, colliders[index as usize].entity)
        }
        ContactPartner::Source(index) => {
            (particles.sources[record.source as usize].entity, particles.sources[index as usize].entity)
        }
    };
    contact_log.records.sort_unstable_by_key(|record| (key(record), record.particle));
    for records in contact_log.records.chunk_by(|a, b| key(a) == key(b)) {
        let (body, other) = key(&records[0]);
        let collider = if let ContactPartner::Collider(index) = records[0].partner {
            Some(&colliders[index as usize])
        } else {
            None
        };
        if collider.is_some_and(Collider::is_proxy) {
            continue;
        }
        let (owner, is_between_bodies) = (collider.and_then(|it| it.entities().nth(1)), collider.is_none());
        let notified = listeners(body, other, owner, is_between_bodies, |it| requesters.contains(it));
        let (Ok((made_of, resolved)), true) = (bodies.get(body), notified != [None; 3]) else { continue };
        let min_impulse =
            CONTACT_START_IMPULSE * resolved.density * params.particle_volume() * params.gravity_speed_scale();
        let mut touching_count = 0;
        for records in records.chunk_by(|a, b| a.particle == b.particle) {
            let sum = ContactSums::of(records, params.spacing, min_impulse);
            touching_count += usize::from(sum.is_touching());
            let (particle, normal) = (records[0].particle, sum.normal.normalize_or(Vec3::Y));
            for entity in notified.into_iter().flatten().filter(|_| sum.is_touching()) {
                if requesters.get(entity).is_ok_and(|contacts| contacts.lists_particles) {
                    touches.push((
                        entity,
                        ParticleTouch { particle, other, point: sum.point, normal, impulse: sum.impulse },
                    ));
                }
            }
        }
        let sum = ContactSums::of(records, params.spacing, min_impulse);
        let (point, normal, substance) = (sum.point, sum.normal.normalize_or(Vec3::Y), made_of.0.id());
        let current = ParticleContact {
            body,
            other,
            point,
            normal,
            impulse: Vec3::ZERO,
            closing_speed: sum.closing_speed,
            particles: touching_count,
            substance,
        };
        let new_pair = ContactPair {
            contact: current,
            impulse: Vec3::ZERO,
            owner,
            is_between_bodies,
            time_apart: 0.0,
            has_lost_collider: false,
            should_start: false,
            notified: None,
        };
        open.entry((body, other)).or_insert(new_pair).add(current, &sum, min_impulse);
    }

    for (&(_, other), pair) in open {
        pair.has_lost_collider = !pair.is_between_bodies && colliders.parts(other).is_empty();
    }
}

/// Sends the events of the pairs that start or end, and fills each [`ParticleContacts`].
pub(super) fn send_contacts(
    mut commands: Commands,
    mut pairs: ResMut<PerDomain<ContactPairs>>,
    mut requesters: Query<&mut ParticleContacts>,
    (mut starts, mut ends): (MessageWriter<ParticleContactStarted>, MessageWriter<ParticleContactEnded>),
    bodies: Query<(), (With<MadeOf>, With<ResolvedSubstance>)>,
    domains: Res<Domains>,
) {
    for mut contacts in requesters.iter_mut().filter(|it| !it.pairs.is_empty() || !it.particles.is_empty()) {
        contacts.pairs.clear();
        contacts.particles.clear();
    }
    for &(entity, touch) in domains.iter().flat_map(|domain| &pairs[domain.id].touches) {
        _ = requesters.get_mut(entity).map(|mut contacts| contacts.particles.push(touch));
    }
    let mut is_open = |&(body, other): &(Entity, Entity), pair: &mut ContactPair| {
        let wanted = listeners(body, other, pair.owner, pair.is_between_bodies, |it| requesters.contains(it));
        let is_there = if pair.is_between_bodies { bodies.contains(other) } else { !pair.has_lost_collider };
        if pair.time_apart > END_EVENT_DELAY || !is_there || !bodies.contains(body) || wanted == [None; 3] {
            pair.end(&mut ends, &mut commands);
            return false;
        }
        if pair.should_start && pair.notified.is_none() {
            let has_message = !(pair.is_between_bodies && other < body && requesters.contains(other));
            let events =
                wanted.into_iter().flatten().map(|entity| ParticleContactStarted { entity, contact: pair.contact });
            starts.write_batch(events.clone().take(has_message.into()));
            events.for_each(|event| commands.trigger(event));
            (pair.notified, pair.impulse) = (Some((wanted, has_message)), std::mem::take(&mut pair.contact.impulse));
        }
        for entity in wanted.into_iter().flatten().filter(|_| pair.notified.is_some()) {
            _ = requesters
                .get_mut(entity)
                .map(|mut it| it.pairs.push(ParticleContact { impulse: pair.impulse, ..pair.contact }));
        }
        true
    };
    domains.iter().for_each(|domain| pairs[domain.id].open.retain(&mut is_open));
}

/// The entities that ask for a pair's events, among the body, the collider and the collider's rigid body. If the other
/// side is a body, it gets its events through a pair of its own.
fn listeners(
    body: Entity,
    other: Entity,
    owner: Option<Entity>,
    is_between_bodies: bool,
    is_requester: impl Fn(Entity) -> bool,
) -> [Option<Entity>; 3] {
    [Some(body), (!is_between_bodies && other != body).then_some(other), owner.filter(|&owner| owner != body)]
        .map(|entity| entity.filter(|&entity| is_requester(entity)))
}

/// Ends the contacts of a domain that is removed.
pub(super) fn end_contacts(
    removed: On<DomainRemoved>,
    pairs: Res<PerDomain<ContactPairs>>,
    mut ends: MessageWriter<ParticleContactEnded>,
    mut commands: Commands,
) {
    pairs[removed.0].open.values().for_each(|pair| pair.end(&mut ends, &mut commands));
}

impl ContactPair {
    /// Tells those who heard of its start that it has ended.
    fn end(&self, ends: &mut MessageWriter<ParticleContactEnded>, commands: &mut Commands) {
        let Some((notified, has_message)) = self.notified else { return };
        let events =
            notified.into_iter().flatten().map(|entity| ParticleContactEnded { entity, contact: self.contact });
        ends.write_batch(events.clone().take(has_message.into()));
        events.for_each(|event| commands.trigger(event));
    }

    /// Adds this tick's contact, which `sum` describes. `min_impulse` is the impulse that starts it, in N·s.
    fn add(&mut self, current: ParticleContact, sum: &ContactSums, min_impulse: f32) {
        let ParticleContact { impulse, closing_speed, .. } = self.contact;
        if sum.is_touching() {
            (self.contact, self.time_apart) = (current, 0.0);
            // Liquid is slowed before it is near enough to count, so the highest speed until the start is kept.
            if self.notified.is_none() {
                self.contact.closing_speed = current.closing_speed.max(closing_speed);
            }
        }
        (self.contact.impulse, self.impulse) = (impulse + sum.impulse, sum.impulse);
        self.should_start |= sum.is_touching() && (sum.is_near || sum.total_magnitude > min_impulse);
    }
}

/// Moves the stored contact points with the world's origin.
pub(super) fn shift_origin(shifted: On<OriginShifted>, mut pairs: ResMut<PerDomain<ContactPairs>>) {
    pairs.iter_mut().flat_map(|it| it.open.values_mut()).for_each(|pair| pair.contact.point += shifted.0);
}
