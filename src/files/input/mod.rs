//! Reads files as people save them.

pub mod beacons;
mod cells;
mod conversion;
pub mod date;
mod gpx;
pub mod header;
mod nmea;
pub mod number;
pub mod parts;
pub mod roles;
pub mod source;
pub mod stamp;
pub mod table;
pub mod text;
pub mod time;

use encoding_rs::Encoding;

use number::DecimalMark;
use time::TimeSettings;

/// The model file's answers to what a table may leave ambiguous.
#[derive(Clone, Default)]
pub struct Dialect {
    pub encoding: Option<&'static Encoding>,
    pub decimal: Option<DecimalMark>,
    pub time: TimeSettings,
    /// The logs' columns, in place of a header.
    pub names: Option<Vec<String>>,
    /// What stands for a missing value, besides the usual words.
    pub missing: Vec<String>,
}

impl Dialect {
    /// For a table that is no log.
    pub fn with_own_header(&self) -> Self {
        Self { names: None, ..self.clone() }
    }
}
