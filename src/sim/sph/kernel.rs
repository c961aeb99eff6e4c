//! The cubic spline kernel (Monaghan 1992), cut off just short of two spacings, and the density of a flat boundary.
//!
//! Lengths here are in spacings and a particle's volume is one, so the weights of a full neighbourhood add up to one.
//! Their sum is thus a number density relative to rest.

use fearless_simd::prelude::*;

use crate::math::simd::vector::Wide;
use crate::sim::tuning::SMOOTHING_LENGTH;

/// The kernel's support radius, in spacings, which stops short of a cubic lattice's fourth shell of neighbours. Beyond
/// it lie a fifth of the full spline's pairs but under a thousandth of its weight.
pub(crate) const SUPPORT_RADIUS: f32 = 1.95;
/// The distance from which a boundary adds no density, in spacings. There the particle's mirror image is two smoothing
/// lengths away, where the spline ends.
pub(crate) const BOUNDARY_SUPPORT_RADIUS: f32 = SMOOTHING_LENGTH;
/// The distance at which the cubic spline is steepest, in smoothing lengths. Further in it flattens, and pressure would
/// let particles pair up, so the kernel continues as a straight line instead (Thomas and Couchman 1992).
const INFLECTION_POINT: f32 = 2.0 / 3.0;

/// The cubic spline without its normalisation, at `q` smoothing lengths.
const fn cubic_spline(q: f32) -> f32 {
    let (outer, inner) = ((2.0 - q).max(0.0), (1.0 - q).max(0.0));
    outer * outer * outer - 4.0 * inner * inner * inner
}

/// The value of the unnormalised spline at the support radius. It is subtracted from the spline, so that no density
/// jumps when a pair comes within that radius.
const SPLINE_AT_CUTOFF: f32 = cubic_spline(SUPPORT_RADIUS / SMOOTHING_LENGTH);
/// The unnormalised kernel weights of one neighbour in each of a cubic lattice's first three shells, at 1, √2 and √3
/// spacings.
const LATTICE_SHELL_WEIGHTS: [f32; 3] = [
    cubic_spline(1.0 / SMOOTHING_LENGTH) - SPLINE_AT_CUTOFF,
    cubic_spline(std::f32::consts::SQRT_2 / SMOOTHING_LENGTH) - SPLINE_AT_CUTOFF,
    cubic_spline(1.732_050_8 / SMOOTHING_LENGTH) - SPLINE_AT_CUTOFF,
];
/// The kernel's normalisation factor, which gives a cubic lattice a number density of exactly one.
const NORMALIZATION: f32 = 1.0
    / (cubic_spline(0.0)
        + 6.0 * LATTICE_SHELL_WEIGHTS[0]
        + 12.0 * LATTICE_SHELL_WEIGHTS[1]
        + 8.0 * LATTICE_SHELL_WEIGHTS[2]);

/// The number density that a particle contributes to itself.
pub(crate) const SELF_WEIGHT: f32 = NORMALIZATION * cubic_spline(0.0);
/// The number density that one layer of a cubic lattice adds to the next, which is what a particle at a flat surface
/// lacks.
pub(crate) const LAYER_WEIGHT: f32 =
    NORMALIZATION * (LATTICE_SHELL_WEIGHTS[0] + 4.0 * LATTICE_SHELL_WEIGHTS[1] + 4.0 * LATTICE_SHELL_WEIGHTS[2]);
/// The limit on −(dW/dr)/r, a pair's coefficient in the SPH Laplacian, in 1/spacing². It is the plain spline's value at
/// its centre, where the straightened kernel's would be infinite.
pub(crate) const MAX_LAPLACIAN_WEIGHT: f32 = 12.0 * NORMALIZATION / (SMOOTHING_LENGTH * SMOOTHING_LENGTH);

/// The kernel weight W and its negated slope −dW/dr, at a distance in spacings that is within the support radius.
#[inline]
pub(crate) fn weight_and_slope(distance: f32) -> (f32, f32) {
    let (q, clamped_q) = (distance / SMOOTHING_LENGTH, (distance / SMOOTHING_LENGTH).max(INFLECTION_POINT));
    // Two clamped cubics replace the piecewise form, leaving no branch.
    let (outer, inner) = (2.0 - clamped_q, (1.0 - clamped_q).max(0.0));
    let slope = 3.0 * (outer * outer - 4.0 * inner * inner);
    (
        NORMALIZATION * (cubic_spline(clamped_q) - SPLINE_AT_CUTOFF + slope * (clamped_q - q)),
        NORMALIZATION / SMOOTHING_LENGTH * slope,
    )
}

/// The kernel weight W and its negated slope −dW/dr for a block of distances, as in [`weight_and_slope`].
#[inline(always)]
pub(super) fn wide_weight_and_slope<S: Simd>(simd: S, distance: Wide<S>) -> (Wide<S>, Wide<S>) {
    let q = distance * (1.0 / SMOOTHING_LENGTH);
    let clamped_q = q.max(INFLECTION_POINT);
    let (outer, inner) = (Wide::splat(simd, 2.0) - clamped_q, (Wide::splat(simd, 1.0) - clamped_q).max(0.0));
    let (outer2, inner2) = (outer * outer, inner * inner * 4.0);
    let slope = (outer2 - inner2) * 3.0;
    (
        slope.mul_add(clamped_q - q, outer2.mul_sub(outer, inner2.mul_add(inner, SPLINE_AT_CUTOFF))) * NORMALIZATION,
        slope * (NORMALIZATION / SMOOTHING_LENGTH),
    )
}

/// The unnormalised weight of a uniform sheet of particles at a distance of `q` smoothing lengths, which is
/// proportional to 2π ∫ W(r) r dr from `q` outwards.
const fn sheet_integral(q: f32) -> f32 {
    let (outer, inner) = ((2.0 - q).max(0.0), (1.0 - q).max(0.0));
    let (outer2, inner2) = (outer * outer, inner * inner);
    outer2 * outer2 * (0.5 - 0.2 * outer) - inner2 * inner2 * (1.0 - 0.8 * inner)
}

/// The number density that a flat boundary adds at a distance in spacings, and its negated slope in 1/spacing.
///
/// The boundary stands for the mirror image of the particle's own layer. Half a spacing from the boundary, that gives
/// the first layer just the density that it lacks, and the pressure force that holds it up.
#[inline]
pub(crate) fn boundary_density_and_slope(distance: f32) -> (f32, f32) {
    /// The factor that makes a sheet one spacing away add as much density as a layer of a cubic lattice.
    const SCALE: f32 = LAYER_WEIGHT / sheet_integral(1.0 / SMOOTHING_LENGTH);
    let q = distance.max(0.0) * (2.0 / SMOOTHING_LENGTH);
    let clamped_q = q.max(INFLECTION_POINT);
    let slope = clamped_q * cubic_spline(clamped_q);
    (SCALE * (sheet_integral(clamped_q) + slope * (clamped_q - q)), SCALE * 2.0 / SMOOTHING_LENGTH * slope)
}
