//! The short path of a quadratic cost: one solve, whose factor serves again to remove its rounding error.
//!
//! With a tolerance of zero, every iteration is a whole solve.

use super::control::{Accepted, whole_step};
use super::outcome::{Estimate, Outcome};
use super::plan::Plan;
use super::point::{Buffers, Point};
use super::record::{History, StopReason};
use super::stopping::{Stopping, is_step_within};
use crate::backend::FINAL_ACCURACY;
use crate::error::Result;
use crate::linearize::Weights;

/// A step within this many standard deviations is rounding error, which the final polish removes.
const ROUNDING_STEP: f64 = 1e-2;
/// A step with less error than this needs no second solve.
const EXACT: f64 = 1e-9;

pub(super) fn solve<'a>(
    weights: &'a Weights<'a>,
    plan: Plan<'a>,
    start: Estimate,
    buffers: &'a mut Buffers,
    mut history: History<'a, '_>,
) -> Result<Outcome> {
    buffers.solver.reclaim(start.covariances, start.lag_one);
    let mut point = Point::new(weights, start.means, buffers, plan.needs(weights.problem));
    let factor_error = point.secure_accuracy(FINAL_ACCURACY)?;
    let initial_cost = point.solve(0.0)?.tally.cost;
    let (mut stopping, may_stop) = (Stopping::new(plan.tolerance), plan.tolerance > 0.0);
    // They are the same at every iterate.
    let shown = if plan.carries_covariances() { Some(point.marginals(0.0)?.0.covariances.to_owned()) } else { None };
    let stop = loop {
        if may_stop {
            stopping.note_small_step(point.solve(0.0)?.decrement);
            if history.len() > 0 && is_step_within(&mut point, ROUNDING_STEP)? {
                break StopReason::Converged;
            }
        }
        if history.len() >= plan.max_iterations {
            break StopReason::IterationLimit;
        }
        let sweep = point.solve(0.0)?;
        let error = factor_error * sweep.decrement.sqrt().max(sweep.decrement / (1.0 + sweep.predicted_cost()));
        let is_exact = error <= EXACT || weights.problem.has_kinks() || point.is_step_as_fine_as_states();
        let step = match stopping.is_stuck() {
            true => None,
            false if may_stop && is_exact => Some(Accepted::along(point.take_exact_step(&sweep), &sweep, 1.0, 0)),
            false => match may_stop.then(|| point.refine(&sweep)).flatten() {
                Some(trial) => Some(Accepted::along(trial, &sweep, 1.0, 0)),
                None => whole_step(&mut point)?,
            },
        };
        let Some(mut step) = step else { break stopping.stop_reason(point.largest_step()?, false) };
        point.move_to(step.trial, step.is_renewed);
        step.trial.cost = step.trial.solved.map_or(step.trial.cost, |solved| solved.sweep.predicted_cost());
        if history.record(step.summary(), point.means(), shown.as_ref()).is_break() {
            break StopReason::Callback;
        }
    };
    let last = point.conclude(stop == StopReason::Converged, plan.covariances, plan.is_final)?;
    Ok(Outcome::new(last, stop, history.into_iterations(), initial_cost))
}
