//! A first guess from the data, for whatever has no prior.

use std::borrow::Cow;

use super::Start;
use super::inversion::{Inversion, Root};
use super::sizes::sized;
use super::thresholds::{HOPELESS, SCALES};
use crate::kernel::interrupt;
use crate::model::MatrixMut;
use crate::problem::Problem;

/// `problem` with a guess at which its models are finite and have slopes. One that the user gave is kept if it is such a
/// point. A guess of zero gives way to what the data say, unless the `start` is by definition from the guess.
pub(crate) fn with_first_guess<'p>(problem: &'p Problem, start: &Start) -> Cow<'p, Problem> {
    if problem.prior.is_complete() || problem.has_linear_models() || matches!(start, Start::Given(_)) {
        return Cow::Borrowed(problem);
    }
    let (given, read) = (&problem.prior.mean, components_read(problem, |_| true));
    let is_plain = |&i: &usize| problem.space.rotation_of(i).is_none() && !problem.prior.is_held(i);
    let (seen, unseen): (Vec<_>, Vec<_>) = problem.prior.free().filter(is_plain).partition(|&i| read[i]);
    let inversion = Inversion::new(problem, 0, seen);
    // An attitude is not known yet, and the sensors that depend on it would mislead.
    let is_open = *start != Start::DeadReckoning && problem.space.rotations().is_empty();
    let is_open = is_open && inversion.unknowns.iter().all(|&i| given[i] == 0.0);
    let is_regular = |state: &[f64]| inversion.at(state.to_vec()).is_some() && moves(problem, state);
    if is_regular(given) && !is_open {
        return Cow::Borrowed(problem);
    }
    let units = vec![1.0; problem.n];
    let roots = inversion.descend(given.clone()).into_iter().chain(inversion.roots(given, &units, &SCALES));
    let mut roots = roots.filter_map(|mut root| {
        root.state = completed(&root.state, &unseen, is_regular)?;
        Some(root)
    });
    let (mut best, mut tried) = (None::<Root>, Vec::new());
    for root in &mut roots {
        tried.push(root.clone());
        // The earlier roots are the nearer, so a later one has to be plainly better.
        let kept = best.take().filter(|best| best.is_as_good_as(&root));
        let best = best.insert(kept.unwrap_or(root));
        if inversion.unknowns.is_empty() || (best.squares < best.count + HOPELESS && best.curvature.trace() > 0.0) {
            break;
        }
    }
    let Some((mut guessed, best)) = best.and_then(|best| Some((problem.with_guess(best.state.clone())?, best))) else {
        return Cow::Borrowed(problem);
    };
    // Noise hints at a size, and so does a guess. What had to be moved off zero has only an arbitrary one.
    let lacks_size = |&i: &usize| given[i] == 0.0 && (best.state[i] != 0.0 || problem.process_noise.largest[i] == 0.0);
    if *start == Start::Auto && is_open && unseen.iter().any(lacks_size) && problem.measured >= problem.n {
        let roots = inversion.distinct(best, tried.into_iter().chain(roots));
        let mut prior = problem.prior.clone();
        let state = sized(&guessed, &roots, &inversion.unknowns).inspect(|state| prior.guess(&problem.space, state));
        guessed =
            state.filter(|_| is_regular(&prior.mean)).and_then(|_| problem.with_guess(prior.mean)).unwrap_or(guessed);
    }
    Cow::Owned(guessed)
}

/// `state` with as few of the `unseen` components moved off zero as make it regular: the motion may divide by one, or take
/// its root. Such a one is first tried beyond the largest component, since it is often a capacity or a total.
fn completed(state: &[f64], unseen: &[usize], is_regular: impl Fn(&[f64]) -> bool) -> Option<Vec<f64>> {
    let zeros = Vec::from_iter(unseen.iter().copied().filter(|&i| state[i] == 0.0));
    let filled =
        |value: f64| Vec::from_iter((0..state.len()).map(|i| if zeros.contains(&i) { value } else { state[i] }));
    let largest = state.iter().fold(0.0_f64, |largest, entry| largest.max(entry.abs()));
    let values = [0.0, 2.0 * largest].into_iter().chain(SCALES);
    // At a singular point a differential equation may be finite, and only show by the effort that it takes.
    let is_easy = |state: &[f64]| interrupt::with_most_sub_steps(1, || is_regular(state));
    let mut states = values.map(filled);
    let mut state = states.clone().find(|state| is_easy(state)).or_else(|| states.find(|state| is_regular(state)))?;
    for &i in &zeros {
        let mut zeroed = state.clone();
        zeroed[i] = 0.0;
        if state[i] != 0.0 && (is_easy(&zeroed) || (!is_easy(&state) && is_regular(&zeroed))) {
            state = zeroed;
        }
    }
    Some(state)
}

/// Whether the first link from `state`, and its slopes, are finite.
fn moves(problem: &Problem, state: &[f64]) -> bool {
    let (n, mut values) = (problem.n, vec![0.0; problem.n * (problem.n + 1)]);
    let (next, slopes) = values.split_at_mut(n);
    if problem.steps() > 1 {
        problem.motion.linearize(problem.step(0), state, next, &mut MatrixMut::from_rows(slopes, n));
    }
    values.iter().all(|value| value.is_finite())
}

/// For each component, whether some sensor reads it. `counts` is told whether a sensor is linear.
pub(super) fn components_read(problem: &Problem, counts: impl Fn(bool) -> bool) -> Vec<bool> {
    let (n, mut read, mut is_seen) = (problem.n, vec![false; problem.n], vec![false; problem.sensors.len()]);
    let state = beside_guess(problem);
    let slots = (0..problem.steps()).flat_map(|k| problem.slots(k..k + 1).iter().map(move |&slot| (k, slot)));
    let firsts = slots.filter(|(_, slot)| !std::mem::replace(&mut is_seen[slot.sensor as usize], true));
    for (sensor, reading) in firsts.take(problem.sensors.len()).map(|(k, slot)| problem.reading(slot, k)) {
        let (mut value, mut slopes) = (vec![0.0; sensor.size], vec![0.0; sensor.size * n]);
        sensor.model.linearize(reading, &state, &mut value, &mut MatrixMut::from_rows(&mut slopes, n));
        let counts = counts(sensor.model.is_linear());
        slopes.iter().enumerate().for_each(|(at, slope)| read[at % n] |= counts && *slope != 0.0);
    }
    read
}

/// A state near the guess with nothing special about it, since at the guess itself a slope may be zero.
pub(super) fn beside_guess(problem: &Problem) -> Vec<f64> {
    let mut state = problem.prior.mean.clone();
    problem.space.add(&mut state, 1.0, &Vec::from_iter((2..).take(problem.n).map(|i| f64::from(i).sqrt().recip())));
    state
}
