//! Finds neighbours among the particles of one casting.

use bevy::math::{Vec3A, Vec4};

use crate::sph::kernel::REACH;
use crate::sph::{CHUNK, Grid, PairChunk, VectorPath, find_neighbours};

/// Its memory serves all castings in turn.
#[derive(Default)]
pub(super) struct Search {
    points: Vec<Vec4>,
    grid: Grid,
    chunks: Vec<PairChunk>,
}

impl Search {
    /// Gives each point's index with those of the points within the kernel's reach.
    pub fn run(
        &mut self,
        points: impl Iterator<Item = Vec3A>,
        spacing: f32,
        path: VectorPath,
    ) -> impl Iterator<Item = (usize, impl Iterator<Item = usize> + Clone)> {
        self.points.clear();
        self.points.extend(points.map(|point| point.extend(0.0)));
        self.grid.sort(&self.points, REACH * spacing);
        find_neighbours(path, &self.grid, &mut self.chunks);
        let (order, chunks) = (self.grid.order(), &self.chunks);
        order.iter().enumerate().map(move |(sorted, &own)| {
            let others = chunks[sorted / CHUNK].neighbours(sorted % CHUNK);
            (own as usize, others.filter_map(|other| Some(*order.get(other)? as usize)))
        })
    }
}
