//! The settings, and the calls that solve.

use std::borrow::Cow;
use std::fmt;
use std::ops::ControlFlow;

use super::{Method, Solution, constants, watch};
use crate::backend::Backend;
use crate::error::{Error, Result};
use crate::iterate::{Buffers, LineSearch, Marquardt, Progress, Scaling, Variant};
use crate::kernel::threads;
use crate::linearize::{MatrixRoot, SigmaPoints};
use crate::problem::Problem;
use crate::start::{Start, with_first_guess};

/// Solves problems. The defaults suit most of them.
///
/// ```
/// use retrodict::prelude::*;
///
/// let fixes = [(0.0, [0.1, 0.0]), (1.0, [0.9, 2.1]), (2.0, [2.0, 3.9])];
/// let gps = Sensor::new(Position::new(2), Covariance::std([0.1, 0.1])).measurements(fixes);
/// let problem = Problem::builder(ConstantVelocity::new(2, 0.01)).sensor(gps).build()?;
///
/// let solution = Smoother::new().smooth(&problem)?;
/// let vy = solution.mean(1)[3];
/// assert!((vy - 2.0).abs() < solution.std(1, 3).unwrap());
/// # Ok::<(), retrodict::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Smoother {
    pub(super) method: Method,
    pub(crate) backend: Backend,
    pub(super) start: Start,
    pub(super) max_iterations: usize,
    pub(super) tolerance: Option<f64>,
    pub(super) sigma_points: SigmaPoints,
    pub(super) inner_iterations: usize,
    pub(super) marquardt: Marquardt,
    pub(super) line_search: LineSearch,
    pub(super) covariances: bool,
    pub(super) parallel: bool,
    pub(super) allow_undetermined: bool,
    pub(super) variant: Variant,
    /// Whether the automatic start also searches where the residuals raise no doubt, but the posterior is wide.
    pub(super) explores: bool,
}

impl Default for Smoother {
    fn default() -> Self {
        Self {
            method: Method::default(),
            backend: Backend::default(),
            start: Start::default(),
            max_iterations: 100,
            tolerance: None,
            sigma_points: SigmaPoints::default(),
            inner_iterations: 1,
            marquardt: Marquardt::default(),
            line_search: LineSearch::default(),
            covariances: true,
            parallel: true,
            allow_undetermined: false,
            variant: Variant::Improved,
            explores: true,
        }
    }
}

impl Smoother {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The paper's settings: λ₀ = 0.01, ν = 10, S = I, c₁ = 0.1, c₂ = 0.9, the cubature rule with
    /// the symmetric root, one inner iteration, and the first pass as the start.
    ///
    /// Its algorithms are followed to the letter, so the covariances are those that they carry:
    /// too small while LM's λ is large, and blended by α in a line search.
    pub fn paper(method: Method) -> Self {
        Self {
            method,
            start: Start::FirstPass,
            sigma_points: SigmaPoints::cubature().root(MatrixRoot::Symmetric),
            marquardt: Marquardt::default().scaling(Scaling::Identity),
            variant: Variant::Paper,
            ..Self::default()
        }
    }

    /// Sets the method.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets the back end. One that cannot hold the problem gives [`Error::IllConditioned`].
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// Sets the start.
    pub fn start(self, start: Start) -> Self {
        Self { start, ..self }
    }

    /// Limits the accepted steps after the start. The default is 100.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Stops once √(δᵀJᵀJδ) ≤ `tolerance` for the next step δ, so that no component would move by
    /// more than that many posterior standard deviations. Zero never stops. The default is 1e-5, or 0.02
    /// where [`Method::Auto`] has chosen sigma points, whose result is itself an approximation.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Sets the sigma points of the IPLS methods.
    pub fn sigma_points(self, sigma_points: SigmaPoints) -> Self {
        Self { sigma_points, ..self }
    }

    /// Sets how many steps the IPLS methods take before they update the covariances that define
    /// their cost. The default is one.
    pub fn inner_iterations(self, inner_iterations: usize) -> Self {
        Self { inner_iterations, ..self }
    }

    /// Sets the damping of the LM methods.
    pub fn marquardt(self, marquardt: Marquardt) -> Self {
        Self { marquardt, ..self }
    }

    /// Sets the search of the LS methods.
    pub fn line_search(self, line_search: LineSearch) -> Self {
        Self { line_search, ..self }
    }

    /// Sets whether the solution holds covariances. By default it does.
    pub fn covariances(self, covariances: bool) -> Self {
        Self { covariances, ..self }
    }

    /// Sets whether threads of the current [rayon](https://docs.rs/rayon) pool may help. By default they may.
    pub fn parallel(self, parallel: bool) -> Self {
        Self { parallel, ..self }
    }

    /// Sets whether a state that the data leave partly open gives a solution, and not
    /// [`Error::Undetermined`]. Each open component then has an infinite variance and an arbitrary
    /// mean; the others are right.
    pub fn allow_undetermined(self, allow_undetermined: bool) -> Self {
        Self { allow_undetermined, ..self }
    }

    /// Smooths one problem.
    ///
    /// # Errors
    /// If an option is invalid, a model is not finite at the start, the data do not determine the
    /// state, or the back end cannot hold the problem. Running out of iterations is no error: see
    /// [`Solution::warnings`].
    pub fn smooth(&self, problem: &Problem) -> Result<Solution> {
        constants::solve(self, problem, &mut Buffers::default(), None)
    }

    /// Smooths one problem in memory that earlier solves have left.
    ///
    /// # Errors
    /// As [`smooth`](Self::smooth).
    pub fn smooth_in(&self, problem: &Problem, workspace: &mut Workspace) -> Result<Solution> {
        constants::solve(self, problem, &mut workspace.0, None)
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

    /// `problem` with a first guess that this start can begin from.
    pub(super) fn guessed<'p>(&self, problem: &'p Problem) -> Cow<'p, Problem> {
        match self.start {
            Start::Given(_) => Cow::Borrowed(problem),
            _ => with_first_guess(problem, self.start == Start::Auto),
        }
    }

    /// The settings for going on, once so many iterations are `spent`.
    pub(super) fn after(self, spent: usize) -> Self {
        Self { max_iterations: self.max_iterations.saturating_sub(spent), ..self }
    }

    pub(super) fn uses_threads(&self, problem: &Problem) -> bool {
        self.parallel && threads::worthwhile(problem.steps(), problem.n)
    }

    pub(super) fn validate(&self, problem: &Problem) -> Result<()> {
        let tolerance = self.tolerance.unwrap_or_default();
        Error::check_option(tolerance >= 0.0, "tolerance", tolerance, "zero or positive")?;
        Error::check_option(self.inner_iterations > 0, "inner_iterations", 0.0, "at least 1")?;
        self.marquardt.validate(problem)?;
        self.line_search.validate()?;
        if let Start::Given(start) = &self.start {
            problem.check_fits(start)?;
        }
        Ok(())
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
