//! A start for a log-density of the user's, from the measured values themselves.
//!
//! One that allows for clutter is flat away from each value, where no descent finds it. Nothing is known of its form, but
//! most often its predictors are what it measures.

use super::thresholds::{DESCENT, TIE};
use crate::backend::Backend;
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::linearize::Weights;

/// The minimum below the track that takes them so, if that is lower than the one below `found`.
pub(crate) fn by_measured_values(
    weights: &Weights<'_>,
    found: &Estimate,
    parallel: bool,
    buffers: &mut Buffers,
) -> Option<Estimate> {
    let proxy = weights.problem.with_values_as_predictors()?;
    buffers.solver.select(Backend::Auto, parallel);
    let mut descend = |weights: &Weights<'_>, start: Estimate| {
        minimize(weights, Plan::rough(DESCENT, false), start, buffers, None).ok()
    };
    let near = descend(&Weights::new(&proxy), found.means.clone().into())?;
    let other = descend(weights, near.estimate.means.into())?;
    descend(weights, found.means.clone().into()).is_none_or(|own| other.cost < own.cost - TIE).then_some(other.estimate)
}
