//! The non-iterated smoother as a start.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::dead_reckoning;
use crate::backend::rts::Rts;
use crate::backend::{Backend, Breakdown, STEP_ACCURACY};
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Estimate, Outcome, Plan, minimize};
use crate::linearize::{Linearized, UnitPoints, Weights};

/// How much wider than the first steps' own estimate the stand-in for a missing prior is.
const WIDENING: f64 = 100.0;
const GUESSES: usize = 8;

/// The EKS, or with `points` the sigma-point RTS smoother.
pub(crate) fn first_pass(weights: &Weights<'_>, points: Option<&UnitPoints>, covariances: bool) -> Result<Estimate> {
    let completed = with_complete_prior(weights, false)?;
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
/// their own and lend it a wide one, which shapes the start and never the result. With `explore`,
/// they are solved from several guesses.
pub(super) fn with_complete_prior<'a>(weights: &Weights<'a>, explore: bool) -> Result<Option<Weights<'a>>> {
    if weights.prior.is_complete() {
        return Ok(None);
    }
    let (n, mut buffers, mut generator) = (weights.problem.n, Buffers::default(), Xoshiro256PlusPlus::seed_from_u64(0));
    let mut head = weights.with_process_scale(weights.process_scale);
    head.steps = weights.steps.min(8 * n);
    loop {
        let (mut best, mut pin) = solve_head(&head, &mut buffers)?;
        // How far the solve had to go is the only scale there is for other guesses.
        let reach: Vec<f64> = (0..n)
            .map(|i| (best.estimate.x[i] - weights.prior.mean[i]).hypot(best.estimate.covariances[i * (n + 1)].sqrt()))
            .collect();
        for _ in 0..if explore && !weights.problem.has_linear_models() { GUESSES } else { 0 } {
            for i in weights.prior.free() {
                head.prior.mean[i] =
                    weights.prior.mean[i] + 2.0 * reach[i] * generator.sample::<f64, _>(StandardNormal);
            }
            match solve_head(&head, &mut buffers) {
                Ok(other)
                    if other.0.cost < best.cost - 1.0
                        || (pin.is_some() && other.1.is_none() && other.0.cost < best.cost + 1.0) =>
                {
                    (best, pin) = other
                }
                _ => {}
            }
        }
        head.prior.clone_from(&weights.prior);
        let estimate = best.estimate;
        match pin {
            None => {
                head.prior = weights.prior.completed(|i| (estimate.x[i], WIDENING * estimate.covariances[i * (n + 1)]));
                head.steps = weights.steps;
                return Ok(Some(head));
            }
            Some(component) if head.steps == weights.steps => return Err(Error::Undetermined { step: 0, component }),
            Some(_) => head.steps = weights.steps.min(4 * head.steps),
        }
    }
}

/// Returns the solution and a component that it leaves undetermined, if there is one.
fn solve_head(head: &Weights<'_>, buffers: &mut Buffers) -> Result<(Outcome, Option<usize>)> {
    buffers.solver.select(Backend::Auto, false);
    let outcome = minimize(head, Plan::rough(30, true), dead_reckoning(head).into(), buffers, None)?;
    Ok((outcome, buffers.solver.pins.first().copied()))
}
