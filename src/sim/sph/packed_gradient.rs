//! The kernel gradient ∇W and the Laplacian coefficient −(dW/dr)/r for a row of pairs, in 16-bit fixed point.
//!
//! They are written once in the `Density` stage. Every later pass streams all of them, so their size sets the speed of
//! a large scene. The rounding is the same for both particles of a pair, so their forces still cancel exactly.

use fearless_simd::prelude::*;
use fearless_simd::{i32x8, u32x8};

use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3};

/// The full scale of a packed kernel gradient, in 1/spacing. It exceeds any gradient between particles of either size.
const GRADIENT_FULL_SCALE: f32 = 0.32;
/// The full scale of a packed Laplacian coefficient, in 1/spacing². It exceeds any coefficient between particles of
/// either size.
const LAPLACIAN_FULL_SCALE: f32 = 0.8;
/// The number of quantisation levels on each side of zero in a signed 16-bit number.
const LEVELS: f32 = i16::MAX as f32;
/// Adding this to a small float leaves the nearest integer in the lowest bits of the sum.
const ROUNDING_BIAS: f32 = 1.5 * (1 << 23) as f32;
/// The mask for the high 16 bits of a word.
const HIGH_MASK: u32 = 0xFFFF_0000;

/// The gradients and Laplacian coefficients of one row of pairs, in one cache line.
///
/// Each pair has two words. The high and low halves of the first hold the gradient's x and y, and those of the second
/// hold its z and the coefficient.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct PackedGradient([[u32; LANES]; 2]);

/// The factors that convert the numbers of a [`PackedGradient`] to SI units.
#[derive(Clone, Copy, Default)]
pub(crate) struct UnpackScales {
    /// The factor for a gradient, in 1/m.
    pub gradient: f32,
    /// The factor for a Laplacian coefficient, in 1/m².
    pub laplacian_weight: f32,
}

impl UnpackScales {
    pub fn new(spacing: f32) -> Self {
        let per_metre = 1.0 / (LEVELS * PackedGradient::STEP * spacing);
        Self { gradient: GRADIENT_FULL_SCALE * per_metre, laplacian_weight: LAPLACIAN_FULL_SCALE * per_metre / spacing }
    }
}

impl PackedGradient {
    /// Sets the values of one lane to those of a lane of another row.
    #[inline]
    pub fn copy_lane(&mut self, lane: usize, from: &Self, from_lane: usize) {
        (self.0[0][lane], self.0[1][lane]) = (from.0[0][from_lane], from.0[1][from_lane]);
    }

    /// The difference between two adjacent levels once they are unpacked, since each is read as the high half of a
    /// word.
    pub const STEP: f32 = (1 << 16) as f32;

    /// Packs the gradient `offset × scale` in 1/spacing, and the Laplacian coefficient in 1/spacing². It also returns
    /// the gradient as it was rounded, in quantisation levels.
    #[inline(always)]
    pub fn new<S: Simd>(offset: Wide3<S>, scale: Wide<S>, coupling: Wide<S>) -> (Self, Wide3<S>) {
        let scale = scale * (LEVELS / GRADIENT_FULL_SCALE);
        let (x, y, z) = (
            offset.x.mul_add(scale, ROUNDING_BIAS),
            offset.y.mul_add(scale, ROUNDING_BIAS),
            offset.z.mul_add(scale, ROUNDING_BIAS),
        );
        let packed =
            Self([pack_halves(x, y), pack_halves(z, coupling.mul_add(LEVELS / LAPLACIAN_FULL_SCALE, ROUNDING_BIAS))]);
        (packed, Wide3 { x: x - ROUNDING_BIAS, y: y - ROUNDING_BIAS, z: z - ROUNDING_BIAS })
    }

    /// Unpacks the gradients. Multiply them by [`UnpackScales::gradient`] to get 1/m.
    #[inline(always)]
    pub fn gradient<S: Simd>(&self, simd: S) -> Wide3<S> {
        let (first, second) = (u32x8::load_array_ref(simd, &self.0[0]), u32x8::load_array_ref(simd, &self.0[1]));
        Wide3 { x: to_float(first & HIGH_MASK), y: to_float(first << 16), z: to_float(second & HIGH_MASK) }
    }

    /// Unpacks the Laplacian coefficients. Multiply them by [`UnpackScales::laplacian_weight`] to get 1/m².
    #[inline(always)]
    pub fn laplacian_weight<S: Simd>(&self, simd: S) -> Wide<S> {
        to_float(u32x8::load_array_ref(simd, &self.0[1]) << 16)
    }
}

/// Packs the low 16 bits of two floats into the high and the low half of one word.
#[inline(always)]
fn pack_halves<S: Simd>(high: Wide<S>, low: Wide<S>) -> [u32; LANES] {
    (high.bitcast::<u32x8<S>>() << 16 | low.bitcast::<u32x8<S>>() & !HIGH_MASK).to_array()
}

/// Converts words to floats, reading them as signed integers.
#[inline(always)]
fn to_float<S: Simd>(bits: u32x8<S>) -> Wide<S> {
    bits.bitcast::<i32x8<S>>().to_float()
}
