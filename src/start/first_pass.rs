//! The non-iterated smoother as a start.

use super::alignment::aligned_prior;
use super::dead_reckoning;
use super::thresholds::{GROWTH, MARGIN, SHORT_DESCENT, WIDENING};
use crate::backend::rts::Rts;
use crate::backend::{Backend, Breakdown, STEP_ACCURACY};
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::linearize::{Linearized, UnitPoints, Weights};
use crate::problem::Means;

/// The EKS, or with `points` the sigma-point RTS smoother.
pub(crate) fn first_pass(weights: &Weights<'_>, points: Option<&UnitPoints>, covariances: bool) -> Result<Estimate> {
    let aligned = aligned_prior(weights, |head| first_pass(head, None, false)).map(|prior| weights.with_prior(prior));
    let weights = aligned.as_ref().unwrap_or(weights);
    let completed = with_complete_prior(weights)?;
    let weights = completed.as_ref().unwrap_or(weights);
    let model = Linearized { spread: points.map(|points| (points, &[][..])), ..Linearized::taylor(weights, &[]) };
    let failure = |step| Error::IllConditioned {
        backend: Backend::Rts.name(),
        step,
        remedy: "the first pass fails there, so choose another start",
    };
    match Rts::first_pass(&model, covariances) {
        Ok((means, ..)) if !covariances => Ok(means.into()),
        Ok((means, mut chain, loss)) if loss < STEP_ACCURACY => {
            let (covariances, lag_one) = chain.take();
            Ok(Estimate { means, covariances: Some(covariances), lag_one: Some(lag_one), is_smoothed: true })
        }
        Ok(_) => Err(failure(0)),
        Err(Breakdown(step)) => Err(failure(step)),
    }
}

/// A filter cannot begin without a prior. Where some is missing, the first steps are solved on
/// their own and lend it a wide one, which shapes the start and never the result.
fn with_complete_prior<'a>(weights: &Weights<'a>) -> Result<Option<Weights<'a>>> {
    if weights.prior.is_complete() {
        return Ok(None);
    }
    let (problem, mut buffers) = (weights.problem, Buffers::default());
    // Dead reckoning soon loses an attitude, so there the head is as short as may be.
    let mut steps = if problem.space.rotations().is_empty() {
        problem.steps().min(MARGIN * problem.n)
    } else {
        problem.ahead(0, 3)
    };
    loop {
        let head = problem.stretch(0..steps, weights.prior.clone());
        let head = weights.over(&head);
        buffers.solver.select(Backend::Auto, false);
        // Dead reckoning follows the motion, but from a poor guess of the rates it may do worse than standing still.
        let mut rated = |start: Means| {
            let sweep = buffers.sweep(&Linearized::taylor(&head, start.flat()));
            (sweep.map_or(f64::INFINITY, |sweep| sweep.predicted_cost()), start)
        };
        let (moving, still) = (rated(dead_reckoning(&head)), rated(Means::repeated(&head.prior.mean, steps)));
        let start = if still.0 < moving.0 { still.1 } else { moving.1 };
        let solved = minimize(&head, Plan::rough(SHORT_DESCENT, true), start.into(), &mut buffers, None)?;
        match solved.pins.first() {
            None => {
                let (mean, covariances) = (&solved.estimate.means[0], solved.estimate.marginals());
                let prior = weights.prior.completed(|i| (mean[i], WIDENING * covariances.variance(0, i)));
                return Ok(Some(weights.with_prior(prior)));
            }
            Some(&component) if steps == problem.steps() => return Err(Error::Undetermined { step: 0, component }),
            Some(_) => steps = problem.steps().min(GROWTH * steps),
        }
    }
}
