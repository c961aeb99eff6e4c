//! Attaches part of a solid to an entity: to a pin, or to a collider that it has frozen on.
//!
//! Wake regions are added in `PrepareSystems::Anchors`. In `PrepareSystems::AttachParticles`, each held particle's
//! target is written into the domain, and the integrate stage of each substep enforces it as a constraint. The impulses
//! that this took are added to the pins' [`ParticleLoad`] in `PublishSystems::PinLoads`.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Attachment, Reach};
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::ParticleLoad;
use crate::plugin::colliders::loads::ColliderLoads;
use crate::plugin::colliders::region::EntityRegion;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::colliders::solver_body_builder::SolverBodyBuilder;
use crate::plugin::domain::{DomainRes, DomainResMut, Domains, PerDomain};
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::SharedWakeRegions;
use crate::plugin::particles::asleep::{Awake, ParticleAsleep};
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::attachment::{AnchorMotion, AttachmentTarget};
use crate::sim::collision::collider_set::{Collider, ColliderSet};
use crate::sim::domain::Domain;
use crate::sim::solid::contact::constraint::PinHolder;
use crate::sim::tuning::{FREEZE_ATTACH_DISTANCE, FREEZE_DETACH_DISTANCE, PIN_WAKE_DISTANCE};

/// Holds the solid and gooey particles inside a shape, which then follow this entity's [`Transform`].
///
/// It takes hold once, on the first tick in which any lie inside it, and anew whenever it is changed.
/// Remove it or despawn the entity to let go. Make the entity a child of another to pin to that one.
/// If that is a rigid body, what is held pulls on it.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     // A bar of jelly that hangs by its top end, and drops after five seconds.
///     commands.spawn((ParticleBody::new(Cuboid::new(0.2, 1.0, 0.2)), MadeOf(substances.add(Substance::jelly()))));
///     commands.spawn((ParticlePin::new(Sphere::new(0.2)).with_release(5.0), Transform::from_xyz(0.0, 0.5, 0.0)));
/// }
/// ```
#[doc(alias = "attachment")]
#[doc(alias = "anchor")]
#[doc(alias = "fixed constraint")]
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

    /// Says what is wrong if `release` is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("release", self.release, 0.0..=f32::INFINITY, " s")
    }
}

/// What a [`ParticlePin`] holds, and since when.
#[derive(Component, Default, Deref, DerefMut)]
pub(crate) struct PinState {
    /// The pin's shape, placed in the world.
    pub region: EntityRegion,
    #[deref]
    pub attachment: Attachment,
    /// Whether this state was just restored from a snapshot, so that the pin's change tick must be ignored.
    pub is_restored: bool,
}

/// Attaches a particle to the collider that it has frozen on.
#[derive(Component)]
pub(crate) struct FrozenTo {
    /// The collider's entity.
    pub collider: Entity,
    /// The index of the part, among those of the collider's entity.
    pub part: usize,
    /// The particle's position in the collider's frame, in m.
    pub local_position: Vec3A,
}

impl FrozenTo {
    /// Attaches to the first collider near `position` that holds frozen particles and meets these `layers`, if any.
    pub fn find(position: Vec3, layers: ParticleLayers, colliders: &ColliderSet, spacing: f32) -> Option<Self> {
        let mut holders = colliders.iter_nearby().filter(|(_, it)| it.holds_frozen && it.layers.meets(layers));
        holders.find_map(|(_, collider)| {
            let local_position = collider.motion.pose.inverse_transform_point(position);
            let is_near = collider.shape().is_near(local_position.into(), FREEZE_ATTACH_DISTANCE * spacing);
            is_near.then_some(Self { collider: collider.entity, part: collider.part, local_position })
        })
    }
}

/// Wakes the particles that a pin is about to take, move or release, and empties a pin whose time is up.
///
/// A pin that has a [`ParticleLoad`], or is on a rigid body that can move, keeps its particles awake.
pub(crate) fn add_wake_regions(
    mut wake_regions: ResMut<SharedWakeRegions>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut PinState, Has<ParticleLoad>)>,
    (positions, sleeping): (Query<&ParticlePosition>, Query<(), With<ParticleAsleep>>),
    shapes: ShapeResolver,
    (domains, states, clock): (Res<Domains>, Res<PerDomain<Domain>>, Res<WorldClock>),
) {
    let finest_spacing = domains.iter().map(|it| states[it.id].params.spacing).fold(f32::INFINITY, f32::min);
    for (entity, pin, mut state, has_load) in &mut pins {
        let Ok(frame @ (pose, _)) = shapes.pose_and_stretch(entity) else { continue };
        let is_new = !state.is_restored && pin.is_changed();
        let is_released = state.is_released(clock.elapsed_secs_f64(), pin.release);
        if is_new || state.particles.is_empty() && !is_released {
            _ = state.region.set_shape(frame, &pin.shape, is_new, &shapes);
            wake_regions.extend(state.region.bounds());
        }
        let wakes_all = is_new || is_released || has_load || shapes.owner(entity).is_some_and(|it| it.1.is_mobile());
        let held = state.particles.iter().filter(|(particle, _)| wakes_all || sleeping.contains(*particle));
        let held = held
            .filter_map(|&(particle, local_position)| Some((positions.get(particle).ok()?.0, pose * local_position)));
        let pulled = held.filter(|(position, target)| {
            wakes_all || target.distance((*position).into()) > PIN_WAKE_DISTANCE * finest_spacing
        });
        wake_regions.push(Aabb::from_points(pulled.map(|(position, _)| position)));
        if is_released && !is_new {
            state.particles.clear();
        }
    }
}

/// Wakes the particles that a pin held, when it is removed or disabled.
pub(crate) fn wake_released_particles<E: EntityEvent, B: Bundle>(
    event: On<E, B>,
    mut commands: Commands,
    states: Query<&PinState, Allow<Disabled>>,
) {
    for &(particle, _) in states.get(event.event_target()).iter().flat_map(|state| &state.particles) {
        commands.entity(particle).try_remove::<ParticleAsleep>();
    }
}

/// Empties each pin that is new or has been changed, places its shape, and notes which hold nothing.
pub(crate) fn renew(
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut PinState)>,
    mut problems: ResMut<Problems>,
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
) {
    for (entity, pin, mut state) in &mut pins {
        if !std::mem::take(&mut state.is_restored) && pin.is_changed() {
            *state = default();
            state.start_time = Some(clock.elapsed_secs_f64());
        }
        state.region.sync(entity, pin.check().map(|()| &pin.shape), false, "pin", &shapes, &mut problems);
        state.is_taking = state.particles.is_empty();
    }
}

/// Lets each empty pin take the solid and viscoelastic particles inside it, and writes each held particle's target for
/// this tick. A rigid body that carries a pin is added to the solver's bodies.
pub(crate) fn read_pins(
    mut order: BySpawnIndex<ParticlePin>,
    mut problems: ResMut<Problems>,
    mut pins: Query<(Entity, &ParticlePin, &mut PinState, &AnchorMotion)>,
    world_clock: Res<WorldClock>,
    (shapes, builder): (ShapeResolver, SolverBodyBuilder),
    mut domain: DomainResMut<Domain>,
) {
    let Domain { collision, params, clock, particles, viscoelastic, solids, attachments, .. } = &mut *domain;
    attachments.targets.clear();
    attachments.pin_impulses.clear();
    let mut pins = pins.iter_many_mut(order.iter());
    while let Some((entity, pin, state, motion)) = pins.fetch_next() {
        let (state, index) = (state.into_inner(), attachments.pin_impulses.len() as u32);
        attachments.pin_impulses.push((entity, Vec3A::ZERO));
        let is_released = state.is_released(world_clock.elapsed_secs_f64(), pin.release);
        let (Some(shape), pose, false) = (state.region.shape(), state.region.pose, is_released) else { continue };
        let can_be_pinned = |slot: usize| particles.metadata[slot].is_solid || viscoelastic.contains(slot);
        state.attachment.take_hold((pose, Reach::Shape(shape)), particles, params.spacing, can_be_pinned);
        let body = shapes
            .owner(entity)
            .and_then(|(owner, _)| builder.get_or_insert(owner, &mut collision.bodies, params, &shapes, &mut problems));
        for (slot, local_position) in state.slots(particles) {
            let target = AttachmentTarget {
                position: pose * local_position,
                body,
                speed: motion.speed(local_position, clock.tick_secs()),
            };
            match solids.slots.get(slot).and_then(|solid_slot| solid_slot.handle()) {
                Some(handle) => attachments.targets.push((handle, target, PinHolder::Pin(index))),
                None => viscoelastic.attach(slot, target, index),
            }
        }
    }
}

/// Writes the target of each particle that has frozen on a collider.
///
/// It detaches a particle that has been left too far behind, or whose collider has gone or does not hold it any more.
pub(crate) fn read_frozen_attachments(
    mut commands: Commands,
    frozen: Query<(Entity, &FrozenTo, &ParticlePosition), Awake>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, particles, solids, attachments, collision, .. } = &mut *domain;
    let colliders = &collision.colliders;
    for (entity, frozen_to, position) in &frozen {
        let index = colliders.parts(frozen_to.collider).get(frozen_to.part).map(|&index| index as usize);
        let holds = |&index: &usize| {
            let lag = (colliders[index].motion.start * frozen_to.local_position).distance(position.0.into());
            colliders[index].holds_frozen && lag < FREEZE_DETACH_DISTANCE * params.spacing
        };
        let Some(index) = index.filter(holds) else {
            commands.entity(entity).try_remove::<FrozenTo>();
            continue;
        };
        let Some(solid_slot) = particles.slot(entity).and_then(|slot| solids.slots.get_mut(slot)) else { continue };
        solid_slot.is_frozen_to_collider = true;
        let Collider { motion, body, .. } = &colliders[index];
        let target_position = motion.target * frozen_to.local_position;
        let target = AttachmentTarget {
            position: target_position,
            body: *body,
            speed: target_position.distance(motion.start * frozen_to.local_position) / clock.tick_secs(),
        };
        attachments
            .targets
            .extend(solid_slot.handle().map(|handle| (handle, target, PinHolder::Collider(index as u32))));
    }
}

/// Adds the mean force with which the held particles pulled on each pin in this tick to its [`ParticleLoad`].
pub(crate) fn publish_loads(mut loads: ColliderLoads, domain: DomainRes<Domain>) {
    let Domain { clock, attachments, .. } = &*domain;
    for &(pin, impulse) in attachments.pin_impulses.iter().filter(|_| clock.elapsed_in_tick() > 0.0) {
        loads.add_to(pin, Vec3::from(impulse) / clock.elapsed_in_tick());
    }
}
