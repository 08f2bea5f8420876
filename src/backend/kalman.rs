//! The two steps of a covariance-form Kalman filter. They share nothing with the batch assembly.

use crate::kernel::{LogProduct, Ops, Sign, Simd, Size};
use crate::linearize::{Link, Row};

/// Beside the variance that it came from, one that is only rounding.
const CANCELLED: f64 = 1e-13;

/// Gives no covariance at all to each component whose variance has cancelled, from about `before`.
#[inline(always)]
pub(super) fn clear_cancelled<S: Simd, Z: Size>(ops: Ops<S, Z>, covariance: &mut [f64], before: impl Fn(usize) -> f64) {
    for i in 0..ops.n() {
        if ops.at(covariance, i, i).abs() <= CANCELLED * before(i) {
            ops.row_mut(covariance, i).fill(0.0);
            (0..ops.n()).for_each(|j| covariance[j * ops.stride() + i] = 0.0);
        }
    }
}

/// A Gaussian belief about the step δ from the linearisation point.
pub(crate) struct Kalman<Z: Size> {
    pub mean: Z::Row,
    pub covariance: Z::Block,
    /// After a prediction, Cov(xₖ₊₁, xₖ).
    pub cross: Z::Block,
    /// The sum of squared normalised innovations.
    pub squares: f64,
    pub innovation_variances: LogProduct,
    /// How many exact rows said nothing new.
    pub redundant: usize,
    transposed: Z::Block,
    spread: Z::Row,
    gain: Z::Row,
}

impl<Z: Size> Kalman<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        let (covariance, cross, transposed) = (ops.new_block(), ops.new_block(), ops.new_block());
        let (mean, spread, gain) = (ops.new_row(), ops.new_row(), ops.new_row());
        Self {
            mean,
            covariance,
            cross,
            squares: 0.0,
            innovation_variances: LogProduct::default(),
            redundant: 0,
            transposed,
            spread,
            gain,
        }
    }

    /// Conditions on one scalar measurement.
    #[inline(always)]
    pub fn update<S: Simd>(&mut self, ops: Ops<S, Z>, row: Row<'_>) {
        if row.weight == 0.0 {
            return;
        }
        ops.tr_mul_vector(&mut self.spread, Sign::Set, &self.covariance, row.jacobian);
        let variance = ops.dot(row.jacobian, &self.spread) + 1.0 / row.weight;
        let is_exact = row.weight == f64::INFINITY;
        if is_exact {
            let terms = (0..ops.n()).map(|i| row.jacobian[i].powi(2) * ops.at(&self.covariance, i, i));
            if variance <= CANCELLED * terms.sum::<f64>() {
                self.redundant += 1;
                return;
            }
        }
        let (innovation, inverse) = (row.residual - ops.dot(row.jacobian, &self.mean), 1.0 / variance);
        ops.set_scaled(&mut self.gain, inverse, &self.spread);
        ops.add_scaled(&mut self.mean, innovation, &self.gain);
        for i in 0..ops.n() {
            ops.add_scaled(ops.row_mut(&mut self.covariance, i), -self.spread[i], &self.gain);
        }
        if is_exact {
            clear_cancelled(ops, &mut self.covariance, |i| self.spread[i] * self.gain[i]);
        }
        self.squares += innovation * innovation * inverse;
        self.innovation_variances.times(variance);
    }

    /// Moves to the next step.
    #[inline(always)]
    pub fn predict<S: Simd>(&mut self, ops: Ops<S, Z>, link: Link<'_>) {
        ops.transpose(&mut self.transposed, link.transition);
        ops.set_scaled(&mut self.spread, -1.0, link.residual);
        ops.tr_mul_vector(&mut self.spread, Sign::Add, &self.transposed, &self.mean);
        ops.copy_row(&mut self.mean, &self.spread);
        ops.mul(&mut self.cross, Sign::Set, link.transition, &self.covariance);
        ops.copy_block(&mut self.covariance, link.noise.covariance);
        ops.mul(&mut self.covariance, Sign::Add, &self.cross, &self.transposed);
        ops.mirror(&mut self.covariance, ops.stride());
    }
}
