//! The noise of a link as independent variables.

use crate::kernel::{Ops, Simd, Size};
use crate::linearize::ROUNDING;

/// What is left of a variance, beside the whole of it, once the noise variables so far explain all but rounding.
const EXHAUSTED: f64 = 1e-13;
/// A matrix that leaves less than minus this is no covariance.
const INDEFINITE: f64 = 1e-7;

/// A covariance as `L diag(variances) Lᵀ`, where L has as many columns as the covariance has rank.
pub(super) struct NoiseRoot<Z: Size> {
    pub rank: usize,
    /// Whether a variance may be negative, as where a loss on the motion curves downwards.
    pub is_signed: bool,
    /// The columns of L, as rows.
    pub columns: Z::Block,
    pub variances: Z::Row,
    pub weights: Z::Row,
    /// The component in which each column is one, and all later columns are zero.
    pivots: Vec<usize>,
    rest: Z::Block,
    row: Z::Row,
}

/// A vector's squared length under the noise, and how rounding may change that.
#[derive(Clone, Copy, Default)]
pub(super) struct Length {
    pub square: f64,
    pub rounding: f64,
    pub resolution: f64,
}

impl<Z: Size> NoiseRoot<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        let (columns, rest, pivots) = (ops.new_block(), ops.new_block(), vec![0; ops.n()]);
        let (variances, weights, row) = (ops.new_row(), ops.new_row(), ops.new_row());
        Self { rank: 0, is_signed: false, columns, variances, weights, pivots, rest, row }
    }

    /// Takes the largest variance first, so that no entry of L exceeds one. Returns whether it was a covariance.
    #[inline(always)]
    pub fn factor<S: Simd>(&mut self, ops: Ops<S, Z>, covariance: &[f64]) -> bool {
        let n = ops.n();
        ops.copy_block(&mut self.rest, covariance);
        self.rank = 0;
        while self.rank < n {
            let (mut pivot, mut largest) = (0, 0.0);
            for i in 0..n {
                let left = if self.is_signed { ops.at(&self.rest, i, i).abs() } else { ops.at(&self.rest, i, i) };
                if left > largest && left > EXHAUSTED * ops.at(covariance, i, i).abs() {
                    (pivot, largest) = (i, left);
                }
            }
            if largest < 1e-290 {
                break;
            }
            let variance = ops.at(&self.rest, pivot, pivot);
            let (weight, column) = (1.0 / variance, ops.row_mut(&mut self.columns, self.rank));
            ops.copy_row(&mut self.row, ops.row(&self.rest, pivot));
            ops.set_scaled(column, weight, &self.row);
            for (i, &share) in column[..n].iter().enumerate() {
                ops.add_scaled(ops.row_mut(&mut self.rest, i), -share, &self.row);
            }
            (self.variances[self.rank], self.weights[self.rank], self.pivots[self.rank]) = (variance, weight, pivot);
            self.rank += 1;
        }
        // Regression leaves a component without noise some rounding error of either sign.
        let slack = if self.rank == 0 { 0.0 } else { 1e-20 * self.variances[0] };
        (0..n).fold(true, |valid, i| {
            valid & (ops.at(&self.rest, i, i) + INDEFINITE * ops.at(covariance, i, i).abs() + slack.abs() >= 0.0)
        })
    }

    /// Adds the length of the noise variables that best explain `change`, which is a difference from `state`. What is
    /// within the state's rounding does not count.
    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, ops: Ops<S, Z>, change: &[f64], state: &[f64], length: &mut Length) {
        ops.copy_row(&mut self.row, change);
        for (j, &pivot) in self.pivots[..self.rank].iter().enumerate() {
            let (variable, error) = (self.row[pivot], 2.0 * ROUNDING * state[pivot].abs());
            ops.add_scaled(&mut self.row, -variable, ops.row(&self.columns, j));
            let resolved = if variable.abs() > error { variable.abs() } else { 0.0 };
            length.square += self.weights[j] * resolved * resolved;
            length.rounding += self.weights[j] * resolved * error;
            length.resolution += self.weights[j] * error * error;
        }
    }
}
