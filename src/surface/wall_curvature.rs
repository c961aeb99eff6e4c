//! Estimates the curvature of the concave walls that a chunk's particles touch, for clipping their ellipsoids.
//!
//! An ellipsoid that ended at the tangent plane of a bowl would show through the bowl all around that point.

use bevy::math::Vec3A;

/// The number of preceding samples that each is compared with. The grid's order keeps those close by.
const WINDOW: usize = 4;
/// The least and the greatest distance between two samples that are compared, in spacings.
const PAIR_DISTANCES: (f32, f32) = (0.7, 2.5);
/// The least cosine between the directions of two samples on one curved wall. Below it they form a corner, where each
/// wall clips the ellipsoid by itself.
const MIN_SAME_WALL_COSINE: f32 = 0.8;
/// The largest curvature that is reported, in 1/spacing.
const MAX_CURVATURE: f32 = 0.5;

/// The curvature in 1/spacing, from each particle's position in m and the direction towards its nearest wall. Flat and
/// convex walls give zero.
///
/// Each pair is weighted by its own curvature, so that a flat floor or the axis of a pipe does not dilute the mean.
pub(super) fn wall_curvature(samples: impl Iterator<Item = (Vec3A, Vec3A)>, spacing: f32) -> f32 {
    let (mut recent, mut sum, mut total) = ([(Vec3A::ZERO, Vec3A::ZERO); WINDOW], 0.0, 0.0);
    for (index, (position, toward)) in samples.enumerate() {
        for (other, other_toward) in
            recent.into_iter().filter(|it| (MIN_SAME_WALL_COSINE..0.9999).contains(&it.1.dot(toward)))
        {
            let offset = (position - other) / spacing;
            if (PAIR_DISTANCES.0.powi(2)..PAIR_DISTANCES.1.powi(2)).contains(&offset.length_squared()) {
                let curvature = ((toward - other_toward).dot(offset) / offset.length_squared()).max(0.0);
                (sum, total) = (sum + curvature * curvature, total + curvature);
            }
        }
        recent[index % WINDOW] = (position, toward);
    }
    (sum / f32::max(total, 1e-6)).min(MAX_CURVATURE)
}

#[cfg(test)]
mod tests {
    use bevy::math::{Vec2, Vec3A};

    use crate::surface::wall_curvature::wall_curvature;

    #[test]
    fn a_pipe_has_the_inverse_of_its_radius_and_a_pillar_has_none() {
        let ring = |sign: f32| {
            let outward = (0..30).map(|at| Vec3A::from(Vec2::from_angle(at as f32 / 6.0).extend(0.0)));
            outward.map(move |direction| (direction * 0.6, direction * sign))
        };
        assert!((wall_curvature(ring(1.0), 0.1) * 6.0 - 1.0).abs() < 1e-3);
        assert_eq!(wall_curvature(ring(-1.0), 0.1), 0.0);
    }
}
