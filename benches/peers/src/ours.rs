//! Timed runs of retrodict.

use anyhow::Result;
use retrodict::{Backend, Problem, Smoother, Solution, Trajectory, Workspace};

use crate::problems::iterations;
use crate::race::{ITERATIONS, Run, timed};

/// The IEKS on one thread, for as many iterations as the peers take.
pub fn ieks(backend: Backend, start: &Trajectory) -> Smoother {
    iterations::fixed(backend, start.clone(), ITERATIONS)
}

/// The best iteration of a solve.
pub fn iteration(smoother: &Smoother, problem: &Problem) -> Result<Run> {
    let solution = smoother.smooth(problem)?;
    Ok(Run::new(iterations::seconds(&solution).fold(f64::INFINITY, f64::min), answer(&solution)))
}

/// A whole solve in fresh memory.
pub fn solve(smoother: &Smoother, problem: &Problem) -> Result<Run> {
    let (seconds, solution) = timed(|| smoother.smooth(problem));
    Ok(Run::new(seconds, answer(&solution?)))
}

/// Whole solves, each in the memory of the one before.
pub fn solves_in_workspace(smoother: &Smoother, problem: &Problem) -> impl FnMut() -> Result<Run> {
    let mut workspace = Workspace::new();
    move || {
        let (seconds, solution) = timed(|| smoother.smooth_in(problem, &mut workspace));
        let solution = solution?;
        let run = Run::new(seconds, answer(&solution));
        workspace.recycle(solution);
        Ok(run)
    }
}

/// A solution in the layout of [`Run::answer`].
pub fn answer(solution: &Solution) -> Vec<f64> {
    let mut answer: Vec<f64> = solution.trajectory().means().flatten().copied().collect();
    for covariance in (0..).map_while(|step| solution.covariance(step)) {
        answer.extend(covariance.iter());
    }
    answer
}
