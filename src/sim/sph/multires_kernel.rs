//! The kernel between particles of two sizes (Adams et al. 2007).
//!
//! A merged particle is twice as wide as a fine one, and a pair has the mean of its two widths. Each weight and
//! gradient includes the neighbour's volume, and each particle's mass is taken for one fine particle's volume. So
//! the sums over pairs are the same for both sizes, and the forces of a pair still cancel.

use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::kernel::{MAX_COUPLING, wide_weight_and_fall};
use crate::math::simd::LANES;
use crate::math::simd::vector::Wide;

/// Where the two sizes meet on a lattice, the mean width gives the fine side a third too much of the other's weight,
/// and the merged side three tenths too little. Uncorrected, a mixture packs closer, and pressure stirs them together.
const FROM_MERGED: f32 = 0.75;
const FROM_FINE: f32 = 1.42;

/// The kernel as one block sees it.
#[derive(Clone, Copy)]
pub(crate) struct BlockKernel<S: Simd> {
    pub own: u32x8<S>,
    pub first_merged: Option<u32>,
}

/// Lengths are in spacings.
pub(crate) struct Sample<S: Simd> {
    pub weight: Wide<S>,
    pub fall: Wide<S>,
    /// Of the weight and its fall in the particle's density.
    pub correction: Wide<S>,
    /// The most that the fall over the distance counts for.
    pub most_coupling: Wide<S>,
    /// The particle's volume over its neighbour's.
    pub volume_ratio: Wide<S>,
}

impl<S: Simd> BlockKernel<S> {
    /// A neighbour's pressure acts by its own correction, and not by the one in the cached gradient.
    #[inline(always)]
    pub fn turn_correction(self, simd: S, row: &[u32; LANES], pressure: Wide<S>) -> Wide<S> {
        let Some(first) = self.first_merged else { return pressure };
        let is_merged = u32x8::load_array_ref(simd, row).simd_ge(first);
        let (for_merged, for_fine) = (pressure * (FROM_MERGED / FROM_FINE), pressure * (FROM_FINE / FROM_MERGED));
        self.own.simd_ge(first).select(is_merged.select(pressure, for_merged), is_merged.select(for_fine, pressure))
    }

    /// For a row of neighbours at these distances. Padding gets no weight.
    #[inline(always)]
    pub fn at(self, simd: S, row: &[u32; LANES], distance: Wide<S>) -> Sample<S> {
        let (others, zero, one) = (u32x8::load_array_ref(simd, row), Wide::splat(simd, 0.0), Wide::splat(simd, 1.0));
        let is_padding = others.simd_eq(self.own);
        let Some(first) = self.first_merged else {
            let (weight, fall) = wide_weight_and_fall(simd, distance);
            let (weight, fall) = (is_padding.select(zero, weight), is_padding.select(zero, fall));
            return Sample { weight, fall, correction: one, most_coupling: one * MAX_COUPLING, volume_ratio: one };
        };
        let (is_own_merged, is_merged) = (self.own.simd_ge(first), others.simd_ge(first));
        let unlike = one * (2.0 / 3.0);
        let per_width = is_own_merged.select(is_merged.select(one * 0.5, unlike), is_merged.select(unlike, one));
        let scale = is_padding.select(zero, is_merged.select(one * 8.0, one) * per_width * per_width * per_width);
        let (weight, fall) = wide_weight_and_fall(simd, distance * per_width);
        let correction =
            is_own_merged.select(is_merged.select(one, one * FROM_FINE), is_merged.select(one * FROM_MERGED, one));
        Sample {
            weight: weight * scale,
            correction,
            fall: fall * scale * per_width,
            most_coupling: scale * per_width * per_width * MAX_COUPLING,
            volume_ratio: is_own_merged.select(one * 8.0, one) * is_merged.select(one * 0.125, one),
        }
    }
}
