//! When to stop. Every rule measures steps in posterior standard deviations, so none has units.

use super::StopReason;
use super::run::Run;
use crate::backend::Sweep;
use crate::error::Result;

/// Where no step lowers the cost, one within this many standard deviations counts as converged.
const NEGLIGIBLE_STEP: f64 = 0.02;
/// The same with sigma points, whose slope is only approximately that of their cost.
const NEGLIGIBLE_SIGMA_POINT_STEP: f64 = 1.0;
/// How often new covariances may be tried after a search has failed.
const MOST_RETRIES: usize = 20;

/// The recent history that the rules need.
pub(super) struct Watch {
    smallest_decrement: f64,
    /// Steps too small to judge by cost, which have not become smaller.
    idle_steps: usize,
    crawling: bool,
    /// The largest relative change in a variance at the last update.
    pub covariance_change: f64,
    retries: usize,
}

impl Default for Watch {
    fn default() -> Self {
        Self {
            smallest_decrement: f64::INFINITY,
            idle_steps: 0,
            crawling: false,
            covariance_change: f64::INFINITY,
            retries: 0,
        }
    }
}

impl Watch {
    pub fn is_stuck(&self) -> bool {
        self.crawling || self.idle_steps >= 4
    }

    /// `crawling` says that step control had to cut the step to within the tolerance.
    pub fn note_step(&mut self, crawling: bool) {
        self.crawling = crawling;
    }
}

impl Sweep {
    /// The fall in cost that the model predicts.
    pub(super) fn gain(&self) -> f64 {
        if self.tally.unresolved > self.tally.uncertainty() {
            (self.tally.cost - self.predicted_cost()).max(0.0)
        } else {
            0.5 * self.decrement
        }
    }

    /// How far rounding may move the cost between here and a nearby point.
    pub(super) fn slack(&self) -> f64 {
        self.tally.uncertainty() + self.tally.resolution
    }

    /// Whether the step is too small for the cost to show its effect, and `cost` does not contradict it.
    pub(super) fn is_within_rounding(&self, cost: f64) -> bool {
        self.gain() <= self.slack() && cost <= self.tally.cost + self.slack()
    }
}

impl Run<'_> {
    pub(super) fn has_converged(&mut self, iterations: usize) -> Result<bool> {
        if self.plan.tolerance == 0.0 || (iterations == 0 && self.plan.literal) {
            return Ok(false);
        }
        // Where covariances swing, there may be no exact fixed point to reach.
        let tolerance = self.plan.tolerance.max(if self.relaxation.is_engaged() { NEGLIGIBLE_STEP } else { 0.0 });
        // Damping shortens the step, so it can only rule convergence out.
        let damped = self.solve(self.lambda)?;
        if damped.decrement > tolerance * tolerance && damped.gain() > damped.slack() && !self.is_one_solve() {
            self.watch.idle_steps = 0;
            return Ok(false);
        }
        let sweep = self.solve(0.0)?;
        let (decrement, resolution) = (sweep.decrement, sweep.tally.resolution);
        let watch = &mut self.watch;
        watch.idle_steps = if decrement < watch.smallest_decrement { 0 } else { watch.idle_steps + 1 };
        watch.smallest_decrement = watch.smallest_decrement.min(decrement);
        if self.is_one_solve() {
            // What is left is rounding error of the first solve, which the final polish removes.
            return Ok(iterations > 0
                && (decrement <= 1e-4 || (decrement <= 1e-4 + resolution && self.largest_step()? <= 1e-2)));
        }
        if self.plan.points.is_some()
            && self.watch.covariance_change > (10.0 * tolerance).min(tolerance.max(NEGLIGIBLE_STEP))
        {
            return Ok(false);
        }
        // The decrement also counts corrections too fine for the states to hold. Only the
        // covariances can see past those.
        Ok(decrement <= tolerance * tolerance
            || (decrement <= tolerance * tolerance + resolution && self.largest_step()? <= tolerance))
    }

    /// The largest component of the undamped step beyond rounding, in standard deviations.
    fn largest_step(&mut self) -> Result<f64> {
        self.marginalize(0.0)?;
        let (n, blocks) = (self.at.weights.problem.n, &self.buffers.solver.chain.blocks);
        let sizes = self
            .buffers
            .step
            .iter()
            .zip(&self.at.estimate.x)
            .enumerate()
            .map(|(at, (step, x))| (step.abs() - 4.0 * f64::EPSILON * x.abs()) / blocks[at * n + at % n].sqrt());
        Ok(sizes.fold(0.0, f64::max))
    }

    /// Stops, unless newer covariances would make a different cost function to try.
    pub(super) fn after_failed_search(&mut self, at_start: bool) -> Result<Option<StopReason>> {
        let size = self.largest_step()?;
        if self.plan.points.is_some() || (self.plan.literal && at_start) {
            self.carry_covariances(0.0, 1.0, true)?;
        }
        if self.plan.points.is_none() {
            return Ok(Some(if size <= NEGLIGIBLE_STEP.max(self.plan.tolerance) {
                StopReason::Converged
            } else {
                StopReason::Stalled
            }));
        }
        if self.watch.covariance_change > 1e-3_f64.max(self.plan.tolerance) && self.watch.retries < MOST_RETRIES {
            self.watch = Watch {
                retries: self.watch.retries + 1,
                covariance_change: self.watch.covariance_change,
                ..Watch::default()
            };
            return Ok(None);
        }
        Ok(Some(if size <= NEGLIGIBLE_SIGMA_POINT_STEP { StopReason::Converged } else { StopReason::Stalled }))
    }
}
