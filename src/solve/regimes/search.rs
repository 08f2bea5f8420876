//! Finds the regimes of a switching motion, with every model linearised about one track.

use std::ops::Range;

use nalgebra::DMatrix;

use super::probabilities::probabilities;
use crate::backend::{Kalman, Move, Stage, Trellis};
use crate::kernel::{Dynamic, LogProduct, Plain, interrupt};
use crate::linearize::{Chunk, Linearized, Weights};
use crate::problem::{Means, Prior, Problem};

/// A switch may show only after many steps, so paths in one regime are kept apart by their age in it, up to this.
const OLDEST: usize = 24;
/// A young path may switch again if it is within the first of these of the best, and counts as old beyond the second.
const BEHIND: [f64; 2] = [10.0, 30.0];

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
    /// A state of the trellis is a regime times this, plus an age.
    ages: usize,
    /// The steps that this stage leads to.
    steps: Range<usize>,
    /// Every move that was offered, stage after stage, with its gain.
    moves: Vec<([u8; 2], f32)>,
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

    fn weigh(&mut self, from: usize, behind: f64, belief: &Belief, mut offer: impl FnMut(Move)) {
        let (regime, age, oldest) = (from / self.ages, from % self.ages, self.ages - 1);
        for next in 0..self.models.len() {
            let (log_prior, to) = match next == regime {
                true => (
                    self.log_transitions[(regime, next)],
                    if behind < BEHIND[1] { oldest.min(age + 1) } else { oldest },
                ),
                false if behind < BEHIND[0] || age == oldest => (self.log_transitions[(regime, next)], 0),
                false => continue,
            };
            let (to, gain) = (
                next * self.ages + to,
                if log_prior.is_finite() { log_prior + self.run(next, belief) } else { log_prior },
            );
            if gain.is_finite() {
                self.moves.push(([from as u8, to as u8], gain as f32));
                offer(Move { to, gain, note: 0 });
            }
        }
    }

    fn advance(&mut self, to: usize, _: u8, belief: &Belief, [mean, covariance]: &mut Belief) {
        self.run(to / self.ages, belief);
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
    let ages = (OLDEST + 1).min(256 / count);
    let scores =
        Vec::from_iter((1..=count * ages).map(|state| if state % ages == 0 { 0.0 } else { f64::NEG_INFINITY }));
    // No regime's best path is ever dropped, as no other may be able to switch to it.
    let mut trellis = Trellis::new(scores.clone(), [kalman.mean.to_vec(), kalman.covariance.to_vec()], f64::INFINITY);
    let models = weights.iter().map(|own| (Linearized::taylor(own, track.flat()), Chunk::default())).collect();
    let log_transitions = DMatrix::identity(count, count).map(f64::ln);
    let mut filters = Filters { models, log_transitions, ops, kalman, ages, steps: 0..0, moves: Vec::new() };
    let (ends, mut firsts) = (problem.regime_ends(), vec![0]);
    for &end in &ends {
        filters.steps = filters.steps.end..end;
        if !trellis.extend(&mut filters) || interrupt::is_stopped() {
            return None;
        }
        firsts.push(filters.moves.len());
        if end == ends[0] {
            filters.log_transitions = transitions.map(f64::ln);
        }
    }
    let stages = Vec::from_iter(firsts.array_windows().map(|&[first, end]| &filters.moves[first..end]));
    let (shares, mut found) =
        (probabilities(&scores, &stages, ages), Sequence { regimes: Vec::new(), probabilities: Vec::new() });
    for ((&end, [state, _]), shares) in ends.iter().zip(trellis.path()).zip(shares.chunks_exact(count)) {
        (found.regimes.len()..end).for_each(|_| found.probabilities.extend(shares));
        found.regimes.resize(end, (usize::from(state) / ages) as u8);
    }
    Some(found)
}
