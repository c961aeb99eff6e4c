//! An unbounded, sparse grid: particles sorted by cell, and a list of the cells that are in use.
//!
//! Empty space is never stored. Cells along x follow each other, so a cell's 27 neighbours are
//! nine runs of consecutive particles.

use bevy::math::{DVec3, Vec4};

/// Bits of a key for each axis: a million cells either way, 100 km at a spacing of 5 cm.
const AXIS_BITS: u32 = 21;
pub(super) const STEP_Z: u64 = 1 << AXIS_BITS;
pub(super) const STEP_Y: u64 = 1 << (2 * AXIS_BITS);
/// The widest vector that may be read past the last particle.
pub(super) const OVERRUN: usize = 16;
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
        self.radius = radius;
        let per_metre = 1.0 / f64::from(radius);
        self.keys.resize(points.len(), NO_CELL);
        for list in [&mut self.stayed, &mut self.moved] {
            list.clear();
            list.reserve(points.len() + 1);
        }
        for ((point, &before), index) in points.iter().zip(&self.keys).zip(0..) {
            if !point.x.is_nan() {
                let key = cell_key(*point, per_metre);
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
    }

    /// The former index of each sorted particle.
    pub fn order(&self) -> &[u32] {
        &self.order
    }
}

/// Points beyond the range share the outermost cells, where they are still found.
#[inline]
fn cell_key(point: Vec4, per_metre: f64) -> u64 {
    const CELLS: f64 = STEP_Z as f64;
    let cell = point.truncate().as_dvec3() * per_metre + CELLS / 2.0;
    let cell = cell.max(DVec3::ONE).min(DVec3::splat(CELLS - 3.0)).as_ivec3().as_u64vec3();
    cell.y * STEP_Y + cell.z * STEP_Z + cell.x
}
