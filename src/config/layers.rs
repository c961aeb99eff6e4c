//! The layers that say which things meet.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// Which things meet. Put it on a body, an emitter, a collider, a sensor, a force field, an explosion or a grab.
///
/// Two things meet if each is in a layer that the other's filter has. A body always meets itself. The
/// bits mean what they do in Avian and Rapier, whose own layers count for colliders without this.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component, Default)]
#[type_path = "bevy_slush::particles::bodies"]
pub struct ParticleLayers {
    /// The layers that it is in, one to a bit.
    pub memberships: u32,
    /// The layers that it meets.
    pub filters: u32,
}

impl Default for ParticleLayers {
    /// In the first layer, and meeting all.
    fn default() -> Self {
        Self::new(1, u32::MAX)
    }
}

impl ParticleLayers {
    /// In every layer, and meeting all.
    pub const ALL: Self = Self::new(u32::MAX, u32::MAX);

    /// From the two masks.
    pub const fn new(memberships: u32, filters: u32) -> Self {
        Self { memberships, filters }
    }

    /// Whether the two meet.
    #[inline]
    pub const fn meets(self, other: Self) -> bool {
        self.memberships & other.filters != 0 && other.memberships & self.filters != 0
    }
}
