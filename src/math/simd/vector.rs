//! SIMD scalars and 3D vectors for a block of particles, and the choice of instruction set at run time.

use std::ops::{Add, Mul, Sub};

use bevy::math::{Vec3, Vec4};
use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x4, f32x8, u32x8};

use super::LANES;

/// One number for each particle of a block, in registers.
pub(crate) type Wide<S> = f32x8<S>;
/// One number for each particle of a block, in memory.
pub(crate) type Lanes = [f32; LANES];

/// The SIMD instruction set in use, which is chosen at run time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SimdLevel(pub Level);

impl SimdLevel {
    /// The best instruction set that this processor supports.
    pub fn best() -> Self {
        Self(Level::new())
    }

    /// The instruction sets that this processor can run, so that tests can compare them.
    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        let best = Level::new();
        let levels = [Level::baseline(), best].into_iter();
        #[cfg(target_arch = "x86_64")]
        let levels = levels.chain(best.as_sse4_2().map(Level::Sse4_2)).chain(best.as_avx2().map(Level::Avx2));
        levels.map(Self).collect()
    }

    /// The name that the statistics report.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Sse4_2(_) => "sse4.2",
            #[cfg(target_arch = "x86_64")]
            Level::Sse2(_) => "sse2",
            #[cfg(target_arch = "aarch64")]
            Level::Neon(_) => "neon",
            #[allow(unreachable_patterns, reason = "which levels exist depends on the target")]
            _ => "portable",
        }
    }
}

/// Compiles `$body` once for each instruction set, and runs the version for the `SimdLevel` in `$path`.
///
/// Whatever the body calls with `$simd` must be `#[inline(always)]`, or it is compiled without those instructions.
macro_rules! vectorized {
    ($path:expr, $simd:ident => $body:expr) => {
        fearless_simd::dispatch!($path.0, $simd => $body)
    };
}
pub(crate) use vectorized;

/// One 3D vector for each particle of a block, in memory.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[repr(C, align(32))]
pub(crate) struct Lanes3(pub [Lanes; 3]);

impl Lanes3 {
    #[inline]
    pub fn set_lane(&mut self, lane: usize, vector: Vec3) {
        self.0.iter_mut().zip(vector.to_array()).for_each(|(axis, value)| axis[lane] = value);
    }

    #[inline]
    pub fn add_to_lane(&mut self, lane: usize, vector: Vec3) {
        for (axis, value) in self.0.iter_mut().zip(vector.to_array()) {
            axis[lane] += value;
        }
    }

    pub fn lane(&self, lane: usize) -> Vec3 {
        Vec3::from(self.0.map(|axis| axis[lane]))
    }
}

/// One 3D vector for each particle of a block, in registers.
#[derive(Clone, Copy)]
pub(crate) struct Wide3<S: Simd> {
    pub x: Wide<S>,
    pub y: Wide<S>,
    pub z: Wide<S>,
}

impl<S: Simd> Wide3<S> {
    #[inline(always)]
    pub fn splat(simd: S, vector: Vec3) -> Self {
        Self { x: Wide::splat(simd, vector.x), y: Wide::splat(simd, vector.y), z: Wide::splat(simd, vector.z) }
    }

    #[inline(always)]
    pub fn load(simd: S, Lanes3([x, y, z]): &Lanes3) -> Self {
        Self { x: Wide::load_array_ref(simd, x), y: Wide::load_array_ref(simd, y), z: Wide::load_array_ref(simd, z) }
    }

    #[inline(always)]
    pub fn to_lanes(self) -> Lanes3 {
        Lanes3([self.x.to_array(), self.y.to_array(), self.z.to_array()])
    }

    /// Transposes a block's `Vec4` records into their xyz vectors and their w components.
    #[inline(always)]
    pub fn unpack(simd: S, records: &[Vec4; LANES]) -> (Self, Wide<S>) {
        Self::unpack_each(
            simd,
            #[inline(always)]
            |lane| records[lane],
        )
    }

    /// Transposes the `Vec4` that `record` returns for each lane into xyz vectors and w components.
    #[inline(always)]
    pub fn unpack_each(simd: S, record: impl Fn(usize) -> Vec4) -> (Self, Wide<S>) {
        let [x, y, z, w] = transpose(
            simd,
            [
                join(simd, record(0), record(4)),
                join(simd, record(1), record(5)),
                join(simd, record(2), record(6)),
                join(simd, record(3), record(7)),
            ],
        );
        (Self { x, y, z }, w)
    }

    /// Loads the records at `indices`, and transposes them into xyz vectors and w components.
    #[inline(always)]
    pub fn gather(simd: S, indices: &[u32; LANES], records: &[Vec4]) -> (Self, Wide<S>) {
        Self::unpack_each(
            simd,
            #[inline(always)]
            |lane| records[indices[lane] as usize],
        )
    }

    /// The inverse of [`Self::unpack`].
    #[inline(always)]
    pub fn pack(self, simd: S, fourth: Wide<S>, records: &mut [Vec4; LANES]) {
        for (lane, both) in transpose(simd, [self.x, self.y, self.z, fourth]).into_iter().enumerate() {
            let (low, high) = simd.split_f32x8(both);
            records[lane] = Vec4::from_array(low.to_array());
            records[lane + 4] = Vec4::from_array(high.to_array());
        }
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> Wide<S> {
        self.x.mul_add(other.x, self.y.mul_add(other.y, self.z * other.z))
    }

    #[inline(always)]
    pub fn cross(self, other: Self) -> Self {
        let (a, b) = (self, other);
        Self { x: a.y.mul_sub(b.z, a.z * b.y), y: a.z.mul_sub(b.x, a.x * b.z), z: a.x.mul_sub(b.y, a.y * b.x) }
    }

    /// Returns `self * scale + sum`.
    #[inline(always)]
    pub fn mul_add(self, scale: Wide<S>, sum: Self) -> Self {
        Self { x: self.x.mul_add(scale, sum.x), y: self.y.mul_add(scale, sum.y), z: self.z.mul_add(scale, sum.z) }
    }
}

impl<S: Simd> Add for Wide3<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { x: self.x + other.x, y: self.y + other.y, z: self.z + other.z }
    }
}

impl<S: Simd> Sub for Wide3<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { x: self.x - other.x, y: self.y - other.y, z: self.z - other.z }
    }
}

impl<S: Simd> Mul<Wide<S>> for Wide3<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, scale: Wide<S>) -> Self {
        Self { x: self.x * scale, y: self.y * scale, z: self.z * scale }
    }
}

/// Loads the values at `indices`, one to a lane.
#[inline(always)]
pub(crate) fn gather_values<S: Simd>(simd: S, indices: &[u32; LANES], values: &[f32]) -> Wide<S> {
    Wide::from_fn(
        simd,
        #[inline(always)]
        |lane| values[indices[lane] as usize],
    )
}

/// Transposes eight lists of eight indices, so that each row holds one index from every list.
#[inline(always)]
pub(crate) fn transpose_indices<S: Simd>(simd: S, lists: [&[u32; LANES]; LANES]) -> [u32x8<S>; LANES] {
    let mut rows = [u32x8::splat(simd, 0); LANES];
    for (half, rows) in rows.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let mut joined = [Wide::splat(simd, 0.0); 4];
        for (lane, joined) in joined.iter_mut().enumerate() {
            let (low, high): ([Vec4; 2], [Vec4; 2]) = (bytemuck::cast(*lists[lane]), bytemuck::cast(*lists[lane + 4]));
            *joined = join(simd, low[half], high[half]);
        }
        for (row, transposed) in rows.iter_mut().zip(transpose(simd, joined)) {
            *row = transposed.bitcast();
        }
    }
    rows
}

/// Concatenates two `Vec4`s into the low and the high half of one SIMD vector.
#[inline(always)]
fn join<S: Simd>(simd: S, low: Vec4, high: Vec4) -> Wide<S> {
    simd.combine_f32x4(f32x4::load_array_ref(simd, low.as_ref()), f32x4::load_array_ref(simd, high.as_ref()))
}

/// Transposes the low halves of four vectors as one 4×4 matrix, and the high halves as another.
#[inline(always)]
fn transpose<S: Simd>(simd: S, [a, b, c, d]: [Wide<S>; 4]) -> [Wide<S>; 4] {
    let ((ac_low, ac_high), (bd_low, bd_high)) = (interleave_halves(simd, a, c), interleave_halves(simd, b, d));
    let ((x, y), (z, w)) = (interleave_halves(simd, ac_low, bd_low), interleave_halves(simd, ac_high, bd_high));
    [x, y, z, w]
}

/// Interleaves `a` and `b` within each half of four lanes, as AVX's `unpacklo` and `unpackhi` do.
#[inline(always)]
fn interleave_halves<S: Simd>(simd: S, a: Wide<S>, b: Wide<S>) -> (Wide<S>, Wide<S>) {
    // AVX needs one instruction for each result, but the portable operations cannot express it.
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        let [low, high] = interleave_halves_avx2(avx2, a.to_array(), b.to_array());
        return (Wide::load_array(simd, low), Wide::load_array(simd, high));
    }
    let ((a_first, a_second), (b_first, b_second)) = (simd.split_f32x8(a), simd.split_f32x8(b));
    let (first, second) = (a_first.interleave(b_first), a_second.interleave(b_second));
    (simd.combine_f32x4(first.0, second.0), simd.combine_f32x4(first.1, second.1))
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn interleave_halves_avx2(avx2: Avx2, a: Lanes, b: Lanes) -> [Lanes; 2] {
        use std::arch::x86_64::{_mm256_unpackhi_ps, _mm256_unpacklo_ps};
        let (a, b) = (Wide::load_array(avx2, a).into(), Wide::load_array(avx2, b).into());
        let low: Wide<_> = _mm256_unpacklo_ps(a, b).simd_into(avx2);
        let high: Wide<_> = _mm256_unpackhi_ps(a, b).simd_into(avx2);
        [low.to_array(), high.to_array()]
    }
);
