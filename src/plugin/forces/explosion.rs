//! Explosions: a single radial change of velocity, which falls linearly with distance.
//!
//! Those that are due are listed in `PrepareSystems::Fields`, where they wake particles and push soft bodies. The
//! velocities of the gathered particles are changed in `PrepareSystems::Explosions`, before the substeps.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::asleep::SharedWakeRegions;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;
use crate::sim::particles::packed::PackedVelocity;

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

    /// Says what is wrong if a field is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("radius", self.radius, 1e-6..=1e7, " m")?;
        check_range("speed", self.speed, -MAX_SPEED..=MAX_SPEED, " m/s")?;
        check_range("delay", self.delay, 0.0..=f32::INFINITY, " s")
    }
}

/// An explosion that goes off in this tick.
struct Blast {
    explosion: ParticleExplosion,
    /// Its centre in the world, in m.
    center: Vec3,
    layers: ParticleLayers,
}

impl Blast {
    /// The velocity with which it leaves a point of matter, in m/s, or `None` if the point is not affected.
    fn velocity_after(&self, position: Vec3, velocity: Vec3, layers: ParticleLayers) -> Option<Vec3> {
        let offset = position - self.center;
        let falloff = 1.0 - offset.length() / self.explosion.radius;
        let is_affected = falloff > 0.0 && self.layers.meets(layers);
        is_affected.then(|| {
            (velocity + offset.normalize_or_zero() * (self.explosion.speed * falloff)).clamp_length_max(MAX_SPEED)
        })
    }
}

/// The explosions that go off in this tick, in the order of spawning.
#[derive(Resource, Default)]
pub(super) struct Blasts(Vec<Blast>);

/// Counts down each explosion's delay. It lists and despawns those that are due, and wakes the particles within their
/// radius.
pub(super) fn find_due(
    mut order: BySpawnIndex<ParticleExplosion>,
    mut explosions: Query<(Entity, &mut ParticleExplosion, Option<&ParticleLayers>)>,
    mut blasts: ResMut<Blasts>,
    mut wake_regions: ResMut<SharedWakeRegions>,
    mut problems: ResMut<Problems>,
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
    mut commands: Commands,
) {
    let tick = clock.tick_secs();
    blasts.0.clear();
    let mut explosions = explosions.iter_many_mut(order.iter());
    while let Some((entity, mut explosion, layers)) = explosions.fetch_next() {
        match explosion.check().and_then(|()| shapes.pose_and_stretch(entity)) {
            Err(cause) => _ = ShapeStatus::Fault(cause).report(entity, "explosion", &mut problems),
            Ok(_) if explosion.delay >= 0.5 * tick => explosion.delay = (explosion.delay - tick).max(0.0),
            Ok((pose, _)) => {
                let (center, layers) = (pose.translation.into(), layers.copied().unwrap_or(ParticleLayers::ALL));
                wake_regions.push(Aabb::from_points([center]).grown(explosion.radius));
                blasts.0.push(Blast { explosion: *explosion, center, layers });
                commands.entity(entity).try_despawn();
            }
        }
    }
}

/// Applies the explosions that are due to the nodes of the soft bodies.
pub(super) fn push_soft_bodies(blasts: Res<Blasts>, mut domain: DomainResMut<Domain>) {
    let pieces = &mut domain.soft_pieces;
    for blast in &blasts.0 {
        for (piece, soft) in pieces.list.iter().zip(&mut pieces.bodies).filter(|(piece, _)| piece.is_enabled) {
            for (velocity, position) in soft.velocities.iter_mut().zip(&soft.positions) {
                if let Some(new) =
                    blast.velocity_after((soft.origin + position).into(), (*velocity).into(), piece.layers)
                {
                    *velocity = new.into();
                }
            }
        }
    }
}

/// Applies the explosions that are due to the particles.
pub(super) fn push_particles(blasts: Res<Blasts>, mut domain: DomainResMut<Domain>) {
    let particles = &mut domain.particles;
    for blast in &blasts.0 {
        for slot in 0..particles.count {
            let (position, velocity) = (particles.positions[slot].truncate(), particles.velocities[slot]);
            if let Some(new) = blast.velocity_after(position, velocity.truncate(), particles.source(slot).layers) {
                particles.velocities[slot] = velocity.with_velocity(new);
            }
        }
    }
}
