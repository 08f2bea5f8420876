//! Covariances as users give them.

use nalgebra::{DMatrix, Dim, Matrix, RawStorage};

/// The covariance of a prior or of a measurement. It may be singular: zero means exact.
///
/// It is checked when the problem is built.
#[derive(Clone, Debug, PartialEq)]
pub struct Covariance(pub(super) DMatrix<f64>);

impl Covariance {
    /// Independent components with these standard deviations.
    pub fn std(deviations: impl AsRef<[f64]>) -> Self {
        // The sign is kept so that a negative deviation is refused.
        Self::diagonal(deviations.as_ref(), |deviation| deviation * deviation.abs())
    }

    /// Independent components with these variances.
    pub fn variances(variances: impl AsRef<[f64]>) -> Self {
        Self::diagonal(variances.as_ref(), |variance| variance)
    }

    /// A full matrix.
    pub fn matrix<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(matrix: &Matrix<f64, R, C, S>) -> Self {
        Self(DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]))
    }

    /// The covariance as a matrix.
    pub fn as_matrix(&self) -> &DMatrix<f64> {
        &self.0
    }

    fn diagonal(values: &[f64], variance: impl Fn(f64) -> f64) -> Self {
        Self(DMatrix::from_fn(values.len(), values.len(), |i, j| if i == j { variance(values[i]) } else { 0.0 }))
    }

    /// The size, or a side that differs from `expected` where it is not square.
    pub(crate) fn size_against(&self, expected: usize) -> usize {
        if self.0.nrows() == expected { self.0.ncols() } else { self.0.nrows() }
    }
}
