//! Whole trajectories, drawn from the posterior.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::backend::roots::Sampler;
use crate::backend::{Backend, LinearSolver};
use crate::error::Result;
use crate::linearize::Linearized;
use crate::problem::{Blocks, Means, Trajectory};
use crate::solve::Solution;

/// Brings draws within a problem's limits.
pub(super) struct Projector {
    solver: LinearSolver,
    /// The covariances of the draws, if there are any limits.
    band: Option<(Blocks, Blocks)>,
    mode: Means,
}

impl Projector {
    pub fn new(solution: &Solution, model: &Linearized<'_>) -> Result<Self> {
        let (mut solver, mut band) = (LinearSolver::default(), None);
        if !solution.basis.problem.limits.is_empty() {
            solver.select(Backend::Auto, false);
            solver.solve_smooth(model, None, &mut Vec::new(), true)?;
            solver.marginals(model, None)?;
            band = Some(solver.take_marginals());
        }
        Ok(Self { solver, band, mode: solution.basis.problem.charted(&solution.trajectory).into_owned() })
    }

    /// Returns whether `states` had to be moved.
    pub fn confine(&mut self, model: &Linearized<'_>, states: &mut Vec<f64>) -> Result<bool> {
        let Some((own, lag_one)) = self.band.as_ref().filter(|_| states.iter().all(|x| x.is_finite())) else {
            return Ok(false);
        };
        let band = [own, lag_one].map(|blocks| Blocks::from_flat(blocks.side(), blocks.flat()));
        self.solver.confine(model, band, self.mode.flat(), states)
    }
}

impl Solution {
    /// Draws `count` whole trajectories from the posterior, with all the correlations between their steps.
    ///
    /// Anything that is computed from each, such as the length of the path, is then a draw from the posterior of that.
    /// The same `seed` gives the same trajectories, and a larger `count` only adds to them. They lie about this minimum,
    /// and never about a rival. One that breaks a bound or an inequality is moved to the nearest that does not.
    ///
    /// # Errors
    /// [`Error::Undetermined`](crate::Error::Undetermined) if some component is, since it then has no distribution.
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
        self.basis.check_determined()?;
        let (mode, shift) =
            (problem.charted(&self.trajectory), self.posterior()?.shift.as_ref().map_or(&[][..], Means::flat));
        self.with_gaussian(problem, |model| {
            let (sampler, mut seeds) = (Sampler::new(model)?, Xoshiro256PlusPlus::seed_from_u64(seed));
            let mut projector = Projector::new(self, model)?;
            let mut deviations = vec![0.0; model.x.len()];
            for _ in 0..count {
                sampler.draw(model, seeds.random(), &mut deviations)?;
                for spread in &self.basis.spreads {
                    let draw: f64 = seeds.sample(StandardNormal);
                    deviations.iter_mut().zip(spread.flat()).for_each(|(sum, entry)| *sum += draw * entry);
                }
                deviations.iter_mut().zip(shift).for_each(|(sum, entry)| *sum += entry);
                let mut states = problem.space.moved(mode.flat(), 1.0, &deviations);
                projector.confine(model, &mut states)?;
                if !visit(problem.trajectory(Means::from_flat(n, states), None)) {
                    break;
                }
            }
            Ok(())
        })
    }
}
