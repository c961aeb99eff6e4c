//! How a particle's neighbours lie around it.

use bevy::math::{Mat3A, Vec3, Vec3A, Vec4, Vec4Swizzles};
use fearless_simd::prelude::*;

use super::kernel::REACH;
use super::neighbor_list::NeighborChunk;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3};

/// Weighted moments of the neighbours and the particle itself, in spacings.
#[derive(Clone, Copy, Default)]
pub(crate) struct Covariance {
    /// With the summed weight as the fourth number.
    mean: Vec4,
    /// Of the covariance.
    diagonal: Vec4,
    /// Its entries xy, yz and zx.
    skew: Vec4,
}

impl Covariance {
    /// Of neighbours that lie evenly around, with this summed weight and this variance along any axis.
    pub const fn even(weight: f32, variance: f32) -> Self {
        Self { mean: Vec4::new(0.0, 0.0, 0.0, weight), diagonal: Vec4::splat(variance), skew: Vec4::ZERO }
    }

    /// For a block. If they are `RANKED`, a neighbour counts only if its point's fourth number is at least the particle's own.
    #[inline(always)]
    pub fn find<const RANKED: bool, S: Simd>(
        simd: S,
        neighbors: &NeighborChunk,
        block: usize,
        points: &[Vec4],
        spacing: f32,
        out: &mut [Self; LANES],
    ) {
        let (centre, rank) = neighbors.own(simd, block, points);
        let (zero, one, nothing) = (Wide::splat(simd, 0.0), Wide::splat(simd, 1.0), Wide3::splat(simd, Vec3::ZERO));
        let (mut total, mut mean, mut diagonal, mut skew) = (one, nothing, nothing, nothing);
        let per_metre = one / spacing;
        for row in neighbors.others(block) {
            let (other, other_rank) = Wide3::gather(simd, row, points);
            let offset = (other - centre) * per_metre;
            let far = offset.dot(offset) * (1.0 / (REACH * REACH));
            // Padding lies on the particle itself.
            let counts = if RANKED { far.simd_gt(0.0) & other_rank.simd_ge(rank) } else { far.simd_gt(0.0) };
            let weight = counts.select((one - far * far).max(0.0), zero);
            let pull = offset * weight;
            (total, mean) = (total + weight, mean + pull);
            diagonal = diagonal + times(pull, [offset.x, offset.y, offset.z]);
            skew = skew + times(pull, [offset.y, offset.z, offset.x]);
        }
        let (mean, share) = (mean * (one / total), one / total);
        let mut records = [[Vec4::ZERO; LANES]; 3];
        mean.pack(simd, total, &mut records[0]);
        (diagonal * share - times(mean, [mean.x, mean.y, mean.z])).pack(simd, zero, &mut records[1]);
        (skew * share - times(mean, [mean.y, mean.z, mean.x])).pack(simd, zero, &mut records[2]);
        *out = std::array::from_fn(|lane| Self {
            mean: records[0][lane],
            diagonal: records[1][lane],
            skew: records[2][lane],
        });
    }

    #[inline]
    pub fn weight(&self) -> f32 {
        self.mean.w
    }

    #[inline]
    pub fn mean(&self) -> Vec3A {
        Vec3A::from_vec4(self.mean)
    }

    #[inline]
    pub fn covariance(&self) -> Mat3A {
        let (diagonal, skew) = (self.diagonal, self.skew);
        let columns = [skew.xxzz().with_x(diagonal.x), skew.xyyy().with_y(diagonal.y), skew.zyyy().with_z(diagonal.z)];
        let [x, y, z] = columns.map(Vec3A::from_vec4);
        Mat3A::from_cols(x, y, z)
    }
}

#[inline(always)]
fn times<S: Simd>(vector: Wide3<S>, [x, y, z]: [Wide<S>; 3]) -> Wide3<S> {
    Wide3 { x: vector.x * x, y: vector.y * y, z: vector.z * z }
}
