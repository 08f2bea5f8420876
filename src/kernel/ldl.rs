//! The factorisation of one symmetric block.

use pulp::Simd;

use super::ops::{Ops, Sign};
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

    /// Factors the upper triangle of `block`, which is overwritten. The caller judges the pivots.
    #[inline(always)]
    pub fn factor<S: Simd>(&mut self, ops: Ops<S, Z>, block: &mut [f64]) {
        self.factor_above(ops, block, None);
    }

    /// Factors like [`Self::factor`], with each pivot raised to at least its entry in `floors`.
    #[inline(always)]
    pub fn factor_above<S: Simd>(&mut self, ops: Ops<S, Z>, block: &mut [f64], floors: Option<&[f64]>) {
        let block = &mut block[..ops.area()];
        for i in 0..ops.n() {
            let (done, row) = block.split_at_mut(i * ops.stride());
            ops.combine(row, Sign::Subtract, &self.unit[i..], ops.stride(), done, i);
            let pivot = match floors {
                Some(floors) if row[i] < floors[i] => floors[i],
                _ => row[i],
            };
            let inverse = 1.0 / pivot;
            self.pivots[i] = pivot;
            self.inverse_pivots[i] = inverse;
            ops.set_scaled(ops.row_mut(&mut self.unit, i), inverse, row);
        }
    }

    /// `block = L⁻¹ block`
    #[inline(always)]
    pub fn forward<S: Simd>(&self, ops: Ops<S, Z>, block: &mut [f64]) {
        let block = &mut block[..ops.area()];
        for i in 1..ops.n() {
            let (done, row) = block.split_at_mut(i * ops.stride());
            ops.combine(row, Sign::Subtract, &self.unit[i..], ops.stride(), done, i);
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

    /// `out = L⁻¹`
    #[inline(always)]
    pub fn invert_unit<S: Simd>(&self, ops: Ops<S, Z>, out: &mut [f64]) {
        ops.set_identity(out);
        self.forward(ops, out);
    }
}
