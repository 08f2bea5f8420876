//! Finds a table's header and its separator.

use csv::StringRecord;

use super::cells::{BLANKS, Records, cleaned, join_stamps, split_plainly};
use super::roles;
use crate::files::limits;
use crate::files::wording::evenly_spaced;

/// In order of preference.
const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', BLANKS];
/// The most lines of a header, be they rows of their own or breaks within a heading.
const MOST_LINES: usize = 5;

#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    Names(&'a [&'a str]),
    /// Any time and position.
    Recognisable,
}

#[derive(Default)]
pub struct Header {
    pub separator: u8,
    pub names: Vec<String>,
    /// The rows of a header of several that come before `names`, nearest first.
    pub above: Vec<Vec<String>>,
    pub line: usize,
    /// Where the rows begin, and that line.
    pub body: (usize, usize),
    /// Whether the file has none, so that the names were made up.
    pub is_inferred: bool,
}

pub fn folded(name: &str) -> String {
    evenly_spaced(name).to_lowercase()
}

/// The column and the place within its cell, if `name` is like `Position[2]`.
pub fn part_of(name: &str) -> Option<(&str, usize)> {
    let (column, place) = name.strip_suffix(']')?.rsplit_once('[')?;
    Some((column, place.parse::<usize>().ok()?.checked_sub(1)?))
}

impl Header {
    /// The columns that `name` stands for together with a heading above, as `nose x` does.
    pub fn qualified(&self, name: &str) -> Vec<usize> {
        let loose = |name: &str| folded(&name.replace(['_', '.', '/', '-', ':'], " "));
        let is_match = |&column: &usize| {
            let mut whole = self.names[column].clone();
            self.above.iter().any(|row| {
                whole = format!("{} {whole}", row[column]);
                [&whole, &format!("{} {}", row[column], self.names[column])].iter().any(|own| loose(own) == loose(name))
            })
        };
        (0..self.names.len()).filter(is_match).collect()
    }

    /// How many of the wanted columns it has, and whether those are all.
    fn score(&self, wanted: Wanted<'_>) -> (usize, bool) {
        match wanted {
            Wanted::Names(wanted) => {
                let own = Vec::from_iter(self.names.iter().map(|name| folded(name)));
                let has = |name: &str| {
                    own.contains(&folded(name)) || (!self.above.is_empty() && !self.qualified(name).is_empty())
                };
                let found = wanted
                    .iter()
                    .filter(|name| has(name) || part_of(name).is_some_and(|(whole, _)| has(whole)))
                    .count();
                (found, found == wanted.len())
            }
            Wanted::Recognisable => {
                let has = |headings| !roles::find(&self.names, headings).is_empty();
                let is_placed = (has(roles::LATITUDE) && has(roles::LONGITUDE))
                    || (has(roles::X) && has(roles::Y))
                    || has(roles::PLACE);
                let is_timed = is_placed && (self.names.iter().any(|name| roles::is_time(name)) || has(roles::FRAME));
                (usize::from(is_placed) + usize::from(is_timed), is_timed)
            }
        }
    }

    /// Two if the first row has as many cells once its time stamp is joined, one if it has them as it is, or else zero.
    fn fit(&self, text: &str) -> u8 {
        let mut rows = text[self.body.0..].lines().take(100).filter(|line| is_row(line));
        let mut record = StringRecord::from(rows.next().map_or_else(Vec::new, |line| split(line, self.separator).0));
        let is_plain = record.len() == self.names.len();
        if self.separator == BLANKS {
            join_stamps(&mut record, &self.names);
        }
        if is_plain { 1 } else { 2 * u8::from(record.len() == self.names.len()) }
    }
}

fn is_row(line: &str) -> bool {
    !line.trim().is_empty() && !line.trim_start().starts_with(['#', '%'])
}

/// The cells of the first record in `text`, without empty ones at the end, and its bytes and lines.
fn split(text: &str, separator: u8) -> (Vec<String>, (usize, usize)) {
    let (mut records, mut record) = (Records::new(text, 0, 0, separator), StringRecord::new());
    let line = records.next_line().unwrap_or_default();
    if !records.read(line, &mut record) {
        split_plainly(line, separator, &mut record);
        (records.offset, records.line) = (line.len(), 1);
    }
    let mut cells = Vec::from_iter(record.iter().map(|cell| cleaned(cell).to_owned()));
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    (cells, (records.offset, records.line))
}

/// Every way in which `lines[at]` may be a header, each with whether the line is no comment.
fn readings(text: &str, lines: &[(usize, &str)], at: usize) -> Vec<(Header, bool)> {
    let ((start, content), last) = (lines[at], lines[(at + MOST_LINES).min(lines.len() - 1)]);
    // Some programs write the header itself as a comment.
    let uncommented = content.trim_start().strip_prefix(['#', '%']);
    let mut found = Vec::new();
    for (content, is_plain, start) in [(uncommented, false), (Some(content), uncommented.is_none())]
        .map(|(part, is_plain)| Some((part?, is_plain, start + content.len() - part?.len())))
        .into_iter()
        .flatten()
    {
        let is_present =
            |&separator: &u8| matches!(separator, b',' | BLANKS) || content.contains(char::from(separator));
        for separator in SEPARATORS.into_iter().filter(is_present) {
            let (names, (bytes, count)) = split(&text[start..last.0 + last.1.len()], separator);
            let above = if separator == BLANKS { Vec::new() } else { rows_above(&lines[..at], separator, &names) };
            let body = (start + bytes, at + 1 + count);
            found.push((Header { separator, names, above, line: at + 1, body, is_inferred: false }, is_plain));
        }
        // Between wide blanks, a heading may have a narrow one.
        let wide = content.split('\t').flat_map(|part| part.split("  ")).map(str::trim).filter(|name| !name.is_empty());
        let (names, body) = (wide.map(str::to_owned).collect(), (start + content.len(), at + 2));
        found.push((Header { separator: BLANKS, names, line: at + 1, body, ..Header::default() }, is_plain));
    }
    found
}

/// Only headings that repeat need those above them. An empty one there stands under the one before.
fn rows_above(lines: &[(usize, &str)], separator: u8, names: &[String]) -> Vec<Vec<String>> {
    let distinct = std::collections::HashSet::<&String>::from_iter(names).len();
    let has_repeats = distinct < names.len() && names.iter().all(|name| roles::number(name).is_none());
    let row = |&(_, line): &(usize, &str)| {
        let mut cells = split(line, separator).0;
        (line.matches(char::from(separator)).count() + 1 >= names.len()).then(|| {
            cells.resize(names.len(), String::new());
            (1..cells.len()).for_each(|at| {
                if cells[at].is_empty() {
                    cells[at] = cells[at - 1].clone()
                }
            });
            cells
        })
    };
    lines.iter().rev().take(if has_repeats { MOST_LINES } else { 0 }).map_while(row).collect()
}

/// The header is the line near the top that names the most of the wanted columns. `given` names replace it.
pub fn find(text: &str, wanted: Wanted<'_>, given: Option<&[String]>) -> Option<Header> {
    let lines = text.split_inclusive('\n').take(limits::PREAMBLE_LINES + 1);
    let lines = Vec::from_iter(lines.scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line))));
    if let Some(names) = given {
        return Some(Header { names: names.to_vec(), is_inferred: false, ..by_its_rows(&lines)? });
    }
    let mut best = None;
    for at in (0..lines.len()).filter(|&at| !lines[at].1.trim().is_empty()) {
        for (header, is_plain) in readings(text, &lines, at) {
            let (found, is_complete) = header.score(wanted);
            let fit = if found > 0 { header.fit(text) } else { 0 };
            // Prose, too, can name the columns with spaces between, so a true separator counts for more.
            let is_separated = header.separator != BLANKS && header.names.len() > 1;
            let is_sure = is_complete && is_plain && is_separated;
            let rank = (
                is_sure,
                is_complete && fit > 0,
                found > 0 && is_separated,
                found,
                is_plain && is_separated,
                fit,
                is_plain,
            );
            if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                best = Some((rank, header));
            }
        }
        if best.as_ref().is_some_and(|(rank, _)| rank.0) {
            break;
        }
    }
    let (rank, header) = best?;
    Some(if rank.3 == 0 { by_its_rows(&lines).unwrap_or(header) } else { header })
}

/// Finds where rows of numbers begin, and takes the line before for the header if it can be one.
fn by_its_rows(lines: &[(usize, &str)]) -> Option<Header> {
    let rows = Vec::from_iter((0..lines.len()).filter(|&at| is_row(lines[at].1)));
    let numbers = |cells: &[String]| cells.iter().filter(|cell| roles::number(cell).is_some()).count();
    let begins = |(place, separator): (usize, u8)| {
        let cells = |at: usize| split(lines[at].1, separator).0;
        let (at, first) = (rows[place], cells(rows[place]));
        let width = |at: usize| {
            if separator == BLANKS { cells(at).len() } else { lines[at].1.matches(char::from(separator)).count() }
        };
        if first.len() < 2 || numbers(&first) == 0 || rows[place..].iter().take(3).any(|&next| width(next) != width(at))
        {
            return None;
        }
        let header = Header { separator, line: at + 1, body: (lines[at].0, at + 1), ..Header::default() };
        Some(match at.checked_sub(1).map(cells).filter(|names| names.len() >= first.len() && numbers(names) == 0) {
            Some(names) => Header { names, line: at, ..header },
            None => Header { names: roles::inferred_names(&first), is_inferred: true, ..header },
        })
    };
    // A comma may be a decimal mark, which the others cannot.
    let separators = [b';', b'\t', b'|', b',', BLANKS];
    (0..rows.len()).flat_map(|place| separators.map(|separator| (place, separator))).find_map(begins)
}
