//! The rotation in a deformation.

use bevy::math::{Mat3A, Quat, Vec3, Vec3A};
use fearless_simd::prelude::*;

use super::simd::matrix::WideMatrix;
use super::simd::vector::{Wide, Wide3};

/// The proper rotation nearest to `deformation`, found from a `guess`.
///
/// It maximises tr(Rᵀ F), so it is never a reflection, and where the deformation is flat or a line
/// it keeps as much of the guess as it can.
#[inline]
pub(crate) fn nearest_rotation(deformation: Mat3A, guess: Quat) -> Quat {
    // Half a turn from the answer, no step would get going.
    let diagonal = (Mat3A::from_quat(guess).transpose() * deformation).diagonal();
    let half_turn = Quat::from_vec4(Vec3::AXES[diagonal.max_position()].extend(0.0));
    let mut rotation = if diagonal.max_element() > diagonal.element_sum() + 0.1 { guess * half_turn } else { guess };
    for _ in 0..48 {
        let local = Mat3A::from_quat(rotation).transpose() * deformation;
        let (x, y, z) = (local.x_axis, local.y_axis, local.z_axis);
        let torque = Vec3A::new(y.z - z.y, z.x - x.z, x.y - y.x);
        let trace = x.x + y.y + z.z;
        let curvature = Mat3A::from_diagonal(Vec3::splat(trace)) - (local + local.transpose()) * 0.5;
        let minor = curvature.x_axis.x * curvature.y_axis.y - curvature.x_axis.y * curvature.x_axis.y;
        // Newton's step near the maximum; elsewhere that of Müller et al. 2016, which always climbs.
        let is_near = curvature.x_axis.x > 0.0 && minor > 0.0 && curvature.determinant() > 0.05;
        let turn =
            if is_near { curvature.inverse() * torque } else { torque / (x.length() + y.length() + z.length() + 1e-9) };
        rotation = (rotation * Quat::from_vec4((turn * 0.5).extend(1.0))).normalize();
        // The error left after a Newton step is about the cube of the step.
        if turn.length_squared() < if is_near { 1e-4 } else { 1e-9 } {
            break;
        }
    }
    rotation
}

/// [`nearest_rotation`] for a block. A quaternion is its vector and its scalar part.
///
/// A little `drag` lets Newton's steps serve a rod, which is free to turn about its axis.
#[inline(always)]
pub(crate) fn nearest_rotations<S: Simd>(
    simd: S,
    deformation: WideMatrix<S>,
    guess: (Wide3<S>, Wide<S>),
    drag: Wide<S>,
) -> (Wide3<S>, Wide<S>) {
    let ((mut v, mut w), one) = (guess, Wide::splat(simd, 1.0));
    for _ in 0..24 {
        let local = WideMatrix::rotation(simd, v, w).transpose() * deformation;
        let WideMatrix(x, y, z) = local;
        let torque = Wide3 { x: y.z - z.y, y: z.x - x.z, z: x.y - y.x };
        let curvature =
            WideMatrix::diagonal(simd, local.trace() + drag) + (local + local.transpose()).scaled(one * -0.5);
        let cofactors = curvature.cofactors();
        let determinant = curvature.0.dot(cofactors.0);
        let is_near = curvature.0.x.simd_gt(0.0) & cofactors.2.z.simd_gt(0.0) & determinant.simd_gt(0.05);
        let cautious = ((x.dot(x) + y.dot(y) + z.dot(z)) * 3.0).sqrt() + 1e-9;
        let (newton, scale) = (cofactors.apply(torque), one * 0.5 / is_near.select(determinant, cautious));
        let half = Wide3 {
            x: is_near.select(newton.x, torque.x),
            y: is_near.select(newton.y, torque.y),
            z: is_near.select(newton.z, torque.z),
        } * scale;
        (v, w) = (half.mul_add(w, v + v.cross(half)), w - v.dot(half));
        let shrink = one / w.mul_add(w, v.dot(v)).sqrt();
        (v, w) = (v * shrink, w * shrink);
        if half.dot(half).simd_lt(is_near.select(one * 2.5e-4, one * 2.5e-5)).all_true() {
            break;
        }
    }
    (v, w)
}
