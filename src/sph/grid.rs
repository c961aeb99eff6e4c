//! An unbounded, sparse grid: particles sorted by cell, and a list of the cells that are in use.
//!
//! Empty space is never stored. Cells along x follow each other, so a cell's 27 neighbours are
//! nine runs of consecutive particles. Merged particles come after all others, in cells twice as wide.

use std::ops::Range;

use bevy::math::{DVec3, U64Vec3, Vec3, Vec4};

/// Bits of a key for each axis: a million cells either way, 100 km at a spacing of 5 cm.
const AXIS_BITS: u32 = 21;
pub(super) const STEP_Z: u64 = 1 << AXIS_BITS;
pub(super) const STEP_Y: u64 = 1 << (2 * AXIS_BITS);
/// The widest vector that may be read past the last particle.
pub(super) const OVERRUN: usize = 16;
/// The bit that the keys of merged particles have.
const MERGED: u64 = 1 << (3 * AXIS_BITS);
const NO_CELL: u64 = u64::MAX;

#[derive(Default)]
pub(crate) struct Grid {
    /// Side of a cell, which is also the search radius, in m.
    pub(super) radius: f32,
    /// The cell of each sorted particle.
    keys: Vec<u64>,
    /// The cells in use, ascending, and then one that is past them all.
    pub(super) cells: Vec<u64>,
    /// The first particle of each of `cells`.
    pub(super) starts: Vec<u32>,
    /// Sorted coordinates, one array to an axis.
    pub(super) axes: [Vec<f32>; 3],
    /// How many of `cells` hold particles that are not merged.
    pub(super) fine_cells: usize,
    /// The former index of each sorted particle.
    order: Vec<u32>,
    stayed: Vec<(u64, u32)>,
    moved: Vec<(u64, u32)>,
}

impl Grid {
    /// Sorts the points by cell, leaving out those with a NaN for x.
    ///
    /// This is fast when the points come in the order of the previous sort: only those that have
    /// changed cell are sorted, and then merged with the rest.
    pub fn sort(&mut self, points: &[Vec4], radius: f32) {
        self.sort_by_size(points, radius, |_| false);
    }

    /// The same, where `is_merged` tells by its index whether a point is twice as wide.
    pub fn sort_by_size(&mut self, points: &[Vec4], radius: f32, is_merged: impl Fn(usize) -> bool) {
        self.radius = radius;
        let per_metre = 1.0 / f64::from(radius);
        self.keys.resize(points.len(), NO_CELL);
        for list in [&mut self.stayed, &mut self.moved] {
            list.clear();
            list.reserve(points.len() + 1);
        }
        for ((point, &before), index) in points.iter().zip(&self.keys).zip(0..) {
            if !point.x.is_nan() {
                let is_merged = is_merged(index as usize);
                let key = key_of(cell_at(point.truncate(), per_metre, is_merged), is_merged);
                if key == before { &mut self.stayed } else { &mut self.moved }.push((key, index));
            }
        }
        self.moved.sort_unstable();
        self.merge();
        self.index_cells();
        for (axis, values) in self.axes.iter_mut().enumerate() {
            values.clear();
            values.extend(self.order.iter().map(|&index| points[index as usize][axis]));
            values.extend([0.0; OVERRUN]);
        }
    }

    fn merge(&mut self) {
        let count = self.stayed.len() + self.moved.len();
        self.keys.resize(count, 0);
        self.order.resize(count, 0);
        self.stayed.push((NO_CELL, 0));
        self.moved.push((NO_CELL, 0));
        let (mut stayed, mut moved) = (0, 0);
        for (key, index) in self.keys.iter_mut().zip(&mut self.order) {
            if self.moved[moved] < self.stayed[stayed] {
                (*key, *index) = self.moved[moved];
                moved += 1;
            } else {
                (*key, *index) = self.stayed[stayed];
                stayed += 1;
            }
        }
    }

    fn index_cells(&mut self) {
        let count = self.keys.len();
        self.cells.resize(count + 1, 0);
        self.starts.resize(count + 1, 0);
        // Every particle writes and only a cell's first advances, since that branch is unpredictable.
        let (mut cells, mut last) = (0, NO_CELL);
        for (&key, index) in self.keys.iter().zip(0..) {
            (self.cells[cells], self.starts[cells]) = (key, index);
            cells += usize::from(key != last);
            last = key;
        }
        (self.cells[cells], self.starts[cells]) = (NO_CELL, count as u32);
        self.cells.truncate(cells + 1);
        self.starts.truncate(cells + 1);
        self.fine_cells = self.cells.partition_point(|&key| key < MERGED);
    }

    /// The place of the first merged particle, if there is one.
    pub fn first_merged(&self) -> Option<usize> {
        (self.fine_cells + 1 < self.cells.len()).then(|| self.starts[self.fine_cells] as usize)
    }

    /// Visits the runs of sorted particles of one size whose cells overlap a box.
    #[inline]
    pub fn for_each_run(&self, low: Vec3, high: Vec3, is_merged: bool, mut visit: impl FnMut(Range<usize>)) {
        let [low, high] = [low, high].map(|corner| cell_at(corner, 1.0 / f64::from(self.radius), is_merged));
        let between = |within: &Range<usize>, first: U64Vec3, last: U64Vec3| {
            let (cells, first, last) = (&self.cells[within.clone()], key_of(first, is_merged), key_of(last, is_merged));
            within.start + cells.partition_point(|&key| key < first)
                ..within.start + cells.partition_point(|&key| key <= last)
        };
        let slab = between(&(0..self.cells.len()), low, high);
        for y in (low.y..=high.y).take_while(|_| !slab.is_empty()) {
            let plane = between(&slab, low.with_y(y), high.with_y(y));
            for z in (low.z..=high.z).take_while(|_| !plane.is_empty()) {
                let row = between(&plane, U64Vec3::new(low.x, y, z), U64Vec3::new(high.x, y, z));
                visit(self.starts[row.start] as usize..self.starts[row.end] as usize);
            }
        }
    }

    /// The former index of each sorted particle.
    pub fn order(&self) -> &[u32] {
        &self.order
    }
}

/// Points beyond the range share the outermost cells, where they are still found.
#[inline]
fn cell_at(point: Vec3, per_metre: f64, is_merged: bool) -> U64Vec3 {
    const CELLS: f64 = STEP_Z as f64;
    let cell = point.as_dvec3() * if is_merged { 0.5 * per_metre } else { per_metre } + CELLS / 2.0;
    cell.max(DVec3::ONE).min(DVec3::splat(CELLS - 3.0)).as_ivec3().as_u64vec3()
}

#[inline]
fn key_of(cell: U64Vec3, is_merged: bool) -> u64 {
    cell.y * STEP_Y + cell.z * STEP_Z + cell.x + u64::from(is_merged) * MERGED
}
