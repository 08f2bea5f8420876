//! Trial points, which every step control tries, and the simplest control: taking the whole step.

use super::run::{Buffers, Run, damping};
use crate::backend::Sweep;
use crate::error::{Error, Result};
use crate::kernel::threads;
use crate::linearize::Tally;

/// The cost at a trial point, infinite where a model fails, and perhaps the solve there.
pub(super) struct Trial {
    pub cost: f64,
    pub solved: Option<(f64, Sweep)>,
}

impl Trial {
    pub fn evaluated(tally: &Tally) -> Self {
        Self { cost: if (tally.cost + tally.rounding).is_finite() { tally.cost } else { f64::INFINITY }, solved: None }
    }
}

/// A trial point that step control has accepted. It is in `Buffers::trial`.
pub(super) struct Accepted {
    pub trial: Trial,
    pub alpha: f64,
    pub lambda: f64,
    pub rejected: usize,
    /// The squared length of the step, in posterior standard deviations.
    pub length_squared: f64,
}

impl Run<'_> {
    /// Gauss–Newton: the whole step, halved only where a model is not finite.
    pub fn full_step(&mut self) -> Result<Option<Accepted>> {
        let sweep = self.solve(0.0)?;
        if let Some(trial) = self.exact_step(&sweep) {
            return Ok(Some(Accepted { trial, alpha: 1.0, lambda: 0.0, rejected: 0, length_squared: sweep.decrement }));
        }
        Ok((0..60).find_map(|rejected| {
            let alpha = 0.5_f64.powi(rejected as i32);
            let trial = self.try_step(alpha, 0.0);
            trial.cost.is_finite().then_some(Accepted {
                trial,
                alpha,
                lambda: 0.0,
                rejected,
                length_squared: alpha * alpha * sweep.decrement,
            })
        }))
    }

    /// Where the cost is quadratic and rounding negligible, the solve at the new point is known: its
    /// step is zero and its factor the same.
    fn exact_step(&mut self, sweep: &Sweep) -> Option<Trial> {
        let cost = sweep.predicted_cost();
        let error = self.factor_error * sweep.decrement.sqrt().max(sweep.decrement / (1.0 + cost));
        if !self.is_one_solve() || self.plan.literal || self.plan.tolerance == 0.0 || error > 1e-9 {
            return None;
        }
        self.place_trial(1.0);
        threads::provide(&mut self.buffers.trial_step, self.buffers.step.len());
        self.buffers.trial_step.fill(0.0);
        let tally = Tally { cost, unresolved: 0.0, ..sweep.tally };
        Some(Trial { cost, solved: Some((0.0, Sweep { tally, decrement: 0.0, ..*sweep })) })
    }

    /// Writes x + α δ to `Buffers::trial`.
    pub fn place_trial(&mut self, alpha: f64) {
        let (problem, x, step) = (self.at.weights.problem, &self.at.estimate.x, &self.buffers.step);
        threads::provide(&mut self.buffers.trial, x.len());
        threads::fill_pieces(self.buffers.solver.parallel, &mut self.buffers.trial, problem.n, |steps, trial| {
            let first = steps.start * problem.n;
            for ((trial, x), step) in trial.iter_mut().zip(&x[first..]).zip(&step[first..]) {
                *trial = x + alpha * step;
            }
            if !problem.angles.is_empty() {
                trial.chunks_exact_mut(problem.n).for_each(|state| problem.wrap(state));
            }
        });
    }

    pub fn wrap_trial(&mut self) {
        let problem = self.at.weights.problem;
        self.buffers.trial.chunks_exact_mut(problem.n).for_each(|state| problem.wrap(state));
    }

    /// The cost at x + α δ. Where the next iteration would begin with a solve there, with damping
    /// `next_lambda`, that solve gives the cost for free.
    pub fn try_step(&mut self, alpha: f64, next_lambda: f64) -> Trial {
        self.place_trial(alpha);
        if self.has_fixed_cost() && !self.plan.literal {
            self.solve_at_trial(next_lambda)
        } else {
            self.evaluate_trial(false).0
        }
    }

    /// Solves at the trial point, and leaves its step in `Buffers::trial_step`.
    pub fn solve_at_trial(&mut self, lambda: f64) -> Trial {
        let Buffers { solver, trial, trial_step, .. } = &mut *self.buffers;
        self.solved = None;
        match solver.solve(&self.at.model().moved_to(trial), damping(self.scaling.as_ref(), lambda), trial_step) {
            Ok(sweep) => Trial { cost: sweep.tally.cost, solved: Some((lambda, sweep)) },
            Err(Error::IllConditioned { .. }) => self.evaluate_trial(false).0,
            Err(_) => Trial { cost: f64::INFINITY, solved: None },
        }
    }

    /// The cost at the trial point and, if wanted, its slope along δ.
    pub fn evaluate_trial(&self, with_slope: bool) -> (Trial, f64) {
        let direction = with_slope.then_some(&self.buffers.step[..]);
        let (tally, slope) =
            self.at.model().moved_to(&self.buffers.trial).evaluate(direction, self.buffers.solver.parallel);
        (Trial::evaluated(&tally), slope)
    }
}
