//! Local minima, and how they are found from a start.

use std::cell::RefCell;
use std::ops::Range;

use super::past::Past;
use crate::backend::Backend;
use crate::iterate::{Buffers, Estimate, Outcome, Plan, StopReason, minimize};
use crate::kernel::threads;
use crate::linearize::{Linearized, Regressed, Tally, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem};
use crate::start::{Survey, first_pass};

/// Iterations that a start gets to reach its minimum.
pub(crate) const DESCENT: usize = 30;
/// Iterations for a track that has been chosen.
pub(super) const PATIENT_DESCENT: usize = 10 * DESCENT;
/// The iterations and the tolerance of a descent with sigma points.
const ROUGH: (usize, f64) = (10, 0.15);
/// Over a long stretch it gets an iteration for so many measured steps, since one step length serves them all.
const STEPS_PER_ITERATION: usize = 50;
/// The share by which such a descent renews its covariances, which swing if they are replaced.
const BLEND: f64 = 0.8;
/// It has flown off if it leaves variances this many times larger.
const FLOWN: f64 = 1e6;

/// The iterations and the tolerance with which sigma points take a start of `problem` to its minimum.
pub(super) fn rough(problem: &Problem) -> (usize, f64) {
    let measured_steps = problem.measured_steps(0..problem.steps()).count();
    ((measured_steps / STEPS_PER_ITERATION).clamp(ROUGH.0, DESCENT), ROUGH.1)
}

/// A minimum, roughly found.
#[derive(Clone)]
pub(super) struct Candidate {
    pub means: Means,
    pub covariances: Blocks,
    pub cost: f64,
    /// The iterations that it took, unless it was still moving when they ran out.
    pub iterations: Option<usize>,
    pub is_determined: bool,
}

impl Candidate {
    pub fn survey<'a>(&'a self, problem: &'a Problem) -> Survey<'a> {
        Survey::new(problem, &self.means, &self.covariances)
    }

    /// Whether sigma points say little of the motion anywhere in `steps`.
    pub fn is_blurred(&self, problem: &Problem, steps: Range<usize>) -> bool {
        self.survey(problem).blurred_links(steps).next().is_some()
    }

    /// These means, which cover the first steps of `weights`, carried on to its end by a first pass.
    pub fn continued(&self, weights: &Weights<'_>) -> Means {
        let (last, steps, mut means) = (self.means.steps() - 1, weights.problem.steps(), self.means.clone());
        means.resize(steps);
        let rest = Past::default().window(&Linearized::taylor(weights, self.means.flat()), last..steps);
        if let Ok(pass) = first_pass(&weights.over(&rest), None, false) {
            means.set_part(last, &pass.means);
        }
        means
    }
}

/// Takes starts down to their minima. A start that leads nowhere gives none: the final solve reports any
/// fault in the problem.
pub(super) struct Descender {
    buffers: RefCell<Buffers>,
    pub points: UnitPoints,
    parallel: bool,
}

impl Descender {
    pub fn new(buffers: Buffers, points: UnitPoints, parallel: bool) -> Self {
        Self { buffers: RefCell::new(buffers), points, parallel }
    }

    pub fn into_buffers(self) -> Buffers {
        self.buffers.into_inner()
    }

    pub fn run(&self, weights: &Weights<'_>, plan: Plan<'_>, start: Estimate) -> Option<Outcome> {
        let (problem, mut buffers) = (weights.problem, self.buffers.borrow_mut());
        buffers.solver.select(Backend::Auto, self.parallel && threads::worthwhile(problem.steps(), problem.n));
        minimize(weights, plan, start, &mut buffers, None).ok()
    }

    pub fn by_plan(&self, weights: &Weights<'_>, plan: Plan<'_>, start: Estimate) -> Option<Candidate> {
        let Outcome { estimate, stop, history, cost, pins, .. } = self.run(weights, plan, start)?;
        self.buffers.borrow_mut().solver.reclaim(None, estimate.lag_one);
        let iterations = (stop != StopReason::IterationLimit).then_some(history.len());
        let (means, covariances) = (estimate.means, estimate.covariances?);
        Some(Candidate { means, covariances, cost, iterations, is_determined: pins.is_empty() })
    }

    /// Where one Gauss–Newton step leads from `means`.
    pub fn one_step(&self, weights: &Weights<'_>, mut means: Means) -> Option<Means> {
        let (solver, mut step) = (&mut self.buffers.borrow_mut().solver, Vec::new());
        solver.solve(&Linearized::taylor(weights, means.flat()), None, &mut step).ok()?;
        weights.problem.space.add(means.flat_mut(), 1.0, &step);
        Some(means)
    }

    /// By Taylor expansion.
    pub fn descend(&self, weights: &Weights<'_>, start: Means, iterations: usize) -> Option<Candidate> {
        self.by_plan(weights, Plan::rough(iterations, true), start.into())
    }

    /// With sigma points where `regressed` says, until a step is within `tolerance`. No cost is evaluated,
    /// which would take twice as long again: where the steps stop shrinking, only a share of each is taken.
    pub fn regress(
        &self,
        weights: &Weights<'_>,
        regressed: &[Regressed],
        start: Estimate,
        (iterations, tolerance): (usize, f64),
    ) -> Option<Candidate> {
        // One step smooths a filter's path, and gives the covariances that sigma points need.
        let start = match start.covariances {
            Some(_) => start,
            None => self.run(weights, Plan::rough(1, true), start)?.estimate,
        };
        let (means, covariances) = (start.means, start.covariances?);
        let mut track = Candidate { means, covariances, cost: f64::INFINITY, iterations: None, is_determined: true };
        let (solver, mut step) = (&mut self.buffers.borrow_mut().solver, Vec::new());
        let size = |track: &Candidate| track.covariances.flat().iter().fold(0.0_f64, |size, entry| size.max(*entry));
        let first_size = size(&track);
        let (mut share, mut last_decrement) = (1.0_f64, f64::INFINITY);
        for iteration in 0..iterations {
            let spread = Some((&self.points, track.covariances.flat()));
            let model =
                Linearized { spread, regressed: Some(regressed), ..Linearized::taylor(weights, track.means.flat()) };
            let sweep = solver.solve(&model, None, &mut step).ok()?;
            share = if sweep.decrement > last_decrement { (0.5 * share).max(0.25) } else { (1.25 * share).min(1.0) };
            (track.cost, last_decrement) = (sweep.predicted_cost(), sweep.decrement);
            let marginals = solver.marginals(&model, None).ok()?;
            weights.problem.space.add(track.means.flat_mut(), share, &step);
            let blocks = track.covariances.iter_mut().flatten();
            let blend = share * BLEND;
            blocks.zip(marginals.covariances.flat()).for_each(|(held, new)| *held += blend * (new - *held));
            if sweep.decrement < tolerance * tolerance {
                track.iterations = Some(iteration);
                break;
            }
        }
        // A wider cloud has a larger linearisation error, which excuses any misfit and widens it again.
        (size(&track) < FLOWN * first_size).then_some(track)
    }

    /// Each step's share of the negative log of the probability near `candidate`, by Laplace's method.
    pub fn scores(
        &self,
        weights: &Weights<'_>,
        regressed: Option<&[Regressed]>,
        candidate: &Candidate,
    ) -> Option<Vec<Score>> {
        let mut buffers = self.buffers.borrow_mut();
        let spread = regressed.map(|_| (&self.points, candidate.covariances.flat()));
        let model = Linearized { spread, regressed, ..Linearized::taylor(weights, candidate.means.flat()) };
        buffers.solver.select(Backend::Auto, false);
        let log_volumes = buffers.solver.log_volumes(&model).ok()?;
        let score = |k: usize, tally: Tally| Score {
            cost: tally.cost + 0.5 * tally.log_variance,
            narrowness: -0.5 * log_volumes[k],
        };
        Some(model.map_steps(0..model.steps(), |k, chunk| score(k, chunk.tally_at(k))).collect())
    }
}

/// A negative log-probability, in two parts.
#[derive(Clone, Copy, Default)]
pub(super) struct Score {
    /// With the noise's normalising constants.
    pub cost: f64,
    /// Less the logarithm of the posterior's volume. It counts against a minimum that is deep but narrow.
    pub narrowness: f64,
}
