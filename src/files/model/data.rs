//! The `[data]` table: how to read the logs.

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use super::section::{Entry, Section};
use crate::files::failure::Result;
use crate::files::input::Dialect;
use crate::files::input::date::ORDERS;
use crate::files::input::number::DecimalMark;
use crate::files::input::stamp::{UNITS, Unit};
use crate::files::input::time::TimeSettings;
use crate::files::projection::LatLon;

const KEYS: &[&str] = &[
    "time",
    "track",
    "time_unit",
    "frame_rate",
    "date_order",
    "time_format",
    "time_zone",
    "decimal",
    "encoding",
    "names",
    "missing",
    "keep",
    "keep_repeats",
    "origin",
];

#[derive(Clone)]
pub struct Data {
    /// The columns that together are a time stamp.
    pub time: Vec<String>,
    pub track: Option<String>,
    pub dialect: Dialect,
    /// Columns that the output repeats.
    pub kept: Vec<String>,
    pub keeps_repeats: bool,
    /// Where x and y are zero, for `lat-lon`.
    pub origin: Option<LatLon>,
}

impl Default for Data {
    fn default() -> Self {
        let (time, dialect) = (vec!["t".to_owned()], Dialect::default());
        Self { time, track: None, dialect, kept: Vec::new(), keeps_repeats: false, origin: None }
    }
}

impl Data {
    pub fn read(data: &Section<'_>) -> Result<Self> {
        data.allow(KEYS)?;
        let time = data.optional("time", |entry| entry.one_or_more(Entry::column))?.unwrap_or(Self::default().time);
        let marks = [(".", DecimalMark::Point), (",", DecimalMark::Comma)];
        let dialect = Dialect {
            encoding: data.optional("encoding", |entry| {
                Encoding::for_label_no_replacement(entry.text()?.as_bytes())
                    .ok_or_else(|| entry.must_be("a name such as \"windows-1251\", \"shift_jis\" or \"gbk\""))
            })?,
            decimal: data.optional("decimal", |entry| entry.choice(&marks))?,
            time: read_time(data, time.len())?,
            names: data.optional("names", |entry| entry.one_or_more(Entry::text))?,
            missing: data.optional("missing", |entry| entry.one_or_more(Entry::text_or_number))?.unwrap_or_default(),
        };
        Ok(Self {
            time,
            track: data.optional("track", Entry::column)?,
            dialect,
            kept: data.optional("keep", |entry| entry.list(Entry::column))?.unwrap_or_default(),
            keeps_repeats: data.flag("keep_repeats")?,
            origin: data.optional("origin", |entry| match entry.list(Entry::number)?[..] {
                [lat, lon] if lat.abs() <= 90.0 && lon.abs() <= 360.0 => Ok(LatLon { lat, lon }),
                _ => Err(entry.must_be("[latitude, longitude] in degrees")),
            })?,
        })
    }

    /// What the output and messages call the time.
    pub fn time_name(&self) -> &str {
        match &self.time[..] {
            [name] if name.strip_prefix('#').is_none_or(|number| number.parse::<usize>().is_err()) => name,
            _ => "time",
        }
    }
}

fn read_time(data: &Section<'_>, columns: usize) -> Result<TimeSettings> {
    let units = match (data.get("time_unit"), data.get("frame_rate")) {
        (Some(_), Some(rate)) => return Err(rate.failure("replaces `time_unit`; remove one of them")),
        (Some(units), None) if columns > 1 => units.list_of(columns, "time column", |unit| unit.choice(&UNITS))?,
        (Some(unit), None) => vec![unit.choice(&UNITS)?],
        (None, Some(rate)) if columns > 1 => return Err(rate.failure("needs one column of frame numbers in `time`")),
        (None, Some(rate)) => {
            vec![Unit::frame(rate.number_that(|rate| (1e-6..=1e9).contains(&rate), "a number of frames in a second")?)]
        }
        (None, None) => Vec::new(),
    };
    let zone =
        |entry: Entry<'_>| TimeZone::get(&entry.text()?).map_err(|_| entry.must_be("a zone such as \"Europe/Berlin\""));
    Ok(TimeSettings {
        units,
        order: data.optional("date_order", |entry| entry.choice(&ORDERS))?,
        format: data.optional("time_format", Entry::text)?,
        zone: data.optional("time_zone", zone)?,
    })
}
