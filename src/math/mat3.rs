//! Operations on 3 × 3 matrices that glam lacks.

use bevy::math::{Mat3A, Vec3A};

/// The outer product a·bᵀ.
#[inline]
pub(crate) fn outer(a: Vec3A, b: Vec3A) -> Mat3A {
    Mat3A::from_cols(a * b.x, a * b.y, a * b.z)
}

/// The cofactor matrix, which is the derivative of the determinant with respect to each entry. It also transforms
/// normals, even where the matrix has no inverse.
#[inline]
pub(crate) fn cofactors(Mat3A { x_axis: x, y_axis: y, z_axis: z }: Mat3A) -> Mat3A {
    Mat3A::from_cols(y.cross(z), z.cross(x), x.cross(y))
}

/// The eigenvalues of a symmetric matrix, each with its unit eigenvector, in no particular order.
///
/// It takes five sweeps of Jacobi rotations. Unlike the closed form, these stay accurate where eigenvalues nearly
/// coincide, as they do on a lattice.
pub(crate) fn principal_axes(matrix: Mat3A) -> [(f32, Vec3A); 3] {
    let mut axes = Vec3A::AXES;
    for (p, q) in [(0, 1), (1, 2), (2, 0)].into_iter().cycle().take(15) {
        let (a, b) = (axes[p], axes[q]);
        let (coupling, difference) = (2.0 * a.dot(matrix * b), a.dot(matrix * a) - b.dot(matrix * b));
        let length = (f64::from(difference).powi(2) + f64::from(coupling).powi(2)).sqrt() as f32;
        let tangent = coupling / (difference + (length + f32::MIN_POSITIVE).copysign(difference));
        (axes[p], axes[q]) = ((a + b * tangent).normalize(), (b - a * tangent).normalize());
    }
    axes.map(|axis| (axis.dot(matrix * axis), axis))
}
