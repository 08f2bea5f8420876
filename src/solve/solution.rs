//! The result of a solve.

use std::fmt;

use nalgebra::DMatrixView;

use super::basis::Basis;
use super::{Method, Residual, Rival, Warning};
use crate::backend::Backend;
use crate::iterate::{Iteration, StopReason};
use crate::problem::{Blocks, Trajectory};

/// A smoothed trajectory with its uncertainty, and an account of how it was found.
///
/// Its steps are those of [`Problem::times`](crate::Problem::times). No number in it is NaN.
///
/// It shares the problem's models and data, from which it can work out the rest of the posterior: [samples](Self::sample),
/// [covariances between any steps](Self::covariance_between), [filtered states](Self::filtered),
/// [innovations](Self::innovations), [leave-one-out residuals](Self::leave_one_out) and [predictions](Self::predict).
#[derive(Clone)]
pub struct Solution {
    pub(super) trajectory: Trajectory,
    pub(super) lag_one: Option<Blocks>,
    pub(super) initial_cost: f64,
    pub(super) cost: f64,
    /// What constants that were estimated apart, and the sequence of any regimes, add to the log-likelihood.
    pub(super) log_volume: f64,
    pub(super) stop_reason: StopReason,
    pub(super) history: Vec<Iteration>,
    pub(super) method: Method,
    pub(super) backend: Backend,
    pub(super) residuals: Vec<Residual>,
    pub(super) warnings: Vec<Warning>,
    pub(super) rivals: Vec<Rival>,
    /// Step after step, if any regimes were sought.
    pub(super) regime_probabilities: Vec<f64>,
    pub(super) basis: Basis,
}

impl Solution {
    /// The means and the marginal covariances.
    pub fn trajectory(&self) -> &Trajectory {
        &self.trajectory
    }

    /// Keeps only the means and the marginal covariances, say to start another solve.
    pub fn into_trajectory(self) -> Trajectory {
        self.trajectory
    }

    /// The time of each step, increasing.
    pub fn times(&self) -> &[f64] {
        self.basis.problem.times()
    }

    /// The mean at `step`. Angles lie in [−π, π].
    ///
    /// # Panics
    /// Like indexing a slice, if there is no such step.
    pub fn mean(&self, step: usize) -> &[f64] {
        self.trajectory.mean(step)
    }

    /// The marginal covariance at `step`, if there is such a step and covariances were asked for.
    pub fn covariance(&self, step: usize) -> Option<DMatrixView<'_, f64>> {
        self.trajectory.covariance(step)
    }

    /// The standard deviation of one component at `step`; see [`covariance`](Self::covariance).
    pub fn std(&self, step: usize, component: usize) -> Option<f64> {
        self.trajectory.std(step, component)
    }

    /// The estimate of the [`Constant`](crate::Constant) with this name, and its standard deviation. There is none
    /// without such a constant, or without covariances.
    pub fn constant(&self, name: &str) -> Option<(f64, f64)> {
        let (_, component) = self.basis.problem.constants().find(|(constant, _)| constant.name == name)?;
        Some((self.mean(0)[self.basis.problem.space.stored_index(component)], self.std(0, component)?))
    }

    /// Cov(xₖ, xₖ₊₁) for k = `step`: rows belong to that step, and columns to the next.
    pub fn lag_one_covariance(&self, step: usize) -> Option<DMatrixView<'_, f64>> {
        self.lag_one.as_ref()?.matrix(step)
    }

    /// The cost ½‖ρ‖² at the means, with a robust loss in place of the squares that have one. A density adds half
    /// its deviance.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The cost at the start, before the first of [`history`](Self::history).
    pub fn initial_cost(&self) -> f64 {
        self.initial_cost
    }

    /// The log-likelihood of the measurements, under the model linearised at the solution.
    ///
    /// A component without a prior is integrated over with density one. With a robust loss this is
    /// a Laplace approximation, less the loss's own normalising constant. With a density it is Laplace's
    /// approximation with every constant, and with limits each step is taken to keep within those. It is minus
    /// infinity if that approximation cannot be found.
    pub fn log_likelihood(&self) -> f64 {
        let found = self.posterior().and_then(|own| own.log_likelihood(&self.basis.problem, &self.trajectory));
        found.map_or(f64::NEG_INFINITY, |own| own + self.log_volume)
    }

    /// Why the iteration ended.
    pub fn stop_reason(&self) -> StopReason {
        self.stop_reason
    }

    /// Whether the stop reason is [`StopReason::Converged`].
    pub fn converged(&self) -> bool {
        self.stop_reason == StopReason::Converged
    }

    /// One record for each accepted step after the start.
    pub fn history(&self) -> &[Iteration] {
        &self.history
    }

    /// The method that was used; never [`Method::Auto`].
    pub fn method(&self) -> Method {
        self.method
    }

    /// The back end of the last solve; never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.backend
    }

    /// How well each measurement fits, in order of time.
    pub fn residuals(&self) -> &[Residual] {
        &self.residuals
    }

    /// Reasons not to trust the result. Usually there are none.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The other minima that the automatic start found, from the likeliest on. Each lies more than two standard
    /// deviations away, and has odds better than 1 to 400.
    pub fn rivals(&self) -> &[Rival] {
        &self.rivals
    }

    /// Comes before any change to the covariances, since the basis must go on spreading its sigma points by the old ones.
    pub(super) fn keep_sigma_point_covariances(&mut self) {
        if self.basis.points.is_some() && self.basis.covariances.is_none() {
            self.basis.covariances.clone_from(&self.trajectory.covariances);
        }
    }

    pub(super) fn end_early(&mut self, reason: StopReason) {
        self.stop_reason = reason;
        self.warnings.retain(|warning| !matches!(warning, Warning::NotConverged(_)));
        self.warnings.insert(0, Warning::NotConverged(reason));
    }
}

impl fmt::Debug for Solution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solution")
            .field("trajectory", &self.trajectory)
            .field("cost", &self.cost)
            .field("stop_reason", &self.stop_reason)
            .field("iterations", &self.history.len())
            .field("method", &self.method)
            .field("backend", &self.backend)
            .field("warnings", &self.warnings)
            .finish_non_exhaustive()
    }
}
