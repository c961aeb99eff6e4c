//! Finds the particles that cross a drain.
//!
//! It runs last in the `Contacts` stage, and sweeps each particle's path in the drain's own frame, so a drain may be
//! thin and may move. It reads positions and boundary samples, and writes only to the tick's output.

use bevy::ecs::entity::EntityHashSet;

use super::clock::StepClock;
use super::collision::boundary::{Boundaries, BoundarySample};
use super::collision::motion::LastSpeed;
use super::collision::region::Region;
use super::params::{MAX_SPEED, SimParams};
use super::particles::set::ParticleSet;
use super::sph::CHUNK;
use super::tuning::{DRAIN_BOUNDARY_CLEARANCE, DRAIN_FIRST_LAYER_DISTANCE};
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;

/// The motion of a drain during this tick.
#[derive(Clone, Copy, Default)]
pub(crate) struct DrainMotion {
    /// The drain's poses at the start and the end of the tick. After a teleport they are the same.
    pub poses: Option<[Isometry3d; 2]>,
    /// The drain's speed in the last tick, which tells a teleport from fast motion.
    pub last_speed: Option<LastSpeed>,
}

impl DrainMotion {
    /// Starts a tick of `tick` seconds that ends at `pose`. A move that is too sudden is a teleport, and sweeps
    /// nothing.
    pub(crate) fn move_to(&mut self, pose: Isometry3d, tick: f32) {
        let start = self.poses.map(|[_, last]| last).filter(|last| {
            let speed = last.translation.distance(pose.translation) / tick.max(1e-9);
            self.last_speed.get_or_insert(LastSpeed(0.0)).update_is_continuous(speed)
        });
        self.poses = Some([start.unwrap_or(pose), pose]);
    }

    /// The pose after a `fraction` of the tick, from 0 to 1.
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

/// A drain that is active in this tick.
#[derive(Clone)]
pub(crate) struct ActiveDrain {
    pub entity: Entity,
    /// The drain's shape, at its pose at the end of the tick.
    pub region: Region,
    pub motion: DrainMotion,
    /// The box in the world that the drain sweeps in this tick.
    pub bounds: Aabb,
}

/// A particle that has crossed a drain.
pub(crate) struct DrainCrossing {
    pub particle: Entity,
    /// The body or emitter that the particle came from.
    pub source: Entity,
    /// The particle's position at the end of the substep in which it crossed, in m.
    pub position: Vec3,
    pub drain: Entity,
}

/// The particles that have crossed a drain in this tick. They go on being simulated until it ends.
#[derive(Default)]
pub(crate) struct DrainedParticles {
    pub crossings: Vec<DrainCrossing>,
    /// The particles in `crossings`, so that each is listed only once.
    crossed: EntityHashSet,
}

impl DrainedParticles {
    pub fn clear(&mut self) {
        self.crossings.clear();
        self.crossed.clear();
    }

    /// Whether a particle is to be removed as this tick ends.
    pub fn contains(&self, particle: Entity) -> bool {
        self.crossed.contains(&particle)
    }
}

/// Records the particles whose paths in this substep cross a drain. It must run after collisions are resolved, so that
/// it sees the final paths.
pub(super) fn find_crossings(
    drained: &mut DrainedParticles,
    particles: &mut ParticleSet,
    drains: &[ActiveDrain],
    boundaries: &Boundaries,
    params: &SimParams,
    clock: &StepClock,
) {
    let DrainedParticles { crossings, crossed } = drained;
    let (ends, starts) = particles.positions.with_previous();
    for &ActiveDrain { entity: drain, ref region, motion, bounds } in drains {
        let [before, after] =
            [clock.delta_secs(), 0.0].map(|ago| motion.pose_at((clock.elapsed_in_tick() - ago) / clock.tick_secs()));
        let (bounds, search_bounds) = (bounds.grown(params.spacing), bounds.grown(MAX_SPEED * clock.delta_secs()));
        let chunks =
            particles.chunk_bounds.iter().zip((0..).step_by(CHUNK)).filter(|(chunk, _)| chunk.overlaps(search_bounds));
        for slot in chunks.flat_map(|(_, first)| first..particles.count.min(first + CHUNK)) {
            let ([start, position], meta) = ([starts[slot], ends[slot]].map(Vec4::truncate), particles.metadata[slot]);
            let is_crossed = bounds.overlaps(Aabb::from_points([start, position])) && {
                let (from, to) = (before.inverse_transform_point(start), after.inverse_transform_point(position));
                // A particle's liquid extends to the boundary that it lies on, so a drain that is flat on a floor
                // removes it.
                let reaches_boundary = |(_, sample): (usize, &BoundarySample)| {
                    let surface_point = start
                        + sample.gradient.normalize_or_zero()
                            * (sample.distance - DRAIN_BOUNDARY_CLEARANCE * params.spacing);
                    sample.distance < DRAIN_FIRST_LAYER_DISTANCE * params.spacing
                        && region.intersects_local_segment(
                            from.into(),
                            before.inverse_transform_point(surface_point).into(),
                            params.spacing,
                        )
                };
                region.intersects_local_segment(from.into(), to.into(), params.spacing)
                    || boundaries.samples_of(slot).any(reaches_boundary)
            };
            if is_crossed && crossed.insert(meta.entity) {
                let source = particles.sources[meta.source as usize].entity;
                crossings.push(DrainCrossing { particle: meta.entity, source, position, drain });
            }
        }
    }
}
