//! The second doubt: other minima at an *opening*: the beginning of a log whose prior is wide or missing, or the end of a long
//! gap. A mirror image fits as well as the truth, so residuals raise no doubt of it.

use std::ops::Range;

use nalgebra::DMatrix;

use super::descent::Candidate;
use super::segment::Segment;
use crate::kernel::stride;
use crate::linearize::{Linearized, Weights};
use crate::problem::{Means, Prior, Problem};
use crate::start::guess::components_read;
use crate::start::inversion::{Inversion, Root};
use crate::start::thresholds::{
    DESCENT, GAP, GROWTH, HOPELESS, INVERSIONS, MARGIN, NEGLIGIBLE, RADII, REACH, SAMPLE, TIE, UNCOVERED,
};
use crate::start::{curvature, dead_reckoning, filtered};

/// Stands for an infinite standard deviation in sums.
const FLAT: f64 = 1e50;

impl Segment<'_> {
    /// Returns whether the track has changed.
    pub fn search_openings(&mut self) -> bool {
        let (problem, mut has_changed) = (self.weights.problem, false);
        let mut found = mirror_images(self.weights, &self.track);
        let constants = unknown_constants(problem, &self.weights.prior, &self.track.means);
        let unsigned = unsigned(self.weights, &self.track.means);
        if !(constants.is_empty() && unsigned.is_empty()) && found.first().is_none_or(|(steps, _)| steps.start > 0) {
            found.insert(0, (0..0, Vec::new()));
        }
        for (Range { start: step, end }, shifts) in found {
            let window = problem.behind(step, MARGIN * problem.n)..problem.ahead(end, MARGIN * problem.n);
            let change = self.search(window.clone(), &mut |minima| {
                let (own, constants) = (minima.best().means.clone(), if step == 0 { &constants[..] } else { &[] });
                for shift in &shifts {
                    let start = shifted(minima.weights, &own, step - window.start, shift, !constants.is_empty());
                    minima.offer(Some(start));
                }
                for components in unsigned.iter().filter(|_| step == 0) {
                    minima.offer(negated(minima.weights, &minima.best().means, components));
                }
                for start in symmetric_tracks(minima.weights, &own[0], constants) {
                    let step = |means: Means| minima.descender.one_step(minima.weights, means);
                    let stepped = step(start.clone()).and_then(|(means, _)| step(means));
                    if stepped.is_some_and(|(_, cost)| cost < minima.best().cost + HOPELESS) {
                        minima.offer(Some(start));
                    }
                }
            });
            if change.is_some() {
                has_changed = true;
                self.descend(DESCENT);
            }
        }
        has_changed
    }
}

/// Each opening at which the sensors have other roots than `track`, with the shifts that lead to those. It lasts
/// until the sensors fix a state.
fn mirror_images(weights: &Weights<'_>, track: &Candidate) -> Vec<(Range<usize>, Vec<Vec<f64>>)> {
    let problem = weights.problem;
    let curved = Vec::from_iter(problem.curved_steps(0..problem.steps()));
    let Some(&earliest) = curved.first() else { return Vec::new() };
    let interval = |pair: &[usize]| problem.times[pair[1]] - problem.times[pair[0]];
    let usual = problem.usual_interval(curved.iter().copied());
    let read = components_read(problem, |is_linear| !is_linear);
    let unknowns = Vec::from_iter((0..problem.n).filter(|&i| read[i] && problem.space.rotation_of(i).is_none()));
    let shifts = |k: usize, stds: Vec<f64>| {
        let inversion = Inversion::new(problem, k, unknowns.clone());
        let is_curved =
            stds.iter().any(|&std| std > FLAT.sqrt()) || curvature::sensors_turn(problem, k, &track.means[k], &stds);
        let own = is_curved.then(|| inversion.descend(track.means[k].to_vec()))??;
        let units = Vec::from_iter((0..problem.n).map(|i| track.covariances.std(k, i)));
        let furthest = unknowns.iter().map(|&i| REACH * stds[i] / units[i]).fold(0.0, f64::max);
        let (centre, radii) = (own.state.clone(), RADII.map(|radius| radius.min(furthest)));
        let is_plausible = |root: &Root| {
            let shift = problem.space.difference(&root.state, &centre);
            shift.iter().zip(&stds).all(|(shift, std)| shift.abs() <= UNCOVERED * std)
        };
        let found = inversion.distinct(own, inversion.roots(&centre, &units, &radii).filter(is_plausible));
        let shifts = Vec::from_iter(found[1..].iter().map(|root| problem.space.difference(&root.state, &centre)));
        (!shifts.is_empty()).then_some(shifts)
    };
    // A sensor that is heard late may be the one that turns a curve of roots into a mirror image.
    let later = std::iter::successors(Some(1), |at| Some(2 * at)).map_while(|at| curved.get(at - 1).copied());
    let is_fixed = |&k: &usize| {
        Inversion::new(problem, k, unknowns.clone()).at(track.means[k].to_vec()).is_some_and(|own| own.is_isolated())
    };
    let first = later.take_while(|&k| k < problem.ahead(0, SAMPLE)).find(is_fixed).unwrap_or(earliest);
    let before_first = carried(weights, track, 0, first, &weights.prior.completed(|_| (0.0, FLAT * FLAT)).covariance);
    let after_gaps = curved.windows(2).filter(|pair| interval(pair) > GAP * usual).filter_map(|pair| {
        Some((
            pair[1]..pair[1],
            shifts(pair[1], carried(weights, track, pair[0], pair[1], &track.covariances[pair[0]]))?,
        ))
    });
    shifts(first, before_first).map(|shifts| (0..first, shifts)).into_iter().chain(after_gaps).collect()
}

/// `means` with this `shift` from step `first` on. A constant may change its sign in a mirror image, and would pull such a
/// track back. So a model that `has_constants` is filtered afresh, from the shifted first state and their guesses.
fn shifted(weights: &Weights<'_>, means: &Means, first: usize, shift: &[f64], has_constants: bool) -> Means {
    let (mut means, mut prior) = (means.clone(), weights.prior.clone());
    means.iter_mut().skip(first).for_each(|state| weights.problem.space.add(state, 1.0, shift));
    (0..shift.len()).filter(|&i| shift[i] != 0.0).for_each(|i| prior.mean[i] = means[0][i]);
    if has_constants { filtered(&weights.with_prior(prior)) } else { means }
}

/// The standard deviations at step `to` of what has `covariance` at step `from`, by the motion alone.
fn carried(weights: &Weights<'_>, track: &Candidate, from: usize, to: usize, covariance: &[f64]) -> Vec<f64> {
    let (n, model) = (weights.problem.n, Linearized::taylor(weights, track.means.flat()));
    let unpadded = |block: &[f64]| DMatrix::from_fn(n, n, |i, j| block[i * stride(n) + j]);
    let mut covariance = DMatrix::from_column_slice(n, n, covariance);
    model.for_chunks(from..to, |chunk| {
        for link in chunk.links.clone().map(|k| chunk.link(n, k)) {
            let transition = unpadded(link.transition);
            covariance = &transition * &covariance * transition.transpose() + unpadded(link.noise.covariance);
        }
    });
    covariance.diagonal().iter().map(|variance| variance.sqrt()).collect()
}

/// The components, alone or in pairs, whose sign the first nonlinear measurements do not show. Only one without a prior counts.
fn unsigned(weights: &Weights<'_>, means: &Means) -> Vec<Vec<usize>> {
    let (problem, read) = (weights.problem, components_read(weights.problem, |is_linear| !is_linear));
    let free = Vec::from_iter(weights.prior.free().filter(|&i| problem.space.rotation_of(i).is_none()));
    let Some(first) = problem.curved_steps(0..problem.steps()).next().filter(|_| !free.is_empty()) else {
        return Vec::new();
    };
    let inversion = Inversion::new(problem, first, Vec::new());
    let squares = |negated: &[usize]| {
        let mut state = means[first].to_vec();
        negated.iter().for_each(|&i| state[i] = -state[i]);
        inversion.at(state).map_or(f64::NAN, |own| own.squares)
    };
    let pairs = free.iter().filter(|&&i| read[i]).flat_map(|&i| free.iter().map(move |&j| (i, j)));
    let sets = pairs.filter(|&(i, j)| j >= i || !read[j]).map(|(i, j)| if i == j { vec![i] } else { vec![i, j] });
    let own = squares(&[]);
    sets.take(GROWTH * INVERSIONS).filter(|set| (squares(set) - own).abs() < TIE * TIE).collect()
}

/// `means` with these components negated, if the motion allows that too.
fn negated(weights: &Weights<'_>, means: &Means, components: &[usize]) -> Option<Means> {
    let (mut negated, cost) = (means.clone(), |means: &Means| Linearized::taylor(weights, means.flat()).cost());
    negated.iter_mut().for_each(|state| components.iter().for_each(|&i| state[i] = -state[i]));
    (cost(&negated) < cost(means) + NEGLIGIBLE).then_some(negated)
}

/// The constants of a nonlinear motion that are not known exactly.
fn unknown_constants(problem: &Problem, prior: &Prior, means: &Means) -> Vec<usize> {
    let mut next = means[0].to_vec();
    if problem.motion.is_linear() || problem.steps() < 2 || !problem.space.rotations().is_empty() {
        return Vec::new();
    }
    problem.motion.predict(problem.step(0), &means[0], &mut next);
    let is_open = |i: usize| prior.precision(i).is_finite() && problem.process_noise.largest[i] == 0.0;
    (0..problem.n).filter(|&i| is_open(i) && next[i] == means[0][i]).collect()
}

/// Tracks from `first` with one of the `constants` negated, or two exchanged, of which the two that fit best. Those are the usual
/// symmetries of a model: a frequency has no sign, and two rates of decay can take each other's place.
fn symmetric_tracks(weights: &Weights<'_>, first: &[f64], constants: &[usize]) -> Vec<Means> {
    let track = |first: &[f64]| {
        let means = dead_reckoning(&weights.with_prior(Prior::flat(first)));
        (Linearized::taylor(weights, means.flat()).cost(), means)
    };
    let pairs = constants.iter().flat_map(|&i| constants.iter().filter(move |&&j| j <= i).map(move |&j| (i, j)));
    let altered = pairs.take(GROWTH * INVERSIONS).map(|(i, j)| {
        let mut state = first.to_vec();
        (state[i], state[j]) = if i == j { (-first[i], -first[i]) } else { (first[j], first[i]) };
        track(&state)
    });
    let mut found = Vec::from_iter(altered.filter(|(cost, _)| cost.is_finite()));
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    found.into_iter().take(2).map(|(_, means)| means).collect()
}
