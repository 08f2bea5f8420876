//! A differential equation on slices, and what integrating it gives.

use std::sync::Arc;

use crate::kernel::dot;

/// dx/dt = f(t, x)
pub(crate) trait Flow: Send + Sync + 'static {
    fn size(&self) -> usize;

    fn rates(&self, time: f64, state: &[f64], rates: &mut [f64]);

    /// Also writes every entry of A = ∂f/∂x, by rows.
    fn slopes(&self, time: f64, state: &[f64], rates: &mut [f64], slopes: &mut [f64]);

    /// A flow that makes use of being affine, if that is any better than this one.
    fn as_affine(&self) -> Option<Arc<dyn Flow>> {
        None
    }

    /// The first time after `time` at which an input may jump.
    fn next_change(&self, time: f64) -> f64;

    fn validate(&self) -> Result<(), String>;
}

/// How simple a flow is known to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    Nonlinear,
    Affine,
    /// Affine, with coefficients that do not change in time.
    Constant,
}

/// Why an interval could not be integrated.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Breakdown {
    #[error("its rates are not finite there; look for a division by zero, or a root or logarithm of zero or less")]
    Undefined,
    #[error("its solution explodes, or leaves the states at which it is defined, before the next step")]
    Explodes,
    #[error(
        "it is too stiff: this one interval would take over {} sub-steps; check that its rates are in the \
         unit of its times, replace its fastest part by that part's steady state, or add times within a long gap",
        super::integrator::MOST_STEPS
    )]
    Stiff,
    /// The work was interrupted, or a search would not spend so much on it.
    #[error("its integration was given up")]
    Abandoned,
}

/// The state after some time, its Jacobian F and the noise Q gathered on the way. The matrices are by rows.
#[derive(Clone, Default)]
pub(super) struct Transition {
    pub state: Vec<f64>,
    pub jacobian: Vec<f64>,
    pub noise: Vec<f64>,
}

impl Transition {
    pub fn begin(&mut self, state: &[f64]) {
        let n = state.len();
        self.state.clear();
        self.state.extend_from_slice(state);
        self.noise.clear();
        self.noise.resize(n * n, 0.0);
        self.jacobian.clone_from(&self.noise);
        self.jacobian.iter_mut().step_by(n + 1).for_each(|entry| *entry = 1.0);
    }

    /// Carries F and Q through a further move with the Jacobian `next`.
    #[inline(always)]
    pub fn pass_through(&mut self, n: usize, next: &[f64], scratch: &mut [f64]) {
        multiply(n, n, next, &self.jacobian, scratch);
        self.jacobian[..n * n].copy_from_slice(&scratch[..n * n]);
        if self.noise.iter().all(|&entry| entry == 0.0) {
            return;
        }
        multiply(n, n, next, &self.noise, scratch);
        // The product is transposed, so that the zeros of `next` are skipped again.
        (0..n).for_each(|i| (0..i).for_each(|j| scratch.swap(i * n + j, j * n + i)));
        multiply(n, n, next, scratch, &mut self.noise);
        (0..n).for_each(|i| (0..i).for_each(|j| self.noise[j * n + i] = self.noise[i * n + j]));
    }

    /// Turns an affine move from zero into two of them in a row.
    pub fn double(&mut self) {
        let (n, once) = (self.state.len(), self.clone());
        self.pass_through(n, &once.jacobian, &mut vec![0.0; n * n]);
        self.noise.iter_mut().zip(&once.noise).for_each(|(sum, entry)| *sum += entry);
        self.state.iter_mut().zip(once.jacobian.chunks(n)).for_each(|(sum, row)| *sum += dot(row, &once.state));
    }
}

/// `out = left right`, where `left` is square and the others have `columns` columns.
#[inline(always)]
pub(super) fn multiply(n: usize, columns: usize, left: &[f64], right: &[f64], out: &mut [f64]) {
    let (left, right, out) = (&left[..n * n], &right[..n * columns], &mut out[..n * columns]);
    if columns > 4 {
        // Large equations are mostly sparse, and whole rows fill the vector registers.
        for (out, left) in out.chunks_exact_mut(columns).zip(left.chunks_exact(n)) {
            out.fill(0.0);
            for (share, row) in left.iter().zip(right.chunks_exact(columns)).filter(|(share, _)| **share != 0.0) {
                out.iter_mut().zip(row).for_each(|(sum, entry)| *sum += share * entry);
            }
        }
        return;
    }
    for i in 0..n {
        for j in 0..columns {
            out[i * columns + j] = (0..n).map(|l| left[i * n + l] * right[l * columns + j]).sum();
        }
    }
}
