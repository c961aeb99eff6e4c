//! The cubic spline (Monaghan 1992) with a support of two spacings.
//!
//! Lengths here are in spacings and a particle's volume is one, so the weights of a full
//! neighbourhood add up to one: a number density relative to rest.

use std::f32::consts::PI;

use fearless_simd::prelude::*;

use super::Wide;

/// Pairs further apart than this are left out. The shell from here to the end of the support holds
/// a seventh of all pairs but only 1e-4 of the density.
pub(crate) const REACH: f32 = 1.9;
/// A particle's weight on itself.
pub(crate) const OWN_WEIGHT: f32 = 1.0 / PI;
/// A wall adds no density from this distance on.
pub(crate) const WALL_REACH: f32 = 1.0;

/// The spline is steepest here and flattens further in, where pressure would let particles pair up.
/// So it goes on as a straight line (Thomas and Couchman 1992).
const STEEPEST: f32 = 2.0 / 3.0;
/// −(dW/dr)/r of the plain spline at its centre, and the most that a pair counts for in a Laplacian.
pub(super) const MAX_COUPLING: f32 = 3.0 / PI;

const NORM: f32 = 1.0 / (4.0 * PI);

/// The weight W at a distance, and its rate of fall −dW/dr.
#[inline]
pub(crate) fn weight_and_fall(distance: f32) -> (f32, f32) {
    let curved = distance.max(STEEPEST);
    // Two clamped cubics replace the piecewise form, leaving no branch.
    let (outer, inner) = ((2.0 - curved).max(0.0), (1.0 - curved).max(0.0));
    let (outer2, inner2) = (outer * outer, 4.0 * inner * inner);
    let fall = 3.0 * NORM * (outer2 - inner2);
    (NORM * (outer2 * outer - inner2 * inner) + fall * (curved - distance), fall)
}

/// [`weight_and_fall`] for a block.
#[inline(always)]
pub(super) fn wide_weight_and_fall<S: Simd>(simd: S, distance: Wide<S>) -> (Wide<S>, Wide<S>) {
    let curved = distance.max(STEEPEST);
    let (outer, inner) = ((Wide::splat(simd, 2.0) - curved).max(0.0), (Wide::splat(simd, 1.0) - curved).max(0.0));
    let (outer2, inner2) = (outer * outer, inner * inner * 4.0);
    let fall = (outer2 - inner2) * (3.0 * NORM);
    (fall.mul_add(curved - distance, outer2.mul_sub(outer, inner2 * inner) * NORM), fall)
}

/// The density that a flat wall adds at a distance, and its rate of fall.
///
/// The wall stands for the mirror image of the particle's own layer. Half a spacing from the wall
/// that gives the first layer just the density that it lacks, and just the push that holds it up.
/// A layer at depth z weighs 2π ∫ W(r) r dr from z outwards, so it falls at 2π z W(z).
#[inline]
pub(crate) fn wall_density_and_fall(distance: f32) -> (f32, f32) {
    let depth = 2.0 * distance;
    let curved = depth.max(STEEPEST);
    let (outer, inner) = ((2.0 - curved).max(0.0), (1.0 - curved).max(0.0));
    let (outer3, inner3) = (outer * outer * outer, 4.0 * inner * inner * inner);
    let density = outer3 * outer * (0.25 - 0.1 * outer) - inner3 * inner * (0.125 - 0.1 * inner);
    let fall = 0.5 * curved * (outer3 - inner3);
    (density + fall * (curved - depth.max(0.0)), 2.0 * fall)
}
