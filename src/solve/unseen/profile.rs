//! Tests the covariances against the cost itself, along directions that may be unseen.

use nalgebra::DMatrix;

use super::Unseen;
use crate::backend::Backend;
use crate::iterate::{Buffers, Outcome, Plan, StopReason, minimize};
use crate::linearize::Weights;
use crate::problem::Means;

/// In standard deviations: so short that any minimum which is one at all is a parabola there.
const SHIFT: f64 = 0.03;
/// The factor by which a variance may be wrong.
const LEEWAY: f64 = 4.0;
const ITERATIONS: usize = 60;
/// Each direction takes two descents, so only this many are tested: those that have gained most on the prior.
const MOST_SUSPECTS: usize = 6;

/// Whether the minimum below `means` rises along each of `unseen` about as its covariances say.
pub(super) fn bears_out_covariances(
    weights: &Weights<'_>,
    means: &Means,
    unseen: &Unseen,
    buffers: &mut Buffers,
) -> bool {
    let mut descend = |weights: &Weights<'_>, start: &Means, plan: Plan<'_>| {
        buffers.solver.select(Backend::Auto, false);
        minimize(weights, plan, start.clone().into(), buffers, None).ok()
    };
    let Some(Outcome { estimate, stop, pins, .. }) = descend(weights, means, Plan::rough(ITERATIONS, true)) else {
        return false;
    };
    let (held, first) = (&unseen.held, &estimate.marginals()[0]);
    let covariance = DMatrix::from_fn(held.len(), held.len(), |i, j| first[held[i] * weights.problem.n + held[j]]);
    let mut suspects =
        Vec::from_iter((0..held.len()).filter(|&j| LEEWAY * covariance[(j, j)] < unseen.prior_variances[j]));
    let share = |&j: &usize| covariance[(j, j)] / unseen.prior_variances[j];
    suspects.sort_by(|a, b| share(a).total_cmp(&share(b)));
    suspects.truncate(MOST_SUSPECTS);
    if suspects.is_empty() {
        return true;
    }
    let Some(precision) = covariance.cholesky().filter(|_| stop == StopReason::Converged && pins.is_empty()) else {
        return false;
    };
    let stds = precision.inverse().diagonal().map(|precision| precision.sqrt().recip());
    let mut cost = |shifted: usize, shift: f64| {
        let (mut prior, mut constant) = (weights.prior.clone(), 0.0);
        let (space, mut target) = (&weights.problem.space, estimate.means[0].to_vec());
        space.add(
            &mut target,
            shift * stds[shifted],
            &Vec::from_iter((0..space.size()).map(|i| f64::from(i == held[shifted]))),
        );
        for (j, &i) in held.iter().enumerate() {
            constant += prior.hold(space, i, &target, (SHIFT * stds[j]).powi(2));
        }
        let plan = Plan { tolerance: 0.03 * SHIFT, settles_for_flat: false, ..Plan::rough(ITERATIONS, false) };
        descend(&weights.with_prior(prior), &estimate.means, plan).map_or(f64::NAN, |outcome| outcome.cost + constant)
    };
    let centre = cost(0, 0.0);
    suspects.into_iter().all(|j| {
        let curvature = (cost(j, SHIFT) + cost(j, -SHIFT) - 2.0 * centre) / (SHIFT * SHIFT);
        (1.0 / LEEWAY..LEEWAY).contains(&curvature)
    })
}
