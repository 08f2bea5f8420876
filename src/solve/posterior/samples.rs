//! Whole trajectories, drawn from the posterior.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::backend::roots::Sampler;
use crate::error::{Error, Result};
use crate::problem::{Means, Trajectory};
use crate::solve::Solution;

impl Solution {
    /// Draws `count` whole trajectories from the posterior, with all the correlations between their steps.
    ///
    /// Anything that is computed from each, such as the length of the path, is then a draw from the posterior of that.
    /// The same `seed` gives the same trajectories, and a larger `count` only adds to them. They lie about this minimum,
    /// and never about a rival.
    ///
    /// # Errors
    /// [`Error::Undetermined`] if some component is, since it then has no distribution.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Vec<Trajectory>> {
        let mut samples = Vec::new();
        self.visit_samples(count, seed, |sample| {
            samples.push(sample);
            true
        })?;
        Ok(samples)
    }

    /// The same, without holding more than one, for as long as `visit` asks for more.
    pub(crate) fn visit_samples(
        &self,
        count: usize,
        seed: u64,
        mut visit: impl FnMut(Trajectory) -> bool,
    ) -> Result<()> {
        let (problem, n) = (&self.basis.problem, self.basis.problem.n);
        if let Some(at) = self.basis.open.iter().position(|&is_open| is_open) {
            return Err(Error::Undetermined { step: at / n, component: at % n });
        }
        self.with_model(|model| {
            let (sampler, mut seeds) = (Sampler::new(model)?, Xoshiro256PlusPlus::seed_from_u64(seed));
            let mut deviations = vec![0.0; model.x.len()];
            for _ in 0..count {
                sampler.draw(model, seeds.random(), &mut deviations)?;
                for spread in &self.basis.spreads {
                    let draw: f64 = seeds.sample(StandardNormal);
                    deviations.iter_mut().zip(spread.flat()).for_each(|(sum, entry)| *sum += draw * entry);
                }
                let mut states = model.x.to_vec();
                problem.space.add(&mut states, 1.0, &deviations);
                if !visit(problem.trajectory(Means::from_flat(n, states), None)) {
                    break;
                }
            }
            Ok(())
        })
    }
}
