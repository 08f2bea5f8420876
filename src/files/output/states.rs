//! The smoothed states as a table.

use std::io::{self, Write};
use std::ops::Range;

use rayon::prelude::*;

use super::Found;
use crate::files::input::source::Column;
use crate::files::model::{Model, Uncertainty};
use crate::files::rows::Rows;
use crate::files::solve::StepEstimate;
use crate::files::track::Track;

/// About how many cells one thread formats at a time.
const PIECE_CELLS: usize = 1 << 15;
/// How many pieces are held in memory before they are written.
const BATCH: usize = 32;

/// Replaces `numbers` with those of a step's row.
pub(super) fn fill_row(
    numbers: &mut Vec<f64>,
    Found { model, track, estimate }: Found<'_>,
    step: usize,
    state: &StepEstimate,
    uncertainty: Uncertainty,
) {
    numbers.clone_from(&state.mean);
    if uncertainty != Uncertainty::Omitted {
        numbers.extend((0..model.tangent.len()).map(|component| state.std(component)));
    }
    if uncertainty == Uncertainty::Covariances {
        numbers.extend(&state.covariance);
    }
    if estimate.projection.is_some() {
        numbers.extend(state.place.map_or([f64::NAN; 2], |place| [place.lat, place.lon]));
    }
    if model.motion.imu().is_some() {
        numbers.extend(&state.euler_angles()[..if uncertainty == Uncertainty::Omitted { 3 } else { 6 }]);
    }
    numbers.extend((0..model.data.kept.len()).map(|column| track.signal_at(column, step)));
}

pub(super) fn push_row(rows: &mut Rows, track: &Track, step: usize, numbers: &[f64]) {
    track.id.as_deref().into_iter().chain([track.stamp(step)]).for_each(|cell| rows.text(cell));
    rows.numbers(numbers.iter().copied());
    rows.end_row();
}

/// Shows the numbers in the row of each of `steps`.
fn visit_rows(found: Found<'_>, steps: Range<usize>, uncertainty: Uncertainty, mut visit: impl FnMut(usize, &[f64])) {
    let (Found { model, track, estimate }, mut numbers) = (found, Vec::new());
    estimate.visit(model, track, steps, |step, state| {
        fill_row(&mut numbers, found, step, state, uncertainty);
        estimate.add_regimes(model, step, uncertainty != Uncertainty::Omitted, &mut numbers);
        visit(step, &numbers);
    });
}

pub fn write_header(out: &mut dyn Write, model: &Model, uncertainty: Uncertainty) -> io::Result<()> {
    let mut row = Rows::default();
    model.result_columns(uncertainty).iter().for_each(|name| row.text(name));
    row.end_row();
    out.write_all(row.into_string().as_bytes())
}

pub fn write(out: &mut dyn Write, tracks: &[Found<'_>], uncertainty: Uncertainty) -> io::Result<()> {
    let length = PIECE_CELLS.div_ceil(tracks.first().map_or(1, |found| found.model.result_columns(uncertainty).len()));
    let pieces = tracks.iter().flat_map(|&found| {
        (0..found.track.steps())
            .step_by(length)
            .map(move |first| (found, first..found.track.steps().min(first + length)))
    });
    let format = |(found, steps): &(Found<'_>, Range<usize>)| {
        let mut rows = Rows::default();
        visit_rows(*found, steps.clone(), uncertainty, |step, numbers| push_row(&mut rows, found.track, step, numbers));
        rows.into_string()
    };
    for batch in Vec::from_iter(pieces).chunks(BATCH) {
        batch.par_iter().map(format).collect::<Vec<_>>().iter().try_for_each(|text| out.write_all(text.as_bytes()))?;
    }
    Ok(())
}

pub fn empty_columns(model: &Model, uncertainty: Uncertainty) -> Vec<(String, Column)> {
    let empty = |at: usize| {
        if at <= model.data.track.iter().count() { Column::Text(Vec::new()) } else { Column::Numbers(Vec::new()) }
    };
    model.result_columns(uncertainty).into_iter().zip((0..).map(empty)).collect()
}

pub fn append(columns: &mut [(String, Column)], found: Found<'_>, uncertainty: Uncertainty) {
    visit_rows(found, 0..found.track.steps(), uncertainty, |step, numbers| {
        let (mut texts, mut numbers) =
            (found.track.id.as_deref().into_iter().chain([found.track.stamp(step)]), numbers.iter());
        for (_, column) in columns.iter_mut() {
            match column {
                Column::Text(column) => column.extend(texts.next().map(str::to_owned)),
                Column::Numbers(column) => column.extend(numbers.next()),
            }
        }
    });
}
