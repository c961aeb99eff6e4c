//! The `Substance` asset, which holds a material's parameters, and the `MadeOf` component that refers to one.
//!
//! It also holds the laws by which stiffness, viscosity and density depend on temperature, and the checks of the
//! values. `PrepareSystems::Substances` gives each body a checked copy of its substance.

pub(crate) mod field_table;
mod presets;

use std::ops::RangeInclusive;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::field_table::FIELDS;
use super::spawn_index::SpawnIndex;

/// A material in SI units, with values for both its liquid and its solid state.
///
/// Start from a preset and change what you need. Edits to the asset take effect on the next tick.
///
/// ```
/// # use bevy_slush::prelude::*;
/// let syrup = Substance::water().with_density(1400.0).with_viscosity(50.0);
/// ```
#[doc(alias = "Material")]
#[doc(alias = "PhysicsMaterial")]
#[derive(Asset, Reflect, Serialize, Deserialize, Debug, Clone, PartialEq)]
#[reflect(Default)]
#[serde(default)]
#[non_exhaustive]
#[type_path = "bevy_slush::substance"]
pub struct Substance {
    /// The density, in kg/m³. Water: 1000.
    pub density: f32,
    /// How thick the liquid is, in Pa·s. Water: 0.001; honey: 10.
    pub viscosity: f32,
    /// How much stirring thins the liquid, from 0 to 0.9: one minus the flow index of its power law. `viscosity` is
    /// then the value at a shear rate of 1/s. Ketchup: 0.7.
    pub shear_thinning: f32,
    /// The liquid flows only under more shear stress than this, in Pa. Ketchup: 20; mud: 400.
    pub yield_stress: f32,
    /// Draws the liquid into drops, in N/m. Drops on a floor get about 2·√(tension / (density·g)) high, so real
    /// water's 0.072 shows only at a spacing of a millimetre or two.
    pub surface_tension: f32,
    /// How fast its colour diffuses among liquids that also mix, in m²/s. At 0 it keeps its own.
    #[doc(alias = "diffusivity")]
    pub mixing: f32,
    /// From 0 to 10: how much spray and foam it throws off. Surf: 1.
    #[doc(alias = "whitewater")]
    pub spray: f32,
    /// How long foam of it lasts on a surface, in s.
    pub foam_life: f32,
    /// Whether it is a gas: one that is simulated only in and on liquids, and drawn only as bubbles and foam.
    pub is_gas: bool,
    /// How stiff the solid is, in Pa. Jelly: 50 000; soft rubber: 500 000. From 1e7 on it is rigid.
    #[doc(alias = "stiffness")]
    pub youngs_modulus: f32,
    /// How much the solid bulges when it is squeezed: 0 not at all, 0.49 keeps its volume.
    pub poissons_ratio: f32,
    /// How soon the solid stops wobbling: its viscosity over its stiffness, in s. Jelly: 0.004.
    pub damping: f32,
    /// How the elastic forces are found.
    pub elasticity: ElasticModel,
    /// The shear strain past which the solid dents. With none it always springs back. Clay: 0.04.
    pub yield_strain: Option<f32>,
    /// How fast strain past `yield_strain` becomes permanent, in 1/s. Clay: 500; dough: 5.
    pub creep: f32,
    /// The most strain that can become permanent.
    pub plastic_limit: f32,
    /// The solid tears, or cracks if it is rigid, when it is stretched by this fraction of its length. With none it
    /// never does. Jelly: 0.5; brittle ice: 0.0005.
    #[doc(alias = "fracture_strain")]
    pub break_strain: Option<f32>,
    /// The coefficient of Coulomb friction on other solids. A contact between two substances uses the geometric mean.
    pub friction: f32,
    /// The pull that it bears before it lets go of a wall or a solid, in Pa. Slime: 2000.
    #[doc(alias = "adhesion")]
    pub stickiness: f32,
    /// It is solid below this, in K.
    pub melting_point: f32,
    /// The solid softens over this many K below its melting point, and the liquid thins over as many above.
    pub softening_range: f32,
    /// Heat taken up in melting, in J/kg. Ice: 334 000.
    pub latent_heat: f32,
    /// The specific heat capacity, in J/(kg·K). Water: 4186.
    pub specific_heat: f32,
    /// The thermal conductivity, in W/(m·K). Water: 0.6.
    pub conductivity: f32,
    /// The fraction of its volume that the liquid gains for each K above `temperature`, in 1/K. Water: 0.0002.
    pub thermal_expansion: f32,
    /// Temperature of new particles unless their source gives one, in K.
    pub temperature: f32,
    /// Its colour. For a clear substance, this is the colour of white light that has passed through `clarity` metres of
    /// it.
    pub color: Color,
    /// How far one sees into it, in m. It is opaque at 0. Water: 0.7; honey: 0.15.
    pub clarity: f32,
    /// How cloudy it is: how often light is scattered in it, in 1/m. Ice: 6; milk: 500.
    pub scattering: f32,
    /// How rough its surface looks, from 0, a mirror, to 1, matt.
    pub roughness: f32,
    /// How strongly it bends and mirrors light, if it is clear. Water: 1.33; honey: 1.5; diamond: 2.42.
    #[doc(alias = "ior")]
    pub refractive_index: f32,
    /// How much it looks like a metal, from 0 to 1, as in Bevy's `StandardMaterial`. Clear matter ignores it.
    pub metallic: f32,
    /// The light that its surface gives off, as in Bevy's `StandardMaterial`. It adds to the glow of heat.
    pub emissive: LinearRgba,
    /// The solid's density if it differs, from 0.8 to 1.25 times the liquid's. Ice: 917.
    pub solid_density: Option<f32>,
    /// The solid's specific heat if it differs.
    pub solid_specific_heat: Option<f32>,
    /// The solid's conductivity if it differs.
    pub solid_conductivity: Option<f32>,
    /// The solid's colour if it differs.
    pub solid_color: Option<Color>,
    /// The solid's clarity if it differs.
    pub solid_clarity: Option<f32>,
    /// The solid's scattering if it differs.
    pub solid_scattering: Option<f32>,
}

/// The method behind a [`Substance`]'s elastic forces. All give `youngs_modulus` its true meaning.
#[doc(alias = "ConstitutiveModel")]
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[type_path = "bevy_slush::substance"]
pub enum ElasticModel {
    /// Corotated SPH with linear strain (Becker et al. 2009): the fastest and the most robust.
    #[default]
    Corotated,
    /// The St Venant–Kirchhoff law, with Green strain, so that the solid stiffens as it is stretched.
    Green,
    /// Moving least squares (Keiser 2006): Green strain over a wider neighbourhood.
    Mls,
    /// No stored rest shape: neighbours are drawn to the sites of a crystal, and slip from one to the
    /// next (Wicke 2007). It melts and freezes by chance.
    Lattice,
    /// A rest shape that moves with the matter (Keiser 2006), so that the *liquid* is elastic too: slime
    /// that stretches, parts and rejoins. Its strain past `yield_strain` fades at the rate of `creep`.
    #[doc(alias = "Viscoelastic")]
    Gooey,
    /// Fibres, which resist stretching and hardly bending. A shell of them is cloth, and a body that is one particle
    /// thick both ways is a rope. They are never rigid, however stiff. In bulk they are as `Corotated`, at no more
    /// than the stiffness that can bend.
    #[doc(alias = "cloth", alias = "rope", alias = "XPBD")]
    Fibers,
}

/// The Young's modulus from which a solid is simulated as rigid, in Pa. A metre of such a solid would sag by half a
/// millimetre.
const MIN_RIGID_MODULUS: f32 = 1e7;
/// The factor by which a substance's stiffness and its viscosity each fall over its `softening_range`.
const SOFTENING_RATIO: f32 = 50.0;

impl Default for Substance {
    fn default() -> Self {
        Self::water()
    }
}

/// Defines a builder for each `f32` field. `and` names the solid's own value of that field, which the builder clears.
macro_rules! builders {
    ($($builder:ident sets $field:ident $(and $solid:ident)?),*) => {$(
        #[doc = concat!("Sets [`", stringify!($field), "`](Self::", stringify!($field), ")", $(", and clears `", stringify!($solid), "`",)? ".")]
        #[must_use]
        pub fn $builder(self, $field: f32) -> Self {
            Self { $field, $($solid: None,)? ..self }
        }
    )*};
}

impl Substance {
    builders! {
        with_density sets density and solid_density,
        with_viscosity sets viscosity,
        with_shear_thinning sets shear_thinning,
        with_yield_stress sets yield_stress,
        with_surface_tension sets surface_tension,
        with_mixing sets mixing,
        with_spray sets spray,
        with_foam_life sets foam_life,
        with_youngs_modulus sets youngs_modulus,
        with_poissons_ratio sets poissons_ratio,
        with_damping sets damping,
        with_creep sets creep,
        with_plastic_limit sets plastic_limit,
        with_friction sets friction,
        with_stickiness sets stickiness,
        with_melting_point sets melting_point,
        with_softening_range sets softening_range,
        with_latent_heat sets latent_heat,
        with_specific_heat sets specific_heat and solid_specific_heat,
        with_conductivity sets conductivity and solid_conductivity,
        with_thermal_expansion sets thermal_expansion,
        with_temperature sets temperature,
        with_clarity sets clarity and solid_clarity,
        with_scattering sets scattering and solid_scattering,
        with_roughness sets roughness,
        with_refractive_index sets refractive_index,
        with_metallic sets metallic
    }

    /// Sets [`elasticity`](Self::elasticity).
    #[must_use]
    pub fn with_elasticity(self, elasticity: ElasticModel) -> Self {
        Self { elasticity, ..self }
    }

    /// Sets [`yield_strain`](Self::yield_strain).
    #[must_use]
    pub fn with_yield_strain(self, strain: f32) -> Self {
        Self { yield_strain: Some(strain), ..self }
    }

    /// Sets [`break_strain`](Self::break_strain).
    #[must_use]
    pub fn with_break_strain(self, strain: f32) -> Self {
        Self { break_strain: Some(strain), ..self }
    }

    /// Sets [`color`](Self::color), and clears `solid_color`.
    #[must_use]
    pub fn with_color(self, color: impl Into<Color>) -> Self {
        Self { color: color.into(), solid_color: None, ..self }
    }

    /// Sets [`emissive`](Self::emissive).
    #[must_use]
    pub fn with_emissive(self, emissive: impl Into<LinearRgba>) -> Self {
        Self { emissive: emissive.into(), ..self }
    }

    /// Whether solids of the two substances can weld into one body. They must agree in density, elasticity and melting
    /// point, but may differ in colour and starting temperature.
    pub(crate) fn fuses_with(&self, other: &Self) -> bool {
        let properties = |substance: &Self| {
            [substance.density, substance.youngs_modulus, substance.poissons_ratio, substance.melting_point]
        };
        properties(self) == properties(other) && self.elasticity == other.elasticity
    }

    /// Whether the solid is so stiff that it is simulated as rigid.
    pub(crate) fn is_rigid(&self) -> bool {
        self.youngs_modulus >= MIN_RIGID_MODULUS && self.elasticity != ElasticModel::Fibers
    }

    /// Whether the solid is simulated with the lattice model, which a rigid one never is.
    pub(crate) fn is_lattice(&self) -> bool {
        self.elasticity == ElasticModel::Lattice && !self.is_rigid()
    }

    /// Whether a solid's interior may be filled with larger particles. The lattice model needs particles of one size,
    /// and so do the cross-sections at which a rigid piece cracks.
    pub(crate) fn can_be_coarse(&self) -> bool {
        !(self.is_lattice() || self.is_rigid() && self.break_strain.is_some())
    }

    /// Whether a solid particle at this temperature is within the softening range.
    pub(crate) fn is_soft_at(&self, kelvin: f32) -> bool {
        self.softening_range > 0.0 && kelvin > self.melting_point - self.softening_range
    }

    /// The fraction of its stiffness that the solid has at this temperature. It falls exponentially over the softening
    /// range, since with a linear fall the solid would stay stiff until the last degree.
    pub(crate) fn stiffness_fraction_at(&self, kelvin: f32) -> f32 {
        if self.is_soft_at(kelvin) { self.softening_factor(self.melting_point - kelvin) / SOFTENING_RATIO } else { 1.0 }
    }

    /// The liquid's viscosity at this temperature, in Pa·s. It is highest at the melting point, and falls exponentially
    /// to `viscosity` over the softening range.
    pub(crate) fn viscosity_at(&self, kelvin: f32) -> f32 {
        self.viscosity * self.softening_factor(self.melting_point + self.softening_range - kelvin)
    }

    /// Whether the liquid is non-Newtonian, so that its viscosity depends on the shear rate.
    pub(crate) fn is_non_newtonian(&self) -> bool {
        self.shear_thinning > 0.0 || self.yield_stress > 0.0
    }

    /// The density at this temperature, in kg/m³. `melt_fraction` is the fraction of its latent heat that the particle
    /// holds. Thermal expansion scales the volume by no less than 0.75 and no more than 1.5.
    pub(crate) fn density_at(&self, kelvin: f32, melt_fraction: f32) -> f32 {
        let warming = kelvin.max(self.melting_point) - self.temperature.max(self.melting_point);
        let solid_density = self.solid_density.unwrap_or(self.density);
        let density = if melt_fraction == 1.0 {
            self.density
        } else {
            solid_density * (self.density / solid_density).powf(melt_fraction)
        };
        density / (1.0 + self.thermal_expansion * warming).clamp(0.75, 1.5)
    }

    /// A factor that rises exponentially from 1 to `SOFTENING_RATIO` as `kelvin_to_go` goes from zero to the softening
    /// range.
    fn softening_factor(&self, kelvin_to_go: f32) -> f32 {
        if kelvin_to_go > 0.0 { SOFTENING_RATIO.powf((kelvin_to_go / self.softening_range).min(1.0)) } else { 1.0 }
    }

    /// Returns a message about the first value that cannot be simulated, if there is one.
    pub(crate) fn check(&self) -> Result<(), String> {
        for field in FIELDS {
            (field.get)(self).map_or(Ok(()), |value| field.check(value))?;
        }
        let densities = 0.8 * self.density..=1.25 * self.density;
        self.solid_density
            .map_or(Ok(()), |value| check_range("solid_density", value, densities, " kg/m³ at this `density`"))?;
        for channel in self.emissive.to_f32_array_no_alpha() {
            check_range("emissive", channel, 0.0..=1e4, " in each channel")?;
        }
        let mut channels =
            [self.color].into_iter().chain(self.solid_color).flat_map(|color| color.to_srgba().to_f32_array());
        channels.try_for_each(|channel| check_range("color", channel, 0.0..=100.0, " in each channel"))
    }
}

/// The range of temperatures that a game may give, in K.
pub(crate) const TEMPERATURE_RANGE: RangeInclusive<f32> = 0.0..=1e6;

/// Returns a message for the game if `value` is NaN or outside `range`. `unit` follows the upper bound directly, so it
/// must start with a space.
pub(crate) fn check_range(name: &str, value: f32, range: RangeInclusive<f32>, unit: &str) -> Result<(), String> {
    let text = |number: f32| if number.abs() >= 1e6 { format!("{number:e}") } else { number.to_string() };
    // Rounding to six digits hides the floating-point error in a computed bound.
    let bound = |number: f32| text(format!("{number:.5e}").parse().unwrap_or(number));
    match range.contains(&value) {
        true => Ok(()),
        false => Err(format!(
            "`{name}` must be from {} to {}{unit}, got {}",
            bound(*range.start()),
            bound(*range.end()),
            text(value)
        )),
    }
}

/// The substance of a body or an emitter, and so of all the particles that come from it.
///
/// Despawning this entity despawns those particles; disabling it takes them out of the simulation.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let honey = substances.add(Substance::honey());
///     commands.spawn((ParticleBody::new(Sphere::new(0.2)), MadeOf(honey)));
/// }
/// ```
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(SpawnIndex)]
#[type_path = "bevy_slush::substance"]
pub struct MadeOf(pub Handle<Substance>);
