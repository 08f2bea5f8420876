//! The trajectories that `--start FILE` gives.

use std::collections::HashMap;
use std::path::Path;

use crate::Trajectory;

use super::Head;
use crate::files::failure::{Failure, Result, fail};
use crate::files::input::header::Wanted;
use crate::files::input::number::Numbers;
use crate::files::input::source::read_table;
use crate::files::input::table::Table;
use crate::files::model::Model;
use crate::files::notes::Notes;
use crate::files::track::label;
use crate::files::wording::as_text;
use crate::files::wording::counted;

/// One trajectory for each track. Without a track column, the rows are in the order of the output.
pub fn read(path: &Path, model: &Model, tracks: &[Head], notes: &Notes) -> Result<Vec<Trajectory>> {
    let names: Vec<&str> = model.states.iter().map(String::as_str).collect();
    let text = read_table(path, &model.data.dialect, notes)
        .map_err(|failure| Failure(format!("--start takes auto, first-pass or a file, and {failure}")))?;
    let table = Table::new(&text, &model.data.dialect.with_own_header(), Wanted::Names(&names), notes)?;
    let column = |name: &&str| table.required_column(name, "a start needs a column for each state");
    let columns = names.iter().map(column).collect::<Result<Vec<_>>>()?;
    let track_column = model.data.track.as_ref().map(|name| table.column(name)).transpose()?.flatten();

    // The file may well be an earlier output, so the logs' decimal mark says nothing about it.
    let mut numbers = Numbers::new(&table, None);
    let mut groups: HashMap<String, Vec<f64>> = HashMap::new();
    table.for_each_row(track_column == Some(0), |row| {
        let states = groups.entry(track_column.map_or("", |column| row.cell(column)).to_owned()).or_default();
        for &column in &columns {
            let missing = || row.failure(column, "the value is missing; a start needs every state at every step");
            states.push(numbers.read(&row, column)?.ok_or_else(missing)?);
        }
        Ok(())
    })?;
    numbers.finish(&table)?;

    let rows_of = |id: &str, steps: usize, subject: &str| {
        let states = groups.get(id).or_else(|| groups.get(&*as_text(id))).map_or(&[][..], Vec::as_slice);
        if states.len() != steps * names.len() {
            let (file, rows, steps) =
                (table.name(), counted(states.len() / names.len(), "row"), counted(steps, "step"));
            fail!("{file} has {rows} for the {steps} of {subject}; a start needs a row for each distinct time stamp");
        }
        Ok(states.chunks_exact(names.len()))
    };
    let refusal = |error: crate::Error| Failure(format!("{}: {error}", table.name()));
    if track_column.is_some() {
        let own_rows =
            |track: &Head| rows_of(track.id.as_deref().unwrap_or(""), track.steps, &label(track.id.as_deref()));
        tracks.iter().map(|track| Trajectory::new(own_rows(track)?).map_err(refusal)).collect()
    } else {
        let mut rows = rows_of("", tracks.iter().map(|track| track.steps).sum(), "the logs")?;
        tracks.iter().map(|track| Trajectory::new(rows.by_ref().take(track.steps)).map_err(refusal)).collect()
    }
}
