//! Counts what is odd or skipped in a table, to say so once.

use crate::files::failure::{Failure, Result};
use crate::files::input::table::{Row, Table};
use crate::files::notes::Notes;
use crate::files::wording::counted;

const LINES_NAMED: usize = 3;

/// Something about a row that does not stop the run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Oddity {
    Headings,
    ShortRow,
    WideRow,
    Hash,
    HalfFix,
    LargeAngle,
    NoFix,
    NoAccuracy,
    UnknownBeacon,
    NoInput,
    Unreadable,
}

impl Oddity {
    fn description(self) -> &'static str {
        match self {
            Self::Headings => "this seems to be a row of units or headings, and was skipped; no units are converted",
            Self::ShortRow => "the row has fewer cells than the header; the last ones were taken to be empty",
            Self::WideRow => "the row has more cells than the header; the last ones were not used",
            Self::Hash => "the row begins with # but is complete, so it was used; remove it if it is a comment",
            Self::HalfFix => "only one of a pair of values is given, so it was not used",
            Self::LargeAngle => "an angle is more than two full turns; for degrees, set `angle_unit = \"deg\"`",
            Self::NoFix => "with no fix",
            Self::NoAccuracy => "without an accuracy",
            Self::UnknownBeacon => "of an unknown beacon",
            Self::NoInput => "without a value that a formula needs",
            Self::Unreadable => "that could not be read",
        }
    }
}

/// Why a reading was left out.
pub struct Skip(pub Oddity, pub Failure);

impl From<Failure> for Skip {
    fn from(failure: Failure) -> Self {
        Self(Oddity::Unreadable, failure)
    }
}

struct Tally {
    oddity: Oddity,
    count: usize,
    lines: Vec<usize>,
    /// If readings were skipped, why the first was.
    reason: Option<Failure>,
}

#[derive(Default)]
pub struct Oddities(Vec<Tally>);

impl Oddities {
    pub fn note(&mut self, oddity: Oddity, row: &Row<'_>) {
        self.count(oddity, row, None);
    }

    pub fn skip(&mut self, Skip(oddity, reason): Skip, row: &Row<'_>) {
        self.count(oddity, row, Some(reason));
    }

    fn count(&mut self, oddity: Oddity, row: &Row<'_>, reason: Option<Failure>) {
        match self.0.iter_mut().find(|tally| tally.oddity == oddity) {
            Some(tally) => {
                tally.count += 1;
                tally
                    .lines
                    .extend((tally.lines.len() < LINES_NAMED && !tally.lines.contains(&row.line)).then_some(row.line));
            }
            None => self.0.push(Tally { oddity, count: 1, lines: vec![row.line], reason }),
        }
    }

    /// Many unreadable cells among `rows` are no accident: the file is being misread.
    pub fn check_few_unreadable(&self, rows: usize) -> Result<()> {
        let is_many = |count: usize| 4 * count > rows || (count > 2 && 10 * count > rows);
        let many = self.0.iter().find(|tally| tally.oddity == Oddity::Unreadable && is_many(tally.count));
        many.and_then(|tally| tally.reason.clone()).map_or(Ok(()), Err)
    }

    pub fn first_skip(&self) -> Option<Failure> {
        self.0.iter().find_map(|tally| tally.reason.clone())
    }

    pub fn warn(self, table: &Table<'_>, notes: &Notes) {
        for Tally { oddity, count, lines, reason } in self.0 {
            let (name, description) = (table.name(), oddity.description());
            let others = if count > 1 { format!(" and {}", counted(count - 1, "other")) } else { String::new() };
            let places = Vec::from_iter(lines.iter().map(usize::to_string)).join(", ")
                + if count > lines.len() { ", …" } else { "" };
            notes.warn(match reason {
                Some(reason) if count > 1 => {
                    format!("skipped {count} readings {description} (lines {places}); the first: {reason}")
                }
                Some(reason) => format!("skipped 1 reading {description}: {reason}"),
                None => format!("{name}, line {}{others}: {description}", lines[0]),
            });
        }
    }
}
