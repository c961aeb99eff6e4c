//! Removes particles that enter a drain or leave the world.
//!
//! A tick starts by removing what lies in a drain. Its substeps then follow each particle's way in the drain's own
//! frame, and what has crossed one is removed as the tick ends.

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::geometry::scaled_shape::Aabb;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::particles::{Particle, ParticlePosition};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::{BySpawnIndex, SpawnIndex};
use crate::plugin::schedule::stats::SlushStats;
use crate::plugin::sleep::components::{Awake, WakeRegions};
use crate::sim::clock::SubstepClock;
use crate::sim::collision::boundary::{Boundaries, BoundarySample};
use crate::sim::collision::motion::LastSpeed;
use crate::sim::collision::region::Region;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// A particle that is nearer to a wall than this lies on it, in spacings.
const FIRST_LAYER: f32 = 0.7;
/// A drain must stand this far out of a wall to take such a particle, in spacings. One that is flush may lie behind it.
const FOOT_GAP: f32 = 0.02;

/// Despawns every particle that enters the shape, which its entity's [`Transform`] places.
///
/// It may be as thin as a sheet, and it may move.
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

/// Sent for each particle that a drain swallowed or that passed
/// [`world_radius`](crate::SlushSettings::world_radius). The particle is despawned by then.
#[derive(Message, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleRemoved {
    /// The particle, or the piece of an [`ElementBody`](crate::ElementBody).
    pub particle: Entity,
    /// The body or emitter that it came from.
    pub body: Entity,
    /// Where it was, in m.
    pub position: Vec3,
    /// The drain, or none if it left the world.
    pub drain: Option<Entity>,
}

#[derive(Component, Default)]
pub(crate) struct DrainRegion(pub Region);

/// A drain's way in this tick.
#[derive(Component, Clone, Copy, Default, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(crate) struct DrainMotion {
    /// At the tick's start and its end. After a teleport they are the same.
    poses: Option<[Isometry3d; 2]>,
    last_speed: Option<LastSpeed>,
}

impl DrainMotion {
    fn move_to(&mut self, pose: Isometry3d, tick: f32) {
        let start = self.poses.map(|[_, last]| last).filter(|last| {
            let speed = last.translation.distance(pose.translation) / tick.max(1e-9);
            self.last_speed.get_or_insert(LastSpeed(0.0)).leads_to(speed)
        });
        self.poses = Some([start.unwrap_or(pose), pose]);
    }

    /// After this `fraction` of the tick.
    pub fn pose_at(&self, fraction: f32) -> Isometry3d {
        match self.poses.unwrap_or_default() {
            [start, end] if start == end => end,
            [start, end] => Isometry3d::new(
                start.translation.lerp(end.translation, fraction),
                start.rotation.slerp(end.rotation, fraction).normalize(),
            ),
        }
    }
}

#[derive(Resource, Default)]
pub(crate) struct OpenDrains {
    /// Those that work in this tick, each with the box that it sweeps.
    pub open: Vec<(Entity, Aabb)>,
    /// The particles that have crossed one in this tick.
    pub crossings: Vec<ParticleRemoved>,
    crossed: EntityHashSet,
}

impl OpenDrains {
    /// Whether a particle is to be removed as this tick ends.
    pub fn has_taken(&self, particle: Entity) -> bool {
        self.crossed.contains(&particle)
    }
}

pub(super) fn drain(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    (mut problems, mut stirs, mut all): (ResMut<Problems>, ResMut<WakeRegions>, ResMut<OpenDrains>),
    (mut order, mut drains): (
        BySpawnIndex<ParticleDrain>,
        Query<(Ref<ParticleDrain>, &mut DrainRegion, &mut DrainMotion)>,
    ),
    particles: Query<(Entity, &Particle, &ParticlePosition), Awake>,
    shapes: ShapeResolver,
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
) {
    let open = &mut all.open;
    open.clear();
    for entity in order.iter() {
        let Ok((drain, mut mouth, mut motion)) = drains.get_mut(entity) else { continue };
        mouth.0.follow(entity, Ok(&drain.shape), drain.is_changed(), "drain", &shapes, &mut problems);
        motion.move_to(mouth.0.pose, clock.tick());
        let swept = |own: Aabb| own.transformed(motion.pose_at(0.0).into()).union(own.transformed(mouth.0.pose.into()));
        open.extend(mouth.0.form().map(|form| (entity, form.bounds().map_or(Aabb::EVERYTHING, swept))));
    }
    stirs.extend(open.iter().map(|&(_, bounds)| bounds));
    let is_out = |any: bool, at: &ParticlePosition| {
        any | at.to_array().iter().fold(false, |any, it| any | (it.abs() > settings.world_radius))
    };
    if open.is_empty() && !particles.contiguous_iter().into_iter().flatten().any(|it| it.2.iter().fold(false, is_out)) {
        return;
    }
    for (particle, &Particle { body }, &ParticlePosition(position)) in &particles {
        let holds = |(_, mouth, motion): (Ref<ParticleDrain>, &DrainRegion, &DrainMotion)| {
            mouth.0.form().is_some_and(|it| it.contains(motion.pose_at(0.0).inverse_transform_point(position).into()))
        };
        let swallows =
            |&&(drain, bounds): &&(Entity, Aabb)| bounds.contains(position) && drains.get(drain).is_ok_and(holds);
        let drain = open.iter().find(swallows).map(|&(drain, _)| drain);
        let distance = position.abs().max_element();
        if drain.is_some() || distance > settings.world_radius && position.is_finite() {
            commands.entity(particle).try_despawn();
            removed.write(ParticleRemoved { particle, body, position, drain });
        }
    }
}

/// Runs last in a substep, when the walls have had their say.
pub(super) fn find_crossings(
    (all, set): (ResMut<OpenDrains>, ResMut<ParticleSet>),
    drains: Query<(&DrainRegion, &DrainMotion)>,
    (walls, settings, clock): (Res<Boundaries>, Res<SimParams>, Res<SubstepClock>),
) {
    let (OpenDrains { open, crossings, crossed }, set) = (all.into_inner(), set.into_inner());
    let (ends, starts) = set.positions.with_previous();
    for &(drain, bounds) in &*open {
        let Ok((DrainRegion(region), motion)) = drains.get(drain) else { continue };
        let [before, after] = [clock.delta_secs(), 0.0].map(|ago| motion.pose_at((clock.done() - ago) / clock.tick()));
        let (bounds, reach) = (bounds.grown(settings.spacing), bounds.grown(MAX_SPEED * clock.delta_secs()));
        let chunks = set.chunk_bounds.iter().zip((0..).step_by(CHUNK)).filter(|(chunk, _)| chunk.overlaps(reach));
        for slot in chunks.flat_map(|(_, first)| first..set.count.min(first + CHUNK)) {
            let ([start, position], who) = ([starts[slot], ends[slot]].map(Vec4::truncate), set.metadata[slot]);
            let is_crossed = bounds.overlaps(Aabb::around([start, position])) && {
                let (from, to) = (before.inverse_transform_point(start), after.inverse_transform_point(position));
                // Liquid reaches to the wall that its particle lies on, so a drain that is flat on a floor takes it.
                let reaches = |(_, touch): (usize, &BoundarySample)| {
                    let foot =
                        start + touch.gradient.normalize_or_zero() * (touch.distance - FOOT_GAP * settings.spacing);
                    touch.distance < FIRST_LAYER * settings.spacing
                        && region.meets_segment(
                            from.into(),
                            before.inverse_transform_point(foot).into(),
                            settings.spacing,
                        )
                };
                region.meets_segment(from.into(), to.into(), settings.spacing) || walls.samples_of(slot).any(reaches)
            };
            if is_crossed && crossed.insert(who.entity) {
                let body = set.sources[who.source as usize].entity;
                crossings.push(ParticleRemoved { particle: who.entity, body, position, drain: Some(drain) });
            }
        }
    }
}

pub(super) fn remove_crossed(
    mut commands: Commands,
    (mut all, mut stats): (ResMut<OpenDrains>, ResMut<SlushStats>),
    mut removed: MessageWriter<ParticleRemoved>,
) {
    stats.particles = stats.particles.saturating_sub(all.crossings.len());
    all.crossed.clear();
    all.crossings.iter().for_each(|crossing| commands.entity(crossing.particle).try_despawn());
    removed.write_batch(all.crossings.drain(..));
}

pub(super) fn shift(shifted: On<OriginShifted>, mut motions: Query<&mut DrainMotion, Allow<Disabled>>) {
    for mut motion in &mut motions {
        motion.poses.iter_mut().flatten().for_each(|pose| pose.translation += Vec3A::from(shifted.0));
    }
}
