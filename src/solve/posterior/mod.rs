//! The whole posterior of a solution, worked out only when it is asked for.
//!
//! Everything here is exact for the models as they are linearised at the solution, with the weights that any robust
//! loss has there. Any other density is taken as its [approximation](super::approximation) has it.

mod errors;
mod prediction;
mod samples;
mod weighted;

use nalgebra::DMatrix;

pub use errors::PredictionError;
pub use prediction::Prediction;
pub use weighted::WeightedSamples;

use super::Solution;
use super::approximation::{Approximation, Approximator, Posterior, get_or_find};
use super::basis::Basis;
use crate::backend::roots::{Belief, Messages, Sampler, filter};
use crate::error::Result;
use crate::linearize::Linearized;
use crate::problem::{Blocks, Means, Problem, Trajectory};

/// Adds the products of `spread` to `blocks`, which are of steps that lie `lag` apart.
pub(super) fn add_products(blocks: &mut Blocks, spread: &Means, lag: usize) {
    for (k, block) in blocks.iter_mut().enumerate() {
        for (column, later) in block.chunks_exact_mut(spread.state_size()).zip(&spread[k + lag]) {
            column.iter_mut().zip(&spread[k]).for_each(|(entry, own)| *entry += own * later);
        }
    }
}

impl Solution {
    /// Adds an error in the constants that are held, which moves the track by `spread`.
    pub(super) fn add_spread(&mut self, mut spread: Means) {
        self.keep_sigma_point_covariances();
        let basis = &mut self.basis;
        spread
            .flat_mut()
            .iter_mut()
            .zip(&basis.open)
            .filter(|(_, is_open)| **is_open)
            .for_each(|(entry, _)| *entry = 0.0);
        for (lag, blocks) in self.trajectory.covariances.iter_mut().chain(&mut self.lag_one).enumerate() {
            add_products(blocks, &spread, lag);
        }
        basis.spreads.push(spread);
    }

    pub(super) fn posterior(&self) -> Result<&Posterior> {
        let Basis { problem, settings, posterior, .. } = &self.basis;
        let find = || {
            let mut approximator = Approximator { problem, settings, solver: &mut Default::default() };
            approximator.posterior(&mut problem.charted(&self.trajectory).into_owned(), false)
        };
        get_or_find(posterior, find)
    }

    /// With no negative curvature, as filters need it.
    fn with_model<T>(&self, work: impl FnOnce(&Linearized<'_>) -> Result<T>) -> Result<T> {
        self.with_approximation(&self.basis.problem, &self.posterior()?.approximation.made_positive(), work)
    }

    /// The same with every measurement in rows of its own, so that it can be left out.
    fn with_own_rows<T>(&self, work: impl FnOnce(&Linearized<'_>) -> Result<T>) -> Result<T> {
        self.with_approximation(
            &self.basis.problem,
            &self.posterior()?.approximation.made_positive().with_own_rows(),
            work,
        )
    }

    /// With the Gaussian that the covariances are of. `problem` is the solution's own but for what it holds.
    fn with_gaussian<T>(&self, problem: &Problem, work: impl FnOnce(&Linearized<'_>) -> Result<T>) -> Result<T> {
        self.with_approximation(problem, &self.posterior()?.approximation, work)
    }

    fn with_approximation<T>(
        &self,
        problem: &Problem,
        approximation: &Approximation,
        work: impl FnOnce(&Linearized<'_>) -> Result<T>,
    ) -> Result<T> {
        let Basis { pins, points, regressed, covariances, .. } = &self.basis;
        let (weights, sites, means) =
            (approximation.weights(problem), &approximation.sites, problem.charted(&self.trajectory));
        let means = self.posterior()?.centre.as_ref().unwrap_or(&means);
        let covariances = covariances.as_ref().or(self.trajectory.covariances.as_ref());
        let (spread, regressed) = (points.as_ref().zip(covariances.map(Blocks::flat)), regressed.as_deref());
        work(&Linearized { spread, regressed, pins, sites, ..Linearized::taylor(&weights, means.flat()) })
    }

    /// Cov(xᵢ, xⱼ) for any two steps: rows belong to step `i`, and columns to step `j`.
    ///
    /// Each call passes over the track twice. An undetermined component is marked as in
    /// [`covariance`](Self::covariance), but nothing is widened for a rival minimum.
    ///
    /// # Errors
    /// If there is no such step.
    pub fn covariance_between(&self, i: usize, j: usize) -> Result<DMatrix<f64>> {
        let (basis, n) = (&self.basis, self.basis.problem.n);
        basis.check_step(i).and(basis.check_step(j))?;
        if i > j {
            return Ok(self.covariance_between(j, i)?.transpose());
        }
        let by_chain = |model: &Linearized<'_>| Ok(Sampler::new(model)?.covariance_between(i, j));
        let Posterior { approximation, shift, .. } = self.posterior()?;
        let signed = approximation.is_signed.then(|| self.with_gaussian(&basis.problem, by_chain)).transpose()?;
        let by_filters = |model: &Linearized<'_>| {
            let joint = filter(model, 0..j + 1, Belief::before(model), |k, chunk, belief| {
                belief.observe_all(chunk.rows_of(n, k));
                if k == i {
                    belief.remember();
                }
            })?;
            let joint = joint.combined(Messages::of((model, None))?.after(j));
            Ok(DMatrix::from_fn(n, n, |a, b| joint.covariance(n + a, b)))
        };
        let joint = signed.flatten().map_or_else(|| self.with_model(by_filters), Ok)?;
        let spreads = || basis.spreads.iter().chain(shift);
        Ok(DMatrix::from_fn(n, n, |a, b| match basis.is_open(i, a) || basis.is_open(j, b) {
            true if (i, a) == (j, b) => f64::INFINITY,
            true => 0.0,
            false => joint[(a, b)] + spreads().map(|own| own[i][a] * own[j][b]).sum::<f64>(),
        }))
    }

    /// Each step's mean and covariance given only the measurements up to that step, as a filter has them.
    ///
    /// A component that those do not yet determine has an infinite variance.
    ///
    /// # Errors
    /// If a model no longer gives what it gave in the solve.
    pub fn filtered(&self) -> Result<Trajectory> {
        let (problem, n) = (&self.basis.problem, self.basis.problem.n);
        let (mut means, mut covariances) = (Vec::new(), Vec::new());
        self.with_model(|model| {
            filter(model, 0..problem.steps(), Belief::before(model), |k, chunk, belief| {
                belief.observe_all(chunk.rows_of(n, k));
                let is_open = |i: usize| self.basis.is_open(k, i);
                let (mean, covariance) = belief.moments(&problem.space, &model.x[k * n..][..n], is_open);
                means.extend(mean);
                covariances.extend(covariance);
            })?;
            Ok(())
        })?;
        Ok(problem.trajectory(Means::from_flat(n, means), Some(Blocks::from_flat(n, covariances))))
    }
}
