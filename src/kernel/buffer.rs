//! Storage for kernels.

use std::ops::{Deref, DerefMut};

/// Numbers on the heap that start on a cache line, so that no padded row straddles two.
#[derive(Debug, Default)]
pub(crate) struct Buffer {
    data: Vec<f64>,
    start: usize,
}

impl Buffer {
    pub fn zeros(len: usize) -> Self {
        let mut data = vec![0.0; len + 7];
        let start = data.as_ptr().align_offset(64).min(7);
        data.truncate(start + len);
        Self { data, start }
    }

    /// Makes room for `len` numbers, keeping the present ones.
    #[inline(always)]
    pub fn grow_to(&mut self, len: usize) {
        if self.len() < len {
            self.reallocate(len);
        }
    }

    #[cold]
    fn reallocate(&mut self, len: usize) {
        let mut larger = Self::zeros(len.max(2 * self.len()));
        larger[..self.len()].copy_from_slice(self);
        *self = larger;
    }
}

impl Deref for Buffer {
    type Target = [f64];
    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.data[self.start..]
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.data[self.start..]
    }
}

/// Gives `buffer` `len` numbers of no particular value. Fresh memory is left untouched, so that
/// the threads that fill it also share the cost of mapping it.
pub(crate) fn provide(buffer: &mut Vec<f64>, len: usize) {
    if buffer.capacity() < len {
        *buffer = vec![0.0; len];
    } else {
        buffer.resize(len, 0.0);
    }
}
