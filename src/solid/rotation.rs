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

/// The eigenvalues of a symmetric matrix, each with its unit vector.
///
/// Jacobi's rotations stay accurate where eigenvalues nearly coincide, as they do on a lattice, and
/// the closed form does not.
pub(super) fn principal_axes(matrix: Mat3A) -> [(f32, Vec3A); 3] {
    let mut axes = Vec3A::AXES;
    for (p, q) in [(0, 1), (1, 2), (2, 0)].into_iter().cycle().take(15) {
        let (a, b) = (axes[p], axes[q]);
        let (coupling, difference) = (2.0 * a.dot(matrix * b), a.dot(matrix * a) - b.dot(matrix * b));
        let tangent = coupling / (difference + (difference.hypot(coupling) + f32::MIN_POSITIVE).copysign(difference));
        (axes[p], axes[q]) = ((a + b * tangent).normalize(), (b - a * tangent).normalize());
    }
    axes.map(|axis| (axis.dot(matrix * axis), axis))
}
