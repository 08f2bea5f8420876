//! Finds where the posterior is *wide*: so wide beside the models' curvature that it is far from Gaussian,
//! and other minima may fit as well.
//!
//! The track is displaced within its own error bars. A problem that is linear at that scale returns to it
//! at once under Gauss–Newton, so the distance that is left is the linearisation error beside the posterior.
//! It has no units, and does not depend on how often a sensor fires or on whether noise is singular.

use std::ops::Range;

use super::candidate::{Candidate, Descender};
use super::pool::distance;
use crate::linearize::Weights;

/// In standard deviations, of each component.
const DISPLACEMENT: f64 = 3.0;
/// The second step gets a track down from the side of a narrow, curved valley, which hides no other minimum.
const STEPS: usize = 2;
/// A track that is back within this many standard deviations has returned.
const RETURNED: f64 = 0.65;
/// Below this bend, sensors are as good as linear.
const SLIGHT: f64 = 0.02;
/// Measured steps on either side of a wide stretch that count as part of it.
const FRINGE: usize = 16;

/// The wide stretches of `track`, in order and apart. Where the motion `has_rest`, a standstill leaves its
/// heading wide open and harms nothing, so the sensors must bend too.
pub(super) fn wide_stretches(
    weights: &Weights<'_>,
    descender: &Descender,
    track: &Candidate,
    has_rest: bool,
) -> Vec<Range<usize>> {
    let (problem, mut found) = (weights.problem, Vec::<Range<usize>>::new());
    if !track.is_determined || problem.has_linear_models() || (has_rest && problem.has_linear_sensors()) {
        return found;
    }
    let (mut displaced, mut offset) = (track.means.clone(), vec![0.0; problem.n]);
    for (state, covariance) in displaced.iter_mut().zip(track.covariances.iter()) {
        long_axis(covariance, &mut offset);
        problem.space.add(state, DISPLACEMENT, &offset);
    }
    let mut astray = Vec::new();
    for _ in 0..STEPS {
        // Where that leaves a model's domain, so would sigma points.
        let Some(landed) = descender.one_step(weights, displaced) else { return found };
        let is_astray = |&k: &usize| distance(problem, track, k, &landed[k], &mut offset) > RETURNED;
        astray = problem.measured_steps(0..problem.steps()).filter(is_astray).collect();
        if astray.is_empty() {
            break;
        }
        displaced = landed;
    }
    for k in astray {
        match found.last_mut().filter(|last| problem.ahead(last.end, 2 * FRINGE) > k) {
            Some(last) => last.end = k + 1,
            None => found.push(k..k + 1),
        }
    }
    found.iter_mut().for_each(|steps| *steps = problem.behind(steps.start, FRINGE)..problem.ahead(steps.end, FRINGE));
    found.retain(|steps| !has_rest || track.survey(problem).sensors_bend(steps.clone(), SLIGHT));

    found
}

/// Writes a point of the ellipsoid of `covariance`, towards its long axis, that is one standard deviation
/// off in each component if they are independent, and no further in any if they are not.
fn long_axis(covariance: &[f64], offset: &mut [f64]) {
    let n = offset.len();
    offset.fill(0.0);
    let mut variance = 0.0;
    for (i, column) in covariance.chunks_exact(n).enumerate().filter(|(i, column)| column[*i] > 0.0) {
        // Each column is added with the sign that lengthens the sum.
        let weight = column[i].sqrt().recip().copysign(offset[i]);
        variance += 1.0 + 2.0 * weight * offset[i];
        offset.iter_mut().zip(column).for_each(|(entry, covariance)| *entry += weight * covariance);
    }
    let scale = n as f64 / variance;
    offset.iter_mut().for_each(|entry| *entry *= scale);
}
