//! Turns the last iterate into a solution, with its residuals, likelihood and warnings.

use std::sync::OnceLock;

use super::approximation::{Approximator, Posterior};
use super::basis::{Basis, open_up};
use super::minimum::Minimum;
use super::{Method, Residual, Rival, Smoother, Solution, Warning, posterior, rivals, trust, unseen};
use crate::backend::undetermined;
use crate::error::Result;
use crate::iterate::{Buffers, Estimate, Outcome, StopReason};
use crate::linearize::Linearized;
use crate::problem::{Blocks, Problem};
use crate::start::Ambiguity;

/// Gives the `outcome` of a problem that is not Gaussian its covariances, and returns what they come from. They are second
/// moments about the mode, where the approximation's mean is another.
fn approximate(
    settings: &Smoother,
    problem: &Problem,
    outcome: &mut Outcome,
    buffers: &mut Buffers,
) -> Result<Posterior> {
    let (estimate, converged) = (&mut outcome.estimate, outcome.stop == StopReason::Converged);
    let found =
        Approximator { problem, settings, solver: &mut buffers.solver }.posterior(&mut estimate.means, converged)?;
    let mut band = <[Blocks; 2]>::from(buffers.solver.take_marginals());
    for (lag, blocks) in band.iter_mut().enumerate() {
        found.shift.iter().for_each(|shift| posterior::add_products(blocks, shift, lag));
    }
    [estimate.covariances, estimate.lag_one] = band.map(Some);
    Ok(found)
}

pub(super) fn assess(settings: &Smoother, minimum: Minimum<'_>, buffers: &mut Buffers) -> Result<Solution> {
    let Minimum { weights, method, points, regressed, ambiguity: Ambiguity { rivals, unconfirmed }, mut outcome } =
        minimum;
    let problem = weights.problem;
    let gaussian = |Outcome { sweep, pins, .. }: &Outcome| Posterior {
        log_joint: -sweep.predicted_cost() - sweep.volume(problem.degrees_of_freedom() + pins.len() as f64),
        ..Posterior::default()
    };
    let posterior = match problem.beyond_gaussian() {
        None => OnceLock::from(gaussian(&outcome)),
        Some(_) if !settings.covariances && (problem.has_kinks() || settings.method == Method::Auto) => OnceLock::new(),
        Some(_) => OnceLock::from(approximate(settings, problem, &mut outcome, buffers)?),
    };
    buffers.release();
    let Outcome { estimate, stop, history, initial_cost, cost, sweep, backend, pins } = outcome;
    let Estimate { means, mut covariances, mut lag_one, .. } = estimate;
    let model = Linearized::taylor(&weights, means.flat());
    let spread = points.as_ref().zip(covariances.as_ref().map(Blocks::flat));
    let (residuals, evidence) =
        Residual::all(&Linearized { spread, regressed: regressed.as_deref(), ..model }, settings.uses_threads(problem));
    let collapse = covariances
        .as_ref()
        .filter(|_| pins.is_empty())
        .and_then(|covariances| unseen::collapse(problem, &means, covariances));
    let is_altered = !pins.is_empty() || !settings.covariances;
    let spreading = covariances.as_ref().filter(|_| points.is_some() && is_altered).cloned();
    let (mut warnings, mut open) = (Vec::new(), Vec::new());
    if !pins.is_empty() {
        open = undetermined::mask(&Linearized { pins: &pins, ..model });
        open_up(&open, covariances.iter_mut().chain(&mut lag_one));
        warnings.extend(open_warnings(&open, problem.steps()).filter(|_| !settings.covariances));
    }
    if stop != StopReason::Converged {
        warnings.push(Warning::NotConverged(stop));
    }
    warnings.extend(collapse);
    warnings.extend(trust::of_residuals(problem, cost - sweep.tally.untested, &residuals, evidence));
    warnings.extend(covariances.iter().flat_map(|covariances| trust::saturated(problem, &means, covariances)));
    warnings.extend(
        covariances.iter().filter_map(|covariances| trust::without_mode(problem, &means, covariances, &residuals)),
    );
    warnings.extend(trust::exact_among_noisy(problem));
    warnings.extend(trust::input_gaps(problem));
    let rival = rivals.iter().find(|rival| rival.is_serious());
    warnings.extend(rival.map(|rival| Warning::RivalMinimum { steps: rival.steps.clone(), log_odds: rival.log_odds }));
    let longest = unconfirmed.into_iter().max_by_key(ExactSizeIterator::len);
    warnings.extend(longest.map(|steps| Warning::UnconfirmedMinimum { steps }));
    let rivals = rivals::distinct(problem, &means, covariances.as_ref(), rivals);
    if !settings.covariances {
        (covariances, lag_one) = (None, None);
    }
    let rivals = rivals.iter().map(|rival| Rival::new(problem, rival)).collect();
    Ok(Solution {
        trajectory: problem.trajectory(means, covariances),
        lag_one,
        initial_cost,
        cost,
        log_volume: 0.0,
        stop_reason: stop,
        history,
        method,
        backend,
        residuals,
        warnings,
        rivals,
        regime_probabilities: Vec::new(),
        basis: Basis {
            problem: problem.clone(),
            pins,
            points,
            regressed,
            covariances: spreading,
            open,
            spreads: Vec::new(),
            posterior,
            settings: Smoother::new().method(settings.method).backend(settings.backend).parallel(settings.parallel),
        },
    })
}

/// One for each undetermined component, for a solution that has no variances to mark them.
pub(super) fn open_warnings(undetermined: &[bool], steps: usize) -> impl Iterator<Item = Warning> {
    let n = undetermined.len() / steps;
    (0..n).filter_map(move |component| {
        let is_open = |k: &usize| undetermined[k * n + component];
        Some(Warning::Undetermined { steps: (0..steps).find(is_open)?..(0..steps).rfind(is_open)? + 1, component })
    })
}
