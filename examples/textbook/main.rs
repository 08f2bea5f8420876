//! Measures the default solve against one start and a start at the truth, on textbook problems.
//!
//! `cargo run --release --example textbook -- [TRIALS] [FIRST_SEED] [NAME_FILTER]`
//!
//! Losses are counted among the tracks that a start at the truth keeps, and an error is a loss. `Trial::is_kept` judges.
//! Standard error lists the seeds that the default loses.

mod clock;
mod problems;
#[path = "../experiments/setups.rs"]
mod setups;

use std::error::Error;

use rayon::prelude::*;

use problems::Case;
use retrodict::prelude::*;
use setups::Trial;

const HEADER: &str = "\
| problem | trials | kept from the truth | one start loses | default loses | lost, warned | kept, warned \
| not converged | from the truth, µs per step | default, µs per step | ratio |
|---|---:|---:|---:|---:|---:|---:|---:|---:|---:|---:|";

type Timed = (retrodict::Result<Solution>, f64);

struct Outcome {
    kept: bool,
    converged: bool,
    is_doubted: bool,
    seconds: f64,
}

impl Outcome {
    fn of(trial: &Trial, (solution, seconds): &Timed, from_truth: &Timed) -> Self {
        Self {
            kept: trial.is_kept(solution, &from_truth.0),
            converged: solution.as_ref().is_ok_and(Solution::converged),
            is_doubted: !solution.as_ref().is_ok_and(|solution| solution.warnings().is_empty()),
            seconds: *seconds,
        }
    }
}

/// The three solves of one trial.
struct Comparison {
    seed: u64,
    steps: usize,
    from_truth: Outcome,
    one_start: Outcome,
    default: Outcome,
}

impl Comparison {
    fn of(case: Case, seed: u64) -> retrodict::Result<Self> {
        let trial = case.trial(seed)?;
        let from_truth = clock::timed(|| trial.solve_from_truth());
        let solve = |smoother: Smoother| {
            Outcome::of(&trial, &clock::timed(|| smoother.parallel(false).smooth(&trial.problem)), &from_truth)
        };
        Ok(Self {
            seed,
            steps: trial.problem.steps(),
            from_truth: Outcome::of(&trial, &from_truth, &from_truth),
            one_start: solve(Smoother::new().method(Method::LsIeks).start(Start::FirstPass)),
            default: solve(Smoother::new()),
        })
    }

    fn default_loses(&self) -> bool {
        self.from_truth.kept && !self.default.kept
    }
}

fn print_row(name: &str, trials: &[Comparison]) {
    let count = |test: fn(&Comparison) -> bool| trials.iter().filter(|trial| test(trial)).count().to_string();
    let counts = [
        count(|_| true),
        count(|trial| trial.from_truth.kept),
        count(|trial| trial.from_truth.kept && !trial.one_start.kept),
        count(Comparison::default_loses),
        count(|trial| trial.default_loses() && trial.default.is_doubted),
        count(|trial| trial.default.kept && trial.default.is_doubted),
        count(|trial| !trial.default.converged),
    ];
    let steps = trials.iter().map(|trial| trial.steps).sum::<usize>() as f64;
    let micros = |seconds: fn(&Comparison) -> f64| 1e6 * trials.iter().map(seconds).sum::<f64>() / steps;
    let (from_truth, default) = (micros(|trial| trial.from_truth.seconds), micros(|trial| trial.default.seconds));
    println!("| {name} | {} | {from_truth:.1} | {default:.1} | {:.1} |", counts.join(" | "), default / from_truth);
}

fn main() -> Result<(), Box<dyn Error>> {
    let argument = |position| std::env::args().nth(position);
    let count: u64 = argument(1).map_or(Ok(50), |text| text.parse())?;
    let first_seed: u64 = argument(2).map_or(Ok(1000), |text| text.parse())?;
    let filter = argument(3).unwrap_or_default();
    let cases: Vec<Case> = Case::all().filter(|case| case.to_string().contains(&filter)).collect();
    if cases.is_empty() || count == 0 {
        return Err("there are no such trials".into());
    }

    println!("{HEADER}");
    let mut groups = [("**textbook**", Vec::new()), ("**formulas**", Vec::new())];
    for case in cases {
        let seeds = (first_seed..first_seed + count).into_par_iter();
        let trials = seeds.map(|seed| Comparison::of(case, seed)).collect::<Result<Vec<_>, _>>()?;
        print_row(&case.to_string(), &trials);
        let lost: Vec<u64> = trials.iter().filter(|trial| trial.default_loses()).map(|trial| trial.seed).collect();
        if !lost.is_empty() {
            eprintln!("{case}: the default loses seeds {lost:?}");
        }
        groups[usize::from(case.is_written())].1.extend(trials);
    }
    groups.iter().filter(|(_, trials)| !trials.is_empty()).for_each(|(name, trials)| print_row(name, trials));
    Ok(())
}
