//! A logged signal that drives a model.

use std::sync::Arc;

/// A logged signal, such as a throttle or a temperature, as a function of time.
///
/// Before its first sample it has that sample's value, and after its last likewise. Clones share their samples.
///
/// ```
/// use retrodict::prelude::*;
///
/// let samples = [(0.0, 1.0), (2.0, 3.0)];
/// assert_eq!(Input::held(samples).at(1.0), 1.0);
/// assert_eq!(Input::interpolated(samples).at(1.0), 2.0);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Input {
    samples: Arc<[(f64, f64)]>,
    interpolates: bool,
}

impl Input {
    /// Each value holds until the next. The samples are times with values, in any order. Of those that share a
    /// time, the last counts from then on.
    pub fn held(samples: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::new(Vec::from_iter(samples), false)
    }

    /// Like [`held`](Self::held), with straight lines between the samples.
    pub fn interpolated(samples: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::new(Vec::from_iter(samples), true)
    }

    fn new(mut samples: Vec<(f64, f64)>, interpolates: bool) -> Self {
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { samples: samples.into(), interpolates }
    }

    /// The value at `time`. It is NaN if there are no samples.
    pub fn at(&self, time: f64) -> f64 {
        let after = self.first_after(time);
        match (after.checked_sub(1).map(|before| self.samples[before]), self.samples.get(after)) {
            (Some((early, from)), Some(&(late, to))) if self.interpolates => {
                from + (to - from) * (time - early) / (late - early)
            }
            (Some((_, value)), _) | (None, Some(&(_, value))) => value,
            (None, None) => f64::NAN,
        }
    }

    fn first_after(&self, time: f64) -> usize {
        self.samples.partition_point(|sample| sample.0 <= time)
    }

    /// The first time after `time` at which the value or its slope may jump.
    pub(crate) fn next_change(&self, time: f64) -> f64 {
        self.samples.get(self.first_after(time)).map_or(f64::INFINITY, |sample| sample.0)
    }

    pub(crate) fn validate(&self) -> Result<(), String> {
        match self.samples.iter().find(|(time, value)| !time.is_finite() || !value.is_finite()) {
            Some((time, value)) => Err(format!("an input is {value} at time {time}; leave out a missing sample")),
            None if self.samples.is_empty() => Err("an input has no samples".to_owned()),
            None => Ok(()),
        }
    }
}
