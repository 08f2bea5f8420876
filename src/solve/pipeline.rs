//! One solve from end to end: find the minimum, ask whether the data determine it, and assess it.

use std::ops::ControlFlow;

use super::assess::{assess, open_warnings};
use super::basis::open_up;
use super::minimum::{Minimum, minimum};
use super::unseen::{self, Unseen};
use super::{Smoother, Solution, Warning};
use crate::backend::Backend;
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Iteration, Observer, Progress, StopReason, Variant};
use crate::linearize::Weights;
use crate::problem::Problem;
use crate::start::{Ambiguity, Start};

/// The result allows for any `ambiguity` that is known, and that takes in what it finds.
pub(super) fn solve(
    settings: &Smoother,
    problem: &Problem,
    buffers: &mut Buffers,
    mut observer: Option<Observer<'_>>,
    ambiguity: &mut Ambiguity,
) -> Result<Solution> {
    // The paper's algorithms and the non-iterated smoother are reported as they are.
    let doubts = !problem.has_linear_models() && settings.variant == Variant::Improved && settings.max_iterations > 0;
    let mut found = match minimum(settings, problem, buffers, observer.as_mut().map(|own| &mut **own as Observer<'_>)) {
        // An iteration may well break down as it slides along a direction that nothing holds.
        Err(error @ Error::IllConditioned { .. }) if doubts && settings.backend == Backend::Auto => {
            let (weights, guess) = (Weights::new(problem), &problem.prior.mean);
            let unseen = Unseen::from(&weights, guess).filter(Unseen::is_unbounded).ok_or(error)?;
            return solve_held(settings, &weights, &unseen, guess, buffers);
        }
        result => result?,
    };
    found.ambiguity.include(std::mem::take(ambiguity), 0..problem.steps());
    ambiguity.clone_from(&found.ambiguity);
    problem.confirm_linearity(&found.outcome.estimate.means)?;
    let adapted =
        (doubts && found.outcome.stop != StopReason::Callback && found.outcome.history.len() < settings.max_iterations)
            .then(|| problem.adapted_to(&found.outcome.estimate.means))
            .flatten();
    let found = match &adapted {
        Some(adapted) => refine(settings, adapted, found, buffers, observer)?,
        None => found,
    };
    let Minimum { weights, outcome, .. } = &found;
    let (means, is_pinned) = (&outcome.estimate.means, !outcome.pins.is_empty());
    let unseen = (doubts && outcome.stop != StopReason::Callback)
        .then(|| unseen::find(weights, means, is_pinned, buffers))
        .flatten();
    match unseen {
        Some(unseen) if is_pinned && unseen.is_unbounded() => {
            Ok(opened(&unseen.mask(weights), assess(settings, found, buffers)?))
        }
        Some(unseen) if unseen.is_unbounded() => solve_held(settings, weights, &unseen, &means[0], buffers),
        Some(unseen) => {
            let mut solution = assess(settings, found, buffers)?;
            solution.warnings.retain(|warning| !matches!(warning, Warning::Undetermined { .. }));
            solution.warnings.insert(0, Warning::Undetermined { steps: 0..problem.steps(), component: unseen.held[0] });
            Ok(solution)
        }
        None => assess(settings, found, buffers),
    }
}

/// Follows `found` to the minimum of a problem that differs only in how its model was prepared.
fn refine<'p>(
    settings: &Smoother,
    adapted: &'p Problem,
    found: Minimum<'_>,
    buffers: &mut Buffers,
    mut observer: Option<Observer<'_>>,
) -> Result<Minimum<'p>> {
    let Minimum { method, ambiguity, outcome: first, .. } = found;
    let start = Start::Given(adapted.trajectory(first.estimate.means, first.estimate.covariances));
    // The choice of sigma points is made again only where there were any.
    let method = if method.uses_sigma_points() { settings.method } else { method };
    let (done, settings) = (first.history.len(), settings.clone().start(start).method(method));
    let mut show = |progress: &Progress<'_>| {
        observer.as_mut().map_or(ControlFlow::Continue(()), |observer| observer(&progress.after(done)))
    };
    let mut refined = minimum(&settings.after(done), adapted, buffers, Some(&mut show))?;
    let later = std::mem::replace(&mut refined.outcome.history, first.history);
    refined
        .outcome
        .history
        .extend(later.into_iter().map(|iteration| Iteration { number: iteration.number + done, ..iteration }));
    refined.outcome.initial_cost = first.initial_cost;
    Ok(Minimum { ambiguity, ..refined })
}

/// Refuses the problem, or else solves it with what is unseen held at `first`, and marks that as undetermined.
fn solve_held(
    settings: &Smoother,
    weights: &Weights<'_>,
    unseen: &Unseen,
    first: &[f64],
    buffers: &mut Buffers,
) -> Result<Solution> {
    let (mut held, open) = (weights.problem.clone(), unseen.open());
    let refusal = Error::Undetermined { step: 0, component: unseen.held[open[0]] };
    if !settings.allow_undetermined {
        return Err(refusal);
    }
    for j in open {
        held.prior.hold(&held.space, unseen.held[j], first, (1e-3 * unseen.resolutions[j]).powi(2));
    }
    let found = minimum(&settings.clone().start(Start::Auto), &held, buffers, None).map_err(|_| refusal)?;
    Ok(opened(&unseen.mask(weights), assess(settings, Minimum { ambiguity: Ambiguity::default(), ..found }, buffers)?))
}

fn opened(mask: &[bool], mut solution: Solution) -> Solution {
    solution.keep_sigma_point_covariances();
    let basis = &mut solution.basis;
    basis.open.resize(mask.len(), false);
    basis.open.iter_mut().zip(mask).for_each(|(is_open, also)| *is_open |= also);
    open_up(mask, solution.trajectory.covariances.iter_mut().chain(&mut solution.lag_one));
    if solution.trajectory.covariances.is_none() {
        solution.warnings.retain(|warning| !matches!(warning, Warning::Undetermined { .. }));
        solution.warnings.extend(open_warnings(mask, solution.trajectory.steps()));
    }
    solution
}
