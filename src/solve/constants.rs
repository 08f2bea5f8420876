//! Unknown constants: estimates them with the track integrated out, and adds their uncertainty to the track's.
//!
//! The joint mode of a track and a constant prefers the constant that lets one track fit best, and more data only make
//! it surer of that. So the default method takes the constant that makes the measurements likeliest instead.

use std::f64::consts::TAU;
use std::ops::ControlFlow;
use std::time::Instant;

use nalgebra::DMatrix;

use super::fit::{Estimated, FitProgress, Solver, Track};
use super::screen::{self, Doubts};
use super::{Method, Smoother, Solution, Warning, pipeline};
use crate::backend::Backend;
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Iteration, Observer, Progress, StopReason, Variant};
use crate::kernel::interrupt::with_most_sub_steps;
use crate::linearize::Regressed;
use crate::problem::{Means, Problem};
use crate::start::{Ambiguity, Start, with_first_guess};

/// The distance in standard deviations from which a joint mode is warned of.
const BIASED: f64 = 1.0;
/// The same where the default method has tried to correct it, and failed.
const UNCORRECTED: f64 = 0.3;
/// The step in the constants, in standard deviations, over which the track's change is taken.
const STRIDE: f64 = 0.25;

pub(super) fn solve(
    settings: &Smoother,
    problem: &Problem,
    buffers: &mut Buffers,
    observer: Option<Observer<'_>>,
) -> Result<Solution> {
    let mut solution = about_one_minimum(settings, problem, buffers, observer)?;
    if settings.method == Method::Auto {
        solution.cover_rivals();
    }
    Ok(solution)
}

fn about_one_minimum(
    settings: &Smoother,
    problem: &Problem,
    buffers: &mut Buffers,
    mut observer: Option<Observer<'_>>,
) -> Result<Solution> {
    settings.validate(problem)?;
    let (problem, mut ambiguity) = (&*with_first_guess(problem, &settings.start), Ambiguity::default());
    let joint = pipeline::solve(
        settings,
        problem,
        buffers,
        observer.as_mut().map(|own| &mut **own as Observer<'_>),
        &mut ambiguity,
    );
    let was_stopped = joint.as_ref().is_ok_and(|joint| joint.stop_reason == StopReason::Callback);
    if settings.variant == Variant::Paper || settings.max_iterations == 0 || was_stopped {
        return joint;
    }
    let mut review = Review { settings, problem, ambiguity, buffers, observer, own: None };
    let mut solution = match joint {
        Ok(joint) => review.correct(joint),
        Err(error @ (Error::Undetermined { .. } | Error::IllConditioned { .. })) => review.rescue().ok_or(error)?,
        Err(error) => return Err(error),
    };
    if let Some((components, root)) = &problem.uncertain {
        review.spread(&mut solution, components, root, review.own.clone())?;
    }
    Ok(solution)
}

struct Review<'a, 'o> {
    settings: &'a Smoother,
    problem: &'a Problem,
    /// That of the joint mode.
    ambiguity: Ambiguity,
    buffers: &'a mut Buffers,
    observer: Option<Observer<'o>>,
    /// The problem's own constants, if they have been estimated.
    own: Option<Estimated>,
}

impl Review<'_, '_> {
    /// The back end that was chosen serves the result, and need not hold every trial.
    fn for_trials(&self) -> Smoother {
        self.settings.clone().backend(Backend::Auto)
    }

    fn correct(&mut self, joint: Solution) -> Solution {
        let Self { settings, problem, .. } = *self;
        if problem.has_linear_models() {
            return joint;
        }
        let means = problem.charted(&joint.trajectory).into_owned();
        let constants = screen::constants(problem, &means);
        let covariances = (!constants.is_empty()).then(|| joint.marginals().ok()).flatten();
        let doubts = covariances.and_then(|own| screen::of_mode(settings, problem, &constants, (&means, &own)));
        let corrected = doubts
            .as_ref()
            .filter(|_| settings.method == Method::Auto && joint.history.len() < settings.max_iterations)
            .and_then(|doubts| {
                // The joint posterior is the wider, so if it needed no sigma points, none are needed.
                let method = if joint.method.uses_sigma_points() { Method::Auto } else { joint.method };
                let estimate = || self.estimate(doubts.clone(), means.into(), method, joint.history.len());
                with_most_sub_steps(settings.sub_step_limit(problem).unwrap_or(usize::MAX), estimate)
            });
        let (mut solution, biased) = match corrected {
            Some(corrected) => (following(joint, corrected), None),
            None => (joint, doubts.map(|doubts| doubts.worst)),
        };
        let slow = solution.trajectory.covariances.as_ref().and_then(|covariances| {
            let (held, means) = (&solution.basis.problem, problem.charted(&solution.trajectory));
            screen::of_slow_states(held, &constants, (&means, covariances), settings.parallel)
        });
        let least = if settings.method == Method::Auto { UNCORRECTED } else { BIASED };
        for (distance, component) in
            biased.filter(|own| own.0 > least).into_iter().chain(slow.filter(|own| own.0 > BIASED))
        {
            solution.warnings.push(Warning::BiasedConstant { component, distance });
        }
        solution
    }

    /// A joint mode may not exist where the likelihood has a peak, as for a constant that only the noise depends on.
    fn rescue(&mut self) -> Option<Solution> {
        let Self { settings, problem, .. } = *self;
        let guess =
            (settings.method == Method::Auto && screen::may_have_constants(problem)).then_some(&problem.prior.mean)?;
        // At a guess of zero, much else may stand still too.
        let beside = Vec::from_iter(guess.iter().zip(2..).map(|(guess, i)| guess + 0.01 * f64::from(i).sqrt()));
        let components = screen::constants(problem, &Means::repeated(&beside, problem.steps()));
        let values = (!components.is_empty()).then(|| Vec::from_iter(components.iter().map(|&i| guess[i])))?;
        let (trials, held) = (self.for_trials(), problem.clone().holding(&components, &values));
        let track = Solver::new(&trials, true).afresh(&trials, &held, None, self.buffers).ok()?;
        let stds = Vec::from_iter(components.iter().map(|&i| problem.prior.precision(i).sqrt().recip()));
        self.estimate(Doubts { components, stds, is_curved: true, ..Doubts::default() }, track, Method::Auto, 0)
            .filter(Solution::converged)
    }

    /// The solution with these constants at their greatest likelihood, if the data fix them. So many iterations are `spent`.
    fn estimate(&mut self, mut doubts: Doubts, mut track: Track, method: Method, spent: usize) -> Option<Solution> {
        let (trials, problem) = (self.for_trials(), self.problem);
        let (mut solution, own) = loop {
            let clock = Instant::now();
            let mut report = |state: &FitProgress<'_>| {
                let progress = Progress::of_search(
                    problem,
                    &track.means,
                    1.0,
                    -state.log_likelihood,
                    clock.elapsed().as_secs_f64(),
                );
                self.observer.as_mut().map_or(ControlFlow::Continue(()), |observer| observer(&progress))
            };
            let (own, found) = Estimated::new(&trials, problem, &doubts, &track, &mut report)?;
            let is_regressed = found.regressed.is_some();
            let held = problem.clone().holding(&own.components, &own.values);
            let start = Start::Given(held.trajectory(found.means, found.covariances));
            let settings = self.settings.clone().start(start).method(method).after(spent);
            let solution = pipeline::solve(&settings, &held, self.buffers, None, &mut self.ambiguity).ok()?;
            // Sigma points give another likelihood, so where the smoother turns to them the estimate must too.
            if is_regressed || solution.basis.points.is_none() {
                break (solution, own);
            }
            (track, doubts.is_far) = (track_of(&solution), false);
        };
        self.spread(&mut solution, &own.components, &own.root, None).ok()?;
        solution.log_volume += 0.5 * (&own.root * own.root.transpose() * TAU).determinant().ln();
        if !own.has_settled && solution.converged() {
            solution.end_early(StopReason::Stalled);
        }
        self.own = Some(own);
        Some(solution)
    }

    /// Adds the uncertainty of the `components` that `solution` holds, whose covariance has this `root`. Any `estimated`
    /// constants follow them.
    fn spread(
        &mut self,
        solution: &mut Solution,
        components: &[usize],
        root: &DMatrix<f64>,
        estimated: Option<Estimated>,
    ) -> Result<()> {
        let (trials, held) = (self.for_trials(), solution.basis.problem.clone());
        let (solver, mut track) = (Solver::new(&trials, true), Track { estimated, ..track_of(solution) });
        track = solver.settle(held.clone(), track, self.buffers)?.track;
        for column in root.column_iter() {
            let mut moved = |stride: f64| {
                let mut problem = held.clone();
                for (&i, by) in components.iter().zip(column.iter()) {
                    // A constant that varies between tracks is held at its own estimate, and follows the shared mean.
                    let follows = track.estimated.as_ref().is_some_and(|own| own.components.contains(&i));
                    let value = problem.prior.held.iter_mut().find(|(held, _)| *held == i && !follows);
                    *value.map_or(&mut problem.prior.mean[i], |(_, value)| value) += stride * by;
                }
                let mut shift =
                    solver.settle(problem, track.clone(), self.buffers)?.track.means.since(&track.means, &held.space);
                shift.flat_mut().iter_mut().for_each(|entry| *entry /= stride);
                Ok::<_, Error>(shift)
            };
            solution.add_spread(moved(STRIDE).or_else(|_| moved(-STRIDE))?);
        }
        Ok(())
    }
}

fn track_of(solution: &Solution) -> Track {
    let basis = &solution.basis;
    let (everywhere, covariances) = (|| vec![Regressed::All; basis.problem.steps()], &solution.trajectory.covariances);
    Track {
        covariances: basis.points.as_ref().and(basis.covariances.as_ref().or(covariances.as_ref())).cloned(),
        regressed: basis.points.as_ref().map(|_| basis.regressed.clone().unwrap_or_else(everywhere)),
        ..basis.problem.charted(&solution.trajectory).into_owned().into()
    }
}

/// `later` with the account of the iterations that led to `joint` before its own.
fn following(joint: Solution, later: Solution) -> Solution {
    let (done, mut history) = (joint.history.len(), joint.history);
    history.extend(later.history.iter().map(|iteration| Iteration { number: iteration.number + done, ..*iteration }));
    Solution { history, initial_cost: joint.initial_cost, ..later }
}
