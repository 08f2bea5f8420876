//! Turns the last iterate into a solution, with its residuals, likelihood and warnings.

use super::basis::{Basis, open_up};
use super::minimum::Minimum;
use super::{Residual, Rival, Smoother, Solution, Warning, rivals, trust, unseen};
use crate::backend::undetermined;
use crate::iterate::{Buffers, Estimate, Outcome, StopReason};
use crate::linearize::Linearized;
use crate::problem::Blocks;
use crate::start::Ambiguity;

pub(super) fn assess(settings: &Smoother, minimum: Minimum<'_>, buffers: &mut Buffers) -> Solution {
    buffers.release();
    let Minimum { weights, method, points, regressed, ambiguity: Ambiguity { rivals, unconfirmed }, outcome } = minimum;
    let Outcome { estimate, stop, history, initial_cost, cost, sweep, backend, pins } = outcome;
    let (problem, Estimate { means, mut covariances, mut lag_one, .. }) = (weights.problem, estimate);
    let model = Linearized::taylor(&weights, means.flat());
    let spread = points.as_ref().zip(covariances.as_ref().map(Blocks::flat));
    let (residuals, patterns) =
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
    warnings.extend(trust::of_residuals(problem, cost, &residuals, &patterns));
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
    let freedom = problem.degrees_of_freedom() + pins.len() as f64;
    let log_likelihood = -sweep.predicted_cost() - sweep.volume(freedom);
    Solution {
        trajectory: problem.trajectory(means, covariances),
        lag_one,
        initial_cost,
        cost,
        log_likelihood,
        stop_reason: stop,
        history,
        method,
        backend,
        residuals,
        warnings,
        rivals,
        basis: Basis {
            problem: problem.clone(),
            pins,
            points,
            regressed,
            covariances: spreading,
            open,
            spreads: Vec::new(),
        },
    }
}

/// One for each undetermined component, for a solution that has no variances to mark them.
pub(super) fn open_warnings(undetermined: &[bool], steps: usize) -> impl Iterator<Item = Warning> {
    let n = undetermined.len() / steps;
    (0..n).filter_map(move |component| {
        let is_open = |k: &usize| undetermined[k * n + component];
        Some(Warning::Undetermined { steps: (0..steps).find(is_open)?..(0..steps).rfind(is_open)? + 1, component })
    })
}
