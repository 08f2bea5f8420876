//! Splits lines into cells.

use std::io::{Cursor, SeekFrom};

use csv::{Position, ReaderBuilder, StringRecord};

use super::roles::{self, Shape};

/// The separator that stands for any run of spaces and tabs.
pub const BLANKS: u8 = b' ';

/// Walks over the records of a text. Only a line with a quotation mark needs the full parser.
pub struct Records<'a> {
    text: &'a str,
    separator: u8,
    /// Where the next record begins, and its line.
    pub offset: usize,
    pub line: usize,
    /// With the offset at which its text begins.
    quoted: Option<(csv::Reader<Cursor<&'a [u8]>>, usize)>,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, offset: usize, line: usize, separator: u8) -> Self {
        Self { text, separator, offset, line, quoted: None }
    }

    pub fn next_line(&self) -> Option<&'a str> {
        self.text[self.offset..].split_inclusive('\n').next()
    }

    pub fn skip(&mut self, line: &str) {
        (self.offset, self.line) = (self.offset + line.len(), self.line + 1);
    }

    /// Reads the record that begins with `line`, the next one. Returns whether its quotation marks are closed.
    pub fn read(&mut self, line: &str, record: &mut StringRecord) -> bool {
        if !line.contains('"') {
            split_plainly(line, self.separator, record);
            self.skip(line);
            return true;
        }
        let (text, separator) = (self.text, self.separator);
        let (reader, base) = self.quoted.get_or_insert_with(|| {
            let mut builder = ReaderBuilder::new();
            builder.has_headers(false).flexible(true).delimiter(separator).buffer_capacity(512);
            (builder.from_reader(Cursor::new(&text.as_bytes()[self.offset..])), self.offset)
        });
        let sought = reader.seek_raw(SeekFrom::Start((self.offset - *base) as u64), Position::new());
        let is_read = sought.and_then(|()| reader.read_record(record)).is_ok();
        let written = &text[self.offset..self.offset + reader.position().byte() as usize];
        (self.offset, self.line) = (self.offset + written.len(), self.line + written.matches('\n').count());
        if separator == BLANKS {
            *record = record.iter().filter(|cell| !cell.is_empty()).collect();
        }
        is_read && record.iter().all(|cell| !cell.contains('\n') || is_closed(cell, written, separator))
    }
}

pub fn split_plainly(line: &str, separator: u8, record: &mut StringRecord) {
    record.clear();
    match separator {
        BLANKS => record.extend(line.split_ascii_whitespace()),
        _ => record.extend(line.trim_end_matches('\n').split(char::from(separator))),
    }
}

/// Whether a cell of several lines was quoted properly. A stray mark would swallow the rows after it.
fn is_closed(cell: &str, row: &str, separator: u8) -> bool {
    row.split_once(&format!("\"{}\"", cell.replace('"', "\"\"")))
        .is_some_and(|(_, rest)| rest.is_empty() || rest.starts_with(['\n', separator as char]))
}

pub fn cleaned(cell: &str) -> &str {
    let trimmed = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{1a}' | '\u{feff}'));
    // After a space, the reader takes quotation marks to be part of the text.
    let unquoted = || trimmed.strip_prefix('"')?.strip_suffix('"');
    if cell.starts_with(' ') { unquoted().unwrap_or(trimmed) } else { trimmed }
}

/// Joins the parts of time stamps that blanks have split, for as long as there are more cells than headings.
pub fn join_stamps(record: &mut StringRecord, header: &[String]) {
    let (mut cells, mut surplus) = (Vec::<String>::new(), record.len().saturating_sub(header.len()));
    for cell in record.iter() {
        let heading = header.get(cells.len().wrapping_sub(1)).map_or("", String::as_str);
        match cells.last_mut().filter(|last| surplus > 0 && continues(heading, last, cell)) {
            Some(last) => (*last, surplus) = (format!("{last} {cell}"), surplus - 1),
            None => cells.push(cell.to_owned()),
        }
    }
    *record = cells.into();
}

fn continues(heading: &str, stamp: &str, cell: &str) -> bool {
    let is_date = |text: &str| text.matches(['/', '-', '.']).count() == 2 && text.len() >= 8 && !text.contains(':');
    match (stamp.contains(':'), cell.contains(':')) {
        (false, true) => is_date(stamp),
        (false, false) => {
            roles::is_week_and_second(stamp, cell)
                && ["gps", "utc", "jst", "week"].iter().any(|word| heading.to_lowercase().contains(word))
        }
        (true, _) => Shape::of(&format!("{stamp} {cell}")) >= Shape::Clock && !cell.starts_with('-'),
    }
}

/// Whether the cells beyond the first `width` may be there because a separator within a cell has shifted the others.
pub fn may_have_shifted(record: &StringRecord, width: usize, separator: u8) -> bool {
    let cells = Vec::from_iter(record.iter().map(cleaned));
    let is_word = |cell: &str| cell.starts_with(char::is_alphabetic) && Shape::of(cell) == Shape::Text;
    let is_whole = |cell: &str| cell.parse::<i64>().is_ok();
    let has_points = cells.iter().any(|cell| cell.contains('.'));
    let is_fraction_or_thousands = |cell: &str| match cell.split('.').next() {
        Some(whole) if is_whole(whole) && !whole.starts_with('-') => whole.len() == 3 || !has_points,
        _ => false,
    };
    let splits = |pair: &[&str]| {
        (is_word(pair[0]) && is_word(pair[1]))
            || (separator == b',' && is_whole(pair[0]) && is_fraction_or_thousands(pair[1]))
    };
    let is_numeric = roles::number(cells[width]).is_some();
    cells[..width + usize::from(is_numeric)].windows(2).any(splits) || (separator == BLANKS && is_numeric)
}
