//! Two threads against one.

use anyhow::Result;
use retrodict::{Backend, Problem, Smoother};

use crate::ours;
use crate::problems::turn::{self, TurnLog};
use crate::race::{Effort, ITERATIONS, Run, timed};
use crate::table::{self, Target, grouped};

/// A track too short for threads runs the same code twice, so "no slower" must allow for noise.
const NO_SLOWER: Target = Target::AtLeast(0.97);

pub fn run(effort: Effort) -> Result<()> {
    let note = format!(
        "The turn problem. A whole solve is {ITERATIONS} IEKS iterations and the covariances, in fresh memory. \
         Short tracks should be no slower, to within the noise of timing."
    );
    table::begin_ratios("Threads", &note, ["one thread", "two threads"]);

    let steps = effort.size(100_000);
    let problem = TurnLog::simulate(steps, 1).problem()?;
    let (case, target) = (format!("K = {}", grouped(steps)), Target::AtLeast(1.7));
    let runs = one_and_two(effort, steps, |smoother| ours::iteration(smoother, &problem))?;
    table::compare(&format!("{case}, iteration"), steps, runs.each_ref(), target)?;
    let runs = one_and_two(effort, steps, |smoother| ours::solve(smoother, &problem))?;
    table::compare(&format!("{case}, whole solve"), steps, runs.each_ref(), target)?;

    let (tracks, steps) = (effort.size(10_000), 100);
    let problems = (0..tracks as u64).map(|seed| TurnLog::simulate(steps, seed).problem());
    let problems = problems.collect::<Result<Vec<_>, _>>()?;
    let runs = one_and_two(effort, steps, |smoother| solve_all(smoother, &problems))?;
    let case = format!("{} tracks of K = {steps}", grouped(tracks));
    table::compare(&case, tracks * steps, runs.each_ref(), Target::AtLeast(1.8))?;

    for steps in [100, 500, 5_000] {
        let problem = TurnLog::simulate(steps, 1).problem()?;
        let runs = one_and_two(effort, steps, |smoother| ours::solve(smoother, &problem))?;
        table::compare(&format!("K = {}, whole solve", grouped(steps)), steps, runs.each_ref(), NO_SLOWER)?;
    }
    Ok(())
}

/// Races `solve` without and with the global pool, which has two threads.
fn one_and_two(effort: Effort, steps: usize, solve: impl Fn(&Smoother) -> Result<Run>) -> Result<[Run; 2]> {
    // Among thousands of tracks, a few need the move to QR that only `Auto` makes.
    let one = ours::ieks(Backend::Auto, &turn::start(steps)?).covariances(true);
    let two = one.clone().parallel(true);
    effort.race([&mut || solve(&one), &mut || solve(&two)])
}

fn solve_all(smoother: &Smoother, problems: &[Problem]) -> Result<Run> {
    let (seconds, solutions) = timed(|| smoother.smooth_all(problems));
    let mut answers = Vec::new();
    for solution in solutions {
        answers.extend(ours::answer(&solution?));
    }
    Ok(Run::new(seconds, answers))
}
