//! The targets of pinned particles, and the speed limits with which attached matter approaches its target.
//!
//! The plugin fills the targets before each tick. The `Integrate` stage turns them into target velocities for solid and
//! viscoelastic particles. The attachments of soft bodies use the same speed limit.

use super::clock::StepClock;
use super::collision::motion::LastSpeed;
use super::collision::solver_body::SolverBody;
use super::params::MAX_SPEED;
use super::tuning::{ATTACHMENT_CATCH_UP_LIMIT, PIN_BAUMGARTE_FACTOR, PIN_OWN_WEIGHT};
use crate::math::prelude::*;

/// The motion of a pin during this tick.
#[derive(Clone, Copy, Default)]
pub(crate) struct AnchorMotion {
    /// The pin's poses at the start and the end of the tick. After a teleport they are the same.
    pub poses: Option<[Isometry3d; 2]>,
    /// The pin's speed in the last tick, which tells a teleport from fast motion.
    pub last_speed: Option<LastSpeed>,
    /// The rigid motion in the world by which the pin was teleported just before this tick, if it was.
    pub teleport: Option<Isometry3d>,
}

impl AnchorMotion {
    /// The mean speed in m/s of a point that is fixed in the pin's frame, over a tick of `tick` seconds.
    pub fn speed(&self, local_point: Vec3A, tick: f32) -> f32 {
        self.poses.map_or(0.0, |[start, end]| (start * local_point).distance(end * local_point) / tick)
    }
}

/// The speed limit in m/s for attached matter that is `distance` metres from its target, where the anchor moves at
/// `anchor_speed`.
pub(super) fn max_attachment_speed(anchor_speed: f32, distance: f32) -> f32 {
    (anchor_speed + (distance / ATTACHMENT_CATCH_UP_LIMIT.0).max(ATTACHMENT_CATCH_UP_LIMIT.1)).min(MAX_SPEED)
}

/// Where a pinned particle must be.
#[derive(Clone, Copy)]
pub(crate) struct AttachmentTarget {
    /// The target position in the world, in m. It is for the end of the tick, or for the start if a rigid body carries
    /// the anchor.
    pub position: Vec3A,
    /// The index of the solver body that carries the anchor, if any.
    pub body: Option<u32>,
    /// The anchor's speed at the target, in m/s. It is not used if a rigid body carries the anchor.
    pub speed: f32,
}

impl AttachmentTarget {
    /// The velocity in m/s that takes a particle from `position` to the target. A rigid body that carries the anchor is
    /// assumed to keep the velocity with which it began the substep.
    pub fn velocity(self, position: Vec3A, bodies: &[SolverBody], clock: &StepClock) -> Vec3A {
        match self.body.map(|body| &bodies[body as usize]) {
            None => {
                let (displacement, time_left) =
                    (self.position - position, clock.tick_secs() - clock.elapsed_in_tick() + clock.delta_secs());
                (displacement / time_left).clamp_length_max(max_attachment_speed(self.speed, displacement.length()))
            }
            Some(body) => {
                let displacement =
                    body.transform_pose(Isometry3d::from_translation(self.position)).translation - position;
                // A body that bears others in the engine is heavier than its copy, and follows a correction over
                // several ticks. One that was made any faster would swing ever wider.
                let own_share = (PIN_OWN_WEIGHT / body.acceleration.linear.length()).min(1.0);
                let correction = (displacement * (PIN_BAUMGARTE_FACTOR * own_share / clock.tick_secs()))
                    .clamp_length_max(max_attachment_speed(0.0, displacement.length()));
                (body.start_velocity.at_offset(position - body.center()) + correction).clamp_length_max(MAX_SPEED)
            }
        }
    }
}
