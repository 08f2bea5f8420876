//! A Gaussian-sum filter, for where one Gaussian would be too wide to linearise.
//!
//! Each hypothesis is a Kalman filter in a lane of its own, weighted by its likelihood. From time to time they are
//! resampled and split: part of each covariance is drawn at random into the mean, and the rest is kept.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::backend::FilterBank;
use crate::kernel::interrupt::{self, with_least_tolerance};
use crate::kernel::lanes::LANES;
use crate::linearize::{Linearized, UnitPoints, Weights};
use crate::problem::{Means, Prior, semidefinite_root};
use crate::start::thresholds::{FILTER_TOLERANCE, GROWTH, HYPOTHESES, RENEWAL, SEGMENT, SPLIT};

pub(super) type Generator = Xoshiro256PlusPlus;

/// Filters the log with `count` hypotheses, by regression on `points` or else by Taylor expansion. `prior` gives the
/// complete prior of each. Returns the filtered means of the likeliest, if any survives.
pub(super) fn filter(
    weights: &Weights<'_>,
    points: Option<&UnitPoints>,
    (count, seed): (usize, u64),
    prior: &dyn Fn(&mut Generator) -> Prior,
) -> Option<Means> {
    let (problem, n, mut generator) = (weights.problem, weights.problem.n, Generator::seed_from_u64(seed));
    let model = Linearized { spread: points.map(|points| (points, &[][..])), ..Linearized::taylor(weights, &[]) };
    // Every hypothesis's path is kept, so a very long window gets fewer.
    let count = count.min(GROWTH.pow(2) * HYPOTHESES * SEGMENT / problem.steps()).next_multiple_of(LANES).max(LANES);
    // The prior is usually the widest belief of all, so the first steps get more.
    let opening = problem.ahead(0, HYPOTHESES).min(problem.steps().div_ceil(GROWTH));
    let mut bank = FilterBank::new(&Vec::from_iter((0..GROWTH * count).map(|_| prior(&mut generator))));
    let (mut path, mut renewal) = (Vec::<(Vec<usize>, Vec<f64>)>::with_capacity(problem.steps()), RENEWAL);
    for k in 0..problem.steps() {
        let (count, shares) = (if k < opening { GROWTH * count } else { count }, probabilities(&bank.log_weights)?);
        let effective = shares.iter().map(|share| share * share).sum::<f64>().recip();
        let mut parents = Vec::new();
        if renewal >= RENEWAL || effective < RENEWAL * count as f64 || k == opening {
            let first = generator.random::<f64>();
            parents = resampled(&shares, count, first);
            bank.select(&parents);
            split(&mut bank, weights, SPLIT * (renewal / RENEWAL).min(1.0), &mut generator);
            renewal = 0.0;
        }
        // Chaos renews a variance without any noise, which shows in how much the measurements remove.
        let learnt = bank.update(&model, k);
        path.push((parents, bank.means.clone()));
        if k + 1 < problem.steps() {
            let renewed = with_least_tolerance(FILTER_TOLERANCE, || bank.predict(&model, k));
            renewal += renewed.max(if k > 0 { learnt } else { 0.0 });
        }
        if interrupt::is_stopped() {
            return None;
        }
    }
    let shares = probabilities(&bank.log_weights)?;
    let mut at = (0..shares.len()).max_by(|&a, &b| shares[a].total_cmp(&shares[b]))?;
    let mut means = Means::repeated(&weights.prior.mean, problem.steps());
    for (state, (parents, all)) in means.iter_mut().zip(&path).rev() {
        state.copy_from_slice(&all[at * n..][..n]);
        at = parents.get(at).copied().unwrap_or(at);
    }
    Some(means)
}

/// A hypothesis that has left the model's domain has none.
fn probabilities(log_weights: &[f64]) -> Option<Vec<f64>> {
    let top = log_weights.iter().copied().filter(|weight| weight.is_finite()).reduce(f64::max)?;
    let mut shares =
        Vec::from_iter(log_weights.iter().map(|own| if own.is_finite() { (own - top).exp() } else { 0.0 }));
    let total: f64 = shares.iter().sum();
    shares.iter_mut().for_each(|share| *share /= total);
    Some(shares)
}

/// Systematic resampling: each child's parent.
fn resampled(shares: &[f64], count: usize, mut position: f64) -> Vec<usize> {
    let mut parents = Vec::with_capacity(count + 1);
    for (parent, share) in shares.iter().enumerate() {
        position += share * count as f64;
        parents.resize(position as usize, parent);
    }
    // Rounding can leave one too few or too many.
    parents.resize(count, parents[0]);
    parents
}

fn split(bank: &mut FilterBank, weights: &Weights<'_>, share: f64, generator: &mut Generator) {
    let (n, mut step) = (weights.problem.n, vec![0.0; weights.problem.n]);
    for (mean, covariance) in bank.means.chunks_exact_mut(n).zip(bank.covariances.chunks_exact_mut(n * n)) {
        let root = semidefinite_root(covariance, n);
        step.fill(0.0);
        for j in 0..n {
            let draw = generator.sample::<f64, _>(StandardNormal);
            (j..n).for_each(|i| step[i] += root[i * n + j] * draw);
        }
        weights.problem.space.add(mean, share.sqrt(), &step);
        covariance.iter_mut().for_each(|entry| *entry *= 1.0 - share);
    }
}
