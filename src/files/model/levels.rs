//! The noise levels that `--fit-noise` may change.

use nalgebra::DMatrix;
use serde_json::{Value, json};

use super::{Model, Motion, Noise};

/// A number in the model file that can be fitted.
#[derive(Clone, Copy)]
pub struct Level {
    pub table: Table,
    pub key: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Table {
    Motion,
    Sensor(usize),
}

impl Model {
    /// Multiplies each level by the `factor` for it. Levels of zero stay exact, and take none.
    ///
    /// Only the sensors in `measuring` are changed, since the data say nothing about the others.
    pub fn with_scaled_noise(&self, measuring: &[bool], mut factor: impl FnMut(Level) -> f64) -> Self {
        let mut model = self.clone();
        let mut scale = |table: Table, key: &'static str, level: &mut f64| {
            if *level > 0.0 {
                *level *= factor(Level { table, key });
            }
        };
        match &mut model.motion {
            Motion::Kinematic { noise, .. } => scale(Table::Motion, "noise", noise),
            Motion::DampedVelocity { noise, time_constant, .. } => {
                scale(Table::Motion, "noise", noise);
                scale(Table::Motion, "time_constant", time_constant);
            }
            Motion::CoordinatedTurn { noise, turn_noise } | Motion::Unicycle { noise, turn_noise, .. } => {
                scale(Table::Motion, "noise", noise);
                scale(Table::Motion, "turn_noise", turn_noise);
            }
            Motion::Inertial(imu) => {
                scale(Table::Motion, "accelerometer_noise", &mut imu.noise[0]);
                scale(Table::Motion, "gyroscope_noise", &mut imu.noise[1]);
            }
            Motion::Formula(motion) if motion.noise.is_empty() => {
                scale(Table::Motion, "covariance_scale", &mut motion.scale)
            }
            Motion::Formula(motion) => motion.noise.iter_mut().for_each(|noise| scale(Table::Motion, "noise", noise)),
            Motion::Linear { covariance, .. } => {
                scale_matrix(covariance, |level| scale(Table::Motion, "covariance", level))
            }
        }
        for (index, sensor) in model.sensors.iter_mut().enumerate().filter(|(index, _)| measuring[*index]) {
            let table = Table::Sensor(index);
            match &mut sensor.noise {
                Noise::Shared(std) => scale(table, "std", std),
                Noise::Column { scale: std, .. } => scale(table, "std_scale", std),
                Noise::PerColumn(stds) => stds.iter_mut().for_each(|std| scale(table, "std", std)),
                Noise::Matrix(covariance) => scale_matrix(covariance, |level| scale(table, "covariance", level)),
            }
        }
        model
    }

    /// The levels under the model file's keys: those of the motion, and those of each sensor.
    pub fn noise_levels(&self) -> (Value, Vec<Value>) {
        let rows = |matrix: &DMatrix<f64>| -> Vec<Vec<f64>> {
            matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
        };
        let motion = match &self.motion {
            Motion::Kinematic { noise, .. } => json!({ "noise": noise }),
            Motion::DampedVelocity { noise, time_constant, .. } => {
                json!({ "noise": noise, "time_constant": time_constant })
            }
            Motion::CoordinatedTurn { noise, turn_noise } | Motion::Unicycle { noise, turn_noise, .. } => {
                json!({ "noise": noise, "turn_noise": turn_noise })
            }
            Motion::Inertial(imu) => json!({ "accelerometer_noise": imu.noise[0], "gyroscope_noise": imu.noise[1] }),
            Motion::Formula(motion) if motion.noise.is_empty() => json!({ "covariance_scale": motion.scale }),
            Motion::Formula(motion) => json!({ "noise": motion.noise }),
            Motion::Linear { covariance, .. } => json!({ "covariance": rows(covariance) }),
        };
        let sensors = self.sensors.iter().map(|sensor| match &sensor.noise {
            Noise::Shared(std) => json!({ "std": std }),
            Noise::PerColumn(stds) => json!({ "std": stds }),
            Noise::Column { scale, .. } => json!({ "std_scale": scale }),
            Noise::Matrix(covariance) => json!({ "covariance": rows(covariance) }),
        });
        (motion, sensors.collect())
    }
}

/// A diagonal matrix has a level for each entry. Any other keeps its shape, and has one.
fn scale_matrix(covariance: &mut DMatrix<f64>, mut scale: impl FnMut(&mut f64)) {
    if *covariance == DMatrix::from_diagonal(&covariance.diagonal()) {
        covariance.iter_mut().for_each(scale);
    } else {
        let mut factor = 1.0;
        scale(&mut factor);
        *covariance *= factor;
    }
}
