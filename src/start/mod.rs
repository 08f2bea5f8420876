//! Where the iteration begins.

mod alignment;
pub(crate) mod auto;
mod curvature;
mod first_pass;
mod loosened;

pub(crate) use auto::Rival;
pub(crate) use curvature::Survey;
pub(crate) use first_pass::first_pass;
pub(crate) use loosened::loosened;

use crate::linearize::Weights;
use crate::problem::{Means, Trajectory};

/// The trajectory that the iteration begins from. A nonlinear problem can have several minima, and
/// the start decides which one is found.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Start {
    /// Searches for the best minimum, wherever a cheap solve leaves doubt.
    /// It is deterministic.
    #[default]
    Auto,
    /// The non-iterated smoother: the EKS, or the sigma-point RTS smoother for the IPLS methods.
    /// With a limit of zero iterations, that is the result.
    FirstPass,
    /// The prior's mean, carried forward by the motion model alone.
    DeadReckoning,
    /// A trajectory of yours. If it has no covariances and they are needed, each is the prior's.
    Given(Trajectory),
}

/// Where the model fails or overflows, the state is held instead.
pub(crate) fn dead_reckoning(weights: &Weights<'_>) -> Means {
    let (problem, mut next) = (weights.problem, weights.prior.mean.clone());
    let mut means = Means::repeated(&next, problem.steps());
    problem.space.normalize(&mut means[0]);
    for k in 0..problem.steps() - 1 {
        problem.motion.predict(problem.step(k), &means[k], &mut next);
        if !next.iter().all(|entry| entry.abs() < 1e50) {
            next.copy_from_slice(&means[k]);
        }
        problem.space.normalize(&mut next);
        means[k + 1].copy_from_slice(&next);
    }
    means
}
