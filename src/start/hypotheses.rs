//! A filter that keeps many hypotheses wherever one Gaussian would be too wide to linearise.
//!
//! Each hypothesis is a Kalman filter, weighted by its likelihood. From time to time they are
//! resampled and split: part of each covariance is drawn at random into the mean, and the rest is
//! kept. Once the models are nearly linear across them all, they merge into one again.

use std::rc::Rc;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::nonlinearity::{Gauge, SLIGHT};
use crate::backend::kalman::Kalman;
use crate::kernel::{Job, LogProduct, Ops, Simd, Size, dispatch};
use crate::linearize::{Chunk, Linearized, UnitPoints, Weights};
use crate::problem::{Problem, semidefinite_root};

const HYPOTHESES: usize = 32;
/// The prior is usually the widest belief of all, so the first steps get four times as many.
const OPENING_STEPS: usize = 16;
/// The share of a covariance that a split draws into the mean, once it is due.
const SPLIT: f64 = 0.5;
/// A split is due once process noise has renewed this share of the variance. That sets the pace by
/// the problem's own time scale, and keeps the covariances from dwindling.
const RENEWAL: f64 = 0.3;
/// Resampling comes early if the effective number of hypotheses falls to this share.
const DEGENERATE: f64 = 0.3;
/// A lone hypothesis is examined this often, and whenever a variance has doubled.
const EXAMINE_EVERY: usize = 16;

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

pub(super) struct Run {
    /// The filtered means of the likeliest hypothesis, if any survived.
    pub path: Option<Vec<f64>>,
    /// The steps at which there was more than one.
    pub branched_steps: usize,
}

/// Filters the whole log. `weights` must have a complete prior.
pub(super) fn filter(weights: &Weights<'_>, points: &UnitPoints, seed: u64) -> Run {
    let (problem, n, taylor) = (weights.problem, weights.problem.n, Linearized::taylor(weights, &[]));
    let regression = Linearized { spread: Some((points, &[])), ..taylor };
    let first = Hypothesis {
        mean: weights.prior.mean.clone(),
        covariance: weights.prior_covariance(),
        log_weight: 0.0,
        recent: Vec::new(),
        past: None,
    };
    let mut bank = Bank { problem, hypotheses: vec![first], generator: Xoshiro256PlusPlus::seed_from_u64(seed) };
    let (mut gauge, mut chunk, mut pair) = (Gauge::new(weights), Chunk::default(), vec![0.0; 2 * n]);
    let (mut examined, mut renewal, mut branched_steps) = (vec![0.0; n * n], 0.0, 0);
    for k in 0..weights.steps {
        let count = if k < OPENING_STEPS { 4 * HYPOTHESES } else { HYPOTHESES };
        if let [lone] = &bank.hypotheses[..] {
            if k % EXAMINE_EVERY == 0 || (0..n * n).step_by(n + 1).any(|at| lone.covariance[at] > 2.0 * examined[at]) {
                examined.clone_from(&lone.covariance);
                if gauge.measure(k, &lone.mean, &lone.covariance) > SLIGHT {
                    bank.resample_and_split(count, SPLIT);
                    renewal = 0.0;
                }
            }
        } else if renewal >= RENEWAL || bank.effective_count() < DEGENERATE * count as f64 {
            let merged = bank.merged();
            if gauge.measure(k, &merged.mean, &merged.covariance) > SLIGHT {
                bank.resample_and_split(count, SPLIT * (renewal / RENEWAL).min(1.0));
            } else {
                bank.hypotheses = vec![merged];
            }
            renewal = 0.0;
        }
        let is_branched = bank.hypotheses.len() > 1;
        let model = if is_branched { &regression } else { &taylor };
        branched_steps += usize::from(is_branched);
        renewal +=
            dispatch(n, Advance { model, chunk: &mut chunk, pair: &mut pair, hypotheses: &mut bank.hypotheses, k });
        bank.hypotheses.retain(|hypothesis| hypothesis.log_weight.is_finite());
        if bank.hypotheses.is_empty() {
            return Run { path: None, branched_steps };
        }
    }
    let best = bank.best();
    Run { path: Some(bank.hypotheses.swap_remove(best).into_path()), branched_steps }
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

    /// One Gaussian with the moments of the whole mixture, and the past of its likeliest part.
    fn merged(&self) -> Hypothesis {
        let (problem, best) = (self.problem, &self.hypotheses[self.best()]);
        let (n, mut mean, mut second) = (problem.n, vec![0.0; problem.n], vec![0.0; best.covariance.len()]);
        for (hypothesis, probability) in self.hypotheses.iter().zip(self.probabilities()) {
            let mut offset: Vec<f64> = hypothesis.mean.iter().zip(&best.mean).map(|(mean, best)| mean - best).collect();
            problem.wrap(&mut offset);
            mean.iter_mut().zip(&offset).for_each(|(mean, offset)| *mean += probability * offset);
            (0..n * n).for_each(|at| {
                second[at] += probability * (hypothesis.covariance[at] + offset[at / n] * offset[at % n])
            });
        }
        (0..n * n).for_each(|at| second[at] -= mean[at / n] * mean[at % n]);
        mean.iter_mut().zip(&best.mean).for_each(|(mean, best)| *mean += best);
        Hypothesis { mean, covariance: second, ..best.clone() }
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
                for j in 0..n {
                    let draw = share.sqrt() * self.generator.sample::<f64, _>(StandardNormal);
                    (j..n).for_each(|i| child.mean[i] += root[i * n + j] * draw);
                }
                children.push(child);
            }
        }
        self.hypotheses = children;
    }
}

/// Takes every hypothesis through step `k`. Returns the share of their variance that is new.
struct Advance<'a> {
    model: &'a Linearized<'a>,
    chunk: &'a mut Chunk,
    /// Scratch for two states.
    pair: &'a mut [f64],
    hypotheses: &'a mut [Hypothesis],
    k: usize,
}

impl Job for Advance<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> f64 {
        let Self { model, chunk, pair, hypotheses, k } = self;
        let (n, mut kalman, mut renewal) = (ops.n(), Kalman::new(ops), 0.0);
        for hypothesis in hypotheses.iter_mut() {
            let Hypothesis { mean, covariance, log_weight, recent, .. } = hypothesis;
            (kalman.squares, kalman.innovation_variances) = (0.0, LogProduct::default());
            kalman.mean.fill(0.0);
            ops.load(&mut kalman.covariance, covariance);
            model.fill_at(chunk, k, false, mean, covariance);
            for index in chunk.measurement_rows(model.weights, k) {
                kalman.update(ops, chunk.row(ops.stride(), index));
            }
            *log_weight -= 0.5 * (kalman.squares + kalman.innovation_variances.ln());
            for i in 0..n {
                mean[i] += kalman.mean[i];
                (pair[i], pair[n + i]) = (mean[i], mean[i]);
            }
            model.problem().wrap(mean);
            recent.extend_from_slice(mean);
            if k + 1 < model.steps() {
                ops.store(covariance, &kalman.covariance);
                model.fill_at(chunk, k, true, pair, covariance);
                let link = chunk.link(model.weights, n, k);
                kalman.mean.fill(0.0);
                kalman.predict(ops, link);
                ops.store(covariance, &kalman.covariance);
                for (i, mean) in mean.iter_mut().enumerate() {
                    *mean += kalman.mean[i];
                    renewal += (ops.at(link.noise.covariance, i, i) / ops.at(&kalman.covariance, i, i)).min(1.0);
                }
            }
            if !mean.iter().sum::<f64>().is_finite() {
                *log_weight = f64::NAN;
            }
        }
        renewal / (n * hypotheses.len()) as f64
    }
}
