//! The fixed-radius neighbour search on the sorted grid.
//!
//! The particles of a cell share their work. The nine runs of particles around the cell are culled once against the box
//! around its own particles, and each of those then scans the short list of candidates that is left. For the particles
//! it runs in the `Neighbors` stage. It reads only the grid, and writes the neighbour lists.

use std::ops::Range;

use bevy::math::Vec3;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::grid::{Grid, KEY_STRIDE_Y, KEY_STRIDE_Z, SIMD_PADDING};
use super::neighbor_list::{MAX_NEIGHBORS, NeighborBuffer, NeighborChunk};
use super::{CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};
use crate::math::retained_vec::RetainedVec;
use crate::math::simd::LANES;
use crate::math::simd::vector::{SimdLevel, vectorized};

/// The most candidate neighbours that are kept for one grid cell. The cap bounds time and memory when game code piles
/// particles onto one spot. Candidates beyond it are ignored.
const MAX_CANDIDATES: usize = 1024;

/// Lists, for every sorted particle, the others that are closer than the grid's radius times their mean size.
pub(crate) fn find_neighbors(simd_level: SimdLevel, grid: &Grid, chunks: &mut RetainedVec<NeighborChunk>) {
    let count = grid.order().len();
    chunks.set_len(count.div_ceil(CHUNK));
    chunks.par_iter_mut().enumerate().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(|(index, chunk)| {
        let particles = index * CHUNK..count.min((index + 1) * CHUNK);
        chunk.restart(particles.start, count.next_multiple_of(LANES), grid.first_merged());
        vectorized!(simd_level, simd => match grid.first_merged() {
         Some(_) => search_chunk::<true, _>(simd, grid, particles, chunk),
         None => search_chunk::<false, _>(simd, grid, particles, chunk),
        });
    });
}

/// The particles of one size that may be neighbours of those in one cell.
struct Candidates {
    /// Their coordinates in m, with one array for each axis.
    coordinates: [[f32; MAX_CANDIDATES + 2 * SIMD_PADDING]; 3],
    /// Their sorted indices.
    indices: [u32; MAX_CANDIDATES + 2 * SIMD_PADDING],
    count: usize,
    /// The search radius, in m.
    radius: f32,
}

/// Fills one chunk's neighbour lists, cell by cell. `HAS_MERGED` adds the search among particles of the other size.
#[inline(always)]
fn search_chunk<const HAS_MERGED: bool, S: Simd>(
    simd: S,
    grid: &Grid,
    particles: Range<usize>,
    chunk: &mut NeighborChunk,
) {
    let (mut candidates, mut other_size) = (Candidates::new(), HAS_MERGED.then(Candidates::new));
    let (mut lists, mut counts): ([NeighborBuffer; LANES], _) = ([[0; _]; LANES], [0; LANES]);
    let mut cell = grid.cell_starts.partition_point(|&start| start as usize <= particles.start) - 1;
    let mut runs = RowCursors::new(grid, cell);
    let mut next = particles.start;
    while next < particles.end {
        let members = next..particles.end.min(grid.cell_starts[cell + 1] as usize);
        let (corners, is_merged) = (bounding_box(grid, members.clone()), HAS_MERGED && cell >= grid.fine_cell_count);
        candidates.radius = if is_merged { 2.0 * grid.radius } else { grid.radius };
        candidates.collect(simd, grid, corners, runs.runs_around(grid, cell));
        if let Some(others) = &mut other_size {
            others.collect_other_size(simd, grid, corners, is_merged);
        }
        for particle in members.clone() {
            let lane = particle % LANES;
            counts[lane] = candidates.append_neighbors(simd, grid, particle, &mut lists[lane], 0);
            if let Some(others) = &other_size {
                counts[lane] = others.append_neighbors(simd, grid, particle, &mut lists[lane], counts[lane]);
            }
            if lane == LANES - 1 || particle + 1 == particles.end {
                chunk.push_block(simd, &lists, std::mem::take(&mut counts));
            }
        }
        (next, cell) = (members.end, cell + 1);
    }
}

/// A cursor into the sorted cells for each of the nine rows of cells around the current one. Cursors only move forward.
struct RowCursors([usize; 9]);

impl RowCursors {
    /// The key of the first of the three cells in one of the nine rows around the cell `key`.
    #[inline(always)]
    fn first_key(key: u64, row: usize) -> u64 {
        key - KEY_STRIDE_Y - KEY_STRIDE_Z - 1 + (row / 3) as u64 * KEY_STRIDE_Y + (row % 3) as u64 * KEY_STRIDE_Z
    }

    /// Places the cursors for a `cell` by binary search.
    fn new(grid: &Grid, cell: usize) -> Self {
        Self(std::array::from_fn(|row| {
            grid.cell_keys.partition_point(|&key| key < Self::first_key(grid.cell_keys[cell], row))
        }))
    }

    /// Advances the cursors to a `cell`, and returns the start and the end of the nine runs of particles around it.
    #[inline(always)]
    fn runs_around(&mut self, grid: &Grid, cell: usize) -> [(usize, usize); 9] {
        let mut runs = [(0, 0); 9];
        for (row, (cursor, run)) in self.0.iter_mut().zip(&mut runs).enumerate() {
            let first = Self::first_key(grid.cell_keys[cell], row);
            *cursor += usize::from(grid.cell_keys[*cursor] < first);
            while grid.cell_keys[*cursor] < first {
                *cursor += 1;
            }
            let mut end = *cursor;
            for _ in 0..3 {
                end += usize::from(grid.cell_keys[end] <= first + 2);
            }
            *run = (grid.cell_starts[*cursor] as usize, grid.cell_starts[end] as usize);
        }
        runs
    }
}

/// The lowest and the highest corner of a box, in m.
type Corners = [[f32; 3]; 2];

/// The bounding box of a range of sorted particles.
#[inline(always)]
fn bounding_box(grid: &Grid, members: Range<usize>) -> Corners {
    let (mut low, mut high) = ([f32::MAX; 3], [f32::MIN; 3]);
    for particle in members {
        for axis in 0..3 {
            let value = grid.coordinates[axis][particle];
            low[axis] = if value < low[axis] { value } else { low[axis] };
            high[axis] = if value > high[axis] { value } else { high[axis] };
        }
    }
    [low, high]
}

impl Candidates {
    #[inline(always)]
    fn new() -> Self {
        Self { coordinates: [[0.0; _]; 3], indices: [0; _], count: 0, radius: 0.0 }
    }

    /// Collects the merged candidates for a cell of fine particles, or the fine ones for a cell that `is_merged`.
    #[inline(always)]
    fn collect_other_size<S: Simd>(&mut self, simd: S, grid: &Grid, corners: Corners, is_merged: bool) {
        // A merged cell and the radius on both its sides span at most seven rows each way.
        let (mut runs, mut count) = ([(0, 0); 49], 0);
        self.radius = 1.5 * grid.radius;
        let (low, high) = (Vec3::from(corners[0]) - self.radius, Vec3::from(corners[1]) + self.radius);
        grid.for_each_run(low, high, !is_merged, |run| {
            if let Some(next) = runs.get_mut(count) {
                (*next, count) = ((run.start, run.end), count + 1);
            }
        });
        self.collect(simd, grid, corners, runs[..count].iter().copied());
    }

    /// Keeps the particles of `runs` that are within the search radius of a box.
    #[inline(always)]
    fn collect<S: Simd>(
        &mut self,
        simd: S,
        grid: &Grid,
        [low, high]: Corners,
        runs: impl IntoIterator<Item = (usize, usize)>,
    ) {
        let (width, radius) = (S::f32s::LEN, self.radius);
        let lane_indices = S::u32s::from_fn(simd, |lane| lane as u32);
        let mut count = 0;
        for (mut at, end) in runs {
            while at < end && count < MAX_CANDIDATES {
                let mut squared = S::f32s::splat(simd, 0.0);
                let mut values = [squared; 3];
                for axis in 0..3 {
                    values[axis] = S::f32s::from_slice(simd, &grid.coordinates[axis][at..at + width]);
                    let gap = values[axis] - values[axis].max(low[axis]).min(high[axis]);
                    squared = gap.mul_add(gap, squared);
                }
                let indices = lane_indices + at as u32;
                let keep = squared.simd_lt(radius * radius) & indices.simd_lt(end as u32);
                for (values, kept) in values.into_iter().zip(&mut self.coordinates) {
                    values.compress(keep).store_slice(&mut kept[count..count + width]);
                }
                indices.compress(keep).store_slice(&mut self.indices[count..count + width]);
                count += keep.to_bitmask().count_ones() as usize;
                at += width;
            }
        }
        self.count = count.min(MAX_CANDIDATES);
        self.coordinates[0][self.count..self.count + width].fill(f32::INFINITY);
    }

    /// Appends the candidates within the search radius of one particle to a `list` that already holds `count`, and
    /// returns the new count.
    #[inline(always)]
    fn append_neighbors<S: Simd>(
        &self,
        simd: S,
        grid: &Grid,
        particle: usize,
        list: &mut NeighborBuffer,
        mut count: usize,
    ) -> usize {
        let width = S::f32s::LEN;
        let center = [grid.coordinates[0][particle], grid.coordinates[1][particle], grid.coordinates[2][particle]];
        let (mut at, radius) = (0, self.radius);
        while at < self.count.min(MAX_CANDIDATES) && count < MAX_NEIGHBORS {
            let mut squared = S::f32s::splat(simd, 0.0);
            for (values, center) in self.coordinates.iter().zip(center) {
                let gap = S::f32s::from_slice(simd, &values[at..at + width]) - center;
                squared = gap.mul_add(gap, squared);
            }
            let indices = S::u32s::from_slice(simd, &self.indices[at..at + width]);
            let keep = squared.simd_lt(radius * radius) & !indices.simd_eq(particle as u32);
            indices.compress(keep).store_slice(&mut list[count..count + width]);
            count += keep.to_bitmask().count_ones() as usize;
            at += width;
        }
        count.min(MAX_NEIGHBORS)
    }
}
