//! What a piece has touched in a tick, summed for each thing that it touched.

use serde::{Deserialize, Serialize};

use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;

/// All that one collider, or the pieces of one other body, did to a piece in the last tick that it was awake.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ContactSummary {
    pub is_of_body: bool,
    /// The mean over the tick, in N.
    pub force: Vec3,
    /// In the world.
    pub point: Vec3,
    /// Towards the piece. Its length is the weight of this touch among those that it is added to.
    pub normal: Vec3,
    /// In m/s.
    pub closing: f32,
}

impl ContactSummary {
    /// As the other side feels it.
    pub fn reversed(self) -> Self {
        Self { force: -self.force, normal: -self.normal, ..self }
    }

    pub fn is_finite(&self) -> bool {
        (self.force + self.point + self.normal + self.closing).is_finite()
    }
}

/// What a piece did to one free body in the last tick that it was awake.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SupportedLoad {
    /// The mean over the tick, in N, and in N·m about the body's centre.
    pub load: SpatialVector,
    /// Of the body.
    pub pose: Isometry3d,
}

impl SupportedLoad {
    pub fn is_finite(&self) -> bool {
        self.load.is_finite() && self.pose.translation.is_finite() && self.pose.rotation.is_finite()
    }
}
