//! Finds the regimes of a switching motion, with every model linearised about one track.

use std::ops::Range;

use nalgebra::DMatrix;

use crate::backend::{Kalman, Move, Stage, Trellis};
use crate::kernel::{Dynamic, LogProduct, Plain, interrupt};
use crate::linearize::{Chunk, Linearized, Weights};
use crate::problem::{Means, Prior, Problem};

/// No path that is this far behind comes back, since a switch to the best one's regime costs less.
const BEAM: f64 = 100.0;

pub(super) struct Sequence {
    /// For each step, the regime that leads to it, and the probability of each regime.
    pub regimes: Vec<u8>,
    pub probabilities: Vec<f64>,
}

/// The mean and the covariance of the step from the track, as a [`Kalman`] holds them.
type Belief = [Vec<f64>; 2];

struct Filters<'a> {
    models: Vec<(Linearized<'a>, Chunk)>,
    log_transitions: DMatrix<f64>,
    ops: Plain,
    kalman: Kalman<Dynamic>,
    /// The steps that this stage leads to. Only the last has measurements.
    steps: Range<usize>,
    /// For each stage, what each move gained.
    gains: Vec<f64>,
}

impl Filters<'_> {
    /// Filters this stage's steps in one regime, and returns the log-likelihood of their measurements.
    fn run(&mut self, regime: usize, [mean, covariance]: &Belief) -> f64 {
        let Self { ops, kalman, .. } = self;
        let (model, chunk) = &mut self.models[regime];
        kalman.mean.copy_from_slice(mean);
        kalman.covariance.copy_from_slice(covariance);
        (kalman.squares, kalman.innovation_variances) = (0.0, LogProduct::default());
        let hold = |chunk: &mut Chunk, k: usize| {
            if !chunk.rows.contains(&k) {
                Chunk::spans(k..model.steps()).take(1).for_each(|span| model.fill(chunk, span));
            }
        };
        for k in self.steps.clone() {
            if k > 0 {
                hold(chunk, k - 1);
                kalman.predict(*ops, chunk.link(ops.n(), k - 1));
            }
            hold(chunk, k);
            chunk.measurement_rows(model.weights, k).for_each(|row| kalman.update(*ops, chunk.row(ops.stride(), row)));
        }
        -0.5 * (kalman.squares + kalman.innovation_variances.ln())
    }
}

impl Stage for Filters<'_> {
    type Belief = Belief;

    fn weigh(&mut self, from: usize, _: f64, belief: &Belief, mut offer: impl FnMut(Move)) {
        let count = self.models.len();
        let row = self.gains.len() - count * (count - from);
        for to in 0..count {
            let log_prior = self.log_transitions[(from, to)];
            let gain = if log_prior.is_finite() { log_prior + self.run(to, belief) } else { log_prior };
            if gain.is_finite() {
                self.gains[row + to] = gain;
                offer(Move { to, gain, note: 0 });
            }
        }
    }

    fn advance(&mut self, to: usize, _: u8, belief: &Belief, [mean, covariance]: &mut Belief) {
        self.run(to, belief);
        mean.copy_from_slice(&self.kalman.mean);
        covariance.copy_from_slice(&self.kalman.covariance);
    }
}

/// `alone` has the problem in each regime, and `prior` is complete. There is none if no sequence explains the data.
pub(super) fn sequence(
    alone: &[Problem],
    transitions: &DMatrix<f64>,
    prior: &Prior,
    track: &Means,
) -> Option<Sequence> {
    let (problem, count, weights) = (&alone[0], alone.len(), Vec::from_iter(alone.iter().map(Weights::new)));
    let ops = Plain::plain(problem.n);
    let mut kalman = Kalman::new(ops);
    ops.load_row(&mut kalman.mean, &problem.space.difference(&prior.mean, &track[0]));
    ops.load(&mut kalman.covariance, &prior.covariance);
    let mut trellis = Trellis::new(vec![0.0; count], [kalman.mean.to_vec(), kalman.covariance.to_vec()], BEAM);
    let models = weights.iter().map(|own| (Linearized::taylor(own, track.flat()), Chunk::default())).collect();
    let log_transitions = DMatrix::zeros(count, count);
    let mut filters = Filters { models, log_transitions, ops, kalman, steps: 0..0, gains: Vec::new() };
    let ends = Vec::from_iter(stage_ends(problem));
    for &end in &ends {
        filters.steps = filters.steps.end..end;
        filters.gains.resize(filters.gains.len() + count * count, f64::NEG_INFINITY);
        if !trellis.extend(&mut filters) || interrupt::is_stopped() {
            return None;
        }
        if end == ends[0] {
            filters.log_transitions = transitions.map(f64::ln);
        }
    }
    let (path, shares) = (trellis.path(), probabilities(&filters.gains, count));
    let mut found = Sequence { regimes: Vec::new(), probabilities: Vec::new() };
    for ((&end, [regime, _]), shares) in ends.iter().zip(path).zip(shares.chunks_exact(count)) {
        (found.regimes.len()..end).for_each(|_| found.probabilities.extend(shares));
        found.regimes.resize(end, regime);
    }
    Some(found)
}

/// Where each run of steps ends that has one regime. The first step has no move of its own, and what follows the last
/// measurements is a run too.
pub(crate) fn stage_ends(problem: &Problem) -> impl Iterator<Item = usize> {
    let (steps, first) = (problem.steps(), problem.measured_steps(0..problem.steps()).next().unwrap_or(0));
    problem.measured_steps(first + 1..steps - 1).map(|k| k + 1).chain([steps])
}

/// Each regime's probability at each stage, by the forward and backward recursions over the `gains` of the moves.
fn probabilities(gains: &[f64], count: usize) -> Vec<f64> {
    let log_sum = |terms: &mut dyn Iterator<Item = f64>| {
        let add =
            |a: f64, b: f64| if a.min(b).is_finite() { a.max(b) + (-(a - b).abs()).exp().ln_1p() } else { a.max(b) };
        terms.fold(f64::NEG_INFINITY, add)
    };
    let mut all = vec![0.0; count];
    for (stage, gains) in gains.chunks_exact(count * count).enumerate() {
        for to in 0..count {
            all.push(log_sum(&mut (0..count).map(|from| all[stage * count + from] + gains[from * count + to])));
        }
    }
    let (mut all, mut ahead) = (all.split_off(count), vec![0.0; count]);
    for (own, gains) in all.chunks_exact_mut(count).zip(gains.chunks_exact(count * count)).rev() {
        let total = log_sum(&mut own.iter().zip(&ahead).map(|(before, after)| before + after));
        own.iter_mut().zip(&ahead).for_each(|(own, after)| *own = (*own + after - total).exp());
        let from = |row: &[f64]| log_sum(&mut row.iter().zip(&ahead).map(|(gain, after)| gain + after));
        ahead = gains.chunks_exact(count).map(from).collect();
    }
    all
}
