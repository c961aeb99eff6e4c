//! The smooth union of the faces near a liquid particle, which the narrow phase takes in the `Density` stage.
//!
//! A boundary does no work on resting liquid only if its push is the gradient of its density, and liquid lies still in
//! a crease only if that gradient is continuous. So the faces' distances d are joined by a quadratic smooth minimum:
//! the least of Σ tᵢ dᵢ − Σ tᵢ tⱼ wᵢⱼ over weights t ≥ 0 that add up to one, for blend widths w. It does not depend on
//! the faces' order, and by the envelope theorem its gradient is Σ tᵢ nᵢ, for the normals n.

use bevy::math::Vec3;

use crate::geometry::SurfaceProjection;
use crate::sim::tuning::{MAX_SMOOTH_UNION_ITERATIONS, SMOOTH_UNION_BLEND_WIDTH};

/// The most collider faces that act on one particle.
pub(super) const MAX_FACES: usize = 6;

/// The smooth minimum of the distances to `count` faces in m, and each face's weight in it.
#[inline]
pub(super) fn smooth_union(
    count: usize,
    face: impl Fn(usize) -> SurfaceProjection,
    spacing: f32,
) -> (f32, [f32; MAX_FACES]) {
    let mut weights = [0.0; MAX_FACES];
    weights[0] = 1.0;
    let first = face(0);
    if count == 1 {
        return (first.distance, weights);
    }
    let width = |a: usize, b: usize| if a == b { 0.0 } else { blend_width(face(a).normal, face(b).normal) * spacing };
    // These are the derivatives of the sum by each weight. At the minimum they are equal for all faces with a positive
    // weight.
    let mut slopes = [0.0; MAX_FACES];
    (0..count).for_each(|index| slopes[index] = face(index).distance - width(0, index));
    for _ in 0..MAX_SMOOTH_UNION_ITERATIONS {
        let (mut to, mut from, mut highest) = (0, 0, f32::MIN);
        for index in 0..count {
            to = if slopes[index] < slopes[to] { index } else { to };
            if weights[index] > 0.0 && slopes[index] > highest {
                (from, highest) = (index, slopes[index]);
            }
        }
        if highest - slopes[to] < 1e-4 * spacing {
            break;
        }
        let moved = ((highest - slopes[to]) / (2.0 * width(from, to))).min(weights[from]);
        (weights[from], weights[to]) = (weights[from] - moved, weights[to] + moved);
        (0..count).for_each(|index| slopes[index] += moved * (width(index, from) - width(index, to)));
    }
    ((0..count).map(|index| 0.5 * weights[index] * (face(index).distance + slopes[index])).sum(), weights)
}

/// The blend width between two faces with these normals, in spacings.
///
/// On a tiled floor, the edge of the next tile is further than the floor by d (1 − cos θ) / cos θ. The width stays
/// within that for the first layer of particles, so faces in one plane count once and their seam leaves no bump.
#[inline]
fn blend_width(a: Vec3, b: Vec3) -> f32 {
    let cosine = a.dot(b).clamp(0.5, 1.0);
    SMOOTH_UNION_BLEND_WIDTH * (1.0 - cosine) / cosine
}

/// The fraction of a `farther` face that counts beside a `nearer` one, by how far it stands out in front of that. It is
/// one in a corner, and zero where both lie in one plane, as the tiles of a floor do.
#[inline]
pub(super) fn face_visibility(nearer: SurfaceProjection, farther: SurfaceProjection, spacing: f32) -> f32 {
    let behind = farther.distance * nearer.normal.dot(farther.normal);
    ((nearer.distance - behind) / nearer.distance.max(0.1 * spacing)).clamp(0.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weighted_normals_are_the_gradient_of_the_distance_across_creases() {
        for tilt in [0.1f32, 0.4, 0.8, 1.2] {
            let normals =
                [0.0f32, 2.0, 4.5].map(|turn| Vec3::new(tilt.sin() * turn.cos(), tilt.cos(), tilt.sin() * turn.sin()));
            let at = |point: Vec3| {
                smooth_union(3, |k| SurfaceProjection { distance: normals[k].dot(point), normal: normals[k] }, 1.0)
            };
            for step in -40..40 {
                let point = Vec3::new(0.01 * step as f32, 0.6, 0.004 * step as f32);
                let gradient: Vec3 = normals.iter().zip(at(point).1).map(|(normal, weight)| *normal * weight).sum();
                let differences =
                    Vec3::AXES.map(|axis| (at(point + 0.002 * axis).0 - at(point - 0.002 * axis).0) / 0.004);
                assert!(gradient.distance(differences.into()) < 0.01, "{gradient} against {differences:?} at {point}");
            }
        }
    }

    #[test]
    fn the_seam_between_two_tiles_leaves_no_bump() {
        for step in 0..20 {
            let (normal, distance) = Vec3::new(0.05 * step as f32, 0.5, 0.0).normalize_and_length();
            let faces = [SurfaceProjection { distance, normal }, SurfaceProjection { distance: 0.5, normal: Vec3::Y }];
            assert!((smooth_union(2, |k| faces[k], 1.0).0 - 0.5).abs() < 1e-4);
        }
    }
}
