//! The component that asks for a collider to show where liquid has touched it.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::substance::check_range;

/// Makes a collider, and all those among its descendants, look wet where liquid has touched them: dark, glossy and of
/// the liquid's colour, until they dry.
///
/// The marks are drawn over whatever opaque mesh lies at the collider's surface, whatever its material.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn spawn_ground(mut commands: Commands) {
///     commands.spawn((ParticleCollider::new(ParticleShape::FLOOR), Wettable::drying_in(30.0)));
/// }
/// ```
#[doc(alias = "wetness", alias = "stain", alias = "decal")]
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[reflect(Component, Default)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[type_path = "bevy_slush::surface"]
pub struct Wettable {
    /// The time after which a mark has gone, in s.
    pub drying_time: f32,
}

impl Default for Wettable {
    fn default() -> Self {
        Self { drying_time: 20.0 }
    }
}

impl Wettable {
    /// One with this [`drying_time`](Self::drying_time).
    pub fn drying_in(drying_time: f32) -> Self {
        Self { drying_time }
    }

    /// Says what is wrong if the drying time is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("drying_time", self.drying_time, 1e-3..=1e9, " s")
    }
}
