//! The smoothed states as CSV.

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;

use rayon::prelude::*;

use super::Results;
use crate::model::Model;
use crate::solve::{Solved, StepEstimate};
use crate::track::Track;

/// About how many cells one thread formats at a time.
const PIECE_CELLS: usize = 1 << 15;
/// How many pieces are held in memory before they are written.
const BATCH: usize = 32;

pub fn header(model: &Model, with_covariance: bool) -> Vec<String> {
    let states = &model.states;
    let mut names: Vec<String> = model.track_column.iter().chain([&model.time_column]).chain(states).cloned().collect();
    names.extend(states.iter().map(|state| format!("std_{state}")));
    if with_covariance {
        names.extend(states.iter().flat_map(|a| states.iter().map(move |b| format!("cov_{a}_{b}"))));
    }
    if model.is_geographic() {
        names.extend(["lat", "lon"].map(str::to_owned));
    }
    names
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub fn as_text(cell: &str) -> Cow<'_, str> {
    let is_number = || cell.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite);
    if cell.starts_with(['=', '+', '-', '@']) && !is_number() { format!("'{cell}").into() } else { cell.into() }
}

pub fn write(out: &mut dyn Write, results: &Results<'_>, with_covariance: bool) -> io::Result<()> {
    let (header, mut first_row) = (header(results.model, with_covariance), Rows::new());
    header.iter().try_for_each(|name| first_row.text(name))?;
    first_row.end_row()?;
    out.write_all(&first_row.into_bytes()?)?;

    let length = PIECE_CELLS.div_ceil(header.len());
    let pieces = results.solved().flat_map(|(track, solved)| {
        (0..track.steps()).step_by(length).map(move |first| (track, solved, first..track.steps().min(first + length)))
    });
    for batch in pieces.collect::<Vec<_>>().chunks(BATCH) {
        let formatted = batch
            .par_iter()
            .map(|(track, solved, steps)| format(results.model, track, solved, steps.clone(), with_covariance));
        formatted.collect::<io::Result<Vec<_>>>()?.iter().try_for_each(|bytes| out.write_all(bytes))?;
    }
    Ok(())
}

fn format(
    model: &Model,
    track: &Track,
    solved: &Solved,
    steps: Range<usize>,
    with_covariance: bool,
) -> io::Result<Vec<u8>> {
    let (mut rows, mut estimate) = (Rows::new(), StepEstimate::new(model.states.len()));
    for step in steps {
        solved.estimate.read_step(step, &model.motion, &mut estimate);
        track.id.as_deref().into_iter().chain([track.stamp(step)]).try_for_each(|cell| rows.text(cell))?;
        rows.numbers(estimate.mean.iter().copied())?;
        rows.numbers((0..model.states.len()).map(|state| estimate.std(state)))?;
        if with_covariance {
            rows.numbers(estimate.covariance.iter().copied())?;
        }
        if solved.estimate.projection.is_some() {
            rows.numbers(estimate.place.map_or([f64::NAN; 2], |place| [place.lat, place.lon]))?;
        }
        rows.end_row()?;
    }
    rows.into_bytes()
}

/// CSV in memory.
pub struct Rows(csv::Writer<Vec<u8>>);

impl Rows {
    pub fn new() -> Self {
        Self(csv::Writer::from_writer(Vec::new()))
    }

    pub fn text(&mut self, cell: &str) -> io::Result<()> {
        Ok(self.0.write_field(as_text(cell).as_bytes())?)
    }

    /// Each in the fewest digits that read back exactly. NaN is an empty cell.
    pub fn numbers(&mut self, numbers: impl IntoIterator<Item = f64>) -> io::Result<()> {
        let mut digits = zmij::Buffer::new();
        for number in numbers {
            self.0.write_field(if number.is_nan() { "" } else { digits.format(number) })?;
        }
        Ok(())
    }

    pub fn end_row(&mut self) -> io::Result<()> {
        Ok(self.0.write_record(None::<&[u8]>)?)
    }

    pub fn into_bytes(self) -> io::Result<Vec<u8>> {
        self.0.into_inner().map_err(|failure| failure.into_error())
    }
}
