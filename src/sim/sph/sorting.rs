//! Sorts particles by their cells' keys, in parallel, and fast if they come in the order of the previous sort.
//!
//! The previous order is cut into *bands* of consecutive particles, and each band owns the range of keys that its
//! particles had. Most particles keep their cell, and most others stay in their band, so each band needs only a small
//! sort and a merge. Only the rest are sorted on one thread. The result is that of a plain stable sort.

use crate::math::retained_vec::RetainedVec;
use rayon::prelude::*;

/// The number of consecutive particles that one task of the parallel sort takes.
const BAND_SIZE: usize = 1024;
/// A key that is greater than that of any cell. A particle that is given it is left out of the sort.
pub(super) const NO_CELL: u64 = u64::MAX;

/// A particle's cell key, and its index before the sort.
type Entry = (u64, u32);

/// The part of a sort that one task does.
#[derive(Default)]
struct Band {
    /// The keys that the band owns, from the first up to but not including the second.
    key_range: (u64, u64),
    /// The particles that kept their cell, which are still in order.
    stayed: Vec<Entry>,
    /// The particles that changed to another cell of this band.
    moved: Vec<Entry>,
    /// The particles whose new cell belongs to another band.
    outgoing: Vec<Entry>,
    /// The cell key of each particle of the band, once sorted.
    keys: Vec<u64>,
    /// The former index of each particle of the band, once sorted.
    order: Vec<u32>,
    /// The indices in `keys` at which a cell starts.
    cell_starts: Vec<u32>,
}

/// The result of the last sort, and the buffers for the next.
#[derive(Default)]
pub(crate) struct CellSorter {
    /// The cell key of each sorted particle.
    keys: Vec<u64>,
    /// The index that each sorted particle had before the sort.
    pub order: Vec<u32>,
    bands: RetainedVec<Band>,
    /// The particles that change band.
    migrants: Vec<Entry>,
}

impl CellSorter {
    /// Sorts `count` particles by the cell keys that `key_of` gives for their indices.
    pub fn sort(&mut self, count: usize, key_of: impl Fn(usize) -> u64 + Sync) {
        let Self { keys, order, bands, migrants } = self;
        keys.resize(count, NO_CELL);
        bands.set_len(count.div_ceil(BAND_SIZE));
        bands.par_iter_mut().enumerate().for_each(|(index, band)| {
            let (first, end) = (index * BAND_SIZE, count.min((index + 1) * BAND_SIZE));
            band.key_range = (if index == 0 { 0 } else { keys[first] }, keys.get(end).copied().unwrap_or(NO_CELL));
            band.classify(&keys[first..end], first, &key_of);
        });
        migrants.clear();
        migrants.reserve(count / 8);
        bands.iter().for_each(|band| migrants.extend_from_slice(&band.outgoing));
        migrants.sort_unstable();
        bands.par_iter_mut().for_each(|band| {
            let [first, end] =
                [band.key_range.0, band.key_range.1].map(|key| migrants.partition_point(|it| it.0 < key));
            band.merge(&migrants[first..end]);
        });
        keys.clear();
        order.clear();
        for band in bands.iter() {
            keys.extend_from_slice(&band.keys);
            order.extend_from_slice(&band.order);
        }
        // Only the first sort of a new body needs more capacity than this.
        migrants.clear();
        migrants.shrink_to(count / 2 + BAND_SIZE);
    }

    /// Lists the key and the first particle of each cell in use, and then a sentinel that is past them all.
    pub fn list_cells(&self, cells: &mut Vec<u64>, starts: &mut Vec<u32>) {
        cells.clear();
        starts.clear();
        cells.reserve(self.keys.len() / 3 + 1);
        starts.reserve(self.keys.len() / 3 + 1);
        let mut first = 0;
        for band in self.bands.iter() {
            cells.extend(band.cell_starts.iter().map(|&start| band.keys[start as usize]));
            starts.extend(band.cell_starts.iter().map(|start| first + start));
            first += band.keys.len() as u32;
        }
        cells.push(NO_CELL);
        starts.push(first);
    }
}

impl Band {
    /// Finds the new key of each of the band's particles, and puts the particle in `stayed`, `moved` or `outgoing`.
    /// `old_keys` holds their keys from the last sort, and `first` is the index of the first one.
    #[inline]
    fn classify(&mut self, old_keys: &[u64], first: usize, key_of: impl Fn(usize) -> u64) {
        self.outgoing.clear();
        // Free the memory of a new body's first sort, in which all of its particles change band.
        self.outgoing.shrink_to(BAND_SIZE / 2);
        self.outgoing.reserve(BAND_SIZE / 2);
        self.stayed.resize(BAND_SIZE + 1, (0, 0));
        self.moved.reserve_exact(BAND_SIZE + 1);
        self.moved.resize(BAND_SIZE + 1, (0, 0));
        let (mut stayed, mut moved) = (0, 0);
        for (&old_key, index) in old_keys.iter().zip(first..) {
            let entry @ (key, _) = (key_of(index), index as u32);
            if (self.key_range.0..self.key_range.1).contains(&key) {
                // Both lists are written and only one advances, since a branch here would be unpredictable.
                (self.stayed[stayed], self.moved[moved]) = (entry, entry);
                (stayed, moved) = (stayed + usize::from(key == old_key), moved + usize::from(key != old_key));
            } else if key != NO_CELL {
                self.outgoing.push(entry);
            }
        }
        self.stayed.truncate(stayed);
        self.moved.truncate(moved);
    }

    /// Sorts the particles that moved or arrived from other bands, and merges them with those that stayed.
    fn merge(&mut self, arrivals: &[Entry]) {
        let Self { stayed, moved, keys, order, cell_starts: starts, .. } = self;
        let rank = |(key, index): Entry| u128::from(key) << 32 | u128::from(index);
        moved.reserve_exact(arrivals.len() + 1);
        moved.extend_from_slice(arrivals);
        moved.sort_unstable_by_key(|&entry| rank(entry));
        let count = stayed.len() + moved.len();
        resize_band_buffer(keys, count);
        resize_band_buffer(order, count);
        resize_band_buffer(starts, count + 1);
        stayed.push((NO_CELL, 0));
        moved.push((NO_CELL, 0));
        let (mut next_stayed, mut next_moved, mut cells, mut last) = (0, 0, 0, NO_CELL);
        for ((key, index), sorted_index) in keys.iter_mut().zip(order).zip(0..) {
            let is_moved = rank(moved[next_moved]) < rank(stayed[next_stayed]);
            (*key, *index) = *std::hint::select_unpredictable(is_moved, &moved[next_moved], &stayed[next_stayed]);
            (next_stayed, next_moved) = (next_stayed + usize::from(!is_moved), next_moved + usize::from(is_moved));
            starts[cells] = sorted_index;
            cells += usize::from(*key != std::mem::replace(&mut last, *key));
        }
        starts.truncate(cells);
        moved.clear();
        moved.shrink_to(BAND_SIZE + BAND_SIZE / 4);
    }
}

/// Sets a list's length, with spare capacity for the usual changes, and frees the excess that a new body needed.
fn resize_band_buffer<T: Default + Clone>(list: &mut Vec<T>, length: usize) {
    let capacity = length.max(BAND_SIZE + BAND_SIZE / 4);
    list.reserve_exact(capacity.saturating_sub(list.len()));
    list.resize(length, T::default());
    list.shrink_to(2 * capacity);
}
