//! Takes a start down to its local minimum.

use std::cell::RefCell;

use crate::backend::Backend;
use crate::iterate::{Buffers, Estimate, Outcome, Plan, StopReason, minimize};
use crate::kernel::threads;
use crate::linearize::{Linearized, Regressed, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem};
use crate::start::Curvature;
use crate::start::thresholds::{PLAINLY, SHORT_DESCENT, WIDENING};

/// The iterations and the tolerance of a descent with sigma points that only has to tell minima apart.
pub(super) const ROUGH: (usize, f64) = (SHORT_DESCENT, 1.0);

/// A minimum, roughly found.
#[derive(Clone)]
pub(super) struct Candidate {
    pub means: Means,
    pub covariances: Blocks,
    pub cost: f64,
    pub has_converged: bool,
    pub is_determined: bool,
}

impl Candidate {
    pub fn curvature<'a>(&'a self, problem: &'a Problem) -> Curvature<'a> {
        Curvature::new(problem, &self.means, &self.covariances)
    }

    /// How far `state` is from it at step `k`, in the `variance` of the component that is furthest.
    pub fn distance(&self, problem: &Problem, k: usize, state: &[f64], variance: impl Fn(usize) -> f64) -> f64 {
        let (own, square) = (&self.means[k], |(i, step): (usize, f64)| step * step / variance(i));
        let largest = match problem.space.is_flat() {
            true => state.iter().zip(own).map(|(a, b)| a - b).enumerate().map(square).fold(0.0, f64::max),
            false => problem.space.difference(state, own).into_iter().enumerate().map(square).fold(0.0, f64::max),
        };
        largest.sqrt()
    }
}

/// A start that leads nowhere gives no minimum: the final solve reports any fault in the problem.
pub(super) struct Descender {
    pub buffers: RefCell<Buffers>,
    pub points: UnitPoints,
    pub parallel: bool,
}

impl Descender {
    pub fn run(&self, weights: &Weights<'_>, plan: Plan<'_>, start: Estimate) -> Option<Outcome> {
        let (problem, mut buffers) = (weights.problem, self.buffers.borrow_mut());
        buffers.solver.select(Backend::Auto, self.parallel && threads::worthwhile(problem.steps(), problem.n));
        minimize(weights, plan, start, &mut buffers, None).ok()
    }

    /// By Taylor expansion.
    pub fn descend(&self, weights: &Weights<'_>, start: Means, iterations: usize) -> Option<Candidate> {
        let Outcome { estimate, stop, cost, pins, .. } =
            self.run(weights, Plan::rough(iterations, true), start.into())?;
        self.buffers.borrow_mut().solver.reclaim(None, estimate.lag_one);
        let (means, covariances, has_converged) =
            (estimate.means, estimate.covariances?, stop != StopReason::IterationLimit);
        Some(Candidate { means, covariances, cost, has_converged, is_determined: pins.is_empty() })
    }

    /// Where one Gauss–Newton step leads from `means`, and the cost that it predicts there.
    pub fn one_step(&self, weights: &Weights<'_>, mut means: Means) -> Option<(Means, f64)> {
        let (solver, mut step) = (&mut self.buffers.borrow_mut().solver, Vec::new());
        let sweep = solver.solve(&Linearized::taylor(weights, means.flat()), None, &mut step).ok()?;
        weights.problem.space.add(means.flat_mut(), 1.0, &step);
        Some((means, sweep.predicted_cost()))
    }

    /// With sigma points where `regressed` says, or else by Taylor expansion.
    pub fn minimum(&self, weights: &Weights<'_>, regressed: Option<&[Regressed]>, start: Means) -> Option<Candidate> {
        // One step smooths a filter's path, and gives the covariances that sigma points need.
        let track = self.descend(weights, start, if regressed.is_some() { 1 } else { SHORT_DESCENT })?;
        match regressed {
            Some(regressed) => self.regress(weights, regressed, track, ROUGH),
            None => Some(track),
        }
    }

    /// No cost is evaluated, which would take twice as long again: where the steps stop shrinking, only a share of each
    /// is taken. The covariances move by less than the means, since they swing if they are replaced.
    pub fn regress(
        &self,
        weights: &Weights<'_>,
        regressed: &[Regressed],
        mut track: Candidate,
        (iterations, tolerance): (usize, f64),
    ) -> Option<Candidate> {
        let (solver, mut step) = (&mut self.buffers.borrow_mut().solver, Vec::new());
        let size = |track: &Candidate| track.covariances.flat().iter().fold(0.0_f64, |size, entry| size.max(*entry));
        let (first_size, least_share) = (size(&track), PLAINLY.recip());
        let (mut share, mut last_decrement) = (1.0_f64, f64::INFINITY);
        for _ in 0..iterations {
            let spread = Some((&self.points, track.covariances.flat()));
            let model =
                Linearized { spread, regressed: Some(regressed), ..Linearized::taylor(weights, track.means.flat()) };
            let sweep = solver.solve(&model, None, &mut step).ok()?;
            share *= if sweep.decrement > last_decrement { 0.5 } else { 1.0 + least_share };
            (share, last_decrement) = (share.clamp(least_share, 1.0), sweep.decrement);
            let (marginals, blend) = (solver.marginals(&model, None).ok()?, share / (1.0 + least_share));
            weights.problem.space.add(track.means.flat_mut(), share, &step);
            let blocks = track.covariances.flat_mut().iter_mut().zip(marginals.covariances.flat());
            blocks.for_each(|(held, new)| *held += blend * (new - *held));
            (track.cost, track.has_converged) = (sweep.predicted_cost(), sweep.decrement.sqrt() < tolerance);
            if track.has_converged {
                break;
            }
        }
        // A wider cloud has a larger linearisation error, which excuses any misfit and widens it again.
        (size(&track) < WIDENING.powi(3) * first_size).then_some(track)
    }

    /// Each step's share of the negative log of the probability near `candidate`, by Laplace's method: its cost with the
    /// noise's normalising constants, and minus the logarithm of the posterior's volume.
    pub fn scores(
        &self,
        weights: &Weights<'_>,
        regressed: Option<&[Regressed]>,
        candidate: &Candidate,
    ) -> Option<Vec<[f64; 2]>> {
        let solver = &mut self.buffers.borrow_mut().solver;
        let spread = regressed.map(|_| (&self.points, candidate.covariances.flat()));
        let model = Linearized { spread, regressed, ..Linearized::taylor(weights, candidate.means.flat()) };
        solver.select(Backend::Auto, false);
        let log_volumes = solver.log_volumes(&model).ok()?;
        let tallies = model.map_steps(0..model.steps(), |k, chunk| chunk.tally_at(k)).zip(log_volumes);
        Some(tallies.map(|(tally, volume)| [tally.cost + 0.5 * tally.log_variance, -0.5 * volume]).collect())
    }
}
