//! A table of the numeric fields of `Substance`, with their units and limits, for validation, files and the inspector.
#![cfg_attr(not(feature = "inspector"), expect(dead_code))]

use std::ops::RangeInclusive;

use super::{Substance, TEMPERATURE_RANGE, check_range};

/// The section of the inspector that shows a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FieldGroup {
    Liquid,
    Solid,
    Heat,
    /// The fields that affect only how the substance is drawn.
    Look,
}

/// The description of one numeric field of a [`Substance`].
pub(crate) struct SubstanceField {
    /// The section of the inspector that shows it.
    pub group: FieldGroup,
    /// The field's name in Rust.
    pub name: &'static str,
    /// The symbol of its unit, which is empty for a pure number.
    pub unit: &'static str,
    /// The values that can be simulated.
    pub limits: RangeInclusive<f32>,
    /// The range that real materials span, which the inspector's slider covers.
    pub typical_range: RangeInclusive<f32>,
    /// The inspector's help text.
    pub help: &'static str,
    /// Whether the field is an `Option<f32>` and not an `f32`.
    pub is_optional: bool,
    /// Reads the field.
    pub get: fn(&Substance) -> Option<f32>,
    /// Writes the field. `None` leaves a field that is not optional unchanged.
    pub set: fn(&mut Substance, Option<f32>),
}

impl SubstanceField {
    /// Returns a message for the game if the value is outside the field's limits.
    pub fn check(&self, value: f32) -> Result<(), String> {
        match self.limits.contains(&value) {
            true => Ok(()),
            false => check_range(self.name, value, self.limits.clone(), format!(" {}", self.unit).trim_end()),
        }
    }
}

/// The type of a numeric field: `f32` or `Option<f32>`.
trait Number: Copy + Into<Option<f32>> {
    /// Whether the type is `Option<f32>`.
    const IS_OPTIONAL: bool;

    /// Assigns the value. `None` leaves a plain `f32` unchanged.
    fn assign(&mut self, value: Option<f32>);
}

impl Number for f32 {
    const IS_OPTIONAL: bool = false;

    fn assign(&mut self, value: Option<f32>) {
        *self = value.unwrap_or(*self);
    }
}

impl Number for Option<f32> {
    const IS_OPTIONAL: bool = true;

    fn assign(&mut self, value: Option<f32>) {
        *self = value;
    }
}

/// Tells from a field's value whether its type is optional, since the macro does not know the type.
const fn is_optional<N: Number>(_: N) -> bool {
    N::IS_OPTIONAL
}

/// Defines `FIELDS` from rows of group, name, unit, limits, typical range and help text.
macro_rules! fields {
    ($($group:ident $name:ident $unit:literal, $limits:expr, $typical_range:expr, $help:literal;)*) => {
        /// Every numeric field of a [`Substance`].
        pub(crate) const FIELDS: &[SubstanceField] = &[$(SubstanceField {
            group: FieldGroup::$group,
            name: stringify!($name),
            unit: $unit,
            limits: $limits,
            typical_range: $typical_range,
            help: $help,
            is_optional: is_optional(Substance::water().$name),
            get: |substance| substance.$name.into(),
            set: |substance, value| Number::assign(&mut substance.$name, value),
        }),*];
    };
}

fields! {
    Liquid density "kg/m³", 0.01..=1e6, 100.0..=20_000.0,
        "How heavy it is. Lighter things float on heavier ones.";
    Liquid viscosity "Pa·s", 0.0..=1e15, 0.001..=10_000.0,
        "How thick the liquid is. Water is 0.001, honey 10 and lava 300.";
    Liquid shear_thinning "", 0.0..=0.9, 0.0..=0.9,
        "How much stirring thins it. Ketchup is 0.7.";
    Liquid yield_stress "Pa", 0.0..=1e9, 0.0..=10_000.0,
        "It flows only under more stress than this, and so stands in heaps. Ketchup is 20 and mud 400.";
    Liquid surface_tension "N/m", 0.0..=1e6, 0.0..=300.0,
        "Draws it into drops. Real water is 0.072; drops that show at a spacing of 3 cm take about 30.";
    Liquid mixing "m²/s", 0.0..=1e3, 0.0..=0.01,
        "How fast its colour spreads among liquids that also mix.";
    Liquid spray "", 0.0..=10.0, 0.0..=2.0,
        "How much spray and foam it throws off. Surf is 1.";
    Liquid foam_life "s", 0.0..=1e6, 0.0..=30.0,
        "How long its foam lasts.";
    Liquid stickiness "Pa", 0.0..=1e12, 0.0..=100_000.0,
        "The pull that it bears before it lets go of a wall or a solid. Slime is 2000.";
    Solid youngs_modulus "Pa", 1.0..=1e15, 1000.0..=1e11,
        "How stiff the solid is. Jelly is 50 000 and soft rubber 500 000. From 10 million on it is rigid, which costs far less.";
    Solid poissons_ratio "", 0.0..=0.499, 0.0..=0.49,
        "How much it bulges when it is squeezed. Near 0.5 it keeps its volume, and costs more.";
    Solid damping "s", 0.0..=1000.0, 0.0..=0.5,
        "How soon it stops wobbling. Jelly is 0.004.";
    Solid friction "", 0.0..=1000.0, 0.0..=2.0,
        "How well it grips other solids.";
    Solid yield_strain "", 0.0..=1e3, 0.001..=1.0,
        "The strain past which it dents. Without it, it always springs back. Clay is 0.04.";
    Solid creep "1/s", 0.0..=1e9, 0.1..=1000.0,
        "How fast a dent sets, or slime forgets its shape. Clay is 500 and dough 5.";
    Solid plastic_limit "", 0.0..=10.0, 0.0..=2.0,
        "The most strain that can become a dent.";
    Solid break_strain "", 1e-6..=1e3, 0.0001..=3.0,
        "It tears or cracks when it is stretched by this share of its length. Jelly is 0.5 and brittle ice 0.0005.";
    Solid solid_density "kg/m³", 0.008..=1.25e6, 100.0..=20_000.0,
        "The solid's density if it differs: from 0.8 to 1.25 times the liquid's.";
    Heat temperature "K", TEMPERATURE_RANGE, 100.0..=2000.0,
        "The temperature of new particles. Restart to see it.";
    Heat melting_point "K", TEMPERATURE_RANGE, 100.0..=2000.0,
        "It is solid below this.";
    Heat softening_range "K", TEMPERATURE_RANGE, 0.0..=100.0,
        "The solid softens over this range below its melting point, and the liquid thins over as much above.";
    Heat latent_heat "J/kg", 0.0..=1e9, 1000.0..=1e6,
        "The heat that melting takes. Ice is 334 000.";
    Heat specific_heat "J/(kg·K)", 1.0..=1e6, 100.0..=10_000.0,
        "The heat that warming takes. Water is 4186.";
    Heat conductivity "W/(m·K)", 0.0..=1e9, 0.01..=1000.0,
        "How well heat flows through it. Water is 0.6 and copper 400.";
    Heat thermal_expansion "1/K", -1.0..=1.0, 0.0..=0.02,
        "How much the liquid swells as it warms, and so rises. Water is 0.0002.";
    Heat solid_specific_heat "J/(kg·K)", 1.0..=1e6, 100.0..=10_000.0,
        "The solid's specific heat if it differs.";
    Heat solid_conductivity "W/(m·K)", 0.0..=1e9, 0.01..=1000.0,
        "The solid's conductivity if it differs.";
    Look clarity "m", 0.0..=1e6, 0.0..=10.0,
        "How far one sees into it. At 0 it is opaque.";
    Look scattering "1/m", 0.0..=1e6, 0.0..=1000.0,
        "How cloudy it is. Ice is 6 and milk 500.";
    Look roughness "", 0.0..=1.0, 0.0..=1.0,
        "From 0, a mirror, to 1, matt.";
    Look refractive_index "", 1.0..=2.5, 1.0..=2.5,
        "How strongly clear matter bends and mirrors light. Water is 1.33 and honey 1.5.";
    Look metallic "", 0.0..=1.0, 0.0..=1.0,
        "How much opaque matter looks like a metal.";
    Look solid_clarity "m", 0.0..=1e6, 0.0..=10.0,
        "The solid's clarity if it differs.";
    Look solid_scattering "1/m", 0.0..=1e6, 0.0..=1000.0,
        "The solid's scattering if it differs.";
}
