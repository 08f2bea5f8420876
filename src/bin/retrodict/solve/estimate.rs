//! A smoothed trajectory in the terms of the output: true east and north, and gaps where nothing is known.

use retrodict::Trajectory;
use retrodict::model::wrap_angle;
use retrodict::nalgebra::{DMatrix, Vector2};

use crate::model::{HEADING, Motion};
use crate::projection::{LatLon, Projection};

pub struct Estimate {
    /// In the plane of the projection, if there is one.
    pub trajectory: Trajectory,
    pub projection: Option<Projection>,
}

/// One step's estimate, in storage that is reused from step to step.
pub struct StepEstimate {
    /// NaN where the state is undetermined.
    pub mean: Vec<f64>,
    /// An undetermined state has an infinite variance, and NaN for its other entries.
    pub covariance: DMatrix<f64>,
    pub place: Option<LatLon>,
}

impl StepEstimate {
    pub fn new(state_size: usize) -> Self {
        Self { mean: vec![0.0; state_size], covariance: DMatrix::zeros(state_size, state_size), place: None }
    }

    pub fn std(&self, state: usize) -> f64 {
        self.covariance[(state, state)].max(0.0).sqrt()
    }

    /// Finds the place of a state in the plane, and turns all but its x and y to true east and north there.
    pub fn turn_to_ground(&mut self, motion: &Motion, projection: &Projection) {
        self.place = (!(self.mean[0] + self.mean[1]).is_nan()).then(|| projection.locate(self.mean[0], self.mean[1]));
        let distortion = projection.project(self.place.unwrap_or(projection.origin)).1;
        let (turn, size) = (distortion.to_ground(), self.mean.len());
        for x in motion.vectors().filter(|&x| x > 0 || self.place.is_some()) {
            let turned = |first: f64, second: f64| (turn * Vector2::new(first, second)).data.0[0];
            if x > 0 {
                [self.mean[x], self.mean[x + 1]] = turned(self.mean[x], self.mean[x + 1]);
            }
            let entries = &mut self.covariance;
            for i in 0..size {
                [entries[(x, i)], entries[(x + 1, i)]] = turned(entries[(x, i)], entries[(x + 1, i)]);
            }
            for i in 0..size {
                [entries[(i, x)], entries[(i, x + 1)]] = turned(entries[(i, x)], entries[(i, x + 1)]);
            }
        }
        self.covariance.fill_upper_triangle_with_lower_triangle();
        if motion.has_heading() {
            self.mean[HEADING] = wrap_angle(self.mean[HEADING] - distortion.rotation());
        }
    }
}

impl Estimate {
    pub fn read_step(&self, step: usize, motion: &Motion, into: &mut StepEstimate) {
        into.mean.copy_from_slice(self.trajectory.mean(step));
        into.covariance.copy_from(&self.trajectory.covariance(step).expect("covariances are always computed"));
        let states = 0..into.mean.len();
        for state in states.clone().filter(|&state| into.covariance[(state, state)].is_infinite()) {
            into.mean[state] = f64::NAN;
        }
        if let Some(projection) = &self.projection {
            into.turn_to_ground(motion, projection);
        }
        for state in states.filter(|&state| into.mean[state].is_nan()) {
            into.covariance.fill_row(state, f64::NAN);
            into.covariance.fill_column(state, f64::NAN);
            into.covariance[(state, state)] = f64::INFINITY;
        }
    }

    /// Measurements and results are corrected for the projection's scale, but the motion model is not.
    pub(super) fn distortion_warning(&self) -> Option<String> {
        const TOLERATED_SCALE: f64 = 1.03;
        let projection = self.projection.as_ref()?;
        let furthest = self.trajectory.means().map(|mean| mean[0].hypot(mean[1])).fold(0.0, f64::max);
        let scale = projection.project(projection.locate(furthest, 0.0)).1.scale;
        (scale > TOLERATED_SCALE).then(|| {
            format!(
                "it reaches {:.0} km from its origin, where the map stretches the motion by {:.0}%; \
                 split the track, or give the sensor a `loss` if an outlier is the cause",
                furthest / 1e3,
                100.0 * (scale - 1.0)
            )
        })
    }
}
