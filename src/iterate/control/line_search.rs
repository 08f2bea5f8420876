//! Step control by searching along the Gauss–Newton step.

use super::accepted::Accepted;
use super::momentum::Momentum;
use crate::backend::Sweep;
use crate::error::{Error, Result};
use crate::iterate::point::{Point, Trial};

/// How the step length α in (0, 1] is chosen. The default is Armijo–Wolfe with the paper's constants.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LineSearch {
    /// The first α found that lowers the cost by `c1` times what its slope promises, and at which
    /// the slope has flattened to `c2` times its first value. It needs 0 < `c1` < `c2` < 1.
    /// A whole step is taken on the first condition alone.
    ArmijoWolfe {
        /// The constant of sufficient decrease.
        c1: f64,
        /// The constant of curvature.
        c2: f64,
    },
    /// A minimum of the cost along the step.
    Exact,
}

impl Default for LineSearch {
    fn default() -> Self {
        Self::ArmijoWolfe { c1: 0.1, c2: 0.9 }
    }
}

impl LineSearch {
    pub(crate) fn validate(self) -> Result<()> {
        let Self::ArmijoWolfe { c1, c2 } = self else { return Ok(()) };
        Error::check_option(c1 > 0.0 && c1 < 1.0, "c1", c1, "between 0 and 1")?;
        Error::check_option(c2 > c1 && c2 < 1.0, "c2", c2, "between c1 and 1")
    }
}

/// The ratio of the decrements of two steps, of which the second is half as long.
const CONTRACTION: f64 = 0.25;
const MOST_TRIALS: usize = 60;
/// A start that needs a shorter step than these reach leads nowhere.
const MOST_ROUGH_TRIALS: usize = 14;
/// Once some step lowers the cost enough, the Wolfe condition gets this many more trials.
const MOST_REFINEMENTS: usize = 5;
const MOST_CORRECTIONS: usize = 4;

pub(in crate::iterate) struct Searcher {
    rule: LineSearch,
    most_trials: usize,
    momentum: Option<Momentum>,
    /// Whether a whole step that fails gets second-order corrections.
    corrects: bool,
    /// Where the noise depends on the state, the decrement before the last step, if that was whole.
    last_decrement: Option<f64>,
}

impl Searcher {
    pub fn new(rule: LineSearch, point: &Point<'_>, may_leave_line: bool, is_final: bool) -> Self {
        let most_trials = if is_final { MOST_TRIALS } else { MOST_ROUGH_TRIALS };
        let momentum = (may_leave_line && point.has_fixed_cost()).then(Momentum::default);
        Self { rule, most_trials, momentum, corrects: may_leave_line && point.spread.is_none(), last_decrement: None }
    }

    pub fn step(&mut self, point: &mut Point<'_>) -> Result<Option<Accepted>> {
        let sweep = point.solve(0.0)?;
        // With noise that depends on the state, a cost takes a pass of its own. While each step is less than half as long
        // as the one before, the iteration converges, and the next solve can tell that alone.
        let last = self.last_decrement.take();
        if last.is_some_and(|last| sweep.decrement <= CONTRACTION * last) {
            let trial = point.try_renewed_step();
            if trial.solved.is_some_and(|next| next.sweep.decrement <= CONTRACTION * sweep.decrement) {
                self.last_decrement = Some(sweep.decrement);
                return Ok(Some(Accepted { is_renewed: true, ..Accepted::along(trial, &sweep, 1.0, 0) }));
            }
        }
        let found = match self.rule {
            LineSearch::ArmijoWolfe { c1, c2 } => self.armijo_wolfe(point, &sweep, c1, c2),
            LineSearch::Exact => exact(point, &sweep),
        };
        let may_skip_costs = self.corrects && !point.has_fixed_cost() && self.rule != LineSearch::Exact;
        self.last_decrement = (may_skip_costs && matches!(found, Some((_, _, 0)))).then_some(sweep.decrement);
        Ok(found.map(|(trial, alpha, rejected)| Accepted::along(trial, &sweep, alpha, rejected)))
    }

    fn armijo_wolfe(&mut self, point: &mut Point<'_>, sweep: &Sweep, c1: f64, c2: f64) -> Option<(Trial, f64, usize)> {
        let first_slope = -2.0 * sweep.gain();
        let bound = |alpha: f64| sweep.tally.cost + c1 * alpha * first_slope;
        if let Some(trial) = self.momentum.as_mut().and_then(|momentum| momentum.try_step(point, sweep, bound(1.0))) {
            return Some((trial, 1.0, 0));
        }
        let whole = point.try_step(1.0, 0.0);
        if whole.cost <= bound(1.0) || sweep.is_within_rounding(whole.cost) {
            return Some((whole, 1.0, 0));
        }
        self.momentum.iter_mut().for_each(Momentum::restart);
        if self.corrects
            && let Some(corrected) = correct(point, whole, bound(1.0))
        {
            return Some((corrected, 1.0, 1));
        }
        // Backtracking alone cannot meet the curvature condition, so bisect a bracket.
        let (mut low, mut high, mut best, mut refinements) = (0.0, 1.0, None, 0);
        for rejected in 1..self.most_trials {
            let alpha = 0.5 * (low + high);
            if -alpha * first_slope <= sweep.tally.uncertainty() || refinements > MOST_REFINEMENTS {
                break;
            }
            point.place_trial(alpha);
            let (trial, slope) = point.evaluate_trial(true);
            if trial.cost > bound(alpha) || !slope.is_finite() {
                high = alpha;
            } else if slope >= c2 * first_slope {
                return Some((trial, alpha, rejected));
            } else {
                (low, best) = (alpha, Some((trial, alpha, rejected)));
            }
            refinements += usize::from(best.is_some());
        }
        best.inspect(|&(_, alpha, _)| point.place_trial(alpha))
    }
}

/// Second-order correction. Small process noise makes a narrow, curved valley, and a good step
/// runs up its side. A further step from there often lands below `bound`, where a line search
/// would crawl.
fn correct(point: &mut Point<'_>, mut trial: Trial, bound: f64) -> Option<Trial> {
    if trial.solved.is_none() && trial.cost.is_finite() {
        trial = point.solve_at_trial(0.0);
    }
    for _ in 0..MOST_CORRECTIONS {
        trial.solved.filter(|solved| solved.sweep.predicted_cost() <= bound)?;
        point.advance_trial();
        let before = std::mem::replace(&mut trial, point.solve_at_trial(0.0));
        if trial.cost <= bound {
            return Some(trial);
        }
        if trial.cost >= before.cost {
            break;
        }
    }
    None
}

/// Narrows a bracket on the slope's zero, by secants where they make good progress.
fn exact(point: &mut Point<'_>, sweep: &Sweep) -> Option<(Trial, f64, usize)> {
    let first_slope = -2.0 * sweep.gain();
    let (mut low, mut high, mut alpha) = ((0.0, first_slope), (1.0, f64::NAN), 1.0);
    let mut best: Option<(Trial, f64, usize)> = None;
    for rejected in 0..MOST_TRIALS {
        point.place_trial(alpha);
        let (trial, slope) = point.evaluate_trial(true);
        if rejected == 0 && sweep.is_within_rounding(trial.cost) {
            return Some((trial, 1.0, 0));
        }
        let lowest = best.as_ref().map_or(sweep.tally.cost, |(best, ..)| best.cost);
        let is_lower = trial.cost < lowest && slope.is_finite();
        let is_near = trial.cost < sweep.tally.cost && trial.cost <= lowest + sweep.tally.uncertainty();
        if is_lower {
            best = Some((trial, alpha, rejected));
        }
        if is_near && slope < 0.0 {
            low = (alpha, slope)
        } else {
            high = (alpha, slope)
        }
        let width = high.0 - low.0;
        if (is_near && slope.abs() <= -1e-6 * first_slope)
            || width <= 1e-6 * high.0
            || -high.0 * first_slope <= sweep.tally.uncertainty()
        {
            break;
        }
        let secant = if high.1 > 0.0 && rejected % 3 != 2 { low.1 / (low.1 - high.1) } else { 0.5 };
        alpha = low.0 + width * secant.clamp(1e-3, 1.0 - 1e-3);
    }
    best.inspect(|&(_, alpha, _)| point.place_trial(alpha))
}
