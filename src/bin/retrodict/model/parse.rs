//! Reads a model file.

use std::collections::HashSet;
use std::path::Path;

use encoding_rs::Encoding;
use retrodict::nalgebra::{DMatrix, DVector};
use toml::de::DeTable;

use super::section::{Entry, Section};
use super::{Model, Motion, Prior, SensorKind, parse_sensor};
use crate::console::Console;
use crate::failure::{Failure, Result, fail, quoted};
use crate::input::Dialect;
use crate::input::number::DecimalMark;
use crate::input::text::Text;
use crate::input::time::{ORDERS, TimeSettings, UNITS};
use crate::limits;
use crate::output::states;
use crate::projection::LatLon;

impl Model {
    pub fn read(path: &Path, console: &Console) -> Result<Self> {
        let text = Text::read(path, None, limits::MODEL_BYTES)?;
        let document = DeTable::parse(&text.content).map_err(|error| syntax_failure(&text, &error))?;
        let root = Section::root(&text, document.get_ref());
        root.allow(&["data", "motion", "prior", "sensor"])?;

        let motion = root.required("motion", "a [motion] table with a `model` and its `noise`")?;
        let (motion, states) = read_motion(&motion.section("[motion]")?)?;
        let prior = root.optional("prior", |entry| read_prior(&entry.section("[prior]")?, states.len()))?;
        let mut model = Self {
            path: path.to_owned(),
            time_column: "t".to_owned(),
            track_column: None,
            dialect: Dialect::default(),
            origin: None,
            motion,
            states,
            prior,
            sensors: Vec::new(),
        };
        root.optional("data", |entry| model.read_data(&entry.section("[data]")?))?;

        if let Some(sensors) = root.get("sensor") {
            if !sensors.is_list() {
                return Err(sensors.failure("must be written [[sensor]], with two pairs of brackets"));
            }
            let sections = sensors.list(|entry| entry.section("[[sensor]]"))?;
            if sections.len() > limits::SENSORS {
                return Err(sensors.failure(format_args!("appears more than the limit of {} times", limits::SENSORS)));
            }
            let sensors = sections.iter().map(|section| parse_sensor::read(section, &model, console));
            model.sensors = sensors.collect::<Result<_>>()?;
        }
        if model.sensors.is_empty() && model.prior.is_none() {
            return Err(root.failure("needs a [[sensor]] with a `model`, its `columns` and their `std`"));
        }
        model.check_whole(&text.name)?;
        Ok(model)
    }

    fn read_data(&mut self, data: &Section<'_>) -> Result<()> {
        data.allow(&["time", "track", "time_unit", "date_order", "time_format", "decimal", "encoding", "origin"])?;
        if let Some(name) = data.optional("time", Entry::text)? {
            self.time_column = name;
        }
        self.track_column = data.optional("track", Entry::text)?;
        let marks = [(".", DecimalMark::Point), (",", DecimalMark::Comma)];
        self.dialect = Dialect {
            encoding: data.optional("encoding", |entry| {
                Encoding::for_label_no_replacement(entry.text()?.as_bytes())
                    .ok_or_else(|| entry.must_be("a name such as \"windows-1251\", \"shift_jis\" or \"gbk\""))
            })?,
            decimal: data.optional("decimal", |entry| entry.choice(&marks))?,
            time: TimeSettings {
                unit: data.optional("time_unit", |entry| entry.choice(&UNITS))?,
                order: data.optional("date_order", |entry| entry.choice(&ORDERS))?,
                format: data.optional("time_format", Entry::text)?,
            },
        };
        self.origin = data.optional("origin", |entry| match entry.list(Entry::number)?[..] {
            [lat, lon] if lat.abs() <= 90.0 && lon.abs() <= 360.0 => Ok(LatLon { lat, lon }),
            _ => Err(entry.must_be("[latitude, longitude] in degrees")),
        })?;
        Ok(())
    }

    /// Checks what no single table shows.
    fn check_whole(&self, file: &str) -> Result<()> {
        let has_plane_sensor = self.sensors.iter().any(|sensor| !matches!(sensor.kind, SensorKind::LatLon));
        if self.is_geographic() && has_plane_sensor && self.origin.is_none() {
            fail!(
                "{file}: a lat-lon sensor is mixed with one that works in x and y; \
                 say where those are zero with `origin = [latitude, longitude]` under [data]"
            );
        }
        if !self.is_geographic() && self.origin.is_some() {
            fail!("{file}: `origin` under [data] needs a lat-lon sensor; add one or remove the key");
        }
        let mut seen = HashSet::new();
        if let Some(name) = states::header(self, false).into_iter().find(|name| !seen.insert(name.clone())) {
            fail!(
                "{file}: the output would have two columns called {}; check `time`, `track` and `states`",
                quoted(&name)
            );
        }
        Ok(())
    }
}

fn syntax_failure(text: &Text, error: &toml::de::Error) -> Failure {
    let line = text.line_at(error.span().map_or(0, |span| span.start));
    let written = text.content.lines().nth(line - 1).unwrap_or_default();
    let remedy = if written.contains(['\u{a0}', '“', '”']) {
        "; retype the line with plain spaces and straight quotation marks"
    } else if text.name.to_lowercase().ends_with(".csv") {
        "; the model file comes first, then the logs"
    } else {
        ""
    };
    Failure(format!("{}, line {line}: {} is not valid TOML: {}{remedy}", text.name, quoted(written), error.message()))
}

#[derive(Clone, Copy)]
enum MotionName {
    Kinematic { derivatives: usize },
    CoordinatedTurn,
    Unicycle,
    Linear,
}

const MOTIONS: [(&str, MotionName); 6] = [
    ("random-walk", MotionName::Kinematic { derivatives: 0 }),
    ("constant-velocity", MotionName::Kinematic { derivatives: 1 }),
    ("constant-acceleration", MotionName::Kinematic { derivatives: 2 }),
    ("coordinated-turn", MotionName::CoordinatedTurn),
    ("unicycle", MotionName::Unicycle),
    ("linear", MotionName::Linear),
];
const KINEMATIC_KEYS: &[&str] = &["model", "dimensions", "noise"];
const TURN_KEYS: &[&str] = &["model", "noise", "turn_noise"];
const UNICYCLE_KEYS: &[&str] = &["model", "columns", "noise", "turn_noise", "along_arcs", "increments"];
const LINEAR_KEYS: &[&str] = &["model", "transition", "covariance", "offset", "states"];

/// The motion, and the names of its states.
fn read_motion(section: &Section<'_>) -> Result<(Motion, Vec<String>)> {
    let noise = || section.required("noise", "the variance that the motion gains in a second")?.level();
    let turn_noise = || section.required("turn_noise", "the variance that the turning gains in a second")?.level();
    let flag = |key| Ok(section.optional(key, Entry::flag)?.unwrap_or(false));
    let names = |names: &str| names.split(' ').map(str::to_owned).collect();
    match section.model(&MOTIONS, &[KINEMATIC_KEYS, &UNICYCLE_KEYS[3..], &["columns"], &LINEAR_KEYS[1..]].concat())? {
        MotionName::Kinematic { derivatives } => {
            section.allow(KINEMATIC_KEYS)?;
            let count = |entry: Entry<'_>| entry.number_that(|count| [1.0, 2.0, 3.0].contains(&count), "1, 2 or 3");
            let dimensions = section.optional("dimensions", count)?.map_or(2, |count| count as usize);
            let axes = |prefix| ["x", "y", "z"][..dimensions].iter().map(move |axis| format!("{prefix}{axis}"));
            let states = ["", "v", "a"][..=derivatives].iter().flat_map(axes).collect();
            Ok((Motion::Kinematic { dimensions, derivatives, noise: noise()? }, states))
        }
        MotionName::CoordinatedTurn => {
            section.allow(TURN_KEYS)?;
            Ok((Motion::CoordinatedTurn { noise: noise()?, turn_noise: turn_noise()? }, names("x y vx vy omega")))
        }
        MotionName::Unicycle => {
            section.allow(UNICYCLE_KEYS)?;
            let columns = section.required("columns", "the names of the speed's and the turn rate's columns")?;
            let motion = Motion::Unicycle {
                columns: columns.list_of(2, "of speed and turn rate", Entry::text)?,
                noise: noise()?,
                turn_noise: turn_noise()?,
                along_arcs: flag("along_arcs")?,
                increments: flag("increments")?,
            };
            Ok((motion, names("x y heading")))
        }
        MotionName::Linear => read_linear_motion(section),
    }
}

fn read_linear_motion(section: &Section<'_>) -> Result<(Motion, Vec<String>)> {
    section.allow(LINEAR_KEYS)?;
    let transition = section.required("transition", "a square matrix, as a list of rows")?;
    let size = transition.list(Ok)?.len();
    if !(1..=limits::COMPONENTS).contains(&size) {
        let limit = limits::COMPONENTS;
        return Err(
            transition.failure(format_args!("has {size} rows, but the limits on a state's size are 1 and {limit}"))
        );
    }
    let motion = Motion::Linear {
        transition: transition.matrix((size, "state"), (size, "state"))?,
        covariance: section.required("covariance", "the noise of one step, as a matrix")?.covariance(size, "state")?,
        offset: section
            .optional("offset", |entry| entry.list_of(size, "state", Entry::number))?
            .unwrap_or(vec![0.0; size]),
    };
    let states = section.optional("states", |entry| entry.list_of(size, "state", Entry::text))?;
    Ok((motion, states.unwrap_or_else(|| (1..=size).map(|number| format!("x{number}")).collect())))
}

fn read_prior(section: &Section<'_>, size: usize) -> Result<Prior> {
    section.allow(&["mean", "std", "covariance"])?;
    let mean = section.required("mean", "the state at the first time stamp")?.list_of(size, "state", Entry::number)?;
    let variance = |entry: Entry<'_>| Ok(entry.number_that(|std| std >= 0.0, "zero, positive or inf")?.powi(2));
    let variances = match (section.get("std"), section.get("covariance")) {
        (None, Some(matrix)) => return Ok(Prior { mean, covariance: matrix.covariance(size, "state")? }),
        (Some(stds), None) if stds.is_list() => stds.list_of(size, "state", variance)?,
        (Some(std), None) => vec![variance(std)?; size],
        _ => return Err(section.failure("needs either `std` or `covariance`, and not both")),
    };
    Ok(Prior { mean, covariance: DMatrix::from_diagonal(&DVector::from_vec(variances)) })
}
