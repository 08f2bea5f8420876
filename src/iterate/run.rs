//! The loop: take a step, carry the covariances, and ask whether to stop.

use super::control::{Control, StepControl};
use super::covariances::{CovarianceUpdate, Rule};
use super::outcome::{Estimate, Outcome};
use super::plan::{Plan, Variant};
use super::point::{Buffers, Point, Spread};
use super::record::{History, StopReason};
use super::stopping::{Flatness, Stopping};
use crate::backend::{FINAL_ACCURACY, NONLINEAR_ACCURACY, STEP_ACCURACY};
use crate::error::Result;
use crate::linearize::Weights;
use crate::problem::Blocks;

/// How often new covariances may be tried after a search has failed.
const MOST_RETRIES: usize = 20;

struct Run<'a, 'o> {
    plan: Plan<'a>,
    point: Point<'a>,
    control: StepControl,
    update: CovarianceUpdate,
    history: History<'a, 'o>,
    /// The paper takes one step before it asks whether to stop.
    least_iterations: usize,
}

pub(super) fn iterate<'a>(
    weights: &'a Weights<'a>,
    plan: Plan<'a>,
    start: Estimate,
    buffers: &'a mut Buffers,
    history: History<'a, '_>,
) -> Result<Outcome> {
    let is_paper = plan.variant == Variant::Paper;
    let (mut point, rule) = set_out(weights, &plan, start, buffers);
    // A quadratic cost has the same JᵀJ everywhere, so one check serves.
    let is_quadratic = weights.problem.is_quadratic();
    point.secure_accuracy(if is_quadratic { FINAL_ACCURACY } else { STEP_ACCURACY })?;
    let initial_cost = point.solve(0.0)?.tally.cost;
    let control = StepControl::new(plan.control, &mut point, !is_paper, plan.is_final)?;
    let update = CovarianceUpdate::new(rule, plan.inner_iterations);
    let mut run = Run { plan, point, control, update, history, least_iterations: usize::from(is_paper) };

    let mut stop = run.descend()?;
    // A factor that was good enough to steer by may not be good enough to report.
    while plan.is_final && !is_quadratic && run.point.confirm_accuracy(NONLINEAR_ACCURACY)?.is_none() {
        if stop != StopReason::Callback {
            stop = run.descend()?;
        }
    }

    let carried = run.update.into_result().filter(|_| plan.covariances);
    let mut last =
        run.point.conclude(stop == StopReason::Converged, plan.covariances && carried.is_none(), plan.is_final)?;
    last.covariances = last.covariances.or(carried);
    Ok(Outcome::new(last, stop, run.history.into_iterations(), initial_cost))
}

/// Hands the start's covariances to those who need them.
fn set_out<'a>(
    weights: &'a Weights<'a>,
    plan: &Plan<'a>,
    start: Estimate,
    buffers: &'a mut Buffers,
) -> (Point<'a>, Rule) {
    let Estimate { means, mut covariances, lag_one, is_smoothed } = start;
    let (n, links) = (means.state_size(), means.steps() - 1);
    let rule = match (plan.variant, &covariances, plan.points, plan.control) {
        (Variant::Paper, Some(covariances), ..) => {
            let lag_one = lag_one.unwrap_or_else(|| Blocks::repeated(n, &vec![0.0; n * n], links));
            Rule::Paper { covariances: covariances.clone(), lag_one, is_smoothed }
        }
        (_, _, points, control) => {
            buffers.solver.reclaim(covariances.take_if(|_| points.is_none()), lag_one);
            match (points, control) {
                (None, _) => Rule::Nothing,
                (_, Control::GaussNewton) => Rule::Replaced,
                _ => Rule::Relaxed,
            }
        }
    };
    let mut point = Point::new(weights, means, buffers, plan.needs(weights.problem));
    point.spread = plan.points.zip(covariances).map(|(points, covariances)| Spread {
        points,
        regressed: plan.regressed,
        covariances,
        anchor: None,
    });
    (point, rule)
}

impl Run<'_, '_> {
    fn descend(&mut self) -> Result<StopReason> {
        let stop = self.take_steps()?;
        if let Some(spread) = &mut self.point.spread {
            spread.anchor = None;
        }
        Ok(stop)
    }

    fn take_steps(&mut self) -> Result<StopReason> {
        let Self { plan, point, control, update, history, least_iterations } = self;
        let (mut stopping, mut retries) = (Stopping::new(plan.tolerance), 0);
        let mut flatness = plan.settles_for_flat.then(|| Flatness::new(point.problem().has_linear_models()));
        loop {
            if history.len() >= *least_iterations && stopping.has_converged(point, control.lambda(), update)? {
                if !update.is_in_inner_loop() {
                    return Ok(StopReason::Converged);
                }
                update.renew(point, 0.0, 0.0)?;
                continue;
            }
            if flatness.as_ref().is_some_and(Flatness::is_flat) {
                return Ok(StopReason::Converged);
            }
            if history.len() >= plan.max_iterations {
                return Ok(StopReason::IterationLimit);
            }
            let cost = if flatness.is_some() { point.solve(control.lambda())?.tally.cost } else { 0.0 };
            let Some(step) = (if stopping.is_stuck() { None } else { control.step(point)? }) else {
                let (size, has_sigma_points) = (point.largest_step()?, point.spread.is_some());
                if has_sigma_points || history.len() < *least_iterations {
                    update.renew(point, 0.0, 1.0)?;
                }
                // Newer covariances make a different cost function, on which a step may succeed.
                if !has_sigma_points || update.change() <= plan.tolerance.max(1e-3) || retries == MOST_RETRIES {
                    return Ok(stopping.stop_reason(size, has_sigma_points));
                }
                (stopping, retries) = (Stopping::new(plan.tolerance), retries + 1);
                continue;
            };
            let gain = if step.is_renewed { 0.5 * step.length_squared } else { cost - step.trial.cost };
            flatness.iter_mut().for_each(|flatness| flatness.note_gain(gain));
            stopping.note_step(step.rejected > 0, step.length_squared);
            update.follow_step(point, step.lambda, step.alpha)?;
            point.move_to(step.trial, step.is_renewed);
            if history.record(step.summary(), point.means(), update.covariances(point)).is_break() {
                return Ok(StopReason::Callback);
            }
        }
    }
}
