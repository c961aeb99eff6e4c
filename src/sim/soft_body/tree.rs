//! A bounding volume hierarchy for a deforming surface, on Parry's `Bvh`. It is built once at rest, and refitted as the
//! surface moves.

use std::cell::RefCell;

use bevy::math::Vec3A;
use parry3d::bounding_volume::Aabb;
use parry3d::partitioning::{Bvh, BvhBuildStrategy, BvhNode};

/// A tree of boxes over some of a surface's triangles.
#[derive(Default)]
pub(crate) struct SurfaceBvh {
    tree: Bvh,
    /// The triangle of each leaf. Parry needs the leaves of a very small tree to be numbered from zero.
    triangles: Vec<u32>,
}

fn bounds([a, b, c]: [Vec3A; 3]) -> Aabb {
    Aabb::new(a.min(b).min(c).into(), a.max(b).max(c).into())
}

impl SurfaceBvh {
    /// Builds the tree from the triangles' corners at rest. Refit it before the first search.
    pub fn new(triangles: Vec<u32>, corners: impl Fn(u32) -> [Vec3A; 3]) -> Self {
        let leaves = triangles.iter().map(|&triangle| bounds(corners(triangle)));
        Self { tree: Bvh::from_iter(BvhBuildStrategy::Binned, leaves.enumerate()), triangles }
    }

    /// Recomputes the boxes from the current corners of each triangle.
    pub fn refit(&mut self, corners: impl Fn(u32) -> [Vec3A; 3]) {
        for (leaf, &triangle) in (0..).zip(&self.triangles) {
            self.tree.insert_or_update_partially(bounds(corners(triangle)), leaf, 0.0);
        }
        // The tree keeps its shape, so the order of visits does not depend on a history that snapshots lack.
        self.tree.refit_without_opt();
    }

    /// Visits the triangles whose boxes lie within `reach` of a point, taking the nearer child first. A visit may
    /// shorten the reach.
    #[inline]
    pub fn search(&self, point: Vec3A, reach: f32, visit: impl FnMut(u32, &mut f32)) {
        let state = RefCell::new((visit, reach));
        let squared_distance =
            |node: &BvhNode, _| point.distance_squared(point.max(node.mins().into()).min(node.maxs().into()));
        self.tree.find_best(reach * reach, squared_distance, |leaf, _| {
            let (visit, reach) = &mut *state.borrow_mut();
            visit(self.triangles[leaf as usize], reach);
            Some(*reach * *reach)
        });
    }
}
