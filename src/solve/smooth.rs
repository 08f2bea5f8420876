//! The calls that solve.

use std::fmt;
use std::ops::ControlFlow;

use super::{Smoother, Solution, regimes, watch};
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Progress};
use crate::kernel::threads;
use crate::problem::Problem;

impl Smoother {
    /// Smooths one problem.
    ///
    /// # Errors
    /// If an option is invalid, a model is not finite at the start, the data do not determine the
    /// state, or the back end cannot hold the problem. Running out of iterations is no error: see
    /// [`Solution::warnings`].
    pub fn smooth(&self, problem: &Problem) -> Result<Solution> {
        regimes::solve(self, problem, &mut Buffers::default(), None)
    }

    /// Smooths one problem in memory that earlier solves have left.
    ///
    /// # Errors
    /// As [`smooth`](Self::smooth).
    pub fn smooth_in(&self, problem: &Problem, workspace: &mut Workspace) -> Result<Solution> {
        regimes::solve(self, problem, &mut workspace.0, None)
    }

    /// Smooths one problem, and calls `callback` after each iteration, from time to time in a
    /// [search](Progress::searched), and about twice a second in any long work between. `Break` ends the run with the
    /// estimate so far, which takes one more pass over the log; [`interruptible`](crate::interruptible) does without.
    ///
    /// # Errors
    /// As [`smooth`](Self::smooth).
    pub fn smooth_with_callback(
        &self,
        problem: &Problem,
        mut callback: impl FnMut(&Progress<'_>) -> ControlFlow<()>,
    ) -> Result<Solution> {
        watch::solve(self, problem, &mut callback)
    }

    /// Smooths many problems in parallel, and returns their results in order.
    ///
    /// Constants that they [share](crate::Constant::shared) are fitted first, to the problems that can be solved.
    pub fn smooth_all(&self, problems: &[Problem]) -> Vec<Result<Solution>> {
        let sharing = Vec::from_iter(problems.iter().filter(|problem| problem.shares_constants()).cloned());
        let fit = (!sharing.is_empty()).then(|| {
            let can_be_solved = |problem: &&Problem| self.smooth(problem).is_ok();
            let rest = || Vec::from_iter(sharing.iter().filter(can_be_solved).cloned());
            self.fit_constants(&sharing).or_else(|error| self.fit_constants(&rest()).map_err(|_| error))
        });
        let smooth =
            |workspace: &mut Workspace, problem: &Problem| match fit.as_ref().filter(|_| problem.shares_constants()) {
                Some(fit) => self.smooth_in(&problem.with_constants(fit.as_ref().map_err(Error::clone)?)?, workspace),
                None => self.smooth_in(problem, workspace),
            };
        let mut workspaces = Vec::from_iter((0..threads::count(self.parallel)).map(|_| Workspace::new()));
        threads::map_with(&mut workspaces, problems, smooth)
    }
}

/// Memory for [`Smoother::smooth_in`] to use again. On a long track, fresh memory costs about as
/// much as an iteration.
pub struct Workspace(Buffers);

impl Default for Workspace {
    fn default() -> Self {
        Self(Buffers::reused())
    }
}

impl Workspace {
    /// An empty workspace, which grows as needed.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes back the memory of a solution that is no longer needed.
    pub fn recycle(&mut self, solution: Solution) {
        self.0.solver.reclaim(solution.trajectory.covariances, solution.lag_one);
    }
}

impl fmt::Debug for Workspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workspace").finish_non_exhaustive()
    }
}
