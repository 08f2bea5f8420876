//! Numbers with either decimal mark, and the words for a missing one.

use std::borrow::Cow;

use super::table::{Row, Table};
use crate::files::failure::Result;
use crate::files::wording::quoted;

const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none"];
/// Besides the other decimal mark, what may stand between thousands.
const GROUPING: [char; 4] = [' ', '\u{a0}', '\u{202f}', '\''];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    fn symbol(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

/// How one column has used one mark.
#[derive(Clone, Default)]
struct Usage {
    /// It was seen where only a decimal mark can stand, as in `1,25`.
    certain: bool,
    /// The first line and cell where it might be separating thousands, as in `1,250`.
    doubtful: Option<(usize, String)>,
}

impl Usage {
    fn is_seen(&self) -> bool {
        self.certain || self.doubtful.is_some()
    }
}

/// Reads a table's numbers. A lone mark is taken as decimal, and [`finish`](Self::finish) checks that this was safe.
pub struct Numbers {
    stated: Option<DecimalMark>,
    /// By column, then by mark.
    usage: Vec<[Usage; 2]>,
    /// The user's own words and numbers for a missing value.
    markers: Vec<(String, Option<f64>)>,
}

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

impl Numbers {
    pub fn new(table: &Table<'_>, stated: Option<DecimalMark>) -> Self {
        let stated = if table.has_own_numbers() { Some(DecimalMark::Point) } else { stated };
        Self { stated, usage: vec![Default::default(); table.header.len()], markers: Vec::new() }
    }

    pub fn with_markers(self, markers: &[String]) -> Self {
        Self { markers: markers.iter().map(|marker| (marker.clone(), marker.parse().ok())).collect(), ..self }
    }

    /// The finite number in a cell, or `None` if it is missing.
    pub fn read(&mut self, row: &Row<'_>, column: usize) -> Result<Option<f64>> {
        let cell = row.cell(column);
        let number = self.plain(row, column).and_then(|text| text.parse::<f64>().ok());
        let is_marker = |(text, value): &(String, Option<f64>)| {
            text.eq_ignore_ascii_case(cell) || (value.is_some() && *value == number)
        };
        match number {
            _ if self.markers.iter().any(is_marker) => Ok(None),
            Some(number) if number.is_finite() => Ok(Some(number)),
            _ if is_missing(cell) => Ok(None),
            _ => {
                let setting = if self.stated.is_some() { ", or check `decimal` under [data]" } else { "" };
                let message = format!(
                    "{} is not a finite number; correct it, leave it empty, or list it in `missing` under [data]{setting}",
                    quoted(cell)
                );
                Err(row.failure(column, message))
            }
        }
    }

    /// The cell with a decimal point and nothing between thousands, unless its groups of digits are irregular.
    pub fn plain<'a>(&mut self, row: &'a Row<'_>, column: usize) -> Option<Cow<'a, str>> {
        let cell = row.cell(column);
        let last_mark = cell.bytes().rposition(|byte| matches!(byte, b'.' | b','));
        let seen =
            last_mark.map(|at| if cell.as_bytes()[at] == b'.' { DecimalMark::Point } else { DecimalMark::Comma });
        let mark = self.stated.or(seen).unwrap_or(DecimalMark::Point);
        if self.stated.is_none() && seen.is_some() {
            let usage = &mut self.usage[column][mark as usize];
            if !is_grouped(cell, |c| c == mark.symbol()) {
                usage.certain = true;
            } else if usage.doubtful.is_none() {
                usage.doubtful = Some((row.line, cell.to_owned()));
            }
        }
        if mark == DecimalMark::Point && cell.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-')) {
            return Some(Cow::Borrowed(cell));
        }
        let cell = cell.replace('−', "-");
        let (whole, rest) = cell.split_at(cell.find(mark.symbol()).unwrap_or(cell.len()));
        let separates = |c: char| c == mark.other().symbol() || GROUPING.contains(&c);
        if rest.contains(separates) || (whole.contains(separates) && !is_grouped(whole, separates)) {
            return None;
        }
        Some(Cow::Owned(whole.replace(separates, "") + &rest.replace(',', ".")))
    }

    /// Refuses a table in which a mark that was read as decimal may have separated thousands.
    pub fn finish(self, table: &Table<'_>) -> Result<()> {
        for mark in [DecimalMark::Point, DecimalMark::Comma] {
            let (own, other) = (mark as usize, mark.other() as usize);
            let is_customary = mark == DecimalMark::Point || table.separator() == b';';
            let table_agrees = !self.usage.iter().any(|usage| usage[other].is_seen())
                && (is_customary || self.usage.iter().any(|usage| usage[own].certain));
            for (column, usage) in self.usage.iter().enumerate() {
                let column_agrees = usage[own].certain && !usage[other].is_seen();
                if let Some((line, cell)) = usage[own].doubtful.as_ref().filter(|_| !table_agrees && !column_agrees) {
                    let message = format!(
                        "{} is ambiguous, as its mark may be decimal or separate thousands; \
                         set `decimal = \",\"` or `decimal = \".\"` under [data]",
                        quoted(cell)
                    );
                    return Err(table.failure(*line, column, message));
                }
            }
        }
        Ok(())
    }
}

/// Whether `text` is a whole number with its digits in groups of three.
fn is_grouped(text: &str, separates: impl Fn(char) -> bool) -> bool {
    let mut groups = text.trim_start_matches(['-', '+', '−']).split(separates);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0') && is_digits(first))
        && groups.all(|group| group.len() == 3 && is_digits(group))
}
