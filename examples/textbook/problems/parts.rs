//! What the problems are put together from.

use retrodict::model::{MotionModel, SensorModel};
use retrodict::prelude::*;
use retrodict::{ProblemBuilder, Result};

use super::Opening;
use crate::setups::Trial;

/// A simulated track and its measurements.
pub struct Log {
    builder: ProblemBuilder,
    mean: Vec<f64>,
    prior: Covariance,
    times: Vec<f64>,
    truth: Trajectory,
}

impl Log {
    /// Draws a track from a prior's mean and standard deviations.
    pub fn draw<const N: usize>(
        simulator: &mut Simulator,
        motion: impl MotionModel,
        (mean, std): ([f64; N], [f64; N]),
        times: Vec<f64>,
    ) -> Result<Self> {
        let prior = Covariance::std(std);
        let first = simulator.draw(mean, &prior)?;
        let truth = simulator.track(&motion, first, &times)?;
        Ok(Self { builder: Problem::builder(motion), mean: mean.to_vec(), prior, times, truth })
    }

    /// Adds a sensor that measures at every step.
    pub fn seen_by(self, simulator: &mut Simulator, model: impl SensorModel, std: impl AsRef<[f64]>) -> Result<Self> {
        let sensor = simulator.sensor(model, Covariance::std(std), &self.times, &self.truth)?;
        Ok(Self { builder: self.builder.sensor(sensor), ..self })
    }

    /// For a model that is undefined at zero.
    pub fn guessing_the_mean(self) -> Self {
        Self { builder: self.builder.first_guess(&self.mean), ..self }
    }

    /// Every component is scored.
    pub fn into_trial(self, opening: Opening) -> Result<Trial> {
        const COMPONENTS: &[usize] = &[0, 1, 2, 3, 4, 5];
        let builder = match opening {
            Opening::Prior => self.builder.prior(&self.mean, self.prior),
            Opening::NoPrior => self.builder,
        };
        Ok(Trial::new(builder.build()?, self.truth, &COMPONENTS[..self.mean.len()]))
    }
}

pub fn evenly(steps: u32, dt: f64) -> Vec<f64> {
    (0..steps).map(|k| dt * f64::from(k)).collect()
}

/// One classical Runge–Kutta step of x′ = `slope(time, x)`.
pub fn runge_kutta<T: Real, const N: usize>(step: Step, x: [T; N], slope: impl Fn(f64, [T; N]) -> [T; N]) -> [T; N] {
    let ahead = |by: f64, along: [T; N]| slope(step.time + by, std::array::from_fn(|i| x[i] + along[i] * by));
    let k1 = slope(step.time, x);
    let k2 = ahead(step.dt / 2.0, k1);
    let k3 = ahead(step.dt / 2.0, k2);
    let k4 = ahead(step.dt, k3);
    std::array::from_fn(|i| x[i] + (k1[i] + (k2[i] + k3[i]) * 2.0 + k4[i]) * (step.dt / 6.0))
}

/// Independent process noise with these spectral densities.
pub fn white_noise<const N: usize>(step: Step, densities: [f64; N]) -> SMatrix<f64, N, N> {
    SMatrix::from_diagonal(&SVector::from(densities)) * step.dt
}

pub fn distance<T: Real>([x, y]: [T; 2], [to_x, to_y]: [f64; 2]) -> T {
    ((x - to_x).powi(2) + (y - to_y).powi(2)).sqrt()
}
