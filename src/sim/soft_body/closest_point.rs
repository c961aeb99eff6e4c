//! Finds where a point meets a piece's surface.

use bevy::math::{Vec3, Vec3A};

use super::body::SoftBody;
use super::surface::{Sample, SoftSurface};

/// A sample is looked for this many cell sizes deep in another piece.
const DEEPEST: f32 = 0.5;

/// A point of a triangle.
#[derive(Clone, Copy)]
pub(crate) struct ClosestPoint {
    pub triangle: u32,
    pub shares: Vec3,
    /// From there to the point that it is nearest to, and how far that is over the triangle's plane, in m.
    distance: f32,
    height: f32,
    normal: Vec3A,
}

/// The shares of the corners in the point of a triangle that is nearest to the origin.
#[inline]
pub(super) fn nearest_shares(corners @ [a, b, c]: [Vec3A; 3]) -> Vec3 {
    let normal = (b - a).cross(c - a);
    let shares = Vec3::new(normal.dot(b.cross(c - b)), normal.dot(c.cross(a - c)), normal.dot(a.cross(b - a)));
    if shares.min_element() > 0.0 {
        return shares / shares.element_sum();
    }
    let (mut nearest, mut least) = (Vec3::X, f32::MAX);
    for (from, to) in [(1, 2), (2, 0), (0, 1)].into_iter().zip(0..).filter(|it| shares[it.1] <= 0.0).map(|it| it.0) {
        let edge = corners[to] - corners[from];
        let share = (-corners[from].dot(edge) / edge.length_squared().max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
        let squared = (corners[from] + edge * share).length_squared();
        if squared < least {
            (nearest, least) = (Vec3::AXES[from].lerp(Vec3::AXES[to], share), squared);
        }
    }
    nearest
}

impl SoftSurface {
    #[inline]
    pub fn normal(&self, triangle: u32) -> Vec3A {
        let [a, b, c] = self.corners(triangle);
        (b - a).cross(c - a).normalize_or_zero()
    }

    /// The nearest within `reach` of the triangles that count. At an edge it is the one that faces the point most squarely.
    #[inline]
    pub fn nearest(&self, point: Vec3A, reach: f32, counts: impl Fn(u32) -> bool) -> Option<ClosestPoint> {
        let (mut best, slack) = (None::<ClosestPoint>, 1e-3 * reach);
        self.tree.search(point, reach, |triangle, reach| {
            let corners @ [a, b, c] = self.corners(triangle).map(|corner| corner - point);
            let gap = a.min(b).min(c).max(-a.max(b).max(c)).max(Vec3A::ZERO);
            if gap.length_squared() > *reach * *reach || !counts(triangle) {
                return;
            }
            let shares = nearest_shares(corners);
            let distance = (a * shares.x + b * shares.y + c * shares.z).length();
            if distance <= *reach {
                let normal = self.normal(triangle);
                let height = -normal.dot(a);
                if best.is_none_or(|best| distance < best.distance - slack || height.abs() > best.height.abs()) {
                    (best, *reach) = (
                        Some(ClosestPoint { triangle, shares, distance, height, normal }),
                        reach.min(distance + slack),
                    );
                }
            }
        });
        best
    }
}

impl SoftBody {
    /// A sample's place from the origin, and its outward normal. Call it once assembled.
    #[inline]
    pub fn locate(&self, sample: &Sample) -> (Vec3A, Vec3A) {
        (sample.anchor.read(&self.positions), self.elements.list[sample.element as usize].rotation * sample.normal)
    }

    /// The face of `other` that a sample is over within `reach`, or has sunk through.
    pub fn meeting(&self, sample: &Sample, other: &Self, reach: f32) -> Option<ClosestPoint> {
        let ((place, normal), hull, size) = (self.locate(sample), &other.hull, other.cells.size);
        let point = place + (self.origin - other.origin);
        let is_opposed = |triangle: u32| hull.normal(triangle).dot(normal) < -0.3;
        let foot = if std::ptr::eq(self, other) {
            // The far side of its own matter is behind it at rest as well.
            let is_across_cut = |index: u32| {
                let triangle = &hull.triangles[index as usize];
                let rest = Vec3A::from(hull.points[triangle.points[0] as usize].rest);
                let is_twin =
                    |cut: Vec3A| cut.dot(sample.normal) < -0.7 && cut.dot(sample.rest - rest).abs() < 0.02 * size;
                triangle.cut.is_some_and(|cut| is_twin(cut.into()))
            };
            hull.nearest(point, reach.max(DEEPEST * size), is_across_cut)?
        } else {
            match hull.nearest(point, reach.max(DEEPEST * size), |_| true)? {
                foot if foot.normal.dot(normal) < -0.3 => foot,
                foot if foot.height < 0.0 => hull.nearest(point, DEEPEST * size, is_opposed)?,
                _ => return None,
            }
        };
        (foot.height < reach && foot.distance < 1.2 * foot.height.abs() + 0.02 * size).then_some(foot)
    }
}
