//! Attaches part of a solid to an entity by a pin, or to another solid by a tie.
//!
//! Wake regions are added in `PrepareSystems::Anchors`. In `PrepareSystems::AttachParticles`, each held particle's
//! target is written into the domain, and the integrate stage of each substep enforces it as a constraint. The impulses
//! that this took are added to the pins' [`ParticleLoad`] in `PublishSystems::PinLoads`.

pub(super) mod embedded;
mod misses;
mod springs;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Attachment, Reach};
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
use crate::plugin::particles::asleep::ParticleAsleep;
use crate::plugin::particles::asleep::SharedWakeRegions;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::ProblemKind;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::attachment::{AnchorMotion, AttachmentTarget};
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::Exemption;
use crate::sim::solid::contact::constraint::PinHolder;
use crate::sim::solid::contact::springs::SpringEnd;
use crate::sim::tuning::PIN_WAKE_DISTANCE;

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
    /// The stiffness of a spring between the pin and all that it holds, in N/m. It holds rigidly while this is
    /// infinite.
    #[serde(default = "infinite")]
    pub stiffness: f32,
    /// The damping of that spring, in N·s/m.
    #[serde(default)]
    pub damping: f32,
    /// It lets go, and sends [`PinBroke`], once the mean pull on it in a tick passes this, in N.
    #[serde(default = "infinite")]
    pub break_force: f32,
    /// Whether it ties the different solids inside it to each other, and not to its entity. The tie goes where they go.
    #[serde(default)]
    pub is_tie: bool,
}

fn infinite() -> f32 {
    f32::INFINITY
}

/// Sent when the pull on a [`ParticlePin`] has passed its [`break_force`](ParticlePin::break_force), and it has let go.
#[derive(Message, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PinBroke {
    /// The pin. It takes hold anew if it is changed.
    pub pin: Entity,
    /// The pull on it, in N.
    pub force: Vec3,
}

impl ParticlePin {
    /// A pin of this shape that holds for ever.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self {
            shape: shape.into(),
            release: f32::INFINITY,
            stiffness: f32::INFINITY,
            damping: 0.0,
            break_force: f32::INFINITY,
            is_tie: false,
        }
    }

    /// A pin that [`is_tie`](Self::is_tie).
    #[doc(alias = "stitch")]
    pub fn tie(shape: impl Into<ParticleShape>) -> Self {
        Self { is_tie: true, ..Self::new(shape) }
    }

    /// Sets [`stiffness`](Self::stiffness) and [`damping`](Self::damping).
    #[must_use]
    pub fn with_spring(self, stiffness: f32, damping: f32) -> Self {
        Self { stiffness, damping, ..self }
    }

    /// Sets [`break_force`](Self::break_force).
    #[must_use]
    pub fn with_break_force(self, break_force: f32) -> Self {
        Self { break_force, ..self }
    }

    /// Whether it holds its particles right at their places in its frame.
    pub(crate) fn is_rigid(&self) -> bool {
        self.stiffness == f32::INFINITY && !self.is_tie
    }

    /// Sets [`release`](Self::release).
    #[must_use]
    pub fn with_release(self, seconds: f32) -> Self {
        Self { release: seconds, ..self }
    }

    /// Says what is wrong if a field is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("stiffness", self.stiffness, 0.0..=f32::INFINITY, " N/m")?;
        check_range("damping", self.damping, 0.0..=1e12, " N·s/m")?;
        check_range("break_force", self.break_force, 0.0..=f32::INFINITY, " N")?;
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
    /// The pairs of particles that a tie has joined, each with its rest length in m.
    pub ties: Vec<([Entity; 2], f32)>,
    /// The number of domains in which a tie has found a lone solid in this tick.
    pub lone_solids: u32,
    /// Whether this state was just restored from a snapshot, so that the pin's change tick must be ignored.
    pub is_restored: bool,
}

/// Wakes the particles that a pin is about to take, move or release, and empties a pin whose time is up.
///
/// A pin that has a [`ParticleLoad`], or is on a rigid body that can move, keeps its particles awake.
pub(crate) fn add_wake_regions(
    mut wake_regions: ResMut<SharedWakeRegions>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut PinState, &AnchorMotion, Has<ParticleLoad>)>,
    (positions, sleeping): (Query<&ParticlePosition>, Query<(), With<ParticleAsleep>>),
    shapes: ShapeResolver,
    (domains, states, clock): (Res<Domains>, Res<PerDomain<Domain>>, Res<WorldClock>),
) {
    let finest_spacing = domains.iter().map(|it| states[it.id].params.spacing).fold(f32::INFINITY, f32::min);
    for (entity, pin, mut state, motion, has_load) in &mut pins {
        let Ok(frame @ (pose, _)) = shapes.pose_and_stretch(entity) else { continue };
        let is_new = !state.is_restored && pin.is_changed();
        let is_released = state.is_released(clock.elapsed_secs_f64(), pin.release);
        if is_new || state.particles.is_empty() && !is_released {
            _ = state.region.set_shape(frame, &pin.shape, is_new, &shapes);
            wake_regions.extend(state.region.bounds());
        }
        // A spring's particles rest away from their targets, so only its motion can tell that they must wake.
        let has_moved = motion.teleport.is_some() || motion.poses.is_some_and(|[start, end]| start != end);
        let is_disturbed = match pin.is_tie {
            true => state.ties.iter().any(|&([a, b], _)| sleeping.contains(a) != sleeping.contains(b)),
            false => !pin.is_rigid() && has_moved || shapes.owner(entity).is_some_and(|it| it.1.is_mobile()),
        };
        let wakes_all = is_new || is_released || has_load || is_disturbed;
        let held = state.particles.iter().filter(|(particle, _)| wakes_all || sleeping.contains(*particle));
        let held = held
            .filter_map(|&(particle, local_position)| Some((positions.get(particle).ok()?.0, pose * local_position)));
        let pulled = held.filter(|(position, target)| {
            wakes_all || pin.is_rigid() && target.distance((*position).into()) > PIN_WAKE_DISTANCE * finest_spacing
        });
        wake_regions.push(Aabb::from_points(pulled.map(|(position, _)| position)));
        if is_released && !is_new {
            state.particles.clear();
            state.ties.clear();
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
        (state.is_taking, state.lone_solids) = (state.particles.is_empty(), 0);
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
    attachments.springs.clear();
    let mut pins = pins.iter_many_mut(order.iter());
    while let Some((entity, pin, state, motion)) = pins.fetch_next() {
        let (state, index) = (state.into_inner(), attachments.pin_impulses.len() as u32);
        attachments.pin_impulses.push((entity, Vec3A::ZERO));
        let is_released = state.is_released(world_clock.elapsed_secs_f64(), pin.release);
        let (Some(shape), pose, false) = (state.region.shape(), state.region.pose, is_released) else { continue };
        let can_be_pinned =
            |slot: usize| particles.metadata[slot].is_solid || viscoelastic.contains(slot) && !pin.is_tie;
        state.attachment.take_hold((pose, Reach::Shape(shape)), particles, params.spacing, can_be_pinned);
        let is_new = state.start_time == Some(world_clock.elapsed_secs_f64());
        if state.particles.is_empty() && is_new && !pin.is_tie {
            let end = misses::nearest_rope_end(pose.translation.into(), solids, particles);
            state.attachment.particles.extend(end.map(|end| (end, Vec3A::ZERO)));
        }
        if state.particles.is_empty() {
            misses::warn_of_near_miss(
                entity,
                (shape, pose, is_new),
                (solids, particles, params.spacing),
                &mut problems,
            );
        }
        if pin.is_tie {
            springs::add_ties(pin, state, index, (particles, solids, params.spacing), &mut attachments.springs);
            if state.lone_solids > 1 {
                problems.warning(entity, "tie", ProblemKind::NoEffect, || {
                    "it ties nothing, since the solids inside it are in different domains".into()
                });
            }
            continue;
        }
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
                Some(handle) if pin.is_rigid() => {
                    if solids.slots[slot].is_fiber {
                        solids.slots[slot].exemption = Exemption::Pinned;
                    }
                    attachments.targets.push((handle, target, PinHolder::Pin(index)));
                }
                Some(own) => {
                    let start = motion.poses.map_or(pose, |[start, _]| start) * local_position;
                    let velocity = (target.position - start) / clock.tick_secs().max(f32::MIN_POSITIVE);
                    let end =
                        body.map_or(SpringEnd::Moving(start, velocity), |body| SpringEnd::Body(body, target.position));
                    attachments.springs.push(springs::share_of(
                        pin,
                        index,
                        (own, end),
                        state.particles.len(),
                        params.spacing,
                    ));
                }
                None => {
                    if !pin.is_rigid() {
                        problems.warning(entity, "spring", ProblemKind::NoEffect, || {
                            "its `stiffness` has no effect on goo, which it holds rigidly".into()
                        });
                    }
                    viscoelastic.attach(slot, target, index);
                }
            }
        }
    }
}

/// Adds the mean force with which the held particles pulled on each pin in this tick to its [`ParticleLoad`], and
/// breaks the pins that it is too much for.
pub(crate) fn publish_loads(
    mut loads: ColliderLoads,
    (mut pins, mut broken): (Query<(&ParticlePin, &mut PinState)>, MessageWriter<PinBroke>),
    domain: DomainRes<Domain>,
) {
    let Domain { clock, attachments, .. } = &*domain;
    for &(entity, impulse) in attachments.pin_impulses.iter().filter(|_| clock.elapsed_in_tick() > 0.0) {
        let force = Vec3::from(impulse) / clock.elapsed_in_tick();
        loads.add_to(entity, force);
        if let Ok((pin, mut state)) = pins.get_mut(entity)
            && force.length() > pin.break_force
        {
            // A pin that began infinitely long ago is past any `release`.
            state.start_time = Some(f64::NEG_INFINITY);
            broken.write(PinBroke { pin: entity, force });
        }
    }
}
