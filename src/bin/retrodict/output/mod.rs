//! Writes what was found: the states, the report, the plot and the summary.

pub mod destination;
pub mod plot;
pub mod report;
pub mod states;
pub mod summary;

use crate::model::Model;
use crate::solve::{Fit, Outcome, Solved};
use crate::track::{Logs, Track};

pub struct Results<'a> {
    pub model: &'a Model,
    pub logs: &'a Logs,
    /// One for each track.
    pub outcomes: &'a [Outcome],
    pub fit: Option<&'a Fit>,
    pub solve_seconds: f64,
}

impl Results<'_> {
    pub fn tracks(&self) -> impl Iterator<Item = (&Track, &Outcome)> + Clone {
        self.logs.tracks.iter().zip(self.outcomes)
    }

    pub fn solved(&self) -> impl Iterator<Item = (&Track, &Solved)> + Clone {
        self.tracks().filter_map(|(track, outcome)| Some((track, outcome.as_ref().ok()?)))
    }
}

/// Four significant digits, for people to read.
pub fn rounded(number: f64) -> String {
    let short: f64 = format!("{number:.3e}").parse().unwrap_or(number);
    if short == 0.0 || (1e-4..1e7).contains(&short.abs()) { format!("{short}") } else { format!("{short:e}") }
}
