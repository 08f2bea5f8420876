//! A covariance in square-root form, of any rank.

use super::columns::{Columns, ROUNDED, dot, rotate, subtract};

/// `Σ variance · column columnᵀ`. Whoever holds it knows the columns' size.
#[derive(Clone, Default)]
pub(super) struct Spread {
    pub columns: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Spread {
    pub fn iter(&self, size: usize) -> impl Iterator<Item = (&[f64], f64)> {
        self.columns.chunks_exact(size).zip(self.variances.iter().copied()).filter(|column| column.1 > 0.0)
    }

    pub fn as_columns(&mut self, size: usize) -> Columns<'_> {
        Columns { entries: &mut self.columns, stride: size, variances: &mut self.variances }
    }

    /// Adds a column that begins with `entries`, and returns it.
    pub fn push(&mut self, size: usize, entries: &[f64], variance: f64) -> &mut [f64] {
        let first = self.columns.len();
        self.columns.extend_from_slice(entries);
        self.columns.resize(first + size, 0.0);
        self.variances.push(variance);
        &mut self.columns[first..]
    }

    /// Follows an update by `row` whose `gain` was found elsewhere.
    pub fn follow(&mut self, row: &[f64], gain: &[f64]) {
        for column in self.columns.chunks_exact_mut(gain.len()) {
            subtract(column, dot(row, column, ROUNDED), gain, ROUNDED);
        }
    }

    /// Rotates the columns into a unit triangle.
    pub fn compress(&mut self, size: usize, scratch: &mut Vec<f64>) {
        scratch.clear();
        scratch.resize(size * (size + 1), 0.0);
        let (triangle, totals) = scratch.split_at_mut(size * size);
        for (column, variance) in self.columns.chunks_exact_mut(size).zip(&mut self.variances) {
            for (j, (kept, total)) in triangle.chunks_exact_mut(size).zip(&mut *totals).enumerate() {
                let entry = column[j];
                rotate((&mut kept[j..], total), (&mut column[j..], variance), entry);
            }
        }
        self.columns.clear();
        self.variances.clear();
        for (kept, &total) in triangle.chunks_exact(size).zip(&*totals).filter(|(_, total)| **total != 0.0) {
            self.push(size, kept, total);
        }
    }
}
