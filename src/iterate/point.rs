//! The present iterate, with its linear solver. Step controls ask it for steps and try points about it.

use super::outcome::Conclusion;
use crate::backend::{Backend, Damping, LinearSolver, Marginals, ScalingMatrices, Sweep, roots};
use crate::error::{Error, Result};
use crate::kernel::{provide, threads};
use crate::linearize::{Linearized, Regressed, Tally, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem};

/// The steps that a thread moves at a time.
const PIECE: usize = 2048;
/// The share of a step over which a slope is measured.
const NUDGE: f64 = 1e-5;

/// The squared length of a step that is short enough to be taken on trust.
const POLISH: f64 = 1e-3;

/// Storage that outlives a minimisation.
#[derive(Default)]
pub(crate) struct Buffers {
    pub solver: LinearSolver,
    /// δ at the iterate.
    step: Vec<f64>,
    trial: Vec<f64>,
    /// δ at the trial point.
    trial_step: Vec<f64>,
    /// Whether another solve will use it.
    is_reused: bool,
}

/// What defines the cost function of the IPLS.
pub(super) struct Spread<'a> {
    pub points: &'a UnitPoints,
    pub regressed: Option<&'a [Regressed]>,
    pub covariances: Blocks,
    /// Within an inner loop, the means at its start.
    pub anchor: Option<Means>,
}

/// The cost at a trial point, infinite where a model fails, and perhaps the solve there.
#[derive(Clone, Copy)]
pub(super) struct Trial {
    pub cost: f64,
    pub solved: Option<Solved>,
}

/// A linear solve, and its damping λ.
#[derive(Clone, Copy)]
pub(super) struct Solved {
    pub lambda: f64,
    pub sweep: Sweep,
}

/// What a plan asks of a [`Point`], whose fields these become.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub keeps_factor: bool,
    pub expects_covariances: bool,
}

pub(super) struct Point<'a> {
    weights: &'a Weights<'a>,
    means: Means,
    pub spread: Option<Spread<'a>>,
    /// Levenberg–Marquardt's matrices S.
    pub scaling: Option<ScalingMatrices>,
    buffers: &'a mut Buffers,
    /// The solve at the iterate, while its factor is intact.
    solved: Option<Solved>,
    /// The undamped solve at the iterate, while the solver holds its covariances in place of its factor.
    marginalized: Option<Sweep>,
    /// Whether the factor at the iterate must outlast the trials, since its covariances are carried on.
    keeps_factor: bool,
    /// Whether covariances are wanted at some time.
    expects_covariances: bool,
}

fn linearized<'a>(weights: &'a Weights<'a>, means: &'a Means, spread: Option<&'a Spread<'a>>) -> Linearized<'a> {
    Linearized {
        spread: spread.map(|spread| (spread.points, spread.covariances.flat())),
        regressed: spread.and_then(|spread| spread.regressed),
        anchor: spread.and_then(|spread| spread.anchor.as_ref()).map(Means::flat),
        ..Linearized::taylor(weights, means.flat())
    }
}

fn damping(scaling: Option<&ScalingMatrices>, lambda: f64) -> Option<Damping<'_>> {
    scaling.filter(|_| lambda > 0.0).map(|matrices| Damping { lambda, matrices })
}

impl<'a> Point<'a> {
    pub fn new(weights: &'a Weights<'a>, mut means: Means, buffers: &'a mut Buffers, needs: Needs) -> Self {
        weights.problem.confine_start(means.flat_mut());
        let Needs { keeps_factor, expects_covariances } = needs;
        buffers.solver.expect_covariances(expects_covariances);
        Self {
            weights,
            means,
            spread: None,
            scaling: None,
            buffers,
            solved: None,
            marginalized: None,
            keeps_factor,
            expects_covariances,
        }
    }

    pub fn problem(&self) -> &'a Problem {
        self.weights.problem
    }

    pub fn means(&self) -> &Means {
        &self.means
    }

    pub fn is_parallel(&self) -> bool {
        self.buffers.solver.is_parallel()
    }

    /// Whether some noise is singular, so that a cost is known only from a solve.
    pub fn is_singular(&self) -> bool {
        self.weights.is_singular
    }

    /// δ, from the last solve at the iterate.
    pub fn step(&self) -> &[f64] {
        &self.buffers.step
    }

    /// Whether the cost function is the same at every iteration.
    pub fn has_fixed_cost(&self) -> bool {
        self.spread.is_none() && !self.problem().process_noise.depends_on_state
    }

    fn model(&self) -> Linearized<'_> {
        linearized(self.weights, &self.means, self.spread.as_ref())
    }

    /// The solve at the iterate with damping `lambda`. Asking again costs nothing.
    pub fn solve(&mut self, lambda: f64) -> Result<Sweep> {
        if let Some(solved) = self.solved.filter(|solved| solved.lambda == lambda) {
            return Ok(solved.sweep);
        }
        (self.solved, self.marginalized) = (None, None);
        let (model, Buffers { solver, step, .. }) =
            (linearized(self.weights, &self.means, self.spread.as_ref()), &mut *self.buffers);
        let sweep = solver.solve(&model, damping(self.scaling.as_ref(), lambda), step)?;
        self.solved = Some(Solved { lambda, sweep });
        Ok(sweep)
    }

    /// Leaves the solver with the covariances at the iterate, which overwrite its factor.
    fn use_up_factor(&mut self, lambda: f64) -> Result<Sweep> {
        self.solved = self.solved.filter(|_| self.buffers.solver.has_factor());
        self.buffers.solver.expect_covariances(true);
        let outcome = self.solve(lambda);
        self.buffers.solver.expect_covariances(self.expects_covariances);
        self.solved = None;
        let (sweep, model) = (outcome?, linearized(self.weights, &self.means, self.spread.as_ref()));
        self.buffers.solver.marginals(&model, damping(self.scaling.as_ref(), lambda))?;
        Ok(sweep)
    }

    /// The covariances at the iterate, which use up the factor, and the spread that they may update.
    pub fn marginals(&mut self, lambda: f64) -> Result<(Marginals<'_>, Option<&mut Spread<'a>>)> {
        self.use_up_factor(lambda)?;
        Ok((self.buffers.solver.last_marginals(), self.spread.as_mut()))
    }

    /// The largest component of the undamped step beyond rounding, in standard deviations.
    pub fn largest_step(&mut self) -> Result<f64> {
        let sweep = self.use_up_factor(0.0)?;
        self.marginalized = self.spread.is_none().then_some(sweep);
        let (n, Buffers { solver, step, .. }) = (self.means.state_size(), &*self.buffers);
        let (covariances, least) =
            (solver.last_marginals().covariances, self.problem().least_deviation(self.means.flat()));
        let size = |(at, (step, x)): (usize, (&f64, &f64))| {
            (step.abs() - 4.0 * f64::EPSILON * x.abs()) / covariances.std(at / n, at % n).max(least)
        };
        Ok(step.iter().zip(self.means.flat()).enumerate().map(size).fold(0.0, f64::max))
    }

    /// A bound on the relative error of the factor, or `None` if it missed `accuracy` and the solver
    /// has moved to QR.
    pub fn confirm_accuracy(&mut self, accuracy: f64) -> Result<Option<f64>> {
        if self.is_singular() {
            return Ok(Some(accuracy));
        }
        self.solve(0.0)?;
        // Behind a step with kinks, the factor may be of the trajectory at its end.
        let is_moved = self.problem().has_kinks() && self.problem().is_piecewise_quadratic();
        if is_moved {
            return Ok(Some(accuracy));
        }
        let (model, Buffers { solver, trial, trial_step, .. }) =
            (linearized(self.weights, &self.means, self.spread.as_ref()), &mut *self.buffers);
        let error = solver.confirm_accuracy(&model, accuracy, [trial, trial_step])?;
        self.solved = self.solved.filter(|_| error.is_some());
        Ok(error)
    }

    /// Finds a back end that keeps `accuracy` here, and returns the bound on its error.
    pub fn secure_accuracy(&mut self, accuracy: f64) -> Result<f64> {
        loop {
            if let Some(error) = self.confirm_accuracy(accuracy)? {
                return Ok(error);
            }
        }
    }

    /// Whether δ comes from QR, and the iterate is not much larger than where δ leads.
    /// Its error is then that of rounding the states, which another solve would only make again.
    pub fn is_step_as_fine_as_states(&self) -> bool {
        let (n, x, step) = (self.problem().n, self.means.flat(), self.step());
        let largest = |i: usize, share: f64| {
            (i..x.len()).step_by(n).map(|at| (x[at] + share * step[at]).abs()).fold(0.0, f64::max)
        };
        self.buffers.solver.used() == Backend::Qr && (0..n).all(|i| largest(i, 0.0) <= 4.0 * largest(i, 1.0))
    }

    /// Puts the trial point at x + α δ.
    pub fn place_trial(&mut self, alpha: f64) {
        let (problem, x, Buffers { solver, step, trial, .. }) = (self.problem(), self.means.flat(), &mut *self.buffers);
        provide(trial, x.len());
        let pieces =
            trial.chunks_mut(PIECE * problem.n).zip(x.chunks(PIECE * problem.n).zip(step.chunks(PIECE * problem.n)));
        threads::for_each(solver.is_parallel(), pieces, |(trial, (x, step))| {
            trial.copy_from_slice(x);
            problem.space.add(trial, alpha, step);
            problem.confine(trial);
        });
    }

    /// Moves the trial point by `scale` times `direction`.
    pub fn shift_trial(&mut self, scale: f64, direction: &[f64]) {
        self.weights.problem.space.add(&mut self.buffers.trial, scale, direction);
        self.weights.problem.confine(&mut self.buffers.trial);
    }

    /// Moves the trial point by the step that was solved for there.
    pub fn advance_trial(&mut self) {
        self.weights.problem.space.add(&mut self.buffers.trial, 1.0, &self.buffers.trial_step);
        self.weights.problem.confine(&mut self.buffers.trial);
    }

    /// The cost at x + α δ. Where the next iteration would begin with a solve there, with damping
    /// `next_lambda`, that solve gives the cost for free.
    pub fn try_step(&mut self, alpha: f64, next_lambda: f64) -> Trial {
        self.place_trial(alpha);
        if self.is_singular() || (self.has_fixed_cost() && !self.keeps_factor) {
            self.solve_at_trial(next_lambda)
        } else {
            self.evaluate_trial(false).0
        }
    }

    /// The trial of the whole step on a quadratic cost, whose solve is known: no step, and the same factor.
    pub fn take_exact_step(&mut self, sweep: &Sweep) -> Trial {
        self.place_trial(1.0);
        provide(&mut self.buffers.trial_step, self.buffers.step.len());
        self.buffers.trial_step.fill(0.0);
        let tally = Tally { cost: sweep.predicted_cost(), unresolved: 0.0, ..sweep.tally };
        Trial {
            cost: tally.cost,
            solved: Some(Solved { lambda: 0.0, sweep: Sweep { tally, decrement: 0.0, ..*sweep } }),
        }
    }

    /// The trial of the whole step on a quadratic cost, whose factor is the same there, if the back end can use it again.
    pub fn refine(&mut self, sweep: &Sweep) -> Option<Trial> {
        self.buffers.solver.can_refine().then(|| self.place_trial(1.0))?;
        let Buffers { solver, trial, trial_step, .. } = &mut *self.buffers;
        let sweep = solver.refine(&Linearized::taylor(self.weights, trial), sweep, trial_step);
        sweep
            .minimum
            .is_finite()
            .then_some(Trial { cost: sweep.tally.cost, solved: Some(Solved { lambda: 0.0, sweep }) })
    }

    /// The trial of the whole step, under the noise that the states there have.
    pub fn try_renewed_step(&mut self) -> Trial {
        self.place_trial(1.0);
        (self.solved, self.marginalized) = (None, None);
        let Buffers { solver, trial, trial_step, .. } = &mut *self.buffers;
        let sweep = solver.solve(&Linearized::taylor(self.weights, trial), None, trial_step).ok();
        let solved = sweep.map(|sweep| Solved { lambda: 0.0, sweep });
        Trial { cost: sweep.map_or(f64::INFINITY, |sweep| sweep.tally.cost), solved }
    }

    pub fn solve_at_trial(&mut self, lambda: f64) -> Trial {
        (self.solved, self.marginalized) = (None, None);
        let (model, Buffers { solver, trial, trial_step, .. }) =
            (linearized(self.weights, &self.means, self.spread.as_ref()), &mut *self.buffers);
        match solver.solve(&model.moved_to(trial), damping(self.scaling.as_ref(), lambda), trial_step) {
            Ok(sweep) => Trial { cost: sweep.tally.cost, solved: Some(Solved { lambda, sweep }) },
            Err(Error::IllConditioned { .. }) if !self.is_singular() => self.evaluate_trial(false).0,
            Err(_) => Trial { cost: f64::INFINITY, solved: None },
        }
    }

    /// The cost at the trial point and, if wanted, its slope along δ.
    pub fn evaluate_trial(&mut self, with_slope: bool) -> (Trial, f64) {
        if self.is_singular() {
            return self.solve_with_slope(with_slope);
        }
        let (model, Buffers { solver, step, trial, .. }) =
            (linearized(self.weights, &self.means, self.spread.as_ref()), &mut *self.buffers);
        let (tally, slope) = solver.evaluate(&model.moved_to(trial), with_slope.then_some(step), self.solved.is_some());
        let cost = if (tally.cost + tally.rounding).is_finite() { tally.cost } else { f64::INFINITY };
        (Trial { cost, solved: None }, slope)
    }

    /// The same where each cost takes a solve. The slope is a finite difference.
    fn solve_with_slope(&mut self, with_slope: bool) -> (Trial, f64) {
        let cost = self.solve_at_trial(0.0).cost;
        let (mut slope, place) = (0.0, self.buffers.trial.clone());
        if with_slope && cost.is_finite() {
            self.weights.problem.space.add(&mut self.buffers.trial, NUDGE, &self.buffers.step);
            (slope, self.buffers.trial) = ((self.solve_at_trial(0.0).cost - cost) / NUDGE, place);
        }
        (Trial { cost, solved: None }, slope)
    }

    /// Makes the trial point the iterate. A trial that `is_renewed` was of the next cost function.
    pub fn move_to(&mut self, trial: Trial, is_renewed: bool) {
        self.marginalized = None;
        self.means.exchange(&mut self.buffers.trial);
        std::mem::swap(&mut self.buffers.step, &mut self.buffers.trial_step);
        self.solved = trial.solved.filter(|_| self.has_fixed_cost() || is_renewed);
    }

    /// Makes the last, undamped solve. With `is_checked`, the Kalman recursions are checked too.
    pub fn conclude(mut self, has_converged: bool, with_covariances: bool, is_checked: bool) -> Result<Conclusion> {
        let sweep = self.marginalized.map_or_else(|| self.solve(0.0), Ok)?;
        let backend = self.buffers.solver.used();
        if self.marginalized.is_none() && (with_covariances || backend == Backend::Rts) {
            self.marginals(0.0)?;
        }
        if is_checked {
            self.buffers.solver.check_limits(&self.model(), has_converged)?;
            if has_converged && sweep.redundant > 0 {
                roots::check_exact_rows(&self.model(), &self.buffers.step)?;
            }
            self.buffers.solver.confirm_recursions(&self.model(), &self.buffers.step)?;
        }
        // The last step of a quadratic cost is exact, so it needs no trial. With singular noise, it makes what is exact hold.
        let is_polished =
            has_converged && (self.problem().is_quadratic() || (self.is_singular() && sweep.decrement <= POLISH));
        if is_polished && (sweep.decrement > 0.0 || self.is_singular()) {
            self.place_trial(1.0);
            self.means.exchange(&mut self.buffers.trial);
        }
        let is_coarse = has_converged && sweep.tally.resolution > sweep.tally.uncertainty();
        let (cost, solver) = (
            if is_polished || is_coarse { sweep.predicted_cost() } else { sweep.tally.cost },
            &mut self.buffers.solver,
        );
        let covariances = with_covariances.then(|| solver.take_marginals());
        Ok(Conclusion { means: self.means, covariances, cost, sweep, backend, pins: solver.pins().to_vec() })
    }
}

impl Buffers {
    pub fn reused() -> Self {
        Self { is_reused: true, ..Self::default() }
    }

    /// Makes room for a solution, unless the memory is to be used again.
    pub fn release(&mut self) {
        if !self.is_reused {
            *self = Self::default();
        }
    }

    /// One linear solve by a back end that keeps `accuracy`, whose factor remains. Also returns a bound on its error.
    pub fn factor(&mut self, model: &Linearized<'_>, accuracy: f64) -> Result<(Sweep, f64)> {
        self.solver.expect_covariances(true);
        loop {
            let sweep = self.solver.solve(model, None, &mut self.step)?;
            if let Some(error) =
                self.solver.confirm_accuracy(model, accuracy, [&mut self.trial, &mut self.trial_step])?
            {
                return Ok((sweep, if self.solver.used() == Backend::Qr { f64::EPSILON } else { error }));
            }
        }
    }

    /// Solves `model` again. Its cost is quadratic, and gave the `last` solve at another trajectory.
    pub fn refine(&mut self, model: &Linearized<'_>, last: &Sweep) -> Result<Sweep> {
        match self.solver.can_refine() {
            true => Ok(self.solver.refine(model, last, &mut self.step)),
            false => self.solver.solve(model, None, &mut self.step),
        }
    }

    /// One linear solve, with any kinks as a frame takes them.
    pub fn smooth_step(&mut self, model: &Linearized<'_>) -> Result<Sweep> {
        self.solver.solve_smooth(model, None, &mut self.step, false)
    }

    /// δ, from the last solve.
    pub fn step(&self) -> &[f64] {
        &self.step
    }

    /// One linear solve, whose step is not wanted.
    pub fn sweep(&mut self, model: &Linearized<'_>) -> Result<Sweep> {
        self.solver.sweep(model, &mut self.step)
    }
}
