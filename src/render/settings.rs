//! The settings of the renderer: its quality, its effects and its debug views.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// How the particles are drawn.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn show_pressure(mut settings: ResMut<SplatSettings>) {
///     settings.view = SplatView::Pressure;
/// }
/// ```
#[derive(Resource, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[reflect(Resource, Default)]
#[serde(default)]
#[non_exhaustive]
#[type_path = "bevy_slush::render"]
pub struct SplatSettings {
    /// Trades looks for the GPU's time.
    pub quality: SplatQuality,
    /// The true look, or a debug view.
    pub view: SplatView,
    /// Switches off single effects of those that the quality has.
    pub effects: SplatEffects,
}

impl SplatSettings {
    /// The effects that are switched on, and that the quality and the view have.
    pub(crate) fn active_effects(&self) -> SplatEffects {
        let (SplatEffects { reflections, caustics, ripples, droplets, subsurface, transparent_meshes }, is_lit) =
            (self.effects, self.view == SplatView::Lit);
        let is_fine = is_lit && self.quality != SplatQuality::Low;
        SplatEffects {
            reflections: reflections && is_fine,
            caustics: caustics && is_fine,
            ripples: ripples && is_fine,
            droplets: droplets && is_fine,
            subsurface: subsurface && is_fine,
            transparent_meshes: transparent_meshes && is_fine,
        }
    }
}

/// The effects that [`SplatQuality::Medium`] and above add. All are on unless switched off.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn save_time(mut settings: ResMut<SplatSettings>) {
///     settings.effects.caustics = false;
/// }
/// ```
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Default)]
#[serde(default)]
#[non_exhaustive]
#[type_path = "bevy_slush::render"]
pub struct SplatEffects {
    /// Clear matter mirrors what is in the picture, and not only the environment map.
    pub reflections: bool,
    /// Clear matter focuses and colours the light of the brightest `DirectionalLight` that casts shadows.
    pub caustics: bool,
    /// Thin, clear liquid has ripples finer than its particles where it flows.
    pub ripples: bool,
    /// Flying drops are joined into sheets and threads, and those of thin liquid have smaller ones around them.
    pub droplets: bool,
    /// Sunlight spreads under the surface of cloudy matter, such as milk and wax.
    pub subsurface: bool,
    /// Transparent and transmissive meshes show in and behind clear matter. They are drawn twice more for that.
    pub transparent_meshes: bool,
}

impl Default for SplatEffects {
    fn default() -> Self {
        Self {
            reflections: true,
            caustics: true,
            ripples: true,
            droplets: true,
            subsurface: true,
            transparent_meshes: true,
        }
    }
}

/// How finely the splats are drawn.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
#[type_path = "bevy_slush::render"]
pub enum SplatQuality {
    /// Surfaces at half the resolution, the depth of liquid at a quarter, and none of the [`SplatEffects`].
    Low,
    /// Surfaces at full resolution, and the depth of liquid behind them at half.
    #[default]
    Medium,
    /// Everything at full resolution, with finer caustics, and liquids are smoothed once more.
    High,
}

/// What the splats show. From `Speed` on, each particle is a ball, and a legend gives the scale.
#[doc(alias = "DebugView")]
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
#[type_path = "bevy_slush::render"]
pub enum SplatView {
    /// The true look.
    #[default]
    Lit,
    /// The surfaces' own colours.
    Unlit,
    /// The surfaces' normals in the world, from −1 to 1, as linear red, green and blue from 0 to 1.
    Normals,
    /// Each particle's speed, in m/s.
    Speed,
    /// Each particle's pressure, in Pa.
    Pressure,
    /// Each particle's temperature, in K.
    Temperature,
    /// Von Mises stress in Pa. It is zero in liquids, lattices and rigid solids.
    Stress,
    /// A colour for each connected solid. Liquids are grey.
    Piece,
    /// Each particle's width in spacings, which [multiresolution](crate::SlushSettings::multiresolution) doubles deep
    /// in a liquid.
    Size,
}
