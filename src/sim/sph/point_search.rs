//! Finds neighbours among any set of points.

use bevy::math::{Vec3A, Vec4};

use super::CHUNK;
use super::grid::Grid;
use super::kernel::REACH;
use super::neighbor_list::NeighborChunk;
use super::neighbor_search::find_neighbors;
use crate::math::simd::vector::SimdLevel;

/// Its memory serves one set after another.
#[derive(Default)]
pub(crate) struct PointSearch {
    points: Vec<Vec4>,
    grid: Grid,
    chunks: Vec<NeighborChunk>,
}

impl PointSearch {
    /// The index of each point once they are sorted, and their pairs in that order. A NaN for x leaves one out.
    pub fn pairs(
        &mut self,
        points: impl Iterator<Item = Vec4>,
        spacing: f32,
        path: SimdLevel,
    ) -> (&[u32], &[NeighborChunk]) {
        self.points.clear();
        self.points.extend(points);
        self.grid.sort(&self.points, REACH * spacing);
        find_neighbors(path, &self.grid, &mut self.chunks);
        (self.grid.order(), &self.chunks)
    }

    /// Gives each point's index with those of the points within the kernel's reach.
    pub fn run(
        &mut self,
        points: impl Iterator<Item = Vec3A>,
        spacing: f32,
        path: SimdLevel,
    ) -> impl Iterator<Item = (usize, impl Iterator<Item = usize> + Clone)> {
        let (order, chunks) = self.pairs(points.map(|point| point.extend(0.0)), spacing, path);
        order.iter().enumerate().map(move |(sorted, &own)| {
            let others = chunks[sorted / CHUNK].neighbors(sorted % CHUNK);
            (own as usize, others.filter_map(|other| Some(*order.get(other)? as usize)))
        })
    }
}
