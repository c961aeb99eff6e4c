//! Additive plasticity with a von Mises yield criterion, creep and a limit on the plastic strain (O'Brien et al. 2002;
//! Keiser et al. 2005). The constitutive laws apply it in every evaluation of the elastic forces.

use fearless_simd::prelude::*;

use crate::math::simd::matrix::WideMatrix;
use crate::math::simd::vector::Wide;

/// The constants of plastic flow. The size of a strain is its Frobenius norm.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Plasticity {
    /// The deviatoric elastic strain above which the solid flows.
    pub yield_strain: f32,
    /// The rate at which strain above the yield strain turns plastic, in 1/s.
    pub creep: f32,
    /// The largest plastic strain.
    pub limit: f32,
}

impl Plasticity {
    /// The plastic strain after `dt` more seconds at this total `strain`. The flow is deviatoric, so it keeps volume.
    #[inline(always)]
    pub fn flow<S: Simd>(self, simd: S, strain: WideMatrix<S>, plastic: WideMatrix<S>, dt: f32) -> WideMatrix<S> {
        let one = Wide::splat(simd, 1.0);
        let elastic = strain + plastic.scaled(-one);
        let deviator = elastic + WideMatrix::diagonal(simd, elastic.trace() * (-1.0 / 3.0));
        let excess_fraction = (one - one * self.yield_strain / deviator.norm().max(1e-12)).max(0.0);
        let next = plastic + deviator.scaled(excess_fraction * (self.creep * dt).min(1.0));
        next.scaled((one * self.limit / next.norm().max(1e-12)).min(1.0))
    }
}
