//! Time stamps, as whole nanoseconds so that no digit of a Unix time is lost.

use std::borrow::Cow;

use super::date::{self, DateOrder, Fault};
use super::number::{Numbers, is_missing};
use super::table::{Row, Table};
use crate::console::Console;
use crate::failure::{Result, quoted};

pub use super::date::ORDERS;

pub type Nanoseconds = i128;
pub const SECOND: Nanoseconds = 1_000_000_000;

/// Each unit's name, and the power of ten that turns it into nanoseconds.
pub const UNITS: [(&str, u32); 4] = [("s", 9), ("ms", 6), ("us", 3), ("ns", 0)];

/// Far beyond any clock, and small enough that differences cannot overflow.
const LARGEST: Nanoseconds = 10_i128.pow(30);
/// As Unix time these are the years 1973 and 5138.
const LIKELY_UNIX_TIMES: std::ops::Range<Nanoseconds> = 100_000_000 * SECOND..100_000_000_000 * SECOND;

#[derive(Clone, Default)]
pub struct TimeSettings {
    /// From [`UNITS`].
    pub unit: Option<u32>,
    pub order: Option<DateOrder>,
    /// A `strptime` pattern.
    pub format: Option<String>,
}

/// How a stamp is written, which decides what it can be compared with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    TimeOfDay,
    LocalDate,
    ZonedDate,
}

impl Kind {
    fn is_date(self) -> bool {
        matches!(self, Self::LocalDate | Self::ZonedDate)
    }
}

/// Reads the time stamps of all logs, and checks that they are on one scale.
pub struct Clock<'a> {
    settings: &'a TimeSettings,
    console: &'a Console,
    /// The order of day and month in the current table.
    order: Option<DateOrder>,
    first: Option<(Kind, Nanoseconds, String)>,
    /// The last stamp in the current table.
    previous: Option<(Kind, Nanoseconds)>,
    has_warned_of_zones: bool,
    has_warned_of_leap: bool,
}

impl<'a> Clock<'a> {
    pub fn new(settings: &'a TimeSettings, console: &'a Console) -> Self {
        Self {
            settings,
            console,
            order: settings.order,
            first: None,
            previous: None,
            has_warned_of_zones: false,
            has_warned_of_leap: false,
        }
    }

    pub fn begin_table(&mut self) {
        (self.order, self.previous) = (self.settings.order, None);
    }

    /// The time, and its text for the output, where every number has a decimal point.
    pub fn read<'r>(
        &mut self,
        table: &Table,
        row: &'r Row<'_>,
        column: usize,
        numbers: &mut Numbers,
    ) -> Result<(Nanoseconds, Cow<'r, str>)> {
        let (kind, time) = self.parse(table, row, column, numbers)?;
        let cell = row.cell(column);
        let remark = |message: &str| row.failure(column, format_args!("{} {message}", quoted(cell)));
        if self.first.is_none() && kind == Kind::Number && self.settings.unit.is_none() && time >= LIKELY_UNIX_TIMES.end
        {
            let message = "was read as seconds; if it is not, set `time_unit` or `time_format` under [data]";
            self.console.warn(remark(message).0);
        }
        let (first_kind, first_time, first_cell) = self.first.get_or_insert_with(|| (kind, time, cell.to_owned()));
        let is_absolute =
            |kind: Kind, time| kind.is_date() || (kind == Kind::Number && LIKELY_UNIX_TIMES.contains(&time));
        if kind != *first_kind {
            if !is_absolute(kind, time) || !is_absolute(*first_kind, *first_time) {
                let first = quoted(first_cell);
                return Err(remark(&format!("cannot be compared with {first}; write every time in the same way")));
            }
            if [kind, *first_kind].contains(&Kind::LocalDate) && !std::mem::replace(&mut self.has_warned_of_zones, true)
            {
                let first = quoted(first_cell);
                self.console.warn(remark(&format!("is mixed with {first}; times without a zone were read as UTC")).0);
            }
        }
        if kind != Kind::Number && cell.contains(":59:60") && !std::mem::replace(&mut self.has_warned_of_leap, true) {
            self.console.warn(remark("is a leap second, and was merged with a second beside it").0);
        }
        if let Some((Kind::TimeOfDay, previous)) = self.previous.replace((kind, time))
            && previous - time > 12 * 3600 * SECOND
        {
            return Err(remark("may be earlier than the row above, or on the next day; add dates to the times"));
        }
        let plain = if kind == Kind::Number { numbers.plain(row, column) } else { None };
        Ok((time, plain.unwrap_or(Cow::Borrowed(cell))))
    }

    fn parse(
        &mut self,
        table: &Table,
        row: &Row<'_>,
        column: usize,
        numbers: &mut Numbers,
    ) -> Result<(Kind, Nanoseconds)> {
        let cell = row.cell(column);
        let refusal = |message: &str| row.failure(column, format_args!("{} {message}", quoted(cell)));
        if is_missing(cell) {
            return Err(row.failure(column, "the time is missing; fill it in or remove the row"));
        }
        if let Some(format) = &self.settings.format {
            return date::parse_with_format(cell, format)
                .map_err(|error| refusal(&format!("does not match `time_format` under [data]: {error}")));
        }
        if !cell.contains(':')
            && let Some(text) = numbers.plain(row, column)
            && let Some(time) = decimal_nanoseconds(&text, self.settings.unit.unwrap_or(9))
        {
            return Ok((Kind::Number, time));
        }
        let mut parsed = date::parse(cell, self.order);
        if parsed == Err(Fault::NeedsOrder) {
            self.order = infer_order(table, column)?;
            parsed = date::parse(cell, self.order);
        }
        parsed.map_err(|fault| match fault {
            Fault::NeedsOrder => refusal(
                "is ambiguous, as either the day or the month may come first; \
                 set `date_order = \"day-first\"` or `date_order = \"month-first\"` under [data]",
            ),
            Fault::Unreadable => refusal(
                "is not a time; write seconds or a date such as 2024-02-29T13:05:00Z, \
                 or set `date_order` or `time_format` under [data]",
            ),
        })
    }
}

/// The order in the first date that can be read in only one way.
fn infer_order(table: &Table, column: usize) -> Result<Option<DateOrder>> {
    let mut order = None;
    table.for_each_row(column != 0, |row| {
        if order.is_none() && date::parse(row.cell(column), None) == Err(Fault::NeedsOrder) {
            let mut valid = ORDERS.iter().filter(|(_, order)| date::parse(row.cell(column), Some(*order)).is_ok());
            order = valid.next().filter(|_| valid.next().is_none()).map(|(_, order)| *order);
        }
        Ok(())
    })?;
    Ok(order)
}

/// A decimal number times 10 to the `power`, rounded to a whole number.
pub fn decimal_nanoseconds(text: &str, power: u32) -> Option<Nanoseconds> {
    let (digits, exponent) = match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, exponent.parse::<i16>().ok()?),
        None => (text, 0),
    };
    let unsigned = digits.strip_prefix(['-', '+']).unwrap_or(digits);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    // How many digits are still to come before the point.
    let mut places = whole.len() as i64 + i64::from(exponent) + i64::from(power);
    let mut value: Nanoseconds = 0;
    for byte in whole.bytes().chain(fraction.bytes()) {
        let digit = Nanoseconds::from(char::from(byte).to_digit(10)?);
        match places {
            1.. if value > LARGEST => return None,
            1.. => value = 10 * value + digit,
            0 if digit >= 5 => value += 1,
            _ => {}
        }
        places -= 1;
    }
    let value = value.checked_mul(10_i128.checked_pow(places.max(0) as u32)?).filter(|&value| value <= LARGEST)?;
    Some(if digits.starts_with('-') { -value } else { value })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_exact() {
        for (text, expected) in [
            ("1700000000.000001", 1_700_000_000_000_001_000),
            ("1.700000000000001e+09", 1_700_000_000_000_001_000),
            ("0.30000000000000004", 300_000_000),
            ("0.29999999999999993", 300_000_000),
            ("-.5", -500_000_000),
            ("+2.", 2 * SECOND),
            ("5E-10", 1),
            ("1e-400", 0),
        ] {
            assert_eq!(decimal_nanoseconds(text, 9), Some(expected), "{text}");
        }
        for text in ["", ".", "-", "1e", "e1", "1.2.3", "1e300", "inf", "--1", "0x10", &"9".repeat(50)] {
            assert_eq!(decimal_nanoseconds(text, 9), None, "{text}");
        }
    }
}
