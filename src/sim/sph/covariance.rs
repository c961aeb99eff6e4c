//! The weighted mean and covariance of each particle's neighbours, for anisotropic kernels (Yu and Turk 2013).
//!
//! Only the drawing uses it, outside the substeps. It reads positions and neighbour lists, and weights a neighbour at a
//! distance r by 1 − (r/R)⁴, for the support radius R.

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4, Vec4Swizzles};
use fearless_simd::prelude::*;

use super::kernel::SUPPORT_RADIUS;
use super::neighbor_list::NeighborChunk;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3};

/// The weighted moments of the offsets to a particle's neighbours and to itself. Lengths are in spacings.
#[derive(Clone, Copy, Default)]
pub(crate) struct Covariance {
    /// The mean offset, with the summed weight as `w`.
    mean: Vec4,
    /// The entries xx, yy and zz of the covariance matrix.
    diagonal: Vec4,
    /// The entries xy, yz and zx of the covariance matrix.
    off_diagonal: Vec4,
}

impl Covariance {
    /// The moments of an isotropic neighbourhood, with this summed weight and this variance along every axis.
    pub const fn isotropic(weight: f32, variance: f32) -> Self {
        Self { mean: Vec4::new(0.0, 0.0, 0.0, weight), diagonal: Vec4::splat(variance), off_diagonal: Vec4::ZERO }
    }

    /// Computes the moments for one block of particles. With `RANKED`, a neighbour counts only if the `w` of its point
    /// is at least that of the particle's own.
    #[inline(always)]
    pub fn compute<const RANKED: bool, S: Simd>(
        simd: S,
        neighbors: &NeighborChunk,
        block: usize,
        points: &[Vec4],
        spacing: f32,
        out: &mut [Self; LANES],
    ) {
        let (center, rank) = neighbors.load_own(simd, block, points);
        let (zero, one, zero_vector) = (Wide::splat(simd, 0.0), Wide::splat(simd, 1.0), Wide3::splat(simd, Vec3::ZERO));
        let (mut total, mut mean, mut diagonal, mut off_diagonal) = (one, zero_vector, zero_vector, zero_vector);
        let per_metre = one / spacing;
        for row in neighbors.neighbor_rows(block) {
            let (other, other_rank) = Wide3::gather(simd, row, points);
            let offset = (other - center) * per_metre;
            let squared_ratio = offset.dot(offset) * (1.0 / (SUPPORT_RADIUS * SUPPORT_RADIUS));
            // Padding is the particle itself, and is recognised by its zero distance.
            let is_counted =
                if RANKED { squared_ratio.simd_gt(0.0) & other_rank.simd_ge(rank) } else { squared_ratio.simd_gt(0.0) };
            let weight = is_counted.select((one - squared_ratio * squared_ratio).max(0.0), zero);
            let weighted_offset = offset * weight;
            (total, mean) = (total + weight, mean + weighted_offset);
            diagonal = diagonal + mul_components(weighted_offset, [offset.x, offset.y, offset.z]);
            off_diagonal = off_diagonal + mul_components(weighted_offset, [offset.y, offset.z, offset.x]);
        }
        let (mean, inverse_total) = (mean * (one / total), one / total);
        let mut records = [[Vec4::ZERO; LANES]; 3];
        mean.pack(simd, total, &mut records[0]);
        (diagonal * inverse_total - mul_components(mean, [mean.x, mean.y, mean.z])).pack(simd, zero, &mut records[1]);
        (off_diagonal * inverse_total - mul_components(mean, [mean.y, mean.z, mean.x])).pack(
            simd,
            zero,
            &mut records[2],
        );
        *out = std::array::from_fn(|lane| Self {
            mean: records[0][lane],
            diagonal: records[1][lane],
            off_diagonal: records[2][lane],
        });
    }

    /// The summed weight of the neighbours, plus one for the particle itself.
    #[inline]
    pub fn weight(&self) -> f32 {
        self.mean.w
    }

    /// The weighted mean offset from the particle, in spacings.
    #[inline]
    pub fn mean(&self) -> Vec3A {
        Vec3A::from_vec4(self.mean)
    }

    /// The covariance matrix about the mean, in spacings².
    #[inline]
    pub fn covariance(&self) -> Mat3A {
        let (diagonal, off_diagonal) = (self.diagonal, self.off_diagonal);
        let columns = [
            off_diagonal.xxzz().with_x(diagonal.x),
            off_diagonal.xyyy().with_y(diagonal.y),
            off_diagonal.zyyy().with_z(diagonal.z),
        ];
        let [x, y, z] = columns.map(Vec3A::from_vec4);
        Mat3A::from_cols(x, y, z)
    }
}

/// Multiplies a vector by three factors, component by component.
#[inline(always)]
fn mul_components<S: Simd>(vector: Wide3<S>, [x, y, z]: [Wide<S>; 3]) -> Wide3<S> {
    Wide3 { x: vector.x * x, y: vector.y * y, z: vector.z * z }
}
