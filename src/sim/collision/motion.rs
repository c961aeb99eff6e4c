//! A collider's rigid motion through the substeps of a tick, and the detection of teleports.
//!
//! The plugin sets each collider's target pose in `PrepareSystems::Colliders`. The substeps interpolate towards it, and
//! add the motion of the solver body that carries the collider, if there is one.

use bevy::math::Affine3A;

use super::solver_body::SolverBody;
use crate::math::prelude::*;
use crate::sim::params::MAX_SPEED;
use crate::sim::tuning::TELEPORT_SPEED_GAIN;

/// The speed in the last tick, in m/s, whether or not that move was a teleport. It is zero after a move that was faster
/// than [`MAX_SPEED`].
#[derive(Clone, Copy)]
pub(crate) struct LastSpeed(pub f32);

impl LastSpeed {
    /// Stores this tick's speed, and returns whether it is continuous motion and not a teleport.
    pub fn update_is_continuous(&mut self, speed: f32) -> bool {
        let last = std::mem::replace(&mut self.0, if speed <= MAX_SPEED { speed } else { 0.0 });
        speed <= MAX_SPEED.min(last + TELEPORT_SPEED_GAIN)
    }
}

/// A rigid pose as a pair of affine maps, to the world and back.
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

/// A collider's poses and velocity during a tick.
#[derive(Clone, Copy)]
pub(crate) struct ColliderMotion {
    /// The collider's pose in the simulation. It lags the `Transform` while the clock is slowed.
    pub pose: Isometry3d,
    /// The pose from which this tick's interpolation starts.
    pub start: Isometry3d,
    /// The pose of its `Transform`. That is for the end of the tick, or for the start if a solver body carries the
    /// collider.
    pub target: Isometry3d,
    /// Whether the last tick's substeps moved the collider with a solver body.
    was_carried: bool,
    /// The point in the world that the collider turns about, in m.
    pub pivot: Vec3A,
    /// The velocity of the pivot, in m/s.
    linear_velocity: Vec3A,
    /// The angular velocity, in rad/s.
    angular_velocity: Vec3A,
    /// The speed that the next move is compared with to detect a teleport.
    pub last_speed: LastSpeed,
    /// The pose at which the collider last woke the particles around it by moving.
    pub last_wake_pose: Isometry3d,
    /// The frame at the start of the substep.
    pub before: Frame,
    /// The frame at the end of the substep.
    pub after: Frame,
}

/// The part of a [`ColliderMotion`] that lasts into the next tick.
#[derive(Clone, Copy)]
pub(crate) struct SavedMotion {
    pub pose: Isometry3d,
    pub start: Isometry3d,
    pub target: Isometry3d,
    pub was_carried: bool,
    pub last_speed: LastSpeed,
    pub last_wake_pose: Isometry3d,
}

impl From<SavedMotion> for ColliderMotion {
    fn from(SavedMotion { pose, start, target, was_carried, last_speed, last_wake_pose }: SavedMotion) -> Self {
        Self { start, target, was_carried, last_speed, last_wake_pose, ..Self::at_rest(pose) }
    }
}

impl ColliderMotion {
    /// The state that a snapshot needs.
    pub fn saved(&self) -> SavedMotion {
        let Self { pose, start, target, was_carried, last_speed, last_wake_pose, .. } = *self;
        SavedMotion { pose, start, target, was_carried, last_speed, last_wake_pose }
    }

    pub fn at_rest(pose: Isometry3d) -> Self {
        let (zero, frame) = (Vec3A::ZERO, pose.into());
        Self {
            pose,
            start: pose,
            target: pose,
            was_carried: false,
            pivot: pose.translation,
            linear_velocity: zero,
            angular_velocity: zero,
            last_speed: LastSpeed(0.0),
            last_wake_pose: pose,
            before: frame,
            after: frame,
        }
    }

    /// Starts a tick in which the collider moves to `target` in `tick` seconds. `radius` is its size in m, which
    /// converts its rotation to a speed. If the move is a teleport, it jumps there and returns the pose that it left.
    ///
    /// For a carried collider the move is the small one from where the substeps left it to where its engine has put it.
    /// Spreading that over the tick lets no particle slip through.
    pub fn begin_tick(&mut self, target: Isometry3d, tick: f32, radius: f32, is_carried: bool) -> Option<Isometry3d> {
        if is_carried && !self.was_carried {
            self.pose = target;
        }
        let (start, tick) = (self.pose, tick.max(1e-9));
        let rotation = target.rotation * start.rotation.inverse();
        let rotation = if start.rotation == target.rotation {
            Vec3::ZERO
        } else {
            (rotation * rotation.w.signum()).to_scaled_axis()
        };
        let (linear, angular) = ((target.translation - start.translation) / tick, Vec3A::from(rotation) / tick);
        let mut last_speed = self.last_speed;
        let is_smooth = last_speed.update_is_continuous(linear.length() + angular.length() * radius);
        *self = match is_smooth {
            true => Self {
                target,
                linear_velocity: linear,
                angular_velocity: angular,
                last_speed,
                last_wake_pose: self.last_wake_pose,
                ..Self::at_rest(start)
            },
            false => Self { last_speed, last_wake_pose: self.last_wake_pose, ..Self::at_rest(target) },
        };
        (!is_smooth).then_some(start)
    }

    /// The velocity in m/s that would reach `target` in `tick` seconds, if the translation alone is sudden enough to
    /// count as a teleport but is within [`MAX_SPEED`].
    pub fn sudden_velocity(&self, target: Isometry3d, tick: f32) -> Option<Vec3> {
        let velocity = Vec3::from(target.translation - self.pose.translation) / tick.max(1e-9);
        (self.last_speed.0 + TELEPORT_SPEED_GAIN..=MAX_SPEED).contains(&velocity.length()).then_some(velocity)
    }

    /// Treats the collider as already moving at no less than `speed` in m/s, so that such a move is no teleport.
    pub fn assume_speed(&mut self, speed: f32) {
        self.last_speed.0 = self.last_speed.0.max(speed);
    }

    /// Whether some point within `radius` of the collider's origin may have moved further than `slack` since this last
    /// returned true. Both are in m.
    pub fn update_wake_pose(&mut self, radius: f32, slack: f32) -> bool {
        let rotation = 2.0 * (self.target.rotation * self.last_wake_pose.rotation.inverse()).xyz().length();
        let has_strayed = self.target.translation.distance(self.last_wake_pose.translation) + rotation * radius > slack;
        self.last_wake_pose = if has_strayed { self.target } else { self.last_wake_pose };
        has_strayed
    }

    /// Attaches the collider to a solver body for this tick.
    pub fn attach_to_body(&mut self, body: &SolverBody) {
        // The body may start ahead of its `Transform`.
        let ahead = body.transform_pose(Isometry3d::IDENTITY);
        if ahead != Isometry3d::IDENTITY {
            self.start = ahead.inverse() * self.start;
        }
        self.was_carried = true;
        self.copy_velocity(body);
    }

    /// Copies a solver body's velocity, with its centre of mass as the pivot.
    pub(crate) fn copy_velocity(&mut self, body: &SolverBody) {
        (self.pivot, self.linear_velocity, self.angular_velocity) =
            (body.center(), body.velocity.linear, body.velocity.angular);
    }

    /// Whether the tick's target pose differs from its starting one.
    pub fn is_moving(&self) -> bool {
        self.start != self.target
    }

    /// The collider's velocity at a point in the world, in m/s.
    #[inline]
    pub fn velocity_at(&self, point: Vec3A) -> Vec3A {
        self.linear_velocity + self.angular_velocity.cross(point - self.pivot)
    }

    /// The affine map from a point in the world to the collider's [velocity there](Self::velocity_at).
    pub fn velocity_field(&self) -> Affine3A {
        let [x, y, z] = Vec3A::AXES.map(|axis| self.angular_velocity.cross(axis));
        Affine3A { matrix3: Mat3A::from_cols(x, y, z), translation: self.velocity_at(Vec3A::ZERO) }
    }

    /// Puts the collider at its target pose, for a tick in which the substeps did not move it.
    pub fn snap_to_target(&mut self) {
        self.pose = self.target;
    }

    /// Adds an offset in m to the collider's poses, when the origin is shifted.
    pub fn shift(&mut self, offset: Vec3) {
        let shifted = |pose: Isometry3d| Isometry3d::new(pose.translation + Vec3A::from(offset), pose.rotation);
        [self.pose, self.start, self.target] = [self.pose, self.start, self.target].map(shifted);
        self.last_wake_pose = shifted(self.last_wake_pose);
        (self.before, self.after) = (self.pose.into(), self.pose.into());
    }

    /// The interpolated pose after a `fraction` of the tick, without the motion of a solver body.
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
