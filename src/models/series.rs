//! The parts of a structural time series, to be [stacked](super::Stacked).

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::DMatrix;

use super::{LinearSensor, Stacked, check_density};
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::{exp, exp_m1, sin_cos};
use crate::model::{Adaptation, Equations, MatrixMut, MotionModel, Site, Step, motion_from_equations};

impl Stacked {
    /// A sensor of the sum of each motion's first component, as a series is the sum of its trend and its season.
    pub fn sum(&self) -> LinearSensor {
        LinearSensor::new(&DMatrix::from_fn(1, self.state_size(), |_, j| {
            f64::from(self.firsts().any(|first| first == j))
        }))
    }
}

/// A level and its slope, which both wander: the local linear trend, in continuous time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trend {
    noise: f64,
    slope_noise: f64,
}

impl Trend {
    /// Takes the spectral densities of the level's own noise, and of the slope's.
    pub fn new(noise: f64, slope_noise: f64) -> Self {
        Self { noise, slope_noise }
    }
}

impl Equations for Trend {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        site.set_value(0, site.state(0).plus_product(site.dt(), site.state(1)));
        site.set_value(1, site.state(1));
        site.set_slope(0, 0, site.number(1.0));
        site.set_slope(0, 1, site.dt());
        site.set_slope(1, 1, site.number(1.0));
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let (dt, gained) = (site.dt(), site.dt() * self.slope_noise);
        site.set_noise(0, 0, dt * self.noise + gained * dt * dt * (1.0 / 3.0));
        site.set_noise(1, 0, gained * dt * 0.5);
        site.set_noise(1, 1, gained);
    }
}

impl MotionModel for Trend {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        2
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        check_density("noise", self.noise).and(check_density("slope_noise", self.slope_noise))
    }
}

/// A sine wave whose amplitude and phase wander. The state is its value, and the value a quarter of a period ahead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cycle {
    period: f64,
    noise: f64,
    time_constant: f64,
}

impl Cycle {
    /// `noise` is the spectral density on each component.
    pub fn new(period: f64, noise: f64) -> Self {
        Self { period, noise, time_constant: f64::INFINITY }
    }

    /// Makes its amplitude fall by a factor of e in this time. Without a prior, it then begins in its steady state.
    #[must_use]
    pub fn time_constant(self, time_constant: f64) -> Self {
        Self { time_constant, ..self }
    }
}

impl Equations for Cycle {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let left = exp(-(site.dt() * self.time_constant.recip()).at_most(site.number(100.0)));
        let (sin, cos) = sin_cos(site.dt() * (TAU / self.period));
        let (sin, cos) = (left * sin, left * cos);
        for (i, [a, b]) in [[cos, sin], [-sin, cos]].into_iter().enumerate() {
            site.set_value(i, (a * site.state(0)).plus_product(b, site.state(1)));
            site.set_slope(i, 0, a);
            site.set_slope(i, 1, b);
        }
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let half = 0.5 * self.time_constant;
        let span = match half.is_finite() {
            true => exp_m1(-(site.dt() * half.recip()).at_most(site.number(100.0))) * -half,
            false => site.dt(),
        };
        site.set_noise(0, 0, span * self.noise);
        site.set_noise(1, 1, span * self.noise);
    }
}

impl MotionModel for Cycle {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        2
    }

    fn first_variance(&self, _: usize) -> Option<f64> {
        Some(0.5 * self.noise * self.time_constant)
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        check_density("noise", self.noise)?;
        match [("period", self.period), ("time_constant", self.time_constant)]
            .iter()
            .find(|own| own.1.is_nan() || own.1 <= 0.0)
        {
            Some((name, value)) => Err(format!("`{name}` is {value}, but must be positive")),
            None => Ok(()),
        }
    }
}

/// An effect for each of the `length` places in a period, such as the months of a year, which add up to nearly zero.
///
/// The state is the present effect and then the earlier ones, `length − 1` in all. The places are as far apart as
/// the measurements usually are. A longer step passes over some places, and must be near to a whole number of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Season {
    length: usize,
    noise: f64,
    interval: Option<f64>,
}

impl Season {
    /// `noise` is the variance that each new effect gains.
    pub fn new(length: usize, noise: f64) -> Self {
        Self { length, noise, interval: None }
    }

    /// Those that `step` moves on. The months of a calendar differ by a tenth.
    fn places(&self, step: Step) -> Option<usize> {
        let places = self.interval.map_or(1.0, |interval| step.dt / interval);
        (places >= 0.75 && (places - places.round()).abs() <= 0.25).then_some(places.round() as usize)
    }

    /// The component that becomes component `i` after so many `places`. Beyond the last is minus the sum of all.
    fn source(&self, i: usize, places: usize) -> usize {
        (i + self.length - places % self.length) % self.length
    }
}

impl MotionModel for Season {
    fn state_size(&self) -> usize {
        self.length.saturating_sub(1)
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        let (places, rest) = (self.places(step).unwrap_or(1), -state.iter().sum::<f64>());
        next.iter_mut().enumerate().for_each(|(i, next)| *next = *state.get(self.source(i, places)).unwrap_or(&rest));
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(step, state, next);
        let places = self.places(step).unwrap_or(1);
        for i in 0..state.len() {
            match self.source(i, places) {
                j if j < state.len() => jacobian[(i, j)] = 1.0,
                _ => jacobian.row_mut(i).fill(-1.0),
            }
        }
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        let Some(places) = self.places(step) else { return covariance[(0, 0)] = f64::NAN };
        // Noise that entered `age` places ago is in that effect, and with the other sign in the one after it.
        for age in 0..places.min(self.length) {
            let variance = self.noise * (places - age).div_ceil(self.length) as f64;
            let touched = [(age, 1.0), (self.source(age, 1), -1.0)].into_iter().filter(|(i, _)| *i < self.length - 1);
            for ((i, a), (j, b)) in touched.clone().flat_map(|own| touched.clone().map(move |other| (own, other))) {
                covariance[(i, j)] += a * b * variance;
            }
        }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn adapted(&self, adaptation: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
        let times = adaptation.measured.filter(|times| times.len() > 1).unwrap_or(adaptation.times);
        let mut intervals = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]));
        let middle = intervals.len().checked_sub(1).filter(|_| self.interval.is_none())? / 2;
        let usual = *intervals.select_nth_unstable_by(middle, f64::total_cmp).1;
        intervals.retain(|interval| (interval / usual - 1.0).abs() <= 0.25);
        Some(Arc::new(Self { interval: Some(intervals.iter().sum::<f64>() / intervals.len() as f64), ..*self }))
    }

    fn diagnose(&self, step: Step, _: &[f64]) -> Option<String> {
        let (interval, dt) = (self.interval.filter(|_| self.places(step).is_none())?, step.dt);
        Some(format!("a season has a place every {interval}, but this step takes {dt}; for uneven times, use cycles"))
    }

    fn validate(&self) -> Result<(), String> {
        check_density("noise", self.noise)?;
        (self.length >= 2).then_some(()).ok_or_else(|| format!("`length` is {}, but must be at least 2", self.length))
    }
}
