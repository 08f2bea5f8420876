//! A table's columns, and the walk over its rows.

use std::fmt::Display;

use csv::StringRecord;

use super::Dialect;
use super::cells::{BLANKS, Records, cleaned, join_stamps, may_have_shifted, split_plainly};
use super::header::{self, Header, Wanted, folded, part_of};
use super::roles::{self, Shape};
use super::text::{Origin, Text};
use crate::files::failure::{Failure, Result, fail};
use crate::files::notes::Notes;
use crate::files::wording::{listed, quoted};

/// The rows by which a column's cells are judged.
const SAMPLE: usize = 50;

pub struct Table<'a> {
    text: &'a Text,
    notes: &'a Notes,
    found: Header,
    /// The file's own columns, and then those that are parts of a cell.
    pub header: Vec<String>,
    /// For each of the latter, its column and its place in the cell.
    parts: Vec<(usize, usize)>,
}

pub struct Row<'a> {
    table: &'a Table<'a>,
    record: &'a StringRecord,
    pub line: usize,
}

impl<'a> Table<'a> {
    pub fn new(text: &'a Text, dialect: &Dialect, wanted: Wanted<'_>, notes: &'a Notes) -> Result<Self> {
        let given = dialect.names.as_deref().filter(|_| text.origin == Origin::Table);
        let Some(found) = header::find(&text.content, wanted, given) else {
            fail!("{} is empty; it needs a header, and rows of numbers below", text.name);
        };
        let mut table = Self { text, notes, header: found.names.clone(), found, parts: Vec::new() };
        for name in if let Wanted::Names(names) = wanted { names } else { &[] } {
            if let (None, Some((whole, place))) = (table.column(name)?, part_of(name))
                && let Some(column) = table.column(whole)?
            {
                table.header.push((*name).to_owned());
                table.parts.push((column, place));
            }
        }
        Ok(table)
    }

    pub fn name(&self) -> &str {
        &self.text.name
    }

    pub fn separator(&self) -> u8 {
        self.found.separator
    }

    /// Whether its format fixes how times are written, whatever the model file says.
    pub fn has_own_times(&self) -> bool {
        self.text.origin == Origin::Converted
    }

    pub fn has_own_numbers(&self) -> bool {
        self.text.origin != Origin::Table
    }

    /// A name that stands for `column` alone.
    pub fn unique_name(&self, column: usize) -> String {
        let own = &self.header[column];
        let is_unique = self.header.iter().filter(|other| *other == own).count() == 1;
        let qualified = self.found.above.iter().map(|row| format!("{} {own}", row[column]));
        let mut names = is_unique
            .then(|| own.clone())
            .into_iter()
            .chain(qualified.filter(|name| self.found.qualified(name) == [column]));
        names.next().unwrap_or_else(|| format!("#{}", column + 1))
    }

    /// Finds a column by its exact name, or else whatever its letter case and spacing, with a heading above it, or by
    /// its number as in `#3`.
    pub fn column(&self, name: &str) -> Result<Option<usize>> {
        let matching = |is_match: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.header.len()).filter(|&column| is_match(&self.header[column])).collect()
        };
        let (mut found, loose) = (matching(&|own| own == name), folded(name));
        if found.is_empty() {
            found = matching(&|own| folded(own) == loose);
        }
        if found.is_empty() {
            let numbered = name.strip_prefix('#').and_then(|number| number.parse::<usize>().ok()?.checked_sub(1));
            found = numbered
                .filter(|&column| column < self.found.names.len())
                .map_or_else(|| self.found.qualified(name), |column| vec![column]);
        }
        let (place, name) = (format!("{}, line {}", self.name(), self.found.line), quoted(name));
        match found[..] {
            [first, second, ..] if self.unique_name(first).starts_with('#') => {
                fail!(
                    "{place}: columns {} and {} are both called {name}; rename one, or give its number",
                    first + 1,
                    second + 1
                )
            }
            [first, _, ..] => {
                let (used, all) =
                    (quoted(&self.unique_name(first)), listed(found.iter().map(|&column| self.unique_name(column))));
                self.notes.warn(format!("{place}: {name} was taken to be {used}; name one of {all} to be sure"));
            }
            [column] if self.found.is_inferred && !name.starts_with("`#") => {
                self.notes.warn(format!("{place}: there is no header, and {name} was taken to be column {}; set `names` under [data] to be sure", column + 1));
            }
            _ => {}
        }
        Ok(found.first().copied())
    }

    /// Finds a column that must be there. `remedy` says what to do if it is not.
    pub fn required_column(&self, name: &str, remedy: &str) -> Result<usize> {
        let remedy = if self.found.is_inferred {
            "it has no header, so list its columns in `names` under [data]"
        } else {
            remedy
        };
        self.column(name)?.ok_or_else(|| {
            let (file, line, name, header) = (self.name(), self.found.line, quoted(name), listed(&self.header));
            Failure(format!("{file}, line {line}: there is no column {name} among {header}; {remedy}"))
        })
    }

    pub fn failure(&self, line: usize, column: usize, message: impl Display) -> Failure {
        Failure(format!(
            "{}, {} {line}, column {}: {message}",
            self.name(),
            self.text.line_word(),
            quoted(&self.header[column])
        ))
    }

    /// Visits each row but blank ones, comments and repeats of the header, for as long as `visit` returns `true`.
    ///
    /// `first_is_text` says that the first column may hold names, which can begin with `#`.
    pub fn walk(&self, first_is_text: bool, mut visit: impl FnMut(Row<'_>) -> Result<bool>) -> Result<()> {
        let (&Header { separator, ref names, body, .. }, mut record) = (&self.found, StringRecord::new());
        let mut records = Records::new(&self.text.content, body.0, body.1, separator);
        while let Some(written) = records.next_line() {
            let line = self.text.source_line(records.line);
            // A comment's quotation marks mean nothing.
            if written.trim_start().starts_with(['#', '%']) && !self.has_own_numbers() {
                split_plainly(written, separator, &mut record);
                if !first_is_text || record.len() < names.len() {
                    records.skip(written);
                    continue;
                }
            }
            if !records.read(written, &mut record) {
                fail!("{}, line {line}: a quotation mark is not closed; close it or remove it", self.name());
            }
            if separator == b'\t'
                && record.len() != names.len()
                && written.split_ascii_whitespace().count() == names.len()
                && !written.contains('"')
            {
                split_plainly(written, BLANKS, &mut record);
            } else if separator == BLANKS && record.len() > names.len() {
                join_stamps(&mut record, names);
            }
            let row = Row { table: self, record: &record, line };
            let repeats_header = || (0..names.len()).all(|column| row.cell(column) == names[column]);
            if !record.iter().all(|cell| cleaned(cell).is_empty()) && !repeats_header() && !visit(row)? {
                break;
            }
        }
        Ok(())
    }

    /// Visits every row of a table in which none may be bad.
    pub fn for_each_row(&self, first_is_text: bool, mut visit: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        self.walk(first_is_text, |row| if row.surplus() > 0 { Err(row.too_wide()) } else { visit(row).map(|()| true) })
    }

    /// Looks at up to `count` rows. Faults are left for the reading proper to report.
    pub fn scan(&self, mut count: usize, mut visit: impl FnMut(&Row<'_>)) {
        let _ = self.walk(true, |row| {
            visit(&row);
            count -= 1;
            Ok(count > 0)
        });
    }

    /// What each column's first cells mostly look like, apart from missing ones and further headings.
    pub fn shapes(&self) -> Vec<Shape> {
        let mut seen = vec![Vec::new(); self.header.len().min(1000)];
        self.scan(SAMPLE, |row| {
            let shapes = Vec::from_iter((0..seen.len()).map(|column| Shape::of(row.cell(column))));
            if shapes.iter().any(|&shape| shape > Shape::Text) {
                seen.iter_mut()
                    .zip(shapes)
                    .filter(|(_, shape)| *shape != Shape::Missing)
                    .for_each(|(seen, shape)| seen.push(shape));
            }
        });
        seen.iter_mut().for_each(|seen| seen.sort());
        seen.iter().map(|seen| seen.get(seen.len() / 2).copied().unwrap_or(Shape::Missing)).collect()
    }
}

impl Row<'_> {
    /// The cell's text, without the spaces around it.
    pub fn cell(&self, column: usize) -> &str {
        match column.checked_sub(self.table.found.names.len()).and_then(|part| self.table.parts.get(part)) {
            Some(&(whole, place)) => part(self.cell(whole), place),
            None => self.record.get(column).map_or("", cleaned),
        }
    }

    /// Whether it has a cell for each of `columns`.
    pub fn reaches(&self, columns: &[usize]) -> bool {
        let width = self.table.found.names.len();
        !self.is_short()
            || columns.iter().all(|&column| {
                column.checked_sub(width).map_or(column, |part| self.table.parts[part].0) < self.record.len()
            })
    }

    pub fn is_short(&self) -> bool {
        self.record.len() < self.table.found.names.len()
    }

    /// How many cells beyond the header's there are, up to the last that is not empty.
    pub fn surplus(&self) -> usize {
        let mut beyond = (self.table.found.names.len()..self.record.len()).map(|column| cleaned(&self.record[column]));
        beyond.rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether a surplus can safely be ignored. One of numbers must be that of the first row too, which rules out two
    /// rows on one line, and must not be explained by row numbers that have no heading.
    pub fn has_harmless_surplus(&self, first_surplus: usize, number: usize) -> bool {
        let width = self.table.found.names.len();
        let is_numeric = roles::number(cleaned(&self.record[width])).is_some();
        let is_counted = self.surplus() == 1
            && self.cell(0).parse().is_ok_and(|count: usize| count == number || count == number + 1);
        !may_have_shifted(self.record, width, self.table.separator())
            && (!is_numeric || (self.surplus() == first_surplus && !is_counted))
    }

    pub fn failure(&self, column: usize, message: impl Display) -> Failure {
        self.table.failure(self.line, column, message)
    }

    pub fn too_wide(&self) -> Failure {
        self.misfit("give each column a heading, and put quotation marks around any cell that holds the separator")
    }

    /// Says that the row is not as wide as the header.
    pub fn misfit(&self, remedy: &str) -> Failure {
        let (file, line, found, expected) =
            (self.table.name(), self.line, self.record.len(), self.table.found.names.len());
        Failure(format!("{file}, line {line}: the header has {expected} cells, but this row has {found}; {remedy}"))
    }
}

/// One of the numbers in a cell such as `47.1,8.5`, `(47.1 8.5)` or `POINT(8.5 47.1)`. A cell that has no two or three
/// is given whole, to be refused as a number.
fn part(cell: &str, place: usize) -> &str {
    let point = cell.strip_prefix("POINT").map(|rest| rest.trim_start_matches([' ', 'Z']));
    let inner = point.unwrap_or(cell).trim_matches(['(', ')', '[', ']', ' ']);
    // Without a point, a comma may be a decimal mark.
    let commas_separate = inner.contains('.') || !inner.contains([' ', ';']);
    let mut parts = inner
        .split(|c| c == ' ' || c == ';' || (c == ',' && commas_separate))
        .map(|part| part.trim_end_matches(','))
        .filter(|part| !part.is_empty());
    // Well-known text has the longitude first.
    let place = if point.is_some() && place < 2 { 1 - place } else { place };
    match parts.clone().count() {
        2 | 3 => parts.nth(place).unwrap_or(""),
        _ if place == 0 => cell,
        _ => "",
    }
}
