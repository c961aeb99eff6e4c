//! Takes hold of particles, and drags them about.

use bevy::ecs::lifecycle::HookContext;
use bevy::ecs::world::DeferredWorld;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::substance::check_range;
use crate::geometry::scaled_shape::Aabb;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::particles::ParticlePosition;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::{BySpawnIndex, SpawnIndex};
use crate::plugin::sleep::components::WakeRegions;
use crate::sim::clock::SubstepClock;
use crate::sim::particles::column::Column;
use crate::sim::particles::set::ParticleSet;
use crate::sim::particles::sources::ParticleLayers;

/// A held particle heads for its place at this many times its distance, in 1/s.
const POSITION_GAIN: f32 = 25.0;
/// How soon it takes up that velocity, in 1/s. Four times the haste damps it critically.
const VELOCITY_GAIN: f32 = 4.0 * POSITION_GAIN;
/// In m/s.
const FASTEST: f32 = 20.0;

/// Takes hold of the particles near its entity, liquid or solid, and draws them after its [`Transform`].
///
/// It is a hand, where a [`ParticlePin`](crate::ParticlePin) is a nail: it can be moved as wildly as a
/// mouse, and what it holds stays behind at a wall. It takes hold on the first tick in which any particle
/// is in reach. Insert it again for a new hold; remove it or despawn the entity to let go.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[component(on_insert = reset_hold)]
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

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("radius", self.radius, 1e-6..=1e7, " m")?;
        check_range("strength", self.strength, 0.0..=1e4, " m/s²")?;
        check_range("release", self.release, 0.0..=f32::INFINITY, " s")
    }
}

#[derive(Component, Default)]
pub(crate) struct GrabState {
    /// The simulated time at which it was inserted, in s.
    pub since: Option<f64>,
    /// Each particle, and its place in the grab's frame.
    pub particles: Vec<(Entity, Vec3A)>,
}

fn reset_hold(mut world: DeferredWorld, context: HookContext) {
    world.commands().entity(context.entity).try_insert(GrabState::default());
}

/// Where each particle is drawn to, and the strength of that. It is empty if none is held.
#[derive(Resource, Default)]
pub(crate) struct GrabTargets(Column<Option<(Vec3, f32)>>);

pub(crate) fn add_wake_regions(
    mut stirs: ResMut<WakeRegions>,
    grabs: Query<(Entity, &ParticleGrab, &GrabState)>,
    positions: Query<&ParticlePosition>,
    (shapes, clock): (ShapeResolver, Res<SubstepClock>),
) {
    let now = clock.elapsed_secs_f64();
    for (entity, grab, hold) in
        grabs.iter().filter(|(_, grab, hold)| now - hold.since.unwrap_or(now) < grab.release.into())
    {
        let reach = |(pose, _): (Isometry3d, _)| Aabb::around([pose.translation.into()]).grown(grab.radius);
        stirs.extend(match hold.particles.is_empty() {
            true => grab.check().and_then(|()| shapes.frame(entity)).map(reach).ok(),
            false => Some(Aabb::around(positions.iter_many(hold.particles.iter().map(|it| it.0)).map(|it| it.0))),
        });
    }
}

pub(crate) fn take_hold(
    mut order: BySpawnIndex<ParticleGrab>,
    mut grabbed: ResMut<GrabTargets>,
    mut grabs: Query<(Entity, &ParticleGrab, &mut GrabState, Option<&ParticleLayers>)>,
    mut problems: ResMut<Problems>,
    (set, clock): (Res<ParticleSet>, Res<SubstepClock>),
    shapes: ShapeResolver,
) {
    grabbed.0.clear();
    let mut grabs = grabs.iter_many_mut(order.iter());
    while let Some((entity, grab, mut hold, layers)) = grabs.fetch_next() {
        let pose = match grab.check().and_then(|()| shapes.frame(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                ShapeStatus::Fault(cause).report(entity, "grab", &mut problems);
                continue;
            }
        };
        problems.clear(entity, "grab");
        let now = clock.elapsed_secs_f64();
        if now - *hold.since.get_or_insert(now) >= grab.release.into() {
            continue;
        }
        if hold.particles.is_empty() {
            let layers = layers.copied().unwrap_or(ParticleLayers::ALL);
            let places =
                (0..set.count).map(|slot| (slot, pose.inverse_transform_point(set.positions[slot].truncate())));
            let held = places.filter(|&(slot, place)| place.length() <= grab.radius && set.meets(slot, layers));
            hold.particles.extend(held.map(|(slot, place)| (set.metadata[slot].entity, place)));
        }
        for (slot, place) in hold.particles.iter().filter_map(|&(particle, place)| Some((set.slot(particle)?, place))) {
            grabbed.0.resize(set.count, None);
            grabbed.0[slot] = Some(((pose * place).into(), grab.strength));
        }
    }
}

pub(crate) fn follow(mut grabbed: ResMut<GrabTargets>, set: Res<ParticleSet>) {
    if !grabbed.0.is_empty() {
        grabbed.0.permute(set.order());
    }
}

pub(crate) fn apply_grabs(mut set: ResMut<ParticleSet>, grabbed: Res<GrabTargets>, clock: Res<SubstepClock>) {
    let dt = clock.delta_secs();
    for (slot, (target, strength)) in grabbed.0.iter().enumerate().filter_map(|(slot, held)| Some((slot, (*held)?))) {
        let wanted = grab_velocity(target - set.positions[slot].truncate(), strength, dt);
        let kick = (set.velocities[slot].truncate() - wanted) * (-VELOCITY_GAIN * dt).exp_m1();
        set.velocities[slot] += kick.clamp_length_max(strength * dt).extend(0.0);
    }
}

/// At which something heads for its place: no faster than it could stop there, at a quarter of the `strength`.
pub(crate) fn grab_velocity(way: Vec3, strength: f32, dt: f32) -> Vec3 {
    (way * POSITION_GAIN.min(0.5 / dt)).clamp_length_max((0.5 * strength * way.length()).sqrt().min(FASTEST))
}
