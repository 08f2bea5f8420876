//! The settings of a solve.

use super::Method;
use crate::backend::Backend;
use crate::error::{Error, Result};
use crate::iterate::{LineSearch, Marquardt, Scaling, Variant};
use crate::kernel::threads;
use crate::linearize::{MatrixRoot, SigmaPoints};
use crate::problem::Problem;
use crate::start::{Start, sub_step_limit};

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

    /// A track of the user's may be anywhere, so the first guess says nothing of what it takes.
    pub(super) fn sub_step_limit(&self, problem: &Problem) -> Option<usize> {
        (!matches!(self.start, Start::Given(_))).then(|| sub_step_limit(problem)).flatten()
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
        if let Some(with) = problem.beyond_gaussian() {
            if self.variant == Variant::Paper {
                return Err(Error::Unsupported { what: "the paper's settings", with });
            } else if self.method.uses_sigma_points() && !problem.has_linear_models() {
                return Err(Error::Unsupported { what: "a method with sigma points", with });
            } else if self.start == Start::FirstPass && self.max_iterations == 0 {
                return Err(Error::Unsupported { what: "the non-iterated smoother", with });
            }
        }
        self.marquardt.validate(problem)?;
        self.line_search.validate()?;
        if let Start::Given(start) = &self.start {
            problem.check_fits(start)?;
        }
        Ok(())
    }
}
