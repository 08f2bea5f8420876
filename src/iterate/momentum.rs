//! Nesterov's momentum, for when whole steps are accepted but shrink only slowly.
//!
//! Reweighted squares overstate the curvature of a robust loss, and Gauss–Newton that of large
//! residuals. Momentum then takes about the square root of the number of steps.

use super::run::Run;
use super::trial::Trial;
use crate::backend::Sweep;

/// Steps that shrink by less than half are slow.
const SLOW_DECREMENT_RATIO: f64 = 0.25;
/// Slow steps in a row before momentum is used.
const PATIENCE: usize = 3;

#[derive(Default)]
pub(super) struct Momentum {
    last_decrement: f64,
    slow_steps: usize,
    velocity: Vec<f64>,
    /// Steps since the velocity was last zero.
    age: usize,
}

impl Momentum {
    pub fn restart(&mut self) {
        (self.slow_steps, self.age) = (0, 0);
    }
}

impl Run<'_> {
    /// Tries the step with momentum added, if it is time to, and accepts a cost up to `bound`.
    pub(super) fn try_momentum(&mut self, sweep: &Sweep, bound: f64) -> Option<Trial> {
        let momentum = &mut self.momentum;
        let ratio = sweep.decrement / std::mem::replace(&mut momentum.last_decrement, sweep.decrement);
        let is_unverifiable = sweep.gain() <= sweep.slack();
        if momentum.age == 0 {
            momentum.slow_steps =
                if ratio > SLOW_DECREMENT_RATIO && ratio.is_finite() { momentum.slow_steps + 1 } else { 0 };
        }
        if momentum.slow_steps < PATIENCE || (ratio > 1.0 && is_unverifiable) {
            momentum.age = 0;
            return None;
        }
        let beta = |age: usize| age as f64 / (age as f64 + 3.0);
        let (kept, added, step) = (beta(momentum.age), beta(momentum.age + 1), &self.buffers.step);
        momentum.age += 1;
        momentum.velocity.resize(step.len(), 0.0);
        momentum.velocity.iter_mut().zip(step).for_each(|(velocity, step)| *velocity = kept * *velocity + step);

        self.place_trial(1.0);
        self.buffers
            .trial
            .iter_mut()
            .zip(&self.momentum.velocity)
            .for_each(|(trial, velocity)| *trial += added * velocity);
        self.wrap_trial();
        let trial = self.solve_at_trial(0.0);
        if trial.cost <= bound || sweep.is_within_rounding(trial.cost) {
            return Some(trial);
        }
        self.momentum.age = 0;
        None
    }
}
