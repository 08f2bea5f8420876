//! A filter that keeps many hypotheses, for where one Gaussian would be too wide to linearise.
//!
//! Each hypothesis is a Kalman filter, weighted by its likelihood. From time to time they are
//! resampled and split: part of each covariance is drawn at random into the mean, and the rest is
//! kept.

use std::rc::Rc;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::backend::kalman::Kalman;
use crate::kernel::lanes::LANES;
use crate::kernel::{Job, LogProduct, Ops, Simd, Size, dispatch};
use crate::linearize::{Chunk, Linearized, UnitPoints, Weights};
use crate::problem::{Means, Problem, semidefinite_root};

/// The prior is usually the widest belief of all, so the first measured steps get four times as many.
const OPENING_STEPS: usize = 16;
/// The share of a covariance that a split draws into the mean, once it is due.
const SPLIT: f64 = 0.5;
/// A split is due once process noise has renewed this share of the variance. That sets the pace by
/// the problem's own time scale, and keeps the covariances from dwindling.
const RENEWAL: f64 = 0.3;
/// Resampling comes early if the effective number of hypotheses falls to this share.
const DEGENERATE: f64 = 0.3;

/// A stretch of filtered means, shared by all the hypotheses that descend from it.
struct Stretch {
    means: Vec<f64>,
    before: Option<Rc<Stretch>>,
}

impl Drop for Stretch {
    /// Unlinks in a loop, since recursion would overflow the stack on a long log.
    fn drop(&mut self) {
        while let Some(mut before) = self.before.take().and_then(Rc::into_inner) {
            self.before = before.before.take();
        }
    }
}

#[derive(Clone)]
struct Hypothesis {
    /// The moments at the coming step, before its measurements.
    mean: Vec<f64>,
    covariance: Vec<f64>,
    log_weight: f64,
    /// The filtered means since `past` ended.
    recent: Vec<f64>,
    past: Option<Rc<Stretch>>,
}

impl Hypothesis {
    fn share_past(&mut self) {
        if !self.recent.is_empty() {
            self.past = Some(Rc::new(Stretch { means: std::mem::take(&mut self.recent), before: self.past.take() }));
        }
    }

    fn into_path(mut self) -> Vec<f64> {
        self.share_past();
        let stretches: Vec<_> =
            std::iter::successors(self.past.as_deref(), |stretch| stretch.before.as_deref()).collect();
        stretches.iter().rev().flat_map(|stretch| &stretch.means).copied().collect()
    }
}

struct Bank<'a> {
    problem: &'a Problem,
    hypotheses: Vec<Hypothesis>,
    generator: Xoshiro256PlusPlus,
}

/// Filters the whole log with `count` hypotheses, which use `points` or else Taylor expansion. Returns the
/// filtered means of the likeliest, if any survives. `weights` must have a complete prior.
pub(super) fn filter(weights: &Weights<'_>, points: Option<&UnitPoints>, count: usize, seed: u64) -> Option<Means> {
    let (problem, n) = (weights.problem, weights.problem.n);
    let model = &Linearized { spread: points.map(|points| (points, &[][..])), ..Linearized::taylor(weights, &[]) };
    let first = Hypothesis {
        mean: weights.prior.mean.clone(),
        covariance: weights.prior.covariance.clone(),
        log_weight: 0.0,
        recent: Vec::new(),
        past: None,
    };
    let mut bank = Bank { problem, hypotheses: vec![first], generator: Xoshiro256PlusPlus::seed_from_u64(seed) };
    let (mut chunk, mut moments, mut renewal) = (Chunk::default(), [Vec::new(), Vec::new()], RENEWAL);
    let opening = problem.ahead(0, OPENING_STEPS);
    for k in 0..problem.steps() {
        let count = if k < opening { 4 * count } else { count };
        if renewal >= RENEWAL || bank.effective_count() < DEGENERATE * count as f64 || k == opening {
            bank.resample_and_split(count, SPLIT * (renewal / RENEWAL).min(1.0));
            renewal = 0.0;
        }
        renewal += dispatch(
            n,
            Advance { model, chunk: &mut chunk, moments: &mut moments, hypotheses: &mut bank.hypotheses, k },
        );
        bank.hypotheses.retain(|hypothesis| hypothesis.log_weight.is_finite());
        if bank.hypotheses.is_empty() {
            return None;
        }
    }
    Some(Means::from_flat(n, bank.hypotheses.swap_remove(bank.best()).into_path()))
}

impl Bank<'_> {
    fn best(&self) -> usize {
        let log_weight = |i: usize| self.hypotheses[i].log_weight;
        (0..self.hypotheses.len()).max_by(|&a, &b| log_weight(a).total_cmp(&log_weight(b))).unwrap_or(0)
    }

    fn probabilities(&self) -> Vec<f64> {
        let top = self.hypotheses[self.best()].log_weight;
        let weights: Vec<f64> = self.hypotheses.iter().map(|hypothesis| (hypothesis.log_weight - top).exp()).collect();
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| weight / total).collect()
    }

    fn effective_count(&self) -> f64 {
        self.probabilities().iter().map(|probability| probability * probability).sum::<f64>().recip()
    }

    /// Systematic resampling, after which each child draws `share` of its covariance into its mean.
    fn resample_and_split(&mut self, count: usize, share: f64) {
        let (n, probabilities) = (self.problem.n, self.probabilities());
        let (mut position, mut children) = (self.generator.random::<f64>(), Vec::with_capacity(count));
        for (mut parent, probability) in self.hypotheses.drain(..).zip(probabilities) {
            position += probability * count as f64;
            let (offspring, root) = (position as usize, semidefinite_root(&parent.covariance, n));
            position -= offspring as f64;
            parent.share_past();
            parent.log_weight = 0.0;
            parent.covariance.iter_mut().for_each(|entry| *entry *= 1.0 - share);
            for _ in 0..offspring {
                let mut child = parent.clone();
                let mut step = vec![0.0; n];
                for j in 0..n {
                    let draw = self.generator.sample::<f64, _>(StandardNormal);
                    (j..n).for_each(|i| step[i] += root[i * n + j] * draw);
                }
                self.problem.space.add(&mut child.mean, share.sqrt(), &step);
                children.push(child);
            }
        }
        self.hypotheses = children;
    }
}

/// Takes every hypothesis through step `k`. Returns the share of their variance that is new, or that its
/// measurements have removed if that is more: chaos renews a variance without any noise.
struct Advance<'a> {
    model: &'a Linearized<'a>,
    chunk: &'a mut Chunk,
    /// Scratch for the means and the covariances of a chunk of hypotheses.
    moments: &'a mut [Vec<f64>; 2],
    hypotheses: &'a mut [Hypothesis],
    k: usize,
}

/// Linearises step `k`'s measurements, or the link out of it, about each of `hypotheses`.
fn linearize(
    model: &Linearized<'_>,
    chunk: &mut Chunk,
    moments: &mut [Vec<f64>; 2],
    hypotheses: &[Hypothesis],
    at: (usize, bool),
) {
    let [means, covariances] = moments;
    means.clear();
    covariances.clear();
    for hypothesis in hypotheses {
        means.extend_from_slice(&hypothesis.mean);
        covariances.extend_from_slice(if model.spread.is_some() { &hypothesis.covariance } else { &[] });
    }
    chunk.fill_beliefs(&model.about_beliefs(means, covariances), hypotheses.len(), at.0, at.1);
}

impl Job for Advance<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> f64 {
        let Self { model, chunk, moments, hypotheses, k } = self;
        let (n, space, mut kalman) = (ops.n(), &model.problem().space, Kalman::new(ops));
        let (mut renewal, mut learnt) = (0.0, 0.0);
        for some in hypotheses.chunks_mut(LANES) {
            linearize(model, chunk, moments, some, (k, false));
            for (lane, Hypothesis { mean, covariance, log_weight, recent, .. }) in some.iter_mut().enumerate() {
                (kalman.squares, kalman.innovation_variances) = (0.0, LogProduct::default());
                kalman.mean.fill(0.0);
                ops.load(&mut kalman.covariance, covariance);
                for index in chunk.rows_at(lane) {
                    kalman.update(ops, chunk.row(ops.stride(), index));
                }
                let log_variance = kalman.innovation_variances.ln();
                *log_weight -= 0.5 * (kalman.squares + log_variance);
                if k > 0 {
                    learnt += (log_variance - chunk.tally_at(lane).log_variance).min(n as f64);
                }
                space.add(mean, 1.0, &kalman.mean);
                recent.extend_from_slice(mean);
                ops.store(covariance, &kalman.covariance);
            }
            if k + 1 < model.steps() {
                linearize(model, chunk, moments, some, (k, true));
                for (lane, Hypothesis { mean, covariance, .. }) in some.iter_mut().enumerate() {
                    let link = chunk.link(n, lane);
                    kalman.mean.fill(0.0);
                    ops.load(&mut kalman.covariance, covariance);
                    kalman.predict(ops, link);
                    ops.store(covariance, &kalman.covariance);
                    space.add(mean, 1.0, &kalman.mean);
                    for i in 0..n {
                        renewal += (ops.at(link.noise.covariance, i, i) / ops.at(&kalman.covariance, i, i)).min(1.0);
                    }
                }
            }
            for lost in some.iter_mut().filter(|hypothesis| !hypothesis.mean.iter().sum::<f64>().is_finite()) {
                lost.log_weight = f64::NAN;
            }
        }
        f64::max(renewal, learnt) / (n * hypotheses.len()) as f64
    }
}
