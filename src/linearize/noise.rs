//! Covariances of the state's size, factored once for every back end.

use crate::kernel::{Buffer, Job, Ldl, LogProduct, Ops, Sign, Simd, Size, dispatch, stride};

/// Relative to its variance, the smallest pivot that rounding leaves meaningful.
pub(super) const SMALLEST_PIVOT: f64 = 1e-12;

/// A covariance `Q`, with `mixing Q mixingᵀ = diag(1 / weights)` and `mixing` unit lower triangular.
#[derive(Clone, Copy)]
pub(crate) struct Noise<'a> {
    pub covariance: &'a [f64],
    pub mixing: &'a [f64],
    pub precision: &'a [f64],
    pub weights: &'a [f64],
    pub log_determinant: f64,
}

#[derive(Debug, Default)]
pub(crate) struct NoiseTable(Buffer);

#[inline(always)]
fn record(n: usize) -> usize {
    (3 * n + 2) * stride(n)
}

impl NoiseTable {
    /// Factors compact covariances, each multiplied by `scale`.
    pub fn new<'a>(
        n: usize,
        covariances: impl ExactSizeIterator<Item = &'a [f64]>,
        scale: f64,
        floors: &[f64],
    ) -> Self {
        struct Factor<'a>(&'a mut NoiseTable, usize, &'a [f64]);
        impl Job for Factor<'_> {
            type Output = ();
            #[inline(always)]
            fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
                let mut factoring = Factoring::new(ops);
                for index in 0..self.1 {
                    factoring.factor(ops, self.0, index, self.2);
                }
            }
        }
        let count = covariances.len();
        let mut table = Self(Buffer::zeros(count * record(n)));
        for (index, compact) in covariances.enumerate() {
            for (row, source) in table.cleared_covariance(n, index).chunks_mut(stride(n)).zip(compact.chunks(n)) {
                row.iter_mut().zip(source).for_each(|(entry, source)| *entry = scale * source);
            }
        }
        dispatch(n, Factor(&mut table, count, floors));
        table
    }

    #[inline(always)]
    pub fn get(&self, n: usize, index: usize) -> Noise<'_> {
        let area = n * stride(n);
        let (covariance, rest) = self.0[index * record(n)..][..record(n)].split_at(area);
        let (mixing, rest) = rest.split_at(area);
        let (precision, rest) = rest.split_at(area);
        let (weights, rest) = rest.split_at(stride(n));
        Noise { covariance, mixing, precision, weights, log_determinant: rest[0] }
    }

    #[inline(always)]
    pub(super) fn covariance_mut(&mut self, n: usize, index: usize) -> &mut [f64] {
        &mut self.0[index * record(n)..][..n * stride(n)]
    }

    #[inline(always)]
    pub(super) fn cleared_covariance(&mut self, n: usize, index: usize) -> &mut [f64] {
        self.0.grow_to((index + 1) * record(n));
        let covariance = self.covariance_mut(n, index);
        covariance.fill(0.0);
        covariance
    }
}

/// Scratch for factoring a table's entries.
pub(super) struct Factoring<Z: Size> {
    ldl: Ldl<Z>,
    block: Z::Block,
    least: Z::Row,
}

impl<Z: Size> Factoring<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        Self { ldl: Ldl::new(ops), block: ops.new_block(), least: ops.new_row() }
    }

    /// Completes an entry from its covariance. A pivot below its floor is raised to it, which adds
    /// to that component's variance. One that is plainly negative makes the entry NaN.
    #[inline(always)]
    pub fn factor<S: Simd>(&mut self, ops: Ops<S, Z>, table: &mut NoiseTable, index: usize, floors: &[f64]) {
        let (n, area) = (ops.n(), ops.area());
        let (covariance, rest) = table.0[index * record(n)..][..record(n)].split_at_mut(area);
        let (mixing, rest) = rest.split_at_mut(area);
        let (precision, rest) = rest.split_at_mut(area);
        let (weights, log_determinant) = rest.split_at_mut(ops.stride());
        ops.copy_block(&mut self.block, covariance);
        for (i, &floor) in floors[..n].iter().enumerate() {
            self.least[i] = floor + SMALLEST_PIVOT * ops.at(covariance, i, i);
        }
        self.ldl.factor_above(ops, &mut self.block, Some(&self.least));
        let mut determinant = LogProduct::default();
        for i in 0..n {
            let (found, pivot) = (ops.at(&self.block, i, i), self.ldl.pivots[i]);
            if found < pivot {
                let indefinite = found < -1e4 * self.least[i].abs() || pivot <= 0.0;
                covariance[i * ops.stride() + i] += if indefinite { f64::NAN } else { pivot - found };
                self.ldl.inverse_pivots[i] = if indefinite { f64::NAN } else { 1.0 / pivot };
            }
            determinant.times(pivot);
        }
        log_determinant[0] = determinant.ln();
        ops.copy_row(weights, &self.ldl.inverse_pivots);
        self.ldl.invert_unit(ops, mixing);
        ops.scale_rows(&mut self.block, weights, mixing);
        ops.tr_mul(precision, Sign::Set, mixing, &self.block);
    }
}
