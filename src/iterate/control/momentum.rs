//! Nesterov's momentum, for when whole steps are accepted but shrink only slowly.
//!
//! Reweighted squares overstate the curvature of a robust loss, and Gauss–Newton that of large
//! residuals. Momentum then takes about the square root of the number of steps.

use crate::backend::Sweep;
use crate::iterate::point::{Point, Trial};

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

    /// Tries the step with momentum added, if it is time to, and accepts a cost up to `bound`.
    pub fn try_step(&mut self, point: &mut Point<'_>, sweep: &Sweep, bound: f64) -> Option<Trial> {
        let ratio = sweep.decrement / std::mem::replace(&mut self.last_decrement, sweep.decrement);
        let is_unverifiable = sweep.gain() <= sweep.slack();
        if self.age == 0 {
            self.slow_steps = if ratio > SLOW_DECREMENT_RATIO && ratio.is_finite() { self.slow_steps + 1 } else { 0 };
        }
        if self.slow_steps < PATIENCE || (ratio > 1.0 && is_unverifiable) {
            self.age = 0;
            return None;
        }
        let beta = |age: usize| age as f64 / (age as f64 + 3.0);
        let (kept, added, step) = (beta(self.age), beta(self.age + 1), point.step());
        self.age += 1;
        self.velocity.resize(step.len(), 0.0);
        self.velocity.iter_mut().zip(step).for_each(|(velocity, step)| *velocity = kept * *velocity + step);

        point.place_trial(1.0);
        point.shift_trial(added, &self.velocity);
        let trial = point.solve_at_trial(0.0);
        if trial.cost <= bound || sweep.is_within_rounding(trial.cost) {
            return Some(trial);
        }
        self.age = 0;
        None
    }
}
