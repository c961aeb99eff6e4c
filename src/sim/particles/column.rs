//! A double-buffered array with one value for each particle, which can be reordered to match a sort.

use std::ops::{Deref, DerefMut};

use rayon::prelude::*;

use crate::math::simd::LANES;
use crate::sim::sph::CHUNK;

/// The fewest chunks of particles in one parallel task, for a pass that does little work for each particle.
pub(crate) const MIN_CHUNKS_PER_TASK: usize = 4;

/// One value for each particle slot, padded with defaults to whole blocks. It dereferences to the current values.
#[derive(Default)]
pub(crate) struct Column<T> {
    values: Vec<T>,
    /// The back buffer, which takes the next values and holds the previous ones after a swap.
    back_buffer: Vec<T>,
}

impl<T: Copy + Default + Send + Sync> Column<T> {
    /// Reorders the values to match a sort, where `order` gives each particle's former slot. Particles that are new to
    /// this column get the default.
    pub fn permute(&mut self, order: &[u32]) {
        let jobs = (self.permutation_jobs(order.len()), order.par_chunks(CHUNK))
            .into_par_iter()
            .with_min_len(MIN_CHUNKS_PER_TASK);
        jobs.for_each(|(job, order)| _ = job.run(order));
        self.swap();
    }

    /// Splits a reordering of `count` particles into one job for each chunk, so that several columns can share a
    /// parallel pass. Run every job, and then call [`swap`](Self::swap).
    pub fn permutation_jobs(&mut self, count: usize) -> impl IndexedParallelIterator<Item = PermutationJob<'_, T>> {
        resize_tight(&mut self.back_buffer, count.next_multiple_of(LANES), T::default());
        let (sorted, padding) = self.back_buffer.split_at_mut(count);
        padding.fill(T::default());
        sorted.par_chunks_mut(CHUNK).map(|sorted| PermutationJob { values: &self.values, sorted })
    }

    /// Becomes a copy of these `slots` of another column, or empty if that is.
    pub fn copy_slots(&mut self, other: &Self, slots: &[u32]) {
        self.values.clear();
        if !other.is_empty() {
            self.values.extend(slots.iter().map(|&slot| other.get(slot as usize).copied().unwrap_or_default()));
        }
    }

    /// Puts the `count` values of another column after the `first` of this one. An empty column stands for defaults,
    /// and this one stays empty if both are.
    pub fn append_slots(&mut self, other: &Self, first: usize, count: usize) {
        if !self.is_empty() || !other.is_empty() {
            resize_tight(&mut self.values, (first + count).next_multiple_of(LANES), T::default());
            self.values[first..].fill(T::default());
            self.values[first..].iter_mut().zip(other.iter().take(count)).for_each(|(own, &value)| *own = value);
        }
    }

    /// The values, and a back buffer of the same length to write the next ones into before a [`swap`](Self::swap).
    pub fn with_back_buffer(&mut self) -> (&[T], &mut [T]) {
        self.back_buffer.resize(self.values.len(), T::default());
        (&self.values, &mut self.back_buffer)
    }

    /// The values, and what they were before the last [`swap`](Self::swap).
    pub fn with_previous(&mut self) -> (&mut [T], &[T]) {
        (&mut self.values, &self.back_buffer)
    }

    /// Exchanges the values with the back buffer.
    pub fn swap(&mut self) {
        std::mem::swap(&mut self.values, &mut self.back_buffer);
    }
}

/// The job of reordering one chunk of a [`Column`].
pub(crate) struct PermutationJob<'a, T> {
    /// All of the column's values, in the old order.
    values: &'a [T],
    /// This chunk's part of the back buffer.
    sorted: &'a mut [T],
}

impl<'a, T: Copy + Default> PermutationJob<'a, T> {
    /// Fills the chunk from the former slots in `order`, and returns its new values.
    #[inline]
    pub fn run(self, order: &[u32]) -> &'a [T] {
        for (value, &from) in self.sorted.iter_mut().zip(order) {
            *value = self.values.get(from as usize).copied().unwrap_or_default();
        }
        self.sorted
    }
}

/// Resizes a list, with about 3 % of spare capacity if it must grow. Doubling would waste up to half of all the memory
/// in use.
pub(super) fn resize_tight<T: Clone>(list: &mut Vec<T>, length: usize, value: T) {
    if length > list.capacity() {
        list.reserve_exact(length + length / 32 + CHUNK - list.len());
    }
    list.resize(length, value);
}

impl<T> Deref for Column<T> {
    type Target = Vec<T>;
    fn deref(&self) -> &Vec<T> {
        &self.values
    }
}

impl<T> DerefMut for Column<T> {
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.values
    }
}
