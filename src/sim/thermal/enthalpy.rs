//! A particle's heat, and the temperature and molten fraction that it stands for.

use crate::config::substance::Substance;

/// Enthalpy is counted from the solid at its melting point, in J/kg.
#[derive(Clone, Copy, Default)]
pub(crate) struct EnthalpyCurve {
    melting_point: f64,
    latent: f64,
    /// In J/(kg·K).
    solid_capacity: f64,
    liquid_capacity: f64,
}

impl EnthalpyCurve {
    pub fn new(substance: &Substance) -> Self {
        Self {
            melting_point: substance.melting_point.into(),
            // With none at all, a particle at its melting point could be in either state.
            latent: substance.latent_heat.max(1.0).into(),
            solid_capacity: substance.solid_specific_heat.unwrap_or(substance.specific_heat).into(),
            liquid_capacity: substance.specific_heat.into(),
        }
    }

    pub fn least_capacity(&self) -> f32 {
        self.solid_capacity.min(self.liquid_capacity) as f32
    }

    pub fn enthalpy(&self, temperature: f32, molten: f32) -> f64 {
        let above = f64::from(temperature) - self.melting_point;
        above * if above < 0.0 { self.solid_capacity } else { self.liquid_capacity } + self.latent * f64::from(molten)
    }

    #[inline]
    pub fn temperature(&self, enthalpy: f64) -> f32 {
        let above = enthalpy.min(0.0) / self.solid_capacity + (enthalpy - self.latent).max(0.0) / self.liquid_capacity;
        (self.melting_point + above) as f32
    }

    /// The heat that would bring it to a temperature if it took no latent heat on the way, in J/kg.
    pub fn heat_towards(&self, enthalpy: f64, temperature: f32) -> f64 {
        self.enthalpy(temperature, 0.0) - self.enthalpy(self.temperature(enthalpy), 0.0)
    }

    pub fn molten(&self, enthalpy: f64) -> f32 {
        (enthalpy / self.latent).clamp(0.0, 1.0) as f32
    }
}
