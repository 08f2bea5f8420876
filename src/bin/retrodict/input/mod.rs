//! Reads files as people save them.

pub mod beacons;
mod date;
pub mod log;
pub mod number;
pub mod start;
mod table;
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
}
