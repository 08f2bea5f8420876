//! The starts that cost about as much as one solve.

use super::candidate::{Candidate, Descender, PATIENT_DESCENT};
use crate::iterate::{Control, Plan};
use crate::linearize::Weights;
use crate::model::MatrixMut;
use crate::problem::{Means, Problem};
use crate::start::{dead_reckoning, first_pass};

/// The most reweighted solves of a track at rest.
const MOST_REWEIGHTINGS: usize = 12;

/// The extended Kalman smoother's track, or else dead reckoning.
pub(super) fn filtered(weights: &Weights<'_>) -> Means {
    first_pass(weights, None, false).map_or_else(|_| dead_reckoning(weights), |pass| pass.means)
}

/// Under Cauchy's loss a filter rejects a wild fix, but may also lose a real manoeuvre for good.
/// Huber's does neither, so its minimum is worth a try.
pub(super) fn convex(weights: &Weights<'_>, descender: &Descender) -> Option<Means> {
    let convex = weights.made_convex();
    Some(descender.run(&convex, Plan::rough(10, false), filtered(&convex).into())?.estimate.means)
}

/// For each component, whether the sensors that pass `counts` read it, as far as shows near `state`.
pub(super) fn components_read(problem: &Problem, state: &[f64], counts: impl Fn(bool) -> bool) -> Vec<bool> {
    let (n, mut read, mut is_seen) = (problem.n, vec![false; problem.n], vec![false; problem.sensors.len()]);
    // A slope may be zero at a special state.
    let mut nearby = state.to_vec();
    problem.space.add(&mut nearby, 1.0, &Vec::from_iter((0..n).map(|i| 1e-3 * (1.0 + i as f64).sqrt())));
    for k in 0..problem.steps() {
        for &slot in problem.slots(k..k + 1) {
            let (sensor, reading) = problem.reading(slot, k);
            if !std::mem::replace(&mut is_seen[slot.sensor as usize], true) && counts(sensor.model.is_linear()) {
                let (mut value, mut jacobian) = (vec![0.0; sensor.size], vec![0.0; sensor.size * n]);
                sensor.model.linearize(reading, &nearby, &mut value, &mut MatrixMut::from_rows(&mut jacobian, n));
                jacobian.iter().enumerate().for_each(|(at, slope)| read[at % n] |= *slope != 0.0);
            }
        }
    }
    read
}

/// The rates of a vehicle: components that no sensor reads, and at whose zero it stays wherever it is.
///
/// Linearised at rest, such a model moves in straight lines, and one Gauss–Newton step gives the calmest
/// track that fits. A filter instead takes the noise of a standstill for turning, and may never stop spinning.
pub(super) struct Rest {
    rates: Vec<usize>,
}

impl Rest {
    pub fn of(problem: &Problem) -> Option<Self> {
        if problem.motion.is_linear() || problem.steps() < 2 || !problem.space.rotations().is_empty() {
            return None;
        }
        let read = components_read(problem, &problem.prior.mean, |_| true);
        let rates = (0..problem.n).filter(|&i| !read[i] && problem.process_noise.largest[i] > 0.0).collect();
        let rest = Self { rates };
        let mut state: Vec<f64> = problem.prior.mean.iter().zip(1..).map(|(x, i)| x + 0.7 / f64::from(i)).collect();
        let mut next = vec![0.0; problem.n];
        rest.stop(&mut state);
        let stays = |k: usize| {
            problem.motion.predict(problem.step(k), &state, &mut next);
            next == state
        };
        (!rest.rates.is_empty() && [0, (problem.steps() - 1) / 2].into_iter().all(stays)).then_some(rest)
    }

    fn stop(&self, state: &mut [f64]) {
        self.rates.iter().for_each(|&i| state[i] = 0.0);
    }

    /// The minimum below the calmest track near `means`.
    pub fn calm_minimum(&self, weights: &Weights<'_>, descender: &Descender, mut means: Means) -> Option<Candidate> {
        let (problem, convex) = (weights.problem, weights.made_convex());
        let one_step = Plan { control: Control::GaussNewton, tolerance: 0.0, ..Plan::rough(1, false) };
        let solves = if problem.has_linear_sensors() && !problem.has_robust_loss() { 1 } else { MOST_REWEIGHTINGS };
        for weights in [&convex].into_iter().chain((!problem.has_convex_losses()).then_some(weights)) {
            let mut last_cost = f64::INFINITY;
            for _ in 0..solves {
                means.iter_mut().for_each(|state| self.stop(state));
                let outcome = descender.run(weights, one_step, means.into())?;
                means = outcome.estimate.means;
                if (std::mem::replace(&mut last_cost, outcome.cost) - outcome.cost).abs() < 1.0 {
                    break;
                }
            }
        }
        descender.descend(weights, means, PATIENT_DESCENT)
    }
}
