//! Adds points between those of a surface, on the sphere that each pair's normals imply (Solenthaler et al. 2007).

use std::f32::consts::SQRT_2;

use bevy::prelude::*;

use crate::geometry::sampling::lattice::HashGrid;

/// Each level has this share of the last one's reach: √(4 − 2√2)/2.
const SHRINK: f32 = 0.541_196;
/// No point is added within this share of the reach of another.
const CROWDED: f32 = 0.2;
/// Points whose normals have a smaller cosine than this are on different sides.
pub(super) const OPPOSED: f32 = -0.2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    pub position: Vec3,
    pub normal: Vec3,
    /// The particle that it goes with.
    pub host: usize,
    /// How firmly it keeps its place when another is merged into it.
    weight: f32,
}

impl Point {
    pub fn seed(position: Vec3, normal: Vec3, host: usize) -> Self {
        Self { position, normal, host, weight: 100.0 }
    }

    fn between(self, other: Self, reach: f32) -> Option<Self> {
        let (axis, length) = (self.position - other.position).normalize_and_length();
        let normal = (self.normal + other.normal).reject_from_normalized(axis).try_normalize()?;
        // The paper drops the signs, which would make hollows bulge.
        let [own, others] = [(self.normal, axis), (other.normal, -axis)]
            .map(|(it, way)| length / 2.0 * it.dot(way) / (1.0 + it.dot(normal)));
        let height = if own * others > 0.0 {
            own.abs().min(others.abs()).min(reach / 2.0 * (SQRT_2 - 1.0)).copysign(own)
        } else {
            0.0
        };
        Some(Self {
            position: self.position.midpoint(other.position) + normal * height,
            normal,
            weight: length / reach,
            ..self
        })
    }
}

/// Adds one level among the points that are within `reach` of each other, and gives the next level's reach.
pub(super) fn refine(points: &mut Vec<Point>, reach: f32) -> f32 {
    let (mut parents, mut all) = (HashGrid::default(), HashGrid::default());
    parents.reset(reach);
    all.reset(2.0 * CROWDED * reach);
    points.iter().for_each(|point| [&mut parents, &mut all].into_iter().for_each(|set| set.insert(point.position)));
    let old = points.clone();
    for (own, first) in old.iter().enumerate() {
        for second in parents.within(first.position, reach).filter(|&other| other > own).map(|other| old[other]) {
            let is_due =
                first.position.distance(second.position) >= SHRINK * reach && first.normal.dot(second.normal) > OPPOSED;
            let Some(child) = is_due.then(|| first.between(second, reach)).flatten() else { continue };
            let blocker =
                all.within(child.position, CROWDED * reach).find(|&other| points[other].normal.dot(child.normal) > 0.0);
            if let Some(blocker) = blocker.map(|blocker| &mut points[blocker]) {
                blocker.weight += child.weight;
                blocker.position = blocker.position.lerp(child.position, child.weight / blocker.weight);
                blocker.normal = blocker.normal.lerp(child.normal, child.weight / blocker.weight).normalize();
            } else {
                all.insert(child.position);
                points.push(child);
            }
        }
    }
    SHRINK * reach
}
