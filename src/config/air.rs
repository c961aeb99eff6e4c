//! The air that a game may give its world.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::substance::check_range;

/// Air, which drags and lifts cloth, shells, ropes, drops and spray in every domain. There is none without this
/// resource.
///
/// For a wind that blows only in one place, add a [`ParticleField`](crate::ParticleField) with
/// [`FieldForce::Wind`](crate::FieldForce::Wind).
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// App::new().insert_resource(SlushAir::default().with_wind(Vec3::X * 8.0).with_gusts(0.3));
/// ```
#[doc(alias = "wind", alias = "aerodynamics")]
#[derive(Resource, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Resource, Default)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[type_path = "bevy_slush::air"]
pub struct SlushAir {
    /// In kg/m³. At sea level: 1.2.
    pub density: f32,
    /// The mean velocity of the air, in m/s.
    pub wind: Vec3,
    /// The fraction by which the wind rises and falls over a few seconds, from 0 to 1.
    pub gusts: f32,
}

impl Default for SlushAir {
    /// Still air at sea level.
    fn default() -> Self {
        Self { density: 1.2, wind: Vec3::ZERO, gusts: 0.0 }
    }
}

impl SlushAir {
    /// Sets [`density`](Self::density).
    #[must_use]
    pub fn with_density(self, density: f32) -> Self {
        Self { density, ..self }
    }

    /// Sets [`wind`](Self::wind).
    #[must_use]
    pub fn with_wind(self, wind: Vec3) -> Self {
        Self { wind, ..self }
    }

    /// Sets [`gusts`](Self::gusts).
    #[must_use]
    pub fn with_gusts(self, gusts: f32) -> Self {
        Self { gusts, ..self }
    }

    /// Says which field is out of range, if any is.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("density", self.density, 0.0..=100.0, " kg/m³")?;
        check_range("wind", self.wind.length(), 0.0..=100.0, " m/s")?;
        check_range("gusts", self.gusts, 0.0..=1.0, "")
    }
}
