//! Estimates how hollow the walls are that some particles touch.
//!
//! A droplet that ended at the tangent plane of a bowl would show through the bowl all around that point.

use bevy::math::Vec3A;

/// Each particle is compared with so many of those before it, which the grid's order keeps near.
const WINDOW: usize = 4;
/// They must be this many spacings apart.
const DISTANCES: (f32, f32) = (0.7, 2.5);
/// Walls whose directions agree less than this cosine make a corner, where each cuts the droplet by itself.
const SAME_WALL: f32 = 0.8;
/// In 1/spacing.
const MAX_CURVATURE: f32 = 0.5;

/// In 1/spacing, from each particle's place in m and the direction of its nearest wall. Flat and convex walls give zero.
///
/// Each pair counts by its own curvature, so that a flat floor or the straight way along a pipe does not water it down.
pub(super) fn wall_curvature(samples: impl Iterator<Item = (Vec3A, Vec3A)>, spacing: f32) -> f32 {
    let (mut recent, mut sum, mut total) = ([(Vec3A::ZERO, Vec3A::ZERO); WINDOW], 0.0, 0.0);
    for (index, (place, toward)) in samples.enumerate() {
        for (other, other_toward) in recent.into_iter().filter(|it| (SAME_WALL..0.9999).contains(&it.1.dot(toward))) {
            let way = (place - other) / spacing;
            if (DISTANCES.0.powi(2)..DISTANCES.1.powi(2)).contains(&way.length_squared()) {
                let curvature = ((toward - other_toward).dot(way) / way.length_squared()).max(0.0);
                (sum, total) = (sum + curvature * curvature, total + curvature);
            }
        }
        recent[index % WINDOW] = (place, toward);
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
            outward.map(move |way| (way * 0.6, way * sign))
        };
        assert!((wall_curvature(ring(1.0), 0.1) * 6.0 - 1.0).abs() < 1e-3);
        assert_eq!(wall_curvature(ring(-1.0), 0.1), 0.0);
    }
}
