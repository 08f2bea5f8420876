//! Rival minima: what users see of them, and how the covariances are widened to cover them.

use std::ops::Range;

use crate::problem::{Blocks, Means, Problem, Trajectory};
use crate::start::Alternative;

/// Another trajectory that explains the data nearly as well as a [`Solution`](crate::Solution), over some of its steps.
#[derive(Clone, Debug)]
pub struct Rival {
    steps: Range<usize>,
    log_odds: f64,
    trajectory: Trajectory,
}

impl Rival {
    /// Where it differs from the solution.
    pub fn steps(&self) -> Range<usize> {
        self.steps.clone()
    }

    /// The natural logarithm of the odds in favour of the solution, by Laplace's method. It is zero for a tie.
    pub fn log_odds(&self) -> f64 {
        self.log_odds
    }

    /// Its means at those [`steps`](Self::steps). They are the search's, and so may be off their minimum by a fraction of a
    /// standard deviation.
    pub fn trajectory(&self) -> &Trajectory {
        &self.trajectory
    }

    pub(super) fn new(problem: &Problem, found: &Alternative) -> Self {
        let trajectory = problem.trajectory(found.means.clone(), None);
        Self { steps: found.steps.clone(), log_odds: found.log_odds, trajectory }
    }
}

/// `found` without those that are an earlier one again. Over most of its steps, such a one is near to that in every
/// component: within half its distance from `means`, or within the error bars.
pub(super) fn distinct(
    problem: &Problem,
    means: &Means,
    covariances: Option<&Blocks>,
    found: Vec<Alternative>,
) -> Vec<Alternative> {
    let is_near = |k: usize, state: &[f64], known: &[f64]| {
        let [apart, away] = [known, &means[k]].map(|from| problem.space.difference(state, from));
        let furthest = away.iter().fold(0.0_f64, |furthest, offset| furthest.max(offset.abs()));
        let slack = |i: usize| covariances.map_or(0.5 * furthest, |own| 2.0 * own.std(k, i));
        (0..problem.n).all(|i| apart[i].abs() <= slack(i).max(0.5 * away[i].abs()))
    };
    let mut kept = Vec::<Alternative>::new();
    for other in found {
        let repeats = |known: &Alternative| {
            let is_nearer = |&(k, state): &(usize, &[f64])| {
                known.steps.contains(&k) && is_near(k, state, &known.means[k - known.steps.start])
            };
            2 * other.steps.clone().zip(other.means.iter()).filter(is_nearer).count() > other.steps.len()
        };
        if !kept.iter().any(repeats) {
            kept.push(other);
        }
    }
    kept
}

/// Adds p d dᵀ to each covariance, where a rival of probability p lies d away. That makes it the second moment, about the
/// reported mean, of the mixture of the minima. `by_lag` has the marginal covariances, and any lag-one ones.
pub(super) fn widen(
    problem: &Problem,
    means: &Means,
    by_lag: (&mut Blocks, Option<&mut Blocks>),
    rivals: &[Alternative],
) {
    let (n, (covariances, mut lag_one), mut totals) = (problem.n, by_lag, vec![1.0; problem.steps()]);
    for rival in rivals {
        totals[rival.steps.clone()].iter_mut().for_each(|total| *total += (-rival.log_odds).exp());
    }
    let add = |block: &mut [f64], rows: &[f64], columns: &[f64]| {
        block.iter_mut().enumerate().for_each(|(at, entry)| *entry += rows[at % n] * columns[at / n]);
    };
    for rival in rivals {
        let mut before = None::<Vec<f64>>;
        for (k, state) in rival.steps.clone().zip(rival.means.iter()) {
            let (mut offset, root) =
                (problem.space.difference(state, &means[k]), ((-rival.log_odds).exp() / totals[k]).sqrt());
            // A rival comes from loose noise, and what is known exactly stays so. A constant is only held at its estimate.
            let is_exact = |i: usize| covariances.variance(k, i) == 0.0 && !problem.prior.is_held(i);
            (0..n).for_each(|i| offset[i] *= if is_exact(i) { 0.0 } else { root });
            add(&mut covariances[k], &offset, &offset);
            if let Some((lag_one, before)) = lag_one.as_mut().zip(before.replace(offset.clone())) {
                add(&mut lag_one[k - 1], &before, &offset);
            }
        }
    }
}
