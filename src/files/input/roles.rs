//! What a column seems to hold, by its heading or by its cells.

use super::date::{self, DateOrder};
use super::number::is_missing;
use super::stamp::Kind;

/// Headings, from the most telling on, as [`essence`] gives them.
pub type Headings = &'static [&'static str];

pub const LATITUDE: Headings = &["latitude", "lat"];
pub const LONGITUDE: Headings = &["longitude", "lon", "long", "lng"];
/// Both in one cell.
pub const PLACE: Headings =
    &["latlon", "latlng", "latlong", "latitudelongitude", "position", "location", "geometry", "wkt"];
pub const X: Headings = &["x", "easting", "east"];
pub const Y: Headings = &["y", "northing", "north"];
pub const HEIGHT: Headings = &["ele", "elevation", "altitude", "alt", "height", "z"];
pub const NORTH_STD: Headings = &["sdn", "stdlat", "latstd", "stdn", "sigman", "stdy", "ystd", "sigmay", "sdy"];
pub const EAST_STD: Headings = &["sde", "stdlon", "lonstd", "stde", "sigmae", "stdx", "xstd", "sigmax", "sdx"];
pub const ACCURACY: Headings =
    &["horizontalaccuracy", "accuracy", "hacc", "eph", "errorradius", "epe", "ehpe", "acc", "std", "sigma", "hdop"];
pub const HEIGHT_STD: Headings = &["sdu", "verticalaccuracy", "vacc", "epv", "stdz", "zstd", "sigmaz", "sdz", "vdop"];
/// Any heading with one of these words.
pub const SPEED_WORDS: Headings = &["speed", "sog", "groundspeed", "spd", "velocity"];
pub const COURSE_WORDS: Headings = &["course", "cog", "bearing", "heading", "direction", "track"];
pub const TRACK: Headings = &[
    "trackid",
    "track",
    "trajectoryid",
    "trajid",
    "tripid",
    "mmsi",
    "icao24",
    "individuallocalidentifier",
    "deployid",
    "vehicleid",
    "deviceid",
    "animalid",
    "particle",
    "callsign",
    "id",
    "name",
    "vehicle",
    "device",
    "tag",
];
/// Those of them that as often name a street or a waypoint.
pub const LABEL: Headings = &["name"];
pub const TIME: Headings = &[
    "utc",
    "datetime",
    "timestamp",
    "time",
    "t",
    "gpst",
    "date",
    "epoch",
    "millis",
    "seconds",
    "sec",
    "secs",
    "tow",
    "itow",
    "ts",
];
pub const FRAME: Headings = &["frame", "framenumber", "frameid", "coords"];

/// Words that do not change what a heading means.
const FILLERS: [&str; 14] = [
    "gps", "gnss", "location", "position", "pos", "decimal", "deg", "degrees", "dd", "wgs84", "m", "px", "utm", "field",
];

/// In lower case, split at marks and where a capital follows a small letter.
pub fn words(heading: &str) -> Vec<String> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for character in heading.chars().take(200) {
        if previous.is_lowercase() && character.is_uppercase() {
            spaced.push(' ');
        }
        spaced.extend(if character.is_alphanumeric() { character } else { ' ' }.to_lowercase());
        previous = character;
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

/// A heading without its unit, its fillers and its marks.
fn essence(heading: &str) -> String {
    let words = words(heading.split(['(', '[']).next().unwrap_or(heading));
    let kept = String::from_iter(words.iter().map(String::as_str).filter(|word| !FILLERS.contains(word)));
    if kept.is_empty() { words.concat() } else { kept }
}

/// The columns with one of `headings`, from the most telling on.
pub fn find(header: &[String], headings: Headings) -> Vec<usize> {
    let rank =
        |heading: &String| Some(essence(heading)).and_then(|own| headings.iter().position(|&other| other == own));
    let mut found = Vec::from_iter(header.iter().map(rank).zip(0..).filter(|(rank, _)| rank.is_some()));
    found.sort();
    found.into_iter().map(|(_, column)| column).collect()
}

pub fn is_time(heading: &str) -> bool {
    let is_telling = |word: &String| {
        TIME.contains(&word.as_str()) || ["time", "date", "elapsed"].iter().any(|part| word.contains(part))
    };
    words(heading).iter().any(is_telling)
}

pub fn is_zone(heading: &str) -> bool {
    words(heading).iter().any(|word| ["tz", "zone", "timezone", "offset", "utcoffset"].contains(&word.as_str()))
}

/// Whether a heading says that its time is when a row was stored, and not when it was measured.
pub fn is_time_of_storing(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    ["server", "creat", "receiv", "upload", "insert", "modif", "updat"].iter().any(|part| heading.contains(part))
}

/// The columns of the year, the month and so on down to the second, for as long as there is one.
pub fn calendar(header: &[String]) -> Vec<usize> {
    let parts: [Headings; 6] = [&["year"], &["month"], &["day"], &["hour"], &["minute", "min"], &["second", "sec"]];
    parts.into_iter().map_while(|part| find(header, part).first().copied()).collect()
}

/// The name of the unit that a heading gives its times.
pub fn time_unit(heading: &str) -> Option<&'static str> {
    let unit = |word: &String| match word.as_str() {
        "s" | "sec" | "secs" | "seconds" | "tow" | "sow" => Some("s"),
        "ms" | "msec" | "millis" | "millisecond" | "milliseconds" => Some("ms"),
        "us" | "µs" | "usec" | "micros" | "microseconds" => Some("us"),
        "ns" | "nsec" | "nsecs" | "nanos" | "nanosec" | "nanoseconds" => Some("ns"),
        "min" | "minutes" => Some("min"),
        "h" | "hours" => Some("h"),
        "days" => Some("d"),
        "week" | "gpsweek" => Some("gps-week"),
        _ => None,
    };
    // u-blox receivers count their time of week in milliseconds.
    if heading.eq_ignore_ascii_case("itow") { Some("ms") } else { words(heading).iter().find_map(unit) }
}

/// What a cell looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shape {
    Missing,
    Text,
    Number,
    Clock,
    Date,
    /// A date with its time of day.
    Instant,
}

impl Shape {
    pub fn of(cell: &str) -> Self {
        let parsed = |order| date::parse(cell, Some(order), None).ok();
        match () {
            () if is_missing(cell) => Self::Missing,
            () if number(cell).is_some() => Self::Number,
            () if cell.split_once(' ').is_some_and(|(week, second)| is_week_and_second(week, second)) => Self::Instant,
            () => match parsed(DateOrder::DayFirst).or_else(|| parsed(DateOrder::MonthFirst)) {
                None => Self::Text,
                Some((Kind::TimeOfDay, _)) => Self::Clock,
                Some(_) if cell.contains(':') || cell.split('T').nth(1).is_some_and(|time| time.len() > 5) => {
                    Self::Instant
                }
                Some(_) => Self::Date,
            },
        }
    }
}

/// With either decimal mark.
pub fn number(cell: &str) -> Option<f64> {
    cell.parse().or_else(|_| cell.replace(',', ".").parse()).ok().filter(|number: &f64| number.is_finite())
}

pub fn decimals(cell: &str) -> usize {
    cell.rsplit_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len())
}

/// For the years from 1999 to 2056.
pub fn is_week_and_second(week: &str, second: &str) -> bool {
    week.parse().is_ok_and(|week: u16| (1000..4000).contains(&week))
        && second.parse().is_ok_and(|second: f64| (0.0..=604_800.0).contains(&second))
}

/// Whether a cell may count days as spreadsheets do, between the years 1970 and 2100.
pub fn may_be_serial(heading: &str, cell: &str) -> bool {
    let is_telling = decimals(cell) >= 5 || heading.to_lowercase().contains("date");
    is_telling && number(cell).is_some_and(|days| (25_569.0..73_051.0).contains(&days))
}

/// The pattern of a date that is written as one number, such as `20240229`.
pub fn compact_date_format(cell: &str) -> Option<&'static str> {
    let format = match cell.split('.').next()?.len() {
        8 => "%Y%m%d",
        12 => "%Y%m%d%H%M",
        14 => "%Y%m%d%H%M%S%.f",
        _ => return None,
    };
    let is_recent = cell.starts_with("19") || cell.starts_with("20");
    (is_recent && date::parse_with_format(cell, format, None).is_ok()).then_some(format)
}

/// Names for a table without a header: `#1`, `#2` and so on, but for a time and a place that its first row shows.
pub fn inferred_names(first_row: &[String]) -> Vec<String> {
    let (mut names, shapes) = (
        Vec::from_iter((1..=first_row.len()).map(|at| format!("#{at}"))),
        first_row.iter().map(|cell| Shape::of(cell)),
    );
    let first = |shape: Shape| shapes.clone().position(|own| own == shape);
    let is_within =
        |cell: &str, limit: f64| decimals(cell) > 0 && number(cell).is_some_and(|degrees| degrees.abs() <= limit);
    let is_place = |pair: &[String]| {
        is_within(&pair[0], 90.0) && is_within(&pair[1], 180.0) && decimals(&pair[0]).max(decimals(&pair[1])) >= 4
    };
    let unix = first_row.iter().position(|cell| number(cell).is_some_and(|seconds| (5e8..5e9).contains(&seconds)));
    let found = [
        ("date", first(Shape::Date).filter(|_| first(Shape::Instant).is_none())),
        ("time", first(Shape::Instant).or(first(Shape::Clock)).or(unix)),
    ];
    // Without a true date, such numbers are as likely metres.
    let place = first_row.windows(2).position(is_place).filter(|_| found[0].1.or(first(Shape::Instant)).is_some());
    for (name, column) in found.into_iter().chain([("lat", place), ("lon", place.map(|at| at + 1))]) {
        column.into_iter().for_each(|column| names[column] = name.to_owned());
    }
    names
}
