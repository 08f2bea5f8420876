//! The step of a problem with limits or absolute values, and what it is expected to gain.

use super::interior::{Descent, FEASIBLE, check_defined};
use super::{Damping, LinearSolver, Sweep, roots};
use crate::error::{Error, Result};
use crate::kernel::interrupt;
use crate::linearize::{Cost, Linearized, Site};
use crate::problem::{Blocks, Means, MotionLoss, Problem};

/// A breach that is this small beside the track is rounding error, as where a state without noise dies away towards its bound.
const NEGLIGIBLE: f64 = 1e-12;

impl LinearSolver {
    /// Writes the step that minimises `model` with its kinks, and leaves the factor of the model without them.
    pub(super) fn solve_with_kinks(
        &mut self,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut Vec<f64>,
    ) -> Result<Sweep> {
        let problem = model.problem();
        self.conflict = None;
        let free = self.solve_smooth(model, damping, step, true)?;
        let is_tentative = !problem.has_linear_models() && model.weights.is_singular;
        let slack = if is_tentative { NEGLIGIBLE } else { 0.0 };
        if !problem.has_absolute_loss() && problem.nearly_allows(&problem.space.moved(model.x, 1.0, step), slack)? {
            return Ok(free);
        }
        let follows = problem.is_piecewise_quadratic() && damping.is_none();
        if !problem.limits.is_empty() {
            self.marginals(model, damping)?;
        }
        let pins = self.pins().to_vec();
        let system = (Linearized { pins: &pins, ..*model }, damping);
        // The solver `has_covariances` of the model until an attempt overwrites them.
        let attempt = |solver: &mut Self, has_covariances: bool, horizon: usize| {
            let start = |solver: &mut Self, has_covariances: bool| {
                if !has_covariances {
                    solver.solve_smooth(model, damping, &mut Vec::new(), true)?;
                    solver.marginals(model, damping)?;
                }
                Descent::new(
                    system,
                    (follows, horizon),
                    Site::all(problem, model.x),
                    (model.x, step),
                    solver.last_band(),
                )
            };
            start(solver, has_covariances).and_then(|descent| solver.descend(descent, |solver| start(solver, false)))
        };
        let (mut descent, gap) = match attempt(self, true, usize::MAX) {
            // Exact equations that are only linearised may seem to rule out what they do not. Another step will tell.
            Err(Error::Infeasible { step }) if is_tentative => {
                self.conflict = Some(step);
                return self.solve_smooth(model, damping, &mut Vec::new(), true);
            }
            Err(Error::Infeasible { .. }) => {
                let steps = Vec::from_iter(0..problem.steps() - 1);
                return Err(Error::Infeasible {
                    step: steps.partition_point(|&last| attempt(self, false, last).is_ok()),
                });
            }
            outcome => outcome?,
        };
        let ([outside, gain], end) = (descent.work(), descent.point);
        let free_step = std::mem::replace(step, descent.step);
        let mut sweep = self.solve_smooth(
            &if follows { model.moved_to(&end) } else { *model },
            damping,
            &mut descent.direction,
            false,
        )?;
        let mut cost = free.tally.cost;
        let reached = if follows {
            sweep.tally.cost
        } else {
            let [stand_in, rest] = beyond_stand_ins(&descent.sites, problem.n, step);
            let gain = gain - gap + 0.5 * (roots::squared_length((model, damping), step) - stand_in).max(0.0);
            if model.weights.is_singular {
                // A trajectory that breaks exact equations is judged by where its step leads, which is within the limits.
                let apart = Vec::from_iter(step.iter().zip(&free_step).map(|(own, free)| own - free));
                cost = free.predicted_cost() + 0.5 * roots::squared_length((model, damping), &apart) + rest + gain;
            }
            cost - gain
        };
        // A trajectory pays for breaking limits, so that a step which mends them gains.
        cost += 2.0 * outside;
        (sweep.tally.cost, sweep.tally.unresolved, sweep.decrement) = (cost, 0.0, 2.0 * (cost - reached).max(0.0));
        sweep.minimum = reached - sweep.tally.robust_excess;
        (sweep.tally.resolution, sweep.tally.rounding) =
            (sweep.tally.resolution + 4.0 * gap, sweep.tally.rounding + gap);
        Ok(sweep)
    }

    /// Fails if the last solve, which was of `model`, went on without limits that `x` does not meet either.
    pub fn check_limits(&self, model: &Linearized<'_>, has_converged: bool) -> Result<()> {
        match self.conflict.filter(|_| model.problem().has_kinks()) {
            Some(step) if !(has_converged && model.problem().nearly_allows(model.x, FEASIBLE)?) => {
                Err(Error::Infeasible { step })
            }
            _ => Ok(()),
        }
    }

    /// Moves a `draw` from the Gaussian posterior of `model` to the nearest trajectory within the limits, as that
    /// posterior measures distance. `band` has its marginal and lag-one covariances. Returns whether it had to move.
    pub fn confine(
        &mut self,
        model: &Linearized<'_>,
        band: [Blocks<&[f64]>; 2],
        mode: &[f64],
        draw: &mut Vec<f64>,
    ) -> Result<bool> {
        let problem = model.problem();
        if problem.allows(draw)? {
            return Ok(false);
        }
        let mut sites = model.sites.to_vec();
        sites.iter_mut().for_each(|site| (site.cost, site.residuals) = (Cost::Gaussian, vec![0.0; site.values.len()]));
        sites.extend(problem.limits.iter().map(|limit| Site::of_limit(problem, limit, draw)));
        let (centred, origin) = (Linearized { is_centred: true, ..*model }, draw.clone());
        let start = || {
            Descent::new((centred, None), (false, usize::MAX), sites.clone(), (&origin, &vec![0.0; origin.len()]), band)
        };
        self.hold(model.pins);
        match start().and_then(|descent| self.descend(descent, |_| start())) {
            Ok((descent, _)) => *draw = descent.point,
            Err(error) if interrupt::is_stopped() => return Err(error),
            // Where limits leave next to no freedom, rounding can hide the nearest. The mode always keeps within them.
            Err(_) => *draw = retreated(problem, draw, mode),
        }
        problem.confine(draw);
        Ok(true)
    }

    /// Runs `descent`, and returns it with its gap. If the Riccati recursion fails, the back end starts `afresh`.
    fn descend<'a>(
        &mut self,
        mut descent: Descent<'a>,
        afresh: impl FnOnce(&mut Self) -> Result<Descent<'a>>,
    ) -> Result<(Descent<'a>, f64)> {
        match self.is_automatic().then(|| descent.run_by_recursion(self)).flatten() {
            Some(Ok(gap)) => return Ok((descent, gap)),
            // A second opinion would take many passes through the models, and the next linearisation gives one anyway.
            Some(Err(error @ Error::Infeasible { .. })) if !descent.model.problem().motion.is_linear() => {
                return Err(error);
            }
            Some(Err(_)) => descent = afresh(self)?,
            None => {}
        }
        self.keeping_backend(|solver| descent.run(solver)).map(|gap| (descent, gap))
    }
}

/// Of the terms that a frame gives the absolute values: their share of the squared length of `step`, and what the true
/// cost at its end has beyond them.
fn beyond_stand_ins(sites: &[Site], n: usize, step: &[f64]) -> [f64; 2] {
    let mut sums = [0.0; 2];
    for site in sites.iter().filter(|site| site.cost == Cost::Loss(MotionLoss::Absolute)) {
        for (k, &value) in site.values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            let ((cost, weight), change) = (MotionLoss::Absolute.cost_and_weight(value), site.slopes.along(n, k, step));
            sums[0] += weight * change * change;
            sums[1] += (value + change).abs() - cost - weight * change * (value + 0.5 * change);
        }
    }
    sums
}

/// The first of some ever shorter ways from `mode` towards `draw` that keeps within the limits.
fn retreated(problem: &Problem, draw: &[f64], mode: &[f64]) -> Vec<f64> {
    let [draw, from] = [draw, mode].map(|states| Means::from_flat(problem.n, states.to_vec()));
    let way = draw.since(&from, &problem.space);
    let mut tried = (1..20).map(|halvings| problem.space.moved(mode, 0.5_f64.powi(halvings), way.flat()));
    tried.find(|states| problem.allows(states) == Ok(true)).unwrap_or_else(|| mode.to_vec())
}

impl Problem {
    /// Whether the trajectory `x` keeps within all limits.
    pub(crate) fn allows(&self, x: &[f64]) -> Result<bool> {
        self.nearly_allows(x, 0.0)
    }

    /// Whether it breaks none by more than a `share` of the furthest that it keeps within that one.
    fn nearly_allows(&self, x: &[f64], share: f64) -> Result<bool> {
        let mut is_allowed = true;
        for limit in self.limits.iter() {
            let site = Site::of_limit(self, limit, x);
            check_defined(limit, &site)?;
            let margins = || site.values.iter().map(|value| (value - limit.range[0]).min(limit.range[1] - value));
            let slack = share * margins().fold(0.0, f64::max);
            is_allowed &= margins().all(|margin| margin >= -slack);
        }
        Ok(is_allowed)
    }
}
