//! Where held matter must go, and how fast it may go there. Pins and grabs share this.

use serde::{Deserialize, Serialize};

use super::clock::StepClock;
use super::collision::motion::LastSpeed;
use super::collision::solver_body::SolverBody;
use super::params::MAX_SPEED;
use crate::math::prelude::*;

/// What has been left behind catches up in about this time in s, or at this speed in m/s if that is more.
const CATCHING_UP: (f32, f32) = (0.2, 1.0);

/// A pin's way in this tick.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct AnchorMotion {
    /// At the tick's start and its end. After a teleport they are the same.
    pub poses: Option<[Isometry3d; 2]>,
    pub last_speed: Option<LastSpeed>,
}

impl AnchorMotion {
    /// Of a place in the pin's frame, in m/s.
    pub fn speed(&self, place: Vec3A, tick: f32) -> f32 {
        self.poses.map_or(0.0, |[start, end]| (start * place).distance(end * place) / tick)
    }
}

/// For what lies at a `distance` from its place on a holder that has this `speed` there, in m/s.
pub(super) fn most_held_speed(speed: f32, distance: f32) -> f32 {
    (speed + (distance / CATCHING_UP.0).max(CATCHING_UP.1)).min(MAX_SPEED)
}

/// The share of its distance from its place on a free body that a particle makes good in a tick.
const CATCH_UP: f32 = 0.3;

/// Where a held particle must be at the end of the tick; or at its start, if a free body carries the holder.
#[derive(Clone, Copy)]
pub(crate) struct AttachmentTarget {
    pub place: Vec3A,
    pub body: Option<u32>,
    /// Of the holder there, unless a free body carries it, in m/s.
    pub speed: f32,
}

impl AttachmentTarget {
    /// The velocity that leads there from `position`, if the free body keeps the one that the substep began with.
    pub fn velocity(self, position: Vec3A, bodies: &[SolverBody], clock: &StepClock) -> Vec3A {
        match self.body.map(|body| &bodies[body as usize]) {
            None => {
                let (way, time) = (self.place - position, clock.tick() - clock.done() + clock.delta_secs());
                (way / time).clamp_length_max(most_held_speed(self.speed, way.length()))
            }
            Some(body) => {
                let way = body.carry(Isometry3d::from_translation(self.place)).translation - position;
                let catching_up =
                    (way * (CATCH_UP / clock.tick())).clamp_length_max(most_held_speed(0.0, way.length()));
                (body.start.at(position - body.centre()) + catching_up).clamp_length_max(MAX_SPEED)
            }
        }
    }
}
