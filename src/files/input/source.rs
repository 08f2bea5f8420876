//! A log, whatever its format, as the text of a table.

use std::path::{Path, PathBuf};

use super::conversion::Conversion;
use super::text::{Origin, Text};
use super::{Dialect, gpx, nmea};
use crate::files::failure::{Result, fail};
use crate::files::limits;
use crate::files::notes::Notes;
use crate::files::wording::quoted;

/// Measurements with their times.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Log {
    /// A table, a GPX file or NMEA sentences, perhaps compressed by gzip. `-` is standard input.
    File(PathBuf),
    /// Named columns of one length.
    Columns(Vec<(String, Column)>),
}

/// One column of a table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Column {
    /// NaN is a missing value.
    Numbers(Vec<f64>),
    /// Names, dates, or numbers whose every digit matters. An empty one is missing.
    Text(Vec<String>),
}

impl Column {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Text(texts) => texts.len(),
        }
    }
}

impl Log {
    pub(in crate::files) fn load(&self, dialect: &Dialect, notes: &Notes) -> Result<Text> {
        match self {
            Self::File(path) => convert(read_table(path, dialect, notes)?, notes),
            Self::Columns(columns) => of_columns(columns),
        }
    }
}

pub fn read_table(path: &Path, dialect: &Dialect, notes: &Notes) -> Result<Text> {
    let text = Text::read(path, dialect.encoding, limits::TABLE_BYTES)?;
    if let Some(line) = text.guessed_line {
        notes.warn(format!(
            "{}, line {line}: this is not UTF-8, so it was read as Windows-1252; \
             for another code page, set `encoding` under [data]",
            text.name
        ));
    }
    Ok(text)
}

fn convert(text: Text, notes: &Notes) -> Result<Text> {
    let head = text.content[..text.content.floor_char_boundary(4096)].trim_start();
    let has = |mark: &str| head.contains(mark);
    let unread = match head.as_bytes() {
        [b'<', ..] if has("<gpx") || has(":gpx ") => return gpx::convert(&text, notes),
        _ if nmea::is_nmea(head) => return nmea::convert(&text, notes),
        [b'<', ..] if has("<kml") => "KML",
        [b'<', ..] if has("<TrainingCenterDatabase") => "TCX",
        [b'<', b'?' | b'!', ..] => "XML or HTML",
        [b'{' | b'[', ..] if has("\"coordinates\"") || has("\"FeatureCollection\"") => "GeoJSON",
        [b'{' | b'[', ..] if has("\":") => "JSON",
        _ if has("!AIVDM") => "raw AIS",
        _ if has("RINEX VERSION") => "RINEX",
        [b'A', ..] if has("\nHFDTE") => "IGC",
        _ => return Ok(text),
    };
    fail!("{} is {unread}, which is not read; convert it to CSV, GPX or NMEA", text.name)
}

fn of_columns(columns: &[(String, Column)]) -> Result<Text> {
    let length = columns.first().map_or(0, |(_, column)| column.len());
    if let Some((name, column)) = columns.iter().find(|(_, column)| column.len() != length) {
        fail!("the column {} has {} rows, but {} has {length}", quoted(name), column.len(), quoted(&columns[0].0));
    }
    let mut table = Conversion::new(columns.iter().map(|(name, _)| name.as_str()));
    for row in 0..length {
        for (_, column) in columns {
            match column {
                Column::Numbers(numbers) => table.rows.numbers([numbers[row]]),
                Column::Text(texts) => table.text(&texts[row]),
            }
        }
        table.end_row(row);
    }
    Ok(table.finish("the table", Origin::Columns))
}
