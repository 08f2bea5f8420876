//! The third doubt: a posterior so *wide* beside the models' curvature that it is far from Gaussian, and other minima
//! may fit as well. Only independent filters find those.
//!
//! The track is displaced within its own error bars. A problem that is linear at that scale returns to it
//! at once under Gauss–Newton, so the distance that is left is the linearisation error beside the posterior.
//! It has no units, and does not depend on how often a sensor fires or on whether noise is singular.

use std::ops::Range;

use super::descent::{Candidate, Descender, ROUGH};
use super::filters::{self, Doubt};
use super::minima::Minima;
use super::segment::Segment;
use crate::linearize::Weights;
use crate::start::first_pass;
use crate::start::thresholds::{
    DESCENT, FINAL_DESCENT, FINAL_TOLERANCE, GROWTH, PLAINLY, POOLED, REACH, RETURNED, WIDE_MARGIN,
};

impl Segment<'_> {
    pub fn search_wide_stretches(&mut self) {
        let problem = self.weights.problem;
        let wide = wide_stretches(self.weights, self.descender, &self.track, self.rest.is_some());
        let windows = self.windows(wide, WIDE_MARGIN);
        // Only a sensor can draw the most probable track away from the probable ones, as a bearing's does.
        if !windows.is_empty() && !problem.has_linear_sensors() && problem.beyond_gaussian().is_none() {
            let regressed = self.track.curvature(problem).regressed_over(windows.clone());
            let track = self.descender.regress(self.weights, &regressed, self.track.clone(), ROUGH);
            // A cloud that has widened until it excuses any misfit cannot compare minima.
            if let Some(track) = track.filter(|track| PLAINLY * track.cost > self.track.cost) {
                (self.track, self.regressed) = (track, Some(regressed));
            }
        }
        let mut reached = 0;
        for window in &windows {
            let (seed, mut unconfirmed) = (self.searches, None);
            let mut explore = |minima: &mut Minima<'_>| {
                if minima.regressed.is_some() {
                    let pass = first_pass(minima.weights, Some(&minima.descender.points), false);
                    minima.offer(pass.ok().map(|pass| pass.means));
                }
                filters::run(minima, seed, Doubt::Width, &|_| false);
                unconfirmed = minima.unconfirmed();
            };
            if window.end > reached {
                reached = self.search(window.clone(), &mut explore).unwrap_or(0);
                self.ambiguity
                    .unconfirmed
                    .extend(unconfirmed.map(|own| window.start + own.start..window.start + own.end));
            }
        }
        // The windows' own ends are rough.
        match &self.regressed {
            Some(regressed) => {
                match self.descender.regress(self.weights, regressed, self.track.clone(), (DESCENT, FINAL_TOLERANCE)) {
                    Some(track) => self.track = track,
                    None => self.regressed = None,
                }
            }
            // Joined stretches of a chaotic track can leave a misfit at their seam.
            None if !windows.is_empty() => {
                self.descend(FINAL_DESCENT);
                self.search_misfits();
            }
            None if !self.track.has_converged => self.descend(FINAL_DESCENT),
            None => {}
        }
    }
}

/// The wide stretches of `track`, in order and apart. Where the motion `has_rest`, a standstill leaves its
/// heading wide open and harms nothing, so the sensors must curve too.
pub(super) fn wide_stretches(
    weights: &Weights<'_>,
    descender: &Descender,
    track: &Candidate,
    has_rest: bool,
) -> Vec<Range<usize>> {
    let problem = weights.problem;
    if !track.is_determined || problem.has_linear_models() || (has_rest && problem.has_linear_sensors()) {
        return Vec::new();
    }
    let (mut displaced, mut offset, mut far) = (track.means.clone(), vec![0.0; problem.n], Vec::new());
    for (state, covariance) in displaced.iter_mut().zip(track.covariances.iter()) {
        long_axis(covariance, &mut offset);
        problem.space.add(state, REACH, &offset);
    }
    // The second step gets a track down from the side of a narrow, curved valley, which hides no other minimum.
    for _ in 0..2 {
        // Where that leaves a model's domain, so would sigma points.
        let Some((landed, _)) = descender.one_step(weights, displaced) else { return Vec::new() };
        let is_far =
            |&k: &usize| track.distance(problem, k, &landed[k], |i| track.covariances.variance(k, i)) > RETURNED;
        far = problem.measured_steps(0..problem.steps()).filter(is_far).collect();
        if far.is_empty() {
            break;
        }
        displaced = landed;
    }
    let mut found = problem.widened(far.into_iter().map(|k| k..k + 1), GROWTH * POOLED);
    found.retain(|steps| !has_rest || track.curvature(problem).sensors_curve(steps.clone()));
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
