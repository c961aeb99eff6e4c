//! One 3×3 matrix for each particle of a block.

use std::ops::{Add, Mul};

use bevy::math::{Mat3A, Vec3};
use fearless_simd::prelude::*;

use super::vector::{Lanes3, Wide, Wide3};

/// One 3×3 matrix for each particle of a block, in memory, stored by columns.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct LanesMatrix(pub [Lanes3; 3]);

impl LanesMatrix {
    pub fn lane(&self, lane: usize) -> Mat3A {
        Mat3A::from_cols(self.0[0].lane(lane).into(), self.0[1].lane(lane).into(), self.0[2].lane(lane).into())
    }

    pub fn add_to_lane(&mut self, lane: usize, matrix: Mat3A) {
        for (index, column) in self.0.iter_mut().enumerate() {
            column.add_to_lane(lane, matrix.col(index).into());
        }
    }
}

/// One 3×3 matrix for each particle of a block, in registers, stored by columns.
#[derive(Clone, Copy)]
pub(crate) struct WideMatrix<S: Simd>(pub Wide3<S>, pub Wide3<S>, pub Wide3<S>);

impl<S: Simd> WideMatrix<S> {
    #[inline(always)]
    pub fn load(simd: S, LanesMatrix([x, y, z]): &LanesMatrix) -> Self {
        Self(Wide3::load(simd, x), Wide3::load(simd, y), Wide3::load(simd, z))
    }

    #[inline(always)]
    pub fn to_lanes(self) -> LanesMatrix {
        LanesMatrix([self.0.to_lanes(), self.1.to_lanes(), self.2.to_lanes()])
    }

    /// The Frobenius norm.
    #[inline(always)]
    pub fn norm(self) -> Wide<S> {
        (self.0.dot(self.0) + self.1.dot(self.1) + self.2.dot(self.2)).sqrt()
    }

    /// The identity times `value`.
    #[inline(always)]
    pub fn diagonal(simd: S, value: Wide<S>) -> Self {
        let zero = Wide3::splat(simd, Vec3::ZERO);
        Self(Wide3 { x: value, ..zero }, Wide3 { y: value, ..zero }, Wide3 { z: value, ..zero })
    }

    /// The rotation matrix of the unit quaternion with vector part `v` and scalar part `w`.
    #[inline(always)]
    pub fn rotation(simd: S, v: Wide3<S>, w: Wide<S>) -> Self {
        let twice = v + v;
        let (skew, zero) = (twice * w, Wide::splat(simd, 0.0));
        let cross = Self(
            Wide3 { x: zero, y: skew.z, z: -skew.y },
            Wide3 { x: -skew.z, y: zero, z: skew.x },
            Wide3 { x: skew.y, y: -skew.x, z: zero },
        );
        (cross + Self::diagonal(simd, zero + 1.0 - twice.dot(v))).add_outer(twice, v)
    }

    /// Returns `self + a·bᵀ`.
    #[inline(always)]
    pub fn add_outer(self, a: Wide3<S>, b: Wide3<S>) -> Self {
        Self(a.mul_add(b.x, self.0), a.mul_add(b.y, self.1), a.mul_add(b.z, self.2))
    }

    /// Returns `self·vector + sum`.
    #[inline(always)]
    pub fn apply_add(self, vector: Wide3<S>, sum: Wide3<S>) -> Wide3<S> {
        self.0.mul_add(vector.x, self.1.mul_add(vector.y, self.2.mul_add(vector.z, sum)))
    }

    /// Returns `self·vector`.
    #[inline(always)]
    pub fn apply(self, vector: Wide3<S>) -> Wide3<S> {
        self.0.mul_add(vector.x, self.1.mul_add(vector.y, self.2 * vector.z))
    }

    #[inline(always)]
    pub fn scaled(self, factor: Wide<S>) -> Self {
        Self(self.0 * factor, self.1 * factor, self.2 * factor)
    }

    #[inline(always)]
    pub fn transpose(self) -> Self {
        let Self(a, b, c) = self;
        Self(Wide3 { x: a.x, y: b.x, z: c.x }, Wide3 { x: a.y, y: b.y, z: c.y }, Wide3 { x: a.z, y: b.z, z: c.z })
    }

    #[inline(always)]
    pub fn trace(self) -> Wide<S> {
        self.0.x + self.1.y + self.2.z
    }

    /// The cofactor matrix: the transposed inverse times the determinant.
    #[inline(always)]
    pub fn cofactors(self) -> Self {
        Self(self.1.cross(self.2), self.2.cross(self.0), self.0.cross(self.1))
    }

    #[inline(always)]
    pub fn determinant(self) -> Wide<S> {
        self.0.dot(self.1.cross(self.2))
    }
}

impl<S: Simd> Add for WideMatrix<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1, self.2 + other.2)
    }
}

impl<S: Simd> Mul for WideMatrix<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.apply(other.0), self.apply(other.1), self.apply(other.2))
    }
}
