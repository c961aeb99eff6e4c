//! A soft body's elastic constants, and the deformation gradient of an element.

use bevy::math::{Mat3A, Quat, Vec3, Vec3A};

use crate::math::mat3::{cofactors, outer};
use crate::math::polar::nearest_rotation;

/// In SI units.
#[derive(Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Elasticity {
    pub density: f32,
    /// Lamé's parameters.
    pub mu: f32,
    pub lambda: f32,
    /// Viscosity over stiffness.
    pub damping: f32,
    pub gravity: Vec3,
}

/// From the offsets to the first corner, which keeps it precise.
#[inline]
pub(super) fn deformation(corners: &[(u32, Vec3A)], positions: &[Vec3A]) -> Mat3A {
    let first = positions[corners[0].0 as usize];
    corners[1..]
        .iter()
        .fold(Mat3A::ZERO, |sum, &(node, gradient)| sum + outer(positions[node as usize] - first, gradient))
}

/// It takes no guess, so there is nothing to remember.
#[inline]
pub(super) fn rotation_in(deformation: Mat3A) -> Mat3A {
    let mut guess = deformation;
    for _ in 0..8 {
        let (last, cofactors) = (guess, cofactors(guess));
        let volume = last.x_axis.dot(cofactors.x_axis);
        if volume < 0.05 {
            break;
        }
        // Newton's iteration (Higham 1986). What it leaves is about the square of its step.
        guess = last * 0.5 + cofactors * (0.5 / volume);
        if guess.abs_diff_eq(last, 1e-3) {
            return guess;
        }
    }
    Mat3A::from_quat(nearest_rotation(deformation, Quat::IDENTITY))
}
