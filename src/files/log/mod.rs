//! Merges logs into tracks.

mod formula_names;
mod layout;
mod oddities;
mod order;
mod reading;
mod repeats;
pub mod start;
mod store;

use layout::Layout;
use oddities::{Oddities, Oddity};
use reading::Cells;
pub use store::{Head, Logs};

use super::failure::{Result, fail};
use super::input::header::Wanted;
use super::input::number::{Numbers, is_missing};
use super::input::table::{Row, Table};
use super::input::text::Text;
use super::input::time::Clock;
use super::limits;
use super::model::Model;
use super::notes::Notes;
use super::track::Source;
use super::wording::{listed, quoted};

/// Longer than any date, and short enough that all stamps can be indexed with 32 bits.
const LONGEST_STAMP: usize = 200;
/// Rows of units or further headings that may follow the header.
const MOST_HEADINGS: usize = 5;
/// So many rows are enough to tell that a table is being misread.
const TRIAL_ROWS: usize = 10_000;

struct Merger<'a> {
    model: &'a Model,
    notes: &'a Notes,
    clock: Clock<'a>,
    logs: Logs,
    rows: usize,
}

/// The reading of one table.
struct Pass<'a> {
    file: u32,
    table: &'a Table<'a>,
    layout: &'a Layout,
    used: Vec<usize>,
    numbers: Numbers,
    oddities: Oddities,
    rows: usize,
    readings: usize,
    first_surplus: usize,
}

pub fn read(texts: &[Text], model: &Model, notes: &Notes) -> Result<Logs> {
    let needed = model.measured_columns().chain(model.signal_columns());
    let wanted =
        Vec::from_iter(model.data.time.iter().chain(&model.data.track).map(String::as_str).chain(needed.clone()));
    // A column that no log has is the likeliest mistake, so every header is checked before any row.
    let tables = texts.iter().map(|text| Table::new(text, &model.data.dialect, Wanted::Names(&wanted), notes));
    let tables = tables.collect::<Result<Vec<_>>>()?;
    let is_absent = |name: &str| tables.iter().all(|table| matches!(table.column(name), Ok(None)));
    let (headings, files) = (
        tables.iter().flat_map(|table| &table.header),
        Vec::from_iter(tables.iter().map(|table| table.name().to_owned())),
    );
    formula_names::check(model, &tables, notes)?;
    let layouts = tables.iter().map(|table| Layout::new(table, model)).collect::<Result<Vec<_>>>()?;
    if let Some(name) = needed.into_iter().find(|name| is_absent(name)) {
        let (files, name, present) = (files.join(" and "), quoted(name), listed(headings));
        fail!("{files}: there is no column {name} among {present}; check `columns` in {}", model.path.display());
    }

    let clock = Clock::new(&model.data.dialect.time, notes);
    let mut merger = Merger { model, notes, clock, logs: Logs::new(files, model), rows: 0 };
    for (file, (table, layout)) in (0..).zip(tables.iter().zip(&layouts)) {
        layout.warn_of_gaps(table, model, notes);
        merger.add_table(file, table, layout)?;
    }
    let Merger { mut logs, clock, .. } = merger;
    if logs.tracks.is_empty() {
        fail!("{}: there are no rows below the header, so there is nothing to smooth", logs.files.join(" and "));
    }
    logs.sort(clock.is_absolute());
    order::warn_of_disorder(&logs, model, notes);
    Ok(logs)
}

impl Merger<'_> {
    fn add_table(&mut self, file: u32, table: &Table<'_>, layout: &Layout) -> Result<()> {
        let (model, numeric) = (self.model, layout.numeric_columns());
        let numbers = Numbers::new(table, model.data.dialect.decimal).with_markers(&model.data.dialect.missing);
        let (used, oddities) = (layout.all_columns(), Oddities::default());
        let mut pass = Pass { file, table, layout, used, numbers, oddities, rows: 0, readings: 0, first_surplus: 0 };
        let most_rows = if model.motion.imu().is_some() { limits::ROWS } else { limits::rows(model.states.len()) };
        let mut headings = 0;
        self.clock.begin_table(table, &layout.time);
        table.walk(!numeric.contains(&0), |row| {
            let cells = || numeric.iter().map(|&column| row.cell(column));
            let is_wordy =
                |cell: &str| !cell.trim_start_matches(['-', '+', '−', '.']).starts_with(|c: char| c.is_ascii_digit());
            if cells().all(is_missing) {
                return Ok(true);
            }
            if pass.rows == 0
                && headings < MOST_HEADINGS
                && cells().all(is_wordy)
                && !row.cell(layout.time[0]).contains(':')
                && !row.cell(layout.time[0]).ends_with(|c: char| c.is_ascii_digit())
            {
                headings += 1;
                pass.oddities.note(Oddity::Headings, &row);
                return Ok(true);
            }
            if self.rows >= most_rows {
                fail!(
                    "{}, line {}: the limit for this model is {most_rows} rows in all; split the log",
                    table.name(),
                    row.line
                );
            }
            if let Err(failure) = self.add_row(&row, &mut pass)? {
                pass.oddities.skip(failure.into(), &row);
            }
            (self.rows, pass.rows) = (self.rows + 1, pass.rows + 1);
            if pass.rows.is_multiple_of(TRIAL_ROWS) {
                pass.oddities.check_few_unreadable(4 * pass.rows)?;
            }
            Ok(true)
        })?;
        let Pass { numbers, oddities, rows, readings, .. } = pass;
        oddities.check_few_unreadable(rows)?;
        let is_alone = self.logs.files.len() == 1;
        oddities.first_skip().filter(|_| readings == 0 && is_alone).map_or(Ok(()), Err)?;
        numbers.finish(table)?;
        oddities.warn(table, self.notes);
        if rows == 0 && !is_alone {
            self.notes.warn(format!("{} has no rows below its header", table.name()));
        }
        Ok(())
    }

    /// The inner error says why the whole row is skipped.
    fn add_row(&mut self, row: &Row<'_>, pass: &mut Pass<'_>) -> Result<Result<()>> {
        let layout = pass.layout;
        if let Err(failure) = pass.check_width(row) {
            return Ok(Err(failure));
        }
        if layout.track != Some(0) && row.cell(0).starts_with('#') {
            pass.oddities.note(Oddity::Hash, row);
        }
        let id = layout.track.map(|column| row.cell(column));
        let (time, stamp) = match (self.clock.read(pass.table, row, &mut pass.numbers)?, layout.track) {
            (Err(failure), _) => return Ok(Err(failure)),
            (_, Some(column)) if id == Some("") => {
                return Ok(Err(row.failure(column, "the track's name is missing; fill it in or remove the row")));
            }
            (Ok((_, stamp)), _) if stamp.len() > LONGEST_STAMP => {
                return Ok(Err(
                    row.failure(layout.time[0], format!("a time may have {LONGEST_STAMP} characters at most"))
                ));
            }
            (Ok(found), _) => found,
        };
        let (step, source) = (self.logs.add_row(id, time, &stamp), Source { file: pass.file, line: row.line as u32 });
        let (all, mut cells) =
            (&mut self.logs.rows, Cells { row, numbers: &mut pass.numbers, oddities: &mut pass.oddities });
        all.odometry.extend(cells.inputs(&layout.inputs).map(|controls| (step, controls)));
        all.imu.extend(cells.inputs(&layout.inputs).map(|sample| (step, sample)));
        for (signal, &column) in all.signals.iter_mut().zip(&layout.signals) {
            signal.extend(cells.inputs(&[column]).map(|[value]| (step, value)));
        }
        for (sensor, columns) in &layout.sensors {
            let readings = &mut all.readings[*sensor];
            // Such a model only takes what it can of the velocities, and nothing is lost without them.
            let is_optional = self.model.journey.as_ref().is_some_and(|journey| journey.velocity == Some(*sensor));
            let (mut unheard, Cells { numbers, oddities, .. }) = (Oddities::default(), &mut cells);
            let mut cells = Cells { row, numbers, oddities: if is_optional { &mut unheard } else { oddities } };
            if cells.add_measurement(&self.model.sensors[*sensor], columns, readings) {
                readings.steps.push(step);
                readings.sources.push(source);
                pass.readings += 1;
            }
        }
        Ok(Ok(()))
    }
}

impl Pass<'_> {
    fn check_width(&mut self, row: &Row<'_>) -> Result<()> {
        if self.rows == 0 {
            self.first_surplus = row.surplus();
        }
        if !row.reaches(&self.used) {
            return Err(row.misfit("complete the row, with empty cells if need be, or remove it"));
        } else if row.is_short() {
            self.oddities.note(Oddity::ShortRow, row);
        } else if row.surplus() > 0 && row.has_harmless_surplus(self.first_surplus, self.rows) {
            self.oddities.note(Oddity::WideRow, row);
        } else if row.surplus() > 0 {
            return Err(row.too_wide());
        }
        Ok(())
    }
}
