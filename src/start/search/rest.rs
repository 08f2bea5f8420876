//! The start of a vehicle that can stand still.

use super::descent::{Candidate, Descender};
use crate::linearize::Weights;
use crate::problem::{Means, Problem};
use crate::start::guess::{beside_guess, components_read};
use crate::start::thresholds::{FINAL_DESCENT, SHORT_DESCENT};

/// The rates of a vehicle: components that no sensor reads, and at whose zero it stays wherever it is.
///
/// Linearised at rest, such a model moves in straight lines, and one Gauss–Newton step gives the straightest
/// track that fits. A filter instead takes the noise of a standstill for turning, and may never stop spinning.
pub(super) struct Rest {
    rates: Vec<usize>,
}

impl Rest {
    pub fn of(problem: &Problem) -> Option<Self> {
        if problem.motion.is_linear() || problem.steps() < 2 || !problem.space.rotations().is_empty() {
            return None;
        }
        let read = components_read(problem, |_| true);
        let rates = Vec::from_iter((0..problem.n).filter(|&i| !read[i] && problem.process_noise.largest[i] > 0.0));
        let (mut state, mut next) = (beside_guess(problem), vec![0.0; problem.n]);
        rates.iter().for_each(|&i| state[i] = 0.0);
        let stays = |k: usize| {
            problem.motion.predict(problem.step(k), &state, &mut next);
            next == state
        };
        (!rates.is_empty() && [0, (problem.steps() - 1) / 2].into_iter().all(stays)).then_some(Self { rates })
    }

    /// The minimum below the straightest track near `means`.
    pub fn minimum(&self, weights: &Weights<'_>, descender: &Descender, mut means: Means) -> Option<Candidate> {
        let (problem, convex) = (weights.problem, weights.made_convex());
        let solves = if problem.has_linear_sensors() && !problem.has_robust_loss() { 1 } else { SHORT_DESCENT };
        for weights in [&convex].into_iter().chain((!problem.has_convex_losses()).then_some(weights)) {
            let mut last_cost = f64::INFINITY;
            for _ in 0..solves {
                means.iter_mut().for_each(|state| self.rates.iter().for_each(|&i| state[i] = 0.0));
                let cost;
                (means, cost) = descender.one_step(weights, means)?;
                if (std::mem::replace(&mut last_cost, cost) - cost).abs() < 1.0 {
                    break;
                }
            }
        }
        descender.descend(weights, means, FINAL_DESCENT)
    }
}
