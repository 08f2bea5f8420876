//! What a sensor with a density would read: the moments of that, and draws of it.

use rand::{Rng, RngExt};
use rand_distr::{Binomial, Gamma, Poisson, StandardNormal, StudentT};

use super::{Density, Family};
use crate::kernel::special::logistic;

/// Of one column, before any censoring.
#[derive(Clone, Copy)]
pub(crate) struct Moments {
    pub mean: f64,
    /// That of the mean, by the column's predictor.
    pub slope: f64,
    /// For Student's t, which may have none, the square of its scale.
    pub variance: f64,
}

impl Moments {
    /// The same where the predictor has this `variance`. That is exact for a mean that is its exponential, which is then
    /// log-normal, and is of the first order for any other.
    pub fn over(self, density: &Density, (index, column): (usize, usize), variance: f64) -> Self {
        let is_exponential = matches!(density.family, Family::Poisson | Family::NegativeBinomial | Family::Gamma);
        if !(is_exponential && density.is_linked && variance > 0.0) {
            return self;
        }
        let mean = self.mean * (0.5 * variance).exp();
        let counting = if density.family == Family::Gamma { 0.0 } else { mean };
        let excess =
            if density.family == Family::Poisson { 0.0 } else { variance.exp() / density.parameter(0, index, column) };
        Self { mean, slope: mean * (variance.exp_m1() / variance).sqrt(), variance: counting + excess * mean * mean }
    }
}

impl Density {
    /// `stated` is the variance that the sensor was given, if its family takes one.
    pub fn moments(&self, (index, column): (usize, usize), predictors: &[f64], stated: f64) -> Moments {
        let (own, parameter) = (predictors[column], self.parameter(0, index, column));
        let (mean, slope) = match self.family {
            Family::Binomial if self.is_linked => (logistic(own), logistic(own) * logistic(-own)),
            Family::Poisson | Family::NegativeBinomial | Family::Gamma if self.is_linked => (own.exp(), own.exp()),
            _ => (own, 1.0),
        };
        let variance = match self.family {
            Family::Poisson => mean,
            Family::NegativeBinomial => mean + mean * mean / parameter,
            Family::Gamma => mean * mean / parameter,
            Family::Binomial => parameter * mean * (1.0 - mean),
            Family::StateNoise if self.is_linked => (2.0 * predictors[self.columns + column]).exp(),
            Family::StateNoise => predictors[self.columns + column].powi(2),
            _ => stated,
        };
        let trials = if self.family == Family::Binomial { parameter } else { 1.0 };
        Moments { mean: trials * mean, slope: trials * slope, variance }
    }

    /// A column's value, unless that is missing or censored.
    pub fn exact_value(&self, index: usize, column: usize) -> Option<f64> {
        let datum = self.datum(index, column);
        let is_censored = matches!(self.family, Family::Censored | Family::Interval) && datum.value != datum.parameter;
        Some(datum.value).filter(|value| !value.is_nan() && !is_censored)
    }

    /// New values for a measurement, from each column's `moments`. There are none if those are not of this family, such
    /// as a negative mean count. A value that was missing stays so if it lacks a parameter too.
    pub fn draw(&self, index: usize, moments: &[Moments], generator: &mut impl Rng) -> Option<Vec<f64>> {
        let mut values = vec![f64::NAN; self.width()];
        for (column, &Moments { mean, variance, .. }) in moments.iter().enumerate() {
            let (parameter, std) = (self.parameter(0, index, column), variance.sqrt());
            if parameter.is_nan() {
                continue;
            }
            let rate = match self.family {
                Family::NegativeBinomial | Family::Gamma => {
                    mean * generator.sample(Gamma::new(parameter, 1.0 / parameter).ok()?)
                }
                _ => mean,
            };
            values[column] = match self.family {
                Family::Poisson | Family::NegativeBinomial if rate == 0.0 => 0.0,
                Family::Poisson | Family::NegativeBinomial => generator.sample(Poisson::new(rate).ok()?),
                Family::Gamma => (mean > 0.0).then_some(rate.max(f64::MIN_POSITIVE))?,
                Family::Binomial => {
                    generator.sample(Binomial::new(parameter as u64, mean / parameter.max(1.0)).ok()?) as f64
                }
                Family::StudentT => mean + std * generator.sample(StudentT::new(parameter).ok()?),
                _ => mean + std * generator.sample::<f64, _>(StandardNormal),
            };
            match self.family {
                Family::Censored => {
                    values[column] = values[column].max(parameter).min(self.parameter(1, index, column))
                }
                Family::Interval => {
                    let datum = self.datum(index, column);
                    [values[column], values[self.columns + column]] =
                        interval_about(values[column], datum.value, datum.parameter);
                }
                _ => {}
            }
        }
        Some(values)
    }
}

/// The interval that holds `value`, on the grid or at the threshold that gave the one from `low` to `high`.
fn interval_about(value: f64, low: f64, high: f64) -> [f64; 2] {
    match (low.is_finite(), high.is_finite()) {
        _ if low == high => [value; 2],
        (true, true) => [low, high].map(|end| end + (high - low) * ((value - low) / (high - low)).floor()),
        (false, false) => [f64::NAN; 2],
        (is_above, _) => {
            let threshold = if is_above { low } else { high };
            if value < threshold { [f64::NAN, threshold] } else { [threshold, f64::NAN] }
        }
    }
}
