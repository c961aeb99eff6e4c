//! Takes hold of particles, and drags them about.

use bevy::ecs::lifecycle::HookContext;
use bevy::ecs::world::DeferredWorld;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::domain::Domain;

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

pub(crate) fn add_wake_regions(
    mut wake_regions: ResMut<WakeRegions>,
    grabs: Query<(Entity, &ParticleGrab, &GrabState)>,
    positions: Query<&ParticlePosition>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let now = domain.clock.elapsed_secs_f64();
    for (entity, grab, hold) in
        grabs.iter().filter(|(_, grab, hold)| now - hold.since.unwrap_or(now) < grab.release.into())
    {
        let reach = |(pose, _): (Isometry3d, _)| Aabb::around([pose.translation.into()]).grown(grab.radius);
        wake_regions.extend(match hold.particles.is_empty() {
            true => grab.check().and_then(|()| shapes.frame(entity)).map(reach).ok(),
            false => Some(Aabb::around(positions.iter_many(hold.particles.iter().map(|it| it.0)).map(|it| it.0))),
        });
    }
}

pub(crate) fn take_hold(
    mut order: BySpawnIndex<ParticleGrab>,
    mut grabs: Query<(Entity, &ParticleGrab, &mut GrabState, Option<&ParticleLayers>)>,
    mut problems: ResMut<Problems>,
    shapes: ShapeResolver,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, particles, grabs: grabbed, .. } = &mut **domain;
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
            let places = (0..particles.count)
                .map(|slot| (slot, pose.inverse_transform_point(particles.positions[slot].truncate())));
            let held = places.filter(|&(slot, place)| place.length() <= grab.radius && particles.meets(slot, layers));
            hold.particles.extend(held.map(|(slot, place)| (particles.metadata[slot].entity, place)));
        }
        for (slot, place) in
            hold.particles.iter().filter_map(|&(particle, place)| Some((particles.slot(particle)?, place)))
        {
            grabbed.0.resize(particles.count, None);
            grabbed.0[slot] = Some(((pose * place).into(), grab.strength));
        }
    }
}
