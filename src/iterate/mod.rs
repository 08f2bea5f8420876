//! The one iteration loop behind all six smoothers, and a short path for linear problems.

mod control;
mod covariances;
mod linear;
mod outcome;
mod plan;
mod point;
mod record;
mod relaxation;
mod run;
mod stopping;

pub(crate) use control::Control;
pub use control::{LineSearch, Marquardt, Scaling};
pub(crate) use outcome::{Estimate, Outcome};
pub(crate) use plan::{Plan, Variant};
pub(crate) use point::Buffers;
pub(crate) use record::Observer;
pub use record::{Iteration, Progress, StopReason};

use crate::error::Result;
use crate::linearize::Weights;

/// Minimises from `start`, which needs covariances if [`Plan::carries_covariances`].
pub(crate) fn minimize(
    weights: &Weights<'_>,
    plan: Plan<'_>,
    start: Estimate,
    buffers: &mut Buffers,
    observer: Option<Observer<'_>>,
) -> Result<Outcome> {
    let history = record::History::new(weights.problem, observer);
    if plan.is_one_solve(weights.problem) {
        linear::solve(weights, plan, start, buffers, history)
    } else {
        run::iterate(weights, plan, start, buffers, history)
    }
}
