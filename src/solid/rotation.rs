//! The rotation in a deformation.

use bevy::math::{Mat3A, Quat, Vec3A};

/// The proper rotation nearest to `deformation`, found from a `guess`.
///
/// It maximises tr(Rᵀ F), so it is never a reflection, and where the deformation is flat or a line
/// it keeps as much of the guess as it can.
#[inline]
pub(super) fn nearest_rotation(deformation: Mat3A, guess: Quat) -> Quat {
    let mut rotation = guess;
    for _ in 0..24 {
        let local = Mat3A::from_quat(rotation).transpose() * deformation;
        let (x, y, z) = (local.x_axis, local.y_axis, local.z_axis);
        let torque = Vec3A::new(y.z - z.y, z.x - x.z, x.y - y.x);
        let trace = x.x + y.y + z.z;
        let curvature = Mat3A::from_diagonal(bevy::math::Vec3::splat(trace)) - (local + local.transpose()) * 0.5;
        let minor = curvature.x_axis.x * curvature.y_axis.y - curvature.x_axis.y * curvature.x_axis.y;
        // Newton's step near the maximum; elsewhere that of Müller et al. 2016, which always climbs.
        let turn = match curvature.x_axis.x > 0.0 && minor > 0.0 && curvature.determinant() > 0.05 {
            true => curvature.inverse() * torque,
            false => torque / (x.length() + y.length() + z.length() + 1e-9),
        };
        rotation = (rotation * Quat::from_vec4((turn * 0.5).extend(1.0))).normalize();
        // The error left after a Newton step is about the cube of the step.
        if turn.length_squared() < 1e-4 {
            break;
        }
    }
    rotation
}
