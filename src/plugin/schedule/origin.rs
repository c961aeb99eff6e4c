//! The event by which each module learns that the world's origin has moved.

use bevy::prelude::*;

/// Triggered when the origin moves. Each observer adds this offset, in m, to the world positions that its module
/// stores.
#[derive(Event)]
pub(crate) struct OriginShifted(pub Vec3);
