//! A piece's contacts, summed over a tick for each thing that it touched. They feed contact events and collider loads,
//! and stand in for the piece while it sleeps.

use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;

/// The sum of a piece's contacts with one collider, or with the pieces of one other body, in the last tick that it was
/// awake.
#[derive(Clone, Copy)]
pub(crate) struct ContactSummary {
    /// Whether the other side is a soft body and not a collider.
    pub is_soft_body: bool,
    /// The mean force on the piece over the tick, in N.
    pub force: Vec3,
    /// The weighted mean of the contact points in the world, in m.
    pub point: Vec3,
    /// The normal towards the piece. Its length is the weight of this summary when it is added to another.
    pub normal: Vec3,
    /// The greatest speed of approach, in m/s.
    pub closing_speed: f32,
}

impl ContactSummary {
    /// The same contact as the other side feels it.
    pub fn reversed(self) -> Self {
        Self { force: -self.force, normal: -self.normal, ..self }
    }

    pub fn is_finite(&self) -> bool {
        (self.force + self.point + self.normal + self.closing_speed).is_finite()
    }
}

/// The load that a piece put on one dynamic rigid body in the last tick that it was awake.
#[derive(Clone, Copy)]
pub(crate) struct SupportedLoad {
    /// The mean force over the tick, in N, and the mean torque about the body's centre of mass, in N·m.
    pub load: SpatialVector,
    /// The rigid body's pose in that tick.
    pub pose: Isometry3d,
}

impl SupportedLoad {
    pub fn is_finite(&self) -> bool {
        self.load.is_finite() && self.pose.translation.is_finite() && self.pose.rotation.is_finite()
    }
}
