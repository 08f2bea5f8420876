//! Reads one `[[sensor]]` table.

use std::path::Path;
use std::sync::Arc;

use super::section::{Entry, Section};
use super::{Bias, Density, Equations, Measures, Motion, Noise, Place, Sensor, SensorKind, density};
use crate::Loss;
use crate::files::failure::Result;
use crate::files::input::Dialect;
use crate::files::input::beacons::BeaconFile;
use crate::files::limits;
use crate::files::notes::Notes;
use crate::files::wording::quoted;

/// The rest of the model file.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub path: &'a Path,
    pub dialect: &'a Dialect,
    pub motion: &'a Motion,
    /// The motion's own.
    pub states: &'a [String],
    pub is_journey: bool,
    pub notes: &'a Notes,
}

#[derive(Clone, Copy)]
enum SensorName {
    Position,
    LatLon,
    Height,
    Velocity,
    SpeedCourse,
    Formula,
    Attitude,
    Magnetometer,
    Beacon(Measures),
    Linear,
}

const SENSORS: [(&str, SensorName); 12] = [
    ("position", SensorName::Position),
    ("lat-lon", SensorName::LatLon),
    ("height", SensorName::Height),
    ("velocity", SensorName::Velocity),
    ("attitude", SensorName::Attitude),
    ("magnetometer", SensorName::Magnetometer),
    ("range", SensorName::Beacon(Measures::Range)),
    ("bearing", SensorName::Beacon(Measures::Bearing)),
    ("range-bearing", SensorName::Beacon(Measures::RangeBearing)),
    ("linear", SensorName::Linear),
    ("speed-course", SensorName::SpeedCourse),
    ("formula", SensorName::Formula),
];
const LOSSES: [(&str, Loss); 3] = [("squared", Loss::Squared), ("huber", Loss::HUBER), ("cauchy", Loss::CAUCHY)];
const DEGREE: f64 = std::f64::consts::PI / 180.0;
const ANGLE_UNITS: [(&str, f64); 2] = [("rad", 1.0), ("deg", DEGREE)];
pub const SPEED_UNITS: [(&str, f64); 4] =
    [("m/s", 1.0), ("km/h", 1.0 / 3.6), ("kn", 1852.0 / 3600.0), ("mph", 0.447_04)];
const COMMON_KEYS: &[&str] =
    &["model", "columns", "std", "std_scale", "default_std", "loss", "threshold", "bias", "fixed"];
/// A bearing alone has not the last two, and a range alone not the first two.
const BEACON_KEYS: &[&str] = &["angle_unit", "angles_from", "at", "beacons", "id", "scale", "height"];
const LINEAR_KEYS: &[&str] = &["matrix", "offset", "covariance"];
const FORMULA_KEYS: &[&str] = &["predict", "angles", "angle_unit", "inputs", "covariance"];

pub fn read(section: &Section<'_>, model: Context<'_>, equations: &mut Equations) -> Result<Sensor> {
    let keys =
        [COMMON_KEYS, density::KEYS, BEACON_KEYS, LINEAR_KEYS, FORMULA_KEYS, &["lever_arm", "field", "speed_unit"]]
            .concat();
    let name = section.model(&SENSORS, &keys)?;
    let own_keys = match name {
        SensorName::Position | SensorName::LatLon if model.motion.imu().is_some() => &["lever_arm"][..],
        SensorName::Position | SensorName::LatLon | SensorName::Height => &[],
        SensorName::Velocity => &["speed_unit"],
        SensorName::SpeedCourse => &["speed_unit", "angle_unit", "angles_from"],
        SensorName::Attitude => &["angle_unit"],
        SensorName::Magnetometer => &["field"],
        SensorName::Beacon(Measures::Bearing) => &BEACON_KEYS[..5],
        SensorName::Beacon(Measures::Range) => &BEACON_KEYS[2..],
        SensorName::Beacon(Measures::RangeBearing) => BEACON_KEYS,
        SensorName::Linear => LINEAR_KEYS,
        SensorName::Formula => FORMULA_KEYS,
    };
    section.allow(&[COMMON_KEYS, own_keys, density::KEYS].concat())?;
    let columns = read_columns(section, name, model)?;
    let density = Density::read(section, matches!(name, SensorName::Formula), columns.len(), equations)?;
    let (size, states) = (columns.len() / if matches!(density, Density::Interval) { 2 } else { 1 }, model.states.len());
    let vector = |entry: Entry<'_>| entry.list_of(3, "axis", Entry::number).map(|list| [list[0], list[1], list[2]]);
    let kind = match name {
        SensorName::Position => SensorKind::Position,
        SensorName::LatLon => SensorKind::LatLon,
        SensorName::Height => SensorKind::Height,
        SensorName::Velocity => SensorKind::Velocity,
        SensorName::SpeedCourse => SensorKind::SpeedCourse,
        SensorName::Attitude => SensorKind::Attitude,
        SensorName::Magnetometer => SensorKind::Magnetometer {
            field: vector(section.required("field", "the field along x, y and z of the world")?)?,
        },
        SensorName::Beacon(measures) => read_beacons(section, measures, model)?,
        SensorName::Linear => SensorKind::Linear {
            matrix: section.required("matrix", "a row for each column")?.matrix((size, "column"), (states, "state"))?,
            offset: section
                .optional("offset", |entry| entry.list_of(size, "column", Entry::number))?
                .unwrap_or(vec![0.0; size]),
        },
        SensorName::Formula => {
            let (entry, terms) = match section.get("log_density") {
                Some(entry) => (entry, vec![equations.parse(entry)?]),
                None => {
                    let entry = section.required("predict", "a formula for each column")?;
                    (entry, entry.list_of(size, "column", |entry| equations.parse(entry))?)
                }
            };
            equations.refuse_interval(entry, &terms)?;
            let direct = terms.iter().map(|&term| (0..states).find(|&i| equations.formulas.state(i) == term)).collect();
            let mut predict =
                equations.expressions(section, [&terms[..], &density.terms()].concat(), &columns[..size])?;
            predict.terms = terms;
            SensorKind::Formula { predict, direct }
        }
    };
    let loss = section.optional("loss", |entry| entry.choice(&LOSSES))?.unwrap_or_default();
    let with_threshold = |entry: Entry<'_>| match loss {
        Loss::Squared => Err(entry.failure("needs a `loss` of \"huber\" or \"cauchy\"")),
        _ => Ok(loss.with_threshold(entry.factor()?)),
    };
    let loss = section.optional("threshold", with_threshold)?.unwrap_or(loss);
    let lever_arm = section.optional("lever_arm", |entry| {
        if size == 3 { vector(entry) } else { Err(entry.failure("needs all three coordinates in `columns`")) }
    })?;
    let origin = |entry: Entry<'_>| match model.motion.has_heading() {
        true => Err(entry.failure("does not apply, since this motion's bearings are from its heading")),
        false => entry.choice(&[("x", false), ("north", true)]),
    };
    let is_from_north = section.optional("angles_from", origin)?.unwrap_or(matches!(kind, SensorKind::SpeedCourse));
    let units = read_units(section, &kind, size)?;
    let bias = section.optional("bias", |entry| Bias::read(entry, &kind, size))?;
    let noise = match density {
        Density::Gaussian | Density::StudentT { .. } | Density::Censored { .. } | Density::Interval => {
            read_noise(section, units.len())?
        }
        Density::StateNoise { .. } => Noise::Column {
            names: Vec::new(),
            scale: section.optional("std_scale", Entry::factor)?.unwrap_or(1.0),
            default: None,
        },
        _ => Noise::Implied,
    };
    Ok(Sensor { bias, noise, density, kind, columns, units, is_from_north, loss, lever_arm })
}

fn read_units(section: &Section<'_>, kind: &SensorKind, size: usize) -> Result<Vec<f64>> {
    let speed = section.optional("speed_unit", |entry| entry.choice(&SPEED_UNITS))?.unwrap_or(1.0);
    let stated = section.optional("angle_unit", |entry| entry.choice(&ANGLE_UNITS))?;
    let with_angles =
        |is_angle: &dyn Fn(usize) -> bool| (0..size).map(|i| stated.filter(|_| is_angle(i)).unwrap_or(1.0)).collect();
    Ok(match kind {
        SensorKind::SpeedCourse => vec![speed, stated.unwrap_or(DEGREE)],
        SensorKind::Attitude => vec![stated.unwrap_or(1.0); 3],
        SensorKind::Beacon { .. } => with_angles(&|i| i + 1 == size),
        SensorKind::Formula { predict, .. } => with_angles(&|i| predict.angles.contains(&i)),
        _ => vec![speed; size],
    })
}

fn read_columns(section: &Section<'_>, name: SensorName, model: Context<'_>) -> Result<Vec<String>> {
    let entry = section.required("columns", "a list of the log's columns that hold its measurements")?;
    let mut columns = entry.list(Entry::column)?;
    if let (SensorName::LatLon, [both]) = (name, &columns[..]) {
        columns = vec![format!("{both}[1]"), format!("{both}[2]")];
    }
    let dimensions = model.motion.dimensions().unwrap_or(model.states.len());
    let is_planar = match name {
        SensorName::LatLon | SensorName::SpeedCourse => {
            model.motion.dimensions().is_some_and(|dimensions| dimensions >= 2)
        }
        SensorName::Beacon(measures) if measures.bearing() => dimensions >= 2,
        _ => true,
    };
    if !is_planar {
        return Err(section.failure("needs a motion with x and y; change the `model` or `dimensions` under [motion]"));
    }
    if matches!(name, SensorName::Attitude | SensorName::Magnetometer) && model.motion.imu().is_none() {
        return Err(section.failure("needs an attitude, which only `model = \"inertial\"` under [motion] has"));
    }
    if matches!(name, SensorName::Velocity | SensorName::SpeedCourse) && model.motion.vectors().count() < 2 {
        return Err(section.failure("needs a motion with a velocity; change the `model` under [motion]"));
    }
    if matches!(name, SensorName::Height) && !model.is_journey {
        return Err(
            section.failure("needs `model = \"rest-and-travel\"` under [motion]; else give the fixes a third column")
        );
    }
    let (counts, expected) = match name {
        SensorName::Height => (1..=1, "one name".to_owned()),
        SensorName::Velocity => {
            (dimensions..=dimensions, format!("{dimensions} names, as the motion has that many `dimensions`"))
        }
        SensorName::Attitude => (3..=4, "[w, x, y, z] of a quaternion, or [roll, pitch, yaw]".to_owned()),
        SensorName::Magnetometer => (3..=3, "three names".to_owned()),
        SensorName::Position => {
            (1..=dimensions, format!("at most {dimensions} names, as the motion has that many `dimensions`"))
        }
        SensorName::LatLon => (2..=dimensions, "[latitude, longitude], and a height if `dimensions = 3`".to_owned()),
        SensorName::Beacon(Measures::RangeBearing) => (2..=2, "[range, bearing]".to_owned()),
        SensorName::Beacon(_) => (1..=1, "one name, with a [[sensor]] for each column".to_owned()),
        SensorName::SpeedCourse => (2..=2, "[speed, course]".to_owned()),
        SensorName::Linear | SensorName::Formula => {
            (1..=limits::COMPONENTS, format!("from 1 to the limit of {} names", limits::COMPONENTS))
        }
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

fn read_beacons(section: &Section<'_>, measures: Measures, model: Context<'_>) -> Result<SensorKind> {
    let is_spatial = model.states.starts_with(&["x", "y", "z"].map(str::to_owned));
    let (dimensions, height) = (model.motion.dimensions(), section.get("height"));
    if let Some(height) = height.filter(|_| is_spatial || dimensions.unwrap_or(model.states.len()) < 2) {
        return Err(height.failure("is that of a tag that moves in a plane, but this motion does not"));
    }
    let (place, heights) = match (section.get("at"), section.get("beacons"), section.get("id")) {
        (Some(at), None, None) => {
            let mut point = at.list(Entry::number)?;
            let heights = (height.is_some() && point.len() == 3).then(|| point.split_off(2));
            // A range to a point without a height would silently be a horizontal one.
            let least = if measures.range() { dimensions.unwrap_or(1 + usize::from(measures.bearing())) } else { 2 };
            if !(least..=dimensions.unwrap_or(model.states.len())).contains(&point.len()) {
                let remedy =
                    if point.len() == 3 && measures.range() { ", unless the tag's `height` is given" } else { "" };
                return Err(at.must_be(format_args!("a point with {least} coordinates{remedy}")));
            }
            (Place::Fixed(point), heights)
        }
        (None, Some(beacons), Some(id)) => {
            let (id_column, path) = (id.column()?, model.path.parent().unwrap_or(Path::new("")).join(beacons.text()?));
            let dimensions = dimensions.filter(|_| measures.range()).unwrap_or(model.states.len().min(2));
            let mut file = BeaconFile::read(&path, &id_column, dimensions, model.dialect, model.notes)
                .map_err(|failure| beacons.failure(format_args!("cannot be used: {failure}")))?;
            let mut heights = file.heights.take().filter(|_| measures.range());
            if let Some(heights) = heights.take_if(|heights| is_spatial && heights.iter().all(|z| z.is_finite())) {
                file.points.iter_mut().zip(heights).for_each(|(point, z)| point.push(z));
            }
            if height.is_none() && heights.iter().flatten().any(|z| z.abs() > 0.0) {
                let message = "has heights, but the motion is in a plane, so the ranges were taken to be horizontal; give the tag's `height`";
                model.notes.warn(beacons.failure(message).0);
            }
            (Place::Listed { file: Arc::new(file), id_column }, heights)
        }
        _ => {
            return Err(
                section.failure("needs either `at` (a point), or both `beacons` (a file) and `id` (the log's column)")
            );
        }
    };
    let rises =
        |entry: Entry<'_>| match (entry.number()?, heights.filter(|heights| heights.iter().all(|z| z.is_finite()))) {
            (height, Some(heights)) => Ok(heights.iter().map(|z| z - height).collect()),
            (_, None) => Err(entry.failure("needs a z for each beacon, in `at` or in the file of `beacons`")),
        };
    let scale = section.optional("scale", Entry::factor)?.unwrap_or(1.0);
    Ok(SensorKind::Beacon { measures, place, scale, rises: height.map(rises).transpose()? })
}

fn read_noise(section: &Section<'_>, size: usize) -> Result<Noise> {
    let name = |entry: Entry<'_>| match entry.text()? {
        name if name.parse::<f64>().is_ok() => Err(entry.must_be("a number without quotation marks")),
        name => Ok(name),
    };
    let from_columns = |names: Vec<String>| {
        let (scale, default) =
            (section.optional("std_scale", Entry::factor)?, section.optional("default_std", Entry::factor)?);
        Ok(Noise::Column { names, scale: scale.unwrap_or(1.0), default })
    };
    let noise = match (section.get("std"), section.get("covariance")) {
        (Some(_), Some(matrix)) => return Err(matrix.failure("replaces `std`; remove one of them")),
        (None, Some(matrix)) => Noise::Matrix(matrix.covariance(size, "column")?),
        _ => match section.required("std", "a number or a column's name, or a list with one for each column")? {
            std if std.is_text() => return from_columns(vec![name(std)?]),
            std if !std.is_list() => Noise::Shared(std.level()?),
            std if std.list(Ok)?.iter().all(|item| item.is_text()) => {
                return from_columns(std.list_of(size, "column", name)?);
            }
            std => Noise::PerColumn(std.list_of(size, "column", Entry::level)?),
        },
    };
    let misplaced = section.get("std_scale").or(section.get("default_std"));
    misplaced.map_or(Ok(noise), |key| Err(key.failure("applies only where `std` names a column; remove it")))
}
