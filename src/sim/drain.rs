//! Finds the particles that cross a drain.
//!
//! It runs last in each substep, and follows each particle's path in the drain's own frame, so a drain may be thin
//! and may move. It reads positions and boundary samples, and writes only to the tick's output.

use bevy::ecs::entity::EntityHashSet;
use serde::{Deserialize, Serialize};

use super::clock::StepClock;
use super::collision::boundary::{Boundaries, BoundarySample};
use super::collision::motion::LastSpeed;
use super::collision::region::Region;
use super::params::{MAX_SPEED, SimParams};
use super::particles::set::ParticleSet;
use super::sph::CHUNK;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;

/// A particle that is nearer to a wall than this lies on it, in spacings.
const FIRST_LAYER: f32 = 0.7;
/// A drain must stand this far out of a wall to take such a particle, in spacings. One that is flush may lie behind it.
const FOOT_GAP: f32 = 0.02;

/// A drain's way in this tick.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct DrainMotion {
    /// At the tick's start and its end. After a teleport they are the same.
    pub poses: Option<[Isometry3d; 2]>,
    last_speed: Option<LastSpeed>,
}

impl DrainMotion {
    pub(crate) fn move_to(&mut self, pose: Isometry3d, tick: f32) {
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

/// A drain that works in this tick.
pub(crate) struct OpenDrain {
    pub entity: Entity,
    /// At the end of the tick.
    pub region: Region,
    pub motion: DrainMotion,
    /// The box that it sweeps.
    pub bounds: Aabb,
}

/// A particle that has crossed a drain.
pub(crate) struct DrainCrossing {
    pub particle: Entity,
    /// The body or emitter that it came from.
    pub source: Entity,
    pub position: Vec3,
    pub drain: Entity,
}

/// The particles that have crossed a drain in this tick. They go on being simulated until it ends.
#[derive(Default)]
pub(crate) struct DrainedParticles {
    pub crossings: Vec<DrainCrossing>,
    crossed: EntityHashSet,
}

impl DrainedParticles {
    pub fn clear(&mut self) {
        self.crossings.clear();
        self.crossed.clear();
    }

    /// Whether a particle is to be removed as this tick ends.
    pub fn has_taken(&self, particle: Entity) -> bool {
        self.crossed.contains(&particle)
    }
}

/// Runs last in a substep, when the walls have had their say.
pub(super) fn find_crossings(
    drained: &mut DrainedParticles,
    particles: &mut ParticleSet,
    drains: &[OpenDrain],
    boundaries: &Boundaries,
    params: &SimParams,
    clock: &StepClock,
) {
    let DrainedParticles { crossings, crossed } = drained;
    let (ends, starts) = particles.positions.with_previous();
    for &OpenDrain { entity: drain, ref region, motion, bounds } in drains {
        let [before, after] = [clock.delta_secs(), 0.0].map(|ago| motion.pose_at((clock.done() - ago) / clock.tick()));
        let (bounds, reach) = (bounds.grown(params.spacing), bounds.grown(MAX_SPEED * clock.delta_secs()));
        let chunks = particles.chunk_bounds.iter().zip((0..).step_by(CHUNK)).filter(|(chunk, _)| chunk.overlaps(reach));
        for slot in chunks.flat_map(|(_, first)| first..particles.count.min(first + CHUNK)) {
            let ([start, position], who) = ([starts[slot], ends[slot]].map(Vec4::truncate), particles.metadata[slot]);
            let is_crossed = bounds.overlaps(Aabb::around([start, position])) && {
                let (from, to) = (before.inverse_transform_point(start), after.inverse_transform_point(position));
                // Liquid reaches to the wall that its particle lies on, so a drain that is flat on a floor takes it.
                let reaches = |(_, touch): (usize, &BoundarySample)| {
                    let foot =
                        start + touch.gradient.normalize_or_zero() * (touch.distance - FOOT_GAP * params.spacing);
                    touch.distance < FIRST_LAYER * params.spacing
                        && region.meets_segment(
                            from.into(),
                            before.inverse_transform_point(foot).into(),
                            params.spacing,
                        )
                };
                region.meets_segment(from.into(), to.into(), params.spacing) || boundaries.samples_of(slot).any(reaches)
            };
            if is_crossed && crossed.insert(who.entity) {
                let source = particles.sources[who.source as usize].entity;
                crossings.push(DrainCrossing { particle: who.entity, source, position, drain });
            }
        }
    }
}
