//! Solves a problem whose motion switches: finds the regimes about a track, and the track under the regimes, in turn.

mod search;

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Smoother, Solution, constants};
use crate::error::{Error, Item, Result};
use crate::iterate::{Buffers, Observer, StopReason};
use crate::problem::{Prior, Problem};
use crate::start::Start;

/// Regimes that still change after so many rounds are about equally likely.
const MOST_ROUNDS: usize = 8;
/// How much wider than the posterior the stand-in for a missing prior is.
const WIDENING: f64 = 1e6;

impl Solution {
    /// For a [switching](crate::models::Switching) motion, the likeliest sequence of regimes. Each step has the one that
    /// leads to it. The track, its error bars and the log-likelihood are those under this sequence.
    pub fn regimes(&self) -> Option<&[u8]> {
        self.basis.problem.known_regimes().map(|known| &**known)
    }

    /// The probability of each regime at `step`, given all the measurements, if the regimes were sought. It is an
    /// approximation, which keeps one filter for each regime.
    pub fn regime_probabilities(&self, step: usize) -> Option<&[f64]> {
        let count = self.regime_probabilities.len() / self.trajectory.steps();
        self.regime_probabilities.chunks_exact(count.max(1)).nth(step)
    }
}

pub(super) fn solve(
    settings: &Smoother,
    problem: &Problem,
    buffers: &mut Buffers,
    mut observer: Option<Observer<'_>>,
) -> Result<Solution> {
    let Some(transitions) = problem.open_regimes() else {
        return constants::solve(settings, problem, buffers, observer);
    };
    let alone = problem.in_each_regime()?;
    let mut solution = in_best_regime(settings, &alone, buffers)?;
    let (prior, mut tried) = (completed_prior(problem, &solution), Vec::new());
    while tried.len() < MOST_ROUNDS {
        let track = problem.charted(&solution.trajectory);
        let found = search::sequence(&alone, transitions, &prior, &track).ok_or_else(|| Error::InvalidModel {
            item: Item::MotionModel,
            reason: "no sequence of its regimes can explain the measurements".to_owned(),
        })?;
        if tried.contains(&found.regimes) {
            solution.regime_probabilities = found.probabilities;
            break;
        }
        let under = problem.in_regimes(found.regimes.as_slice().into())?;
        // The first track may have been far off, in one regime, so the search for a start is made again.
        let start = if tried.is_empty() { settings.start.clone() } else { Start::Given(solution.trajectory) };
        let observer = observer.as_mut().map(|own| &mut **own as Observer<'_>);
        solution = constants::solve(&settings.clone().start(start), &under, buffers, observer)?;
        solution.regime_probabilities = found.probabilities;
        solution.log_volume += log_probability(problem, transitions, &found.regimes);
        tried.push(found.regimes);
        if alone.iter().all(Problem::is_quadratic) || solution.stop_reason == StopReason::Callback {
            break;
        }
    }
    Ok(solution)
}

/// The likeliest solution in one regime alone. Linear models are the same about any track, so the first will do.
fn in_best_regime(settings: &Smoother, alone: &[Problem], buffers: &mut Buffers) -> Result<Solution> {
    let settings = settings.clone().backend(crate::Backend::Auto).covariances(true).allow_undetermined(true);
    let mut best = constants::solve(&settings, &alone[0], buffers, None);
    for problem in &alone[1..] {
        if best.is_ok() && alone.iter().all(Problem::is_quadratic) {
            break;
        }
        let likelihood = |own: &Result<Solution>| own.as_ref().map_or(f64::NEG_INFINITY, Solution::log_likelihood);
        let found = constants::solve(&settings, problem, buffers, None);
        if likelihood(&found) > likelihood(&best) {
            best = found;
        }
    }
    best
}

/// The filters need a prior on everything. One regime's error bars may be far too small for another's, so the stand-in
/// also spans the track.
fn completed_prior(problem: &Problem, solution: &Solution) -> Prior {
    let (means, mut prior) = (problem.charted(&solution.trajectory), problem.prior.clone());
    prior.guess(&problem.space, &means[0]);
    let variance = |i: usize| {
        let own = solution.std(0, i).filter(|std| std.is_finite() && *std > 0.0).unwrap_or(1.0);
        let span = means.iter().map(|state| (state[i] - means[0][i]).abs()).fold(0.0, f64::max);
        (WIDENING * own * own).max((span * span).min(WIDENING.powi(2) * own * own))
    };
    prior.completed(|i| (prior.mean[i], variance(i)))
}

fn log_probability(problem: &Problem, transitions: &DMatrix<f64>, regimes: &[u8]) -> f64 {
    let stages = Vec::from_iter(search::stage_ends(problem).map(|end| usize::from(regimes[end - 1])));
    stages.windows(2).map(|pair| transitions[(pair[0], pair[1])].ln()).sum::<f64>() - (transitions.nrows() as f64).ln()
}

/// The sequence of regimes in each of `problems` that has to seek one.
pub(super) fn of_each(settings: &Smoother, problems: &[Problem]) -> Result<Vec<Option<Arc<[u8]>>>> {
    let settings = settings.clone().covariances(false);
    let find = |problem: &Problem| {
        let solution = problem.open_regimes().map(|_| settings.smooth(problem)).transpose()?;
        Ok(solution.and_then(|own| own.basis.problem.known_regimes().cloned()))
    };
    problems.iter().map(find).collect()
}

/// `problems` under what [`of_each`] gave.
pub(super) fn under(problems: Vec<Problem>, regimes: &[Option<Arc<[u8]>>]) -> Result<Vec<Problem>> {
    let known = regimes.iter().cloned().chain(std::iter::repeat(None));
    let placed = |(problem, known): (Problem, Option<Arc<[u8]>>)| match known {
        Some(known) => problem.in_regimes(known),
        None => Ok(problem),
    };
    problems.into_iter().zip(known).map(placed).collect()
}
