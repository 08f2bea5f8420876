//! Reads one `[[sensor]]` table.

use std::path::Path;
use std::sync::Arc;

use retrodict::Loss;

use super::section::{Entry, Section};
use super::{Measures, Model, Noise, Place, Sensor, SensorKind};
use crate::console::Console;
use crate::failure::{Result, quoted};
use crate::input::beacons::BeaconFile;
use crate::limits;

#[derive(Clone, Copy)]
enum SensorName {
    Position,
    LatLon,
    Beacon(Measures),
    Linear,
}

const SENSORS: [(&str, SensorName); 6] = [
    ("position", SensorName::Position),
    ("lat-lon", SensorName::LatLon),
    ("range", SensorName::Beacon(Measures::Range)),
    ("bearing", SensorName::Beacon(Measures::Bearing)),
    ("range-bearing", SensorName::Beacon(Measures::RangeBearing)),
    ("linear", SensorName::Linear),
];
const LOSSES: [(&str, Loss); 3] = [("squared", Loss::Squared), ("huber", Loss::HUBER), ("cauchy", Loss::CAUCHY)];
const COMMON_KEYS: &[&str] = &["model", "columns", "std", "std_scale", "loss"];
const BEARING_KEYS: &[&str] = &["at", "beacons", "id"];
const RANGE_KEYS: &[&str] = &["at", "beacons", "id", "scale"];
const LINEAR_KEYS: &[&str] = &["matrix", "offset", "covariance"];

/// `model` has everything but its sensors.
pub fn read(section: &Section<'_>, model: &Model, console: &Console) -> Result<Sensor> {
    let name = section.model(&SENSORS, &[COMMON_KEYS, RANGE_KEYS, LINEAR_KEYS].concat())?;
    let own_keys = match name {
        SensorName::Position | SensorName::LatLon => &[],
        SensorName::Beacon(Measures::Bearing) => BEARING_KEYS,
        SensorName::Beacon(_) => RANGE_KEYS,
        SensorName::Linear => LINEAR_KEYS,
    };
    section.allow(&[COMMON_KEYS, own_keys].concat())?;
    let columns = read_columns(section, name, model)?;
    let (size, states) = (columns.len(), model.states.len());
    let kind = match name {
        SensorName::Position => SensorKind::Position,
        SensorName::LatLon => SensorKind::LatLon,
        SensorName::Beacon(measures) => SensorKind::Beacon {
            measures,
            place: read_place(section, measures, model, console)?,
            scale: section.optional("scale", Entry::factor)?.unwrap_or(1.0),
        },
        SensorName::Linear => SensorKind::Linear {
            matrix: section.required("matrix", "a row for each column")?.matrix((size, "column"), (states, "state"))?,
            offset: section
                .optional("offset", |entry| entry.list_of(size, "column", Entry::number))?
                .unwrap_or(vec![0.0; size]),
        },
    };
    let loss = section.optional("loss", |entry| entry.choice(&LOSSES))?.unwrap_or_default();
    Ok(Sensor { kind, columns, noise: read_noise(section, size)?, loss })
}

fn read_columns(section: &Section<'_>, name: SensorName, model: &Model) -> Result<Vec<String>> {
    let entry = section.required("columns", "a list of the log's columns that hold its measurements")?;
    let columns = entry.list(Entry::text)?;
    let dimensions = model.motion.dimensions().unwrap_or(model.states.len());
    let is_planar = match name {
        SensorName::LatLon => model.motion.dimensions().is_some_and(|dimensions| dimensions >= 2),
        SensorName::Beacon(measures) if measures.bearing() => dimensions >= 2,
        _ => true,
    };
    if !is_planar {
        return Err(section.failure("needs a motion with x and y; change the `model` or `dimensions` under [motion]"));
    }
    let (counts, expected) = match name {
        SensorName::Position => {
            (1..=dimensions, format!("at most {dimensions} names, as the motion has that many `dimensions`"))
        }
        SensorName::LatLon => (2..=dimensions, "[latitude, longitude], and a height if `dimensions = 3`".to_owned()),
        SensorName::Beacon(Measures::RangeBearing) => (2..=2, "[range, bearing]".to_owned()),
        SensorName::Beacon(_) => (1..=1, "one name, with a [[sensor]] for each column".to_owned()),
        SensorName::Linear => (1..=limits::COMPONENTS, format!("from 1 to the limit of {} names", limits::COMPONENTS)),
    };
    if !counts.contains(&columns.len()) {
        return Err(entry.must_be(expected));
    }
    if let Some((_, repeated)) = columns.iter().enumerate().find(|(index, name)| columns[..*index].contains(name)) {
        return Err(entry.failure(format_args!("has {} twice; name each column once", quoted(repeated))));
    }
    let begins = |index: usize, prefix: &str| columns[index].to_lowercase().starts_with(prefix);
    if matches!(name, SensorName::LatLon) && begins(1, "lat") && (begins(0, "lon") || begins(0, "lng")) {
        return Err(entry.must_be("[latitude, longitude] in that order"));
    }
    Ok(columns)
}

fn read_place(section: &Section<'_>, measures: Measures, model: &Model, console: &Console) -> Result<Place> {
    let dimensions = model.motion.dimensions();
    match (section.get("at"), section.get("beacons"), section.get("id")) {
        (Some(at), None, None) => {
            let point = at.list(Entry::number)?;
            // A range to a point without a height would silently be a horizontal one.
            let least = if measures.range() { dimensions.unwrap_or(1 + usize::from(measures.bearing())) } else { 2 };
            if !(least..=dimensions.unwrap_or(model.states.len())).contains(&point.len()) {
                return Err(at.must_be(format_args!("a point with {least} coordinates")));
            }
            Ok(Place::Fixed(point))
        }
        (None, Some(beacons), Some(id)) => {
            let (id_column, folder) = (id.text()?, model.path.parent().unwrap_or(Path::new("")));
            let dimensions = dimensions.filter(|_| measures.range()).unwrap_or(model.states.len().min(2));
            let file = BeaconFile::read(&folder.join(beacons.text()?), &id_column, dimensions, &model.dialect, console)
                .map_err(|failure| beacons.failure(format_args!("cannot be used: {failure}")))?;
            Ok(Place::Listed { file: Arc::new(file), id_column })
        }
        _ => {
            Err(section.failure("needs either `at` (a point), or both `beacons` (a file) and `id` (the log's column)"))
        }
    }
}

fn read_noise(section: &Section<'_>, size: usize) -> Result<Noise> {
    let scale = section.get("std_scale");
    let noise = match (section.get("std"), section.get("covariance")) {
        (Some(_), Some(matrix)) => return Err(matrix.failure("replaces `std`; remove one of them")),
        (None, Some(matrix)) => Noise::Matrix(matrix.covariance(size, "column")?),
        _ => match section.required("std", "a number, a list with one for each column, or a column's name")? {
            std if std.is_text() && std.text()?.parse::<f64>().is_ok() => {
                return Err(std.must_be("a number without quotation marks"));
            }
            std if std.is_text() => {
                return Ok(Noise::Column { name: std.text()?, scale: scale.map_or(Ok(1.0), Entry::factor)? });
            }
            std if std.is_list() => Noise::PerColumn(std.list_of(size, "column", Entry::level)?),
            std => Noise::Shared(std.level()?),
        },
    };
    scale.map_or(Ok(noise), |scale| Err(scale.failure("applies only where `std` names a column; remove it")))
}
