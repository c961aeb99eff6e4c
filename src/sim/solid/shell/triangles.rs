//! Triangulates a shell's nodes by the empty-sphere test, to give the surface that liquid collides with.
//!
//! The triangles are rebuilt with the solid body, between ticks, from the rest positions and the intact bonds.

use bevy::math::{Vec3, Vec3A};

use crate::math::simd::vector::SimdLevel;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::sph::point_search::PointSearch;
use crate::sim::tuning::{BOND_RADIUS, SHELL_CIRCUMSPHERE_FRACTION};

/// The Delaunay triangles of the rest shape whose corners are all `bonded`, as indices into `particles`.
///
/// A node that is in none, as in a shred of a torn shell, gets a degenerate triangle with itself at all three corners.
pub(crate) fn triangulate(
    particles: &[SolidParticle],
    spacing: f32,
    search: &mut PointSearch,
    simd_level: SimdLevel,
    bonded: impl Fn(usize, usize) -> bool,
) -> Vec<[u32; 3]> {
    let (mut triangles, mut near, mut is_covered) = (Vec::new(), Vec::new(), vec![false; particles.len()]);
    let rest = |index: usize| Vec3A::from(particles[index].rest);
    let is_edge = |a: usize, b: usize| rest(a).distance(rest(b)) < BOND_RADIUS * spacing && bonded(a, b);
    for (a, others) in search.run(particles.iter().map(|particle| particle.rest.into()), spacing, simd_level) {
        near.splice(.., others);
        for &b in near.iter().filter(|&&b| a < b && is_edge(a, b)) {
            for &c in near.iter().filter(|&&c| b < c && is_edge(a, c) && is_edge(b, c)) {
                let (u, v) = (rest(b) - rest(a), rest(c) - rest(a));
                let normal = u.cross(v);
                let circumcenter =
                    (v * u.length_squared() - u * v.length_squared()).cross(normal) / (2.0 * normal.length_squared());
                let is_inside = |&other: &usize| {
                    (rest(other) - rest(a)).distance_squared(circumcenter)
                        < SHELL_CIRCUMSPHERE_FRACTION * circumcenter.length_squared()
                };
                if circumcenter.length() < BOND_RADIUS * spacing && !near.iter().any(is_inside) {
                    triangles.push([a, b, c].map(|index| index as u32));
                    [a, b, c].into_iter().for_each(|index| is_covered[index] = true);
                }
            }
        }
    }
    triangles.extend((0..).zip(is_covered).filter(|it| !it.1).map(|(index, _)| [index; 3]));
    triangles.sort_unstable();
    triangles
}

/// The barycentric weights of a triangle's closest point to the origin. Corners may coincide.
#[inline]
pub(crate) fn closest_point_weights([a, b, c]: [Vec3A; 3]) -> Vec3 {
    let normal = (b - a).cross(c - a);
    let areas = Vec3::new(b.cross(c).dot(normal), c.cross(a).dot(normal), a.cross(b).dot(normal));
    if areas.min_element() > 0.0 {
        return areas / areas.element_sum();
    }
    let closest_on_edge = |from: Vec3A, to: Vec3A| {
        let fraction = (from.dot(from - to) / from.distance_squared(to).max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
        (from.lerp(to, fraction).length_squared(), fraction)
    };
    let ((ab, s), (bc, t), (ca, u)) = (closest_on_edge(a, b), closest_on_edge(b, c), closest_on_edge(c, a));
    if ab <= bc.min(ca) {
        Vec3::new(1.0 - s, s, 0.0)
    } else if bc <= ca {
        Vec3::new(0.0, 1.0 - t, t)
    } else {
        Vec3::new(u, 0.0, 1.0 - u)
    }
}
