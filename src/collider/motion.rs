//! Moves colliders smoothly through the substeps of a tick.

use bevy::math::Affine3A;
use bevy::prelude::*;

use super::Colliders;
use crate::geometry::Bounds;
use crate::particles::WorkingSet;
use crate::step::{MAX_SPEED, Settings, SubstepClock};

/// A collider that would gain this much speed in one tick has been teleported, in m/s.
const TELEPORT: f32 = 20.0;
/// A wall moves at most this many spacings in a substep.
const LONGEST_MOVE: f32 = 0.8;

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

pub(crate) struct Motion {
    /// Where the simulation has the collider. It lags the `Transform` while the clock is slowed.
    pub pose: Isometry3d,
    start: Isometry3d,
    /// Where it will be at the end of the tick.
    pub target: Isometry3d,
    /// In m/s.
    linear: Vec3A,
    /// In rad/s.
    angular: Vec3A,
    /// Speed of the origin in the last tick, whether or not that was a teleport.
    last_speed: f32,
    /// At the start of the substep.
    pub before: Frame,
    /// At its end.
    pub after: Frame,
}

impl Motion {
    pub fn at_rest(pose: Isometry3d) -> Self {
        let (still, frame) = (Vec3A::ZERO, pose.into());
        Self {
            pose,
            start: pose,
            target: pose,
            linear: still,
            angular: still,
            last_speed: 0.0,
            before: frame,
            after: frame,
        }
    }

    /// Sets off for `target`, to arrive in `tick` seconds. After a teleport it returns the pose left.
    pub fn aim(&mut self, target: Isometry3d, tick: f32, radius: f32) -> Option<Isometry3d> {
        let (start, tick) = (self.pose, tick.max(1e-9));
        let turn = target.rotation * start.rotation.inverse();
        let turn =
            if start.rotation == target.rotation { Vec3::ZERO } else { (turn * turn.w.signum()).to_scaled_axis() };
        let (linear, angular) = ((target.translation - start.translation) / tick, Vec3A::from(turn) / tick);
        let last_speed = linear.length() + angular.length() * radius;
        let is_smooth = last_speed <= MAX_SPEED.min(self.last_speed + TELEPORT);
        let last_speed = if last_speed <= MAX_SPEED { last_speed } else { 0.0 };
        *self = match is_smooth {
            true => Self { target, linear, angular, last_speed, ..Self::at_rest(start) },
            false => Self { last_speed, ..Self::at_rest(target) },
        };
        (!is_smooth).then_some(start)
    }

    pub fn is_moving(&self) -> bool {
        self.start != self.target
    }

    /// Velocity of the collider at a point in the world.
    #[inline]
    pub fn velocity_at(&self, point: Vec3A) -> Vec3A {
        self.linear + self.angular.cross(point - self.before.to_world.translation)
    }

    /// Brings the collider to where it will be at the end of the tick.
    pub fn finish(&mut self) {
        self.pose = self.target;
    }

    fn advance(&mut self, fraction: f32) {
        let (start, target) = (self.start, self.target);
        self.pose = match fraction < 1.0 {
            true => Isometry3d::new(
                start.translation.lerp(target.translation, fraction),
                start.rotation.slerp(target.rotation, fraction).normalize(),
            ),
            false => target,
        };
        self.before = std::mem::replace(&mut self.after, self.pose.into());
    }
}

pub(super) fn limit_substep(
    colliders: Res<Colliders>,
    set: Res<WorkingSet>,
    settings: Res<Settings>,
    mut clock: ResMut<SubstepClock>,
) {
    for collider in colliders.iter().filter(|collider| collider.motion.is_moving()) {
        let reach = collider.bounds.grown(collider.motion.last_speed * clock.tick() + 2.0 * settings.spacing);
        let touched = set.chunk_bounds.iter().filter(|bounds| bounds.overlaps(reach));
        let Bounds { min, max } = touched.fold(Bounds::EMPTY, |all, &bounds| all.union(bounds));
        if min.x <= max.x {
            let corners = (0..8).map(|bits| BVec3::new(bits & 1 > 0, bits & 2 > 0, bits & 4 > 0));
            let corners = corners.map(|is_high| Vec3::select(is_high, max.min(reach.max), min.max(reach.min)));
            let fastest = corners.map(|corner| collider.motion.velocity_at(corner.into()).length()).fold(0.0, f32::max);
            clock.limit(LONGEST_MOVE * settings.spacing / fastest.min(MAX_SPEED));
        }
    }
}

pub(super) fn advance(mut colliders: ResMut<Colliders>, clock: Res<SubstepClock>) {
    for collider in colliders.iter_mut().filter(|collider| collider.motion.is_moving()) {
        collider.motion.advance(clock.done() / clock.tick());
        collider.update_bounds();
    }
}
