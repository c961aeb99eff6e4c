//! Point refinement (Solenthaler et al. 2007), which makes the seeds of a generated skin denser.
//!
//! Each level adds a point between each pair of nearby points, on the sphere that their normals imply.

use std::f32::consts::SQRT_2;

use bevy::prelude::*;

use crate::geometry::sampling::lattice::HashGrid;

/// The ratio of each level's search radius to that of the level before: √(4 − 2√2)/2.
const RADIUS_RATIO: f32 = 0.541_196;
/// The distance within which a new point is merged into an existing one, as a fraction of the search radius.
const MERGE_DISTANCE: f32 = 0.2;
/// The least cosine between the normals of two points on the same side of a surface.
pub(super) const MIN_SAME_SIDE_COSINE: f32 = -0.2;

/// An oriented point on a generated surface.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SurfacePoint {
    /// The position in the rig's frame, in m.
    pub position: Vec3,
    pub normal: Vec3,
    /// The joint that it will be bound to.
    pub host: usize,
    /// How firmly it keeps its position when another point is merged into it.
    weight: f32,
}

impl SurfacePoint {
    /// A starting point, with a weight so large that merging hardly moves it.
    pub fn seed(position: Vec3, normal: Vec3, host: usize) -> Self {
        Self { position, normal, host, weight: 100.0 }
    }

    /// The point midway between two, raised onto the sphere that their normals imply. It is `None` if those give no
    /// normal.
    fn curved_midpoint(self, other: Self, radius: f32) -> Option<Self> {
        let (axis, length) = (self.position - other.position).normalize_and_length();
        let normal = (self.normal + other.normal).reject_from_normalized(axis).try_normalize()?;
        // The paper drops the signs, which would make hollows bulge.
        let [own, others] = [(self.normal, axis), (other.normal, -axis)]
            .map(|(it, direction)| length / 2.0 * it.dot(direction) / (1.0 + it.dot(normal)));
        let height = if own * others > 0.0 {
            own.abs().min(others.abs()).min(radius / 2.0 * (SQRT_2 - 1.0)).copysign(own)
        } else {
            0.0
        };
        Some(Self {
            position: self.position.midpoint(other.position) + normal * height,
            normal,
            weight: length / radius,
            ..self
        })
    }
}

/// Adds one level of points between those that are within `radius` m of each other, and returns the next level's
/// radius.
pub(super) fn refine(points: &mut Vec<SurfacePoint>, radius: f32) -> f32 {
    let (mut parents, mut all) = (HashGrid::default(), HashGrid::default());
    parents.reset(radius);
    all.reset(2.0 * MERGE_DISTANCE * radius);
    points.iter().for_each(|point| [&mut parents, &mut all].into_iter().for_each(|grid| grid.insert(point.position)));
    let old = points.clone();
    for (own, first) in old.iter().enumerate() {
        for second in parents.within(first.position, radius).filter(|&other| other > own).map(|other| old[other]) {
            let is_due = first.position.distance(second.position) >= RADIUS_RATIO * radius
                && first.normal.dot(second.normal) > MIN_SAME_SIDE_COSINE;
            let Some(child) = is_due.then(|| first.curved_midpoint(second, radius)).flatten() else { continue };
            let existing = all
                .within(child.position, MERGE_DISTANCE * radius)
                .find(|&other| points[other].normal.dot(child.normal) > 0.0);
            if let Some(existing) = existing.map(|existing| &mut points[existing]) {
                existing.weight += child.weight;
                existing.position = existing.position.lerp(child.position, child.weight / existing.weight);
                existing.normal = existing.normal.lerp(child.normal, child.weight / existing.weight).normalize();
            } else {
                all.insert(child.position);
                points.push(child);
            }
        }
    }
    RADIUS_RATIO * radius
}
