//! The time axis of a picture.

use std::ops::Range;

use jiff::Timestamp;

use super::canvas::{Axis, tick};
use crate::files::input::stamp::{DAY, Nanoseconds};
use crate::files::log::Logs;
use crate::files::track::Track;

/// Dates are counted from a midnight, in a unit whose round numbers are round times.
#[derive(Clone, Copy)]
pub struct Timeline {
    midnight: Option<Nanoseconds>,
    unit: f64,
}

impl Timeline {
    pub fn new(logs: &Logs) -> Self {
        let Range { start, end } = logs.span();
        let seconds = (end - start) as f64 / 1e9;
        let unit =
            [86_400.0, 3600.0, 60.0].into_iter().find(|unit| logs.is_dated() && seconds > 3.0 * unit).unwrap_or(1.0);
        Self { midnight: logs.is_dated().then(|| start.div_euclid(DAY) * DAY), unit }
    }

    pub fn position(self, track: &Track, step: usize) -> f64 {
        ((track.first_time - self.midnight.unwrap_or(0)) as f64 / 1e9 + track.times[step]) / self.unit
    }

    fn written(self, position: f64, format: &str) -> Option<String> {
        let time = self.midnight? + 1_000_000 * (position * self.unit * 1e3).round().clamp(-1e18, 1e18) as Nanoseconds;
        Some(Timestamp::from_nanosecond(time).ok()?.strftime(format).to_string())
    }

    pub fn axis(self, side: &Range<f64>, ticks: usize) -> Axis {
        let first = side.start + (side.end - side.start) / 22.0;
        let (format, caption) = match (side.end - side.start) * self.unit {
            _ if self.unit > 3600.0 => ("%d %b", "date, from %Y-%m-%d"),
            ..10.0 => ("%H:%M:%S%.f", "time from %Y-%m-%d, UTC"),
            ..400.0 => ("%H:%M:%S", "time from %Y-%m-%d, UTC"),
            _ => ("%H:%M", "time from %Y-%m-%d, UTC"),
        };
        Axis {
            label: self.written(first, caption).unwrap_or_else(|| "time (s)".to_owned()),
            ticks,
            format: Box::new(move |value, side| self.written(value, format).unwrap_or_else(|| tick(value, side))),
        }
    }
}
