//! Sorts particles by their cells' keys, in parallel, and fast if they come in the order of the previous sort.
//!
//! Each band takes a stretch of the previous order, and the range of keys that this had. Most particles keep their
//! cell, and most others their band. Only the rest pass through one thread. The result is that of a plain sort.

use rayon::prelude::*;

/// Particles that a band takes.
const BAND: usize = 1024;
/// Comes after every cell. A particle that is given it is left out.
pub(super) const NO_CELL: u64 = u64::MAX;

/// A key, and the index that its particle had.
type Entry = (u64, u32);

#[derive(Default)]
struct Band {
    /// Its keys run from the first up to the second.
    range: (u64, u64),
    stayed: Vec<Entry>,
    moved: Vec<Entry>,
    left: Vec<Entry>,
    keys: Vec<u64>,
    order: Vec<u32>,
    /// The places in it at which a cell starts.
    starts: Vec<u32>,
}

#[derive(Default)]
pub(crate) struct Sorting {
    /// The cell of each sorted particle.
    keys: Vec<u64>,
    /// The former index of each.
    pub order: Vec<u32>,
    bands: Vec<Band>,
    travellers: Vec<Entry>,
}

impl Sorting {
    pub fn sort(&mut self, count: usize, key_of: impl Fn(usize) -> u64 + Sync) {
        let Self { keys, order, bands, travellers } = self;
        keys.resize(count, NO_CELL);
        bands.resize_with(count.div_ceil(BAND), Band::default);
        bands.par_iter_mut().enumerate().for_each(|(index, band)| {
            let (first, end) = (index * BAND, count.min((index + 1) * BAND));
            band.range = (if index == 0 { 0 } else { keys[first] }, keys.get(end).copied().unwrap_or(NO_CELL));
            band.sift(&keys[first..end], first, &key_of);
        });
        travellers.clear();
        travellers.reserve(count / 8);
        bands.iter().for_each(|band| travellers.extend_from_slice(&band.left));
        travellers.sort_unstable();
        bands.par_iter_mut().for_each(|band| {
            let [first, end] = [band.range.0, band.range.1].map(|key| travellers.partition_point(|it| it.0 < key));
            band.merge(&travellers[first..end]);
        });
        keys.clear();
        order.clear();
        for band in &*bands {
            keys.extend_from_slice(&band.keys);
            order.extend_from_slice(&band.order);
        }
        // Only the first sort of a new body needs more.
        travellers.clear();
        travellers.shrink_to(count / 2 + BAND);
    }

    /// Lists each cell in use with its first particle, and then one that is past them all.
    pub fn list_cells(&self, cells: &mut Vec<u64>, starts: &mut Vec<u32>) {
        cells.clear();
        starts.clear();
        cells.reserve(self.keys.len() / 3 + 1);
        starts.reserve(self.keys.len() / 3 + 1);
        let mut first = 0;
        for band in &self.bands {
            cells.extend(band.starts.iter().map(|&start| band.keys[start as usize]));
            starts.extend(band.starts.iter().map(|start| first + start));
            first += band.keys.len() as u32;
        }
        cells.push(NO_CELL);
        starts.push(first);
    }
}

impl Band {
    #[inline]
    fn sift(&mut self, before: &[u64], first: usize, key_of: impl Fn(usize) -> u64) {
        self.left.clear();
        // A new body's first sort sends all of them.
        self.left.shrink_to(BAND / 2);
        self.left.reserve(BAND / 2);
        self.stayed.resize(BAND + 1, (0, 0));
        self.moved.reserve_exact(BAND + 1);
        self.moved.resize(BAND + 1, (0, 0));
        let (mut stayed, mut moved) = (0, 0);
        for (&before, index) in before.iter().zip(first..) {
            let entry @ (key, _) = (key_of(index), index as u32);
            if (self.range.0..self.range.1).contains(&key) {
                // Both are written and one advances, since that branch is unpredictable.
                (self.stayed[stayed], self.moved[moved]) = (entry, entry);
                (stayed, moved) = (stayed + usize::from(key == before), moved + usize::from(key != before));
            } else if key != NO_CELL {
                self.left.push(entry);
            }
        }
        self.stayed.truncate(stayed);
        self.moved.truncate(moved);
    }

    fn merge(&mut self, arrivals: &[Entry]) {
        let Self { stayed, moved, keys, order, starts, .. } = self;
        let rank = |(key, index): Entry| u128::from(key) << 32 | u128::from(index);
        moved.reserve_exact(arrivals.len() + 1);
        moved.extend_from_slice(arrivals);
        moved.sort_unstable_by_key(|&entry| rank(entry));
        let count = stayed.len() + moved.len();
        fit(keys, count);
        fit(order, count);
        fit(starts, count + 1);
        stayed.push((NO_CELL, 0));
        moved.push((NO_CELL, 0));
        let (mut next_stayed, mut next_moved, mut cells, mut last) = (0, 0, 0, NO_CELL);
        for ((key, index), place) in keys.iter_mut().zip(order).zip(0..) {
            let is_moved = rank(moved[next_moved]) < rank(stayed[next_stayed]);
            (*key, *index) = *std::hint::select_unpredictable(is_moved, &moved[next_moved], &stayed[next_stayed]);
            (next_stayed, next_moved) = (next_stayed + usize::from(!is_moved), next_moved + usize::from(is_moved));
            starts[cells] = place;
            cells += usize::from(*key != std::mem::replace(&mut last, *key));
        }
        starts.truncate(cells);
        moved.clear();
        moved.shrink_to(BAND + BAND / 4);
    }
}

/// Sets a list's length, with room for the usual changes, and gives back what a new body took.
fn fit<T: Default + Clone>(list: &mut Vec<T>, length: usize) {
    let room = length.max(BAND + BAND / 4);
    list.reserve_exact(room.saturating_sub(list.len()));
    list.resize(length, T::default());
    list.shrink_to(2 * room);
}
