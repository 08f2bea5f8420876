//! The fixes in a log of NMEA 0183 sentences.

use ::nmea::ParseResult;
use ::nmea::sentences::FixType;
use ::nmea::sentences::rmc::RmcStatusOfFix;
use jiff::Timestamp;

use super::conversion::Conversion;
use super::date;
use super::stamp::{DAY, Nanoseconds, Unit};
use super::text::{Origin, Text};
use crate::files::failure::{Result, fail};
use crate::files::notes::Notes;
use crate::files::wording::counted;

const HEADER: [&str; 9] = ["time", "lat", "lon", "ele", "hdop", "sdn", "sde", "speed", "course"];
const USED: [&str; 5] = ["GGA,", "RMC,", "GLL,", "GST,", "ZDA,"];
const METRES_PER_SECOND_IN_A_KNOT: f64 = 1852.0 / 3600.0;

/// What the sentences of one instant say together.
struct Epoch {
    line: usize,
    /// Since the midnight before the log's first sentence.
    time: Nanoseconds,
    /// That midnight since 1970, where a sentence has the date.
    midnight: Option<Nanoseconds>,
    values: [Option<f64>; 8],
    is_void: bool,
}

/// The sentence within a line, to which a logger may have added stamps of its own.
fn sentence(line: &str) -> Option<&str> {
    let sentence = &line[line.find('$')?..];
    let is_used = USED.iter().any(|kind| sentence.get(3..7) == Some(kind)) && !sentence.starts_with("$P");
    is_used.then(|| sentence.find('*').and_then(|star| sentence.get(..star + 3)).unwrap_or(sentence))
}

pub fn is_nmea(head: &str) -> bool {
    head.lines().filter_map(sentence).any(|sentence| sentence.contains('*') || sentence.matches(',').count() >= 9)
}

pub fn convert(text: &Text, notes: &Notes) -> Result<Text> {
    let (mut epochs, mut damaged, name) = (Vec::<Epoch>::new(), Vec::new(), &text.name);
    // Some loggers strip every checksum. Where only a few lack one, those were cut short.
    let has_checksums = text.content.lines().filter_map(sentence).any(|sentence| sentence.contains('*'));
    let checked = |own: &str| format!("{own}*{:02X}", own.bytes().skip(1).fold(0, |sum, byte| sum ^ byte));
    for (line, sentence) in
        (1..).zip(text.content.lines()).filter_map(|(line, content)| Some((line, sentence(content)?)))
    {
        match ::nmea::parse_str(&if has_checksums { sentence.to_owned() } else { checked(sentence.trim_end()) }) {
            Ok(parsed) => _ = add(&mut epochs, line, parsed),
            Err(_) => damaged.push(line),
        }
    }
    if let Some(line) = damaged.first() {
        notes.warn(format!(
            "{name}: skipped {} with a wrong checksum or form, from line {line} on",
            counted(damaged.len(), "sentence")
        ));
    }
    let mut void = epochs.iter().filter(|epoch| epoch.is_void);
    if let Some(first) = void.next() {
        notes.warn(format!(
            "{name}: skipped {} without a valid fix, from line {} on",
            counted(1 + void.count(), "instant"),
            first.line
        ));
    }
    // A receiver without a fix may not know the time either.
    epochs.retain(|epoch| !epoch.is_void);
    if epochs.iter().all(|epoch| epoch.values[0].is_none()) {
        fail!("{name} has no GGA, RMC or GLL sentence with a valid fix");
    }
    let (mut table, mut midnight) = (Conversion::new(HEADER), epochs.iter().find_map(|epoch| epoch.midnight));
    for epoch in epochs {
        midnight = epoch.midnight.or(midnight);
        let instant = midnight.and_then(|midnight| Timestamp::from_nanosecond(midnight + epoch.time).ok());
        table.text(&instant.map_or_else(|| Unit::SECOND.write(epoch.time.max(0)), |instant| instant.to_string()));
        table.rows.numbers(epoch.values.map(|value| value.unwrap_or(f64::NAN)));
        table.end_row(epoch.line);
    }
    Ok(table.finish(name, Origin::Converted))
}

/// Gives nothing for a sentence without a time.
fn add(epochs: &mut Vec<Epoch>, line: usize, parsed: ParseResult) -> Option<()> {
    // Through its shortest digits, so that 1.1 does not become 1.10000002.
    let exact = |value: Option<f32>| value?.to_string().parse::<f64>().ok();
    let mut values = [None; 8];
    let (clock, day, is_void) = match parsed {
        ParseResult::GGA(gga) => {
            values[..4].copy_from_slice(&[gga.latitude, gga.longitude, exact(gga.altitude), exact(gga.hdop)]);
            (
                gga.fix_time,
                None,
                matches!(gga.fix_type, None | Some(FixType::Invalid | FixType::Estimated | FixType::Manual)),
            )
        }
        ParseResult::RMC(rmc) => {
            values[..2].copy_from_slice(&[rmc.lat, rmc.lon]);
            values[6..].copy_from_slice(&[
                exact(rmc.speed_over_ground).map(|knots| knots * METRES_PER_SECOND_IN_A_KNOT),
                exact(rmc.true_course),
            ]);
            (rmc.fix_time, rmc.fix_date, rmc.status_of_fix == RmcStatusOfFix::Invalid)
        }
        ParseResult::GLL(gll) => {
            values[..2].copy_from_slice(&[gll.latitude, gll.longitude]);
            (gll.fix_time, None, !gll.valid)
        }
        ParseResult::GST(gst) => {
            values[4..6].copy_from_slice(&[exact(gst.lat_sd), exact(gst.long_sd)]);
            (gst.time, None, false)
        }
        ParseResult::ZDA(zda) => (zda.utc_time, zda.utc_date(), false),
        _ => return None,
    };
    let read = |text: String| date::parse(&text, None, None).ok().map(|(_, time)| time);
    let (clock, last) = (read(clock?.to_string())?, epochs.last().map(|last| last.time));
    // The day that puts it nearest to the instant before.
    let days = last.map_or(0, |last| (last - clock + DAY / 2).div_euclid(DAY));
    let midnight = day.and_then(|day| read(day.to_string())).map(|midnight| midnight - days * DAY);
    let is_new_day = epochs.last().is_some_and(|last| last.midnight.zip(midnight).is_some_and(|(old, new)| old != new));
    if last != Some(days * DAY + clock) || is_new_day {
        epochs.push(Epoch { line, time: days * DAY + clock, midnight, values, is_void });
    }
    let epoch = epochs.last_mut()?;
    epoch.values.iter_mut().zip(values).for_each(|(kept, new)| *kept = kept.or(new));
    (epoch.midnight, epoch.is_void) = (epoch.midnight.or(midnight), epoch.is_void || is_void);
    Some(())
}
