//! An unbounded, sparse grid for the neighbour search: particles sorted by cell, and a list of the cells in use.
//!
//! Empty space is never stored. Keys order the cells by y, then z, then x, so the 27 cells around a particle are nine
//! runs of consecutive particles. Merged particles come after all others, in cells twice as wide. The particles' grid
//! is rebuilt at the start of each `Neighbors` stage.

use std::ops::Range;

use bevy::math::{DVec3, IVec3, U64Vec3, Vec3, Vec4};
use rayon::prelude::*;

use super::CHUNK;
use super::sorting::{CellSorter, NO_CELL};

/// The bits of a cell's key for each axis. They allow a million cells either way, or 100 km at a spacing of 5 cm.
const AXIS_BITS: u32 = 21;
/// The difference between the keys of two cells that are adjacent along z.
pub(super) const KEY_STRIDE_Z: u64 = 1 << AXIS_BITS;
/// The difference between the keys of two cells that are adjacent along y.
pub(super) const KEY_STRIDE_Y: u64 = 1 << (2 * AXIS_BITS);
/// The padding after the last particle, in elements, so that the widest SIMD vector can be read or written there.
pub(super) const SIMD_PADDING: usize = 16;
/// The bit that is set in the cell keys of merged particles, which sorts them after the fine ones.
const MERGED_BIT: u64 = 1 << (3 * AXIS_BITS);

/// Points sorted by cell, with an index of the occupied cells.
#[derive(Default)]
pub(crate) struct Grid {
    /// The side of a cell of fine particles, which is also their search radius, in m.
    pub radius: f32,
    /// The keys of the cells in use, ascending, and then a sentinel that is greater than them all.
    pub cell_keys: Vec<u64>,
    /// The sorted index of the first particle in each of `cells`. The sentinel's is the number of particles.
    pub cell_starts: Vec<u32>,
    /// The sorted particles' coordinates in m, with one padded array for each axis.
    pub coordinates: [Vec<f32>; 3],
    /// The number of `cells` that hold fine particles. They come first.
    pub fine_cell_count: usize,
    sorter: CellSorter,
}

impl Grid {
    /// Sorts the points into cells of side `radius`, leaving out those with a NaN for x.
    pub fn sort(&mut self, points: &[Vec4], radius: f32) {
        self.sort_by_size(points, radius, |_| false);
    }

    /// Sorts points of two sizes by cell, leaving out those with a NaN for x. `is_merged` tells by its index whether a
    /// point is twice as wide.
    pub fn sort_by_size(&mut self, points: &[Vec4], radius: f32, is_merged: impl Fn(usize) -> bool + Sync) {
        self.radius = radius;
        let per_metre = 1.0 / f64::from(radius);
        self.sorter.sort(points.len(), |index| {
            let (point, is_merged) = (points[index].truncate(), is_merged(index));
            if point.x.is_nan() { NO_CELL } else { key_of(cell_at(point, per_metre, is_merged), is_merged) }
        });
        self.sorter.list_cells(&mut self.cell_keys, &mut self.cell_starts);
        self.fine_cell_count = self.cell_keys.partition_point(|&key| key < MERGED_BIT);
        let order = &self.sorter.order;
        self.coordinates.iter_mut().for_each(|values| values.resize(order.len() + SIMD_PADDING, 0.0));
        let [x, y, z] = self.coordinates.each_mut().map(|values| values.par_chunks_mut(4 * CHUNK));
        (order.par_chunks(4 * CHUNK), x, y, z).into_par_iter().for_each(|(order, x, y, z)| {
            for (((&index, x), y), z) in order.iter().zip(x).zip(y).zip(z) {
                [*x, *y, *z] = points[index as usize].truncate().to_array();
            }
        });
    }

    /// Calls `link` with enough pairs of sorted indices to connect all particles of one size whose cells touch.
    pub fn link_adjacent_cells(&self, mut link: impl FnMut(usize, usize)) {
        let mut cursors = [0; 5];
        for (cell, &key) in self.cell_keys[..self.cell_keys.len().saturating_sub(1)].iter().enumerate() {
            let own = self.cell_starts[cell] as usize;
            (own + 1..self.cell_starts[cell + 1] as usize).for_each(|other| link(own, other));
            let rows = [0, KEY_STRIDE_Z, KEY_STRIDE_Y - KEY_STRIDE_Z, KEY_STRIDE_Y, KEY_STRIDE_Y + KEY_STRIDE_Z];
            for (cursor, row) in cursors.iter_mut().zip(rows) {
                *cursor += self.cell_keys[*cursor..].iter().take_while(|&&other| other < key + row - 1).count();
                let near = (*cursor..).take_while(|&other| self.cell_keys[other] <= key + row + 1);
                near.for_each(|other| link(own, self.cell_starts[other] as usize));
            }
        }
    }

    /// The sorted index of the first merged particle, if there is one.
    pub fn first_merged(&self) -> Option<usize> {
        (self.fine_cell_count + 1 < self.cell_keys.len()).then(|| self.cell_starts[self.fine_cell_count] as usize)
    }

    /// Visits the runs of sorted particles of one size whose cells overlap a box.
    #[inline]
    pub fn for_each_run(&self, low: Vec3, high: Vec3, is_merged: bool, mut visit: impl FnMut(Range<usize>)) {
        let [low, high] = [low, high].map(|corner| cell_at(corner, 1.0 / f64::from(self.radius), is_merged));
        let between = |within: &Range<usize>, first: U64Vec3, last: U64Vec3| {
            let (cells, first, last) =
                (&self.cell_keys[within.clone()], key_of(first, is_merged), key_of(last, is_merged));
            within.start + cells.partition_point(|&key| key < first)
                ..within.start + cells.partition_point(|&key| key <= last)
        };
        let slab = between(&(0..self.cell_keys.len()), low, high);
        for y in (low.y..=high.y).take_while(|_| !slab.is_empty()) {
            let plane = between(&slab, low.with_y(y), high.with_y(y));
            for z in (low.z..=high.z).take_while(|_| !plane.is_empty()) {
                let row = between(&plane, U64Vec3::new(low.x, y, z), U64Vec3::new(high.x, y, z));
                visit(self.cell_starts[row.start] as usize..self.cell_starts[row.end] as usize);
            }
        }
    }

    /// The index that each sorted particle had before the sort.
    pub fn order(&self) -> &[u32] {
        &self.sorter.order
    }
}

/// The coordinates of the fine particles' cell that holds a point, for cells of side `radius`.
#[inline]
pub(crate) fn fine_cell(point: Vec3, radius: f32) -> IVec3 {
    cell_at(point, 1.0 / f64::from(radius), false).as_ivec3()
}

/// The unsigned coordinates of the cell that holds a point. Points beyond the grid's range share the outermost cells,
/// where their neighbours are still found.
#[inline]
fn cell_at(point: Vec3, per_metre: f64, is_merged: bool) -> U64Vec3 {
    /// The number of cells along each axis.
    const CELLS: f64 = KEY_STRIDE_Z as f64;
    let cell = point.as_dvec3() * if is_merged { 0.5 * per_metre } else { per_metre } + CELLS / 2.0;
    cell.max(DVec3::ONE).min(DVec3::splat(CELLS - 3.0)).as_ivec3().as_u64vec3()
}

/// The sort key of a cell.
#[inline]
fn key_of(cell: U64Vec3, is_merged: bool) -> u64 {
    cell.y * KEY_STRIDE_Y + cell.z * KEY_STRIDE_Z + cell.x + u64::from(is_merged) * MERGED_BIT
}
