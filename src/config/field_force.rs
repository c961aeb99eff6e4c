//! The kinds of force field.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// What a [`ParticleField`](crate::ParticleField) does, in the frame of its entity. All but a wind accelerate light
/// and heavy particles alike.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[type_path = "bevy_slush::control::field"]
pub enum FieldForce {
    /// A uniform acceleration, in m/s².
    Directional(Vec3),
    /// An acceleration away from the origin, in m/s². A negative one attracts.
    Radial(f32),
    /// An acceleration around the y axis, in m/s², anticlockwise as seen from above.
    Vortex(f32),
    /// Velocity decays at this rate, in 1/s.
    Drag(f32),
    /// A velocity that is added to the wind, in m/s. It needs [`SlushAir`](crate::SlushAir), and moves only what that
    /// does.
    Wind(Vec3),
}
