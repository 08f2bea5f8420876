//! What a step control answers.

use crate::backend::Sweep;
use crate::iterate::point::Trial;
use crate::iterate::record::Iteration;

/// A trial point that step control has accepted.
pub(in crate::iterate) struct Accepted {
    pub trial: Trial,
    pub alpha: f64,
    pub lambda: f64,
    pub rejected: usize,
    /// The squared length of the step, in posterior standard deviations.
    pub length_squared: f64,
    /// Whether the trial is of the next cost function, and not of the one that the step was taken on.
    pub is_renewed: bool,
}

impl Accepted {
    /// The share `alpha` of the undamped step that `sweep` found.
    pub fn along(trial: Trial, sweep: &Sweep, alpha: f64, rejected: usize) -> Self {
        Self { trial, alpha, lambda: 0.0, rejected, length_squared: alpha * alpha * sweep.decrement, is_renewed: false }
    }

    /// Its record, yet to be numbered and timed.
    pub fn summary(&self) -> Iteration {
        let Self { trial, alpha, lambda, rejected, .. } = *self;
        Iteration { number: 0, cost: trial.cost, step_length: alpha, lambda, rejected, seconds: 0.0 }
    }
}
