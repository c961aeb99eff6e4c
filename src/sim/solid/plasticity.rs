//! Plastic flow by von Mises's rule, with creep and a limit (O'Brien et al. 2002; Keiser et al. 2005).

use fearless_simd::prelude::*;

use crate::math::simd::matrix::WideMatrix;
use crate::math::simd::vector::Wide;

/// Strains are measured by the root of the sum of their squares.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Plasticity {
    pub yield_strain: f32,
    /// In 1/s.
    pub creep: f32,
    pub limit: f32,
}

impl Plasticity {
    /// The plastic strain `dt` seconds on. It changes shape only, never volume.
    #[inline(always)]
    pub fn flow<S: Simd>(self, simd: S, strain: WideMatrix<S>, plastic: WideMatrix<S>, dt: f32) -> WideMatrix<S> {
        let one = Wide::splat(simd, 1.0);
        let elastic = strain + plastic.scaled(-one);
        let shear = elastic + WideMatrix::diagonal(simd, elastic.trace() * (-1.0 / 3.0));
        let beyond = (one - one * self.yield_strain / shear.norm().max(1e-12)).max(0.0);
        let next = plastic + shear.scaled(beyond * (self.creep * dt).min(1.0));
        next.scaled((one * self.limit / next.norm().max(1e-12)).min(1.0))
    }
}
