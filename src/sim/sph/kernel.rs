//! The cubic spline (Monaghan 1992), cut off just short of two spacings.
//!
//! Lengths here are in spacings and a particle's volume is one, so the weights of a full
//! neighbourhood add up to one: a number density relative to rest.

use fearless_simd::prelude::*;

use crate::math::simd::vector::Wide;

/// The smoothing length. At 1.0 the particles lock into a soft glass, and a tank sloshes 8 % too fast.
const WIDTH: f32 = 1.05;
/// Pairs further apart than this are left out: short of a lattice's fourth shell. Beyond it lie
/// a fifth of the spline's pairs but under a thousandth of its weight.
pub(crate) const REACH: f32 = 1.95;
/// A wall adds no density from this distance on.
pub(crate) const WALL_REACH: f32 = WIDTH;
/// In smoothing lengths. The spline is steepest here and flattens further in, where pressure would let
/// particles pair up. So it goes on as a straight line (Thomas and Couchman 1992).
const STEEPEST: f32 = 2.0 / 3.0;

/// The spline without its factor, at `q` smoothing lengths.
const fn bare(q: f32) -> f32 {
    let (outer, inner) = ((2.0 - q).max(0.0), (1.0 - q).max(0.0));
    outer * outer * outer - 4.0 * inner * inner * inner
}

/// Taken off the spline, so that no density jumps when a pair comes within reach.
const RIM: f32 = bare(REACH / WIDTH);
/// The weights of a cubic lattice's first three shells.
const SHELLS: [f32; 3] =
    [bare(1.0 / WIDTH) - RIM, bare(std::f32::consts::SQRT_2 / WIDTH) - RIM, bare(1.732_050_8 / WIDTH) - RIM];
/// Makes a cubic lattice exactly as dense as at rest.
const NORM: f32 = 1.0 / (bare(0.0) + 6.0 * SHELLS[0] + 12.0 * SHELLS[1] + 8.0 * SHELLS[2]);

/// A particle's weight on itself.
pub(crate) const OWN_WEIGHT: f32 = NORM * bare(0.0);
/// What one layer of a lattice adds to the density of the next: what a flat surface lacks.
pub(crate) const LAYER_WEIGHT: f32 = NORM * (SHELLS[0] + 4.0 * SHELLS[1] + 4.0 * SHELLS[2]);
/// −(dW/dr)/r of the plain spline at its centre, and the most that a pair counts for in a Laplacian.
pub(crate) const MAX_COUPLING: f32 = 12.0 * NORM / (WIDTH * WIDTH);

/// The weight W at a distance within reach, and its rate of fall −dW/dr.
#[inline]
pub(crate) fn weight_and_fall(distance: f32) -> (f32, f32) {
    let (q, curved) = (distance / WIDTH, (distance / WIDTH).max(STEEPEST));
    // Two clamped cubics replace the piecewise form, leaving no branch.
    let (outer, inner) = (2.0 - curved, (1.0 - curved).max(0.0));
    let slope = 3.0 * (outer * outer - 4.0 * inner * inner);
    (NORM * (bare(curved) - RIM + slope * (curved - q)), NORM / WIDTH * slope)
}

/// [`weight_and_fall`] for a block.
#[inline(always)]
pub(super) fn wide_weight_and_fall<S: Simd>(simd: S, distance: Wide<S>) -> (Wide<S>, Wide<S>) {
    let q = distance * (1.0 / WIDTH);
    let curved = q.max(STEEPEST);
    let (outer, inner) = (Wide::splat(simd, 2.0) - curved, (Wide::splat(simd, 1.0) - curved).max(0.0));
    let (outer2, inner2) = (outer * outer, inner * inner * 4.0);
    let slope = (outer2 - inner2) * 3.0;
    (slope.mul_add(curved - q, outer2.mul_sub(outer, inner2.mul_add(inner, RIM))) * NORM, slope * (NORM / WIDTH))
}

/// 2π ∫ W(r) r dr from `q` outwards without its factor: the weight of an even sheet at that depth.
const fn bare_sheet(q: f32) -> f32 {
    let (outer, inner) = ((2.0 - q).max(0.0), (1.0 - q).max(0.0));
    let (outer2, inner2) = (outer * outer, inner * inner);
    outer2 * outer2 * (0.5 - 0.2 * outer) - inner2 * inner2 * (1.0 - 0.8 * inner)
}

/// The density that a flat wall adds at a distance, and its rate of fall.
///
/// The wall stands for the mirror image of the particle's own layer. Half a spacing from the wall
/// that gives the first layer just the density that it lacks, and the push that holds it up.
#[inline]
pub(crate) fn wall_density_and_fall(distance: f32) -> (f32, f32) {
    const SCALE: f32 = LAYER_WEIGHT / bare_sheet(1.0 / WIDTH);
    let q = distance.max(0.0) * (2.0 / WIDTH);
    let curved = q.max(STEEPEST);
    let slope = curved * bare(curved);
    (SCALE * (bare_sheet(curved) + slope * (curved - q)), SCALE * 2.0 / WIDTH * slope)
}
