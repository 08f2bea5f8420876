//! Maximum-likelihood fitting of noise levels, time constants and any other parameters.

mod certainty;
mod climb;
mod curvature;
mod differences;
mod held;
mod offset;
mod opening;
mod parameter;
mod result;
mod role;
mod scoring;
mod search;
mod shared;
mod slopes;
mod surface;
mod switching;
#[cfg(test)]
mod tests;
mod track;
mod wild;

use std::ops::ControlFlow;

pub use certainty::Certainty;
pub(super) use held::Estimated;
pub use offset::OffsetFit;
pub use parameter::{Parameter, Values};
pub use result::{Fit, FitProgress};
pub(super) use track::{Solver, Track};

use super::Smoother;
use super::deviance::Deviance;
use crate::error::{Error, Result};
use crate::problem::Problem;

impl Smoother {
    /// Finds the `parameters` that maximise [`Solution::log_likelihood`](crate::Solution::log_likelihood), and their
    /// covariance.
    ///
    /// `build` makes the problem for any values, so they can stand for whatever you choose. It must be smooth in them,
    /// and keep the same steps and measurements.
    ///
    /// A sensor with a robust loss is fitted as a Gaussian one without its wild measurements, so its
    /// noise is that of the good ones, under any loss.
    ///
    /// ```
    /// use retrodict::prelude::*;
    ///
    /// let readings = [0.3, -0.4, 1.1, -0.6, 0.8, -1.4, 0.9, -0.2, 0.1, 0.4, -0.9, 1.2];
    /// let parameters = [Parameter::new("memory", 0.0).within(-1.0..=1.0), Parameter::positive("noise", 1.0)];
    /// let fit = Smoother::new().fit(&parameters, |p| {
    ///     let timed = (0..).map(f64::from).zip(readings.map(|y| [y]));
    ///     let sensor = Sensor::new(Position::new(1), Covariance::std([0.1])).measurements(timed);
    ///     let motion = LinearMotion::new(&matrix![p["memory"]], Covariance::variances([p["noise"]]));
    ///     Problem::builder(motion).sensor(sensor).build()
    /// })?;
    /// assert!(fit.values()["memory"] < -2.0 * fit.std("memory").unwrap());
    /// # Ok::<(), retrodict::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a parameter is invalid, or the problem cannot be built or solved at the first
    /// values. Later failures only steer the search away.
    pub fn fit(&self, parameters: &[Parameter], mut build: impl FnMut(Values<'_>) -> Result<Problem>) -> Result<Fit> {
        self.fit_shared(parameters, |values| Ok(vec![build(values)?]), |_| ControlFlow::Continue(()))
    }

    /// Like [`fit`](Self::fit), for several tracks that share the parameters. They are solved in parallel. Any
    /// [shared constants](crate::Constant::shared) are fitted too, and follow the parameters in the result.
    ///
    /// `callback` is called after each trial. `Break` ends the search with the best parameters so far.
    ///
    /// # Errors
    /// As [`fit`](Self::fit).
    pub fn fit_shared(
        &self,
        parameters: &[Parameter],
        mut build: impl FnMut(Values<'_>) -> Result<Vec<Problem>>,
        mut callback: impl FnMut(&FitProgress<'_>) -> ControlFlow<()>,
    ) -> Result<Fit> {
        switching::run(self, parameters, &mut build, &mut callback)
    }

    /// Fits the constants that `problems` [share](crate::Constant::shared), for [`Problem::with_constants`].
    /// [`smooth_all`](Self::smooth_all) does both.
    ///
    /// # Errors
    /// If they share none, or one cannot be solved at the constants' guesses.
    pub fn fit_constants(&self, problems: &[Problem]) -> Result<Fit> {
        self.fit_shared(&[], |_| Ok(problems.to_vec()), |_| ControlFlow::Continue(()))
    }

    /// [`fit`](Self::fit) for parameters that are all [positive](Parameter::positive), and have no names.
    ///
    /// ```
    /// use retrodict::prelude::*;
    ///
    /// let readings = [0.3, -0.4, 1.1, 0.6, 2.0, 1.4, 2.9, 2.2, 3.1, 4.4, 3.5, 4.1];
    /// let fit = Smoother::new().fit_noise(&[1.0, 1.0], |p| {
    ///     let timed = (0..).map(f64::from).zip(readings.map(|y| [y]));
    ///     let sensor = Sensor::new(Position::new(1), Covariance::variances([p[1]])).measurements(timed);
    ///     Problem::builder(RandomWalk::new(1, p[0])).sensor(sensor).build()
    /// })?;
    /// assert!(fit.converged && fit.parameters[1] < 1.0);
    /// println!("the variance is {:.2} ({})", fit.parameters[1], fit.certainties[1]);
    /// # Ok::<(), retrodict::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a first value is not positive, or the problem cannot be built or solved at the first
    /// values. Later failures only steer the search away.
    pub fn fit_noise(&self, initial: &[f64], mut build: impl FnMut(&[f64]) -> Result<Problem>) -> Result<Fit> {
        self.fit_shared_noise(initial, |parameters| Ok(vec![build(parameters)?]))
    }

    /// Like [`fit_noise`](Self::fit_noise), for several tracks that share the parameters.
    ///
    /// # Errors
    /// As [`fit_noise`](Self::fit_noise).
    pub fn fit_shared_noise(&self, initial: &[f64], build: impl FnMut(&[f64]) -> Result<Vec<Problem>>) -> Result<Fit> {
        self.fit_shared_noise_with_callback(initial, build, |_| ControlFlow::Continue(()))
    }

    /// Like [`fit_shared_noise`](Self::fit_shared_noise), and calls `callback` after each solve. `Break` ends
    /// the search with the best parameters so far.
    ///
    /// # Errors
    /// As [`fit_noise`](Self::fit_noise).
    pub fn fit_shared_noise_with_callback(
        &self,
        initial: &[f64],
        mut build: impl FnMut(&[f64]) -> Result<Vec<Problem>>,
        callback: impl FnMut(&FitProgress<'_>) -> ControlFlow<()>,
    ) -> Result<Fit> {
        Error::check_option(!initial.is_empty(), "number of parameters", 0.0, "at least 1")?;
        for &value in initial {
            Error::check_option(value > 0.0, "initial parameter", value, "positive")?;
        }
        let parameter = |(place, &value): (usize, &f64)| Parameter::positive(place.to_string(), value);
        let parameters = Vec::from_iter(initial.iter().enumerate().map(parameter));
        self.fit_shared(&parameters, |values| build(values.as_slice()), callback)
    }
}
