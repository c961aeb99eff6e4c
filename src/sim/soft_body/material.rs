//! A soft body's elastic constants, and the deformation gradient and rotation of an element.

use bevy::math::{Mat3A, Quat, Vec3, Vec3A};

use crate::math::mat3::{cofactors, outer};
use crate::math::polar::nearest_rotation;

/// The material constants of a piece, and the gravity that acts on it.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Elasticity {
    /// The density, in kg/m³.
    pub density: f32,
    /// Lamé's μ, the shear modulus, in Pa.
    pub mu: f32,
    /// Lamé's λ, in Pa.
    pub lambda: f32,
    /// The stiffness-proportional damping: viscosity over stiffness, in s.
    pub damping: f32,
    /// The acceleration of gravity, in m/s².
    pub gravity: Vec3,
}

/// An element's mean deformation gradient, from its nodes and the mean gradients of their shape functions. Positions
/// are taken relative to the first node, which keeps the sum precise.
#[inline]
pub(super) fn deformation_gradient(corners: &[(u32, Vec3A)], positions: &[Vec3A]) -> Mat3A {
    let first = positions[corners[0].0 as usize];
    corners[1..]
        .iter()
        .fold(Mat3A::ZERO, |sum, &(node, gradient)| sum + outer(positions[node as usize] - first, gradient))
}

/// The rotation in the polar decomposition of a deformation gradient. It needs no warm start, so no state is kept
/// between steps. A nearly flat or inverted element falls back on `nearest_rotation`.
#[inline]
pub(super) fn polar_rotation(deformation: Mat3A) -> Mat3A {
    let mut estimate = deformation;
    for _ in 0..8 {
        let (last, cofactors) = (estimate, cofactors(estimate));
        let determinant = last.x_axis.dot(cofactors.x_axis);
        if determinant < 0.05 {
            break;
        }
        // This is Newton's iteration (Higham 1986). The error that remains is about the square of the last step.
        estimate = last * 0.5 + cofactors * (0.5 / determinant);
        if estimate.abs_diff_eq(last, 1e-3) {
            return estimate;
        }
    }
    Mat3A::from_quat(nearest_rotation(deformation, Quat::IDENTITY))
}
