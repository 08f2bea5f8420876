//! The noise levels that `--fit-noise` may change.

use retrodict::nalgebra::DMatrix;
use serde_json::{Value, json};

use super::{Model, Motion, Noise};

impl Model {
    /// Multiplies each level's variance by the next `factor`. Levels of zero stay exact, and take none.
    ///
    /// Only the sensors in `measuring` are changed, since the data say nothing about the others.
    pub fn with_scaled_noise(&self, measuring: &[bool], mut factor: impl FnMut() -> f64) -> Self {
        let mut model = self.clone();
        let mut factor_for = |level: f64| if level > 0.0 { factor() } else { 1.0 };
        match &mut model.motion {
            Motion::Kinematic { noise, .. } => *noise *= factor_for(*noise),
            Motion::CoordinatedTurn { noise, turn_noise } | Motion::Unicycle { noise, turn_noise, .. } => {
                *noise *= factor_for(*noise);
                *turn_noise *= factor_for(*turn_noise);
            }
            Motion::Linear { covariance, .. } => scale_matrix(covariance, &mut factor_for),
        }
        for (sensor, _) in model.sensors.iter_mut().zip(measuring).filter(|(_, measures)| **measures) {
            match &mut sensor.noise {
                Noise::Shared(std) | Noise::Column { scale: std, .. } => *std *= factor_for(*std).sqrt(),
                Noise::PerColumn(stds) => stds.iter_mut().for_each(|std| *std *= factor_for(*std).sqrt()),
                Noise::Matrix(covariance) => scale_matrix(covariance, &mut factor_for),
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
            Motion::CoordinatedTurn { noise, turn_noise } | Motion::Unicycle { noise, turn_noise, .. } => {
                json!({ "noise": noise, "turn_noise": turn_noise })
            }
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
fn scale_matrix(covariance: &mut DMatrix<f64>, factor_for: &mut impl FnMut(f64) -> f64) {
    if *covariance == DMatrix::from_diagonal(&covariance.diagonal()) {
        covariance.iter_mut().for_each(|entry| *entry *= factor_for(*entry));
    } else {
        *covariance *= factor_for(covariance.trace());
    }
}
