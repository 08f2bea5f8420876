//! A vector or a matrix for every step, in one flat buffer that knows its shape.

use std::ops::{Index, IndexMut, Range};
use std::slice::{ChunksExact, ChunksExactMut};

use nalgebra::DMatrixView;

use crate::model::Space;

/// A state for every step. Indexing gives one state.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Means {
    n: usize,
    entries: Vec<f64>,
}

impl Means {
    pub fn from_flat(n: usize, entries: Vec<f64>) -> Self {
        Self { n, entries }
    }

    /// The same state at every step.
    pub fn repeated(state: &[f64], steps: usize) -> Self {
        Self::from_flat(state.len(), state.repeat(steps))
    }

    pub fn state_size(&self) -> usize {
        self.n
    }

    pub fn steps(&self) -> usize {
        self.entries.len() / self.n
    }

    pub fn iter(&self) -> ChunksExact<'_, f64> {
        self.entries.chunks_exact(self.n)
    }

    pub fn iter_mut(&mut self) -> ChunksExactMut<'_, f64> {
        self.entries.chunks_exact_mut(self.n)
    }

    pub fn flat(&self) -> &[f64] {
        &self.entries
    }

    pub fn flat_mut(&mut self) -> &mut [f64] {
        &mut self.entries
    }

    /// Takes the states in `buffer`, and leaves it the old ones.
    pub fn exchange(&mut self, buffer: &mut Vec<f64>) {
        std::mem::swap(&mut self.entries, buffer);
    }

    /// The step that leads to each state from that of `origin`.
    pub fn since(&self, origin: &Self, space: &Space) -> Self {
        let mut steps = origin.clone();
        steps.iter_mut().zip(self.iter()).for_each(|(step, own)| space.step_to(step, own));
        steps
    }

    /// A copy of some steps.
    pub fn part(&self, steps: Range<usize>) -> Self {
        Self::from_flat(self.n, self.entries[steps.start * self.n..steps.end * self.n].to_vec())
    }

    /// Overwrites the steps from `first` on with those of `part`.
    pub fn set_part(&mut self, first: usize, part: &Self) {
        self.entries[first * self.n..][..part.entries.len()].copy_from_slice(&part.entries);
    }

    /// Makes it `steps` long, by holding the last state or by dropping some.
    pub fn resize(&mut self, steps: usize) {
        while self.steps() < steps {
            self.entries.extend_from_within(self.entries.len() - self.n..);
        }
        self.entries.truncate(steps * self.n);
    }
}

impl Index<usize> for Means {
    type Output = [f64];
    #[inline]
    fn index(&self, step: usize) -> &[f64] {
        &self.entries[step * self.n..][..self.n]
    }
}

impl IndexMut<usize> for Means {
    #[inline]
    fn index_mut(&mut self, step: usize) -> &mut [f64] {
        &mut self.entries[step * self.n..][..self.n]
    }
}

/// A square matrix for every step or link, owned or borrowed. Indexing gives one, by columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Blocks<Storage = Vec<f64>> {
    n: usize,
    entries: Storage,
}

impl<Storage: AsRef<[f64]>> Blocks<Storage> {
    pub fn from_flat(n: usize, entries: Storage) -> Self {
        Self { n, entries }
    }

    pub fn side(&self) -> usize {
        self.n
    }

    pub fn flat(&self) -> &[f64] {
        self.entries.as_ref()
    }

    pub fn iter(&self) -> ChunksExact<'_, f64> {
        self.flat().chunks_exact(self.n * self.n)
    }

    pub fn matrix(&self, step: usize) -> Option<DMatrixView<'_, f64>> {
        Some(DMatrixView::from_slice(self.iter().nth(step)?, self.n, self.n))
    }

    pub fn to_owned(&self) -> Blocks {
        Blocks::from_flat(self.n, self.flat().to_vec())
    }

    #[inline]
    pub fn variance(&self, step: usize, component: usize) -> f64 {
        self[step][component * (self.n + 1)]
    }

    #[inline]
    pub fn std(&self, step: usize, component: usize) -> f64 {
        self.variance(step, component).sqrt()
    }

    /// One component's variance at every step.
    pub fn variances(&self, component: usize) -> impl ExactSizeIterator<Item = f64> {
        self.iter().map(move |block| block[component * (self.n + 1)])
    }
}

impl Blocks {
    pub fn flat_mut(&mut self) -> &mut [f64] {
        &mut self.entries
    }

    /// The same matrix, whose side is `n`, `count` times.
    pub fn repeated(n: usize, block: &[f64], count: usize) -> Self {
        Self::from_flat(n, block.repeat(count))
    }

    pub fn iter_mut(&mut self) -> ChunksExactMut<'_, f64> {
        self.entries.chunks_exact_mut(self.n * self.n)
    }

    pub fn into_flat(self) -> Vec<f64> {
        self.entries
    }
}

impl<Storage: AsRef<[f64]>> Index<usize> for Blocks<Storage> {
    type Output = [f64];
    #[inline]
    fn index(&self, step: usize) -> &[f64] {
        &self.flat()[step * self.n * self.n..][..self.n * self.n]
    }
}

impl IndexMut<usize> for Blocks {
    #[inline]
    fn index_mut(&mut self, step: usize) -> &mut [f64] {
        &mut self.entries[step * self.n * self.n..][..self.n * self.n]
    }
}
