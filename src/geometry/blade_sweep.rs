//! Where a blade crosses a moving line between two points of a body.

use bevy::prelude::*;

use super::aabb::Aabb;

#[derive(Clone, Copy)]
pub(crate) enum Sweep {
    /// Its ends at the start and the end of the tick.
    Wire { from: [Vec3; 2], to: [Vec3; 2] },
    /// At the end of the tick.
    Disc { centre: Vec3, normal: Vec3, radius: f32 },
}

/// A point at the start and the end of the tick.
pub(crate) type Way = [Vec3; 2];

impl Sweep {
    pub fn bounds(&self) -> Aabb {
        match *self {
            Self::Wire { from, to } => Aabb::around(from.into_iter().chain(to)),
            Self::Disc { centre, normal, radius } => {
                let half = (1.0 - normal * normal).max(Vec3::ZERO).map(f32::sqrt) * radius;
                Aabb { min: centre - half, max: centre + half }
            }
        }
    }

    /// Whether a point may come within `reach` of it.
    pub fn is_near(&self, [start, end]: Way, reach: f32) -> bool {
        match *self {
            Self::Wire { from, to } => {
                let travel = start.distance(end) + from[0].distance(to[0]).max(from[1].distance(to[1]));
                Segment3d::new(to[0], to[1]).closest_point(end).distance(end) < reach + travel
            }
            Self::Disc { centre, normal, radius } => {
                normal.dot(end - centre).abs() < reach && end.distance(centre) < radius + reach
            }
        }
    }

    /// The share of the way from `a` to `b` at which it cuts, and the normal of the cut.
    pub fn crossing(&self, a: Way, b: Way) -> Option<(f32, Vec3)> {
        match *self {
            Self::Wire { from, to } => cross_wire([0, 1].map(|end| [from[end], to[end]]), a, b),
            Self::Disc { centre, normal, radius } => {
                let [first, second] = [a, b].map(|point| normal.dot(point[1] - centre));
                let share = first / (first - second);
                ((first > 0.0) != (second > 0.0) && a[1].lerp(b[1], share).distance(centre) < radius)
                    .then_some((share, normal))
            }
        }
    }
}

/// Two lines can pass each other only at the moment at which they lie in one plane.
fn cross_wire([p, q]: [Way; 2], a: Way, b: Way) -> Option<(f32, Vec3)> {
    // From the wire's first end: the wire, the line's first end, and the line.
    let at = |time: f32| [[q, p], [a, p], [b, a]].map(|[to, from]| (to[0] - from[0]).lerp(to[1] - from[1], time));
    let is_over = |[wire, start, line]: [Vec3; 3]| start.dot(line.cross(wire)) > 0.0;
    let was_over = is_over(at(0.0));
    if was_over == is_over(at(1.0)) {
        return None;
    }
    let halve = |(early, late): (f32, f32), _| {
        let middle = early.midpoint(late);
        if is_over(at(middle)) == was_over { (middle, late) } else { (early, middle) }
    };
    let [wire, start, line] = at((0..20).fold((0.0, 1.0), halve).1);
    let across = line.cross(wire);
    let [share, along] = [wire, line].map(|other| other.cross(start).dot(across) / across.length_squared());
    let travel = |from: Way, to: Way, share: f32| (from[1] - from[0]).lerp(to[1] - to[0], share);
    let normal = wire.cross(travel(p, q, along) - travel(a, b, share)).try_normalize()?;
    ((0.0..=1.0).contains(&share) && (0.0..=1.0).contains(&along)).then_some((share, normal))
}
