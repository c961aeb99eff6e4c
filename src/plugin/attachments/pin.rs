//! Holds part of a solid to an entity: a pin, or a collider that it has frozen on.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::anchor_motion::{AnchorMotion, most_held_speed};
use crate::config::substance::check_range;
use crate::geometry::scaled_shape::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::ParticleLoad;
use crate::plugin::colliders::coupled_body::{SolverBodies, SolverBodyBuilder};
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::{BySpawnIndex, SpawnIndex};
use crate::plugin::sleep::components::{Awake, ParticleAsleep, WakeRegions};
use crate::plugin::solids::SolidBodies;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::collider_set::{Collider, ColliderSet};
use crate::sim::collision::region::Region;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::set::ParticleSet;
use crate::sim::particles::sources::ParticleLayers;
use crate::sim::solid::contact::block_pin;
use crate::sim::solid::contact::constraint::{BodyAnchor, Contact, ContactTarget, ParticleHandle, PinHolder};
use crate::sim::solid::subcycling::ContactSolver;
use crate::sim::viscoelastic::forces::Viscoelastic;

/// A pin wakes a particle that is this many spacings from its place.
const SLACK: f32 = 0.05;
/// A particle that freezes within this many spacings of a collider touches it.
const FROST_REACH: f32 = 0.8;
/// It comes off if it is left this many spacings behind, by a teleport or against a wall.
const FROST_TEAR: f32 = 4.0;
/// The share of its distance from its place on a free body that a particle makes good in a tick.
const CATCH_UP: f32 = 0.3;

/// Holds the solid and gooey particles inside a shape, which then follow this entity's [`Transform`].
///
/// It takes hold once, on the first tick in which any lie inside it, and anew whenever it is changed.
/// Remove it or despawn the entity to let go. Make the entity a child of another to pin to that one.
/// If that is a rigid body, what is held pulls on it.
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, PinState, AnchorMotion, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::solid::pin"]
pub struct ParticlePin {
    /// The region that is held.
    pub shape: ParticleShape,
    /// It lets go by itself this many simulated seconds after it was added or changed.
    pub release: f32,
}

impl ParticlePin {
    /// A pin of this shape that holds for ever.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into(), release: f32::INFINITY }
    }

    /// Sets [`release`](Self::release).
    #[must_use]
    pub fn with_release(self, seconds: f32) -> Self {
        Self { release: seconds, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("release", self.release, 0.0..=f32::INFINITY, " s")
    }
}

#[derive(Component, Default)]
pub(crate) struct PinState {
    pub region: Region,
    /// The simulated time at which it was made, in s.
    pub since: f64,
    /// Each particle, and its place in the pin's frame.
    pub particles: Vec<(Entity, Vec3A)>,
    /// Whether it comes from a snapshot, so that its pin only seems to have changed.
    pub is_restored: bool,
}

/// On a particle that has frozen on a collider that holds it.
#[derive(Component)]
pub(crate) struct FrozenTo {
    pub collider: Entity,
    pub part: usize,
    /// In the collider's frame.
    pub place: Vec3A,
}

impl FrozenTo {
    pub fn find(position: Vec3, layers: ParticleLayers, colliders: &ColliderSet, spacing: f32) -> Option<Self> {
        let mut holders = colliders.near().filter(|(_, it)| it.holds_frozen && it.layers.meets(layers));
        holders.find_map(|(_, collider)| {
            let place = collider.motion.pose.inverse_transform_point(position);
            let is_near = collider.form().is_near(place.into(), FROST_REACH * spacing);
            is_near.then_some(Self { collider: collider.entity, part: collider.part, place })
        })
    }
}

/// Where a held particle must be at the end of the tick; or at its start, if a free body carries the holder.
#[derive(Clone, Copy)]
pub(crate) struct AttachmentTarget {
    pub place: Vec3A,
    pub body: Option<u32>,
    /// Of the holder there, unless a free body carries it, in m/s.
    speed: f32,
}

impl AttachmentTarget {
    /// The velocity that leads there from `position`, if the free body keeps the one that the substep began with.
    pub fn velocity(self, position: Vec3A, bodies: &[SolverBody], clock: &SubstepClock) -> Vec3A {
        match self.body.map(|body| &bodies[body as usize]) {
            None => {
                let (way, time) = (self.place - position, clock.tick() - clock.done() + clock.delta_secs());
                (way / time).clamp_length_max(most_held_speed(self.speed, way.length()))
            }
            Some(body) => {
                let way = body.carry(Isometry3d::from_translation(self.place)).translation - position;
                let catching_up =
                    (way * (CATCH_UP / clock.tick())).clamp_length_max(most_held_speed(0.0, way.length()));
                (body.start.at(position - body.centre()) + catching_up).clamp_length_max(MAX_SPEED)
            }
        }
    }
}

#[derive(Resource, Default)]
pub(crate) struct AttachmentTargets {
    places: Vec<(ParticleHandle, AttachmentTarget, PinHolder)>,
    /// Each pin, and the impulse that it has been given in this tick, in N·s.
    pub pins: Vec<(Entity, Vec3A)>,
}

impl AttachmentTargets {
    /// The particles that are pinned or frozen fast.
    pub fn held(&self) -> impl Iterator<Item = ParticleHandle> {
        self.places.iter().map(|place| place.0)
    }
}

/// Wakes what a pin is about to take, move or let go of. One whose load is asked for keeps its solid awake.
pub(crate) fn add_wake_regions(
    mut stirs: ResMut<WakeRegions>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut PinState, Has<ParticleLoad>)>,
    (positions, sleeping): (Query<&ParticlePosition>, Query<(), With<ParticleAsleep>>),
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
    shapes: ShapeResolver,
) {
    for (entity, pin, mut hold, has_load) in &mut pins {
        let Ok(stance @ (pose, _)) = shapes.frame(entity) else { continue };
        let is_new = !hold.is_restored && pin.is_changed();
        let is_released = clock.elapsed_secs_f64() - hold.since >= pin.release.into();
        if is_new || hold.particles.is_empty() && !is_released {
            _ = hold.region.place(stance, &pin.shape, is_new, &shapes);
            stirs.extend(hold.region.bounds());
        }
        let is_restless = is_new || is_released || has_load || shapes.owner(entity).is_some_and(|it| it.1.is_mobile());
        let held = hold.particles.iter().filter(|(particle, _)| is_restless || sleeping.contains(*particle));
        let held = held.filter_map(|&(particle, place)| Some((positions.get(particle).ok()?.0, pose * place)));
        let pulled =
            held.filter(|(at, target)| is_restless || target.distance((*at).into()) > SLACK * settings.spacing);
        stirs.push(Aabb::around(pulled.map(|(at, _)| at)));
        if is_released && !is_new {
            hold.particles.clear();
        }
    }
}

/// Wakes what a pin held when it goes.
pub(crate) fn let_go<E: EntityEvent, B: Bundle>(
    event: On<E, B>,
    mut commands: Commands,
    holds: Query<&PinState, Allow<Disabled>>,
) {
    for &(particle, _) in holds.get(event.event_target()).iter().flat_map(|hold| &hold.particles) {
        commands.entity(particle).try_remove::<ParticleAsleep>();
    }
}

pub(crate) fn read_pins(
    mut order: BySpawnIndex<ParticlePin>,
    mut targets: ResMut<AttachmentTargets>,
    mut problems: ResMut<Problems>,
    mut goo: ResMut<Viscoelastic>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut PinState, &AnchorMotion)>,
    (solids, set): (Res<SolidBodies>, Res<ParticleSet>),
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
    (shapes, mut enlistment): (ShapeResolver, SolverBodyBuilder),
) {
    targets.places.clear();
    targets.pins.clear();
    let mut pins = pins.iter_many_mut(order.iter());
    while let Some((entity, pin, hold, trail)) = pins.fetch_next() {
        let (hold, index) = (hold.into_inner(), targets.pins.len() as u32);
        targets.pins.push((entity, Vec3A::ZERO));
        if !std::mem::take(&mut hold.is_restored) && pin.is_changed() {
            *hold = PinState { since: clock.elapsed_secs_f64(), ..default() };
        }
        hold.region.follow(entity, pin.check().map(|()| &pin.shape), false, "pin", &shapes, &mut problems);
        let is_released = clock.elapsed_secs_f64() - hold.since >= pin.release.into();
        let (Some(form), pose, false) = (hold.region.form(), hold.region.pose, is_released) else { continue };
        if hold.particles.is_empty() {
            let slots = (0..set.count).filter(|&slot| set.metadata[slot].is_solid || goo.has(slot));
            let places = slots
                .map(|slot| (set.metadata[slot].entity, pose.inverse_transform_point(set.positions[slot].truncate())));
            let is_inside = |place: Vec3| form.contains(place) || form.is_near(place, 1e-3 * settings.spacing);
            hold.particles.extend(places.filter(|&(_, place)| is_inside(place.into())));
        }
        let body = shapes.owner(entity).and_then(|(owner, _)| enlistment.get_or_insert(owner, &shapes, &mut problems));
        for (slot, place) in hold.particles.iter().filter_map(|&(particle, place)| Some((set.slot(particle)?, place))) {
            let target = AttachmentTarget { place: pose * place, body, speed: trail.speed(place, clock.tick()) };
            match solids.slots.get(slot).and_then(|membership| membership.handle()) {
                Some(handle) => targets.places.push((handle, target, PinHolder::Pin(index))),
                None => goo.hold(slot, target, index),
            }
        }
    }
}

pub(crate) fn read_frost(
    mut commands: Commands,
    mut targets: ResMut<AttachmentTargets>,
    mut solids: ResMut<SolidBodies>,
    particles: Query<(Entity, &FrozenTo, &ParticlePosition), Awake>,
    (set, colliders, settings, clock): (Res<ParticleSet>, Res<ColliderSet>, Res<SimParams>, Res<SubstepClock>),
) {
    for (entity, fast, position) in &particles {
        let index = colliders.parts(fast.collider).get(fast.part).map(|&index| index as usize);
        let holds = |&index: &usize| {
            let lag = (colliders[index].motion.start * fast.place).distance(position.0.into());
            colliders[index].holds_frozen && lag < FROST_TEAR * settings.spacing
        };
        let Some(index) = index.filter(holds) else {
            commands.entity(entity).try_remove::<FrozenTo>();
            continue;
        };
        let Some(membership) = set.slot(entity).and_then(|slot| solids.slots.get_mut(slot)) else { continue };
        membership.is_frozen_fast = true;
        let Collider { motion, body, .. } = &colliders[index];
        let place = motion.target * fast.place;
        let target =
            AttachmentTarget { place, body: *body, speed: place.distance(motion.start * fast.place) / clock.tick() };
        targets.places.extend(membership.handle().map(|handle| (handle, target, PinHolder::Collider(index as u32))));
    }
}

pub(crate) fn add_pin_contacts(
    mut contacts: ResMut<ContactSolver>,
    targets: Res<AttachmentTargets>,
    (solids, mut bodies): (Res<SolidBodies>, ResMut<SolverBodies>),
    clock: Res<SubstepClock>,
) {
    let first = contacts.all.len();
    contacts.all.extend(targets.places.iter().map(|&((casting, place), target, holder)| {
        let position = solids.bodies[casting].motions[place].position;
        let mut contact =
            Contact::new((casting, place), ContactTarget::Pin(target.velocity(position, &bodies, &clock), holder), 0.0);
        contact.anchor = BodyAnchor::new(target.body, position, &bodies);
        contact
    }));
    contacts.all[first..].sort_unstable_by_key(|contact| (block_pin::of(contact, &solids.bodies), contact.own));
    list_joined(&contacts.all[first..], &solids, &mut bodies.joined);
}

/// A pin on a rigid piece joins all of that piece to its body.
fn list_joined(pins: &[Contact], solids: &SolidBodies, joined: &mut Vec<(u32, u32)>) {
    joined.clear();
    let mut last_grip = None;
    for (pin, anchor) in pins.iter().filter_map(|pin| Some((pin, pin.anchor?))) {
        let (casting, grip) = (&solids.bodies[pin.own.0], block_pin::of(pin, &solids.bodies));
        let entry = |place: usize| (anchor.body, casting.slots[place]);
        match grip {
            None => joined.push(entry(pin.own.1)),
            Some(_) if grip == last_grip => {}
            Some((.., cluster)) => joined.extend(casting.rigid[cluster].members.iter().map(|member| entry(member.0))),
        }
        last_grip = grip;
    }
    joined.sort_unstable();
}

pub(crate) fn publish_loads(
    mut loads: Query<&mut ParticleLoad>,
    targets: Res<AttachmentTargets>,
    clock: Res<SubstepClock>,
) {
    for &(pin, impulse) in targets.pins.iter().filter(|_| clock.done() > 0.0) {
        if let Ok(mut load) = loads.get_mut(pin) {
            load.force += Vec3::from(impulse) / clock.done();
        }
    }
}
