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
    pub shared: Option<&'a crate::Fit>,
    pub solve_seconds: f64,
}

impl Results<'_> {
    /// Each constant that the tracks share, and the spread of each that varies: its name, value and standard deviation.
    fn shared_constants(&self) -> impl Iterator<Item = (&str, [f64; 2])> {
        let levels = self.fit.map_or(0, |fit| fit.certainties.len());
        self.shared.into_iter().flat_map(move |fit| {
            (levels..fit.names.len()).map(|at| (&*fit.names[at], [fit.parameters[at], fit.covariance[(at, at)].sqrt()]))
        })
    }

    pub fn tracks(&self) -> impl Iterator<Item = (&Head, &Outcome)> + Clone {
        self.logs.tracks.iter().zip(self.outcomes)
    }

    pub fn solved(&self) -> impl Iterator<Item = (&Head, &Solved)> + Clone {
        self.tracks().filter_map(|(track, outcome)| Some((track, outcome.as_ref().ok()?)))
    }
}
