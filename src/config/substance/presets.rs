//! Ready-made substances. Values are typical handbook figures, rounded.

use bevy::color::{Color, LinearRgba};

use super::{ElasticModel, Substance};

/// The starting temperature of most presets, 20 °C, in K.
const ROOM_TEMPERATURE: f32 = 293.15;

/// Defines a constructor for each `name: BASE { overrides }`, and the lookup by name.
macro_rules! presets {
    ($($(#[$doc:meta])* $name:ident: $base:ident { $($field:ident: $value:expr),* })*) => {
        impl Substance {
            /// The names that [`Substance::preset`] and scene files know.
            pub const PRESETS: &[&str] = &[$(stringify!($name)),*];

            /// The preset with this name, if there is one.
            pub fn preset(name: &str) -> Option<Self> {
                match name {
                    $(stringify!($name) => Some(Self::$name()),)*
                    _ => None,
                }
            }

            $($(#[$doc])* pub const fn $name() -> Self {
                Self { $($field: $value,)* ..$base }
            })*
        }
    };
}

/// Water and its ice. Every other preset starts from these values.
const WATER: Substance = Substance {
    density: 1000.0,
    viscosity: 0.001,
    shear_thinning: 0.0,
    yield_stress: 0.0,
    surface_tension: 0.0,
    mixing: 0.0,
    spray: 0.0,
    foam_life: 2.0,
    is_gas: false,
    youngs_modulus: 9e9,
    poissons_ratio: 0.33,
    damping: 0.004,
    elasticity: ElasticModel::Corotated,
    yield_strain: None,
    creep: 500.0,
    plastic_limit: 0.8,
    break_strain: None,
    friction: 0.5,
    stickiness: 0.0,
    melting_point: 273.15,
    softening_range: 0.0,
    temperature: ROOM_TEMPERATURE,
    color: Color::srgb(0.45, 0.81, 0.88),
    clarity: 0.7,
    scattering: 0.25,
    roughness: 0.08,
    refractive_index: 1.333,
    metallic: 0.0,
    emissive: LinearRgba::BLACK,
    latent_heat: 334_000.0,
    specific_heat: 4186.0,
    conductivity: 0.6,
    thermal_expansion: 0.0,
    solid_density: Some(917.0),
    solid_specific_heat: Some(2100.0),
    solid_conductivity: Some(2.2),
    solid_color: Some(Color::srgb(0.82, 0.93, 1.0)),
    solid_clarity: None,
    solid_scattering: Some(4.0),
};

/// The base for substances that are mostly water, but have the same properties as a liquid and as a solid.
const WATERY: Substance = Substance {
    solid_density: None,
    solid_specific_heat: None,
    solid_conductivity: None,
    solid_color: None,
    solid_scattering: None,
    ..WATER
};
/// The base for fats, waxes and polymers: opaque, and poor conductors of heat.
const ORGANIC: Substance = Substance {
    latent_heat: 100_000.0,
    specific_heat: 2000.0,
    conductivity: 0.2,
    clarity: 0.0,
    refractive_index: 1.47,
    ..WATERY
};
/// The base for rock and clay: opaque, with a high latent heat.
const MINERAL: Substance =
    Substance { latent_heat: 400_000.0, specific_heat: 1000.0, conductivity: 1.5, clarity: 0.0, ..WATERY };

presets! {
    /// Water at room temperature.
    water: WATER {}
    /// Water at −10 °C.
    ice: WATER { temperature: 263.15 }
    /// Olive oil, which floats on water.
    oil: ORGANIC { density: 910.0, viscosity: 0.08, youngs_modulus: 1e6, melting_point: 267.0, color: Color::srgb(0.85, 0.8, 0.2), clarity: 0.25 }
    /// Runny honey.
    honey: ORGANIC { density: 1420.0, viscosity: 10.0, youngs_modulus: 1e6, melting_point: 230.0, color: Color::srgb(0.96, 0.66, 0.1), clarity: 0.15, scattering: 1.5, refractive_index: 1.5 }
    /// Whole milk.
    milk: WATERY { density: 1030.0, viscosity: 0.002, color: Color::srgb(0.96, 0.95, 0.9), scattering: 500.0, roughness: 0.15 }
    /// Tomato ketchup: it stands until it is shaken.
    ketchup: WATERY {
        density: 1140.0, viscosity: 18.0, shear_thinning: 0.7, yield_stress: 20.0, melting_point: 265.0,
        color: Color::srgb(0.68, 0.07, 0.04), clarity: 0.0, roughness: 0.2
    }
    /// Stiff mud, which keeps footprints.
    mud: WATERY {
        density: 1700.0, viscosity: 20.0, shear_thinning: 0.2, yield_stress: 400.0, specific_heat: 2000.0,
        color: Color::srgb(0.33, 0.23, 0.14), clarity: 0.0, roughness: 0.4
    }
    /// Air for bubbles and foam. It is far heavier than real air, which costs less and lifts nine tenths as much.
    air: WATERY {
        density: 100.0, viscosity: 2e-5, is_gas: true, melting_point: 0.0, specific_heat: 12.0, conductivity: 0.026,
        color: Color::srgb(0.95, 0.97, 1.0), clarity: 10.0, roughness: 0.25
    }
    /// An elastic liquid: it bounces, sags, draws out in strings and clings.
    slime: WATERY {
        density: 1050.0, viscosity: 60.0, youngs_modulus: 3e4, elasticity: ElasticModel::Gooey, creep: 15.0,
        stickiness: 2000.0, melting_point: 270.0, color: Color::srgb(0.4, 0.85, 0.15), clarity: 0.2, scattering: 6.0, roughness: 0.15
    }
    /// Molten basalt at 1450 K.
    lava: MINERAL {
        density: 2700.0, viscosity: 300.0, youngs_modulus: 5e10, poissons_ratio: 0.25, melting_point: 1300.0,
        softening_range: 50.0, yield_strain: Some(0.02), creep: 5.0, plastic_limit: 0.5,
        temperature: 1450.0, color: Color::srgb(0.2, 0.15, 0.14), roughness: 0.6,
        solid_color: Some(Color::srgb(0.17, 0.15, 0.15))
    }
    /// Firm gelatine: soft and wobbly.
    jelly: WATERY {
        density: 1050.0, viscosity: 0.05, youngs_modulus: 5e4, poissons_ratio: 0.35, melting_point: 308.0,
        latent_heat: 10_000.0, color: Color::srgb(0.92, 0.16, 0.22), clarity: 0.3, scattering: 6.0, roughness: 0.15
    }
    /// Soft, bouncy rubber.
    rubber: ORGANIC {
        density: 1100.0, viscosity: 1000.0, youngs_modulus: 5e5, poissons_ratio: 0.4, damping: 0.001,
        melting_point: 450.0, color: Color::srgb(0.98, 0.76, 0.1), roughness: 0.6
    }
    /// Woven cloth, for a [`shell`](crate::ParticleBody::shell). At a thickness of 1 mm it weighs 300 g/m².
    cloth: ORGANIC {
        density: 300.0, viscosity: 100.0, youngs_modulus: 2e7, elasticity: ElasticModel::Fibers, melting_point: 520.0,
        conductivity: 0.06, color: Color::srgb(0.72, 0.12, 0.14), roughness: 0.9
    }
    /// Laid rope, for a [`Rope`](crate::Rope) or a body that is one particle thick. It floats.
    rope: ORGANIC {
        density: 700.0, viscosity: 100.0, youngs_modulus: 1e9, elasticity: ElasticModel::Fibers, melting_point: 440.0,
        color: Color::srgb(0.72, 0.56, 0.34), roughness: 0.9
    }
    /// Modelling clay: heavy, dull and easily dented.
    clay: MINERAL {
        density: 1700.0, viscosity: 1000.0, youngs_modulus: 3e5, poissons_ratio: 0.35, damping: 0.05,
        yield_strain: Some(0.04), melting_point: 1500.0, color: Color::srgb(0.7, 0.4, 0.27), roughness: 0.9
    }
    /// Paraffin wax.
    wax: ORGANIC {
        density: 900.0, viscosity: 0.005, youngs_modulus: 6e7, melting_point: 330.0, latent_heat: 200_000.0,
        softening_range: 10.0, yield_strain: Some(0.02), creep: 5.0, plastic_limit: 0.5,
        color: Color::srgb(0.95, 0.9, 0.76), scattering: 200.0, roughness: 0.35
    }
    /// Dark chocolate.
    chocolate: ORGANIC {
        density: 1300.0, viscosity: 5.0, youngs_modulus: 1e8, melting_point: 306.0, latent_heat: 45_000.0,
        softening_range: 5.0, yield_strain: Some(0.02), creep: 5.0, plastic_limit: 0.5,
        color: Color::srgb(0.3, 0.16, 0.08), scattering: 1000.0, roughness: 0.3
    }
}
