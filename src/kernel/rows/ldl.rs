//! The factorisation of one symmetric block.

use pulp::Simd;

use super::ops::{Ops, Sign};
use super::product::{Coefficients, TILE};
use super::size::Size;

/// A symmetric block as `L D Lᵀ`: Cholesky without square roots.
pub(crate) struct Ldl<Z: Size> {
    /// `Lᵀ`. Only the entries above the diagonal mean anything.
    pub unit: Z::Block,
    pub pivots: Z::Row,
    pub inverse_pivots: Z::Row,
}

impl<Z: Size> Ldl<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        Self { unit: ops.new_block(), pivots: ops.new_row(), inverse_pivots: ops.new_row() }
    }

    /// Factors the upper triangle of `block`, which may be overwritten. The caller judges the pivots.
    #[inline(always)]
    pub fn factor<S: Simd>(&mut self, ops: Ops<S, Z>, block: &mut [f64]) {
        let (n, stride, block) = (ops.n(), ops.stride(), &mut block[..ops.area()]);
        if const { Z::STRIDE > 0 } {
            for i in 0..n {
                let (done, row) = block.split_at_mut(i * stride);
                ops.combine(row, Sign::Subtract, &done[i.min(done.len())..], stride, &self.unit, i);
                let inverse = self.take_pivot(i, row[i]);
                ops.set_scaled(ops.row_mut(&mut self.unit, i), inverse, row);
            }
            return;
        }
        for first in (0..n).step_by(TILE) {
            let (last, vectors) = (n.min(first + TILE), first / S::F64_LANES..ops.vectors());
            let (done, rows) = block.split_at_mut(first * stride);
            ops.tile(
                &mut rows[..(last - first) * stride],
                Sign::Subtract,
                Coefficients::columns(&done[first.min(done.len())..], stride),
                &self.unit,
                0..first,
                vectors.clone(),
            );
            for i in first..last {
                let (done, row) = block.split_at_mut(i * stride);
                ops.tile(
                    &mut row[..stride],
                    Sign::Subtract,
                    Coefficients::columns(&done[i.min(done.len())..], stride),
                    &self.unit,
                    first..i,
                    vectors.clone(),
                );
                let inverse = self.take_pivot(i, row[i]);
                ops.set_scaled(ops.row_mut(&mut self.unit, i), inverse, row);
            }
        }
    }

    /// The same for a covariance that may be singular. A pivot that is only rounding gets an inverse of zero, which makes
    /// a generalised inverse.
    #[inline(always)]
    pub fn factor_semidefinite<S: Simd>(&mut self, ops: Ops<S, Z>, block: &mut [f64]) {
        for i in 0..ops.n() {
            let (done, row) = block.split_at_mut(i * ops.stride());
            let whole = row[i];
            ops.combine(row, Sign::Subtract, &done[i.min(done.len())..], ops.stride(), &self.unit, i);
            let is_lost = row[i] <= 1e-12 * whole + 1e-290;
            let inverse = self.take_pivot(i, if is_lost { f64::INFINITY } else { row[i] });
            ops.set_scaled(ops.row_mut(&mut self.unit, i), inverse, row);
        }
    }

    #[inline(always)]
    fn take_pivot(&mut self, i: usize, pivot: f64) -> f64 {
        let inverse = 1.0 / pivot;
        (self.pivots[i], self.inverse_pivots[i]) = (pivot, inverse);
        inverse
    }

    /// `block = L⁻¹ block`
    #[inline(always)]
    pub fn forward<S: Simd>(&self, ops: Ops<S, Z>, block: &mut [f64]) {
        self.substitute(ops, block, false);
    }

    /// `out = L⁻¹`
    #[inline(always)]
    pub fn invert_unit<S: Simd>(&self, ops: Ops<S, Z>, out: &mut [f64]) {
        ops.set_identity(out);
        self.substitute(ops, out, true);
    }

    #[inline(always)]
    fn substitute<S: Simd>(&self, ops: Ops<S, Z>, block: &mut [f64], is_lower: bool) {
        let (n, stride, block) = (ops.n(), ops.stride(), &mut block[..ops.area()]);
        if const { Z::STRIDE > 0 } {
            for i in 1..n {
                let (done, row) = block.split_at_mut(i * stride);
                ops.combine(row, Sign::Subtract, &self.unit[i..], stride, done, i);
            }
            return;
        }
        for first in (0..n).step_by(TILE) {
            let last = n.min(first + TILE);
            let vectors = 0..if is_lower { last.div_ceil(S::F64_LANES) } else { ops.vectors() };
            let (done, rows) = block.split_at_mut(first * stride);
            ops.tile(
                &mut rows[..(last - first) * stride],
                Sign::Subtract,
                Coefficients::columns(&self.unit[first..], stride),
                done,
                0..first,
                vectors.clone(),
            );
            for i in first + 1..last {
                let (done, row) = block.split_at_mut(i * stride);
                ops.tile(
                    &mut row[..stride],
                    Sign::Subtract,
                    Coefficients::columns(&self.unit[i..], stride),
                    done,
                    first..i,
                    vectors.clone(),
                );
            }
        }
    }

    /// `block = L⁻ᵀ block`
    #[inline(always)]
    pub fn backward<S: Simd>(&self, ops: Ops<S, Z>, block: &mut [f64]) {
        let (n, block) = (ops.n(), &mut block[..ops.area()]);
        for count in 1..n {
            let i = n - 1 - count;
            let (rows, done) = block.split_at_mut((i + 1) * ops.stride());
            ops.combine(ops.row_mut(rows, i), Sign::Subtract, &ops.row(&self.unit, i)[i + 1..], 1, done, count);
        }
    }
}
