//! The kernel's gradient and coupling for a row of pairs, in 16 bits a number.
//!
//! Every pass streams all of these, so their size sets the speed of a large scene. The rounding is the same for
//! both particles of a pair, so their forces still cancel exactly.

use fearless_simd::prelude::*;
use fearless_simd::{i32x8, u32x8};

use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3};

/// More than any gradient in 1/spacing, and any coupling in 1/spacing², between particles of either size.
const MOST_GRADIENT: f32 = 0.32;
const MOST_COUPLING: f32 = 0.8;
const LEVELS: f32 = i16::MAX as f32;
/// Added to a small number, it leaves that rounded in the lowest bits.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
const HIGH: u32 = 0xFFFF_0000;

/// The high and low halves of its words hold x and y, and z and the coupling.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct PackedGradient([[u32; LANES]; 2]);

/// What a link's numbers must be multiplied by, in 1/m and 1/m².
#[derive(Clone, Copy, Default)]
pub(crate) struct Units {
    pub gradient: f32,
    pub coupling: f32,
}

impl Units {
    pub fn new(spacing: f32) -> Self {
        let per_metre = 1.0 / (LEVELS * PackedGradient::STEP * spacing);
        Self { gradient: MOST_GRADIENT * per_metre, coupling: MOST_COUPLING * per_metre / spacing }
    }
}

impl PackedGradient {
    /// Between two of the numbers that it gives.
    pub const STEP: f32 = (1 << 16) as f32;

    /// For the gradient `offset × scale`, with lengths in spacings. Also gives that as it was rounded, in steps.
    #[inline(always)]
    pub fn new<S: Simd>(offset: Wide3<S>, scale: Wide<S>, coupling: Wide<S>) -> (Self, Wide3<S>) {
        let scale = scale * (LEVELS / MOST_GRADIENT);
        let (x, y, z) =
            (offset.x.mul_add(scale, ROUNDER), offset.y.mul_add(scale, ROUNDER), offset.z.mul_add(scale, ROUNDER));
        let link = Self([join(x, y), join(z, coupling.mul_add(LEVELS / MOST_COUPLING, ROUNDER))]);
        (link, Wide3 { x: x - ROUNDER, y: y - ROUNDER, z: z - ROUNDER })
    }

    #[inline(always)]
    pub fn gradient<S: Simd>(&self, simd: S) -> Wide3<S> {
        let (first, second) = (u32x8::load_array_ref(simd, &self.0[0]), u32x8::load_array_ref(simd, &self.0[1]));
        Wide3 { x: to_float(first & HIGH), y: to_float(first << 16), z: to_float(second & HIGH) }
    }

    #[inline(always)]
    pub fn coupling<S: Simd>(&self, simd: S) -> Wide<S> {
        to_float(u32x8::load_array_ref(simd, &self.0[1]) << 16)
    }
}

#[inline(always)]
fn join<S: Simd>(high: Wide<S>, low: Wide<S>) -> [u32; LANES] {
    (high.bitcast::<u32x8<S>>() << 16 | low.bitcast::<u32x8<S>>() & !HIGH).to_array()
}

#[inline(always)]
fn to_float<S: Simd>(bits: u32x8<S>) -> Wide<S> {
    bits.bitcast::<i32x8<S>>().to_float()
}
