//! The usual spellings of dates and clock times.

use jiff::civil::{Date, Time};
use jiff::fmt::strtime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::stamp::{Kind, Nanoseconds, SECOND, decimal_nanoseconds};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

pub const ORDERS: [(&str, DateOrder); 2] = [("day-first", DateOrder::DayFirst), ("month-first", DateOrder::MonthFirst)];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The date begins with two small numbers.
    #[error(
        "is ambiguous, as either the day or the month may come first; \
         set `date_order = \"day-first\"` or `date_order = \"month-first\"` under [data]"
    )]
    NeedsOrder,
    #[error("comes twice or never in its zone, as the clocks change then; write the times with offsets, or in UTC")]
    ClocksChange,
    #[error("{0}")]
    Unreadable(String),
}

impl Fault {
    pub fn unreadable() -> Self {
        let remedy = "or set `date_order`, `time_format` or `time_unit` under [data]";
        Self::Unreadable(format!("is not a time; write seconds or a date such as 2024-02-29T13:05:00Z, {remedy}"))
    }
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

/// Nanoseconds since 1970, or since midnight where there is no date. A time that names no zone is in `zone`, or else UTC.
pub fn parse(text: &str, order: Option<DateOrder>, zone: Option<&TimeZone>) -> Result<(Kind, Nanoseconds), Fault> {
    if let Ok(pieces) = Pieces::parse(text) {
        let (offset, own) = (pieces.to_numeric_offset().map(|offset| offset.seconds()), pieces.to_time_zone());
        let own = if offset.is_some() { None } else { own.map_err(|_| unknown_zone())? };
        return combine(Some(pieces.date()), pieces.time().map_or(0, since_midnight), offset, own.as_ref().or(zone));
    }
    let is_zone = |name: &str| {
        name.contains('/')
            && name.starts_with(|c: char| c.is_ascii_uppercase())
            && !name.ends_with(|c: char| c.is_ascii_digit())
    };
    if let Some((local, name)) =
        text.rsplit_once(' ').filter(|(local, name)| is_zone(name) && !local.split(' ').any(is_zone))
    {
        return parse(local, order, Some(&TimeZone::get(name).map_err(|_| unknown_zone())?));
    }
    let text = text.to_ascii_lowercase();
    let Some(colon) = text.find(':') else { return parse_numbers(&text, order, zone) };
    let (mut date, mut rest) = text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    if date.is_empty() {
        // The date may follow the time.
        let mut splits = rest.match_indices(' ').take(4).map(|(at, _)| rest.split_at(at));
        (rest, date) = splits
            .find(|(_, date)| !matches!(parse_date(date, order), Err(Fault::Unreadable(_))))
            .unwrap_or((rest, ""));
    }
    let (clock, offset) = parse_clock(rest).ok_or_else(Fault::unreadable)?;
    let date = date.strip_suffix('t').filter(|date| date.ends_with(|c: char| c.is_ascii_digit())).unwrap_or(date);
    combine(if date.is_empty() { None } else { Some(parse_date(date, order)?) }, clock, offset, zone)
}

/// A date alone, or one whose hour, minute and perhaps second follow as further numbers.
fn parse_numbers(text: &str, order: Option<DateOrder>, zone: Option<&TimeZone>) -> Result<(Kind, Nanoseconds), Fault> {
    let words = Vec::from_iter(text.split(' '));
    match parse_date(text, order) {
        Err(Fault::Unreadable(_)) if (5..=6).contains(&words.len()) => {
            let (clock, _) = parse_clock(&words[3..].join(":")).ok_or_else(Fault::unreadable)?;
            combine(Some(parse_date(&words[..3].join(" "), order)?), clock, None, zone)
        }
        date => combine(Some(date?), 0, None, zone),
    }
}

fn unknown_zone() -> Fault {
    Fault::Unreadable("names a time zone that is not known; write one such as Europe/Berlin, or an offset".to_owned())
}

pub fn parse_with_format(text: &str, format: &str, zone: Option<&TimeZone>) -> Result<(Kind, Nanoseconds), Fault> {
    let mismatch = |error| Fault::Unreadable(format!("does not match `time_format` under [data]: {error}"));
    let parts = strtime::parse(format, text).map_err(mismatch)?;
    if let Some(instant) = parts.timestamp() {
        let fraction = Nanoseconds::from(parts.subsec_nanosecond().unwrap_or(0));
        let sign = if instant.as_second() < 0 || text.starts_with('-') { -1 } else { 1 };
        return Ok((Kind::ZonedDate, Nanoseconds::from(instant.as_second()) * SECOND + sign * fraction));
    }
    // Any part of a date demands the whole, so that none is dropped.
    let long = [parts.year(), parts.day_of_year(), parts.iso_week_year()];
    let short = [parts.month(), parts.day(), parts.iso_week(), parts.sunday_based_week(), parts.monday_based_week()];
    let has_date = long.iter().any(Option::is_some) || short.iter().any(Option::is_some) || parts.weekday().is_some();
    let date = has_date.then(|| parts.to_date()).transpose().map_err(mismatch)?;
    let time = if has_date { parts.to_datetime().map(|both| both.time()) } else { parts.to_time() };
    let own = parts.iana_time_zone().map(TimeZone::get).transpose().map_err(|_| unknown_zone())?;
    combine(
        date,
        since_midnight(time.map_err(mismatch)?),
        parts.offset().map(|offset| offset.seconds()),
        own.as_ref().or(zone),
    )
}

fn since_midnight(time: Time) -> Nanoseconds {
    time.duration_since(Time::midnight()).as_nanos()
}

fn combine(
    date: Option<Date>,
    clock: Nanoseconds,
    mut offset: Option<i32>,
    zone: Option<&TimeZone>,
) -> Result<(Kind, Nanoseconds), Fault> {
    if let (Some(date), None, Some(zone)) = (date, offset, zone) {
        let minutes = (clock / (60 * SECOND)).min(1439) as i16;
        match zone.to_ambiguous_timestamp(date.at((minutes / 60) as i8, (minutes % 60) as i8, 0, 0)).offset() {
            AmbiguousOffset::Unambiguous { offset: found } => offset = Some(found.seconds()),
            _ => return Err(Fault::ClocksChange),
        }
    }
    let clock = clock - Nanoseconds::from(offset.unwrap_or(0)) * SECOND;
    let Some(date) = date else { return Ok((Kind::TimeOfDay, clock)) };
    let kind = if offset.is_some() { Kind::ZonedDate } else { Kind::LocalDate };
    Ok((kind, date.duration_since(Date::constant(1970, 1, 1)).as_nanos() + clock))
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
    let [first, second, third] = words[..] else { return Err(Fault::unreadable()) };
    // Nobody who writes dates with points puts the month first.
    let order = order.or(text.contains('.').then_some(DateOrder::DayFirst));
    let (year, month, day) = match order {
        _ if first.len() == 4 && first.parse::<i16>().is_ok() => (first, second, third),
        _ if third.len() != 4 => return Err(Fault::unreadable()),
        _ if position(&MONTHS, first).is_some() => (third, first, second),
        _ if position(&MONTHS, second).is_some() => (third, second, first),
        Some(DateOrder::DayFirst) => (third, second, first),
        Some(DateOrder::MonthFirst) => (third, first, second),
        None if words.iter().all(|word| word.parse::<i16>().is_ok()) => return Err(Fault::NeedsOrder),
        None => return Err(Fault::unreadable()),
    };
    let month = position(&MONTHS, month).map(|index| index as i8 + 1).or_else(|| month.parse().ok());
    let date = || Date::new(year.parse().ok()?, month?, day.parse().ok()?).ok();
    date().ok_or_else(Fault::unreadable)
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
            "13:05:09.25 29-Feb-2024",
            "1:05:09.25 PM 29 Feb 2024",
            "2024 2 29 13 5 9.25",
            "2024-02-29T14:05:09.25[Europe/Berlin]",
            "2024-02-29 08:05:09.25 America/New_York",
            "Thu, 29 Feb 2024 13:05:09.25 GMT",
        ] {
            let order = text.starts_with("2/").then_some(DateOrder::MonthFirst);
            assert_eq!(parse(text, order, None).ok().map(|(_, time)| time), Some(expected), "{text}");
        }
    }

    #[test]
    fn doubtful_dates_are_refused() {
        for text in [
            "2023-02-29",
            "01/02/24",
            "2024-02-01 25:00",
            "2024-02-01 10:00 CET",
            "1/2/2024 13:00 pm",
            "é:é",
            "2024-10-27T02:30[Europe/Berlin]",
            "2024-02-01 10:00 Mars/Olympus",
        ] {
            assert!(parse(text, Some(DateOrder::DayFirst), None).is_err(), "{text}");
        }
    }
}
