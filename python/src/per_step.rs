//! Linear models whose matrices may differ from step to step.

use retrodict::model::{MatrixMut, MotionModel, Reading, SensorModel, Step};
use retrodict::nalgebra::DMatrix;

use crate::arrays::Numbers;

/// Entry `index` of blocks of `size` numbers, or the only one. Python checks that there is one for each step.
fn block(all: &Numbers, size: usize, index: usize) -> &[f64] {
    &all.values[(index * size).min(all.values.len() - size)..][..size]
}

pub struct Affine {
    pub matrices: Numbers,
    pub offsets: Numbers,
}

impl Affine {
    /// The matrix and the offset, unless either has an axis of steps. The library's own models then serve, in lanes.
    pub fn constant(&self) -> Option<(DMatrix<f64>, &[f64])> {
        (self.matrices.shape.len() <= 2 && self.offsets.shape.len() <= 1)
            .then(|| (self.matrices.matrix(), &self.offsets.values[..]))
    }

    fn rows(&self, index: usize) -> impl Iterator<Item = &[f64]> {
        block(&self.matrices, self.matrices.side(0) * self.matrices.side(1), index).chunks_exact(self.matrices.side(0))
    }

    fn apply(&self, index: usize, state: &[f64], out: &mut [f64]) {
        for ((row, offset), out) in self.rows(index).zip(block(&self.offsets, out.len(), index)).zip(out) {
            *out = row.iter().zip(state).fold(*offset, |sum, (entry, x)| sum + entry * x);
        }
    }

    fn linearize(&self, index: usize, state: &[f64], out: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.apply(index, state, out);
        self.rows(index).enumerate().for_each(|(i, row)| jacobian.row_mut(i).copy_from_slice(row));
    }
}

pub struct StepwiseMotion {
    pub affine: Affine,
    pub noises: Numbers,
}

impl MotionModel for StepwiseMotion {
    fn state_size(&self) -> usize {
        self.noises.side(0)
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.affine.apply(step.index, state, next);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.affine.linearize(step.index, state, next, jacobian);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        let n = self.state_size();
        block(&self.noises, n * n, step.index)
            .chunks_exact(n)
            .enumerate()
            .for_each(|(i, row)| covariance.row_mut(i).copy_from_slice(row));
    }

    fn is_linear(&self) -> bool {
        true
    }
}

pub struct StepwiseSensor {
    pub affine: Affine,
    pub angles: Vec<usize>,
}

impl SensorModel for StepwiseSensor {
    fn size(&self) -> usize {
        self.affine.matrices.side(1)
    }

    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.affine.apply(reading.index, state, value);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.affine.linearize(reading.index, state, value, jacobian);
    }

    fn angles(&self) -> &[usize] {
        &self.angles
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        let (rows, columns) = (self.size(), self.affine.matrices.side(0));
        (columns == state_size).then_some(()).ok_or_else(|| {
            format!("its matrix has shape ({rows}, {columns}), but the state needs ({rows}, {state_size})")
        })
    }
}
