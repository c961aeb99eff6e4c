//! The public components for what can be painted and what paints it. Paint is only drawn, and changes no physics.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;

/// Lets a [`PaintBrush`] paint the splats of this entity and its descendants, and lets liquids wet and stain them.
///
/// Splats are what draws a solid [`ParticleBody`](crate::ParticleBody), a [`SplatCloud`](crate::SplatCloud) or a
/// [`CsgShape`](crate::CsgShape). Remove the component to wipe the paint off.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     commands.spawn((SplatCloud(assets.load("statue.ply")), Paintable::default().with_drying_time(20.0)));
/// }
/// ```
#[doc(alias = "decal", alias = "stain")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component, Default)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::paint"]
pub struct Paintable {
    /// The time in which 63 % of the wet paint dries, in simulated seconds.
    pub drying_time: f32,
    /// How fast wet paint runs and blends, in m²/s.
    pub spreading: f32,
    /// How far paint stands out from the surface, as a multiple of its thickness.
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

    /// Says which field is out of range, if any is.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("drying_time", self.drying_time, 1e-3..=f32::INFINITY, " s")?;
        check_range("spreading", self.spreading, 0.0..=1.0, " m²/s")?;
        check_range("relief", self.relief, 0.0..=100.0, "")
    }
}

/// Springy bristles that reach along −y from its entity, and paint whatever [`Paintable`] they are pressed on.
///
/// They pick up wet paint too. Change the component to dip the brush anew. Lengths are in m, and the entity's scale
/// does not apply.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // Move its `Transform` to paint. This one runs dry after a stroke of 2 m.
///     let brush = PaintBrush::new(Color::srgb(0.9, 0.1, 0.1), 0.02).with_supply(2.0);
///     commands.spawn((brush, Transform::from_xyz(0.0, 1.0, 0.0)));
/// }
/// ```
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex, Bristles)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::paint"]
pub struct PaintBrush {
    /// The colour of its paint.
    pub color: Color,
    /// Half the width of a light stroke.
    pub radius: f32,
    /// The length of its bristles.
    pub length: f32,
    /// How thickly it lays paint on. A tenth of a millimetre hides most of what is under it.
    pub thickness: f32,
    /// The length of stroke in which it runs dry. It is infinite by default.
    pub supply: f32,
}

impl PaintBrush {
    /// A brush that is four radii long, and lays paint on half a millimetre thick.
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

    /// Says which field is out of range, if any is.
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
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// use bevy_slush::Bristles;
///
/// fn report_pressure(brushes: Query<(&PaintBrush, &Bristles)>) {
///     for (brush, bristles) in &brushes {
///         println!("bent by {:.0} %", 100.0 * bristles.push.length() / brush.length);
///     }
/// }
/// ```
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
