//! Local minima, compared and combined stretch by stretch.
//!
//! A wrong minimum is wrong over some stretch of time, and elsewhere agrees with the right one. So
//! the best stretches of several can be joined, where on a long log none is right throughout.

use std::ops::Range;

use crate::backend::Backend;
use crate::error::Result;
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::linearize::{Linearized, UnitPoints, Weights};
use crate::model::wrap_angle;
use crate::problem::{Problem, semidefinite_root};

/// Candidates within this many standard deviations of each other agree at that step.
const AGREEMENT: f64 = 0.3;
/// A stretch in which they are never this far apart is the same minimum, roughly found.
const DISTINCT: f64 = 1.0;

pub(super) struct Candidate {
    pub estimate: Estimate,
    /// Each step's share of the negative log of the probability near this minimum, by Laplace's
    /// method. Unlike the cost, it counts against a minimum that is deep but narrow.
    pub scores: Vec<f64>,
}

/// A stretch over which two candidates part.
pub(super) struct Divergence {
    pub steps: Range<usize>,
    /// The other's score there, less this one's.
    pub log_odds: f64,
    /// The largest distance between them, in this one's standard deviations.
    pub distance: f64,
}

impl Candidate {
    /// Descends from `start` to a minimum.
    pub fn new(
        weights: &Weights<'_>,
        points: Option<&UnitPoints>,
        start: Estimate,
        buffers: &mut Buffers,
    ) -> Result<Self> {
        let (n, parallel) = (weights.problem.n, buffers.solver.parallel);
        buffers.solver.select(Backend::Auto, parallel);
        let mut estimate = start;
        if points.is_none() || estimate.covariances.is_empty() {
            // One step smooths a filter's path, and gives the covariances that sigma points need.
            let iterations = if points.is_some() { 1 } else { 30 };
            estimate = minimize(weights, Plan::rough(iterations, true), estimate, buffers, None)?.estimate;
        }
        if points.is_some() {
            estimate =
                minimize(weights, Plan { points, tolerance: 0.1, ..Plan::rough(8, true) }, estimate, buffers, None)?
                    .estimate;
        }
        estimate.lag_one = Vec::new();
        let model = Linearized {
            spread: points.map(|points| (points, &estimate.covariances[..])),
            ..Linearized::taylor(weights, &estimate.x)
        };
        buffers.solver.solve(&model, None, &mut Vec::new())?;
        let conditionals = &buffers.solver.chain.blocks;
        let scores = model.map_steps(0..model.steps(), |k, chunk| {
            let root = semidefinite_root(&conditionals[k * n * n..][..n * n], n);
            let log_volume: f64 =
                root.iter().step_by(n + 1).map(|deviation| deviation.max(f64::MIN_POSITIVE).ln()).sum();
            chunk.tally.cost + 0.5 * chunk.tally.log_variance - log_volume
        });
        Ok(Self { scores: scores.collect(), estimate })
    }

    pub fn score(&self) -> f64 {
        self.scores.iter().sum()
    }

    pub fn divergences(&self, other: &Self, problem: &Problem) -> Vec<Divergence> {
        let (n, mut found, mut open) = (problem.n, Vec::new(), None::<Divergence>);
        for k in 0..self.scores.len() {
            let apart = |i: usize| {
                let difference = other.estimate.x[k * n + i] - self.estimate.x[k * n + i];
                let difference = if problem.angles.contains(&i) { wrap_angle(difference) } else { difference };
                difference.abs() / self.estimate.covariances[k * n * n + i * (n + 1)].sqrt()
            };
            let distance = (0..n).map(apart).fold(0.0, f64::max);
            if distance > AGREEMENT {
                let stretch = open.get_or_insert(Divergence { steps: k..k, log_odds: 0.0, distance });
                stretch.steps.end = k + 1;
                stretch.log_odds += other.scores[k] - self.scores[k];
                stretch.distance = stretch.distance.max(distance);
            } else if let Some(mut stretch) = open.take() {
                stretch.log_odds += other.scores[k] - self.scores[k];
                found.push(stretch);
            }
            // The link into a stretch is scored with the step before it.
            if let Some(stretch) = open.as_mut().filter(|stretch| k > 0 && stretch.steps.start == k) {
                stretch.log_odds += other.scores[k - 1] - self.scores[k - 1];
            }
        }
        found.extend(open);
        found.retain(|stretch| stretch.distance > DISTINCT);
        found
    }

    /// This estimate, with `other`'s over `stretches`.
    pub fn spliced(&self, other: &Self, stretches: &[Divergence]) -> Estimate {
        let (n, mut estimate) = (self.estimate.x.len() / self.scores.len(), self.estimate.clone());
        for Divergence { steps, .. } in stretches {
            for (ours, theirs, width) in [
                (&mut estimate.x, &other.estimate.x, n),
                (&mut estimate.covariances, &other.estimate.covariances, n * n),
            ] {
                ours[steps.start * width..steps.end * width]
                    .copy_from_slice(&theirs[steps.start * width..steps.end * width]);
            }
        }
        estimate
    }
}
