//! Merges logs into tracks.

mod layout;
mod reading;

use std::collections::HashMap;
use std::path::PathBuf;

use super::number::{Numbers, is_missing};
use super::table::{Row, Table};
use super::time::Clock;
use crate::console::Console;
use crate::failure::{Result, counted, fail, listed, quoted};
use crate::limits;
use crate::model::Model;
use crate::track::{Logs, Source, TrackBuilder};
use layout::Layout;

/// Longer than any date, and short enough that a track's stamps can be indexed with 32 bits.
const LONGEST_STAMP: usize = 200;

/// Something odd about a row that does not stop the run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Oddity {
    Units,
    ShortRow,
    Hash,
    HalfFix,
    LargeBearing,
}

impl Oddity {
    fn description(self) -> &'static str {
        match self {
            Self::Units => "this seems to be a row of units, and was skipped; no units are converted",
            Self::ShortRow => "the row has fewer cells than the header; the last ones were taken to be empty",
            Self::Hash => "the row begins with # but is complete, so it was used; remove it if it is a comment",
            Self::HalfFix => "only one of latitude and longitude is given, so it was not used",
            Self::LargeBearing => "the bearing is more than two full turns; bearings must be radians, not degrees",
        }
    }
}

/// Each oddity in a table, with its first line and its count.
#[derive(Default)]
struct Oddities(Vec<(Oddity, usize, usize)>);

impl Oddities {
    fn note(&mut self, oddity: Oddity, row: &Row<'_>) {
        match self.0.iter_mut().find(|(seen, ..)| *seen == oddity) {
            Some((.., count)) => *count += 1,
            None => self.0.push((oddity, row.line, 1)),
        }
    }
}

struct Merger<'a> {
    model: &'a Model,
    console: &'a Console,
    clock: Clock<'a>,
    tracks: Vec<TrackBuilder>,
    track_numbers: HashMap<String, usize>,
    rows: usize,
    is_one_of_several: bool,
}

pub fn read(paths: &[PathBuf], model: &Model, console: &Console) -> Result<Logs> {
    let measured = model.measured_columns();
    let wanted: Vec<&str> = [&model.time_column]
        .into_iter()
        .chain(&model.track_column)
        .map(String::as_str)
        .chain(measured.clone())
        .collect();
    // A column that no log has is the likeliest mistake, so every header is checked before any row.
    let tables = paths.iter().map(|path| Table::read(path, &model.dialect, &wanted, console));
    let tables = tables.collect::<Result<Vec<_>>>()?;
    let layouts = tables.iter().map(|table| Layout::new(table, model)).collect::<Result<Vec<_>>>()?;
    let files: Vec<String> = tables.iter().map(|table| table.name().to_owned()).collect();
    for name in measured {
        if !tables.iter().any(|table| matches!(table.column(name), Ok(Some(_)))) {
            let (name, present) = (quoted(name), listed(tables.iter().flat_map(|table| &table.header)));
            let files = files.join(" and ");
            fail!("{files}: there is no column {name} among {present}; check `columns` in {}", model.path.display());
        }
    }

    let clock = Clock::new(&model.dialect.time, console);
    let mut merger = Merger {
        model,
        console,
        clock,
        tracks: Vec::new(),
        track_numbers: HashMap::new(),
        rows: 0,
        is_one_of_several: paths.len() > 1,
    };
    for (file, (table, layout)) in (0..).zip(tables.into_iter().zip(layouts)) {
        layout.warn_of_gaps(&table, model, console);
        merger.add_table(file, &table, &layout)?;
    }
    if merger.tracks.is_empty() {
        fail!("{}: there are no rows below the header, so there is nothing to smooth", files.join(" and "));
    }
    Ok(Logs { files, tracks: merger.tracks.into_iter().map(TrackBuilder::finish).collect() })
}

impl Merger<'_> {
    fn add_table(&mut self, file: u32, table: &Table, layout: &Layout) -> Result<()> {
        let (mut numbers, mut oddities) = (Numbers::new(table, self.model.dialect.decimal), Oddities::default());
        let numeric = layout.numeric_columns();
        let (rows_before, most_rows) = (self.rows, limits::rows(self.model.states.len()));
        let mut is_first = true;
        self.clock.begin_table();
        table.for_each_row(!numeric.contains(&0), |row| {
            let cells = || numeric.iter().map(|&column| row.cell(column));
            if cells().all(is_missing) {
                return Ok(());
            }
            if std::mem::take(&mut is_first) && !cells().any(|cell| cell.contains(|c: char| c.is_ascii_digit())) {
                oddities.note(Oddity::Units, &row);
                return Ok(());
            }
            if row.len() < layout.width {
                return Err(row.misfit("complete the row, with empty cells if need be, or remove it"));
            } else if row.is_short() {
                oddities.note(Oddity::ShortRow, &row);
            }
            if layout.track != Some(0) && row.cell(0).starts_with('#') {
                oddities.note(Oddity::Hash, &row);
            }
            self.rows += 1;
            if self.rows > most_rows {
                let (file, line) = (table.name(), row.line);
                fail!("{file}, line {line}: the limit for this model is {most_rows} rows in all; split the log");
            }
            let (time, stamp) = self.clock.read(table, &row, layout.time, &mut numbers)?;
            if stamp.len() > LONGEST_STAMP {
                return Err(row.failure(layout.time, format!("a time may have {LONGEST_STAMP} characters at most")));
            }
            let number = self.track_number(&row, layout)?;
            let builder = &mut self.tracks[number];
            let (step, source) = (builder.add_row(time, &stamp), Source { file, line: row.line as u32 });
            let mut cells = reading::Cells { row: &row, numbers: &mut numbers, oddities: &mut oddities };
            if let Some(controls) = cells.odometry(&layout.odometry)? {
                builder.track.odometry.push((step, controls));
            }
            for (sensor, columns) in &layout.sensors {
                let readings = &mut builder.track.readings[*sensor];
                if cells.add_measurement(&self.model.sensors[*sensor], columns, readings)? {
                    readings.steps.push(step);
                    readings.sources.push(source);
                }
            }
            Ok(())
        })?;
        numbers.finish(table)?;
        for (oddity, line, count) in oddities.0 {
            let others = if count > 1 { format!(" and {}", counted(count - 1, "other")) } else { String::new() };
            self.console.warn(format!("{}, line {line}{others}: {}", table.name(), oddity.description()));
        }
        if self.rows == rows_before && self.is_one_of_several {
            self.console.warn(format!("{} has no rows below its header", table.name()));
        }
        Ok(())
    }

    fn track_number(&mut self, row: &Row<'_>, layout: &Layout) -> Result<usize> {
        let id = layout.track.map(|column| row.cell(column));
        if let (Some(column), Some("")) = (layout.track, id) {
            return Err(row.failure(column, "the track's name is missing; fill it in or remove the row"));
        }
        if self.tracks.last().is_some_and(|last| last.track.id.as_deref() == id) {
            return Ok(self.tracks.len() - 1);
        }
        let key = id.unwrap_or_default();
        if let Some(&number) = self.track_numbers.get(key) {
            return Ok(number);
        }
        self.track_numbers.insert(key.to_owned(), self.tracks.len());
        self.tracks.push(TrackBuilder::new(id, self.model.sensors.len()));
        Ok(self.tracks.len() - 1)
    }
}
