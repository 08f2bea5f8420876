//! The Levenberg–Marquardt term ½ λ δᵀS⁻¹δ.

use crate::kernel::lanes::{LANES, Lanes};
use crate::kernel::{Buffer, stride};
use crate::linearize::{Noise, Row};
use crate::problem::semidefinite_root;

/// The matrices S, factored: one for every step, or one for all.
pub(crate) struct ScalingMatrices {
    n: usize,
    /// That of a [`Noise`] for each, without its covariance.
    records: Buffer,
    per_step: bool,
    is_diagonal: bool,
}

impl ScalingMatrices {
    /// They must be positive definite.
    pub fn new<'a>(n: usize, matrices: impl ExactSizeIterator<Item = &'a [f64]>) -> Self {
        let (per_step, stride, mut is_diagonal) = (matrices.len() > 1, stride(n), true);
        let mut records = Buffer::zeros(matrices.len() * Noise::len(n));
        for (record, matrix) in records.chunks_exact_mut(Noise::len(n)).zip(matrices) {
            let ([_, mixing, precision, weights], root) = (Noise::split(record, n), semidefinite_root(matrix, n));
            is_diagonal &= matrix.iter().enumerate().all(|(at, &entry)| entry == 0.0 || at % (n + 1) == 0);
            weights[..n].fill(1.0);
            // The mixing is the inverse of the root.
            for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let known: f64 = (j..i).map(|k| root[i * n + k] * mixing[k * stride + j]).sum();
                mixing[i * stride + j] = (f64::from(i == j) - known) / root[i * (n + 1)];
            }
            for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
                precision[i * stride + j] =
                    (i.max(j)..n).map(|k| mixing[k * stride + i] * mixing[k * stride + j]).sum();
            }
        }
        Self { n, records, per_step, is_diagonal }
    }

    pub fn diagonal(variances: &[f64]) -> Self {
        let n = variances.len();
        let matrix: Vec<f64> = (0..n * n).map(|at| if at % (n + 1) == 0 { variances[at / n] } else { 0.0 }).collect();
        Self::new(n, [&matrix[..]].into_iter())
    }

    pub fn is_diagonal(&self) -> bool {
        self.is_diagonal
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Damping<'a> {
    pub lambda: f64,
    pub matrices: &'a ScalingMatrices,
}

impl<'a> Damping<'a> {
    /// S at step `k`.
    #[inline(always)]
    pub fn at(&self, n: usize, k: usize) -> Noise<'a> {
        Noise::read(&self.matrices.records[if self.matrices.per_step { k * Noise::len(n) } else { 0 }..], n)
    }

    /// The term at step `k`, as the paper's pseudo-measurement: the present iterate, with covariance S / λ.
    #[inline(always)]
    pub fn rows(self, n: usize, k: usize) -> impl Iterator<Item = Row<'a>> {
        let scaling = self.at(n, k);
        let rows = scaling.mixing.chunks_exact(stride(n)).zip(scaling.weights);
        rows.map(move |(jacobian, weight)| Row { jacobian, residual: 0.0, weight: self.lambda * weight })
    }

    /// One entry of λ S⁻¹ at each of `steps`.
    pub fn entry_in_lanes(&self, steps: &[usize; LANES], row: usize, column: usize) -> Lanes {
        let entry =
            |k: usize| self.lambda * self.at(self.matrices.n, k).precision[row * stride(self.matrices.n) + column];
        if self.matrices.per_step { steps.map(entry) } else { [entry(0); LANES] }
    }
}
