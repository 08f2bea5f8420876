//! A sensor from its parts.

use pyo3::prelude::*;
use retrodict::{Bias, Covariance, Loss, Sensor};

use crate::arrays::Numbers;
use crate::models::SensorModel;

/// A sensor's model, times, values, one covariance or one for each time, its loss with any threshold, any bias, and any
/// density.
#[derive(FromPyObject)]
pub struct Measured(
    Py<SensorModel>,
    pub Numbers,
    pub Numbers,
    pub Numbers,
    String,
    Option<f64>,
    Option<GivenBias>,
    Option<GivenDensity>,
);

/// Its standard deviations, any time constant, and any group for each time.
type GivenBias = (Vec<f64>, Option<f64>, Option<Vec<usize>>);
/// Its name and its parameters.
type GivenDensity = (String, Vec<Numbers>);

impl Measured {
    pub fn model(&self) -> &SensorModel {
        self.0.get()
    }

    /// The number of measurements, and the side of their covariance.
    pub fn shape(&self) -> (usize, usize) {
        (self.1.values.len(), self.3.side(0))
    }

    /// Those of a prediction.
    pub fn columns(&self) -> usize {
        if self.7.is_some() { self.shape().1 } else { self.model().model.size() }
    }

    fn unmeasured(&self) -> Sensor {
        let (model, noise) = (self.model().model.clone(), self.3.covariance());
        let Some((name, parameters)) = &self.7 else { return Sensor::new(model, noise) };
        match (name.as_str(), &parameters[..]) {
            ("poisson", _) => Sensor::poisson(model),
            ("binomial", [trials]) => Sensor::binomial(model, &trials.values),
            ("negative-binomial", [dispersion]) => Sensor::negative_binomial(model, &dispersion.values),
            ("gamma", [shape]) => Sensor::gamma(model, &shape.values),
            ("student-t", [dof]) => Sensor::student_t(model, noise, dof.values[0]),
            ("censored", [lower, upper]) => Sensor::censored(model, noise, &lower.values, &upper.values),
            ("interval", _) => Sensor::interval(model, noise),
            ("state-noise", _) => Sensor::state_noise(model),
            _ => Sensor::density(model, self.columns()),
        }
    }

    /// `track` chooses among values that are stacked.
    pub fn sensor(&self, track: usize) -> Sensor {
        let Self(_, times, values, noises, loss, threshold, bias, _) = self;
        let loss = match loss.as_str() {
            "huber" => Loss::HUBER,
            "cauchy" => Loss::CAUCHY,
            _ => Loss::Squared,
        };
        let mut sensor = self.unmeasured().loss(threshold.map_or(loss, |threshold| loss.with_threshold(threshold)));
        if let Some((stds, time_constant, groups)) = bias.clone() {
            let bias = time_constant.into_iter().fold(Bias::new(stds), Bias::time_constant);
            sensor = sensor.bias(groups.into_iter().fold(bias, Bias::by));
        }
        let (length, mut own_noises) =
            (times.values.len() * values.side(0), (noises.shape.len() > 2).then(|| noises.matrices()));
        let rows = values.values.get(track * length..).unwrap_or_default().chunks_exact(values.side(0).max(1));
        for (&time, row) in times.values.iter().zip(rows) {
            let row = row.iter().map(|&value| (!value.is_nan()).then_some(value));
            match own_noises.as_mut().and_then(Iterator::next) {
                Some(noise) => sensor.push_with_noise(time, row, &Covariance::matrix(&noise)),
                None => sensor.push(time, row),
            }
        }
        sensor
    }
}
