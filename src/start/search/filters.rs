//! Offers the paths of independent mixture filters, until they bear the best minimum out.

use rand::RngExt;

use super::descent::Candidate;
use super::minima::Minima;
use crate::linearize::Weights;
use crate::problem::Prior;
use crate::start::mixture::{self, Generator};
use crate::start::thresholds::{ATTITUDE_STD, CONFIRMATIONS, FILTERS, HYPOTHESES, MARGIN, REGRESSED_FILTERS, SAMPLE};

/// Why a window is searched.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Doubt {
    /// A misfit that may well be chance.
    SlightMisfit,
    GrossMisfit,
    Width,
}

/// Runs filters of ever more hypotheses, until `is_done` or every step of the best minimum is confirmed. A track that misfits
/// grossly and has no prior may have flown off, so every other filter then looks about the first guess, and twice as many run.
pub(super) fn run(minima: &mut Minima<'_>, seed: usize, doubt: Doubt, is_done: &dyn Fn(&Minima<'_>) -> bool) {
    let (weights, descender, problem) = (minima.weights, minima.descender, minima.weights.problem);
    // The filters are told apart by their measurements, and a state that is larger than those leaves them all alike.
    if problem.measured < problem.n {
        return;
    }
    let kinds = 1 + usize::from(doubt == Doubt::GrossMisfit && !weights.prior.is_complete());
    // Chance needs little effort, and so does a log too short to lose a filter. With sigma points, more hardly helps.
    let is_long = problem.steps() > MARGIN * problem.n;
    let extra = usize::from(doubt != Doubt::SlightMisfit && is_long && minima.regressed.is_none());
    for run in 0..kinds * if minima.regressed.is_some() { REGRESSED_FILTERS } else { FILTERS } {
        if minima.is_confirmed(kinds * (CONFIRMATIONS + extra)) || is_done(minima) {
            break;
        }
        let round = run / kinds;
        let size = (HYPOTHESES << (round / 2 + extra), (2 * FILTERS * seed + run) as u64);
        // A wide belief can make Taylor expansion sure of itself in error. Sigma points allow for that, at twice the cost.
        let is_regressed = round % 2 == 1 && !problem.has_linear_sensors() && !problem.has_densities();
        let points = is_regressed.then_some(&descender.points);
        minima.offer(if kinds == 2 && run % 2 == 0 {
            mixture::filter(weights, points, size, &|generator| about_guess(weights, generator))
        } else {
            let prior = about_track(weights, minima.best());
            mixture::filter(weights, points, size, &|_| prior.clone())
        });
    }
}

/// A stand-in for a missing prior, as wide as `track` suggests: by how far it lies from the guess, and how far it ranges.
fn about_track(weights: &Weights<'_>, track: &Candidate) -> Prior {
    let (space, guess, stride) = (&weights.problem.space, &weights.prior.mean, track.means.steps() / SAMPLE + 1);
    let offsets = Vec::from_iter(track.means.iter().step_by(stride).map(|state| space.difference(state, guess)));
    weights.prior.completed(|i| {
        let [low, middle, high] = deciles(offsets.iter().map(|offset| offset[i]), [1, 5, 9]);
        let [variance] = deciles(track.covariances.variances(i).step_by(stride), [5]);
        match space.rotation_of(i) {
            // However far a body turns later, its first attitude is the best guess.
            Some(_) => (track.means[0][i], ATTITUDE_STD.powi(2)),
            None => (guess[i] + middle, (0.5 * (high - low)).powi(2) + middle.powi(2) + variance),
        }
    })
}

/// One about the first guess, for when the track so far has flown off and shows no scale. Each component draws one:
/// its own size, that of the largest, or one. The likelihood then favours the hypotheses that drew well.
fn about_guess(weights: &Weights<'_>, generator: &mut Generator) -> Prior {
    let (space, guess) = (&weights.problem.space, &weights.prior.mean);
    let largest = guess.iter().fold(1.0_f64, |largest, entry| largest.max(entry.abs()));
    let draw = |(i, &own): (usize, &f64)| {
        let sizes = [if own == 0.0 { 1.0 } else { own.abs() }, 1.0, largest];
        let std = sizes[generator.random_range(0..sizes.len())] * 10_f64.powf(generator.random_range(-1.0..1.0));
        if space.rotation_of(i).is_some() || space.angles().contains(&i) { 1.0 } else { std * std }
    };
    let variances = Vec::from_iter(guess.iter().enumerate().map(draw));
    weights.prior.completed(|i| (guess[i], variances[i]))
}

fn deciles<const N: usize>(values: impl Iterator<Item = f64>, which: [usize; N]) -> [f64; N] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    which.map(|decile| values[decile * values.len() / 10])
}
