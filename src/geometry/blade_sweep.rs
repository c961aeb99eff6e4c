//! Continuous collision detection between a blade and a moving segment between two points of a body.
//!
//! An edge is a moving segment too, and the moment at which the two are coplanar is found by bisection. A disc is
//! tested only at the end of the tick. `PrepareSystems::Blades` makes the sweeps, and `PublishSystems::Solids` and
//! `PublishSystems::SoftBodies` cut with them.

use bevy::prelude::*;

use super::aabb::Aabb;

/// What a blade covers in one tick.
#[derive(Clone, Copy)]
pub(crate) enum Sweep {
    /// A straight edge, with its two ends at the start of the tick (`from`) and at the end (`to`).
    Edge { from: [Vec3; 2], to: [Vec3; 2] },
    /// A disc, at its pose at the end of the tick.
    Disc { center: Vec3, normal: Vec3, radius: f32 },
}

/// The positions of a point at the start and at the end of the tick. It is taken to move linearly between them.
pub(crate) type LinearPath = [Vec3; 2];

impl Sweep {
    pub fn bounds(&self) -> Aabb {
        match *self {
            Self::Edge { from, to } => Aabb::from_points(from.into_iter().chain(to)),
            Self::Disc { center, normal, radius } => {
                let half = (1.0 - normal * normal).max(Vec3::ZERO).map(f32::sqrt) * radius;
                Aabb { min: center - half, max: center + half }
            }
        }
    }

    /// A broad-phase test of whether a moving point may come within `reach` of the blade, in m.
    pub fn is_near(&self, [start, end]: LinearPath, reach: f32) -> bool {
        match *self {
            Self::Edge { from, to } => {
                let travel = start.distance(end) + from[0].distance(to[0]).max(from[1].distance(to[1]));
                Segment3d::new(to[0], to[1]).closest_point(end).distance(end) < reach + travel
            }
            Self::Disc { center, normal, radius } => {
                normal.dot(end - center).abs() < reach && end.distance(center) < radius + reach
            }
        }
    }

    /// Where the blade cuts the segment from `a` to `b`, as a fraction of its length, and the unit normal of the cut.
    pub fn crossing(&self, a: LinearPath, b: LinearPath) -> Option<(f32, Vec3)> {
        match *self {
            Self::Edge { from, to } => edge_crossing([0, 1].map(|end| [from[end], to[end]]), a, b),
            Self::Disc { center, normal, radius } => {
                let [first, second] = [a, b].map(|point| normal.dot(point[1] - center));
                let fraction = first / (first - second);
                ((first > 0.0) != (second > 0.0) && a[1].lerp(b[1], fraction).distance(center) < radius)
                    .then_some((fraction, normal))
            }
        }
    }
}

/// Finds where the moving edge from `p` to `q` crosses the moving segment from `a` to `b`.
///
/// Two lines can pass through each other only at a moment when they are coplanar, which 20 bisections find.
fn edge_crossing([p, q]: [LinearPath; 2], a: LinearPath, b: LinearPath) -> Option<(f32, Vec3)> {
    // At a given time, these are the edge's vector, the offset from `p` to `a`, and the segment's vector.
    let at = |time: f32| [[q, p], [a, p], [b, a]].map(|[to, from]| (to[0] - from[0]).lerp(to[1] - from[1], time));
    let is_over = |[edge, start, segment]: [Vec3; 3]| start.dot(segment.cross(edge)) > 0.0;
    let was_over = is_over(at(0.0));
    if was_over == is_over(at(1.0)) {
        return None;
    }
    let bisect = |(early, late): (f32, f32), _| {
        let middle = early.midpoint(late);
        if is_over(at(middle)) == was_over { (middle, late) } else { (early, middle) }
    };
    let [edge, start, segment] = at((0..20).fold((0.0, 1.0), bisect).1);
    let common_normal = segment.cross(edge);
    let [fraction, edge_fraction] =
        [edge, segment].map(|other| other.cross(start).dot(common_normal) / common_normal.length_squared());
    let travel = |from: LinearPath, to: LinearPath, fraction: f32| (from[1] - from[0]).lerp(to[1] - to[0], fraction);
    let normal = edge.cross(travel(p, q, edge_fraction) - travel(a, b, fraction)).try_normalize()?;
    ((0.0..=1.0).contains(&fraction) && (0.0..=1.0).contains(&edge_fraction)).then_some((fraction, normal))
}
