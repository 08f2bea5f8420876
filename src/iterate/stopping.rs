//! When to stop. Every rule measures steps in posterior standard deviations, so none has units.

use super::covariances::CovarianceUpdate;
use super::point::Point;
use super::record::StopReason;
use crate::error::Result;

/// Where no step lowers the cost, one within this many standard deviations counts as converged.
const NEGLIGIBLE_STEP: f64 = 0.02;
/// The same with sigma points, whose slope is only approximately that of their cost.
const NEGLIGIBLE_SIGMA_POINT_STEP: f64 = 1.0;
/// Steps too small to judge by cost, which may fail to become smaller.
const MOST_IDLE_STEPS: usize = 4;

/// A fall in cost over `FLAT_STEPS` steps that makes a track only 2% more probable.
const NEGLIGIBLE_GAIN: f64 = 0.02;
const FLAT_STEPS: usize = 8;
/// Gains that shrink faster than this over half of those steps will soon meet the tolerance.
const SLOW_GAIN_RATIO: f64 = 0.03;

/// The rules, with the recent history that they need.
pub(super) struct Stopping {
    tolerance: f64,
    smallest_decrement: f64,
    idle_steps: usize,
    /// Whether step control had to cut the last step to within the tolerance.
    is_crawling: bool,
}

impl Stopping {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, smallest_decrement: f64::INFINITY, idle_steps: 0, is_crawling: false }
    }

    /// Whether further steps on this cost function are in vain.
    pub fn is_stuck(&self) -> bool {
        self.is_crawling || self.idle_steps >= MOST_IDLE_STEPS
    }

    pub fn note_step(&mut self, was_cut: bool, length_squared: f64) {
        self.is_crawling = was_cut && length_squared <= self.tolerance.powi(2);
    }

    /// Notes δᵀJᵀJδ for a step that is too small for the cost to judge.
    pub fn note_small_step(&mut self, decrement: f64) {
        self.idle_steps = if decrement < self.smallest_decrement { 0 } else { self.idle_steps + 1 };
        self.smallest_decrement = self.smallest_decrement.min(decrement);
    }

    /// Whether the next step is within the tolerance, and any covariances have settled to ten times that.
    /// `lambda` is the damping that the step would have.
    pub fn has_converged(&mut self, point: &mut Point<'_>, lambda: f64, update: &CovarianceUpdate) -> Result<bool> {
        if self.tolerance == 0.0 {
            return Ok(false);
        }
        // Where covariances swing, there may be no exact fixed point to reach.
        let tolerance = self.tolerance.max(if update.is_swinging() { NEGLIGIBLE_STEP } else { 0.0 });
        // Damping shortens the step, so it can only rule convergence out.
        let damped = point.solve(lambda)?;
        if damped.decrement > tolerance * tolerance && damped.gain() > damped.slack() {
            self.idle_steps = 0;
            return Ok(false);
        }
        self.note_small_step(point.solve(0.0)?.decrement);
        if point.spread.is_some() && update.change() > (10.0 * tolerance).min(tolerance.max(NEGLIGIBLE_STEP)) {
            return Ok(false);
        }
        is_step_within(point, tolerance)
    }

    /// How a run ends when no part of a step of `size` standard deviations lowers the cost.
    pub fn stop_reason(&self, size: f64, has_sigma_points: bool) -> StopReason {
        let negligible =
            if has_sigma_points { NEGLIGIBLE_SIGMA_POINT_STEP } else { NEGLIGIBLE_STEP.max(self.tolerance) };
        if size <= negligible { StopReason::Converged } else { StopReason::Stalled }
    }
}

/// Watches for a valley so flat that hundreds of steps along it would gain nothing that the data can tell,
/// such as a turn rate at a standstill.
pub(super) struct Flatness {
    /// The steps that are judged together.
    span: usize,
    /// What each step has lowered its cost function by.
    gains: Vec<f64>,
}

impl Flatness {
    /// A robust loss alone makes no such valley, so there the tolerance gets longer to be met.
    pub fn new(has_linear_models: bool) -> Self {
        Self { span: if has_linear_models { 8 * FLAT_STEPS } else { FLAT_STEPS }, gains: Vec::new() }
    }

    pub fn note_gain(&mut self, gain: f64) {
        self.gains.push(gain.max(0.0));
    }

    /// Whether the last steps together gained next to nothing, and the gains are not dying out quickly.
    pub fn is_flat(&self) -> bool {
        let Some(first) = self.gains.len().checked_sub(self.span) else { return false };
        let (earlier, later) = self.gains[first..].split_at(self.span / 2);
        let [earlier, later] = [earlier, later].map(|gains| gains.iter().sum::<f64>());
        earlier + later < NEGLIGIBLE_GAIN && later > SLOW_GAIN_RATIO * earlier
    }
}

/// √(δᵀJᵀJδ) ≤ `tolerance`, apart from corrections too fine for the states to hold. Only the
/// covariances can see past those, or see a step in a component that has no noise and is never measured.
pub(super) fn is_step_within(point: &mut Point<'_>, tolerance: f64) -> Result<bool> {
    let sweep = point.solve(0.0)?;
    let bound = tolerance * tolerance;
    let sees_all = !point.is_singular() || point.problem().is_piecewise_quadratic();
    Ok((sees_all && sweep.decrement <= bound)
        || (sweep.decrement <= bound + sweep.tally.resolution && point.largest_step()? <= tolerance))
}
