//! Sensors whose noise is not Gaussian.
//!
//! Such a sensor's model gives *predictors*, such as the logarithm of a mean count, and its density gives the cost of
//! those. Its `values` and `noise` are a Gaussian *stand-in* for each measurement, from which a start is found.

mod data;
mod distribution;
mod edges;

use std::sync::Arc;

pub(crate) use data::Datum;

use super::{Covariance, Loss, Sensor};
use crate::model::{Bounds, Factored, LinkFunction, SensorModel, Space, confined};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    Poisson,
    Binomial,
    NegativeBinomial,
    Gamma,
    StudentT,
    Censored,
    Interval,
    StateNoise,
    Own,
}

#[derive(Clone)]
pub(crate) struct Density {
    pub family: Family,
    /// The quantities in a measurement. An interval has two values for each.
    pub columns: usize,
    /// Each has one number, or one for each measurement, or one for each column of each.
    parameters: [Vec<f64>; 2],
    /// The values as they were given, with NaN for a missing one.
    pub(super) given: Vec<f64>,
    /// For each column of each measurement.
    data: Vec<Datum>,
    /// Whether the model gives the link function of each mean or standard deviation, and not that itself.
    pub is_linked: bool,
    /// That of a log-density of the user's.
    pub expansion: Option<Arc<dyn SensorModel>>,
}

impl Family {
    /// With its article, as a message names it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Poisson => "a Poisson sensor",
            Self::Binomial => "a binomial sensor",
            Self::NegativeBinomial => "a negative binomial sensor",
            Self::Gamma => "a gamma sensor",
            Self::StudentT => "a Student-t sensor",
            Self::Censored => "a censored sensor",
            Self::Interval => "a sensor of intervals",
            Self::StateNoise => "a sensor whose noise depends on the state",
            Self::Own => "a log-density of your own",
        }
    }

    pub fn link(self) -> Option<LinkFunction> {
        match self {
            Self::Poisson | Self::NegativeBinomial | Self::Gamma | Self::StateNoise => Some(LinkFunction::Log),
            Self::Binomial => Some(LinkFunction::Logit),
            _ => None,
        }
    }

    /// Whether a measurement is its prediction plus an error of a stated size.
    pub fn is_additive(self) -> bool {
        matches!(self, Self::StudentT | Self::Censored | Self::Interval)
    }

    /// Whether the state sets the size of the noise too, or may do so.
    pub fn has_free_scale(self) -> bool {
        matches!(self, Self::StateNoise | Self::Own)
    }

    /// Whether its cost is convex in its link function.
    pub fn is_convex(self) -> bool {
        self != Self::StudentT && !self.has_free_scale()
    }
}

impl Density {
    /// How many numbers a measurement has.
    pub fn width(&self) -> usize {
        if self.family == Family::Interval { 2 * self.columns } else { self.columns }
    }

    #[inline(always)]
    pub fn datum(&self, index: usize, column: usize) -> &Datum {
        &self.data[index * self.columns + column]
    }
}

/// Sensors that are not Gaussian. Their columns are independent. A parameter that is a list has one number for all
/// measurements, or one for each, or one for each column of each.
impl Sensor {
    fn of(family: Family, model: impl SensorModel, noise: Option<Covariance>, parameters: [&[f64]; 2]) -> Self {
        let (size, parameters) = (model.size(), parameters.map(<[f64]>::to_vec));
        let columns = if family == Family::StateNoise { size / 2 } else { size };
        let (given, data) = Default::default();
        let mut sensor = Self::new(model, noise.unwrap_or_else(|| Covariance::std(vec![1.0; size])));
        sensor.density =
            Some(Density { family, columns, parameters, given, data, is_linked: false, expansion: None }.into());
        sensor
    }

    /// Counts, whose `mean` the model gives.
    ///
    /// ```
    /// use retrodict::prelude::*;
    ///
    /// let mut formulas = Formulas::with_states(["level"]);
    /// let mean = formulas.parse("exp(level)")?;
    /// let counts = [2.0, 0.0, 3.0, 5.0, 1.0, 4.0, 0.0, 3.0].map(|count| [count]);
    /// let sensor = Sensor::poisson(formulas.sensor(&[mean])).measurements((0..).map(f64::from).zip(counts));
    /// let solution = Smoother::new().smooth(&Problem::builder(RandomWalk::new(1, 1e-4)).sensor(sensor).build()?)?;
    /// assert!((solution.mean(3)[0].exp() - 2.25).abs() < 0.01);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn poisson(mean: impl SensorModel) -> Self {
        Self::of(Family::Poisson, mean, None, [&[0.0]; 2])
    }

    /// The successes in so many `trials`, whose `probability` the model gives.
    pub fn binomial(probability: impl SensorModel, trials: impl AsRef<[f64]>) -> Self {
        Self::of(Family::Binomial, probability, None, [trials.as_ref(), &[0.0]])
    }

    /// Counts that vary more than Poisson's: their variance is `mean + mean² / dispersion`.
    pub fn negative_binomial(mean: impl SensorModel, dispersion: impl AsRef<[f64]>) -> Self {
        Self::of(Family::NegativeBinomial, mean, None, [dispersion.as_ref(), &[0.0]])
    }

    /// Positive values whose variance is `mean² / shape`.
    pub fn gamma(mean: impl SensorModel, shape: impl AsRef<[f64]>) -> Self {
        Self::of(Family::Gamma, mean, None, [shape.as_ref(), &[0.0]])
    }

    /// Errors that are Student's t with `dof` degrees of freedom, times the standard deviations in `scale`.
    pub fn student_t(model: impl SensorModel, scale: Covariance, dof: f64) -> Self {
        Self::of(Family::StudentT, model, Some(scale), [&[dof], &[0.0]])
    }

    /// Gaussian values within detection limits, of which either may be infinite. A value at or below `lower` says only
    /// that it was no more than that limit, and one at or above `upper` that it was no less.
    pub fn censored(
        model: impl SensorModel,
        noise: Covariance,
        lower: impl AsRef<[f64]>,
        upper: impl AsRef<[f64]>,
    ) -> Self {
        Self::of(Family::Censored, model, Some(noise), [lower.as_ref(), upper.as_ref()])
    }

    /// Gaussian values that are known only to lie in an interval. A measurement has each column's lower end, and then each
    /// one's upper end. An end that is missing is open, and two that are equal make an ordinary value.
    pub fn interval(model: impl SensorModel, noise: Covariance) -> Self {
        Self::of(Family::Interval, model, Some(noise), [&[0.0]; 2])
    }

    /// Gaussian noise that depends on the state. The model gives each column's mean, and then each one's standard deviation.
    pub fn state_noise(model: impl SensorModel) -> Self {
        Self::of(Family::StateNoise, model, None, [&[0.0]; 2])
    }

    /// Any density of measurements with so many `columns`. The model reads the state and then the measured values, and
    /// gives their `log_density`. The derivatives of [formulas](crate::formula) are exact, and others are finite differences.
    pub fn density(log_density: impl SensorModel, columns: usize) -> Self {
        let mut sensor = Self::of(Family::Own, log_density, None, [&[0.0]; 2]);
        sensor.density.iter_mut().for_each(|density| density.columns = columns);
        sensor
    }

    pub(crate) fn family(&self) -> Option<Family> {
        self.density.as_ref().map(|density| density.family)
    }

    /// Whether it counts, with a mean or a probability that is affine in the state.
    pub(crate) fn has_affine_counts(&self) -> bool {
        let counts = |family: Family| matches!(family, Family::Poisson | Family::Binomial | Family::NegativeBinomial);
        self.density.as_ref().is_some_and(|own| counts(own.family) && !own.is_linked && self.model.is_linear())
    }

    /// A log-density of the user's as a Gaussian sensor of its predictors, whose noise is the typical change in its values.
    pub(super) fn with_values_as_predictors(&self) -> Option<Self> {
        let (density, size) = (self.density.as_ref()?, self.size);
        let mut sensor = (density.family == Family::Own && density.columns == size).then(|| self.clone())?;
        for (column, variance) in sensor.noises.iter_mut().step_by(size + 1).enumerate().take(size) {
            let values = Vec::from_iter(density.given[column..].iter().step_by(size).filter(|value| !value.is_nan()));
            let mut squares = Vec::from_iter(
                values.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).filter(|square| square.is_normal()),
            );
            squares.sort_by(f64::total_cmp);
            *variance = squares.get(squares.len() / 2).copied().unwrap_or(1.0);
        }
        sensor.noise_index.fill(0);
        (sensor.values, sensor.density) = (density.given.clone(), None);
        Some(sensor.loss(Loss::HUBER))
    }

    /// Whether its cost has one minimum in the predictions.
    pub(crate) fn is_convex(&self) -> bool {
        self.family().map_or(!matches!(self.loss, Loss::Cauchy(_)), Family::is_convex)
    }

    /// Gives it the model that a solve evaluates, for a state of `size` components within `bounds`.
    pub(super) fn prepare(&mut self, size: usize, bounds: &Bounds) -> Result<(), String> {
        if let Some(density) = &mut self.density {
            let family = density.family;
            let extras = [
                (self.loss != Loss::Squared, "a robust loss"),
                (self.bias.is_some() && !family.is_additive(), "a bias"),
                (!self.model.rotations().is_empty(), "a rotation among its values"),
                (
                    !self.model.angles().is_empty() && !matches!(family, Family::StudentT | Family::StateNoise),
                    "an angle",
                ),
            ];
            if let Some((_, extra)) = extras.into_iter().find(|(is_there, _)| *is_there) {
                return Err(format!("{} cannot have {extra}", family.name()));
            }
            match family {
                Family::StateNoise if self.size % 2 == 1 => {
                    return Err("it must give each column's mean, and then each one's standard deviation".to_owned());
                }
                Family::Own if self.size != 1 || density.columns == 0 => {
                    return Err("it must give one number, the log-density of at least one value".to_owned());
                }
                Family::Own => {
                    self.model.validate(size + density.columns, self.times.len())?;
                    let Factored { predictors, expansion } = Factored::of(self.model.clone(), size, bounds);
                    (self.size, self.space) = (predictors.size(), Space::flat(predictors.size()));
                    // The log-density of affine predictors is not defined everywhere, as they are.
                    (self.model, density.expansion) = (confined::always(predictors, bounds), Some(expansion));
                    return Ok(());
                }
                _ => {}
            }
            let first = if family == Family::StateNoise { density.columns } else { 0 };
            if let Some(linked) = family.link().and_then(|link| self.model.linked(link, first)) {
                (self.model, density.is_linked) = (linked, true);
            }
        }
        self.model = confined::sensor(self.model.clone(), bounds);
        Ok(())
    }
}
