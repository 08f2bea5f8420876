//! The Levenberg–Marquardt term ½ λ δᵀS⁻¹δ.

use crate::linearize::{Noise, NoiseTable};

/// The matrices S, factored: one for every step, or one for all.
pub(crate) struct ScalingMatrices {
    table: NoiseTable,
    per_step: bool,
}

impl ScalingMatrices {
    pub fn new<'a>(n: usize, matrices: impl ExactSizeIterator<Item = &'a [f64]>) -> Self {
        Self {
            per_step: matrices.len() > 1,
            table: NoiseTable::new(n, matrices, 1.0, &vec![0.0; n], &Vec::from_iter(0..n)),
        }
    }

    pub fn diagonal(variances: &[f64]) -> Self {
        let n = variances.len();
        let matrix: Vec<f64> = (0..n * n).map(|at| if at % (n + 1) == 0 { variances[at / n] } else { 0.0 }).collect();
        Self::new(n, [&matrix[..]].into_iter())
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
        self.matrices.table.get(n, if self.matrices.per_step { k } else { 0 })
    }
}
