//! Batch optimisation against the Kalman recursions, on the user's own problem.

use super::{Smoother, Solution};
use crate::backend::Backend;
use crate::error::Result;
use crate::problem::{Blocks, Problem};

/// The largest differences between a batch solve and an RTS solve of the same problem.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CrossCheck {
    /// In any mean, in posterior standard deviations.
    pub mean_difference: f64,
    /// In any marginal covariance, relative to the product of the two standard deviations.
    pub covariance_difference: f64,
    /// In the cost.
    pub cost_difference: f64,
}

/// How much wider than the posterior the stand-in for a missing prior is.
const WIDENING: f64 = 1e4;

impl Smoother {
    /// Solves `problem` with these settings twice, by batch optimisation and by the Kalman and RTS
    /// recursions, and compares the results. The paper proves them equal.
    ///
    /// The recursions need a prior. Where some is missing, both solves get the same wide one.
    ///
    /// # Errors
    /// As [`smooth`](Self::smooth). The recursions cannot hold every problem that QR can.
    pub fn cross_check(&self, problem: &Problem) -> Result<CrossCheck> {
        let backend = if self.backend == Backend::Rts { Backend::Auto } else { self.backend };
        let batch = self.clone().backend(backend).covariances(true).allow_undetermined(false);
        let solution = batch.smooth(problem)?;
        if problem.prior.is_complete() {
            return Ok(compare(problem, &solution, &batch.backend(Backend::Rts).smooth(problem)?));
        }
        let (mut completed, first) = (problem.clone(), problem.space.charted(solution.mean(0)));
        completed.prior.guess(&problem.space, &first);
        completed.prior =
            completed.prior.completed(|i| (completed.prior.mean[i], WIDENING * marginals(&solution).variance(0, i)));
        batch.cross_check(&completed)
    }
}

fn marginals(solution: &Solution) -> &Blocks {
    solution.trajectory.covariances.as_ref().expect("both solves ask for covariances")
}

fn compare(problem: &Problem, batch: &Solution, rts: &Solution) -> CrossCheck {
    let (n, ours, theirs) = (problem.n, marginals(batch), marginals(rts));
    let (our_means, their_means) = (problem.charted(&batch.trajectory), problem.charted(&rts.trajectory));
    let least = problem.least_deviation(our_means.flat());
    let std = |k: usize, i: usize| ours.std(k, i).max(least);
    let means = (0..problem.steps()).flat_map(|k| {
        let difference = problem.space.difference(&our_means[k], &their_means[k]);
        (0..n).map(move |i| difference[i].abs() / std(k, i))
    });
    let covariances = (0..problem.steps()).flat_map(|k| {
        (0..n * n).map(move |at| (ours[k][at] - theirs[k][at]).abs() / (std(k, at % n) * std(k, at / n)))
    });
    CrossCheck {
        mean_difference: means.fold(0.0, f64::max),
        covariance_difference: covariances.fold(0.0, f64::max),
        cost_difference: (batch.cost - rts.cost).abs(),
    }
}
