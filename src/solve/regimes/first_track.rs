//! The track about which the regimes are first sought, and the prior that the filters begin with.

use crate::backend::Backend;
use crate::error::Result;
use crate::iterate::Buffers;
use crate::problem::{Prior, Problem};
use crate::solve::{Smoother, Solution, constants};

/// How much wider than the posterior the stand-in for a missing prior is.
const WIDENING: f64 = 1e6;

/// The likeliest solution in one regime `alone`, or in a motion that covers them all. Linear models are the same about
/// any track, so there the first will do.
pub(super) fn solve(settings: &Smoother, alone: &[Problem], buffers: &mut Buffers) -> Result<Solution> {
    let settings = settings.clone().backend(Backend::Auto).covariances(true).allow_undetermined(true);
    let is_linear = alone.iter().all(Problem::is_quadratic);
    let mut best = constants::solve(&settings, &alone[0], buffers, None);
    let mut offer = |best: Result<Solution>, problem: &Problem| {
        let likelihood = |own: &Result<Solution>| own.as_ref().map_or(f64::NEG_INFINITY, Solution::log_likelihood);
        let found = constants::solve(&settings, problem, buffers, None);
        if likelihood(&found) > likelihood(&best) { found } else { best }
    };
    for problem in &alone[1..] {
        best = if is_linear && best.is_ok() { best } else { offer(best, problem) };
    }
    match best.as_ref().ok().filter(|_| !is_linear).map(|own| covering(alone, own)) {
        Some(covering) => offer(best, &covering),
        None => best,
    }
}

/// The first regime, with enough further noise to go as any other would have from the states of `solution`.
fn covering(alone: &[Problem], solution: &Solution) -> Problem {
    let (mut problem, mut means) = (alone[0].clone(), alone[0].charted(&solution.trajectory).into_owned());
    alone[0].constants().for_each(|(constant, i)| means.iter_mut().for_each(|state| state[i] = constant.guess));
    let (n, links) = (problem.n, problem.steps() - 1);
    let (mut added, mut next) = (vec![0.0_f64; n], [vec![0.0; n], vec![0.0; n]]);
    for other in &alone[1..] {
        let mut variances = other.process_noise.largest.clone();
        for k in 0..links {
            [&problem, other]
                .iter()
                .zip(&mut next)
                .for_each(|(own, next)| own.motion.predict(own.step(k), &means[k], next));
            let apart = problem.space.difference(&next[0], &next[1]);
            variances
                .iter_mut()
                .zip(apart)
                .filter(|own| own.1.is_finite())
                .for_each(|(sum, by)| *sum += by * by / links as f64);
        }
        added.iter_mut().zip(variances).for_each(|(most, own)| *most = most.max(own));
    }
    problem.process_noise.added = added;
    problem
}

/// The filters need a prior on everything. One regime's error bars may be far too small for another's, so the stand-in
/// also spans the track. A constant keeps its guess, which decides between sequences that mirror each other.
pub(super) fn completed_prior(problem: &Problem, solution: &Solution) -> Prior {
    let (means, mut prior) = (problem.charted(&solution.trajectory), problem.prior.clone());
    prior.guess(&problem.space, &means[0]);
    problem.constants().for_each(|(_, i)| prior.mean[i] = problem.prior.mean[i]);
    let variance = |i: usize| {
        let own = solution.std(0, i).filter(|std| std.is_finite() && *std > 0.0).unwrap_or(1.0);
        let span = means.iter().map(|state| (state[i] - prior.mean[i]).abs()).fold(0.0, f64::max);
        (WIDENING * own * own).max((span * span).min(WIDENING.powi(2) * own * own))
    };
    prior.completed(|i| (prior.mean[i], variance(i)))
}
