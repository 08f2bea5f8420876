//! Writes what was found: the states, the report, the plot and the summary.

pub mod maps;
pub mod plot;
pub mod posterior;
pub mod report;
pub mod states;
pub mod summary;

use super::log::{Head, Logs};
use super::model::Model;
use super::solve::{Estimate, Fit, Outcome, Solved};
use super::track::Track;

/// A solved track, while it is in hand.
#[derive(Clone, Copy)]
pub struct Found<'a> {
    pub model: &'a Model,
    pub track: &'a Track,
    pub estimate: &'a Estimate,
}

pub struct Results<'a> {
    pub model: &'a Model,
    pub logs: &'a Logs,
    /// One for each track.
    pub outcomes: &'a [Outcome],
    pub fit: Option<&'a Fit>,
    pub solve_seconds: f64,
}

impl Results<'_> {
    pub fn tracks(&self) -> impl Iterator<Item = (&Head, &Outcome)> + Clone {
        self.logs.tracks.iter().zip(self.outcomes)
    }

    pub fn solved(&self) -> impl Iterator<Item = (&Head, &Solved)> + Clone {
        self.tracks().filter_map(|(track, outcome)| Some((track, outcome.as_ref().ok()?)))
    }
}
