//! Reads a row's time stamp, from one cell or several.

use std::borrow::Cow;

use jiff::tz::TimeZone;

use super::date::{self, DateOrder, Fault, ORDERS};
use super::number::{Numbers, is_missing};
use super::stamp::{Kind, LIKELY_UNIX_TIMES, Nanoseconds, SECOND, Unit};
use super::table::{Row, Table};
use super::{parts, roles};
use crate::files::failure::{Failure, Result};
use crate::files::notes::Notes;
use crate::files::wording::{listed, quoted};

const HOUR: Nanoseconds = 3600 * SECOND;

#[derive(Clone, Default)]
pub struct TimeSettings {
    /// None, or one for each time column.
    pub units: Vec<Unit>,
    pub order: Option<DateOrder>,
    /// A `strptime` pattern.
    pub format: Option<String>,
    /// For dates that name none.
    pub zone: Option<TimeZone>,
}

/// A time and its text for the output, or why the row has none.
pub type Stamp<'r> = Result<(Nanoseconds, Cow<'r, str>)>;

/// Reads the time stamps of all logs, and checks that they are on one scale.
pub struct Clock<'a> {
    stated: &'a TimeSettings,
    notes: &'a Notes,
    /// Those for the current table, with what it shows of the order and the units.
    settings: TimeSettings,
    /// The current table's time columns: those that the model names, and all that are read.
    named: Vec<usize>,
    columns: Vec<usize>,
    /// A further one, with the fraction of the second.
    fraction: Option<(usize, Unit)>,
    first: Option<(Kind, Nanoseconds, String)>,
    /// The last stamp in the current table.
    previous: Option<(Kind, Nanoseconds)>,
    has_warned_of_zones: bool,
    has_warned_of_leap: bool,
}

impl<'a> Clock<'a> {
    pub fn new(stated: &'a TimeSettings, notes: &'a Notes) -> Self {
        let (settings, named, columns) = (stated.clone(), Vec::new(), Vec::new());
        let (has_warned_of_zones, has_warned_of_leap) = (false, false);
        Self {
            stated,
            notes,
            settings,
            named,
            columns,
            fraction: None,
            first: None,
            previous: None,
            has_warned_of_zones,
            has_warned_of_leap,
        }
    }

    /// Whether the times count from 1970.
    pub fn is_absolute(&self) -> bool {
        self.first.as_ref().is_some_and(|&(kind, time, _)| kind.is_absolute(time))
    }

    pub fn begin_table(&mut self, table: &Table<'_>, named: &[usize]) {
        (self.named, self.columns, self.previous) = (named.to_vec(), named.to_vec(), None);
        self.settings = if table.has_own_times() { TimeSettings::default() } else { self.stated.clone() };
        let is_open = self.settings.format.is_none() && self.settings.units.len() < 2 && !table.has_own_times();
        if is_open {
            self.columns = parts::completed(table, named);
        }
        if self.columns != named {
            let parts = listed(self.columns.iter().map(|&column| &table.header[column]));
            self.notes.warn(format!(
                "{}: each time stamp is split between {parts}, so all were used; list them in `time` under [data]",
                table.name()
            ));
        }
        let last = self.columns[1..].last().filter(|_| is_open);
        self.fraction = last.and_then(|&column| Some((column, parts::fraction_unit(&table.header[column])?)));
        self.columns.truncate(self.columns.len() - usize::from(self.fraction.is_some()));
        if self.settings.units.is_empty() && self.columns.len() > 1 {
            let units = self.columns.iter().map(|&column| Unit::named(roles::time_unit(&table.header[column])?));
            self.settings.units = units.collect::<Option<_>>().unwrap_or_default();
        }
    }

    /// The outer error is one that no other row can make up for.
    pub fn read<'r>(&mut self, table: &Table<'_>, row: &'r Row<'_>, numbers: &mut Numbers) -> Result<Stamp<'r>> {
        let (cell, column) = (joined(row, &self.columns), self.named[0]);
        let remark = |message: &str| row.failure(column, format_args!("{} {message}", quoted(&cell)));
        if self.columns.iter().any(|&column| is_missing(row.cell(column))) {
            return Ok(Err(row.failure(column, "the time is missing; fill it in or remove the row")));
        }
        let (kind, mut time) = match self.parse(table, row, &cell, numbers) {
            Ok(found) => found,
            Err(Fault::Unreadable(reason)) => return Ok(Err(remark(&reason))),
            Err(fault) => return Err(remark(&fault.to_string())),
        };
        if let Some((column, unit)) = self.fraction {
            let Some((_, fraction)) = unit.read(row.cell(column)) else {
                return Ok(Err(row.failure(column, "the fraction of the second is not a number")));
            };
            time += fraction;
        }
        if self.first.is_none() && kind == Kind::TimeOfDay && cell.matches(':').count() == 1 && time < HOUR {
            self.notes.warn(remark("was read as hours and minutes; write minutes and seconds as 00:mm:ss").0);
        }
        if self.first.is_none() && kind == Kind::Number && self.settings.units.is_empty() {
            let doubt = doubt_of_seconds(&table.header[column], &cell, time);
            doubt
                .into_iter()
                .for_each(|doubt| self.notes.warn(remark(&format!("was read as seconds; {doubt} under [data]")).0));
        }
        self.check_scale((kind, time), &cell, remark)?;
        let is_one_number = kind != Kind::TimeOfDay && self.named.len() == 1 && !cell.contains([':', ' ', '/']);
        let plain = if is_one_number && (kind == Kind::Number || !self.settings.units.is_empty()) {
            numbers.plain(row, column)
        } else {
            None
        };
        Ok(Ok((time, plain.unwrap_or_else(|| joined(row, &self.named)))))
    }

    fn check_scale(
        &mut self,
        (kind, time): (Kind, Nanoseconds),
        cell: &str,
        remark: impl Fn(&str) -> Failure,
    ) -> Result<()> {
        let (first_kind, first_time, first_cell) = self.first.get_or_insert_with(|| (kind, time, cell.to_owned()));
        if kind != *first_kind {
            let first = quoted(first_cell);
            if !kind.is_absolute(time) || !first_kind.is_absolute(*first_time) {
                return Err(remark(&format!("cannot be compared with {first}; write every time in the same way")));
            }
            if [kind, *first_kind].contains(&Kind::LocalDate) && !std::mem::replace(&mut self.has_warned_of_zones, true)
            {
                self.notes.warn(remark(&format!("is mixed with {first}; times without a zone were read as UTC")).0);
            }
        }
        if kind != Kind::Number && cell.contains(":59:60") && !std::mem::replace(&mut self.has_warned_of_leap, true) {
            self.notes.warn(remark("is a leap second, and was merged with a second beside it").0);
        }
        if let Some((Kind::TimeOfDay, previous)) = self.previous.replace((kind, time)) {
            if previous - time > 12 * HOUR {
                return Err(remark("may be earlier than the row above, or on the next day; add dates to the times"));
            }
            // A log that has its newest row first passes midnight backwards.
            if time - previous > 22 * HOUR {
                self.notes
                    .warn(remark("was read as later than the row above; if it is on the day before, add dates").0);
            }
        }
        Ok(())
    }

    fn parse(
        &mut self,
        table: &Table<'_>,
        row: &Row<'_>,
        cell: &str,
        numbers: &mut Numbers,
    ) -> Result<(Kind, Nanoseconds), Fault> {
        let zone = self.settings.zone.as_ref();
        if let Some(format) = &self.settings.format {
            return date::parse_with_format(cell, format, zone);
        }
        if !cell.contains(':') {
            if let Some(found) = self.count(row, numbers) {
                return Ok(found);
            }
            if let Some((week, second)) =
                cell.split_once(' ').filter(|(week, second)| roles::is_week_and_second(week, second))
            {
                return sum([Unit::GPS_WEEK.read(week), Unit::SECOND.read(second)]).ok_or_else(Fault::unreadable);
            }
        }
        let mut parsed = date::parse(cell, self.settings.order, zone);
        if parsed == Err(Fault::NeedsOrder) {
            self.settings.order = infer_order(table, &self.columns);
            parsed = date::parse(cell, self.settings.order, zone);
        }
        parsed
    }

    /// The time of cells that are numbers, each in its unit.
    fn count(&self, row: &Row<'_>, numbers: &mut Numbers) -> Option<(Kind, Nanoseconds)> {
        let units = if self.settings.units.is_empty() { &[Unit::SECOND][..] } else { &self.settings.units };
        let part = |(&column, unit): (&usize, &Unit)| unit.read(&numbers.plain(row, column)?);
        (units.len() == self.columns.len()).then(|| sum(self.columns.iter().zip(units).map(part)))?
    }
}

fn sum(parts: impl IntoIterator<Item = Option<(Kind, Nanoseconds)>>) -> Option<(Kind, Nanoseconds)> {
    parts.into_iter().reduce(|whole, part| Some((whole?.0, whole?.1 + part?.1)))?
}

fn joined<'r>(row: &'r Row<'_>, columns: &[usize]) -> Cow<'r, str> {
    match columns {
        [column] => row.cell(*column).into(),
        _ => Vec::from_iter(columns.iter().map(|&column| row.cell(column))).join(" ").into(),
    }
}

/// What else a first stamp may be, and the setting for that.
fn doubt_of_seconds(name: &str, cell: &str, time: Nanoseconds) -> Option<String> {
    if let Some(format) = roles::compact_date_format(cell) {
        Some(format!("if it is a date, set `time_format = \"{format}\"`"))
    } else if time >= LIKELY_UNIX_TIMES.end {
        Some("if it is not, set `time_unit` or `time_format`".to_owned())
    } else if roles::may_be_serial(name, cell) {
        Some("if it is a spreadsheet's date, set `time_unit = \"spreadsheet\"`".to_owned())
    } else {
        let unit = roles::time_unit(name).filter(|&unit| unit != "s")?;
        Some(format!("if the heading is right, set `time_unit = \"{unit}\"`"))
    }
}

/// The order in the first date that can be read in only one way.
fn infer_order(table: &Table<'_>, columns: &[usize]) -> Option<DateOrder> {
    let mut order = None;
    _ = table.walk(true, |row| {
        let cell = joined(&row, columns);
        if date::parse(&cell, None, None) == Err(Fault::NeedsOrder) {
            let mut valid = ORDERS.iter().filter(|(_, order)| date::parse(&cell, Some(*order), None).is_ok());
            order = valid.next().filter(|_| valid.next().is_none()).map(|(_, order)| *order);
        }
        Ok(order.is_none())
    });
    order
}
