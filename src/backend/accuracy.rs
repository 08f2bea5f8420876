//! Measures how many digits a back end has lost.

use super::chain::Chain;
use super::{FINAL_ACCURACY, LinearSolver};
use crate::linearize::Linearized;

/// The largest entry of a vector, scaled by the root of JᵀJ's diagonal. NaN counts as infinite.
#[derive(Clone, Copy, Default)]
pub(super) struct Peak {
    pub step: usize,
    pub square: f64,
}

impl Peak {
    pub fn higher(self, other: Self) -> Self {
        if other.square > self.square { other } else { self }
    }
}

/// What the right-hand side b of a further solve with a factor is.
pub(super) enum Right<'a> {
    /// It is chosen to make the solution large, and written here.
    Probe(&'a mut [f64]),
    /// It is given, and the solution's [`Peak`] is wanted.
    Mismatch,
    /// It is given.
    Forces,
}

impl<'a> Right<'a> {
    pub fn wants_peak(&self) -> bool {
        !matches!(self, Self::Forces)
    }

    pub fn into_probe(self) -> Option<&'a mut [f64]> {
        if let Self::Probe(probe) = self { Some(probe) } else { None }
    }
}

/// What such a solve finds, besides the solution z.
pub(super) struct Substituted {
    pub peak: Peak,
    /// bᵀz
    pub decrement: f64,
}

/// The size of a probe's entry, over the root of the diagonal. As in LINPACK's condition estimate, each sign follows
/// the sum so far. Uneven sizes keep a symmetric problem from hiding its soft direction.
#[inline(always)]
pub(super) fn unevenness(step: usize, component: usize) -> f64 {
    const SIZES: [f64; 8] = {
        let (mut sizes, mut at) = ([0.0; 8], 0);
        while at < 8 {
            (sizes[at], at) = (0.75 + at as f64 / 14.0, at + 1);
        }
        sizes
    };
    SIZES[(step + 3 * component) % 8]
}

impl LinearSolver {
    /// Bounds the relative error in the inverse of the last factor, or returns the worst step if that exceeds `accuracy`.
    ///
    /// Rounding perturbs JᵀJ in proportion to its diagonal, which matters most along the directions
    /// that the data constrain least. One solve finds such a direction z, and its size bounds the
    /// error. The bound is pessimistic, so where it fails, the error is measured: JᵀJz is formed from
    /// J itself, which squares nothing, and the mismatch is solved for.
    pub(super) fn normal_equations_error(
        &mut self,
        model: &Linearized<'_>,
        accuracy: f64,
        [probe, soft]: [&mut [f64]; 2],
    ) -> Result<f64, usize> {
        let Peak { step, square } = self.substitute(model, soft, Right::Probe(probe)).peak;
        let (size, bound) = (square.sqrt(), f64::EPSILON * square.sqrt());
        if bound <= accuracy {
            return Ok(bound);
        }
        // So far out, the soft direction that the factor shows may not be the true one.
        if bound > 1e4 * accuracy.max(1e-5) {
            return Err(step);
        }
        model.forces(probe, Some(soft), self.evaluators());
        let Peak { step, square } = self.substitute(model, probe, Right::Mismatch).peak;
        // One direction gives an estimate, not a bound, so it gets a margin.
        if 4.0 * square.sqrt() <= accuracy * size { Ok(accuracy) } else { Err(step) }
    }
}

/// The first step at which covariances and a step of `model` differ from a reference.
pub(super) fn disagreement(
    (chain, step): (&Chain, &[f64]),
    (reference, reference_step): (&Chain, &[f64]),
    model: &Linearized<'_>,
) -> Option<usize> {
    let (n, x, least) = (chain.n, model.x, model.problem().least_deviation(model.x));
    let agrees = |k: usize| {
        let (block, expected) = (&chain.blocks[k * n * n..][..n * n], &reference.blocks[k * n * n..][..n * n]);
        let deviation = |i: usize| expected[i * (n + 1)].sqrt().max(least);
        let mean = |i: usize| {
            let at = k * n + i;
            (step[at] - reference_step[at]).abs()
                <= FINAL_ACCURACY * (deviation(i) + reference_step[at].abs()) + 8.0 * f64::EPSILON * x[at].abs()
        };
        (0..n).all(|i| {
            mean(i)
                && (0..n).all(|j| {
                    (block[i * n + j] - expected[i * n + j]).abs() <= FINAL_ACCURACY * deviation(i) * deviation(j)
                })
        })
    };
    (0..chain.steps).find(|&k| !agrees(k))
}
