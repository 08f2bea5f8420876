//! The numbers that a fit is to find.

use std::ops::{Index, RangeInclusive};

use crate::error::{Error, Item, Result};

/// The furthest that a positive parameter's logarithm may move. A noise density that was guessed by the month, and is
/// counted by the second, is off by 10²⁰.
pub(super) const REACH: f64 = 69.0;

/// A number for [`Smoother::fit`](crate::Smoother::fit) to find, with its name and its first value.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Parameter {
    pub(super) name: String,
    pub(super) value: f64,
    pub(super) is_positive: bool,
    pub(super) is_fixed: bool,
    bounds: [f64; 2],
    /// A change that is large for it, unless it is positive.
    unit: f64,
    /// About its standard deviation, where that is known before the fit.
    pub(super) std: f64,
    /// The likelihood is rough over shorter distances than this.
    pub(super) resolution: f64,
}

impl Parameter {
    /// A number of either sign, such as a gain or a rate.
    pub fn new(name: impl Into<String>, value: f64) -> Self {
        let (bounds, unit) = ([f64::NEG_INFINITY, f64::INFINITY], if value == 0.0 { 1.0 } else { value.abs() });
        Self {
            name: name.into(),
            value,
            is_positive: false,
            is_fixed: false,
            bounds,
            unit,
            std: f64::INFINITY,
            resolution: 0.0,
        }
    }

    /// A noise level, a time constant or any other scale. Its first value may be a hundred times off.
    pub fn positive(name: impl Into<String>, value: f64) -> Self {
        Self { is_positive: true, ..Self::new(name, value) }
    }

    /// Keeps it within `bounds`, of which either may be infinite.
    pub fn within(self, bounds: RangeInclusive<f64>) -> Self {
        let (low, high) = bounds.into_inner();
        Self { bounds: [low, high], unit: self.unit.min(high - low), ..self }
    }

    /// Holds it at its value.
    pub fn fixed(self) -> Self {
        Self { is_fixed: true, ..self }
    }

    pub(super) fn of_constant(name: &str, (value, std): (f64, f64), [low, high]: [f64; 2]) -> Self {
        Self::new(name, value.clamp(low, high)).with_std(std).within(low..=high)
    }

    pub(super) fn with_std(self, std: f64) -> Self {
        if std.is_normal() { Self { unit: self.value.abs().max(std), std, ..self } } else { self }
    }

    pub(super) fn validate(&self, earlier: &[Self]) -> Result<()> {
        let (Self { name, value, .. }, [low, high]) = (self, self.bounds);
        let reason = if earlier.iter().any(|other| other.name == *name) {
            format!("`{name}` is named twice")
        } else if !value.is_finite() || (self.is_positive && !self.is_fixed && *value <= 0.0) {
            format!("`{name}` is {value}, but must be {}", if self.is_positive { "positive" } else { "finite" })
        } else if !((low..=high).contains(value) && (low < high || self.is_fixed)) {
            format!("`{name}` is {value}, but must be within bounds that differ, and they are {low} and {high}")
        } else {
            return Ok(());
        };
        Err(Error::InvalidModel { item: Item::Parameter, reason })
    }

    /// Its value at an *offset* from the first. That is a logarithm if it is positive, and else a difference.
    pub(super) fn at(&self, offset: f64) -> f64 {
        let value = if self.is_positive { self.value * offset.exp() } else { self.value + offset };
        match self.limits().iter().position(|&limit| limit == offset).filter(|_| self.is_at_bound(offset)) {
            Some(side) => self.bounds[side],
            None => value.clamp(self.bounds[0], self.bounds[1]),
        }
    }

    /// The least and the greatest offset.
    pub(super) fn limits(&self) -> [f64; 2] {
        self.bounds.map(|bound| match self.is_positive {
            true => (bound.max(0.0) / self.value).ln().clamp(-REACH, REACH),
            false => bound - self.value,
        })
    }

    /// Whether it is at a bound of the user's.
    pub(super) fn is_at_bound(&self, offset: f64) -> bool {
        self.limits().contains(&offset) && !(self.is_positive && offset.abs() == REACH)
    }

    /// A change in its offset that is large there.
    pub(super) fn scale(&self, offset: f64) -> f64 {
        if self.is_positive { 1.0 } else { self.unit.max(self.at(offset).abs()) }
    }

    /// The step in its offset over which the models' change is taken. `std` is the offset's, given the other parameters.
    pub(super) fn nudge(&self, offset: f64, std: f64) -> f64 {
        let (size, [low, high]) = (if self.is_positive { 1.0 } else { self.at(offset).abs() }, self.limits());
        let step =
            (1e-4 * self.scale(offset)).min(1e-2 * std).max(1e-11 * size).max(self.resolution).min(0.5 * (high - low));
        if offset + step > high { -step } else { step }
    }
}

/// The parameters of one trial, by their names or their places: `values["gain"]` or `values[0]`.
#[derive(Clone, Copy, Debug)]
pub struct Values<'a> {
    pub(super) names: &'a [String],
    pub(super) values: &'a [f64],
}

impl<'a> Values<'a> {
    /// All of them, in the order that they were given.
    pub fn as_slice(self) -> &'a [f64] {
        self.values
    }
}

impl Index<usize> for Values<'_> {
    type Output = f64;
    fn index(&self, place: usize) -> &f64 {
        &self.values[place]
    }
}

impl Index<&str> for Values<'_> {
    type Output = f64;
    fn index(&self, name: &str) -> &f64 {
        let place = self.names.iter().position(|own| own == name);
        &self.values[place.unwrap_or_else(|| panic!("there is no parameter `{name}` among {:?}", self.names))]
    }
}
