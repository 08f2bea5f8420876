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

    /// `found` is in order of likelihood. Of several that keep nearer to each other than to `means`, which are the
    /// solution's, the first stands for all.
    pub(super) fn distinct(problem: &Problem, means: &Means, found: &[Alternative]) -> Vec<Self> {
        let mut kept = Vec::<&Alternative>::new();
        for other in found {
            let repeats = |known: &&Alternative| {
                let shared = known.steps.start.max(other.steps.start)..known.steps.end.min(other.steps.end);
                let is_nearer = |i: usize| {
                    let squares = |from: &Means, first: usize| -> f64 {
                        let apart =
                            |k| problem.space.difference(&other.means[k - other.steps.start], &from[k - first])[i];
                        shared.clone().map(|k| apart(k).powi(2)).sum()
                    };
                    squares(&known.means, known.steps.start) <= squares(means, 0)
                };
                2 * shared.len() > other.steps.len()
                    && 2 * (0..problem.n).filter(|&i| is_nearer(i)).count() >= problem.n
            };
            if !kept.iter().any(repeats) {
                kept.push(other);
            }
        }
        let publish = |own: &Alternative| Self {
            steps: own.steps.clone(),
            log_odds: own.log_odds,
            trajectory: problem.trajectory(own.means.clone(), None),
        };
        kept.into_iter().map(publish).collect()
    }
}

/// Adds p d dᵀ to each covariance, where a rival of probability p lies d away. That makes it the
/// second moment, about the reported mean, of the mixture of the two minima.
///
/// Rivals that overlap are often the same minimum found twice, so each step takes only the one that
/// adds most.
pub(super) fn widen(
    problem: &Problem,
    means: &Means,
    by_lag: (&mut Blocks, Option<&mut Blocks>),
    rivals: &[Alternative],
) {
    let (n, (covariances, lag_one)) = (problem.n, by_lag);
    // Each step's √p d, with its squared size in standard deviations and its rival.
    let (mut offsets, mut sources) = (Means::repeated(&vec![0.0; n], problem.steps()), vec![(0.0, 0); problem.steps()]);
    for (source, rival) in rivals.iter().enumerate() {
        let root = (1.0 + rival.log_odds.max(0.0).exp()).sqrt().recip();
        for (k, state) in rival.steps.clone().zip(rival.means.iter()) {
            let mut offset = problem.space.difference(state, &means[k]);
            offset.iter_mut().for_each(|entry| *entry *= root);
            // A rival comes from loose noise, and what is known exactly stays so.
            (0..n).filter(|&i| covariances.variance(k, i) == 0.0).for_each(|i| offset[i] = 0.0);
            let size: f64 =
                (0..n).filter(|&i| offset[i] != 0.0).map(|i| offset[i].powi(2) / covariances.variance(k, i)).sum();
            if size > sources[k].0 {
                sources[k] = (size, source);
                offsets[k].copy_from_slice(&offset);
            }
        }
    }
    for (lag, blocks) in [covariances].into_iter().chain(lag_one).enumerate() {
        for (k, block) in blocks.iter_mut().enumerate().filter(|(k, _)| sources[*k].1 == sources[k + lag].1) {
            for (at, entry) in block.iter_mut().enumerate() {
                *entry += offsets[k][at % n] * offsets[k + lag][at / n];
            }
        }
    }
}
