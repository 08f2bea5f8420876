//! Covariances of the state's size, factored once for every back end.

use crate::kernel::{Buffer, Job, Ldl, LogProduct, Ops, Sign, Simd, Size, Tuning, dispatch, stride};

/// Relative to its variance, the smallest pivot that rounding leaves meaningful.
pub(super) const SMALLEST_PIVOT: f64 = 1e-12;

/// A covariance `Q`, with `mixing Q mixingᵀ = diag(1 / weights)` and `mixing` of determinant ±1.
#[derive(Clone, Copy)]
pub(crate) struct Noise<'a> {
    pub covariance: &'a [f64],
    pub mixing: &'a [f64],
    pub mixing_transposed: &'a [f64],
    pub precision: &'a [f64],
    pub weights: &'a [f64],
    pub log_determinant: f64,
}

impl<'a> Noise<'a> {
    #[inline(always)]
    pub(super) fn read(records: &'a [f64], n: usize, index: usize) -> Self {
        let area = n * stride(n);
        let (covariance, rest) = records[index * record(n)..][..record(n)].split_at(area);
        let (mixing, rest) = rest.split_at(area);
        let (mixing_transposed, rest) = rest.split_at(area);
        let (precision, rest) = rest.split_at(area);
        let (weights, rest) = rest.split_at(stride(n));
        Noise { covariance, mixing, mixing_transposed, precision, weights, log_determinant: rest[0] }
    }
}

#[derive(Debug, Default)]
pub(crate) struct NoiseTable(Buffer);

#[inline(always)]
fn record(n: usize) -> usize {
    (4 * n + 2) * stride(n)
}

impl NoiseTable {
    /// Factors compact covariances, each multiplied by `scale`.
    pub fn new<'a>(
        n: usize,
        covariances: impl ExactSizeIterator<Item = &'a [f64]>,
        scale: f64,
        floors: &[f64],
        order: &[usize],
    ) -> Self {
        struct Factor<'a>(&'a mut NoiseTable, usize, &'a [f64], &'a [usize]);
        impl Job for Factor<'_> {
            const TUNING: Tuning = Tuning::Rare;
            type Output = ();
            #[inline(always)]
            fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
                let mut factoring = Factoring::new(ops);
                for index in 0..self.1 {
                    factoring.factor(ops, self.0, index, self.2, self.3);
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
        dispatch(n, Factor(&mut table, count, floors, order));
        table
    }

    #[inline(always)]
    pub fn get(&self, n: usize, index: usize) -> Noise<'_> {
        Noise::read(&self.0, n, index)
    }

    #[inline(always)]
    pub(super) fn records(&self) -> &[f64] {
        &self.0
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

    /// Completes an entry from its covariance, eliminating the components in `order`. A pivot below
    /// its floor is raised to it, which adds to that component's variance. One that is plainly
    /// negative makes the entry NaN.
    #[inline(always)]
    pub fn factor<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        table: &mut NoiseTable,
        index: usize,
        floors: &[f64],
        order: &[usize],
    ) {
        let (n, area, stride, order) = (ops.n(), ops.area(), ops.stride(), &order[..ops.n()]);
        let (covariance, rest) = table.0[index * record(n)..][..record(n)].split_at_mut(area);
        let (mixing, rest) = rest.split_at_mut(area);
        let (mixing_transposed, rest) = rest.split_at_mut(area);
        let (precision, rest) = rest.split_at_mut(area);
        let (weights, log_determinant) = rest.split_at_mut(stride);
        for (i, &row) in order.iter().enumerate() {
            for (j, &column) in order.iter().enumerate() {
                self.block[i * stride + j] = ops.at(covariance, row, column);
            }
            self.least[i] = floors[row] + SMALLEST_PIVOT * ops.at(&self.block, i, i);
        }
        self.ldl.factor(ops, &mut self.block, Some(&self.least));
        for (i, &row) in order.iter().enumerate() {
            let (found, pivot) = (self.ldl.found[i], self.ldl.pivots[i]);
            weights[i] = self.ldl.inverse_pivots[i];
            if found < pivot {
                covariance[row * stride + row] += pivot - found;
                if found < -1e4 * self.least[i].abs() || pivot <= 0.0 {
                    (covariance[row * stride + row], weights[i]) = (f64::NAN, f64::NAN);
                }
            }
        }
        let mut determinant = LogProduct::default();
        determinant.times_all(&self.ldl.pivots[..n]);
        log_determinant[0] = determinant.ln();
        mixing.fill(0.0);
        for (i, &column) in order.iter().enumerate() {
            mixing[i * stride + column] = 1.0;
        }
        self.ldl.forward(ops, mixing);
        ops.transpose(mixing_transposed, mixing);
        ops.scale_rows(&mut self.block, weights, mixing);
        ops.tr_mul(precision, Sign::Set, mixing, &self.block);
    }
}
