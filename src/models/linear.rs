//! Models given as matrices.

use nalgebra::{DMatrix, Dim, Matrix, RawStorage};

use crate::model::{MatrixMut, MotionModel, Reading, SensorModel, Step};
use crate::problem::Covariance;

/// `matrix x + offset`
#[derive(Clone, Debug, PartialEq)]
struct Affine {
    /// The matrix's rows, one after another.
    entries: Vec<f64>,
    rows: usize,
    columns: usize,
    offset: Vec<f64>,
}

impl Affine {
    fn new<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(matrix: &Matrix<f64, R, C, S>) -> Self {
        let (rows, columns) = matrix.shape();
        let entries = (0..rows * columns).map(|at| matrix[(at / columns, at % columns)]).collect();
        Self { entries, rows, columns, offset: vec![0.0; rows] }
    }

    #[inline]
    fn apply(&self, state: &[f64], out: &mut [f64]) {
        for ((out, row), offset) in out.iter_mut().zip(self.entries.chunks_exact(self.columns)).zip(&self.offset) {
            *out = row.iter().zip(state).fold(*offset, |sum, (entry, x)| sum + entry * x);
        }
    }

    fn linearize(&self, state: &[f64], out: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        for (i, ((out, row), offset)) in
            out.iter_mut().zip(self.entries.chunks_exact(self.columns)).zip(&self.offset).enumerate()
        {
            let mut sum = *offset;
            for ((slope, entry), x) in jacobian.row_mut(i).iter_mut().zip(row).zip(state) {
                (*slope, sum) = (*entry, sum + entry * x);
            }
            *out = sum;
        }
    }

    fn validate(&self, state_size: usize) -> Result<(), String> {
        if self.columns != state_size {
            Err(format!("its matrix has {} columns, but the state has {state_size} components", self.columns))
        } else if self.offset.len() != self.rows {
            Err(format!("its offset has {} entries, but its matrix has {} rows", self.offset.len(), self.rows))
        } else if self.entries.iter().chain(&self.offset).any(|entry| !entry.is_finite()) {
            Err("its matrix or offset is not finite".to_owned())
        } else {
            Ok(())
        }
    }
}

/// `xₖ₊₁ = F xₖ + offset + N(0, Q)`, the same at every step whatever its length.
#[derive(Clone, Debug, PartialEq)]
pub struct LinearMotion {
    affine: Affine,
    noise: DMatrix<f64>,
}

impl LinearMotion {
    /// Takes F and Q.
    pub fn new<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(transition: &Matrix<f64, R, C, S>, noise: Covariance) -> Self {
        Self { affine: Affine::new(transition), noise: noise.as_matrix().clone() }
    }

    /// Sets the offset.
    #[must_use]
    pub fn with_offset(mut self, offset: impl AsRef<[f64]>) -> Self {
        self.affine.offset = offset.as_ref().to_vec();
        self
    }
}

impl MotionModel for LinearMotion {
    fn state_size(&self) -> usize {
        self.affine.rows
    }

    fn predict(&self, _: Step, state: &[f64], next: &mut [f64]) {
        self.affine.apply(state, next);
    }

    fn linearize(&self, _: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.affine.linearize(state, next, jacobian);
    }

    fn noise(&self, _: Step, covariance: &mut MatrixMut<'_>) {
        covariance.copy_from(&self.noise);
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        let (n, (rows, columns)) = (self.affine.rows, self.noise.shape());
        self.affine.validate(n)?;
        if (rows, columns) == (n, n) {
            Ok(())
        } else {
            Err(format!("its noise is {rows} × {columns}, but the state has {n} components"))
        }
    }
}

/// `y = H x + offset`
#[derive(Clone, Debug, PartialEq)]
pub struct LinearSensor(Affine, Vec<usize>);

impl LinearSensor {
    /// Takes H.
    pub fn new<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(matrix: &Matrix<f64, R, C, S>) -> Self {
        Self(Affine::new(matrix), Vec::new())
    }

    /// Declares components of a measurement to be angles in radians, as for a compass.
    #[must_use]
    pub fn with_angles(self, components: impl IntoIterator<Item = usize>) -> Self {
        Self(self.0, components.into_iter().collect())
    }

    /// Sets the offset.
    #[must_use]
    pub fn with_offset(mut self, offset: impl AsRef<[f64]>) -> Self {
        self.0.offset = offset.as_ref().to_vec();
        self
    }
}

impl SensorModel for LinearSensor {
    fn size(&self) -> usize {
        self.0.rows
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        self.0.apply(state, value);
    }

    fn linearize(&self, _: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.0.linearize(state, value, jacobian);
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn angles(&self) -> &[usize] {
        &self.1
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        self.0.validate(state_size)
    }
}
