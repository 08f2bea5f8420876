//! Models given as matrices.

use nalgebra::{DMatrix, Dim, Matrix, RawStorage};

use crate::kernel::lanes::Vector;
use crate::model::{Equations, MotionModel, SensorModel, Site, motion_from_equations, sensor_from_equations};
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

    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        for (i, (row, &offset)) in self.entries.chunks_exact(self.columns).zip(&self.offset).enumerate() {
            let mut sum = site.number(offset);
            for (j, &entry) in row.iter().enumerate() {
                if entry != 0.0 {
                    sum = sum.plus_product(site.number(entry), site.state(j));
                    site.set_slope(i, j, site.number(entry));
                }
            }
            site.set_value(i, sum);
        }
    }

    fn validate(&self, state_size: usize) -> Result<(), String> {
        if self.columns != state_size {
            let Self { rows, columns, .. } = self;
            Err(format!(
                "its matrix has {columns} columns, but the state has {state_size} components: its shape is \
                 ({rows}, {columns}), and should be ({rows}, {state_size})"
            ))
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

impl Equations for LinearMotion {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        self.affine.evaluate(site);
    }

    /// It sets every entry, so that a matrix that is not symmetric is seen, and refused.
    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let (n, entries) = (self.noise.nrows(), self.noise.as_slice());
        for i in 0..n {
            for (j, &entry) in entries[i..].iter().step_by(n).enumerate() {
                site.set_entry(i, j, site.number(entry));
            }
        }
    }
}

impl MotionModel for LinearMotion {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        self.affine.rows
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

impl Equations for LinearSensor {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        self.0.evaluate(site);
    }
}

impl SensorModel for LinearSensor {
    sensor_from_equations!();

    fn size(&self) -> usize {
        self.0.rows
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
