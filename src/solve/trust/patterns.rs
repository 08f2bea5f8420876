//! Tests whether a sensor's errors are independent and centred, as the covariances assume.
//!
//! Smoothing makes the residuals of independent errors slightly anticorrelated, so a positive correlation
//! is evidence that errs on the safe side.

use super::{Residual, Warning};
use crate::linearize::Measurement;
use crate::problem::{Family, Problem, Sensor};

/// The most that one residual counts for, in standard deviations.
const CLIP: f64 = 4.0;
/// The standard errors by which a mean or a correlation must differ from zero.
const SIGNIFICANT: f64 = 4.5;
/// A smaller correlation makes a standard deviation less than a fifth too small.
const LEAST_CORRELATION: f64 = 0.2;
/// In standard deviations of the noise.
const LEAST_BIAS: f64 = 0.2;
/// A logger that writes each fix twice has a share of one half.
const LEAST_REPEATS: f64 = 0.45;
/// Fewer residuals show no pattern.
const FEWEST: f64 = 16.0;
/// Slopes whose cosine is above this belong to one beacon.
const SAME_DIRECTION: f64 = 0.95;
const MOST_SOURCES: usize = 16;

/// Sums over the residuals of one value of a sensor.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    sum: f64,
    /// Without the clipping, which would turn a skew into a bias.
    whole_sum: f64,
    squares: f64,
    pairs: f64,
    /// Of each with the one before.
    products: f64,
}

impl Moments {
    fn mean(self) -> f64 {
        self.sum / self.count
    }

    fn bias(self) -> f64 {
        self.whole_sum / self.count
    }

    fn variance(self) -> f64 {
        (self.squares / self.count - self.mean().powi(2)).max(0.0)
    }

    fn correlation(self) -> f64 {
        ((self.products / self.pairs - self.mean().powi(2)) / self.variance()).clamp(-1.0, 0.99)
    }

    /// What each residual adds to the variance of a long sum. The covariances assume one.
    fn long_run_variance(self) -> f64 {
        let correlation = self.correlation().max(0.0);
        self.variance() * (1.0 + correlation) / (1.0 - correlation)
    }

    fn is_biased(self) -> bool {
        let error = (self.long_run_variance().max(0.25) / self.count).sqrt();
        let least = self.mean().abs().min(self.bias() * self.mean().signum());
        self.count >= FEWEST && least > LEAST_BIAS.max(SIGNIFICANT * error)
    }

    /// Noise that is overstated leaves room for some correlation.
    fn is_correlated(self) -> bool {
        let least = LEAST_CORRELATION.max(SIGNIFICANT / self.pairs.sqrt());
        self.pairs >= FEWEST && self.correlation() > least && self.long_run_variance() > 1.2
    }
}

/// The last measurement from one *source*. A sensor that ranges to several beacons in turn has one for
/// each, and they are told apart by the direction of its slope.
#[derive(Clone)]
struct Source {
    direction: Vec<f64>,
    errors: Vec<f64>,
    /// Its index in the sensor, and that of the last measurement that differed.
    index: usize,
    former: usize,
}

#[derive(Clone, Default)]
struct Record {
    /// Whether its slopes are those of one source.
    is_linear: bool,
    /// Whether its values repeat by their nature, as counts and limits do.
    is_discrete: bool,
    values: Vec<Moments>,
    repeats: f64,
    changes: f64,
    /// Changes back to the value before, which rounding makes and a logger does not.
    returns: f64,
    /// The latest last.
    sources: Vec<Source>,
}

/// One record for each sensor.
pub(in crate::solve) struct Patterns(Vec<Record>);

impl Patterns {
    pub fn new(problem: &Problem) -> Self {
        let record = |sensor: &Sensor| Record {
            is_linear: sensor.model.is_linear(),
            is_discrete: sensor
                .family()
                .is_some_and(|family| !matches!(family, Family::Gamma | Family::StudentT | Family::StateNoise)),
            values: vec![Moments::default(); sensor.size],
            ..Record::default()
        };
        Self(problem.sensors.iter().map(record).collect())
    }

    /// Measurements come in order of time.
    #[inline(always)]
    pub fn add(&mut self, problem: &Problem, residual: &Residual, measurement: &Measurement<'_>) {
        let (sensor, record, index) =
            (&problem.sensors[residual.sensor()], &mut self.0[residual.sensor()], residual.index());
        if sensor.singular || residual.components() == 0 || sensor.family() == Some(Family::Own) {
            return;
        }
        let is_new = (!record.is_linear || record.sources.is_empty()) && record.turn_to(measurement, problem.n, index);
        let Some(source) = record.sources.last_mut() else { return };
        let is_same = |other: usize| {
            sensor.values(index).iter().zip(sensor.values(other)).all(|(a, b)| a.to_bits() == b.to_bits())
        };
        if !is_new && is_same(source.index) {
            record.repeats += 1.0;
        } else if !is_new {
            (record.changes, record.returns) =
                (record.changes + 1.0, record.returns + f64::from(is_same(source.former)));
            source.former = source.index;
        }
        source.index = index;
        if residual.is_wild() {
            return;
        }
        for ((moments, last), (error, weight)) in
            record.values.iter_mut().zip(&mut source.errors).zip(measurement.rows())
        {
            if weight.is_nan() || weight <= 0.0 {
                continue;
            }
            let whole = error * (weight / residual.weight()).sqrt();
            let error = whole.clamp(-CLIP, CLIP);
            (moments.count, moments.sum) = (moments.count + 1.0, moments.sum + error);
            (moments.squares, moments.whole_sum) = (moments.squares + error * error, moments.whole_sum + whole);
            if !last.is_nan() {
                (moments.pairs, moments.products) = (moments.pairs + 1.0, moments.products + error * *last);
            }
            *last = error;
        }
    }

    /// Adds the sums of another part of the log.
    pub fn merged(mut self, other: Self) -> Self {
        for (record, other) in self.0.iter_mut().zip(other.0) {
            (record.repeats, record.changes) = (record.repeats + other.repeats, record.changes + other.changes);
            record.returns += other.returns;
            for (a, b) in record.values.iter_mut().zip(other.values) {
                (a.count, a.sum, a.squares) = (a.count + b.count, a.sum + b.sum, a.squares + b.squares);
                (a.pairs, a.products, a.whole_sum) =
                    (a.pairs + b.pairs, a.products + b.products, a.whole_sum + b.whole_sum);
            }
        }
        self
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.0.iter().enumerate().flat_map(|(sensor, record)| record.warnings(sensor)).flatten()
    }
}

impl Record {
    /// Makes the source of `measurement` the latest. Returns whether it is a new one.
    fn turn_to(&mut self, measurement: &Measurement<'_>, n: usize, index: usize) -> bool {
        let slopes = measurement.first_slopes();
        let scale = slopes.clone().fold(0.0, |sum, slope| sum + slope * slope).sqrt().recip();
        let (mut nearest, mut largest) = (None, SAME_DIRECTION);
        for (at, source) in self.sources.iter().enumerate() {
            let cosine = source.direction.iter().zip(slopes.clone()).fold(0.0, |sum, (a, b)| sum + a * b) * scale;
            if cosine >= largest {
                (nearest, largest) = (Some(at), cosine);
            }
        }
        if nearest.is_none() && self.sources.len() < MOST_SOURCES {
            let errors = vec![f64::NAN; self.values.len()];
            self.sources.insert(0, Source { direction: vec![0.0; n], errors, index, former: index });
        }
        (nearest.unwrap_or(0) + 1..self.sources.len()).for_each(|at| self.sources.swap(at - 1, at));
        if let Some(source) = self.sources.last_mut() {
            // The width of a row can change from step to step.
            let padded = slopes.chain(std::iter::repeat(0.0));
            source.direction.iter_mut().zip(padded).for_each(|(entry, slope)| *entry = slope * scale);
            if nearest.is_none() {
                source.errors.fill(f64::NAN);
            }
        }
        nearest.is_none()
    }

    fn warnings(&self, sensor: usize) -> [Option<Warning>; 2] {
        let share = self.repeats / (self.repeats + self.changes);
        if !self.is_discrete
            && share > LEAST_REPEATS
            && self.changes >= FEWEST / 2.0
            && self.returns < 0.2 * self.changes
        {
            return [Some(Warning::RepeatedMeasurements { sensor, share }), None];
        }
        let biased = self.values.iter().enumerate().filter(|(_, moments)| moments.is_biased());
        let bias = biased
            .map(|(component, moments)| (component, moments.bias()))
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let correlation = self
            .values
            .iter()
            .filter(|moments| moments.is_correlated())
            .map(|moments| moments.correlation())
            .reduce(f64::max);
        [
            bias.map(|(component, mean)| Warning::Bias { sensor, component, mean }),
            correlation.map(|correlation| Warning::CorrelatedResiduals { sensor, correlation }),
        ]
    }
}
