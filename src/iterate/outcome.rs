//! Where a minimisation begins, and what it gives back.

use super::record::{Iteration, StopReason};
use crate::backend::{Backend, Sweep};
use crate::problem::{Blocks, Means};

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

/// The last iterate, and what its solve found.
pub(super) struct Conclusion {
    pub means: Means,
    /// Marginal and lag-one.
    pub covariances: Option<(Blocks, Blocks)>,
    pub cost: f64,
    pub sweep: Sweep,
    pub backend: Backend,
    pub pins: Vec<usize>,
}
