//! The material constants of each body's fluid, and tables of the constants that belong to a pair of fluids.
//!
//! The plugin fills them from the substances in `PrepareSystems::FluidMaterials`, and the substeps only read them.

use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use crate::math::simd::vector::{Wide, gather_values};
use crate::sim::particles::meta::ParticleMeta;

/// The constants of one body's fluid, copied or derived from its `Substance`.
#[derive(Clone, Copy, Default)]
pub(crate) struct FluidMaterial {
    /// The fluid's row and column in the pair tables. Row 0 is all zeros, and serves the fluids that need no entry.
    pub kind: u32,
    /// The rest density, in kg/m³.
    pub density: f32,
    /// The tension of the free surface, in N/m.
    pub surface_tension: f32,
    /// Whether the viscosity depends on the shear rate.
    pub is_non_newtonian: bool,
    /// One minus the flow index of the power law.
    pub shear_thinning: f32,
    /// The shear stress below which the fluid does not flow, in Pa.
    pub yield_stress: f32,
    /// The diffusivity of the fluid's colour, in m²/s.
    pub color_diffusivity: f32,
    /// The factor on the rate at which the fluid emits spray and foam.
    pub spray: f32,
    /// The typical lifetime of foam, in s.
    pub foam_lifetime: f32,
    pub is_gas: bool,
    /// Young's modulus over the viscosity, in 1/s. It is zero unless the fluid is viscoelastic.
    pub stiffness_over_viscosity: f32,
    /// Whether multiresolution may merge the particles. Only a plain liquid with explicit viscosity qualifies.
    pub can_merge: bool,
}

/// A square table with one value for each pair of fluid kinds.
#[derive(Default)]
pub(crate) struct PairTable {
    /// The values, row by row.
    pub values: Vec<f32>,
    /// The number of kinds.
    width: u32,
    /// The largest value, or zero if none is positive.
    pub max_value: f32,
}

impl PairTable {
    /// Looks up one value for each lane. The kinds are given as floats.
    #[inline(always)]
    pub fn look_up<S: Simd>(&self, simd: S, own: Wide<S>, other: Wide<S>) -> Wide<S> {
        gather_values(simd, &own.mul_add(self.width as f32, other).to_int::<u32x8<S>>().to_array(), &self.values)
    }

    /// Rebuilds the table for `width` kinds, calling `value` with each row and column.
    pub(crate) fn fill(&mut self, width: usize, mut value: impl FnMut(usize, usize) -> f32) {
        self.values.clear();
        self.values.extend((0..width * width).map(|index| value(index / width, index % width)));
        (self.width, self.max_value) = (width as u32, self.values.iter().copied().fold(0.0, f32::max));
    }
}

/// The fluid constants of all bodies.
#[derive(Default)]
pub(crate) struct FluidMaterials {
    /// The material of each body, in the order of `ParticleSet::sources`.
    pub by_source: Vec<FluidMaterial>,
    /// An all-zero material, for solid particles and for bodies that have no substance.
    pub none: FluidMaterial,
    /// The tension of the interface between each pair of kinds, in N/m.
    pub interface_tensions: PairTable,
    /// The diffusivity of colour between each pair of kinds, in m²/s.
    pub color_diffusivities: PairTable,
}

impl FluidMaterials {
    /// Returns a particle's material, which is all zeros if the particle is solid.
    #[inline]
    pub fn of(&self, meta: ParticleMeta) -> &FluidMaterial {
        self.by_source.get(meta.source as usize).filter(|_| !meta.is_solid).unwrap_or(&self.none)
    }

    #[inline]
    pub fn is_gas(&self, meta: ParticleMeta) -> bool {
        self.of(meta).is_gas
    }

    pub fn iter(&self) -> impl Iterator<Item = &FluidMaterial> {
        self.by_source.iter()
    }

    #[cfg(feature = "render")]
    pub fn has_gas(&self) -> bool {
        self.any(|material| material.is_gas)
    }

    pub fn any(&self, test: impl Fn(&FluidMaterial) -> bool) -> bool {
        self.iter().any(test)
    }
}
