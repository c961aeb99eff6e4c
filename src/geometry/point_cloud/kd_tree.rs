//! Nearest-neighbour queries on a fixed set of points, by kiddo's k-d tree.

use std::num::NonZero;

use bevy::math::Vec3;
use kiddo::{ImmutableKdTree, SquaredEuclidean};

/// A k-d tree, which may be empty. Queries return each point's index with its squared distance, and find nothing around
/// a position that is not finite.
pub(crate) struct KdTree(Option<ImmutableKdTree<f32, 3>>);

impl KdTree {
    /// Builds the tree. The points must be finite.
    pub fn new(points: &[Vec3]) -> Self {
        Self((!points.is_empty()).then(|| ImmutableKdTree::new_from_slice(bytemuck::cast_slice(points)).ok()).flatten())
    }

    /// Up to `count` of the nearest points, nearest first.
    pub fn nearest(&self, position: Vec3, count: usize) -> impl Iterator<Item = (usize, f32)> + use<> {
        let query = self.0.as_ref().filter(|_| position.is_finite()).zip(NonZero::new(count));
        let found = query
            .map(|(tree, count)| tree.query(&position.to_array()).nearest_n::<SquaredEuclidean<f32>>(count).execute());
        found.unwrap_or_default().into_iter().map(|it| (it.item as usize, it.distance))
    }

    /// The points within `distance`, in no particular order.
    pub fn within(&self, position: Vec3, distance: f32) -> impl Iterator<Item = (usize, f32)> + use<> {
        let tree = self.0.as_ref().filter(|_| position.is_finite());
        let found = tree.map(|tree| {
            tree.query(&position.to_array()).within::<SquaredEuclidean<f32>>(distance * distance).unsorted().execute()
        });
        found.unwrap_or_default().into_iter().map(|it| (it.item as usize, it.distance))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::sampling::lattice::HashGrid;

    #[test]
    fn the_tree_and_the_grid_find_just_what_a_full_search_does() {
        let scattered = (0..900).map(|at| (Vec3::new(0.754, 0.569, 0.382) * at as f32).fract() - 0.5);
        let flat = (0..900).map(|at| Vec3::new((at % 30) as f32, 0.0, (at / 30) as f32) / 31.0);
        let points: Vec<_> = scattered.chain(flat).chain([Vec3::ZERO; 200]).collect();
        let (tree, mut grid) = (KdTree::new(&points), HashGrid::default());
        grid.reset(0.15);
        points.iter().for_each(|&point| grid.insert(point));
        for position in points.iter().step_by(37).map(|point| point + 0.013) {
            let expected = Vec::from_iter((0..points.len()).filter(|&at| points[at].distance(position) < 0.15));
            for mut found in
                [Vec::from_iter(tree.within(position, 0.15).map(|it| it.0)), grid.within(position, 0.15).collect()]
            {
                found.sort_unstable();
                assert_eq!(found, expected);
            }
            let mut squares = Vec::from_iter(points.iter().map(|point| point.distance_squared(position)));
            squares.sort_by(f32::total_cmp);
            assert_eq!(
                tree.nearest(position, 9)
                    .zip(squares)
                    .filter(|(found, true_one)| (found.1 - true_one).abs() < 1e-6)
                    .count(),
                9
            );
        }
    }
}
