//! Whether time per step holds up on very long tracks.

use anyhow::{Result, ensure};
use retrodict::metrics::rmse;
use retrodict::{Backend, Problem, Smoother, Trajectory};

use crate::ours;
use crate::problems::iterations;
use crate::problems::turn::{self, TurnLog};
use crate::race::{Effort, ITERATIONS, timed};
use crate::table::{self, Target, grouped, per_step};

/// A position error of half the loop's radius means that the track was lost.
const LARGEST_RMSE: f64 = 0.5;

pub fn run(effort: Effort) -> Result<()> {
    let [short, long, longest] = [100_000, 1_000_000, 10_000_000].map(|steps| effort.size(steps));
    let note = format!(
        "The turn problem. A whole solve is {ITERATIONS} IEKS iterations and the covariances, in fresh memory."
    );
    let [long_name, short_name] = [long, short].map(|steps| format!("K = {}", grouped(steps)));
    table::begin_ratios("Long tracks", &note, [&long_name, &short_name]);
    compare(effort, long, short)?;
    solve_once(longest)
}

fn prepare(steps: usize) -> Result<(Smoother, Problem)> {
    Ok((ours::ieks(Backend::Auto, &turn::start(steps)?).covariances(true), TurnLog::simulate(steps, 1).problem()?))
}

fn compare(effort: Effort, long: usize, short: usize) -> Result<()> {
    let ((long_smoother, long_problem), (short_smoother, short_problem)) = (prepare(long)?, prepare(short)?);
    for (case, measure) in [("iteration", ours::iteration as fn(_, _) -> _), ("whole solve", ours::solve)] {
        let runs = effort
            .race([&mut || measure(&long_smoother, &long_problem), &mut || measure(&short_smoother, &short_problem)])?;
        let times = [per_step(runs[0].seconds, long), per_step(runs[1].seconds, short)];
        table::ratio(case, times, Target::AtMost(1.3), None);
    }
    Ok(())
}

fn solve_once(steps: usize) -> Result<()> {
    let (smoother, problem) = prepare(steps)?;
    let (seconds, solution) = timed(|| smoother.smooth(&problem));
    let solution = solution?;
    let error = rmse(solution.trajectory(), &Trajectory::new(turn::truth(steps))?, &[0, 1])?;
    ensure!(error < LARGEST_RMSE, "the longest track was lost: its position RMSE is {error}");
    println!(
        "\nK = {} runs: {seconds:.1} s for the whole solve, {:.0} ns per step in the best iteration, \
         position RMSE {error:.3}, last back end {}.",
        grouped(steps),
        per_step(iterations::seconds(&solution).fold(f64::INFINITY, f64::min), steps),
        solution.backend(),
    );
    Ok(())
}
