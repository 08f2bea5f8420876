//! How far the models are from affine, across a Gaussian.

use crate::iterate::Estimate;
use crate::linearize::{Chunk, Linearized, UnitPoints, Weights};

/// Below this, one Gaussian describes a filter's belief well.
pub(super) const SLIGHT: f64 = 0.01;
/// Below this on average, the IPLS and the IEKS give nearly the same result.
const IMMATERIAL: f64 = 1e-3;
const SAMPLES: usize = 256;

pub(super) struct Gauge<'a> {
    taylor: Linearized<'a>,
    points: UnitPoints,
    chunk: Chunk,
    /// The next step with a nonlinear measurement, from the last one asked about.
    upcoming: usize,
}

impl<'a> Gauge<'a> {
    pub fn new(weights: &'a Weights<'a>) -> Self {
        Self {
            taylor: Linearized::taylor(weights, &[]),
            points: UnitPoints::with_centre(weights.problem.n),
            chunk: Chunk::default(),
            upcoming: 0,
        }
    }

    /// The first step from `k` on with a nonlinear measurement. `k` must not decrease between calls.
    fn next_measured(&mut self, k: usize) -> Option<usize> {
        let (problem, steps) = (self.taylor.problem(), self.taylor.steps());
        let is_measured = |k: &usize| {
            problem.slots(*k..k + 1).iter().any(|slot| !problem.sensors[slot.sensor as usize].model.is_linear())
        };
        self.upcoming = (self.upcoming.max(k)..steps).find(is_measured).unwrap_or(steps);
        (self.upcoming < steps).then_some(self.upcoming)
    }

    /// The linearisation error beside the noise, ln det(I + Q⁻¹Ω) + ln det(I + R⁻¹Γ), for the motion
    /// out of step `k` and the next nonlinear measurements.
    pub fn measure(&mut self, k: usize, mean: &[f64], covariance: &[f64]) -> f64 {
        let moves = k + 1 < self.taylor.steps() && !self.taylor.problem().motion.is_linear();
        let (pair, mut total) = (mean.repeat(2), 0.0);
        for (step, is_link) in [(self.next_measured(k), false), (moves.then_some(k), true)] {
            let Some(step) = step else { continue };
            for (spread, sign) in [(None, -1.0), (Some((&self.points, covariance)), 1.0)] {
                Linearized { spread, ..self.taylor }.fill_at(&mut self.chunk, step, is_link, &pair, covariance);
                total += sign * self.chunk.tally.log_variance;
            }
        }
        total
    }
}

/// Whether the posterior in `estimate` is wide enough to feel the models' curvature.
pub(crate) fn calls_for_sigma_points(weights: &Weights<'_>, estimate: &Estimate) -> bool {
    let (n, mut gauge) = (weights.problem.n, Gauge::new(weights));
    // An uneven stride keeps a periodic pattern of sensors from hiding one of them.
    let count = SAMPLES.min(weights.steps);
    let stride = weights.steps / count;
    let mut total = 0.0;
    for k in (0..count).map(|i| i * weights.steps / count + i * i % stride) {
        let k = gauge.next_measured(k).filter(|&next| next < k + stride).unwrap_or(k);
        total += gauge.measure(k, &estimate.x[k * n..][..n], &estimate.covariances[k * n * n..][..n * n]);
    }
    // Where a sigma point falls outside a model's domain, only Taylor expansion works.
    total > IMMATERIAL * count as f64 && total.is_finite()
}
