//! What is tried on a window in doubt, from the cheapest on, for as long as the doubt lasts.

use std::ops::ControlFlow;

use super::candidate::{Candidate, DESCENT};
use super::cheap;
use super::hypotheses;
use super::misfit::Fit;
use super::pool::{News, Pool};
use super::stand_in::{self, draws};
use crate::iterate::Plan;
use crate::problem::{Means, Prior};
use crate::start::{dead_reckoning, first_pass};

/// Called between remedies, to show progress. `Break` ends the search.
pub(super) type Pause<'a> = &'a mut dyn FnMut() -> ControlFlow<()>;

/// Measured steps, for each component of the state, in the *head* that an opening is first solved on.
pub(super) const HEAD: usize = 8;

#[derive(Clone, Copy, Debug)]
enum Remedy {
    /// The extended Kalman smoother.
    Filter,
    /// The minimum under Huber's loss.
    Convex,
    /// The extended Kalman smoother, with the attitude found anew.
    Realigned,
    /// The best minimum, with the process noise so many times larger at first.
    Loosened(f64),
    /// The sigma-point smoother.
    SigmaPoints,
    /// So many heads from random first states.
    Scatter(usize),
    /// A filter with so many hypotheses.
    Hypotheses(usize),
    /// The same about the first guess, where there is no prior and the best track may show no scale.
    /// What no sensor reads may be so many times further from the guess than its units suggest.
    FromGuess(usize, f64),
}

const LADDER: [Remedy; 15] = [
    Remedy::Filter,
    Remedy::Convex,
    Remedy::Realigned,
    Remedy::Loosened(1e2),
    Remedy::SigmaPoints,
    Remedy::FromGuess(16, 1.0),
    Remedy::Hypotheses(16),
    Remedy::FromGuess(32, 4.0),
    Remedy::Loosened(1e4),
    Remedy::Scatter(8),
    Remedy::Hypotheses(32),
    Remedy::FromGuess(64, 1.0),
    Remedy::Hypotheses(64),
    Remedy::Scatter(24),
    Remedy::Hypotheses(128),
];
/// The first rungs, which cost about a solve each.
const CHEAP_RUNGS: usize = 5;
/// So many filters with hypotheses that lead back to the best minimum clear it of doubt.
const CONFIRMATIONS: usize = 2;

/// What is known of a misfit before its search.
#[derive(Clone, Copy)]
pub(super) struct Doubt {
    /// All variances are taken to be this many times those stated.
    pub level: f64,
    /// Whether the best minimum came from [`Remedy::Filter`].
    pub is_filtered: bool,
    /// Whether its like were searched in vain, so that it gets the cheap remedies alone.
    pub is_routine: bool,
    pub seed: u64,
}

/// Searches until the best minimum fits but for small parts, or is confirmed.
pub(super) fn mend(pool: &mut Pool<'_>, doubt: Doubt, pause: Pause<'_>) -> ControlFlow<()> {
    let Doubt { level, is_filtered, is_routine, seed } = doubt;
    let (weights, problem) = (pool.weights, pool.weights.problem);
    let misfit_steps = |pool: &Pool<'_>| -> usize {
        Fit::new(weights, &pool.best().means).misfits(level).iter().map(|steps| steps.len()).sum()
    };
    let (at_first, mut confirmations) = (misfit_steps(pool), 0);
    let rungs = if is_routine { CHEAP_RUNGS } else { LADDER.len() };
    for (remedy, seed) in LADDER.into_iter().take(rungs).zip(seed * LADDER.len() as u64..) {
        let complete = || weights.with_prior(stand_in::from_track(weights, pool.best()));
        let starts: Vec<Means> = match remedy {
            Remedy::Filter if !is_filtered => vec![cheap::filtered(weights)],
            Remedy::Convex if !problem.has_convex_losses() => Vec::from_iter(cheap::convex(weights, pool.descender)),
            _ if problem.has_linear_models() => continue,
            Remedy::Realigned if !problem.space.rotations().is_empty() => {
                let forget = |prior: Prior, &first: &usize| prior.forgetting(first..first + 3);
                let prior = problem.space.rotations().iter().fold(weights.prior.clone(), forget);
                vec![cheap::filtered(&weights.with_prior(prior))]
            }
            Remedy::SigmaPoints => {
                Vec::from_iter(first_pass(&complete(), Some(&pool.descender.points), false).map(|pass| pass.means))
            }
            Remedy::Loosened(scale) => Vec::from_iter(loosened(pool, scale)),
            Remedy::Scatter(count) => scatter(pool, &complete().prior, count, seed),
            Remedy::Hypotheses(count) => Vec::from_iter(hypotheses::filter(&complete(), None, count, seed)),
            Remedy::FromGuess(count, reach) if !weights.prior.is_complete() => {
                let held = weights.with_prior(stand_in::from_guess(weights, reach));
                // So wide a belief makes Taylor expansion sure of itself in error, and sigma points allow for that.
                let points = (count > 32 && !problem.has_linear_sensors()).then_some(&pool.descender.points);
                let path = hypotheses::filter(&held, points, count, seed);
                // The stand-in keeps what the first steps barely show from flying off.
                Vec::from_iter(
                    path.and_then(|path| pool.descender.descend(&held, path, DESCENT)).map(|track| track.means),
                )
            }
            Remedy::Filter | Remedy::Convex | Remedy::Realigned | Remedy::FromGuess(..) => continue,
        };
        let news: Vec<News> = starts.into_iter().map(|start| pool.offer(start)).collect();
        pause()?;
        if news.contains(&News::Better) {
            // What is left gets a smaller window of its own.
            let left = misfit_steps(pool);
            if left == 0 || (4 * left < at_first && 4 * left < problem.steps()) {
                break;
            }
            confirmations = 0;
        } else if matches!((remedy, &news[..]), (Remedy::Realigned, [News::Confirmed])) {
            // A model that offers guesses has named its minima, and all have now been tried.
            if !problem.motion.first_guesses(problem.times[0]).is_empty() {
                break;
            }
        } else if matches!((remedy, &news[..]), (Remedy::Hypotheses(_), [News::Confirmed])) {
            confirmations += 1;
            // Without a prior, the filters look only near the best track, so they prove less.
            if confirmations
                == CONFIRMATIONS + usize::from(!weights.prior.is_complete() && !problem.has_linear_sensors())
            {
                break;
            }
        }
    }
    ControlFlow::Continue(())
}

/// With loose motion a track can follow its measurements out of a wrong minimum, and is then drawn tight again.
pub(super) fn loosened(pool: &Pool<'_>, scale: f64) -> Option<Means> {
    let mut scales = std::iter::successors(Some(scale), |scale| Some(scale / 10.0)).take_while(|&scale| scale > 2.0);
    scales.try_fold(pool.best().means.clone(), |means, scale| {
        let weights = pool.weights.with_process_scale(scale * pool.weights.process_scale);
        let plan = Plan { tolerance: 0.3, ..Plan::rough(8, false) };
        Some(pool.descender.run(&weights, plan, means.into())?.estimate.means)
    })
}

/// The two best of `count` heads from first states that `prior` allows, carried on to the end.
fn scatter(pool: &Pool<'_>, prior: &Prior, count: usize, seed: u64) -> Vec<Means> {
    let (weights, problem) = (pool.weights, pool.weights.problem);
    let head = problem.stretch(0..problem.ahead(0, HEAD * problem.n), weights.prior.clone());
    let head = weights.over(&head);
    let solve = |first: Vec<f64>| {
        let start = dead_reckoning(&head.with_prior(Prior::flat(&first)));
        pool.descender.descend(&head, start, DESCENT)
    };
    let mut heads: Vec<Candidate> = draws(problem, prior, seed).take(count).filter_map(solve).collect();
    heads.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    heads.dedup_by(|a, b| super::pool::partings(head.problem, b, &a.means).is_empty());
    heads.iter().take(2).map(|head| head.continued(weights)).collect()
}
