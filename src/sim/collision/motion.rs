//! Moves colliders smoothly through the substeps of a tick.

use bevy::math::Affine3A;
use serde::{Deserialize, Serialize};

use super::solver_body::SolverBody;
use crate::math::prelude::*;
use crate::sim::params::MAX_SPEED;

/// A collider that would gain this much speed in one tick has been teleported, in m/s.
pub(crate) const TELEPORT: f32 = 20.0;

/// A speed in the last tick, whether or not that was a teleport, in m/s.
#[derive(Serialize, Deserialize, Clone, Copy)]
#[serde(transparent)]
pub(crate) struct LastSpeed(pub f32);

impl LastSpeed {
    /// Takes this tick's speed, and says whether that is a motion and not a teleport.
    pub fn leads_to(&mut self, speed: f32) -> bool {
        let last = std::mem::replace(&mut self.0, if speed <= MAX_SPEED { speed } else { 0.0 });
        speed <= MAX_SPEED.min(last + TELEPORT)
    }
}

/// A rigid pose as matrices both ways.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub to_world: Affine3A,
    pub to_local: Affine3A,
}

impl From<Isometry3d> for Frame {
    fn from(pose: Isometry3d) -> Self {
        Self { to_world: pose.into(), to_local: pose.inverse().into() }
    }
}

pub(crate) struct ColliderMotion {
    /// Where the simulation has the collider. It lags the `Transform` while the clock is slowed.
    pub pose: Isometry3d,
    pub start: Isometry3d,
    /// Where its `Transform` has it: at the end of the tick, or at the start if a free body carries it.
    pub target: Isometry3d,
    /// Whether the last tick's substeps moved it with a free body.
    has_ridden: bool,
    /// The point that it turns about, and the velocity of that in m/s.
    pub pivot: Vec3A,
    linear: Vec3A,
    /// In rad/s.
    angular: Vec3A,
    pub last_speed: LastSpeed,
    /// Where it was when it last stirred the particles.
    noted: Isometry3d,
    /// At the start of the substep.
    pub before: Frame,
    /// At its end.
    pub after: Frame,
}

/// What of a [`ColliderMotion`] lasts into the next tick.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub(crate) struct SavedMotion {
    pose: Isometry3d,
    start: Isometry3d,
    target: Isometry3d,
    has_ridden: bool,
    last_speed: LastSpeed,
    #[serde(default)]
    noted: Isometry3d,
}

impl From<SavedMotion> for ColliderMotion {
    fn from(SavedMotion { pose, start, target, has_ridden, last_speed, noted }: SavedMotion) -> Self {
        Self { start, target, has_ridden, last_speed, noted, ..Self::at_rest(pose) }
    }
}

impl ColliderMotion {
    pub fn course(&self) -> SavedMotion {
        let Self { pose, start, target, has_ridden, last_speed, noted, .. } = *self;
        SavedMotion { pose, start, target, has_ridden, last_speed, noted }
    }

    pub fn at_rest(pose: Isometry3d) -> Self {
        let (still, frame) = (Vec3A::ZERO, pose.into());
        Self {
            pose,
            start: pose,
            target: pose,
            has_ridden: false,
            pivot: pose.translation,
            linear: still,
            angular: still,
            last_speed: LastSpeed(0.0),
            noted: pose,
            before: frame,
            after: frame,
        }
    }

    /// Sets off for `target`, to arrive in `tick` seconds. After a teleport it returns the pose left.
    ///
    /// For a carried collider, that way is the small one from where the substeps left it to where its
    /// engine has put it. Covering it little by little lets no particle slip through.
    pub fn aim(&mut self, target: Isometry3d, tick: f32, radius: f32, is_carried: bool) -> Option<Isometry3d> {
        if is_carried && !self.has_ridden {
            self.pose = target;
        }
        let (start, tick) = (self.pose, tick.max(1e-9));
        let turn = target.rotation * start.rotation.inverse();
        let turn =
            if start.rotation == target.rotation { Vec3::ZERO } else { (turn * turn.w.signum()).to_scaled_axis() };
        let (linear, angular) = ((target.translation - start.translation) / tick, Vec3A::from(turn) / tick);
        let mut last_speed = self.last_speed;
        let is_smooth = last_speed.leads_to(linear.length() + angular.length() * radius);
        *self = match is_smooth {
            true => Self { target, linear, angular, last_speed, noted: self.noted, ..Self::at_rest(start) },
            false => Self { last_speed, noted: self.noted, ..Self::at_rest(target) },
        };
        (!is_smooth).then_some(start)
    }

    /// Whether going to `target` in `tick` seconds is too sudden for a motion, by its translation alone. If so, gives
    /// the velocity that it would take.
    pub fn sudden_velocity(&self, target: Isometry3d, tick: f32) -> Option<Vec3> {
        let velocity = Vec3::from(target.translation - self.pose.translation) / tick.max(1e-9);
        (self.last_speed.0 + TELEPORT..=MAX_SPEED).contains(&velocity.length()).then_some(velocity)
    }

    /// Takes it to be moving at this speed already, in m/s.
    pub fn assume_speed(&mut self, speed: f32) {
        self.last_speed.0 = self.last_speed.0.max(speed);
    }

    /// Whether some point within `radius` has gone further than `slack` since this last said so, in m.
    pub fn has_strayed(&mut self, radius: f32, slack: f32) -> bool {
        let turn = 2.0 * (self.target.rotation * self.noted.rotation.inverse()).xyz().length();
        let has_strayed = self.target.translation.distance(self.noted.translation) + turn * radius > slack;
        self.noted = if has_strayed { self.target } else { self.noted };
        has_strayed
    }

    /// Joins a free body for the tick.
    pub fn ride(&mut self, body: &SolverBody) {
        // The body may start ahead of its `Transform`.
        let ahead = body.carry(Isometry3d::IDENTITY);
        if ahead != Isometry3d::IDENTITY {
            self.start = ahead.inverse() * self.start;
        }
        self.has_ridden = true;
        self.take_velocity(body);
    }

    pub(crate) fn take_velocity(&mut self, body: &SolverBody) {
        (self.pivot, self.linear, self.angular) = (body.centre(), body.velocity.linear, body.velocity.angular);
    }

    pub fn is_moving(&self) -> bool {
        self.start != self.target
    }

    /// Velocity of the collider at a point in the world.
    #[inline]
    pub fn velocity_at(&self, point: Vec3A) -> Vec3A {
        self.linear + self.angular.cross(point - self.pivot)
    }

    /// [`velocity_at`](Self::velocity_at) as a map.
    pub fn velocity_field(&self) -> Affine3A {
        let [x, y, z] = Vec3A::AXES.map(|axis| self.angular.cross(axis));
        Affine3A { matrix3: Mat3A::from_cols(x, y, z), translation: self.velocity_at(Vec3A::ZERO) }
    }

    /// Brings the collider to where it will be at the end of the tick.
    pub fn finish(&mut self) {
        self.pose = self.target;
    }

    pub fn shift(&mut self, by: Vec3) {
        let shifted = |pose: Isometry3d| Isometry3d::new(pose.translation + Vec3A::from(by), pose.rotation);
        [self.pose, self.start, self.target] = [self.pose, self.start, self.target].map(shifted);
        (self.before, self.after) = (self.pose.into(), self.pose.into());
    }

    pub(crate) fn pose_at(&self, fraction: f32) -> Isometry3d {
        let (start, target) = (self.start, self.target);
        match fraction < 1.0 {
            true => Isometry3d::new(
                start.translation.lerp(target.translation, fraction),
                start.rotation.slerp(target.rotation, fraction).normalize(),
            ),
            false => target,
        }
    }
}
