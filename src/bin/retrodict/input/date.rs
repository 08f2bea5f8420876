//! The usual spellings of dates and clock times.

use jiff::civil::{Date, Time};
use jiff::fmt::strtime;
use jiff::fmt::temporal::Pieces;

use super::time::{Kind, Nanoseconds, SECOND, decimal_nanoseconds};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

pub const ORDERS: [(&str, DateOrder); 2] = [("day-first", DateOrder::DayFirst), ("month-first", DateOrder::MonthFirst)];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// The date begins with two small numbers.
    NeedsOrder,
    Unreadable,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Nanoseconds since 1970, or since midnight where there is no date. A time without a zone counts as UTC.
pub fn parse(text: &str, order: Option<DateOrder>) -> Result<(Kind, Nanoseconds), Fault> {
    if let Ok(pieces) = Pieces::parse(text) {
        let offset = pieces.to_numeric_offset().map(|offset| offset.seconds());
        return Ok(combine(Some(pieces.date()), pieces.time().map_or(0, since_midnight), offset));
    }
    let text = text.to_ascii_lowercase();
    let Some(colon) = text.find(':') else {
        return Ok(combine(Some(parse_date(&text, order)?), 0, None));
    };
    let (date, rest) = text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (clock, offset) = parse_clock(rest).ok_or(Fault::Unreadable)?;
    let date = date.strip_suffix('t').filter(|date| date.ends_with(|c: char| c.is_ascii_digit())).unwrap_or(date);
    Ok(combine(if date.is_empty() { None } else { Some(parse_date(date, order)?) }, clock, offset))
}

pub fn parse_with_format(text: &str, format: &str) -> Result<(Kind, Nanoseconds), jiff::Error> {
    let parts = strtime::parse(format, text)?;
    if let Some(instant) = parts.timestamp() {
        return Ok((Kind::ZonedDate, instant.as_nanosecond()));
    }
    let has_date = parts.year().is_some() || parts.day().is_some() || parts.day_of_year().is_some();
    let date = if has_date { Some(parts.to_date()?) } else { None };
    let time = if has_date { parts.to_datetime()?.time() } else { parts.to_time()? };
    Ok(combine(date, since_midnight(time), parts.offset().map(|offset| offset.seconds())))
}

fn since_midnight(time: Time) -> Nanoseconds {
    time.duration_since(Time::midnight()).as_nanos()
}

fn combine(date: Option<Date>, clock: Nanoseconds, offset_seconds: Option<i32>) -> (Kind, Nanoseconds) {
    let clock = clock - Nanoseconds::from(offset_seconds.unwrap_or(0)) * SECOND;
    let Some(date) = date else { return (Kind::TimeOfDay, clock) };
    let kind = if offset_seconds.is_some() { Kind::ZonedDate } else { Kind::LocalDate };
    (kind, date.duration_since(Date::constant(1970, 1, 1)).as_nanos() + clock)
}

/// Reads `13:05`, `1:05:09.25 pm` or `13:05:09 +01:00`, and returns the time with any offset in seconds.
fn parse_clock(text: &str) -> Option<(Nanoseconds, Option<i32>)> {
    let end = text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len());
    let (mut fields, suffix) = (text[..end].splitn(3, ':'), text[end..].trim());
    let (hour, minute) = (fields.next()?.parse::<u8>().ok()?, fields.next()?.parse::<u8>().ok()?);
    let seconds = fields.next().map_or(Some(0), |seconds| decimal_nanoseconds(&seconds.replace(',', "."), 9))?;
    let (hour, zone) = match suffix.split_at_checked(2) {
        Some(("am", zone)) if hour <= 12 => (hour % 12, zone),
        Some(("pm", zone)) if hour <= 12 => (hour % 12 + 12, zone),
        _ => (hour, suffix),
    };
    let offset = if zone.is_empty() { None } else { Some(parse_offset(zone.trim())?) };
    let minutes = Nanoseconds::from(hour) * 60 + Nanoseconds::from(minute);
    (hour < 24 && minute < 60 && seconds <= 60 * SECOND).then_some((minutes * 60 * SECOND + seconds, offset))
}

fn parse_offset(zone: &str) -> Option<i32> {
    let zone = ["utc", "gmt", "z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    if zone.is_empty() {
        return Some(0);
    }
    let digits = zone.strip_prefix(['+', '-'])?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "0"),
    };
    let (hours, minutes) = (i32::from(hours.parse::<u8>().ok()?), i32::from(minutes.parse::<u8>().ok()?));
    let sign = if zone.starts_with('-') { -1 } else { 1 };
    (hours < 24 && minutes < 60).then_some(sign * 60 * (60 * hours + minutes))
}

fn parse_date(text: &str, order: Option<DateOrder>) -> Result<Date, Fault> {
    let position = |names: &[&str], word: &str| names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
    let words = text.split([' ', '/', '-', '.', ',', '_']);
    let words: Vec<&str> = words.filter(|word| !word.is_empty() && position(&WEEKDAYS, word).is_none()).collect();
    let [first, second, third] = words[..] else { return Err(Fault::Unreadable) };
    // Nobody who writes dates with points puts the month first.
    let order = order.or(text.contains('.').then_some(DateOrder::DayFirst));
    let (year, month, day) = match order {
        _ if first.len() == 4 && first.parse::<i16>().is_ok() => (first, second, third),
        _ if third.len() != 4 => return Err(Fault::Unreadable),
        _ if position(&MONTHS, first).is_some() => (third, first, second),
        _ if position(&MONTHS, second).is_some() => (third, second, first),
        Some(DateOrder::DayFirst) => (third, second, first),
        Some(DateOrder::MonthFirst) => (third, first, second),
        None if words.iter().all(|word| word.parse::<i16>().is_ok()) => return Err(Fault::NeedsOrder),
        None => return Err(Fault::Unreadable),
    };
    let month = position(&MONTHS, month).map(|index| index as i8 + 1).or_else(|| month.parse().ok());
    let date = || Date::new(year.parse().ok()?, month?, day.parse().ok()?).ok();
    date().ok_or(Fault::Unreadable)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_instant_agree() {
        // From `date -u -d '2024-02-29 13:05:09' +%s`.
        let expected = 1_709_211_909 * SECOND + 250_000_000;
        for text in [
            "2024-02-29T13:05:09.25Z",
            "2024-02-29 13:05:09,250",
            "20240229T130509.25Z",
            "2024-02-29T18:35:09.25+05:30",
            "2024-02-29 08:05:09.25 -0500",
            "2024-02-29 13:05:09.25 UTC",
            "2024/2/29 13:05:09.25",
            "29.02.2024 13:05:09,25",
            "2/29/2024 1:05:09.25 PM",
            "29-Feb-2024 13:05:09.25",
            "February 29, 2024 14:05:09.25 GMT+1",
            "Thu, 29 Feb 2024 13:05:09.25 GMT",
        ] {
            let order = text.starts_with("2/").then_some(DateOrder::MonthFirst);
            assert_eq!(parse(text, order).ok().map(|(_, time)| time), Some(expected), "{text}");
        }
    }

    #[test]
    fn doubtful_dates_are_refused() {
        for text in ["2023-02-29", "01/02/24", "2024-02-01 25:00", "2024-02-01 10:00 CET", "1/2/2024 13:00 pm", "é:é"]
        {
            assert!(parse(text, Some(DateOrder::DayFirst)).is_err(), "{text}");
        }
    }
}
