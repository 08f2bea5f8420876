//! The way from a problem to its minimum: start, choose a method, iterate.

use std::borrow::Cow;

use super::{Method, Smoother, unseen};
use crate::backend::Backend;
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Control, Estimate, Observer, Outcome, Plan, Variant, minimize};
use crate::kernel::interrupt::with_most_sub_steps;
use crate::linearize::{Regressed, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem, Trajectory};
use crate::start::{
    Ambiguity, Curvature, DESCENT, Start, by_measured_values, dead_reckoning, first_pass, loosened, search, with_jumps,
    without_first_pass,
};

const TOLERANCE: f64 = 1e-5;
/// The default tolerance where sigma points were chosen, and not asked for.
const SIGMA_POINT_TOLERANCE: f64 = 0.02;

/// Where the iteration ended, and how it got there.
pub(super) struct Minimum<'p> {
    pub weights: Weights<'p>,
    pub method: Method,
    /// The sigma points, if any were used.
    pub points: Option<UnitPoints>,
    /// Where they were used, if not everywhere.
    pub regressed: Option<Vec<Regressed>>,
    pub ambiguity: Ambiguity,
    pub outcome: Outcome,
}

struct Stages<'p, 'a, 'o> {
    settings: &'a Smoother,
    problem: &'p Problem,
    points: &'a UnitPoints,
    parallel: bool,
    buffers: &'a mut Buffers,
    observer: Option<Observer<'o>>,
}

pub(super) fn minimum<'p>(
    settings: &Smoother,
    problem: &'p Problem,
    buffers: &mut Buffers,
    observer: Option<Observer<'_>>,
) -> Result<Minimum<'p>> {
    settings.validate(problem)?;
    let points = UnitPoints::new(settings.sigma_points, problem.n)?;
    let unsearched = (settings.start == Start::Auto).then(|| settings.clone().start(Start::FirstPass));
    let mut stages =
        Stages { settings, problem, points: &points, parallel: settings.uses_threads(problem), buffers, observer };

    let weights = Weights::new(problem);
    let run = |stages: &mut Stages<'_, '_, '_>| {
        let search::Found { estimate, regressed, ambiguity } = stages.start(&weights)?;
        let regressed = stages.choose_regressed(&weights, &estimate, regressed);
        let (method, outcome) = stages.iterate(&weights, estimate, regressed.as_deref());
        Ok((method, stages.refuse_undetermined(outcome)?, regressed, ambiguity))
    };
    let limited = settings.sub_step_limit(problem).map(|limit| with_most_sub_steps(limit, || run(&mut stages)));
    let (method, outcome, regressed, ambiguity) = match limited {
        None => run(&mut stages)?,
        // A model's fault is reported as it is without the limit, which only one start can afford.
        Some(Err(Error::InvalidModel { .. } | Error::NotFinite { .. })) => {
            stages.settings = unsearched.as_ref().unwrap_or(settings);
            run(&mut stages)?
        }
        Some(result) => result?,
    };
    let points = stages.plan(method, None).points.is_some().then_some(points);
    Ok(Minimum { weights, method, points, regressed, ambiguity, outcome })
}

impl<'a> Stages<'_, 'a, '_> {
    fn searches(&self) -> bool {
        self.settings.start == Start::Auto && !self.problem.is_piecewise_quadratic()
    }

    /// Whether the method is yet to be chosen, by the posterior at the start.
    fn chooses_method(&self) -> bool {
        self.settings.method == Method::Auto
            && !self.problem.has_linear_models()
            && self.problem.beyond_gaussian().is_none()
    }

    fn plan<'r>(&self, method: Method, regressed: Option<&'r [Regressed]>) -> Plan<'r>
    where
        'a: 'r,
    {
        let Self { settings, problem, points, .. } = *self;
        let is_approximate = settings.method == Method::Auto && method.uses_sigma_points();
        let plan = Plan {
            // Regression of an affine function is that function.
            points: (method.uses_sigma_points() && !problem.has_linear_models()).then_some(points),
            regressed,
            control: match method {
                Method::Ieks | Method::Ipls => Control::GaussNewton,
                Method::LmIeks | Method::LmIpls => Control::Marquardt(&settings.marquardt),
                Method::Auto | Method::LsIeks | Method::LsIpls => Control::LineSearch(settings.line_search),
            },
            variant: settings.variant,
            max_iterations: settings.max_iterations,
            tolerance: settings.tolerance.unwrap_or(if is_approximate { SIGMA_POINT_TOLERANCE } else { TOLERANCE }),
            settles_for_flat: settings.tolerance.is_none()
                && settings.method == Method::Auto
                && settings.variant == Variant::Improved,
            inner_iterations: settings.inner_iterations,
            is_final: true,
            // Residuals under sigma points need them, and so does the warning of a collapse.
            covariances: problem.beyond_gaussian().is_none()
                && (settings.covariances
                    || method.uses_sigma_points()
                    || (settings.method == Method::Auto && unseen::can_collapse(problem))),
        };
        if settings.start == Start::FirstPass && settings.max_iterations == 0 {
            first_pass_alone(plan, problem)
        } else {
            plan
        }
    }

    /// A start, with covariances where those are needed.
    fn start(&mut self, weights: &Weights<'_>) -> Result<search::Found> {
        let (settings, problem, plan) = (self.settings, self.problem, self.plan(self.settings.method, None));
        // A track of the user's is taken as it is, and one linear solve needs no start.
        let is_free = !matches!(settings.start, Start::Given(_))
            && settings.max_iterations > 0
            && !problem.is_piecewise_quadratic();
        let loose = if is_free || self.searches() { loosened(problem) } else { Cow::Borrowed(problem) };
        let loose_weights = Weights::new(&loose);
        let mut found = if self.searches() {
            let observer = self.observer.as_mut().map(|observer| &mut **observer as Observer<'_>);
            search::search(&loose_weights, (settings.explores, settings.parallel), self.buffers, observer)?
        } else {
            plain_start(&settings.start, &plan, &loose_weights)?.into()
        };
        if let Some(better) = self
            .searches()
            .then(|| by_measured_values(&loose_weights, &found.estimate, self.parallel, self.buffers))
            .flatten()
        {
            found = better.into();
        }
        if problem.can_jump() && self.searches() {
            // Loose noise would be a way round every jump.
            found.estimate = with_jumps(weights, found.estimate.means, self.parallel, self.buffers).into();
        }
        // A start is found with whichever back end holds it.
        self.buffers.solver.select(Backend::Auto, self.parallel);
        if problem.has_singular_noise() && is_free && !self.searches() {
            let rough = minimize(&loose_weights, Plan::rough(DESCENT, false), found.estimate, self.buffers, None)?;
            found.estimate = rough.estimate;
        }
        if plan.carries_covariances() || (self.chooses_method() && !self.searches()) {
            found.estimate = self.with_covariances(found.estimate, &plan, weights)?;
        }
        Ok(found)
    }

    fn with_covariances(&mut self, mut estimate: Estimate, plan: &Plan<'_>, weights: &Weights<'_>) -> Result<Estimate> {
        let (problem, is_given) = (self.problem, matches!(self.settings.start, Start::Given(_)));
        // A search leaves covariances only where it used sigma points.
        if estimate.covariances.is_some() && !self.searches() {
            Ok(estimate)
        } else if plan.carries_covariances() && is_given && problem.prior.is_complete() {
            estimate.covariances = Some(Blocks::repeated(problem.n, &problem.prior.covariance, problem.steps()));
            Ok(estimate)
        } else {
            Ok(minimize(weights, Plan::rough(0, true), estimate, self.buffers, None)?.estimate)
        }
    }

    /// Where sigma points are to be used, unless that is wherever the method says. `searched` is the search's choice.
    fn choose_regressed(
        &mut self,
        weights: &Weights<'_>,
        start: &Estimate,
        searched: Option<Vec<Regressed>>,
    ) -> Option<Vec<Regressed>> {
        let curvature = || Curvature::new(weights.problem, &start.means, start.marginals());
        match self.settings.method {
            _ if self.problem.has_linear_models() || self.problem.beyond_gaussian().is_some() => None,
            Method::Auto if self.searches() => searched,
            Method::Auto => {
                let loose = loosened(self.problem);
                search::regressed_where_wide(
                    &Weights::new(&loose),
                    start.means.clone(),
                    self.settings.parallel,
                    self.buffers,
                )
            }
            method if method.uses_sigma_points() && self.searches() && self.settings.variant == Variant::Improved => {
                Some(curvature().regressed_where_meaningful())
            }
            _ => None,
        }
    }

    /// Runs the method that was named, or the one that `regressed` calls for.
    fn iterate(
        &mut self,
        weights: &Weights<'_>,
        mut estimate: Estimate,
        regressed: Option<&[Regressed]>,
    ) -> (Method, Result<Outcome>) {
        let settings = self.settings;
        let mut run = |method: Method, estimate: Estimate| {
            let plan = self.plan(method, regressed);
            self.buffers.solver.select(settings.backend, self.parallel);
            let observer = self.observer.as_mut().map(|observer| &mut **observer as Observer<'_>);
            (method, minimize(weights, plan, estimate, self.buffers, observer))
        };
        if settings.method != Method::Auto {
            return run(settings.method, estimate);
        }
        if regressed.is_some() {
            let means = estimate.means.clone();
            match run(Method::LsIpls, estimate) {
                // Sigma points can leave a model's domain where the means do not.
                (_, Err(_)) if settings.variant == Variant::Improved => estimate = means.into(),
                result => return result,
            }
        }
        run(Method::LsIeks, estimate)
    }

    fn refuse_undetermined(&self, outcome: Result<Outcome>) -> Result<Outcome> {
        match (self.buffers.solver.pins().first(), outcome) {
            (Some(&component), Ok(_) | Err(Error::IllConditioned { .. })) if !self.settings.allow_undetermined => {
                Err(Error::Undetermined { step: 0, component })
            }
            (_, outcome) => outcome,
        }
    }
}

/// The plan whose result is the non-iterated smoother's.
fn first_pass_alone<'a>(plan: Plan<'a>, problem: &Problem) -> Plan<'a> {
    let plan = Plan { control: Control::GaussNewton, ..plan };
    if problem.is_quadratic() {
        // There the first pass is one exact solve, which any back end does as well.
        Plan { max_iterations: 8, ..plan }
    } else if problem.prior.is_complete() {
        // The paper's way reports the covariances that the start came with.
        Plan { variant: Variant::Paper, ..plan }
    } else {
        plan
    }
}

/// Any start that needs no search.
fn plain_start(start: &Start, plan: &Plan<'_>, weights: &Weights<'_>) -> Result<Estimate> {
    let problem = weights.problem;
    match start {
        Start::Given(given @ Trajectory { covariances, .. }) => {
            let mut means = problem.charted(given).into_owned();
            means.iter_mut().for_each(|state| problem.space.normalize(state));
            // The covariances of a solution with undetermined components are infinite.
            let usable = covariances.as_ref().filter(|blocks| blocks.flat().iter().all(|entry| entry.is_finite()));
            Ok(Estimate { covariances: usable.cloned(), ..means.into() })
        }
        Start::DeadReckoning => Ok(dead_reckoning(weights).into()),
        _ if plan.is_one_solve(problem) && plan.max_iterations > 0 => {
            Ok(Means::repeated(&weights.prior.mean, problem.steps()).into())
        }
        _ => match first_pass(weights, plan.points, plan.carries_covariances()) {
            Err(_) if plan.max_iterations > 0 => Ok(without_first_pass(weights).into()),
            result => result,
        },
    }
}
