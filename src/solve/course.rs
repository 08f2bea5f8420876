//! The course of one solve: start, iterate, assess.

use std::f64::consts::TAU;

use super::{Method, Residual, Smoother, Solution, Warning, rivals, trust};
use crate::backend::{Backend, undetermined};
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Control, Estimate, Observer, Outcome, Plan, StopReason, minimize};
use crate::kernel::threads;
use crate::linearize::{Linearized, UnitPoints, Weights};
use crate::problem::{Problem, Trajectory};
use crate::start::{Rival, Start, auto, calls_for_sigma_points, dead_reckoning, first_pass, singular};

pub(super) fn solve(
    settings: &Smoother,
    problem: &Problem,
    buffers: &mut Buffers,
    mut observer: Option<Observer<'_>>,
) -> Result<Solution> {
    settings.validate(problem)?;
    let points = UnitPoints::new(settings.sigma_points, problem.n)?;
    let parallel = settings.parallel && threads::worthwhile(problem.steps(), problem.n);
    let plan_for = |method| make_plan(settings, method, problem, &points);
    let mut method = if settings.method == Method::Auto { Method::LsIeks } else { settings.method };

    // A start is found with whichever back end holds it.
    buffers.solver.select(Backend::Auto, parallel);
    let (weights, estimate, rivals) = prepare(settings, &plan_for(method), problem, buffers)?;
    let mut fallback = None;
    if settings.method == Method::Auto
        && !problem.has_linear_models()
        && buffers.solver.pins.is_empty()
        && calls_for_sigma_points(&weights, &estimate)
    {
        (method, fallback) = (Method::LsIpls, Some(estimate.x.clone()).filter(|_| !settings.literal));
    }
    let mut run = |method: Method, mut estimate: Estimate| {
        let plan = plan_for(method);
        if !plan.literal {
            let covariances =
                if plan.points.is_some() { Vec::new() } else { std::mem::take(&mut estimate.covariances) };
            buffers.solver.chain.reclaim(covariances, std::mem::take(&mut estimate.lag_one));
        }
        buffers.solver.select(settings.backend, parallel);
        minimize(&weights, plan, estimate, buffers, observer.as_mut().map(|observer| &mut **observer as Observer<'_>))
    };
    let mut outcome = run(method, estimate);
    // Sigma points can leave a model's domain where the means do not.
    if let Some(x) = fallback.filter(|_| outcome.is_err()) {
        (method, outcome) = (Method::LsIeks, run(Method::LsIeks, x.into()));
    }
    if let Some(&component) = buffers.solver.pins.first().filter(|_| !settings.allow_undetermined)
        && matches!(outcome, Ok(_) | Err(Error::IllConditioned { .. }))
    {
        return Err(Error::Undetermined { step: 0, component });
    }

    let mut solution = assess(method, &weights, plan_for(method).points, outcome?, buffers);
    if !settings.covariances {
        (solution.trajectory.covariances, solution.lag_one) = (Vec::new(), Vec::new());
    }
    if let Some(rival) = rivals.iter().find(|rival| rival.is_serious()) {
        solution.warnings.push(Warning::RivalMinimum { steps: rival.steps.clone(), log_odds: rival.log_odds });
    }
    if settings.method == Method::Auto {
        rivals::widen(&mut solution, problem, &rivals);
    }
    Ok(solution)
}

/// The final noise floors, and a start with covariances where those are needed.
fn prepare<'a>(
    settings: &Smoother,
    plan: &Plan<'_>,
    problem: &'a Problem,
    buffers: &mut Buffers,
) -> Result<(Weights<'a>, Estimate, Vec<Rival>)> {
    let mut weights = Weights::new(problem, singular::loose_floors(problem));
    let searches = settings.start == Start::Auto && !problem.is_quadratic();
    let (mut estimate, rivals) = if searches {
        auto::search(&weights, settings.parallel, buffers)?
    } else {
        (start(settings, plan, &weights)?, Vec::new())
    };
    if problem.has_singular_noise() {
        (weights, estimate) = singular::tighten(weights, estimate, buffers)?;
        if settings.max_iterations == 0 && !searches {
            estimate = start(settings, plan, &weights)?;
        }
    }
    let carries = plan.points.is_some() || plan.literal;
    if estimate.covariances.is_empty() {
        if carries && matches!(settings.start, Start::Given(_)) && problem.prior.is_complete() {
            estimate.covariances = weights.prior_covariance().repeat(problem.steps());
        } else if carries || (settings.method == Method::Auto && !problem.has_linear_models()) {
            estimate = minimize(&weights, Plan::rough(0, true), estimate, buffers, None)?.estimate;
        }
    }
    Ok((weights, estimate, rivals))
}

fn make_plan<'a>(settings: &'a Smoother, method: Method, problem: &Problem, points: &'a UnitPoints) -> Plan<'a> {
    let first_pass_alone = settings.start == Start::FirstPass && settings.max_iterations == 0;
    Plan {
        // Regression of an affine function is that function.
        points: (method.uses_sigma_points() && !problem.has_linear_models()).then_some(points),
        control: match method {
            _ if first_pass_alone => Control::GaussNewton,
            Method::Ieks | Method::Ipls => Control::GaussNewton,
            Method::LmIeks | Method::LmIpls => Control::Marquardt(&settings.marquardt),
            Method::Auto | Method::LsIeks | Method::LsIpls => Control::LineSearch(settings.line_search),
        },
        // On a quadratic cost the first pass is one exact solve, which any back end does as well.
        max_iterations: if first_pass_alone && problem.is_quadratic() { 8 } else { settings.max_iterations },
        tolerance: settings.tolerance,
        inner_iterations: settings.inner_iterations,
        literal: settings.literal || (first_pass_alone && problem.prior.is_complete() && !problem.is_quadratic()),
        is_final: true,
        // Residuals under sigma points need them.
        covariances: settings.covariances || method.uses_sigma_points(),
    }
}

fn start(settings: &Smoother, plan: &Plan<'_>, weights: &Weights<'_>) -> Result<Estimate> {
    let problem = weights.problem;
    match &settings.start {
        Start::Given(Trajectory { means, covariances, .. }) => {
            let mut x = means.clone();
            x.chunks_exact_mut(problem.n).for_each(|state| problem.wrap(state));
            // The covariances of a solution with undetermined components are infinite.
            let usable = covariances.iter().all(|entry| entry.is_finite());
            Ok(Estimate { covariances: if usable { covariances.clone() } else { Vec::new() }, ..x.into() })
        }
        Start::DeadReckoning => Ok(dead_reckoning(weights).into()),
        _ if problem.is_quadratic() && plan.max_iterations > 0 && !matches!(plan.control, Control::Marquardt(_)) => {
            Ok(weights.prior.mean.repeat(problem.steps()).into())
        }
        _ => match first_pass(weights, plan.points, plan.points.is_some() || plan.literal) {
            Err(_) if plan.max_iterations > 0 => Ok(dead_reckoning(weights).into()),
            result => result,
        },
    }
}

fn assess(
    method: Method,
    weights: &Weights<'_>,
    points: Option<&UnitPoints>,
    outcome: Outcome,
    buffers: &Buffers,
) -> Solution {
    let Outcome {
        estimate: Estimate { x, mut covariances, mut lag_one, .. },
        stop,
        history,
        initial_cost,
        cost,
        sweep,
    } = outcome;
    let (problem, solver) = (weights.problem, &buffers.solver);
    let model = Linearized::taylor(weights, &x);
    let residuals = Residual::all(
        &Linearized { spread: points.map(|points| (points, &covariances[..])), ..model },
        solver.parallel,
    );
    if !solver.pins.is_empty() {
        open_up(problem.n, &undetermined::mask(&model), &mut covariances, &mut lag_one);
    }

    let mut warnings = Vec::new();
    if stop != StopReason::Converged {
        warnings.push(Warning::NotConverged(stop));
    }
    warnings.extend(trust::large_residuals(problem, cost, &residuals));
    let freedom = problem.degrees_of_freedom() + solver.pins.len() as f64;
    let log_likelihood =
        -sweep.predicted_cost() - 0.5 * (sweep.log_determinant + sweep.tally.log_variance + freedom * TAU.ln());
    let trajectory = Trajectory { n: problem.n, angles: problem.angles.clone(), means: x, covariances };
    Solution {
        trajectory,
        lag_one,
        initial_cost,
        cost,
        log_likelihood,
        stop_reason: stop,
        history,
        method,
        backend: solver.used,
        residuals,
        warnings,
    }
}

/// Gives each undetermined component an infinite variance, and no covariance with any other.
fn open_up(n: usize, undetermined: &[bool], covariances: &mut [f64], lag_one: &mut [f64]) {
    for (lag, blocks) in [(0, covariances), (1, lag_one)] {
        for (at, entry) in blocks.iter_mut().enumerate() {
            let (k, column, row) = (at / (n * n), at / n % n, at % n);
            if undetermined[k * n + row] || undetermined[(k + lag) * n + column] {
                *entry = if lag == 0 && row == column { f64::INFINITY } else { 0.0 };
            }
        }
    }
}
