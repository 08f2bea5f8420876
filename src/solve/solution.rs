//! The result of a solve.

use std::fmt;

use nalgebra::DMatrixView;
use rayon::prelude::*;

use super::{Method, Warning};
use crate::backend::Backend;
use crate::iterate::{Iteration, StopReason};
use crate::linearize::{Chunk, Linearized};
use crate::problem::Trajectory;

/// A smoothed trajectory with its uncertainty, and an account of how it was found.
///
/// Its steps are those of [`Problem::times`](crate::Problem::times). No number in it is NaN.
#[derive(Clone)]
pub struct Solution {
    pub(super) trajectory: Trajectory,
    pub(super) lag_one: Vec<f64>,
    pub(super) initial_cost: f64,
    pub(super) cost: f64,
    pub(super) log_likelihood: f64,
    pub(super) stop_reason: StopReason,
    pub(super) history: Vec<Iteration>,
    pub(super) method: Method,
    pub(super) backend: Backend,
    pub(super) residuals: Vec<Residual>,
    pub(super) warnings: Vec<Warning>,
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

    /// Cov(xₖ, xₖ₊₁) for k = `step`: rows belong to that step, and columns to the next.
    pub fn lag_one_covariance(&self, step: usize) -> Option<DMatrixView<'_, f64>> {
        let n = self.trajectory.n;
        Some(DMatrixView::from_slice(self.lag_one.chunks_exact(n * n).nth(step)?, n, n))
    }

    /// The cost ½‖ρ‖² at the means, with a robust loss in place of the squares that have one.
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
    /// a Laplace approximation, less the loss's own normalising constant.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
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

/// How well one measurement fits the solution.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Residual {
    sensor: u32,
    index: u32,
    step: u32,
    components: u32,
    normalized: f64,
    weight: f64,
}

impl Residual {
    /// The sensor, counted in the order added to the problem.
    pub fn sensor(&self) -> usize {
        self.sensor as usize
    }

    /// The measurement, counted in the order added to the sensor.
    pub fn index(&self) -> usize {
        self.index as usize
    }

    /// The step at which it was made.
    pub fn step(&self) -> usize {
        self.step as usize
    }

    /// How many of its components were not missing.
    pub fn components(&self) -> usize {
        self.components as usize
    }

    /// The size of the residual r = y − h(mean) in standard deviations of the noise: √(rᵀR⁻¹r).
    /// With sigma points, h is their mean and R includes the linearisation error, as in the fit.
    /// It is infinite if the model is undefined at the mean.
    pub fn normalized(&self) -> f64 {
        self.normalized
    }

    /// The weight that the sensor's loss gives it: one for a squared loss, near zero for an outlier.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The residual of every measurement under `model`.
    pub(super) fn all(model: &Linearized<'_>, parallel: bool) -> Vec<Self> {
        let problem = model.problem();
        let mut residuals = vec![Self::default(); problem.slots(0..problem.steps()).len()];
        let (mut rest, mut pieces) = (&mut residuals[..], Vec::new());
        for start in (0..problem.steps()).step_by(4096) {
            let steps = start..problem.steps().min(start + 4096);
            let (piece, later) = rest.split_at_mut(problem.slots(steps.clone()).len());
            pieces.push((steps, piece));
            rest = later;
        }
        let fill = |(steps, piece): (std::ops::Range<usize>, &mut [Self])| {
            let (mut chunk, mut out) = (Chunk::default(), piece.iter_mut());
            for span in Chunk::spans(problem.n, steps) {
                model.fill(&mut chunk, span.clone(), 0..0);
                let slots = span.flat_map(|k| problem.slots(k..k + 1).iter().map(move |slot| (k as u32, slot)));
                for (((step, slot), &square), out) in slots.zip(&chunk.squares).zip(&mut out) {
                    let (sensor, square) =
                        (&problem.sensors[slot.sensor as usize], if square.is_nan() { f64::INFINITY } else { square });
                    let components =
                        sensor.values(slot.index as usize, sensor.size).iter().filter(|value| !value.is_nan()).count()
                            as u32;
                    let weight = sensor.loss.cost_and_weight(square).1;
                    *out = Self {
                        sensor: slot.sensor,
                        index: slot.index,
                        step,
                        components,
                        normalized: square.sqrt(),
                        weight,
                    };
                }
            }
        };
        if parallel {
            pieces.into_par_iter().for_each(fill)
        } else {
            pieces.into_iter().for_each(fill)
        }
        residuals
    }
}
