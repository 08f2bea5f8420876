//! Priors that stand in for a missing one. They shape where the search looks, and never the result.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::candidate::Candidate;
use crate::kernel::stride;
use crate::linearize::{Linearized, Weights};
use crate::problem::{Means, Prior, Problem, semidefinite_root};

/// About how many steps of a track show its scale.
const SAMPLES: usize = 64;
/// Sigma points and Taylor expansion say little of a rotation that is less certain than this.
const ATTITUDE_VARIANCE: f64 = 0.3;

/// A prior as wide as `track` suggests: by how far it lies from the guess, and how far it ranges.
pub(super) fn from_track(weights: &Weights<'_>, track: &Candidate) -> Prior {
    let (space, guess, stride) = (&weights.problem.space, &weights.prior.mean, track.means.steps() / SAMPLES + 1);
    let offsets: Vec<Vec<f64>> =
        track.means.iter().step_by(stride).map(|state| space.difference(state, guess)).collect();
    weights.prior.completed(|i| {
        let [low, middle, high] = tenths(offsets.iter().map(|offset| offset[i]), [1, 5, 9]);
        let [variance] = tenths(track.covariances.variances(i).step_by(stride), [5]);
        let variance = (0.5 * (high - low)).powi(2) + middle.powi(2) + variance;
        // However far a body turns later, its first attitude is the best guess.
        if space.rotation_of(i).is_some() {
            (track.means[0][i], ATTITUDE_VARIANCE)
        } else {
            (guess[i] + middle, variance)
        }
    })
}

/// A prior about the first guess, for when the track so far has flown off and shows no scale. A component
/// that is measured reaches as far as the measurements point. Any other has only its units to go by,
/// times `unmeasured`.
pub(super) fn from_guess(weights: &Weights<'_>, unmeasured: f64) -> Prior {
    let (problem, guess) = (weights.problem, &weights.prior.mean);
    let (means, mut reaches) = (Means::repeated(guess, problem.steps()), vec![Vec::new(); problem.n]);
    Linearized::taylor(weights, means.flat()).for_chunks(0..problem.ahead(0, SAMPLES), |chunk| {
        for index in chunk.rows.clone().flat_map(|k| chunk.measurement_rows(weights, k)) {
            let row = chunk.row(stride(problem.n), index);
            let reach = row.residual.abs() / row.jacobian.iter().map(|slope| slope * slope).sum::<f64>().sqrt();
            let read = reaches.iter_mut().zip(row.jacobian).filter(|(_, slope)| **slope != 0.0 && reach.is_finite());
            read.for_each(|(reaches, _)| reaches.push(reach));
        }
    });
    weights.prior.completed(|i| {
        let reach = (!reaches[i].is_empty()).then(|| 2.0 * tenths(reaches[i].iter().copied(), [7])[0]);
        (guess[i], reach.filter(|&reach| reach > 0.0).unwrap_or(2.0 * unmeasured * guess[i].abs().max(1.0)).powi(2))
    })
}

fn tenths<const N: usize>(values: impl Iterator<Item = f64>, which: [usize; N]) -> [f64; N] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    which.map(|tenths| values[tenths * values.len() / 10])
}

/// Endless draws from a complete `prior`.
pub(super) fn draws<'a>(problem: &'a Problem, prior: &'a Prior, seed: u64) -> impl Iterator<Item = Vec<f64>> + 'a {
    let (n, root) = (problem.n, semidefinite_root(&prior.covariance, problem.n));
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
    std::iter::repeat_with(move || {
        let normal: Vec<f64> = (0..n).map(|_| generator.sample(StandardNormal)).collect();
        let step: Vec<f64> = root.chunks(n).map(|row| row.iter().zip(&normal).map(|(a, b)| a * b).sum()).collect();
        let mut state = prior.mean.clone();
        problem.space.add(&mut state, 1.0, &step);
        state
    })
}
