//! Explosions: a single radial change of velocity, which falls linearly with distance.
//!
//! The wake region is added in `PrepareSystems::Fields`. The velocities of the gathered particles are changed in
//! `PrepareSystems::Impulses`, before the substeps.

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
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // In two seconds, it throws what lies within 1.5 m at up to 10 m/s.
///     commands.spawn((ParticleExplosion::new(1.5, 10.0).with_delay(2.0), Transform::from_xyz(0.0, 0.2, 0.0)));
/// }
/// ```
#[doc(alias = "radial impulse")]
#[doc(alias = "blast")]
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
    /// An explosion that goes off in the next tick.
    pub fn new(radius: f32, speed: f32) -> Self {
        Self { radius, speed, delay: 0.0 }
    }

    /// Sets [`delay`](Self::delay).
    #[must_use]
    pub fn with_delay(self, seconds: f32) -> Self {
        Self { delay: seconds, ..self }
    }

    /// The explosion's centre in the world, if it is valid and goes off in this tick.
    pub(crate) fn centre_if_due(&self, entity: Entity, shapes: &ShapeResolver, clock: &StepClock) -> Option<Vec3> {
        let is_due = self.delay < 0.5 * clock.tick() && self.check().is_ok();
        is_due.then(|| shapes.frame(entity).ok())?.map(|(pose, _)| pose.translation.into())
    }

    /// The velocity that it adds at `offset` from its centre, in m/s, or `None` beyond its radius.
    pub(crate) fn kick(&self, offset: Vec3) -> Option<Vec3> {
        let falloff = 1.0 - offset.length() / self.radius;
        (falloff > 0.0).then(|| offset.normalize_or_zero() * (self.speed * falloff))
    }

    /// Says what is wrong if a field is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("radius", self.radius, 1e-6..=1e7, " m")?;
        check_range("speed", self.speed, -MAX_SPEED..=MAX_SPEED, " m/s")?;
        check_range("delay", self.delay, 0.0..=f32::INFINITY, " s")
    }
}

/// Wakes the particles within the radius of each explosion that goes off in this tick.
pub(super) fn add_wake_regions(
    mut wake_regions: ResMut<WakeRegions>,
    explosions: Query<(Entity, &ParticleExplosion)>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let clock = &domain.clock;
    for (entity, explosion) in &explosions {
        let center = explosion.centre_if_due(entity, &shapes, clock);
        wake_regions.extend(center.map(|center| Aabb::around([center]).grown(explosion.radius)));
    }
}

/// Counts down each explosion's delay. When it is due, changes the particles' velocities and despawns its entity.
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
        let center = match explosion.check().and_then(|()| shapes.frame(entity)) {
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
            if let Some(delta_velocity) = explosion.kick(particles.positions[slot].truncate() - center)
                && particles.meets(slot, layers.copied().unwrap_or(ParticleLayers::ALL))
            {
                let velocity = particles.velocities[slot].truncate() + delta_velocity;
                particles.velocities[slot] = velocity.clamp_length_max(MAX_SPEED).extend(particles.velocities[slot].w);
            }
        }
        commands.entity(entity).try_despawn();
    }
}
