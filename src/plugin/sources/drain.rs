//! Removes the particles that enter a drain or leave the world.
//!
//! `PrepareSystems::Sources` despawns the awake particles that lie in a drain or beyond the world's radius. It also
//! lists the drains in the tick's input, and adds their wake regions. The substeps find the particles that cross a
//! drain, in `sim::drain`, and `PublishSystems::Drains` despawns those. Each removal sends a `ParticleRemoved`.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::geometry::aabb::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::region::EntityRegion;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::asleep::SharedWakeRegions;
use crate::plugin::particles::bare::BareParticle;
use crate::plugin::particles::{Particle, ParticlePosition};
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::schedule::stats::SlushStats;
use crate::sim::collision::region::Region;
use crate::sim::domain::Domain;
use crate::sim::drain::{ActiveDrain, DrainCrossing, DrainMotion};
use crate::sim::input::TickInput;
use crate::sim::output::TickOutput;

/// Despawns every particle that enters the shape, which its entity's [`Transform`] places.
///
/// It may be as thin as a sheet, and it may move.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // A plughole in the floor.
///     commands.spawn((ParticleDrain::new(Cylinder::new(0.1, 0.05)), Transform::from_xyz(0.5, 0.0, 0.0)));
/// }
/// ```
#[doc(alias = "Sink")]
#[doc(alias = "Outflow")]
#[doc(alias = "KillZone")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, DrainRegion, DrainMotion, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::drain"]
pub struct ParticleDrain {
    /// The region that swallows particles.
    pub shape: ParticleShape,
}

impl ParticleDrain {
    /// A drain of this shape.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into() }
    }
}

/// Sent for each particle that a drain swallowed, that passed [`world_radius`](crate::SlushSettings::world_radius),
/// whose [`lifetime`](crate::ParticleEmitter::lifetime) is over, or that a [`Rope`](crate::Rope) has reeled in. The
/// particle is despawned by then.
#[derive(Message, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleRemoved {
    /// The particle, or the piece of an [`ElementBody`](crate::ElementBody).
    pub particle: Entity,
    /// The body or emitter that it came from.
    pub body: Entity,
    /// Where it was, in m.
    pub position: Vec3,
    /// The drain, if it was one that took it.
    pub drain: Option<Entity>,
}

/// A drain's geometry and its pose at the end of the tick.
#[derive(Component, Default)]
pub(crate) struct DrainRegion(pub EntityRegion);

/// Updates the drains, and lists them in the default domain's input.
pub(super) fn update_drains(
    mut problems: ResMut<Problems>,
    mut wake_regions: ResMut<SharedWakeRegions>,
    mut input: DomainResMut<TickInput>,
    (mut order, mut drains): (
        BySpawnIndex<ParticleDrain>,
        Query<(Ref<ParticleDrain>, &mut DrainRegion, &mut DrainMotion)>,
    ),
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
) {
    let open = &mut input.drains;
    open.clear();
    for entity in order.iter() {
        let Ok((drain, mut drain_region, mut motion)) = drains.get_mut(entity) else { continue };
        drain_region.0.sync(entity, Ok(&drain.shape), drain.is_changed(), "drain", &shapes, &mut problems);
        motion.move_to(drain_region.0.pose, clock.tick_secs());
        let swept = |local_bounds: Aabb| {
            local_bounds
                .transformed(motion.pose_at(0.0).into())
                .union(local_bounds.transformed(drain_region.0.pose.into()))
        };
        if let Some(shape) = drain_region.0.shape() {
            let bounds = shape.bounds().map_or(Aabb::EVERYTHING, swept);
            open.push(ActiveDrain { entity, region: Region::clone(&drain_region.0), motion: *motion, bounds });
        }
    }
    wake_regions.extend(open.iter().map(|drain| drain.bounds));
}

/// Gives the domain the drains, and despawns its awake particles that start the tick in one or beyond the world's
/// radius.
pub(super) fn remove_inside(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    mut input: DomainResMut<TickInput>,
    particles: Query<(Entity, &Particle, &ParticlePosition), Awake>,
    bare: Query<(Entity, &BareParticle), ThisDomain>,
    domain: DomainRes<Domain>,
) {
    if let (own, Some(shared)) = input.with_default() {
        own.drains.clone_from(&shared.drains);
    }
    let (params, open) = (&domain.params, &input.drains);
    let is_out = |any: bool, coordinates: &ParticlePosition| {
        any | coordinates.to_array().iter().fold(false, |any, it| any | (it.abs() > params.world_radius))
    };
    // With no drains, a quick scan of the positions usually shows that there is nothing to remove.
    let is_any_out = || {
        let is_bare_out = |any: bool, position: &Vec4| is_out(any, &ParticlePosition(position.truncate()));
        particles.contiguous_iter().into_iter().flatten().any(|it| it.2.iter().fold(false, is_out))
            || !bare.is_empty() && domain.particles.positions.iter().fold(false, is_bare_out)
    };
    if open.is_empty() && !is_any_out() {
        return;
    }
    let bare = bare.iter().map(|(entity, bare)| (entity, bare.body, bare.motion(entity, &domain.particles).0));
    for (particle, body, position) in particles.iter().map(|(entity, it, at)| (entity, it.body, at.0)).chain(bare) {
        let contains_particle = |&ActiveDrain { region, motion, bounds, .. }: &&ActiveDrain| {
            let local = || motion.pose_at(0.0).inverse_transform_point(position).into();
            bounds.contains(position) && region.shape().is_some_and(|shape| shape.contains(local()))
        };
        let drain = open.iter().find(contains_particle).map(|drain| drain.entity);
        let distance = position.abs().max_element();
        if drain.is_some() || distance > params.world_radius && position.is_finite() {
            commands.entity(particle).try_despawn();
            removed.write(ParticleRemoved { particle, body, position, drain });
        }
    }
}

/// Despawns the particles that have crossed a drain in this tick.
pub(super) fn remove_crossed(
    mut commands: Commands,
    mut output: DomainResMut<TickOutput>,
    mut stats: DomainResMut<SlushStats>,
    mut removed: MessageWriter<ParticleRemoved>,
) {
    stats.particles = stats.particles.saturating_sub(output.drained.crossings.len());
    for &DrainCrossing { particle, source, position, drain } in &output.drained.crossings {
        commands.entity(particle).try_despawn();
        removed.write(ParticleRemoved { particle, body: source, position, drain: Some(drain) });
    }
    output.drained.clear();
}

/// Moves the drains' stored poses when the origin shifts.
pub(super) fn shift_origin(shifted: On<OriginShifted>, mut motions: Query<&mut DrainMotion, Allow<Disabled>>) {
    for mut motion in &mut motions {
        motion.poses.iter_mut().flatten().for_each(|pose| pose.translation += Vec3A::from(shifted.0));
    }
}
