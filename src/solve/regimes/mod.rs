//! Solves a problem whose motion switches: finds the regimes about a track, and the track under the regimes, in turn.

mod first_track;
mod probabilities;
mod search;

use std::sync::Arc;

use super::{Smoother, Solution, constants};
use crate::error::{Error, Item, Result};
use crate::iterate::{Buffers, Observer, StopReason};
use crate::model::Regimes;
use crate::problem::Problem;
use crate::start::Start;

/// Regimes that still change after so many rounds are about equally likely, and the best are taken.
const MOST_ROUNDS: usize = 8;

impl Solution {
    /// For a [switching](crate::models::Switching) motion, the likeliest sequence of regimes. Each step has the one that
    /// leads to it. The track, its error bars and the log-likelihood are those under this sequence.
    pub fn regimes(&self) -> Option<&[u8]> {
        self.basis.problem.known_regimes().map(|known| &**known)
    }

    /// The probability of each regime at `step`, given all the measurements, if the regimes were sought. It is an
    /// approximation, which keeps only some of the sequences.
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
    let first = first_track::solve(settings, &alone, buffers)?;
    let (prior, mut solutions) = (first_track::completed_prior(problem, &first), Vec::<Solution>::new());
    while solutions.len() < MOST_ROUNDS {
        let last = &solutions.last().unwrap_or(&first).trajectory;
        let found = search::sequence(&alone, transitions, &prior, &problem.charted(last)).ok_or_else(|| {
            Error::InvalidModel {
                item: Item::MotionModel,
                reason: "no sequence of its regimes can explain the measurements".to_owned(),
            }
        })?;
        if let Some(same) = solutions.iter_mut().find(|own| own.regimes() == Some(&found.regimes)) {
            same.regime_probabilities = found.probabilities;
            break;
        }
        // The first track may have been far off, so the search for a start is made again.
        let start = solutions.last().map_or_else(|| settings.start.clone(), |own| Start::Given(own.trajectory.clone()));
        let (under, observer) =
            (problem.in_regimes(found.regimes.into())?, observer.as_mut().map(|own| &mut **own as Observer<'_>));
        let mut solution = constants::solve(&settings.clone().start(start), &under, buffers, observer)?;
        solution.regime_probabilities = found.probabilities;
        solution.log_volume += log_probability(&under);
        if alone.iter().all(Problem::is_quadratic) || solution.stop_reason == StopReason::Callback {
            return Ok(solution);
        }
        solutions.push(solution);
    }
    Ok(solutions.into_iter().max_by(|a, b| a.log_likelihood().total_cmp(&b.log_likelihood())).unwrap_or(first))
}

/// That of the sequence of regimes which `problem` is under.
fn log_probability(problem: &Problem) -> f64 {
    let Some(Regimes { transitions, known: Some(known) }) = &problem.regimes else { return 0.0 };
    let stages = Vec::from_iter(problem.regime_ends().into_iter().map(|end| usize::from(known[end - 1])));
    stages.windows(2).map(|pair| transitions[(pair[0], pair[1])].ln()).sum::<f64>() - (transitions.nrows() as f64).ln()
}

/// The regimes of several problems, held while their parameters change.
#[derive(Default)]
pub(super) struct Held {
    /// For each problem that had to seek them. There are none until the first problems have been seen.
    sequences: Option<Vec<Option<Arc<[u8]>>>>,
    pub log_probability: f64,
}

impl Held {
    /// Puts `problems` under the regimes of the first ones that it was given.
    pub fn apply(&mut self, settings: &Smoother, mut problems: Vec<Problem>) -> Result<Vec<Problem>> {
        if self.sequences.is_none() {
            let (settings, mut sequences) = (settings.clone().covariances(false), Vec::new());
            for problem in &problems {
                let solved =
                    problem.open_regimes().map(|_| settings.smooth(problem)).transpose()?.map(|own| own.basis.problem);
                self.log_probability += solved.as_ref().map_or(0.0, log_probability);
                sequences.push(solved.and_then(|own| own.known_regimes().cloned()));
            }
            self.sequences = Some(sequences);
        }
        for (problem, known) in problems.iter_mut().zip(self.sequences.iter().flatten()) {
            if let Some(known) = known {
                *problem = problem.in_regimes(known.clone())?;
            }
        }
        Ok(problems)
    }

    /// Those of every step of every problem.
    pub fn regimes(&self) -> impl Iterator<Item = &u8> + Clone {
        self.sequences.iter().flatten().flatten().flat_map(|own| own.iter())
    }
}
