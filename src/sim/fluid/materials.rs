//! What the substeps need to know of each body's liquid, and of each two liquids.

use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use crate::math::simd::vector::{Wide, gather_values};
use crate::sim::particles::meta::ParticleMeta;

#[derive(Clone, Copy, Default)]
pub(crate) struct FluidMaterial {
    /// Its row in the tables of pairs. Row 0 is all zeros.
    pub kind: u32,
    pub density: f32,
    pub surface_tension: f32,
    pub is_non_newtonian: bool,
    pub shear_thinning: f32,
    pub yield_stress: f32,
    pub mixing: f32,
    pub spray: f32,
    pub foam_life: f32,
    pub is_gas: bool,
    /// For goo, its stiffness over its viscosity, in 1/s.
    pub stiffness_over_viscosity: f32,
    /// Whether it is a plain, thin liquid, whose particles may merge.
    pub can_merge: bool,
}

/// A number for each two kinds.
#[derive(Default)]
pub(crate) struct Table {
    pub values: Vec<f32>,
    width: u32,
    pub highest: f32,
}

impl Table {
    /// For two blocks of kinds.
    #[inline(always)]
    pub fn look_up<S: Simd>(&self, simd: S, own: Wide<S>, other: Wide<S>) -> Wide<S> {
        gather_values(simd, &own.mul_add(self.width as f32, other).to_int::<u32x8<S>>().to_array(), &self.values)
    }

    pub(crate) fn fill(&mut self, width: usize, mut value: impl FnMut(usize, usize) -> f32) {
        self.values.clear();
        self.values.extend((0..width * width).map(|at| value(at / width, at % width)));
        (self.width, self.highest) = (width as u32, self.values.iter().copied().fold(0.0, f32::max));
    }
}

#[derive(Default)]
pub(crate) struct FluidMaterials {
    /// As the working set's bodies.
    pub of_body: Vec<FluidMaterial>,
    pub none: FluidMaterial,
    /// In N/m.
    pub tensions: Table,
    /// In m²/s.
    pub mixings: Table,
}

impl FluidMaterials {
    /// All zeros for a solid.
    #[inline]
    pub fn of(&self, who: ParticleMeta) -> &FluidMaterial {
        self.of_body.get(who.source as usize).filter(|_| !who.is_solid).unwrap_or(&self.none)
    }

    #[inline]
    pub fn is_gas(&self, who: ParticleMeta) -> bool {
        self.of(who).is_gas
    }

    pub fn iter(&self) -> impl Iterator<Item = &FluidMaterial> {
        self.of_body.iter()
    }

    #[cfg(feature = "render")]
    pub fn has_gas(&self) -> bool {
        self.any(|liquid| liquid.is_gas)
    }

    pub fn any(&self, test: impl Fn(&FluidMaterial) -> bool) -> bool {
        self.iter().any(test)
    }
}
