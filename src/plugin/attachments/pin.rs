//! Holds part of a solid to an entity: a pin, or a collider that it has frozen on.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::ParticleLoad;
use crate::plugin::colliders::region::EntityRegion;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::colliders::solver_body_builder::SolverBodyBuilder;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::{Awake, ParticleAsleep, WakeRegions};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::attachment::{AnchorMotion, AttachmentTarget};
use crate::sim::collision::collider_set::{Collider, ColliderSet};
use crate::sim::domain::Domain;
use crate::sim::solid::contact::constraint::PinHolder;

/// A pin wakes a particle that is this many spacings from its place.
const SLACK: f32 = 0.05;
/// A particle that freezes within this many spacings of a collider touches it.
const FROST_REACH: f32 = 0.8;
/// It comes off if it is left this many spacings behind, by a teleport or against a wall.
const FROST_TEAR: f32 = 4.0;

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
    pub region: EntityRegion,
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

/// Wakes what a pin is about to take, move or let go of. One whose load is asked for keeps its solid awake.
pub(crate) fn add_wake_regions(
    mut wake_regions: ResMut<WakeRegions>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut PinState, Has<ParticleLoad>)>,
    (positions, sleeping): (Query<&ParticlePosition>, Query<(), With<ParticleAsleep>>),
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, .. } = &**domain;
    for (entity, pin, mut hold, has_load) in &mut pins {
        let Ok(stance @ (pose, _)) = shapes.frame(entity) else { continue };
        let is_new = !hold.is_restored && pin.is_changed();
        let is_released = clock.elapsed_secs_f64() - hold.since >= pin.release.into();
        if is_new || hold.particles.is_empty() && !is_released {
            _ = hold.region.place(stance, &pin.shape, is_new, &shapes);
            wake_regions.extend(hold.region.bounds());
        }
        let is_restless = is_new || is_released || has_load || shapes.owner(entity).is_some_and(|it| it.1.is_mobile());
        let held = hold.particles.iter().filter(|(particle, _)| is_restless || sleeping.contains(*particle));
        let held = held.filter_map(|&(particle, place)| Some((positions.get(particle).ok()?.0, pose * place)));
        let pulled = held.filter(|(at, target)| is_restless || target.distance((*at).into()) > SLACK * params.spacing);
        wake_regions.push(Aabb::around(pulled.map(|(at, _)| at)));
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
    mut problems: ResMut<Problems>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut PinState, &AnchorMotion)>,
    (shapes, builder): (ShapeResolver, SolverBodyBuilder),
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { collision, params, clock, particles, viscoelastic, solids, attachments, .. } = &mut **domain;
    attachments.places.clear();
    attachments.pins.clear();
    let mut pins = pins.iter_many_mut(order.iter());
    while let Some((entity, pin, hold, trail)) = pins.fetch_next() {
        let (hold, index) = (hold.into_inner(), attachments.pins.len() as u32);
        attachments.pins.push((entity, Vec3A::ZERO));
        if !std::mem::take(&mut hold.is_restored) && pin.is_changed() {
            *hold = PinState { since: clock.elapsed_secs_f64(), ..default() };
        }
        hold.region.follow(entity, pin.check().map(|()| &pin.shape), false, "pin", &shapes, &mut problems);
        let is_released = clock.elapsed_secs_f64() - hold.since >= pin.release.into();
        let (Some(form), pose, false) = (hold.region.form(), hold.region.pose, is_released) else { continue };
        if hold.particles.is_empty() {
            let slots =
                (0..particles.count).filter(|&slot| particles.metadata[slot].is_solid || viscoelastic.has(slot));
            let places = slots.map(|slot| {
                (particles.metadata[slot].entity, pose.inverse_transform_point(particles.positions[slot].truncate()))
            });
            let is_inside = |place: Vec3| form.contains(place) || form.is_near(place, 1e-3 * params.spacing);
            hold.particles.extend(places.filter(|&(_, place)| is_inside(place.into())));
        }
        let body = shapes
            .owner(entity)
            .and_then(|(owner, _)| builder.get_or_insert(owner, &mut collision.bodies, params, &shapes, &mut problems));
        for (slot, place) in
            hold.particles.iter().filter_map(|&(particle, place)| Some((particles.slot(particle)?, place)))
        {
            let target = AttachmentTarget { place: pose * place, body, speed: trail.speed(place, clock.tick()) };
            match solids.slots.get(slot).and_then(|membership| membership.handle()) {
                Some(handle) => attachments.places.push((handle, target, PinHolder::Pin(index))),
                None => viscoelastic.hold(slot, target, index),
            }
        }
    }
}

pub(crate) fn read_frost(
    mut commands: Commands,
    particles: Query<(Entity, &FrozenTo, &ParticlePosition), Awake>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles: set, solids, attachments, collision, .. } = &mut **domain;
    let colliders = &collision.colliders;
    for (entity, fast, position) in &particles {
        let index = colliders.parts(fast.collider).get(fast.part).map(|&index| index as usize);
        let holds = |&index: &usize| {
            let lag = (colliders[index].motion.start * fast.place).distance(position.0.into());
            colliders[index].holds_frozen && lag < FROST_TEAR * params.spacing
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
        attachments
            .places
            .extend(membership.handle().map(|handle| (handle, target, PinHolder::Collider(index as u32))));
    }
}

pub(crate) fn publish_loads(mut loads: Query<&mut ParticleLoad>, domain: Res<DefaultDomain>) {
    let Domain { clock, attachments, .. } = &**domain;
    for &(pin, impulse) in attachments.pins.iter().filter(|_| clock.done() > 0.0) {
        if let Ok(mut load) = loads.get_mut(pin) {
            load.force += Vec3::from(impulse) / clock.done();
        }
    }
}
