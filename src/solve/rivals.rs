//! Rival minima: what users see of them, and how the covariances are widened to cover them.

use std::ops::Range;

use super::Solution;
use crate::problem::{Blocks, Means, Problem, Trajectory};
use crate::start::Alternative;

/// Another trajectory that explains the data nearly as well as a [`Solution`], over some of its steps.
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

impl Solution {
    /// Adds p d dᵀ to each covariance, where a rival of probability p lies d away. That makes it the second moment, about the
    /// reported mean, of the mixture of the minima.
    pub(super) fn cover_rivals(&mut self) {
        if self.rivals.is_empty() {
            return;
        }
        self.keep_sigma_point_covariances();
        let (problem, means) = (&self.basis.problem, self.basis.problem.charted(&self.trajectory).into_owned());
        let Some(covariances) = &mut self.trajectory.covariances else { return };
        let (n, mut totals) = (problem.n, vec![1.0; problem.steps()]);
        for rival in &self.rivals {
            totals[rival.steps()].iter_mut().for_each(|total| *total += (-rival.log_odds).exp());
        }
        let add = |block: &mut [f64], rows: &[f64], columns: &[f64]| {
            block.iter_mut().enumerate().for_each(|(at, entry)| *entry += rows[at % n] * columns[at / n]);
        };
        for rival in &self.rivals {
            let mut before = None::<Vec<f64>>;
            for (k, state) in rival.steps().zip(problem.charted(&rival.trajectory).iter()) {
                let (mut offset, root) =
                    (problem.space.difference(state, &means[k]), ((-rival.log_odds).exp() / totals[k]).sqrt());
                // A rival comes from loose noise. What is known exactly stays so, and so does what is undetermined.
                (0..n).for_each(|i| offset[i] *= if covariances.variance(k, i).is_normal() { root } else { 0.0 });
                add(&mut covariances[k], &offset, &offset);
                if let Some((lag_one, before)) = self.lag_one.as_mut().zip(before.replace(offset.clone())) {
                    add(&mut lag_one[k - 1], &before, &offset);
                }
            }
        }
    }
}
