//! Batch optimisation against the Kalman recursions, on the user's own problem.

use super::{Smoother, Solution};
use crate::backend::Backend;
use crate::error::Result;
use crate::model::wrap_angle;
use crate::problem::Problem;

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
        let (mut completed, first) = (problem.clone(), &solution.trajectory);
        completed.prior =
            problem.prior.completed(|i| (first.means[i], WIDENING * first.covariances[i * (problem.n + 1)]));

        batch.cross_check(&completed)
    }
}

fn compare(problem: &Problem, batch: &Solution, rts: &Solution) -> CrossCheck {
    let (n, ours, theirs) = (problem.n, &batch.trajectory, &rts.trajectory);
    let deviation = |k: usize, i: usize| ours.covariances[k * n * n + i * (n + 1)].sqrt();
    let means = ours.means.iter().zip(&theirs.means).enumerate().map(|(at, (a, b))| {
        let difference = if problem.angles.contains(&(at % n)) { wrap_angle(a - b) } else { a - b };
        difference.abs() / deviation(at / n, at % n)
    });
    let covariances =
        ours.covariances.iter().zip(&theirs.covariances).enumerate().map(|(at, (a, b))| {
            (a - b).abs() / (deviation(at / (n * n), at % n) * deviation(at / (n * n), at / n % n))
        });
    CrossCheck {
        mean_difference: means.fold(0.0, f64::max),
        covariance_difference: covariances.fold(0.0, f64::max),
        cost_difference: (batch.cost - rts.cost).abs(),
    }
}
