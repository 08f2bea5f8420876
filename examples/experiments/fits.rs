//! Simulated logs whose noise levels are to be found.

use retrodict::Result;
use retrodict::model::{MotionModel, SensorModel};
use retrodict::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Constant velocity and position fixes. The levels are the motion's noise and the std.
    Fixes,
    /// The same with a velocity that decays, and its time constant as a third level.
    Damped,
    /// Constant velocity, and a radar with a std for range and one for bearing.
    Radar,
    /// Constant velocity, and five position fixes in one measurement of ten columns.
    TenColumns,
    /// Three random walks with a noise each, and fixes with a std on each axis.
    SixLevels,
    /// Two drifts with a std and a time constant each, and fixes with a std on each axis.
    TwoDrifts,
}

impl Kind {
    pub const ALL: [Self; 6] =
        [Self::Fixes, Self::Damped, Self::Radar, Self::TenColumns, Self::SixLevels, Self::TwoDrifts];

    pub fn levels(self) -> &'static [f64] {
        match self {
            Self::Fixes | Self::TenColumns => &[0.05, 3.0],
            Self::Damped => &[0.5, 3.0, 20.0],
            Self::Radar => &[1e-4, 3.0, 1e-4],
            Self::SixLevels => &[0.1, 3.0, 2.0, 1.0, 1.0, 0.5],
            Self::TwoDrifts => &[5.0, 3.0, 2.0, 20.0, 4.0, 50.0],
        }
    }

    fn motion(self, levels: &[f64]) -> Box<dyn MotionModel> {
        match self {
            Self::Damped => Box::new(DampedVelocity::new(2, levels[0], levels[2])),
            Self::SixLevels => Box::new(LinearMotion::new(
                &SMatrix::<f64, 3, 3>::identity(),
                Covariance::variances([0, 4, 5].map(|i| levels[i])),
            )),
            Self::TwoDrifts => Box::new(
                Stacked::new().with(Drift::new([levels[0]], levels[3])).with(Drift::new([levels[4]], levels[5])),
            ),
            _ => Box::new(ConstantVelocity::new(2, levels[0])),
        }
    }

    fn sensor(self) -> Box<dyn SensorModel> {
        match self {
            Self::Radar => Box::new(RangeBearing::from_station([-2e4, 1e4])),
            Self::TenColumns => {
                Box::new(LinearSensor::new(&SMatrix::<f64, 10, 4>::from_fn(|i, j| f64::from(i % 2 == j))))
            }
            Self::SixLevels => Box::new(Position::new(3)),
            _ => Box::new(Position::new(2)),
        }
    }

    fn stds(self, levels: &[f64]) -> Vec<f64> {
        match (self, self.sensor().size()) {
            (Self::Radar | Self::SixLevels | Self::TwoDrifts, size) => levels[1..=size].to_vec(),
            (_, size) => vec![levels[1]; size],
        }
    }
}

pub struct Log {
    kind: Kind,
    truth: Trajectory,
    measurements: Vec<(f64, Vec<f64>)>,
}

impl Log {
    /// The share `wild` of its measurements have 30 times the noise.
    pub fn draw(kind: Kind, steps: u32, wild: f64, seed: u64) -> Result<Self> {
        let (times, mut simulator): (Vec<f64>, _) = ((0..steps).map(f64::from).collect(), Simulator::new(seed));
        let (motion, stds) = (kind.motion(kind.levels()), kind.stds(kind.levels()));
        let truth = simulator.track(&motion, vec![0.0; motion.state_size()], &times)?;
        let mut values = simulator.measurements(&kind.sensor(), &Covariance::std(&stds), &times, &truth)?;
        for value in &mut values {
            // Half the sum of two squared normal variables is exponential.
            if (-0.5 * (simulator.normal().powi(2) + simulator.normal().powi(2))).exp() < wild {
                value.iter_mut().zip(&stds).for_each(|(value, std)| *value += 30.0 * std * simulator.normal());
            }
        }
        Ok(Self { kind, truth, measurements: times.into_iter().zip(values).collect() })
    }

    /// The true levels, each `factor` times too large or too small as a bit of `corner` says.
    pub fn off_by(&self, factor: f64, corner: u32) -> Vec<f64> {
        self.kind
            .levels()
            .iter()
            .zip(0..)
            .map(|(level, bit)| level * if corner >> bit & 1 == 1 { factor } else { factor.recip() })
            .collect()
    }

    pub fn problem(&self, levels: &[f64], loss: Loss) -> Result<Problem> {
        let sensor = Sensor::new(self.kind.sensor(), Covariance::std(self.kind.stds(levels))).loss(loss);
        let sensor = sensor.measurements(self.measurements.iter().map(|(time, values)| (*time, values)));
        Problem::builder(self.kind.motion(levels)).sensor(sensor).build()
    }

    /// The largest relative error.
    pub fn error_in_std(&self, levels: &[f64]) -> f64 {
        let (found, real) = (self.kind.stds(levels), self.kind.stds(self.kind.levels()));
        found.iter().zip(real).map(|(found, real)| (found / real - 1.0).abs()).fold(0.0, f64::max)
    }

    /// The share of true positions within their 95% ellipses.
    pub fn coverage(&self, solution: &Solution) -> f64 {
        let is_covered = |&k: &usize| {
            let error = SVector::<f64, 2>::from_fn(|i, _| solution.mean(k)[i] - self.truth.mean(k)[i]);
            let precision =
                solution.covariance(k).and_then(|block| block.fixed_view::<2, 2>(0, 0).into_owned().try_inverse());
            precision.is_some_and(|precision| error.dot(&(precision * error)) < -2.0 * 0.05_f64.ln())
        };
        (0..self.truth.steps()).filter(is_covered).count() as f64 / self.truth.steps() as f64
    }
}
