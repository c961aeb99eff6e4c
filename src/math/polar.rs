//! The rotation of a polar decomposition, which corotated elasticity and the fitting of rigid poses need.
//!
//! It is found iteratively from a guess, by Newton's method near the solution and by the step of Müller et al. 2016
//! elsewhere. There is a scalar version and a SIMD version.

use bevy::math::{Mat3A, Quat, Vec3, Vec3A};
use fearless_simd::prelude::*;

use super::simd::matrix::WideMatrix;
use super::simd::vector::{Wide, Wide3};

/// The proper rotation R nearest to the deformation gradient F, found iteratively from a `guess`.
///
/// It maximises tr(Rᵀ F), so it is never a reflection. Where F has collapsed to a plane or a line, it keeps as much of
/// the guess as it can.
#[inline]
pub(crate) fn nearest_rotation(deformation: Mat3A, guess: Quat) -> Quat {
    // The gradient vanishes half a turn from the solution, so a guess near there is turned round first.
    let diagonal = (Mat3A::from_quat(guess).transpose() * deformation).diagonal();
    let half_turn = Quat::from_vec4(Vec3::AXES[diagonal.max_position()].extend(0.0));
    let mut rotation = if diagonal.max_element() > diagonal.element_sum() + 0.1 { guess * half_turn } else { guess };
    for _ in 0..48 {
        let local = Mat3A::from_quat(rotation).transpose() * deformation;
        let (x, y, z) = (local.x_axis, local.y_axis, local.z_axis);
        let torque = Vec3A::new(y.z - z.y, z.x - x.z, x.y - y.x);
        let trace = x.x + y.y + z.z;
        let hessian = Mat3A::from_diagonal(Vec3::splat(trace)) - (local + local.transpose()) * 0.5;
        let minor = hessian.x_axis.x * hessian.y_axis.y - hessian.x_axis.y * hessian.x_axis.y;
        // Newton's step is used near the maximum, and elsewhere that of Müller et al. 2016, which always ascends.
        let is_near = hessian.x_axis.x > 0.0 && minor > 0.0 && hessian.determinant() > 0.05;
        let step =
            if is_near { hessian.inverse() * torque } else { torque / (x.length() + y.length() + z.length() + 1e-9) };
        rotation = (rotation * Quat::from_vec4((step * 0.5).extend(1.0))).normalize();
        // The error left after a Newton step is about the cube of the step.
        if step.length_squared() < if is_near { 1e-4 } else { 1e-9 } {
            break;
        }
    }
    rotation
}

/// The SIMD version of [`nearest_rotation`], for a block of particles. Each quaternion is given as its vector part and
/// its scalar part.
///
/// `regularization` is added to the Hessian's diagonal. A little of it keeps Newton's method usable for a rod, which is
/// free to turn about its axis.
#[inline(always)]
pub(crate) fn nearest_rotations<S: Simd>(
    simd: S,
    deformation: WideMatrix<S>,
    guess: (Wide3<S>, Wide<S>),
    regularization: Wide<S>,
) -> (Wide3<S>, Wide<S>) {
    let ((mut v, mut w), one) = (guess, Wide::splat(simd, 1.0));
    for _ in 0..24 {
        let local = WideMatrix::rotation(simd, v, w).transpose() * deformation;
        let WideMatrix(x, y, z) = local;
        let torque = Wide3 { x: y.z - z.y, y: z.x - x.z, z: x.y - y.x };
        let hessian =
            WideMatrix::diagonal(simd, local.trace() + regularization) + (local + local.transpose()).scaled(one * -0.5);
        let cofactors = hessian.cofactors();
        let determinant = hessian.0.dot(cofactors.0);
        let is_near = hessian.0.x.simd_gt(0.0) & cofactors.2.z.simd_gt(0.0) & determinant.simd_gt(0.05);
        let fallback_divisor = ((x.dot(x) + y.dot(y) + z.dot(z)) * 3.0).sqrt() + 1e-9;
        let (newton, scale) = (cofactors.apply(torque), one * 0.5 / is_near.select(determinant, fallback_divisor));
        let half_step = Wide3 {
            x: is_near.select(newton.x, torque.x),
            y: is_near.select(newton.y, torque.y),
            z: is_near.select(newton.z, torque.z),
        } * scale;
        (v, w) = (half_step.mul_add(w, v + v.cross(half_step)), w - v.dot(half_step));
        let inverse_length = one / w.mul_add(w, v.dot(v)).sqrt();
        (v, w) = (v * inverse_length, w * inverse_length);
        if half_step.dot(half_step).simd_lt(is_near.select(one * 2.5e-4, one * 2.5e-5)).all_true() {
            break;
        }
    }
    (v, w)
}
