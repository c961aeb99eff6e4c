//! The kernel between particles of two sizes (Adams et al. 2007).
//!
//! A merged particle is twice as wide as a fine one, and a pair has the mean of its two widths. Each weight and
//! gradient includes the neighbour's volume, and each particle's mass is taken for one fine particle's volume. So
//! the sums over pairs are the same for both sizes, and the forces of a pair still cancel.

use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::kernel::{MAX_LAPLACIAN_WEIGHT, wide_weight_and_slope};
use crate::math::simd::LANES;
use crate::math::simd::vector::Wide;
use crate::sim::tuning::{FINE_NEIGHBOR_CORRECTION, MERGED_NEIGHBOR_CORRECTION};

/// The kernel for the pairs of one block of particles, of either size.
#[derive(Clone, Copy)]
pub(crate) struct BlockKernel<S: Simd> {
    /// The slots of the block's own particles.
    pub own_slots: u32x8<S>,
    /// The slot from which on all particles are merged, if any is.
    pub first_merged: Option<u32>,
}

/// The kernel's values for one row of pairs. Lengths are in spacings.
pub(crate) struct KernelSample<S: Simd> {
    /// The weight W, times the neighbour's volume.
    pub weight: Wide<S>,
    /// The negated slope −dW/dr, times the neighbour's volume.
    pub slope: Wide<S>,
    /// The factor on the weight and the slope in the particle's density. It is one for a pair of the same size.
    pub correction: Wide<S>,
    /// The limit on the pair's Laplacian coefficient −(dW/dr)/r.
    pub max_laplacian_weight: Wide<S>,
    /// The particle's volume over its neighbour's.
    pub volume_ratio: Wide<S>,
}

impl<S: Simd> BlockKernel<S> {
    /// Scales the neighbours' pressures so that each acts with the neighbour's own size correction, in place of the
    /// particle's, which the cached gradient includes.
    #[inline(always)]
    pub fn swap_size_correction(self, simd: S, row: &[u32; LANES], pressure: Wide<S>) -> Wide<S> {
        let Some(first) = self.first_merged else { return pressure };
        let is_merged = u32x8::load_array_ref(simd, row).simd_ge(first);
        let (for_merged, for_fine) = (
            pressure * (MERGED_NEIGHBOR_CORRECTION / FINE_NEIGHBOR_CORRECTION),
            pressure * (FINE_NEIGHBOR_CORRECTION / MERGED_NEIGHBOR_CORRECTION),
        );
        self.own_slots
            .simd_ge(first)
            .select(is_merged.select(pressure, for_merged), is_merged.select(for_fine, pressure))
    }

    /// Evaluates the kernel for a row of neighbours at these distances, in spacings. Padding gets no weight.
    #[inline(always)]
    pub fn evaluate(self, simd: S, row: &[u32; LANES], distance: Wide<S>) -> KernelSample<S> {
        let (others, zero, one) = (u32x8::load_array_ref(simd, row), Wide::splat(simd, 0.0), Wide::splat(simd, 1.0));
        let is_padding = others.simd_eq(self.own_slots);
        let Some(first) = self.first_merged else {
            let (weight, slope) = wide_weight_and_slope(simd, distance);
            let (weight, slope) = (is_padding.select(zero, weight), is_padding.select(zero, slope));
            return KernelSample {
                weight,
                slope,
                correction: one,
                max_laplacian_weight: one * MAX_LAPLACIAN_WEIGHT,
                volume_ratio: one,
            };
        };
        let (is_own_merged, is_merged) = (self.own_slots.simd_ge(first), others.simd_ge(first));
        let mixed_inverse_width = one * (2.0 / 3.0);
        let inverse_width = is_own_merged
            .select(is_merged.select(one * 0.5, mixed_inverse_width), is_merged.select(mixed_inverse_width, one));
        let scale =
            is_padding.select(zero, is_merged.select(one * 8.0, one) * inverse_width * inverse_width * inverse_width);
        let (weight, slope) = wide_weight_and_slope(simd, distance * inverse_width);
        let correction = is_own_merged.select(
            is_merged.select(one, one * FINE_NEIGHBOR_CORRECTION),
            is_merged.select(one * MERGED_NEIGHBOR_CORRECTION, one),
        );
        KernelSample {
            weight: weight * scale,
            correction,
            slope: slope * scale * inverse_width,
            max_laplacian_weight: scale * inverse_width * inverse_width * MAX_LAPLACIAN_WEIGHT,
            volume_ratio: is_own_merged.select(one * 8.0, one) * is_merged.select(one * 0.125, one),
        }
    }
}
