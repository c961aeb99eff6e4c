//! Six-dimensional spatial vectors for rigid bodies: twists, wrenches, and changes of either.

use std::ops::{Add, Mul, Sub};

use bevy::math::prelude::*;

/// A linear and an angular quantity about a body's centre of mass: a velocity, an impulse or a displacement.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct SpatialVector {
    pub linear: Vec3A,
    pub angular: Vec3A,
}

impl SpatialVector {
    pub fn new(linear: impl Into<Vec3A>, angular: impl Into<Vec3A>) -> Self {
        Self { linear: linear.into(), angular: angular.into() }
    }

    /// The linear and angular impulse of an `impulse` applied at `offset` from the centre of mass.
    #[inline]
    pub fn from_impulse(impulse: Vec3A, offset: Vec3A) -> Self {
        Self { linear: impulse, angular: offset.cross(impulse) }
    }

    /// The velocity or displacement of the point at `offset` from the centre of mass.
    #[inline]
    pub fn at_offset(self, offset: Vec3A) -> Vec3A {
        self.linear + self.angular.cross(offset)
    }

    #[inline]
    pub fn dot(self, other: Self) -> f32 {
        self.linear.dot(other.linear) + self.angular.dot(other.angular)
    }

    /// Limits the lengths of the linear and the angular part separately.
    pub fn clamp_lengths(self, linear: f32, angular: f32) -> Self {
        Self { linear: self.linear.clamp_length_max(linear), angular: self.angular.clamp_length_max(angular) }
    }

    /// Whether the squared length is finite, which also rules out huge components.
    pub fn is_finite(self) -> bool {
        self.dot(self).is_finite()
    }
}

impl Add for SpatialVector {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self { linear: self.linear + other.linear, angular: self.angular + other.angular }
    }
}

impl Sub for SpatialVector {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self { linear: self.linear - other.linear, angular: self.angular - other.angular }
    }
}

impl Mul<f32> for SpatialVector {
    type Output = Self;
    #[inline]
    fn mul(self, factor: f32) -> Self {
        Self { linear: self.linear * factor, angular: self.angular * factor }
    }
}
