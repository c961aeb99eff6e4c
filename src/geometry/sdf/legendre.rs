//! Polynomials on the cube from −1 to 1, in a basis of products of Legendre polynomials.
//!
//! Each basis function has a mean square of one, so the basis is orthonormal. Coefficients are found by Gauss–Legendre
//! quadrature, and are ordered by total degree, so truncating them gives the best fit of a lower degree.

use std::sync::LazyLock;

use bevy::math::{DVec3, Vec3, Vec4};

/// The highest total degree of the polynomial in a distance field's cell.
pub(crate) const MAX_DEGREE: usize = 6;
/// The number of Gauss points along each axis, which is also the number of basis polynomials along it.
const ORDER: usize = MAX_DEGREE + 1;

/// The degree along each axis of every basis function, sorted by total degree, so that a higher degree only adds terms.
static TERMS: LazyLock<Vec<[usize; 3]>> = LazyLock::new(|| {
    let mut terms: Vec<_> = (0..ORDER.pow(3)).map(axis_indices).collect();
    terms.sort_by_key(|term| term.iter().sum::<usize>());
    terms
});

/// The Gauss–Legendre points, found by Newton's method, each with its weight. The weights sum to one.
static GAUSS_POINTS: LazyLock<[(f64, f64); ORDER]> = LazyLock::new(|| {
    std::array::from_fn(|rank| {
        let guess = (std::f64::consts::PI * (rank as f64 + 0.75) / (ORDER as f64 + 0.5)).cos();
        let top = |x: f64| legendre_polynomials::<{ ORDER + 1 }>(x)[ORDER];
        let x = (0..8).fold(guess, |x, _| x - top(x).0 / top(x).1);
        (x, (2 * ORDER + 1) as f64 / ((1.0 - x * x) * top(x).1.powi(2)))
    })
});

/// Splits an index into its three digits in base `ORDER`, with the lowest first.
fn axis_indices(number: usize) -> [usize; 3] {
    [number % ORDER, number / ORDER % ORDER, number / (ORDER * ORDER)]
}

/// The number of basis functions whose total degree is at most `degree`.
pub(crate) const fn term_count(degree: usize) -> usize {
    (degree + 1) * (degree + 2) * (degree + 3) / 6
}

/// The value and the derivative of the first `N` normalised Legendre polynomials, by their recurrence.
#[inline]
fn legendre_polynomials<const N: usize>(x: f64) -> [(f64, f64); N] {
    let (mut last, mut current) = ((0.0, 0.0), (1.0, 0.0));
    std::array::from_fn(|degree| {
        let (n, own) = (degree as f64, current);
        current =
            (own.0 * x * ((2.0 * n + 1.0) / (n + 1.0)) - last.0 * (n / (n + 1.0)), last.1 + (2.0 * n + 1.0) * own.0);
        last = own;
        (own.0 * (2.0 * n + 1.0).sqrt(), own.1 * (2.0 * n + 1.0).sqrt())
    })
}

/// Projects `function` onto all the basis functions that the Gauss points can tell apart.
///
/// The sum of the squares of any coefficients that are left out is the mean square of the error. The points are visited
/// in a serpentine order, so `function` is always called next to where it was last called.
pub(crate) fn project_onto_basis(mut function: impl FnMut(DVec3) -> f64) -> Vec<f64> {
    let mut values = [0.0; ORDER.pow(3)];
    for number in 0..values.len() {
        let [x, y, z] = axis_indices(number);
        let back_and_forth = |step: usize, row: usize| if row.is_multiple_of(2) { step } else { ORDER - 1 - step };
        let (x, y) = (back_and_forth(x, number / ORDER), back_and_forth(y, z));
        values[x + ORDER * (y + ORDER * z)] = function(DVec3::from([x, y, z].map(|index| GAUSS_POINTS[index].0)));
    }
    let table = GAUSS_POINTS.map(|(x, weight)| legendre_polynomials::<ORDER>(x).map(|it| it.0 * weight));
    // The transform is separable. Each pass transforms one axis, and makes it the last.
    for _ in 0..3 {
        values = std::array::from_fn(|number| {
            let [y, z, degree] = axis_indices(number);
            (0..ORDER).map(|x| values[x + ORDER * (y + ORDER * z)] * table[x][degree]).sum()
        });
    }
    TERMS.iter().map(|&[x, y, z]| values[x + ORDER * (y + ORDER * z)]).collect()
}

/// The polynomial's value and gradient at a point of the cube.
#[inline]
pub(crate) fn evaluate(coefficients: &[f32], point: Vec3) -> (f32, Vec3) {
    let [x, y, z] = point
        .to_array()
        .map(|it| legendre_polynomials::<ORDER>(it.into()).map(|(value, slope)| (value as f32, slope as f32)));
    let terms = coefficients.iter().zip(&*TERMS).map(|(&coefficient, &[i, j, k])| {
        let [x, y, z] = [x[i], y[j], z[k]];
        Vec4::new(x.1, x.0, x.0, x.0) * Vec4::new(y.0, y.1, y.0, y.0) * Vec4::new(z.0, z.0, z.1, z.0) * coefficient
    });
    let sum: Vec4 = terms.sum();
    (sum.w, sum.truncate())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plane_takes_four_terms_and_a_parabola_has_the_error_of_theory() {
        let left_out =
            |all: &[f64], degree: usize| 8.0 * all[term_count(degree)..].iter().map(|it| it * it).sum::<f64>();
        let plane = project_onto_basis(|at| 0.3 + at.dot(DVec3::new(0.6, 0.0, -0.8)));
        assert!(left_out(&plane, 1).sqrt() < 1e-12);
        let (value, gradient) =
            evaluate(&Vec::from_iter(plane[..4].iter().map(|&it| it as f32)), Vec3::new(0.5, 0.2, 1.0));
        assert!((value + 0.2).abs() < 1e-6 && gradient.abs_diff_eq(Vec3::new(0.6, 0.0, -0.8), 1e-6));
        let parabola = project_onto_basis(|at| at.x * at.x);
        assert!((left_out(&parabola, 1) - 32.0 / 45.0).abs() < 1e-12 && left_out(&parabola, 2) < 1e-24);
    }
}
