//! A sudden push away from a point.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::clock::StepClock;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;

/// Throws particles away from its entity's [`Transform`], once, and then despawns the entity.
///
/// Walls give no shelter from it.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::control::explosion"]
pub struct ParticleExplosion {
    /// It does nothing from this distance on, in m.
    pub radius: f32,
    /// The speed that it adds at its centre, in m/s. That falls evenly with distance.
    pub speed: f32,
    /// Simulated seconds until it goes off. It counts down.
    pub delay: f32,
}

impl ParticleExplosion {
    /// One that goes off in the next tick.
    pub fn new(radius: f32, speed: f32) -> Self {
        Self { radius, speed, delay: 0.0 }
    }

    /// Sets [`delay`](Self::delay).
    #[must_use]
    pub fn with_delay(self, seconds: f32) -> Self {
        Self { delay: seconds, ..self }
    }

    /// Where it goes off, if it does so in this tick.
    pub(crate) fn centre_if_due(&self, entity: Entity, shapes: &ShapeResolver, clock: &StepClock) -> Option<Vec3> {
        let is_due = self.delay < 0.5 * clock.tick() && self.check().is_ok();
        is_due.then(|| shapes.frame(entity).ok())?.map(|(pose, _)| pose.translation.into())
    }

    /// The velocity that it adds at `offset` from its centre, if it reaches so far.
    pub(crate) fn kick(&self, offset: Vec3) -> Option<Vec3> {
        let share = 1.0 - offset.length() / self.radius;
        (share > 0.0).then(|| offset.normalize_or_zero() * (self.speed * share))
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("radius", self.radius, 1e-6..=1e7, " m")?;
        check_range("speed", self.speed, -MAX_SPEED..=MAX_SPEED, " m/s")?;
        check_range("delay", self.delay, 0.0..=f32::INFINITY, " s")
    }
}

pub(super) fn add_wake_regions(
    mut wake_regions: ResMut<WakeRegions>,
    explosions: Query<(Entity, &ParticleExplosion)>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let clock = &domain.clock;
    for (entity, explosion) in &explosions {
        let centre = explosion.centre_if_due(entity, &shapes, clock);
        wake_regions.extend(centre.map(|centre| Aabb::around([centre]).grown(explosion.radius)));
    }
}

pub(super) fn explode(
    mut order: BySpawnIndex<ParticleExplosion>,
    mut commands: Commands,
    mut explosions: Query<(Entity, &mut ParticleExplosion, Option<&ParticleLayers>)>,
    mut problems: ResMut<Problems>,
    shapes: ShapeResolver,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, particles, .. } = &mut **domain;
    let mut explosions = explosions.iter_many_mut(order.iter());
    while let Some((entity, mut explosion, layers)) = explosions.fetch_next() {
        let centre = match explosion.check().and_then(|()| shapes.frame(entity)) {
            Ok((pose, _)) => Vec3::from(pose.translation),
            Err(cause) => {
                ShapeStatus::Fault(cause).report(entity, "explosion", &mut problems);
                continue;
            }
        };
        if explosion.delay >= 0.5 * clock.tick() {
            explosion.delay = (explosion.delay - clock.tick()).max(0.0);
            continue;
        }
        for slot in 0..particles.count {
            if let Some(kick) = explosion.kick(particles.positions[slot].truncate() - centre)
                && particles.meets(slot, layers.copied().unwrap_or(ParticleLayers::ALL))
            {
                let velocity = particles.velocities[slot].truncate() + kick;
                particles.velocities[slot] = velocity.clamp_length_max(MAX_SPEED).extend(particles.velocities[slot].w);
            }
        }
        commands.entity(entity).try_despawn();
    }
}
