//! A neighbour search among any set of points, with the grid and the support radius that the particles use.

use bevy::math::{Vec3A, Vec4};

use super::CHUNK;
use super::grid::Grid;
use super::kernel::SUPPORT_RADIUS;
use super::neighbor_list::NeighborChunk;
use super::neighbor_search::find_neighbors;
use crate::math::retained_vec::RetainedVec;
use crate::math::simd::vector::SimdLevel;

/// The buffers of a neighbour search, which are reused from one set of points to the next.
#[derive(Default)]
pub(crate) struct PointSearch {
    points: Vec<Vec4>,
    grid: Grid,
    chunks: RetainedVec<NeighborChunk>,
    /// The sorted index of each point.
    ranks: Vec<u32>,
}

impl PointSearch {
    /// Sorts the points and finds their neighbours. Returns the original index of each sorted point, and the neighbour
    /// lists, which use sorted indices. A point with a NaN for x is left out.
    pub fn build_lists(
        &mut self,
        points: impl Iterator<Item = Vec4>,
        spacing: f32,
        simd_level: SimdLevel,
    ) -> (&[u32], &[NeighborChunk]) {
        self.points.clear();
        self.points.extend(points);
        self.grid.sort(&self.points, SUPPORT_RADIUS * spacing);
        find_neighbors(simd_level, &self.grid, &mut self.chunks);
        (self.grid.order(), &self.chunks)
    }

    /// Finds the neighbours of points that are all finite, so that [`neighbors`](Self::neighbors) can give them.
    pub fn index(&mut self, points: impl Iterator<Item = Vec3A>, spacing: f32, simd_level: SimdLevel) {
        self.build_lists(points.map(|point| point.extend(0.0)), spacing, simd_level);
        self.ranks.resize(self.points.len(), 0);
        self.grid.order().iter().zip(0..).for_each(|(&own, sorted)| self.ranks[own as usize] = sorted);
    }

    /// The original indices of the points within the kernel's support radius of one, after [`index`](Self::index).
    #[inline]
    pub fn neighbors(&self, point: usize) -> impl Iterator<Item = usize> {
        let sorted = self.ranks[point] as usize;
        let others = self.chunks[sorted / CHUNK].neighbors(sorted % CHUNK);
        others.filter_map(|other| Some(*self.grid.order().get(other)? as usize))
    }

    /// Yields each point's original index, with those of the points within the kernel's support radius.
    pub fn run(
        &mut self,
        points: impl Iterator<Item = Vec3A>,
        spacing: f32,
        simd_level: SimdLevel,
    ) -> impl Iterator<Item = (usize, impl Iterator<Item = usize> + Clone)> {
        let (order, chunks) = self.build_lists(points.map(|point| point.extend(0.0)), spacing, simd_level);
        order.iter().enumerate().map(move |(sorted, &own)| {
            let others = chunks[sorted / CHUNK].neighbors(sorted % CHUNK);
            (own as usize, others.filter_map(|other| Some(*order.get(other)? as usize)))
        })
    }
}
