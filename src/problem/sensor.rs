//! A sensor model together with its measurements.

use std::fmt;
use std::sync::Arc;

use super::{Bias, Covariance, Density, Family, Loss, Problem, Rank, rank_of};
use crate::error::{Error, Item, Result};
use crate::kernel::lanes::{LANES, Part, Vector};
use crate::model::{SensorModel, Space, charted};

/// One component of a measurement: an `f64`, or an `Option<f64>` where it may be missing.
pub trait Value: sealed::Sealed {}

mod sealed {
    pub trait Sealed {
        fn get(self) -> Option<f64>;
    }
}

macro_rules! values {
    ($($type:ty: $value:ident => $get:expr),*) => {$(
        impl Value for $type {}
        impl sealed::Sealed for $type {
            fn get(self) -> Option<f64> {
                let $value = self;
                $get
            }
        }
    )*};
}
values!(f64: v => Some(v), &f64: v => Some(*v), Option<f64>: v => v, &Option<f64>: v => *v);

/// A sensor: its model, its noise and its measurements, in any order of time.
///
/// Nothing is checked until the problem is built.
///
/// ```
/// use retrodict::prelude::*;
///
/// let mut gps = Sensor::new(Position::new(2), Covariance::std([3.0, 3.0])).loss(Loss::HUBER);
/// gps.push(0.0, [10.2, 4.9]);
/// gps.push(1.0, [Some(11.1), None]);
/// gps.push_with_noise(2.5, [12.8, 5.3], &Covariance::std([8.0, 8.0]));
/// ```
#[derive(Clone)]
pub struct Sensor {
    pub(crate) model: Arc<dyn SensorModel>,
    pub(crate) size: usize,
    pub(crate) space: Space,
    pub(crate) loss: Loss,
    pub(crate) density: Option<Box<Density>>,
    /// Until a problem has taken it into its state.
    pub(crate) bias: Option<Bias>,
    pub(crate) correlated: bool,
    pub(crate) singular: bool,
    pub(super) times: Vec<f64>,
    /// NaN is a missing component. A value that was not finite is kept as infinity, to be refused.
    pub(super) values: Vec<f64>,
    /// Covariances, the sensor's own first.
    pub(super) noises: Vec<f64>,
    pub(super) noise_index: Vec<u32>,
    /// The first thing of the wrong size.
    misfit: Option<Misfit>,
}

#[derive(Clone, Copy)]
enum Misfit {
    Values { index: usize, found: usize },
    Noise { index: usize, found: usize },
    Quaternion { index: usize },
}

impl Sensor {
    /// A sensor without measurements yet, whose noise `R` is `noise` unless one says otherwise.
    pub fn new(model: impl SensorModel, noise: Covariance) -> Self {
        // Declarations that are invalid are refused when the problem is built.
        let space =
            Space::new(model.size(), model.angles(), model.rotations()).unwrap_or_else(|_| Space::flat(model.size()));
        let mut sensor = Self {
            size: space.size(),
            space,
            model: Arc::new(model),
            loss: Loss::Squared,
            density: None,
            bias: None,
            correlated: false,
            singular: false,
            times: Vec::new(),
            values: Vec::new(),
            noises: Vec::new(),
            noise_index: Vec::new(),
            misfit: None,
        };
        sensor.store_noise(&noise);
        sensor
    }

    /// Sets the loss, to withstand outliers.
    #[must_use]
    pub fn loss(mut self, loss: Loss) -> Self {
        self.loss = loss.for_size(self.size);
        self
    }

    /// Gives it an error that does not average out, beside its noise.
    #[must_use]
    pub fn bias(self, bias: Bias) -> Self {
        Self { bias: Some(bias), ..self }
    }

    /// Adds measurements, each a time and its values.
    #[must_use]
    pub fn measurements<V: IntoIterator<Item: Value>>(
        mut self,
        measurements: impl IntoIterator<Item = (f64, V)>,
    ) -> Self {
        measurements.into_iter().for_each(|(time, values)| self.push(time, values));
        self
    }

    /// Adds a measurement. `None` is a missing component; NaN is an error.
    pub fn push(&mut self, time: f64, values: impl IntoIterator<Item: Value>) {
        self.store(time, values, 0);
    }

    /// Adds a measurement with a noise of its own.
    pub fn push_with_noise(&mut self, time: f64, values: impl IntoIterator<Item: Value>, noise: &Covariance) {
        let noise = self.store_noise(noise);
        self.store(time, values, noise);
    }

    fn store(&mut self, time: f64, values: impl IntoIterator<Item: Value>, noise: u32) {
        let expected = self.width();
        let kept = self.density.as_mut().map_or(&mut self.values, |density| &mut density.given);
        let before = kept.len();
        kept.extend(values.into_iter().map(|value| match sealed::Sealed::get(value) {
            None => f64::NAN,
            Some(value) if value.is_finite() => value,
            Some(_) => f64::INFINITY,
        }));
        let found = kept.len() - before;
        if found != expected {
            self.misfit.get_or_insert(Misfit::Values { index: self.times.len(), found });
        } else if self.density.is_some() {
            // Its stand-ins follow when the problem is built.
        } else if found != self.size && !self.values[before..].contains(&f64::INFINITY) {
            if !self.space.has_unit_quaternions(&self.values[before..]) {
                self.misfit.get_or_insert(Misfit::Quaternion { index: self.times.len() });
            }
            let chart = self.space.charted(&self.values[before..]);
            self.values.splice(before.., chart);
        } else if found != self.size {
            self.values.splice(before.., vec![f64::INFINITY; self.size]);
        }
        self.times.push(time);
        self.noise_index.push(noise);
    }

    /// How many numbers a measurement has.
    fn width(&self) -> usize {
        self.density.as_ref().map_or(self.space.stored_size(), |density| density.width())
    }

    fn store_noise(&mut self, noise: &Covariance) -> u32 {
        let (found, entries) = (noise.size_against(self.size), noise.as_matrix().as_slice());
        if found != self.size || found == 0 {
            self.misfit.get_or_insert(Misfit::Noise { index: self.times.len(), found });
            return 0;
        }
        if !self.noises.ends_with(entries) {
            self.noises.extend_from_slice(entries);
        }
        (self.noises.len() / entries.len() - 1) as u32
    }

    #[inline(always)]
    pub(crate) fn values(&self, index: usize) -> &[f64] {
        &self.values[index * self.size..][..self.size]
    }

    #[inline(always)]
    pub(crate) fn noise(&self, index: usize) -> &[f64] {
        let area = self.size * self.size;
        &self.noises[self.noise_index[index] as usize * area..][..area]
    }

    #[inline(always)]
    pub(crate) fn value(&self, index: usize, component: usize) -> f64 {
        self.values[index * self.size + component]
    }

    /// One entry of the noise of each of the measurements `indices`.
    #[inline(always)]
    pub(crate) fn noise_in_lanes<V: Vector>(&self, part: Part<V>, indices: &[usize; LANES], entry: usize) -> V {
        match self.noises.len() == self.size * self.size {
            true => part.splat(self.noises[entry]),
            false => part.gather(|lane| self.noise(indices[lane])[entry]),
        }
    }

    /// A checked copy with a measurement at each of `times`, all of whose values are missing.
    pub(crate) fn unmeasured(&self, times: &[f64], problem: &Problem) -> Result<Self> {
        if self.bias.is_some() {
            let reason = "a prediction is of the values without any bias, so give it a sensor that has none".to_owned();
            return Err(Error::InvalidModel { item: Item::SensorModel { sensor: 0 }, reason });
        }
        let noise_index = if times == self.times { self.noise_index.clone() } else { vec![0; times.len()] };
        let (times, values) = (times.to_vec(), vec![f64::NAN; times.len() * self.size]);
        let mut sensor = Self { times, values, noise_index, loss: Loss::Squared, ..self.clone() };
        if let Some(density) = &mut sensor.density {
            if density.family == Family::Own {
                return Err(Error::Unsupported { what: "a prediction", with: Family::Own.name() });
            }
            density.given = vec![f64::NAN; sensor.times.len() * density.width()];
        }
        let item = Item::SensorModel { sensor: 0 };
        sensor
            .prepare(problem.extras.visible, &problem.bounds())
            .map_err(|reason| Error::InvalidModel { item, reason })?;
        problem.extras.widen(&mut sensor, Vec::new());
        sensor.validate(0, &problem.space, &[]).map(|_| sensor)
    }

    /// That of one column of a measurement.
    pub(crate) fn variance(&self, index: usize, column: usize) -> f64 {
        self.noise(index)[column * (self.size + 1)]
    }

    /// Makes singular noise regular, by adding `variances` to that of every measurement.
    pub(crate) fn loosen(&mut self, variances: &[f64]) {
        for noise in self.noises.chunks_exact_mut(self.size * self.size) {
            noise.iter_mut().step_by(self.size + 1).zip(variances).for_each(|(variance, added)| *variance += added);
        }
        self.singular = false;
    }

    /// Checks everything but the times, and returns the number of measured components.
    pub(super) fn validate(&mut self, sensor: usize, state: &Space, step_times: &[f64]) -> Result<usize> {
        let (size, item) = (self.size, Item::SensorModel { sensor });
        self.model
            .validate(state.stored_size(), self.times.len())
            .map_err(|reason| Error::InvalidModel { item, reason })?;
        space_of(item, self.model.size(), self.model.angles(), self.model.rotations())?;
        self.model = charted::sensor(self.model.clone(), state, &self.space);
        self.loss.validate()?;
        let step = |index: usize| self.times.get(index).map_or(0, |&time| step_times.partition_point(|&t| t < time));
        let values_item = |index| Item::Measurement { sensor, index, step: step(index) };
        let noise_item = |index| Item::MeasurementNoise { sensor, index, step: step(index) };
        match self.misfit {
            Some(Misfit::Values { index, found }) => {
                return Err(Error::Size { item: values_item(index), expected: self.width(), found });
            }
            Some(Misfit::Noise { index, found }) => {
                return Err(Error::Size { item: noise_item(index), expected: size, found });
            }
            Some(Misfit::Quaternion { index }) => return Err(Error::NotRotation { item: values_item(index) }),
            None => {}
        }
        let given = self.density.as_ref().map_or((&self.values, size), |density| (&density.given, density.width()));
        if let Some(at) = given.0.iter().position(|value| value.is_infinite()) {
            return Err(Error::NotFinite { item: values_item(at / given.1) });
        }
        let (mut scratch, mut checked) = (Vec::new(), None);
        let (mut singular, mut correlated) = (false, false);
        let has_noise = self.family().is_none_or(Family::is_additive);
        for (index, &entry) in self.noise_index.iter().enumerate() {
            if !has_noise && entry != 0 {
                let reason = "its density sets its noise, so it can have none of its own".to_owned();
                return Err(Error::InvalidModel { item: values_item(index), reason });
            }
            if !has_noise || checked.replace(entry) == Some(entry) {
                continue;
            }
            let noise = self.noise(index);
            // Finding the step takes a search, so only a failure pays for it.
            let rank = rank_of(noise, size, item, &mut scratch)
                .or_else(|_| rank_of(noise, size, noise_item(index), &mut scratch))?;
            singular |= rank == Rank::Singular;
            correlated |= noise.iter().enumerate().any(|(at, &entry)| entry != 0.0 && at % (size + 1) != 0);
        }
        if singular && self.loss != Loss::Squared {
            return Err(Error::InvalidModel {
                item,
                reason: "a robust loss cannot weigh a measurement whose noise is singular".to_owned(),
            });
        }
        if let Some(family) = self.family().filter(|_| singular || correlated) {
            let with =
                if singular { "a standard deviation of zero" } else { "noise that is correlated between columns" };
            return Err(Error::Unsupported { what: family.name(), with });
        }
        if let Some(density) = &mut self.density {
            density.check_parameters(self.times.len()).map_err(|reason| Error::InvalidModel { item, reason })?;
            let (mut stand_ins, mut noise) = (vec![[0.0, 1.0]; size], vec![0.0; size * size]);
            let stated = if has_noise { self.noises.clone() } else { std::mem::take(&mut self.noises) };
            self.values.clear();
            for index in 0..self.times.len() {
                let variances = stated[self.noise_index[index] as usize * size * size..].iter().step_by(size + 1);
                stand_ins
                    .iter_mut()
                    .zip(variances.take_while(|_| has_noise))
                    .for_each(|(own, &stated)| own[1] = stated);
                let step = || step_times.partition_point(|&t| t < self.times[index]);
                let item = || Item::Measurement { sensor, index, step: step() };
                density.take_next(&mut stand_ins).map_err(|reason| Error::InvalidModel { item: item(), reason })?;
                self.values.extend(stand_ins.iter().map(|own| own[0]));
                if !has_noise {
                    noise.iter_mut().step_by(size + 1).zip(&stand_ins).for_each(|(entry, own)| *entry = own[1]);
                    self.noises.extend_from_slice(&noise);
                    self.noise_index[index] = index as u32;
                }
            }
        }
        (self.singular, self.correlated) = (singular, correlated);
        Ok(self.values.iter().filter(|value| !value.is_nan()).count())
    }
}

/// Checks what a model declares of its outputs.
pub(crate) fn space_of(item: Item, size: usize, angles: &[usize], rotations: &[usize]) -> Result<Space> {
    Space::new(size, angles, rotations).map_err(|reason| Error::InvalidModel { item, reason })
}

/// Checks a state that a user gave, and returns it in the chart.
pub(crate) fn checked_state(space: &Space, stored: &[f64], item: Item) -> Result<Vec<f64>> {
    Error::check_size(item, space.stored_size(), stored.len())?;
    Error::check_finite(item, stored)?;
    space.has_unit_quaternions(stored).then(|| space.charted(stored)).ok_or(Error::NotRotation { item })
}

impl fmt::Debug for Sensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sensor")
            .field("size", &self.size)
            .field("measurements", &self.noise_index.len())
            .field("loss", &self.loss)
            .finish_non_exhaustive()
    }
}
