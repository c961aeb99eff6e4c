//! Grabs, which draw the particles near an entity after it with a limited acceleration.
//!
//! Their wake regions are added in `PrepareSystems::Anchors`. In `PrepareSystems::AttachParticles` they choose their
//! particles and write each one's target into the domain. `sim::grab` applies the force in each substep.

use bevy::ecs::lifecycle::HookContext;
use bevy::ecs::world::DeferredWorld;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Attachment, Reach};
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::SharedWakeRegions;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::domain::Domain;

/// Takes hold of the particles near its entity, liquid or solid, and draws them after its [`Transform`].
///
/// Unlike a [`ParticlePin`](crate::ParticlePin), it pulls with a limited strength. So it can be moved as wildly as a
/// mouse, and what it holds stays behind at a wall. It takes hold on the first tick in which any particle is in reach.
/// Insert it again for a new hold; remove it or despawn the entity to let go.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // Move this entity to drag what lies within 15 cm of it.
///     commands.spawn((ParticleGrab::new(0.15), Transform::from_xyz(0.0, 0.5, 0.0)));
/// }
/// ```
#[doc(alias = "mouse joint")]
#[doc(alias = "drag")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[component(on_insert = reset_grab_state)]
#[non_exhaustive]
#[type_path = "bevy_slush::control::grab"]
pub struct ParticleGrab {
    /// How far it reaches, in m.
    pub radius: f32,
    /// The most that it accelerates a particle, in m/s².
    pub strength: f32,
    /// It lets go by itself this many simulated seconds after it was inserted.
    pub release: f32,
}

impl ParticleGrab {
    /// A grab that can lift about fifty times what it holds.
    pub fn new(radius: f32) -> Self {
        Self { radius, strength: 500.0, release: f32::INFINITY }
    }

    /// Sets [`strength`](Self::strength).
    #[must_use]
    pub fn with_strength(self, strength: f32) -> Self {
        Self { strength, ..self }
    }

    /// Sets [`release`](Self::release).
    #[must_use]
    pub fn with_release(self, seconds: f32) -> Self {
        Self { release: seconds, ..self }
    }

    /// What it may take, given its entity's layers.
    pub(super) fn reach(&self, layers: Option<&ParticleLayers>) -> Reach<'static> {
        Reach::Ball(self.radius, layers.copied().unwrap_or(ParticleLayers::ALL))
    }

    /// Says what is wrong if a field is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("radius", self.radius, 1e-6..=1e7, " m")?;
        check_range("strength", self.strength, 0.0..=1e4, " m/s²")?;
        check_range("release", self.release, 0.0..=f32::INFINITY, " s")
    }
}

/// What a [`ParticleGrab`] holds, and since when.
#[derive(Component, Default, Deref, DerefMut)]
pub(crate) struct GrabState(pub Attachment);

/// Gives a newly inserted grab an empty state, so that it takes hold afresh.
fn reset_grab_state(mut world: DeferredWorld, context: HookContext) {
    world.commands().entity(context.entity).try_insert(GrabState::default());
}

/// Keeps awake the particles that each active grab holds, or those in its reach if it holds none yet.
pub(crate) fn add_wake_regions(
    mut wake_regions: ResMut<SharedWakeRegions>,
    grabs: Query<(Entity, &ParticleGrab, &GrabState)>,
    positions: Query<&ParticlePosition>,
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
) {
    let now = clock.elapsed_secs_f64();
    for (entity, grab, state) in grabs.iter().filter(|(_, grab, state)| !state.is_released(now, grab.release)) {
        let reach = |(pose, _): (Isometry3d, _)| Aabb::from_points([pose.translation.into()]).grown(grab.radius);
        wake_regions.extend(match state.particles.is_empty() {
            true => grab.check().and_then(|()| shapes.pose_and_stretch(entity)).map(reach).ok(),
            false => Some(Aabb::from_points(positions.iter_many(state.particles.iter().map(|it| it.0)).map(|it| it.0))),
        });
    }
}

/// Starts the time of each new grab, notes which hold nothing, and reports those that cannot be used.
pub(crate) fn renew(
    mut grabs: Query<(Entity, &ParticleGrab, &mut GrabState)>,
    mut problems: ResMut<Problems>,
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
) {
    for (entity, grab, mut state) in &mut grabs {
        if let Err(cause) = grab.check().and_then(|()| shapes.pose_and_stretch(entity)) {
            ShapeStatus::Fault(cause).report(entity, "grab", &mut problems);
            continue;
        }
        problems.clear(entity, "grab");
        state.start_time.get_or_insert(clock.elapsed_secs_f64());
        state.is_taking = state.particles.is_empty();
    }
}

/// Lets each empty grab take the particles in its reach, and writes each held particle's target for this tick.
pub(crate) fn attach_particles(
    mut order: BySpawnIndex<ParticleGrab>,
    mut grabs: Query<(Entity, &ParticleGrab, &mut GrabState, Option<&ParticleLayers>)>,
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, grabs: targets, .. } = &mut *domain;
    targets.0.clear();
    let mut grabs = grabs.iter_many_mut(order.iter());
    while let Some((entity, grab, mut state, layers)) = grabs.fetch_next() {
        let Ok((pose, _)) = grab.check().and_then(|()| shapes.pose_and_stretch(entity)) else { continue };
        if state.is_released(clock.elapsed_secs_f64(), grab.release) {
            continue;
        }
        state.take_hold((pose, grab.reach(layers)), particles, params.spacing, |_| true);
        for (slot, local_position) in state.slots(particles) {
            targets.0.resize(particles.count, None);
            targets.0[slot] = Some(((pose * local_position).into(), grab.strength));
        }
        // The grab's wake region goes by components, which a bare particle lacks.
        for slot in (0..targets.0.len()).filter(|&slot| params.bare_particles && targets.0[slot].is_some()) {
            particles.reset_sleep_counter(slot);
        }
    }
}
