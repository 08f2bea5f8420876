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

/// The automatic start was tuned on seeds below 200 and from 5,000 on, and the tests use the first few.
const FIRST_SEED: u64 = 1000;

/// A trial with its solve from the truth.
type Judged = (Trial, retrodict::Result<Solution>);

struct Outcome {
    /// `None` if the solve failed.
    score: Option<Score>,
    /// Whether it loses a track that a start at the truth keeps.
    lost: bool,
    doubted: bool,
    converged: bool,
    seconds: f64,
}

struct Outcomes(Vec<Outcome>);

impl Outcomes {
    fn of(trials: &[Judged], solve: impl Fn(&Trial) -> retrodict::Result<Solution> + Sync) -> Self {
        let outcome = |(trial, from_truth): &Judged| {
            let (solution, seconds) = clock::timed(|| solve(trial));
            Outcome {
                score: solution.as_ref().ok().and_then(|solution| trial.score(solution.trajectory()).ok()),
                lost: trial.is_kept(from_truth, from_truth) && !trial.is_kept(&solution, from_truth),
                doubted: !solution.as_ref().is_ok_and(|solution| solution.warnings().is_empty()),
                converged: solution.as_ref().is_ok_and(Solution::converged),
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
        self.0.iter().filter(|outcome| test(outcome, outcome.lost)).count()
    }

    fn print(&self, setup: Setup, name: &str, steps: usize) {
        let ((rmse, error), lost) = (self.rmse(), self.count(|_, lost| lost));
        let (caught, alarms) =
            (self.count(|outcome, lost| lost && outcome.doubted), self.count(|outcome, lost| !lost && outcome.doubted));
        let micros = 1e6 * self.0.iter().map(|outcome| outcome.seconds).sum::<f64>() / (self.0.len() * steps) as f64;
        let converged = self.count(|outcome, _| outcome.converged);
        println!(
            "| {setup:?} | {name} | {rmse:.3} ± {error:.3} | {lost} | {caught} | {alarms} | {converged} | {micros:.0} |"
        );
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let count: u64 = std::env::args().nth(1).map_or(Ok(100), |text| text.parse())?;
    let first_seed: u64 = std::env::args().nth(2).map_or(Ok(FIRST_SEED), |text| text.parse())?;
    println!(
        "| set-up | solve | RMSE | lost | lost, warned | kept, warned | converged | µs per step |\n|---|---|---:|---:|---:|---:|---:|---:|"
    );
    for setup in [Setup::Constant, Setup::Varying, Setup::Sampled, Setup::Growth, Setup::RangeOnly, Setup::Long] {
        if std::env::args().nth(3).is_some_and(|names| !names.contains(&format!("{setup:?}"))) {
            continue;
        }
        let judged =
            |seed| setup.trial(seed).map(|trial| (trial.solve_from_truth(), trial)).map(|(own, trial)| (trial, own));
        let trials = (first_seed..first_seed + count).into_par_iter().map(judged).collect::<Result<Vec<_>, _>>()?;
        let steps = trials.first().ok_or("no trials")?.0.problem.steps();
        let default = Outcomes::of(&trials, |trial| Smoother::new().parallel(false).smooth(&trial.problem));
        default.print(setup, "**default**", steps);
        if std::env::args().nth(4).is_some_and(|rows| rows == "default") {
            continue;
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
