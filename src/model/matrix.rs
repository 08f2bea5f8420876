//! The matrix that models write into.

use std::ops::{Index, IndexMut};

use nalgebra::{Dim, Matrix, RawStorage};

/// A matrix for a model to fill. The library hands it over full of zeros.
///
/// Write entries as `matrix[(row, column)] = value`. As with a slice, an index out of range panics.
#[derive(Debug)]
pub struct MatrixMut<'a> {
    data: &'a mut [f64],
    columns: usize,
    stride: usize,
}

impl<'a> MatrixMut<'a> {
    /// Views `data` as consecutive rows of `columns` numbers, to call a model yourself.
    #[inline]
    pub fn from_rows(data: &'a mut [f64], columns: usize) -> Self {
        Self::strided(data, columns, columns)
    }

    #[inline(always)]
    pub(crate) fn strided(data: &'a mut [f64], columns: usize, stride: usize) -> Self {
        Self { data, columns, stride }
    }

    /// The `columns` of the rows from `first` on.
    pub(crate) fn block(&mut self, first: usize, columns: std::ops::Range<usize>) -> MatrixMut<'_> {
        MatrixMut::strided(&mut self.data[first * self.stride + columns.start..], columns.len(), self.stride)
    }

    /// One row.
    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.data[row * self.stride..][..self.columns]
    }

    /// Writes `rows` into the top left corner.
    #[inline(always)]
    pub fn set_rows<const R: usize, const C: usize>(&mut self, rows: [[f64; C]; R]) {
        for (i, row) in rows.iter().enumerate() {
            self.row_mut(i)[..C].copy_from_slice(row);
        }
    }

    /// Writes an nalgebra matrix into the top left corner.
    #[inline(always)]
    pub fn copy_from<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(&mut self, matrix: &Matrix<f64, R, C, S>) {
        for i in 0..matrix.nrows() {
            for (j, entry) in self.row_mut(i)[..matrix.ncols()].iter_mut().enumerate() {
                *entry = matrix[(i, j)];
            }
        }
    }
}

impl Index<(usize, usize)> for MatrixMut<'_> {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.data[row * self.stride..][..self.columns][column]
    }
}

impl IndexMut<(usize, usize)> for MatrixMut<'_> {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.row_mut(row)[column]
    }
}
