//! The relation between a particle's specific enthalpy, its temperature and its molten fraction.

use crate::config::substance::Substance;

/// The piecewise linear enthalpy curve of one substance. Enthalpy is in J/kg, and is zero for the solid at its melting
/// point.
#[derive(Clone, Copy, Default)]
pub(crate) struct EnthalpyCurve {
    /// The melting point, in K.
    melting_point: f64,
    /// The latent heat of fusion, in J/kg.
    latent_heat: f64,
    /// The specific heat of the solid, in J/(kg·K).
    solid_specific_heat: f64,
    /// The specific heat of the liquid, in J/(kg·K).
    liquid_specific_heat: f64,
}

impl EnthalpyCurve {
    pub fn new(substance: &Substance) -> Self {
        Self {
            melting_point: substance.melting_point.into(),
            // With no latent heat at all, a particle at its melting point could be in either phase.
            latent_heat: substance.latent_heat.max(1.0).into(),
            solid_specific_heat: substance.solid_specific_heat.unwrap_or(substance.specific_heat).into(),
            liquid_specific_heat: substance.specific_heat.into(),
        }
    }

    /// Returns the smaller of the two specific heats, in J/(kg·K), which bounds the stable time step.
    pub fn min_specific_heat(&self) -> f32 {
        self.solid_specific_heat.min(self.liquid_specific_heat) as f32
    }

    /// Returns the enthalpy at a temperature in K and a molten fraction from 0 to 1.
    pub fn enthalpy(&self, temperature: f32, molten_fraction: f32) -> f64 {
        let above_melting = f64::from(temperature) - self.melting_point;
        above_melting * if above_melting < 0.0 { self.solid_specific_heat } else { self.liquid_specific_heat }
            + self.latent_heat * f64::from(molten_fraction)
    }

    /// Returns the temperature at an enthalpy, in K.
    #[inline]
    pub fn temperature(&self, enthalpy: f64) -> f32 {
        let above_melting = enthalpy.min(0.0) / self.solid_specific_heat
            + (enthalpy - self.latent_heat).max(0.0) / self.liquid_specific_heat;
        (self.melting_point + above_melting) as f32
    }

    /// Returns the sensible heat that would bring a particle from `enthalpy` to `temperature`, in J/kg. It leaves out
    /// any latent heat on the way.
    pub fn sensible_heat_to(&self, enthalpy: f64, temperature: f32) -> f64 {
        self.enthalpy(temperature, 0.0) - self.enthalpy(self.temperature(enthalpy), 0.0)
    }

    /// Returns the molten fraction at an enthalpy, from 0 to 1.
    pub fn molten_fraction(&self, enthalpy: f64) -> f32 {
        (enthalpy / self.latent_heat).clamp(0.0, 1.0) as f32
    }
}
