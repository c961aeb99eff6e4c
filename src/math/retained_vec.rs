//! A list of buffers that keeps those it no longer needs.

use std::ops::{Deref, DerefMut};

/// A list whose items outlast its shrinking, so that it allocates nothing when it grows back. An item that returns
/// still has its old contents.
#[derive(Default)]
pub(crate) struct RetainedVec<T> {
    items: Vec<T>,
    len: usize,
}

impl<T: Default> RetainedVec<T> {
    /// Sets the length. The reserve is freed only once it far exceeds what is in use.
    pub fn set_len(&mut self, len: usize) {
        self.items.resize_with(self.items.len().clamp(len, 32 * len + 64), T::default);
        self.len = len;
    }
}

impl<T> Deref for RetainedVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.items[..self.len]
    }
}

impl<T> DerefMut for RetainedVec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items[..self.len]
    }
}
