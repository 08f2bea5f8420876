//! The state of one minimisation, and its loop.

use std::ops::ControlFlow;
use std::time::Instant;

use super::momentum::Momentum;
use super::relaxation::{Relaxation, blend};
use super::stopping::Watch;
use super::trial::Accepted;
use super::{Control, Estimate, Iteration, Plan, Progress, StopReason};
use crate::backend::{
    Backend, Damping, FINAL_ACCURACY, LinearSolver, NONLINEAR_ACCURACY, STEP_ACCURACY, ScalingMatrices, Sweep,
};
use crate::error::Result;
use crate::linearize::{Linearized, UnitPoints, Weights};

/// Storage that outlives a minimisation.
#[derive(Default)]
pub(crate) struct Buffers {
    pub solver: LinearSolver,
    pub(super) step: Vec<f64>,
    pub(super) trial: Vec<f64>,
    pub(super) trial_step: Vec<f64>,
}

pub(crate) struct Outcome {
    pub estimate: Estimate,
    pub stop: StopReason,
    pub history: Vec<Iteration>,
    pub initial_cost: f64,
    pub cost: f64,
    /// The undamped solve at the estimate.
    pub sweep: Sweep,
}

pub(crate) type Observer<'a> = &'a mut dyn FnMut(&Progress<'_>) -> ControlFlow<()>;

/// The iterate, with what defines the present cost function.
pub(super) struct Iterate<'a> {
    pub weights: &'a Weights<'a>,
    points: Option<&'a UnitPoints>,
    pub estimate: Estimate,
    /// Within an inner loop, the means at its start.
    anchor: Vec<f64>,
    /// Within an inner loop that carries covariances, those at its start.
    held_covariances: Vec<f64>,
}

impl Iterate<'_> {
    pub fn model(&self) -> Linearized<'_> {
        let covariances =
            if self.held_covariances.is_empty() { &self.estimate.covariances } else { &self.held_covariances };
        Linearized {
            spread: self.points.map(|points| (points, &covariances[..])),
            anchor: (!self.anchor.is_empty()).then_some(&self.anchor[..]),
            ..Linearized::taylor(self.weights, &self.estimate.x)
        }
    }
}

pub(super) struct Run<'a> {
    pub plan: Plan<'a>,
    pub at: Iterate<'a>,
    pub buffers: &'a mut Buffers,
    pub scaling: Option<ScalingMatrices>,
    pub lambda: f64,
    /// The damping and the result of the solve at the iterate, while its factor is intact.
    pub solved: Option<(f64, Sweep)>,
    pub watch: Watch,
    pub momentum: Momentum,
    pub relaxation: Relaxation,
    history: Vec<Iteration>,
    since_refresh: usize,
    /// A bound on the relative error of the factor that was last checked.
    pub factor_error: f64,
}

/// Minimises from `start`, which needs covariances if there are sigma points or the plan is literal.
pub(crate) fn minimize(
    weights: &Weights<'_>,
    plan: Plan<'_>,
    start: Estimate,
    buffers: &mut Buffers,
    observer: Option<Observer<'_>>,
) -> Result<Outcome> {
    let at =
        Iterate { weights, points: plan.points, estimate: start, anchor: Vec::new(), held_covariances: Vec::new() };
    let run = Run {
        plan,
        at,
        buffers,
        scaling: None,
        lambda: 0.0,
        solved: None,
        watch: Watch::default(),
        momentum: Momentum::default(),
        relaxation: Relaxation::default(),
        history: Vec::new(),
        since_refresh: 0,
        factor_error: 1.0,
    };
    match observer {
        Some(observer) => run.complete(observer),
        None => run.complete(&mut |_| ControlFlow::Continue(())),
    }
}

impl Run<'_> {
    fn complete(mut self, observer: Observer<'_>) -> Result<Outcome> {
        let mut clock = Instant::now();
        // A quadratic cost has the same JᵀJ everywhere, so one check serves.
        let is_quadratic = self.at.weights.problem.is_quadratic();
        while !self.confirm_accuracy(if is_quadratic { FINAL_ACCURACY } else { STEP_ACCURACY })? {}
        let initial_cost = self.solve(0.0)?.tally.cost;
        if let Control::Marquardt(settings) = self.plan.control {
            self.prepare_damping(settings)?;
        }
        let mut stop = self.iterate(observer, &mut clock)?;
        self.at.anchor.clear();
        while self.plan.is_final && !is_quadratic && !self.confirm_accuracy(NONLINEAR_ACCURACY)? {
            if stop != StopReason::Callback {
                self.watch = Watch::default();
                stop = self.iterate(observer, &mut clock)?;
            }
        }
        self.finish(stop, initial_cost)
    }

    fn confirm_accuracy(&mut self, accuracy: f64) -> Result<bool> {
        self.solve(0.0)?;
        let Buffers { solver, trial, trial_step, .. } = &mut *self.buffers;
        let error = solver.confirm_accuracy(&self.at.model(), accuracy, [trial, trial_step])?;
        self.solved = self.solved.filter(|_| error.is_some());
        self.factor_error = error.unwrap_or(1.0);
        Ok(error.is_some())
    }

    fn iterate(&mut self, observer: Observer<'_>, clock: &mut Instant) -> Result<StopReason> {
        loop {
            if self.has_converged(self.history.len())? {
                if self.since_refresh == 0 {
                    return Ok(StopReason::Converged);
                }
                self.carry_covariances(0.0, 0.0, true)?;
                continue;
            }
            if self.history.len() >= self.plan.max_iterations {
                return Ok(StopReason::IterationLimit);
            }
            let accepted = match self.plan.control {
                _ if self.watch.is_stuck() => None,
                Control::Marquardt(settings) => self.marquardt_step(settings)?,
                Control::LineSearch(search) if !self.is_one_solve() => self.line_search_step(search)?,
                _ => self.full_step()?,
            };
            let Some(accepted) = accepted else {
                match self.after_failed_search(self.history.is_empty())? {
                    Some(stop) => return Ok(stop),
                    None => continue,
                }
            };
            let iteration = self.accept(accepted, clock)?;
            let Estimate { x, covariances, .. } = &self.at.estimate;
            let covariances = if self.carries_covariances() { &covariances[..] } else { &[] };
            if observer(&Progress { iteration, problem: self.at.weights.problem, means: x, covariances }).is_break() {
                return Ok(StopReason::Callback);
            }
            *clock = Instant::now();
        }
    }

    fn accept(&mut self, accepted: Accepted, clock: &Instant) -> Result<Iteration> {
        let Accepted { trial, alpha, lambda, rejected, length_squared } = accepted;
        self.watch.note_step(rejected > 0 && length_squared <= self.plan.tolerance.powi(2));
        let refresh = self.plan.points.is_none() || self.since_refresh + 1 >= self.plan.inner_iterations;
        self.carry_covariances(lambda, alpha, refresh)?;
        std::mem::swap(&mut self.at.estimate.x, &mut self.buffers.trial);
        std::mem::swap(&mut self.buffers.step, &mut self.buffers.trial_step);
        self.solved = trial.solved.filter(|_| self.has_fixed_cost());

        let mut cost =
            trial.solved.filter(|_| self.is_one_solve()).map_or(trial.cost, |(_, sweep)| sweep.predicted_cost());
        // These controls accept a rise only when it is rounding error.
        if let Some(last) =
            self.history.last().filter(|_| self.has_fixed_cost() && !matches!(self.plan.control, Control::GaussNewton))
        {
            cost = cost.min(last.cost);
        }
        let (number, seconds) = (self.history.len() + 1, clock.elapsed().as_secs_f64());
        let iteration = Iteration { number, cost, step_length: alpha, lambda, rejected, seconds };
        self.history.push(iteration);
        Ok(iteration)
    }

    /// Takes on the covariances of the solve at the iterate, where the method needs them. With
    /// `refresh`, they define the next cost function; without, the inner loop goes on.
    pub fn carry_covariances(&mut self, lambda: f64, alpha: f64, refresh: bool) -> Result<()> {
        if !refresh && self.since_refresh == 0 {
            self.at.anchor.clone_from(&self.at.estimate.x);
            if self.plan.literal {
                self.at.held_covariances.clone_from(&self.at.estimate.covariances);
            }
        }
        if self.plan.literal || (refresh && self.plan.points.is_some()) {
            self.marginalize(if self.plan.literal { lambda } else { 0.0 })?;
            let (estimate, chain) = (&mut self.at.estimate, &mut self.buffers.solver.chain);
            let n = self.at.weights.problem.n;
            self.watch.covariance_change = if self.plan.literal {
                estimate.is_smoothed = true;
                estimate.lag_one.resize(chain.couplings.len(), 0.0);
                blend(&mut estimate.lag_one, &chain.couplings, alpha);
                self.relaxation.update(n, &mut estimate.covariances, &chain.blocks, Some(alpha))
            } else {
                let share = matches!(self.plan.control, Control::GaussNewton).then_some(1.0);
                self.relaxation.update(n, &mut estimate.covariances, &chain.blocks, share)
            };
        }
        self.since_refresh = if refresh { 0 } else { self.since_refresh + 1 };
        if refresh {
            self.at.anchor.clear();
            self.at.held_covariances.clear();
        }
        Ok(())
    }

    fn finish(mut self, stop: StopReason, initial_cost: f64) -> Result<Outcome> {
        let sweep = self.solve(0.0)?;
        let is_rts = self.buffers.solver.used == Backend::Rts;
        let carried = self.plan.literal && self.at.estimate.is_smoothed;
        if (self.plan.covariances && !carried) || is_rts {
            self.marginalize(0.0)?;
        }
        if self.plan.is_final {
            self.buffers.solver.confirm_recursions(&self.at.model(), &self.buffers.step)?;
        }
        // The last step of a quadratic cost is exact, so it needs no trial.
        let polish = stop == StopReason::Converged && self.at.weights.problem.is_quadratic();
        if polish && sweep.decrement > 0.0 {
            self.place_trial(1.0);
            std::mem::swap(&mut self.at.estimate.x, &mut self.buffers.trial);
        }
        let is_coarse = stop == StopReason::Converged && sweep.tally.resolution > sweep.tally.uncertainty();
        let cost = if polish || is_coarse { sweep.predicted_cost() } else { sweep.tally.cost };
        let (mut estimate, chain) = (self.at.estimate, &mut self.buffers.solver.chain);
        if !self.plan.covariances {
            estimate = estimate.x.into();
        } else if !carried {
            std::mem::swap(&mut estimate.covariances, &mut chain.blocks);
            std::mem::swap(&mut estimate.lag_one, &mut chain.couplings);
        }
        Ok(Outcome { estimate, stop, history: self.history, initial_cost, cost, sweep })
    }

    /// Whether the cost function is the same at every iteration.
    pub fn has_fixed_cost(&self) -> bool {
        self.plan.points.is_none() && !self.at.weights.problem.process_noise.depends_on_state
    }

    pub fn carries_covariances(&self) -> bool {
        self.plan.literal || self.plan.points.is_some()
    }

    /// Whether the first step is exact but for rounding.
    pub fn is_one_solve(&self) -> bool {
        self.at.weights.problem.is_quadratic() && !matches!(self.plan.control, Control::Marquardt(_))
    }

    /// The solve at the iterate with damping `lambda`, which leaves δ in `Buffers::step`.
    pub fn solve(&mut self, lambda: f64) -> Result<Sweep> {
        if let Some((_, sweep)) = self.solved.filter(|&(solved, _)| solved == lambda) {
            return Ok(sweep);
        }
        self.solved = None;
        let sweep = self.buffers.solver.solve(
            &self.at.model(),
            damping(self.scaling.as_ref(), lambda),
            &mut self.buffers.step,
        )?;
        self.solved = Some((lambda, sweep));
        Ok(sweep)
    }

    /// Leaves the covariances at the iterate in the solver's chain.
    pub fn marginalize(&mut self, lambda: f64) -> Result<()> {
        self.solve(lambda)?;
        self.solved = None;
        self.buffers.solver.covariances()
    }
}

pub(super) fn damping(scaling: Option<&ScalingMatrices>, lambda: f64) -> Option<Damping<'_>> {
    scaling.filter(|_| lambda > 0.0).map(|matrices| Damping { lambda, matrices })
}
