//! What a minimisation is given, and what it gives back.

use super::control::{Control, LineSearch};
use super::point::Conclusion;
use super::record::{Iteration, StopReason};
use crate::backend::{Backend, Sweep};
use crate::linearize::{Regressed, UnitPoints};
use crate::problem::{Blocks, Means, Problem};

/// Whose algorithms are run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Variant {
    /// With undamped covariances, and a line search that is helped along.
    Improved,
    /// The paper's, to the letter.
    Paper,
}

/// How to minimise.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    /// Sigma points for the IPLS; the IEKS without.
    pub points: Option<&'a UnitPoints>,
    /// Where they are used, if not everywhere.
    pub regressed: Option<&'a [Regressed]>,
    pub control: Control<'a>,
    pub variant: Variant,
    pub max_iterations: usize,
    pub tolerance: f64,
    /// Whether a slow descent may end once it gains nothing that matters, short of the tolerance.
    pub settles_for_flat: bool,
    pub inner_iterations: usize,
    /// Whether the result is for a user, and so gets the full check of accuracy.
    pub is_final: bool,
    pub covariances: bool,
}

impl Plan<'_> {
    /// A rough IEKS with line search, for starts.
    pub fn rough(max_iterations: usize, covariances: bool) -> Self {
        Self {
            points: None,
            regressed: None,
            control: Control::LineSearch(LineSearch::default()),
            variant: Variant::Improved,
            max_iterations,
            tolerance: 0.03,
            settles_for_flat: true,
            inner_iterations: 1,
            is_final: false,
            covariances,
        }
    }

    /// Whether covariances pass from each iteration to the next.
    pub fn carries_covariances(&self) -> bool {
        self.points.is_some() || self.variant == Variant::Paper
    }

    /// Whether the first step is exact but for rounding, from any start.
    pub fn is_one_solve(&self, problem: &Problem) -> bool {
        problem.is_quadratic() && !matches!(self.control, Control::Marquardt(_))
    }
}

/// Means, with marginal and lag-one covariances where those are known.
#[derive(Clone)]
pub(crate) struct Estimate {
    pub means: Means,
    pub covariances: Option<Blocks>,
    pub lag_one: Option<Blocks>,
    /// Whether the covariances come from a first pass, and are not just a guess to start from.
    pub is_smoothed: bool,
}

impl Estimate {
    /// The marginal covariances of an estimate that was asked to have them.
    pub fn marginals(&self) -> &Blocks {
        self.covariances.as_ref().expect("the plan asked for covariances")
    }
}

impl From<Means> for Estimate {
    fn from(means: Means) -> Self {
        Self { means, covariances: None, lag_one: None, is_smoothed: false }
    }
}

pub(crate) struct Outcome {
    pub estimate: Estimate,
    pub stop: StopReason,
    pub history: Vec<Iteration>,
    pub initial_cost: f64,
    pub cost: f64,
    /// The undamped solve at the estimate.
    pub sweep: Sweep,
    /// The back end of that solve.
    pub backend: Backend,
    /// The components of the first state that it found undetermined.
    pub pins: Vec<usize>,
}

impl Outcome {
    pub(super) fn new(last: Conclusion, stop: StopReason, history: Vec<Iteration>, initial_cost: f64) -> Self {
        let Conclusion { means, covariances, cost, sweep, backend, pins } = last;
        let (covariances, lag_one) = covariances.unzip();
        let estimate = Estimate { covariances, lag_one, ..means.into() };
        Self { estimate, stop, history, initial_cost, cost, sweep, backend, pins }
    }
}
