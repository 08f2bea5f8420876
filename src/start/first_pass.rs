//! The non-iterated smoother as a start.

use super::dead_reckoning;
use crate::backend::rts::Rts;
use crate::backend::{Backend, Breakdown, STEP_ACCURACY};
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::linearize::{Linearized, UnitPoints, Weights};

/// How much wider than the first steps' own estimate the stand-in for a missing prior is.
const WIDENING: f64 = 100.0;

/// The EKS, or with `points` the sigma-point RTS smoother.
pub(crate) fn first_pass(weights: &Weights<'_>, points: Option<&UnitPoints>, covariances: bool) -> Result<Estimate> {
    let completed = with_complete_prior(weights)?;
    let weights = completed.as_ref().unwrap_or(weights);
    let model = Linearized { spread: points.map(|points| (points, &[][..])), ..Linearized::taylor(weights, &[]) };
    let failure = |step| Error::IllConditioned {
        backend: Backend::Rts.name(),
        step,
        remedy: "the first pass fails there, so choose another start",
    };
    match Rts::first_pass(&model, covariances) {
        Ok((x, ..)) if !covariances => Ok(x.into()),
        Ok((x, chain, loss)) if loss < STEP_ACCURACY => {
            Ok(Estimate { x, covariances: chain.blocks, lag_one: chain.couplings, is_smoothed: true })
        }
        Ok(_) => Err(failure(0)),
        Err(Breakdown(step)) => Err(failure(step)),
    }
}

/// A filter cannot begin without a prior. Where some is missing, the first steps are solved on
/// their own and lend it a wide one, which shapes the start and never the result.
pub(super) fn with_complete_prior<'a>(weights: &Weights<'a>) -> Result<Option<Weights<'a>>> {
    if weights.prior.is_complete() {
        return Ok(None);
    }
    let (n, mut buffers) = (weights.problem.n, Buffers::default());
    let mut head = Weights::scaled(weights.problem, weights.floors.clone(), weights.process_scale);
    head.steps = weights.steps.min(8 * n);
    loop {
        buffers.solver.select(Backend::Auto, false);
        let estimate =
            minimize(&head, Plan::rough(50, true), dead_reckoning(&head).into(), &mut buffers, None)?.estimate;
        match buffers.solver.pins.first() {
            None => {
                head.prior = weights.prior.completed(|i| (estimate.x[i], WIDENING * estimate.covariances[i * (n + 1)]));
                head.steps = weights.steps;
                return Ok(Some(head));
            }
            Some(&component) if head.steps == weights.steps => return Err(Error::Undetermined { step: 0, component }),
            Some(_) => head.steps = weights.steps.min(4 * head.steps),
        }
    }
}
