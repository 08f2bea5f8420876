//! Where the iteration begins.

pub(crate) mod auto;
mod candidate;
mod first_pass;
mod hypotheses;
mod nonlinearity;
pub(crate) mod singular;

pub(crate) use auto::Rival;
pub(crate) use first_pass::first_pass;
pub(crate) use nonlinearity::calls_for_sigma_points;

use crate::linearize::Weights;
use crate::problem::Trajectory;

/// The trajectory that the iteration begins from. A nonlinear problem can have several minima, and
/// the start decides which one is found.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Start {
    /// Searches for the best minimum, with as much effort as the problem's nonlinearity calls for.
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
pub(crate) fn dead_reckoning(weights: &Weights<'_>) -> Vec<f64> {
    let (problem, n) = (weights.problem, weights.problem.n);
    let mut x = weights.prior.mean.repeat(weights.steps);
    problem.wrap(&mut x[..n]);
    for k in 0..weights.steps - 1 {
        let (state, next) = x[k * n..][..2 * n].split_at_mut(n);
        problem.motion.predict(problem.step(k), state, next);
        if !next.iter().all(|entry| entry.abs() < 1e50) {
            next.copy_from_slice(state);
        }
        problem.wrap(next);
    }
    x
}
