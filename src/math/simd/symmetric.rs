//! One symmetric 3×3 matrix for each particle of a block.

use std::ops::{Add, Mul};

use bevy::math::{Mat3, Vec3, Vec4};
use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::LANES;
use super::vector::{Lanes3, Wide, Wide3};

/// The mask of an `f32`'s upper 16 bits: its sign, its exponent and seven bits of its mantissa.
const UPPER_HALF_MASK: u32 = 0xFFFF_0000;

/// One symmetric matrix for each particle of a block, in memory: the diagonal, and then the entries xy, yz and zx.
#[derive(Clone, Copy, Default)]
pub(crate) struct LanesSymmetric([Lanes3; 2]);

impl LanesSymmetric {
    /// Adds `scale · vector · vectorᵀ`.
    #[inline]
    pub fn add_outer_to_lane(&mut self, lane: usize, vector: Vec3, scale: f32) {
        let scaled = vector * scale;
        self.0[0].add_to_lane(lane, scaled * vector);
        self.0[1].add_to_lane(lane, scaled * Vec3::new(vector.y, vector.z, vector.x));
    }
}

/// One symmetric matrix for each particle of a block, in registers.
#[derive(Clone, Copy)]
pub(crate) struct WideSymmetric<S: Simd> {
    /// The entries xx, yy and zz.
    pub diagonal: Wide3<S>,
    /// The entries xy, yz and zx.
    pub shear: Wide3<S>,
}

impl<S: Simd> Add for WideSymmetric<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { diagonal: self.diagonal + other.diagonal, shear: self.shear + other.shear }
    }
}

impl<S: Simd> Mul<Wide<S>> for WideSymmetric<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, scale: Wide<S>) -> Self {
        Self { diagonal: self.diagonal * scale, shear: self.shear * scale }
    }
}

impl<S: Simd> WideSymmetric<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { diagonal: Wide3::splat(simd, Vec3::ZERO), shear: Wide3::splat(simd, Vec3::ZERO) }
    }

    #[inline(always)]
    pub fn load(simd: S, LanesSymmetric([diagonal, shear]): &LanesSymmetric) -> Self {
        Self { diagonal: Wide3::load(simd, diagonal), shear: Wide3::load(simd, shear) }
    }

    /// Adds the upper triangle of `a·bᵀ`, which is all of it if the two are parallel.
    #[inline(always)]
    pub fn add_outer(self, a: Wide3<S>, b: Wide3<S>) -> Self {
        let Self { diagonal: d, shear: s } = self;
        Self {
            diagonal: Wide3 { x: a.x.mul_add(b.x, d.x), y: a.y.mul_add(b.y, d.y), z: a.z.mul_add(b.z, d.z) },
            shear: Wide3 { x: a.x.mul_add(b.y, s.x), y: a.y.mul_add(b.z, s.y), z: a.z.mul_add(b.x, s.z) },
        }
    }

    /// Returns `self·v`.
    #[inline(always)]
    pub fn apply(self, v: Wide3<S>) -> Wide3<S> {
        let Self { diagonal: d, shear: s } = self;
        Wide3 {
            x: d.x.mul_add(v.x, s.x.mul_add(v.y, s.z * v.z)),
            y: d.y.mul_add(v.y, s.y.mul_add(v.z, s.x * v.x)),
            z: d.z.mul_add(v.z, s.z.mul_add(v.x, s.y * v.y)),
        }
    }

    /// The deviatoric part, which has no trace.
    #[inline(always)]
    pub fn deviator(self) -> Self {
        let Wide3 { x, y, z } = self.diagonal;
        let mean = (x + y + z) * (1.0 / 3.0);
        Self { diagonal: Wide3 { x: x - mean, y: y - mean, z: z - mean }, ..self }
    }

    /// The square of the Frobenius norm.
    #[inline(always)]
    pub fn norm_squared(self) -> Wide<S> {
        self.shear.dot(self.shear).mul_add(2.0, self.diagonal.dot(self.diagonal))
    }

    /// Writes a [`deviator`](Self::deviator) as one `Vec4` for each particle, so that a neighbour's takes one load.
    ///
    /// The `Vec4` holds xx, yy and xy in full. Its last component holds the upper 16 bits of both yz and zx.
    #[inline(always)]
    pub fn pack_deviator(self, simd: S, records: &mut [Vec4; LANES]) {
        let Self { diagonal, shear } = self;
        let last = shear.y.bitcast::<u32x8<S>>() & UPPER_HALF_MASK | shear.z.bitcast::<u32x8<S>>() >> 16;
        Wide3 { z: shear.x, ..diagonal }.pack(simd, last.bitcast(), records);
    }

    /// The inverse of [`Self::pack_deviator`], given records that have been split into their xyz and w parts.
    #[inline(always)]
    pub fn unpack_deviator((first, last): (Wide3<S>, Wide<S>)) -> Self {
        let last = last.bitcast::<u32x8<S>>();
        Self {
            diagonal: Wide3 { z: -(first.x + first.y), ..first },
            shear: Wide3 { x: first.z, y: (last & UPPER_HALF_MASK).bitcast(), z: (last << 16u32).bitcast() },
        }
    }
}

/// Unpacks a single record that [`WideSymmetric::pack_deviator`] wrote.
#[inline]
pub(crate) fn unpack_deviator(record: Vec4) -> Mat3 {
    let (yz, zx) = (f32::from_bits(record.w.to_bits() & UPPER_HALF_MASK), f32::from_bits(record.w.to_bits() << 16));
    Mat3::from_cols_array(&[record.x, record.z, zx, record.z, record.y, yz, zx, yz, -(record.x + record.y)])
}
