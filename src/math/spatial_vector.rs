//! A linear and an angular vector as one: a twist, a wrench, or the change of either.

use std::ops::{Add, Mul, Sub};

use bevy::math::prelude::*;
use serde::{Deserialize, Serialize};

/// A linear and an angular quantity about a body's centre of mass: a velocity, an impulse or a displacement.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SpatialVector {
    pub linear: Vec3A,
    pub angular: Vec3A,
}

impl SpatialVector {
    pub fn new(linear: impl Into<Vec3A>, angular: impl Into<Vec3A>) -> Self {
        Self { linear: linear.into(), angular: angular.into() }
    }

    /// An impulse that acts at the end of a lever.
    #[inline]
    pub fn acting(impulse: Vec3A, lever: Vec3A) -> Self {
        Self { linear: impulse, angular: lever.cross(impulse) }
    }

    /// The velocity or the displacement at the end of a lever.
    #[inline]
    pub fn at(self, lever: Vec3A) -> Vec3A {
        self.linear + self.angular.cross(lever)
    }

    #[inline]
    pub fn dot(self, other: Self) -> f32 {
        self.linear.dot(other.linear) + self.angular.dot(other.angular)
    }

    pub fn clamp_lengths(self, linear: f32, angular: f32) -> Self {
        Self { linear: self.linear.clamp_length_max(linear), angular: self.angular.clamp_length_max(angular) }
    }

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
