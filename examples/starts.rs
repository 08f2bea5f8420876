//! Measures the default solve against the paper's six methods and against a start at the truth.
//!
//! `cargo run --release --example starts -- [TRIALS] [FIRST_SEED] [SET-UPS] [default]`

#[path = "textbook/clock.rs"]
mod clock;
#[path = "experiments/setups.rs"]
mod setups;

use std::error::Error;

use rayon::prelude::*;

use retrodict::prelude::*;
use setups::{Score, Setup, Trial, mean_and_error};

/// The automatic start was tuned on seeds below 200.
const FIRST_SEED: u64 = 1000;

struct Outcome {
    /// `None` if the solve failed.
    score: Option<Score>,
    doubted: bool,
    /// By a warning that is not of a rival.
    alarmed: bool,
    converged: bool,
    seconds: f64,
}

struct Outcomes(Vec<Outcome>);

impl Outcomes {
    fn of(trials: &[Trial], solve: impl Fn(&Trial) -> retrodict::Result<Solution> + Sync) -> Self {
        let outcome = |trial: &Trial| {
            let (solution, seconds) = clock::timed(|| solve(trial).ok());
            let doubts = |solution: &Solution| {
                solution.warnings().iter().any(|warning| !matches!(warning, Warning::NotConverged(_)))
            };
            let score = solution.as_ref().and_then(|solution| trial.score(solution.trajectory()).ok());
            Outcome {
                score,
                doubted: solution.as_ref().is_none_or(doubts),
                alarmed: solution.as_ref().is_none_or(|solution| {
                    solution.warnings().iter().any(|warning| !matches!(warning, Warning::RivalMinimum { .. }))
                }),
                converged: solution.as_ref().is_some_and(Solution::converged),
                seconds,
            }
        };
        Self(trials.par_iter().map(outcome).collect())
    }

    fn rmse(&self) -> (f64, f64) {
        mean_and_error(
            self.0.iter().filter_map(|outcome| outcome.score).map(|score| score.rmse).collect::<Vec<_>>().into_iter(),
        )
    }

    fn count(&self, test: impl Fn(&Outcome, bool) -> bool) -> usize {
        self.0.iter().filter(|outcome| test(outcome, outcome.score.is_none_or(|score| score.lost))).count()
    }

    fn print(&self, setup: Setup, name: &str, steps: usize) {
        let ((rmse, error), lost) = (self.rmse(), self.count(|_, lost| lost));
        let (caught, alarms) =
            (self.count(|outcome, lost| lost && outcome.doubted), self.count(|outcome, lost| !lost && outcome.doubted));
        let micros = 1e6 * self.0.iter().map(|outcome| outcome.seconds).sum::<f64>() / (self.0.len() * steps) as f64;
        let others = self.count(|outcome, lost| !lost && outcome.alarmed);
        let converged = self.count(|outcome, _| outcome.converged);
        println!(
            "| {setup:?} | {name} | {rmse:.3} ± {error:.3} | {lost} | {caught} | {alarms} | {others} | {converged} | {micros:.0} |"
        );
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let count: u64 = std::env::args().nth(1).map_or(Ok(100), |text| text.parse())?;
    let first_seed: u64 = std::env::args().nth(2).map_or(Ok(FIRST_SEED), |text| text.parse())?;
    println!(
        "| set-up | solve | RMSE | lost | lost, warned | kept, warned | kept, warned but not of a rival | converged | µs per step |\n|---|---|---:|---:|---:|---:|---:|---:|---:|"
    );
    for setup in [Setup::Constant, Setup::Varying, Setup::Sampled, Setup::Growth, Setup::RangeOnly, Setup::Long] {
        if std::env::args().nth(3).is_some_and(|names| !names.contains(&format!("{setup:?}"))) {
            continue;
        }
        let trials = (first_seed..first_seed + count).map(|seed| setup.trial(seed)).collect::<Result<Vec<_>, _>>()?;
        let steps = trials.first().ok_or("no trials")?.problem.steps();
        let automatic = |method| {
            Outcomes::of(&trials, |trial| Smoother::new().method(method).parallel(false).smooth(&trial.problem))
        };
        automatic(Method::Auto).print(setup, "**default**", steps);
        if std::env::args().nth(4).is_some_and(|rows| rows == "default") {
            continue;
        }
        if setup != Setup::Long {
            automatic(Method::LsIpls).print(setup, "automatic start, ls-ipls", steps);
            automatic(Method::LsIeks).print(setup, "automatic start, ls-ieks", steps);
        }
        Outcomes::of(&trials, Trial::solve_from_truth).print(setup, "from the truth", steps);
        let six = Method::PAPER.map(|method| {
            (
                method,
                Outcomes::of(&trials, |trial| setup.paper_smoother(method, &trial.problem)?.smooth(&trial.problem)),
            )
        });
        let best = six.iter().min_by(|a, b| a.1.rmse().0.total_cmp(&b.1.rmse().0)).map(|(method, _)| *method);
        for (method, outcomes) in six.iter().filter(|(method, _)| Some(*method) == best || *method == Method::LmIpls) {
            outcomes.print(
                setup,
                &format!("paper's {method}{}", if Some(*method) == best { ", best of six" } else { "" }),
                steps,
            );
        }
    }
    Ok(())
}
