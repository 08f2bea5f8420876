//! The automatic start: propose several trajectories, descend from each, and keep the best of all.

use std::ops::Range;

use super::candidate::{Candidate, Divergence};
use super::first_pass::with_complete_prior;
use super::{dead_reckoning, first_pass, hypotheses};
use crate::error::Result;
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::kernel::threads;
use crate::linearize::{SigmaPoints, UnitPoints, Weights};
use crate::problem::{Loss, Problem};

/// Runs of the filter with many hypotheses, at each level of process noise.
const RUNS: u64 = 3;
/// A log on which the filter needs many hypotheses for less than this share of the steps is easy.
const EASY: f64 = 0.1;
/// People overstate process noise to be safe, which invents wild tracks that fit as well as the
/// true one. So the search is repeated with this fraction of it, and the evidence decides.
const CALM: f64 = 0.1;
/// Log-odds within which the minimum found first is kept.
const TIE: f64 = 0.1;
/// Log-odds beyond which one minimum is plainly better than another.
const DECISIVE: f64 = 3.0;
/// Log-odds beyond which another minimum is of no account.
const NEGLIGIBLE: f64 = 6.0;
/// A minimum nearer than this many standard deviations is covered by the covariances as they are.
const COVERED: f64 = 2.0;

/// A stretch over which another minimum is not much less probable than the one chosen.
pub(crate) struct Rival {
    pub steps: Range<usize>,
    /// In favour of the one chosen.
    pub log_odds: f64,
    /// The largest distance between the two, in standard deviations.
    pub distance: f64,
    /// The rival's means over those steps.
    pub x: Vec<f64>,
}

impl Rival {
    /// Whether it is likely enough, and far enough, to warn of.
    pub fn is_serious(&self) -> bool {
        self.log_odds < DECISIVE && self.distance > 5.0
    }
}

impl Divergence {
    fn is_rival(&self) -> bool {
        self.log_odds < NEGLIGIBLE && self.distance > COVERED
    }
}

pub(crate) fn search(weights: &Weights<'_>, parallel: bool, buffers: &mut Buffers) -> Result<(Estimate, Vec<Rival>)> {
    let problem = weights.problem;
    let points = UnitPoints::new(SigmaPoints::default(), problem.n)?;
    let Ok(completed) = with_complete_prior(weights, true) else {
        return Ok((dead_reckoning(weights).into(), Vec::new()));
    };
    let filtered = completed.as_ref().unwrap_or(weights);
    let run = (!problem.has_linear_models()).then(|| hypotheses::filter(filtered, &points, 0));
    if run.as_ref().is_none_or(|run| (run.branched_steps as f64) < EASY * problem.steps() as f64) {
        return easy(weights, filtered, run.filter(|run| run.branched_steps > 0).and_then(|run| run.path), buffers);
    }

    let (calm, calm_filtered) = (weights.with_process_scale(CALM), filtered.with_process_scale(CALM));
    let propose = |filtered: &Weights<'_>, seeds: Range<u64>| -> Vec<_> {
        let path = |seed| hypotheses::filter(filtered, &points, seed).path;
        // Under a very wide prior, only the extended filter stays near its mean.
        let passes = [Ok(plain_start(filtered)), first_pass(filtered, Some(&points), true)];
        passes.into_iter().flatten().chain(seeds.filter_map(path).map(Estimate::from)).collect()
    };
    let (stated_starts, calm_starts) =
        threads::join(parallel, || propose(filtered, 1..RUNS), || propose(&calm_filtered, 0..RUNS));
    let (mut pool, mut calm) = (Pool::new(weights, Some(&points)), Pool::new(&calm, Some(&points)));
    for start in stated_starts.into_iter().chain(run.and_then(|run| run.path).map(Estimate::from)) {
        pool.offer(start, buffers);
    }
    pool.offer_convex(filtered, buffers);
    for start in calm_starts {
        calm.offer(start, buffers);
    }
    if let Some(calm_best) = calm.best {
        let is_favoured = pool.best.as_ref().is_none_or(|stated| calm_best.score() < stated.score());
        // Its own rivals are rivals under the stated noise too.
        for other in calm
            .others
            .into_iter()
            .filter(|other| calm_best.divergences(other, problem).iter().any(Divergence::is_rival))
        {
            pool.offer(other.estimate, buffers);
        }
        if is_favoured { pool.favour(calm_best.estimate, buffers) } else { pool.offer(calm_best.estimate, buffers) }
    }
    Ok(pool.conclude())
}

/// Where the models are nearly linear, only a wide prior or a loss that is not convex can mislead.
fn easy(
    weights: &Weights<'_>,
    filtered: &Weights<'_>,
    path: Option<Vec<f64>>,
    buffers: &mut Buffers,
) -> Result<(Estimate, Vec<Rival>)> {
    let is_convex = has_convex_losses(weights.problem);
    if path.is_none() && is_convex {
        return Ok((plain_start(filtered), Vec::new()));
    }
    let starts = std::iter::once(plain_start(filtered)).chain(path.map(Estimate::from));
    let mut minima: Vec<_> =
        starts.filter_map(|start| minimize(weights, Plan::rough(30, false), start, buffers, None).ok()).collect();
    if let [plain, other] = &minima[..]
        && is_convex
        && (plain.cost - other.cost).abs() < TIE
    {
        return Ok((minima.swap_remove(0).estimate, Vec::new()));
    }
    let mut pool = Pool::new(weights, None);
    for minimum in minima {
        pool.offer(minimum.estimate, buffers);
    }
    pool.offer_convex(filtered, buffers);
    Ok(pool.conclude())
}

fn plain_start(filtered: &Weights<'_>) -> Estimate {
    first_pass(filtered, None, false).unwrap_or_else(|_| dead_reckoning(filtered).into())
}

fn has_convex_losses(problem: &Problem) -> bool {
    problem.sensors.iter().all(|sensor| !matches!(sensor.loss, Loss::Cauchy(_)))
}

/// The minima found so far.
struct Pool<'a> {
    weights: &'a Weights<'a>,
    points: Option<&'a UnitPoints>,
    best: Option<Candidate>,
    /// Their covariances are not kept.
    others: Vec<Candidate>,
}

impl<'a> Pool<'a> {
    fn new(weights: &'a Weights<'a>, points: Option<&'a UnitPoints>) -> Self {
        Self { weights, points, best: None, others: Vec::new() }
    }

    /// Makes the minimum below `start` the best, except where another is plainly better.
    fn favour(&mut self, start: Estimate, buffers: &mut Buffers) {
        if let Ok(favourite) = Candidate::new(self.weights, self.points, start, buffers)
            && let Some(other) = self.best.replace(favourite)
        {
            self.take_better_stretches(other, DECISIVE, buffers);
        }
    }

    /// Under Cauchy's loss a filter rejects a wild fix, but may also lose a real manoeuvre for good.
    /// Huber's does neither, so its minimum is worth a try.
    fn offer_convex(&mut self, filtered: &Weights<'_>, buffers: &mut Buffers) {
        if has_convex_losses(self.weights.problem) {
            return;
        }
        let [mut weights, mut filtered] = [self.weights, filtered].map(|weights| weights.with_process_scale(1.0));
        (weights.convex, filtered.convex) = (true, true);
        if let Ok(outcome) = minimize(&weights, Plan::rough(10, false), plain_start(&filtered), buffers, None) {
            self.offer(outcome.estimate, buffers);
        }
    }

    /// A start that leads nowhere is dropped: the final solve reports any fault in the problem.
    fn offer(&mut self, start: Estimate, buffers: &mut Buffers) {
        let Ok(mut candidate) = Candidate::new(self.weights, self.points, start, buffers) else { return };
        match &mut self.best {
            None => self.best = Some(candidate),
            Some(best) => {
                if candidate.score() < best.score() - TIE {
                    std::mem::swap(best, &mut candidate);
                }
                self.take_better_stretches(candidate, TIE, buffers);
            }
        }
    }

    /// Splices in the stretches where `other` is better by `margin`, if the whole gains by it.
    fn take_better_stretches(&mut self, mut other: Candidate, margin: f64, buffers: &mut Buffers) {
        let Some(best) = &mut self.best else { return };
        let mut better = best.divergences(&other, self.weights.problem);
        better.retain(|stretch| stretch.log_odds < -margin);
        if !better.is_empty()
            && let Ok(mut joined) = Candidate::new(self.weights, self.points, best.spliced(&other, &better), buffers)
            && joined.score() < best.score()
        {
            std::mem::swap(best, &mut joined);
            joined.estimate = joined.estimate.x.into();
            self.others.push(joined);
        }
        other.estimate = other.estimate.x.into();
        self.others.push(other);
    }

    /// The best minimum, and its rivals from the likeliest on.
    fn conclude(self) -> (Estimate, Vec<Rival>) {
        let Some(best) = self.best else { return (dead_reckoning(self.weights).into(), Vec::new()) };
        let (problem, mut rivals) = (self.weights.problem, Vec::new());
        for other in &self.others {
            for Divergence { steps, log_odds, distance } in
                best.divergences(other, problem).into_iter().filter(Divergence::is_rival)
            {
                let x = other.estimate.x[steps.start * problem.n..steps.end * problem.n].to_vec();
                rivals.push(Rival { steps, log_odds, distance, x });
            }
        }
        rivals.sort_by(|a, b| a.log_odds.total_cmp(&b.log_odds));
        (best.estimate, rivals)
    }
}
