//! Importance sampling: weights that turn draws from the Gaussian approximation into draws from the true posterior.

use nalgebra::{DMatrix, DVector};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::samples::Projector;
use crate::backend::roots::{Sampler, negative_log_density};
use crate::error::{Error, Result};
use crate::kernel::stride;
use crate::linearize::{Linearized, Weights};
use crate::problem::{Blocks, Means, Problem, Trajectory};
use crate::solve::Solution;

/// Weights are poor if they leave less than this share of the samples, since their own spread is then hardly known.
const LEAST_SHARE: f64 = 0.05;
/// So they are if they leave fewer than this: a mean is then off by a fifth of a standard deviation.
const FEWEST: f64 = 25.0;

/// Trajectories with importance weights, from [`Solution::weighted_samples`].
#[derive(Clone, Debug)]
pub struct WeightedSamples {
    samples: Vec<Trajectory>,
    weights: Vec<f64>,
    moments: Trajectory,
    effective_size: f64,
}

impl WeightedSamples {
    /// The trajectories that were drawn.
    pub fn samples(&self) -> &[Trajectory] {
        &self.samples
    }

    /// One for each sample. They add up to one.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The posterior's means and marginal covariances, by the weighted samples.
    pub fn moments(&self) -> &Trajectory {
        &self.moments
    }

    /// How many independent draws from the true posterior they are worth. A mean's error is about its standard deviation
    /// over the root of this. It is zero if no sample has any probability, and the weights are then all equal.
    pub fn effective_size(&self) -> f64 {
        self.effective_size
    }

    /// Whether a few samples have nearly all the weight, so that the moments are not to be trusted. The Gaussian is then a
    /// poor approximation of the whole track's posterior, as it becomes on any log that is long enough.
    pub fn is_poor(&self) -> bool {
        self.effective_size < FEWEST.max(LEAST_SHARE * self.samples.len() as f64)
    }
}

impl Solution {
    /// Draws `count` trajectories from the Gaussian approximation, and weighs each by how much likelier the true posterior
    /// makes it. Their weighted mean is the posterior's, which differs from the mode where that is skewed.
    ///
    /// A draw that breaks a bound has no weight, and is moved to within it.
    ///
    /// # Errors
    /// If `count` is zero or a component is undetermined, or the motion is so unstable that the samples have no density.
    pub fn weighted_samples(&self, count: usize, seed: u64) -> Result<WeightedSamples> {
        Error::check_option(count > 0, "count", 0.0, "at least 1")?;
        self.basis.check_determined()?;
        // Constants that were estimated apart from the track are drawn with it here.
        let mut problem = self.basis.problem.clone();
        problem.prior.held.retain(|(i, _)| problem.uncertain.as_ref().is_some_and(|(shared, _)| shared.contains(i)));
        let (n, plain, mut seeds) = (problem.n, Weights::unfactored(&problem), Xoshiro256PlusPlus::seed_from_u64(seed));
        let (mut states, mut logs) = (Vec::new(), Vec::new());
        self.with_gaussian(&problem, |model| {
            let (sampler, mut projector) = (Sampler::new(model)?, Projector::new(self, model)?);
            let rollout = (problem.process_noise.singular && !problem.motion.is_linear()).then(|| Rollout::of(model));
            let mut step = vec![0.0; model.x.len()];
            for _ in 0..count {
                let unstable =
                    Error::Unsupported { what: "importance weights", with: "an unstable motion that has no noise" };
                let square = sampler.draw(model, seeds.random(), &mut step)?.ok_or(unstable)?;
                step.iter_mut().zip(sampler.mean()).for_each(|(step, mean)| *step += mean);
                let mut state = problem.space.moved(model.x, 1.0, &step);
                rollout.iter().for_each(|rollout| rollout.follow(&problem, &step, &mut state));
                let log = match projector.confine(model, &mut state)? {
                    true => f64::NAN,
                    false => 0.5 * square - negative_log_density(&Linearized::taylor(&plain, &state)),
                };
                logs.push(if log.is_finite() { log } else { f64::NEG_INFINITY });
                states.push(Means::from_flat(n, state));
            }
            Ok(())
        })?;
        let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mut weights = Vec::from_iter(logs.iter().map(|log| if top.is_finite() { (log - top).exp() } else { 1.0 }));
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let effective_size =
            if top.is_finite() { weights.iter().map(|own| own * own).sum::<f64>().recip() } else { 0.0 };
        let moments = moments(&problem, &problem.charted(&self.trajectory), &states, &weights);
        let samples = states.into_iter().map(|states| problem.trajectory(states, None)).collect();
        Ok(WeightedSamples { samples, weights, moments, effective_size })
    }
}

/// The affine links of a model. A draw meets its exact equations only as they are linearised, so the noise that it has
/// there is put through the true motion, which keeps its density.
struct Rollout(Vec<(DMatrix<f64>, DVector<f64>)>);

impl Rollout {
    fn of(model: &Linearized<'_>) -> Self {
        let (n, plain) = (model.problem().n, Linearized { sites: &[], ..*model });
        let link = |k: usize, chunk: &crate::linearize::Chunk| {
            let link = chunk.link(n, k);
            (
                DMatrix::from_fn(n, n, |i, j| link.transition[i * stride(n) + j]),
                DVector::from_column_slice(&link.residual[..n]),
            )
        };
        Self(plain.map_steps(0..model.steps() - 1, link).collect())
    }

    fn follow(&self, problem: &Problem, step: &[f64], states: &mut [f64]) {
        let (n, part) = (problem.n, |k: usize| DVector::from_column_slice(&step[k * problem.n..][..problem.n]));
        for (k, (transition, residual)) in self.0.iter().enumerate() {
            let (state, next) = states[k * n..][..2 * n].split_at_mut(n);
            problem.motion.predict(problem.step(k), state, next);
            problem.space.add(next, 1.0, (residual + part(k + 1) - transition * part(k)).as_slice());
        }
    }
}

/// They are taken in the tangent at `centre`. A sample without weight may not even be finite.
fn moments(problem: &Problem, centre: &Means, samples: &[Means], weights: &[f64]) -> Trajectory {
    let (n, weighted) = (problem.n, || samples.iter().zip(weights).filter(|(_, weight)| **weight > 0.0));
    let (mut means, mut shift) = (centre.clone(), vec![0.0; centre.flat().len()]);
    for (sample, weight) in weighted() {
        shift.iter_mut().zip(sample.since(centre, &problem.space).flat()).for_each(|(sum, own)| *sum += weight * own);
    }
    problem.space.add(means.flat_mut(), 1.0, &shift);
    let mut covariances = Blocks::repeated(n, &vec![0.0; n * n], centre.steps());
    for (sample, weight) in weighted() {
        let mut spread = sample.since(&means, &problem.space);
        spread.flat_mut().iter_mut().for_each(|entry| *entry *= weight.sqrt());
        super::add_products(&mut covariances, &spread, 0);
    }
    problem.trajectory(means, Some(covariances))
}
