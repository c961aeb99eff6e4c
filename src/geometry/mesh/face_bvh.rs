//! Closest-point and segment queries on a list of triangles, by Parry's bounding volume hierarchy.

use bevy::math::Vec3;
use parry3d::partitioning::{Bvh, BvhBuildStrategy, BvhNode};

use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::triangle::{normal, project_onto_triangle, projects_inside};

/// A hierarchy of boxes, each of which stands for one item of a list.
pub(super) struct BoxTree(Bvh);

impl BoxTree {
    pub fn new(boxes: impl Iterator<Item = Aabb>) -> Self {
        Self(Bvh::from_iter(BvhBuildStrategy::Binned, boxes.map(to_parry_aabb).enumerate()))
    }

    pub fn of_triangles(triangles: &[[Vec3; 3]]) -> Self {
        Self::new(triangles.iter().map(|&triangle| Aabb::from_points(triangle)))
    }

    /// The projection with the lowest cost under `limit`, by branch and bound. `bound` must return a lower bound on the
    /// cost of all in a box. `project` is given an item's index and the lowest cost so far.
    pub fn find_min_cost(
        &self,
        limit: f32,
        bound: impl Fn(Aabb) -> f32,
        project: impl Fn(usize, f32) -> Option<(f32, SurfaceProjection)>,
    ) -> Option<(f32, SurfaceProjection)> {
        let box_cost = |node: &BvhNode, _| bound(Aabb { min: node.mins(), max: node.maxs() });
        self.0.find_best(limit, box_cost, |item, best| project(item as usize, best)).map(|(_, found)| found)
    }

    /// The same for a tree of these `triangles`, with the `cost` of a point's projection onto each.
    pub fn project_min_cost(
        &self,
        triangles: &[[Vec3; 3]],
        (point, limit): (Vec3, f32),
        bound: impl Fn(Aabb) -> f32,
        cost: impl Fn(SurfaceProjection) -> f32,
    ) -> Option<(f32, SurfaceProjection)> {
        self.find_min_cost(limit, bound, |face, _| {
            let nearest = project_onto_triangle(&triangles[face], point);
            Some((cost(nearest), nearest))
        })
    }

    /// Visits the index of each item whose box overlaps `bounds`.
    pub fn for_each_overlapping(&self, bounds: Aabb, mut visit: impl FnMut(usize)) {
        self.0.intersect_aabb(&to_parry_aabb(bounds)).for_each(|item| visit(item as usize));
    }
}

/// The search for the first face that a segment crosses, or approaches and ends within `skin` of.
pub(super) struct SegmentCast {
    from: Vec3,
    to: Vec3,
    skin: f32,
    /// The first hit so far: its fraction of the segment, and the face's plane as seen from `to`.
    pub first: Option<(f32, SurfaceProjection)>,
}

impl SegmentCast {
    pub fn new(from: Vec3, to: Vec3, skin: f32) -> Self {
        Self { from, to, skin, first: None }
    }

    /// The box outside which no face can be hit.
    pub fn bounds(&self) -> Aabb {
        Aabb::from_points([self.from, self.to]).grown(self.skin)
    }

    pub fn test_face(&mut self, triangle: &[Vec3; 3]) {
        let Self { from, to, skin, .. } = *self;
        let Some(face_normal) = normal(triangle) else { return };
        let start = (from - triangle[0]).dot(face_normal);
        let normal = face_normal * start.signum();
        let (start, end) = (start.abs(), start.abs() + (to - from).dot(normal));
        if end >= skin || end >= start {
            return;
        }
        let fraction = (start / (start - end)).min(1.0);
        if self.first.is_none_or(|first| fraction < first.0)
            && projects_inside(triangle, face_normal, from.lerp(to, fraction), 0.1 * skin)
        {
            self.first = Some((fraction, SurfaceProjection { distance: end, normal }));
        }
    }
}

fn to_parry_aabb(bounds: Aabb) -> parry3d::bounding_volume::Aabb {
    parry3d::bounding_volume::Aabb::new(bounds.min, bounds.max)
}
