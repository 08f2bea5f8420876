//! Finds a table's header and separator, and walks over its rows.

use std::fmt::Display;
use std::path::Path;

use csv::{ReaderBuilder, StringRecord};

use super::Dialect;
use super::text::Text;
use crate::console::Console;
use crate::failure::{Failure, Result, fail, listed, quoted};
use crate::limits;

/// In order of preference. A space stands for any run of spaces.
const SEPARATORS: [u8; 5] = *b",;\t| ";

pub struct Table {
    text: Text,
    pub separator: u8,
    pub header: Vec<String>,
    header_line: usize,
    /// Where the line after the header begins.
    body: usize,
}

pub struct Row<'a> {
    table: &'a Table,
    record: &'a StringRecord,
    pub line: usize,
}

impl Table {
    /// The header is the line near the top that names the most of the `wanted` columns.
    pub fn read(path: &Path, dialect: &Dialect, wanted: &[&str], console: &Console) -> Result<Self> {
        let text = Text::read(path, dialect.encoding, limits::TABLE_BYTES)?;
        if let Some(line) = text.guessed_line {
            console.warn(format!(
                "{}, line {line}: this is not UTF-8, so it was read as Windows-1252; \
                 for another code page, set `encoding` under [data]",
                text.name
            ));
        }
        let mut wanted: Vec<String> = wanted.iter().map(|name| folded(name)).collect();
        wanted.sort();
        wanted.dedup();
        let (mut best, mut body) = (None, 0);
        for (line, content) in (1..).zip(text.content.split_inclusive('\n').take(limits::PREAMBLE_LINES + 1)) {
            body += content.len();
            // Some programs write the header itself as a comment.
            let uncommented = content.trim_start().strip_prefix(['#', '%']);
            let readings = [Some((content, uncommented.is_none())), uncommented.map(|content| (content, false))];
            for (content, is_plain) in readings.into_iter().flatten().filter(|_| !content.trim().is_empty()) {
                for separator in SEPARATORS.into_iter().filter(|&byte| byte == b',' || content.contains(byte as char)) {
                    let header = split_line(content, separator);
                    let names: Vec<String> = header.iter().map(|name| folded(name)).collect();
                    let found = wanted.iter().filter(|name| names.contains(name)).count();
                    // Prose, too, can name the columns with spaces between, so a true separator counts for more.
                    let is_separated = separator != b' ' && header.len() > 1;
                    let rank = (found > 0 && is_separated, found, is_plain, is_separated);
                    if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                        best = Some((rank, (separator, header, line, body)));
                    }
                }
            }
            if best.as_ref().is_some_and(|(rank, _)| *rank == (true, wanted.len(), true, true)) {
                break;
            }
        }
        let Some((_, (separator, header, header_line, body))) = best else {
            fail!("{} is empty; it needs a header with {}, and rows below", text.name, listed(&wanted));
        };
        Ok(Self { text, separator, header, header_line, body })
    }

    pub fn name(&self) -> &str {
        &self.text.name
    }

    /// Finds a column by its exact name, or else whatever its letter case and spacing.
    pub fn column(&self, name: &str) -> Result<Option<usize>> {
        let matching = |is_match: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.header.len()).filter(|&column| is_match(&self.header[column])).collect()
        };
        let (mut found, loose) = (matching(&|own| own == name), folded(name));
        if found.is_empty() {
            found = matching(&|own| folded(own) == loose);
        }
        if let [first, second, ..] = found[..] {
            let (file, line, name) = (self.name(), self.header_line, quoted(name));
            fail!("{file}, line {line}: columns {} and {} are both called {name}; rename one", first + 1, second + 1);
        }
        Ok(found.pop())
    }

    /// Finds a column that must be there. `remedy` says what to do if it is not.
    pub fn required_column(&self, name: &str, remedy: &str) -> Result<usize> {
        self.column(name)?.ok_or_else(|| {
            let (file, line, name, header) = (self.name(), self.header_line, quoted(name), listed(&self.header));
            Failure(format!("{file}, line {line}: there is no column {name} among {header}; {remedy}"))
        })
    }

    pub fn failure(&self, line: usize, column: usize, message: impl Display) -> Failure {
        Failure(format!("{}, line {line}, column {}: {message}", self.name(), quoted(&self.header[column])))
    }

    /// Visits each row but blank ones, comments and repeats of the header.
    ///
    /// `first_is_text` says that the first column may hold names, which can begin with `#`.
    pub fn for_each_row(&self, first_is_text: bool, mut visit: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        let body = &self.text.content[self.body..];
        let mut reader = reader(body, self.separator, 1 << 16);
        let mut record = StringRecord::new();
        loop {
            let (start, first_line) = (reader.position().byte() as usize, reader.position().line() as usize);
            if !reader.read_record(&mut record).map_err(|error| Failure(format!("{}: {error}", self.name())))? {
                return Ok(());
            }
            let written = &body[start..reader.position().byte() as usize];
            let trimmed = written.trim_start_matches('\n');
            let line = self.header_line + first_line + written.len() - trimmed.len();
            if record.iter().any(|cell| cell.contains('\n') && !is_closed(cell, trimmed, self.separator)) {
                fail!("{}, line {line}: a quotation mark is not closed; close it or remove it", self.name());
            }
            if self.separator == b' ' {
                record = record.iter().filter(|cell| !cell.is_empty()).collect();
            }
            let row = Row { table: self, record: &record, line };
            let is_comment = trimmed.trim_start().starts_with('#') && (!first_is_text || row.is_short());
            let repeats_header = || (0..self.header.len()).all(|column| row.cell(column) == self.header[column]);
            if is_comment || record.iter().all(|cell| cleaned(cell).is_empty()) || repeats_header() {
                continue;
            }
            if (self.header.len()..record.len()).any(|column| !row.cell(column).is_empty()) {
                return Err(row.misfit("put quotation marks around any cell that holds the separator"));
            }
            visit(row)?;
        }
    }
}

impl Row<'_> {
    /// The cell's text, without the spaces around it.
    pub fn cell(&self, column: usize) -> &str {
        self.record.get(column).map_or("", cleaned)
    }

    pub fn len(&self) -> usize {
        self.record.len()
    }

    pub fn is_short(&self) -> bool {
        self.len() < self.table.header.len()
    }

    pub fn failure(&self, column: usize, message: impl Display) -> Failure {
        self.table.failure(self.line, column, message)
    }

    /// Says that the row is not as wide as the header.
    pub fn misfit(&self, remedy: &str) -> Failure {
        let (file, line, found, expected) = (self.table.name(), self.line, self.len(), self.table.header.len());
        Failure(format!("{file}, line {line}: the header has {expected} cells, but this row has {found}; {remedy}"))
    }
}

fn reader(text: &str, separator: u8, buffer: usize) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(separator).buffer_capacity(buffer).from_reader(text.as_bytes())
}

fn split_line(line: &str, separator: u8) -> Vec<String> {
    let record = reader(line, separator, 256).into_records().next().and_then(Result::ok).unwrap_or_default();
    let cells = record.iter().map(cleaned).filter(|cell| separator != b' ' || !cell.is_empty());
    let mut cells: Vec<String> = cells.map(str::to_owned).collect();
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    cells
}

/// Whether a cell of several lines was quoted properly. A stray mark would swallow the rows after it.
fn is_closed(cell: &str, row: &str, separator: u8) -> bool {
    row.split_once(&format!("\"{}\"", cell.replace('"', "\"\"")))
        .is_some_and(|(_, rest)| rest.is_empty() || rest.starts_with(['\n', separator as char]))
}

fn cleaned(cell: &str) -> &str {
    let trimmed = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{1a}' | '\u{feff}'));
    // After a space, the reader takes quotation marks to be part of the text.
    let unquoted = || trimmed.strip_prefix('"')?.strip_suffix('"');
    if cell.starts_with(' ') { unquoted().unwrap_or(trimmed) } else { trimmed }
}

fn folded(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}
