//! The triangles between a shell's nodes, which are what liquid meets.

use bevy::math::{Vec3, Vec3A};

use crate::math::simd::vector::SimdLevel;
use crate::sim::solid::elastic::bonds::BOND_REACH;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::sph::point_search::PointSearch;

/// A node spoils a triangle if it lies within this share of the squared radius of its circumscribed sphere. Four nodes
/// on one circle so give all their triangles, which overlap, and rounding can leave no hole.
const INSIDE: f32 = 0.98;

/// The Delaunay triangles of the rest shape whose corners are all `bonded`, by their places in the casting. A node
/// that has none, as in a shred of a torn shell, is all three corners of its own.
pub(crate) fn triangulate(
    members: &[SolidParticle],
    spacing: f32,
    search: &mut PointSearch,
    path: SimdLevel,
    bonded: impl Fn(usize, usize) -> bool,
) -> Vec<[u32; 3]> {
    let (mut triangles, mut near, mut is_covered) = (Vec::new(), Vec::new(), vec![false; members.len()]);
    let rest = |place: usize| Vec3A::from(members[place].rest);
    let is_edge = |a: usize, b: usize| rest(a).distance(rest(b)) < BOND_REACH * spacing && bonded(a, b);
    for (a, others) in search.run(members.iter().map(|member| member.rest.into()), spacing, path) {
        near.splice(.., others);
        for &b in near.iter().filter(|&&b| a < b && is_edge(a, b)) {
            for &c in near.iter().filter(|&&c| b < c && is_edge(a, c) && is_edge(b, c)) {
                let (u, v) = (rest(b) - rest(a), rest(c) - rest(a));
                let normal = u.cross(v);
                let centre =
                    (v * u.length_squared() - u * v.length_squared()).cross(normal) / (2.0 * normal.length_squared());
                let is_inside = |&other: &usize| {
                    (rest(other) - rest(a)).distance_squared(centre) < INSIDE * centre.length_squared()
                };
                if centre.length() < BOND_REACH * spacing && !near.iter().any(is_inside) {
                    triangles.push([a, b, c].map(|place| place as u32));
                    [a, b, c].into_iter().for_each(|place| is_covered[place] = true);
                }
            }
        }
    }
    triangles.extend((0..).zip(is_covered).filter(|it| !it.1).map(|(place, _)| [place; 3]));
    triangles.sort_unstable();
    triangles
}

/// The weights of the corners at a triangle's nearest point to the origin. Corners may coincide.
#[inline]
pub(crate) fn nearest_weights([a, b, c]: [Vec3A; 3]) -> Vec3 {
    let normal = (b - a).cross(c - a);
    let areas = Vec3::new(b.cross(c).dot(normal), c.cross(a).dot(normal), a.cross(b).dot(normal));
    if areas.min_element() > 0.0 {
        return areas / areas.element_sum();
    }
    let along = |from: Vec3A, to: Vec3A| {
        let share = (from.dot(from - to) / from.distance_squared(to).max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
        (from.lerp(to, share).length_squared(), share)
    };
    let ((ab, s), (bc, t), (ca, u)) = (along(a, b), along(b, c), along(c, a));
    if ab <= bc.min(ca) {
        Vec3::new(1.0 - s, s, 0.0)
    } else if bc <= ca {
        Vec3::new(0.0, 1.0 - t, t)
    } else {
        Vec3::new(u, 0.0, 1.0 - u)
    }
}
