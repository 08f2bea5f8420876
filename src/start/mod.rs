//! Where the iteration begins.

mod alignment;
mod curvature;
mod effort;
mod first_pass;
mod guess;
mod inversion;
mod jumps;
mod loosened;
mod measured;
mod mixture;
pub(crate) mod search;
mod sizes;
mod thresholds;

pub(crate) use curvature::Curvature;
pub(crate) use effort::sub_step_limit;
pub(crate) use first_pass::first_pass;
pub(crate) use guess::with_first_guess;
pub(crate) use jumps::with_jumps;
pub(crate) use loosened::loosened;
pub(crate) use measured::by_measured_values;
pub(crate) use search::{Alternative, Ambiguity};
pub(crate) use thresholds::DESCENT;

use crate::linearize::Weights;
use crate::problem::{Means, Prior, Problem, Trajectory};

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

/// Whether a track of this `cost` misfits beyond all chance.
fn is_gross(cost: f64, problem: &Problem) -> bool {
    2.0 * cost > thresholds::GROSS_MISFIT * problem.measured as f64 + thresholds::HOPELESS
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

/// The extended Kalman smoother's track, or else what stands in for it.
fn filtered(weights: &Weights<'_>) -> Means {
    first_pass(weights, None, false).map_or_else(|_| without_first_pass(weights), |pass| pass.means)
}

/// The start where the first pass fails. If a model is not finite at the prior's mean, the pass begins where it is.
/// Otherwise it is dead reckoning.
pub(crate) fn without_first_pass(weights: &Weights<'_>) -> Means {
    let (problem, prior) = (weights.problem, &weights.prior);
    let head = problem.stretch(0..problem.ahead(0, problem.n), Prior::flat(&prior.mean));
    let mean = with_first_guess(&head, &Start::DeadReckoning).prior.mean.clone();
    let moved = (mean != prior.mean).then(|| weights.with_prior(Prior { mean, ..prior.clone() }));
    moved
        .and_then(|moved| first_pass(&moved, None, false).ok())
        .map_or_else(|| dead_reckoning(weights), |pass| pass.means)
}
