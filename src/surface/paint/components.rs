//! What can be painted, and what paints it. Both are only drawn.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;

/// Lets a [`PaintBrush`] paint the splats of this entity and its descendants, and liquids wet and stain them.
///
/// That is a solid [`ParticleBody`](crate::ParticleBody), a [`SplatCloud`](crate::SplatCloud) or a
/// [`CsgShape`](crate::CsgShape). Remove it to wipe the paint off.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component, Default)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::paint"]
pub struct Paintable {
    /// In this many simulated seconds, 63 % of what is wet dries.
    pub drying_time: f32,
    /// How fast wet paint runs and blends, in m²/s.
    pub spreading: f32,
    /// Paint stands out this many times as far as it is thick.
    pub relief: f32,
    /// Whether liquids leave marks on it.
    pub takes_stains: bool,
}

impl Default for Paintable {
    fn default() -> Self {
        Self { drying_time: 5.0, spreading: 1e-5, relief: 2.0, takes_stains: true }
    }
}

impl Paintable {
    /// Sets [`drying_time`](Self::drying_time).
    #[must_use]
    pub fn with_drying_time(self, seconds: f32) -> Self {
        Self { drying_time: seconds, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("drying_time", self.drying_time, 1e-3..=f32::INFINITY, " s")?;
        check_range("spreading", self.spreading, 0.0..=1.0, " m²/s")?;
        check_range("relief", self.relief, 0.0..=100.0, "")
    }
}

/// Springy bristles that reach along −y from its entity, and paint whatever [`Paintable`] they are pressed on.
///
/// They pick up wet paint too. Change it to dip the brush anew. Lengths are in m, and the entity's scale does not apply.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex, Bristles)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::paint"]
pub struct PaintBrush {
    /// Of its paint.
    pub color: Color,
    /// Half the width of a light stroke.
    pub radius: f32,
    /// Of its bristles.
    pub length: f32,
    /// How thickly it lays paint on. A tenth of a millimetre hides most of what is under it.
    pub thickness: f32,
    /// The length of stroke in which it runs dry. It is endless at first.
    pub supply: f32,
}

impl PaintBrush {
    /// One that is four radii long, and lays paint on half a millimetre thick.
    pub fn new(color: impl Into<Color>, radius: f32) -> Self {
        Self { color: color.into(), radius, length: 4.0 * radius, thickness: 5e-4, supply: f32::INFINITY }
    }

    /// Sets [`thickness`](Self::thickness).
    #[must_use]
    pub fn with_thickness(self, thickness: f32) -> Self {
        Self { thickness, ..self }
    }

    /// Sets [`supply`](Self::supply).
    #[must_use]
    pub fn with_supply(self, supply: f32) -> Self {
        Self { supply, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        self.color
            .to_linear()
            .to_f32_array()
            .into_iter()
            .try_for_each(|it| check_range("color", it, 0.0..=1.001, ""))?;
        check_range("radius", self.radius, 1e-5..=100.0, " m")?;
        check_range("length", self.length, 1e-5..=400.0, " m")?;
        check_range("thickness", self.thickness, 0.0..=1.0, " m")?;
        check_range("supply", self.supply, 0.0..=f32::INFINITY, " m")
    }
}

/// How the bristles of a [`PaintBrush`] are bent, for a game that draws them or gives feedback.
#[derive(Component, Reflect, Debug, Clone, Default, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::paint"]
pub struct Bristles {
    /// The end of each tuft, in the world.
    pub tips: Vec<Vec3>,
    /// How far surfaces push them back on average, in m. Times a stiffness, it is the force on the handle.
    pub push: Vec3,
}
