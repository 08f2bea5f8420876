//! A damped velocity that carries no velocity into a long gap, or out of one.

use std::ops::Range;

use crate::model::{MatrixMut, MotionModel, Step};
use crate::models::DampedVelocity;

/// Within a gap the time constant is this share of the shortest one.
const FORGETTING: f64 = 1e-3;

pub struct AcrossGaps {
    usual: DampedVelocity,
    /// In order, each with its own motion.
    gaps: Vec<(Range<f64>, DampedVelocity)>,
}

impl AcrossGaps {
    /// Between `measured` times that are more than `longest_gap` apart, the object goes as far as it would have,
    /// but as a random walk, whose mean is a straight line.
    pub fn new(dimensions: usize, noise: f64, time_constant: f64, longest_gap: f64, measured: &[f64]) -> Self {
        let short = time_constant.min(FORGETTING * longest_gap);
        let gap = |pair: &[f64]| {
            let long = time_constant.min(pair[1] - pair[0]);
            (pair[0]..pair[1], DampedVelocity::new(dimensions, noise * (long / short).powi(2), short))
        };
        let gaps = measured.windows(2).filter(|pair| pair[1] - pair[0] > longest_gap).map(gap).collect();
        Self { usual: DampedVelocity::new(dimensions, noise, time_constant), gaps }
    }

    fn at(&self, step: Step) -> &DampedVelocity {
        let next = self.gaps.get(self.gaps.partition_point(|(gap, _)| gap.end <= step.time));
        next.filter(|(gap, _)| gap.contains(&step.time)).map_or(&self.usual, |(_, motion)| motion)
    }
}

impl MotionModel for AcrossGaps {
    fn state_size(&self) -> usize {
        self.usual.state_size()
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.at(step).predict(step, state, next);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.at(step).linearize(step, state, next, jacobian);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        let (motion, dimensions) = (self.at(step), self.state_size() / 2);
        motion.noise(step, covariance);
        // Such a walk's velocity has no meaning, so it is given its usual spread and no bearing on the position.
        for axis in (0..dimensions).filter(|_| motion != &self.usual) {
            let velocity = dimensions + axis;
            (covariance[(axis, velocity)], covariance[(velocity, axis)]) = (0.0, 0.0);
            covariance[(velocity, velocity)] = self.usual.first_variance(velocity).unwrap_or(0.0);
        }
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        self.usual.first_variance(component)
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        self.usual.validate()
    }
}
