//! Reads a model file.

use std::collections::HashSet;
use std::path::Path;

use nalgebra::{DMatrix, DVector};
use toml::de::DeTable;

use super::section::{Entry, Section};
use super::{
    Data, Equations, FormulaMotion, Imu, Journey, Limits, Model, Motion, Prior, Sensor, SensorKind, Switches, Table,
    formula_motion, imu, journey, parse_sensor, restraints, switching,
};
use crate::files::failure::{Failure, Result, fail};
use crate::files::input::text::Text;
use crate::files::limits;
use crate::files::notes::Notes;
use crate::files::wording::{listed, quoted};

impl Model {
    pub fn read(path: &Path, notes: &Notes) -> Result<Self> {
        Self::parse(&Text::read(path, None, limits::MODEL_BYTES)?, path, notes)
    }

    /// Files that it names are relative to `path`, which is also what messages call it.
    pub fn parse(text: &Text, path: &Path, notes: &Notes) -> Result<Self> {
        let document = DeTable::parse(&text.content).map_err(|error| syntax_failure(text, &error))?;
        let root = Section::root(text, document.get_ref());
        root.allow(&["data", "constants", "tables", "values", "motion", "prior", "limits", "sensor"])?;

        let section =
            root.required("motion", "a [motion] table with a `model` and its `noise`")?.section("[motion]")?;
        let section = section.allowing(restraints::LOSS_KEYS);
        let (regimes, is_journey) = (switching::regime_sections(&section)?, is_journey(&section)?);
        let tables = regimes.as_deref().unwrap_or(std::slice::from_ref(&section));
        let own_states = read_motion(&tables[0])?.1;
        let mut states = own_states.clone();
        let mut equations = Equations::read(&root, &mut states)?;
        let complete = |table: &Section<'_>| match read_motion(table)? {
            (_, names) if names != own_states => {
                Err(table.failure(format_args!("must have the states of the first regime: {}", listed(&own_states))))
            }
            _ if regimes.is_some() && self::is_journey(table)? => Err(table.failure("cannot be `rest-and-travel`")),
            (Some(motion), _) => Ok(motion),
            (None, _) => FormulaMotion::read(table, &own_states, &mut equations).map(Motion::Formula),
        };
        let mut motions = tables.iter().map(complete).collect::<Result<Vec<_>>>()?;
        let motion = motions.remove(0);
        let switches = regimes
            .as_ref()
            .map(|tables| Switches::read(&section, tables, &motion, motions, &equations))
            .transpose()?;
        if is_journey {
            root.only(&["data", "motion", "sensor"])?;
        }
        let mut tangent =
            motion.imu().map_or_else(|| own_states.clone(), |_| imu::TANGENT.split(' ').map(str::to_owned).collect());
        let (own_size, motion_loss) = (tangent.len(), restraints::read_loss(&section, &tangent)?);
        let limits =
            root.optional("limits", |entry| Limits::read(&entry.section("[limits]")?, &states, &mut equations))?;
        let mut prior =
            root.optional("prior", |entry| read_prior(&entry.section("[prior]")?, own_states.len(), own_size))?;
        if let Some((prior, imu)) = prior.as_mut().zip(motion.imu()) {
            for bias in (9..15).filter(|&bias| !prior.covers(bias)).collect::<Vec<_>>() {
                prior.covariance[(bias, bias)] = imu.bias_std[bias / 3 - 3].powi(2);
            }
        }
        let data = root.optional("data", |entry| Data::read(&entry.section("[data]")?))?.unwrap_or_default();

        let (mut described, mut sections) = (Vec::<Sensor>::new(), Vec::new());
        let further_keys = if is_journey { journey::SENSOR_KEYS } else { &[] };
        if let Some(sensors) = root.get("sensor") {
            if !sensors.is_list() {
                return Err(sensors.failure("must be written [[sensor]], with two pairs of brackets"));
            }
            sections = sensors.list(|entry| Ok(entry.section("[[sensor]]")?.allowing(further_keys)))?;
            if sections.len() > limits::SENSORS {
                return Err(sensors.failure(format_args!("appears more than the limit of {} times", limits::SENSORS)));
            }
            let context = parse_sensor::Context {
                path,
                dialect: &data.dialect,
                motion: &motion,
                states: &own_states,
                is_journey,
                notes,
            };
            let sensors = sections.iter().map(|section| parse_sensor::read(section, context, &mut equations));
            described = sensors.collect::<Result<_>>()?;
        }
        let journey = is_journey.then(|| Journey::read(&section, &sections, &mut described)).transpose()?;
        let (visible, names) = (states.len(), Vec::from_iter(described.iter().map(Sensor::bias_names)));
        for (number, own) in names.iter().enumerate() {
            let is_ambiguous = own.iter().any(|name| names.iter().filter(|other| other.contains(name)).count() > 1);
            states.extend(
                own.iter().map(|name| if is_ambiguous { format!("{name}_{}", number + 1) } else { name.clone() }),
            );
            if states.len() > limits::COMPONENTS {
                let limit = limits::COMPONENTS;
                return Err(sections[number]
                    .failure(format_args!("has biases that take the state beyond the limit of {limit} components")));
            }
        }
        tangent.extend_from_slice(&states[own_states.len()..]);
        let (path, equations, biases, fixed) = (path.to_owned(), equations.into(), states.len() - visible, Vec::new());
        let mut model = Self {
            path,
            data,
            motion,
            switches,
            journey,
            motion_loss,
            limits,
            equations,
            states,
            tangent,
            prior,
            sensors: described,
            biases,
            fixed,
        };
        tables.iter().enumerate().try_for_each(|(regime, table)| model.read_fixed(Table::Motion(regime), table))?;
        sections
            .iter()
            .enumerate()
            .try_for_each(|(number, section)| model.read_fixed(Table::Sensor(number), section))?;
        if model.sensors.is_empty() && model.prior.is_none() {
            return Err(root.failure("needs a [[sensor]] with a `model`, its `columns` and their `std`"));
        }
        model.check_whole(&text.name)?;
        Ok(model)
    }

    /// Checks what no single table shows.
    fn check_whole(&self, file: &str) -> Result<()> {
        let has_plane_sensor = self.sensors.iter().any(|sensor| {
            matches!(sensor.kind, SensorKind::Position | SensorKind::Beacon { .. } | SensorKind::Linear { .. })
        });
        if self.is_geographic() && has_plane_sensor && self.data.origin.is_none() {
            fail!(
                "{file}: a lat-lon sensor is mixed with one that works in x and y; \
                 say where those are zero with `origin = [latitude, longitude]` under [data]"
            );
        }
        let is_placed = |limits: &Limits| (0..2).any(|state| limits.involve(state, &self.equations));
        if self.is_geographic() && self.data.origin.is_none() && self.limits.as_ref().is_some_and(is_placed) {
            fail!(
                "{file}: [limits] is about x or y; say where those are zero with `origin = [latitude, longitude]` under [data]"
            );
        }
        if !self.is_geographic() && self.data.origin.is_some() {
            fail!("{file}: `origin` under [data] needs a lat-lon sensor; add one or remove the key");
        }
        let mut seen = HashSet::new();
        if let Some(name) =
            self.result_columns(super::Uncertainty::Deviations).into_iter().find(|name| !seen.insert(name.clone()))
        {
            fail!(
                "{file}: the output would have two columns called {}; check `time`, `track`, `keep` and `states`",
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
    DampedVelocity,
    CoordinatedTurn,
    Unicycle,
    Inertial,
    Linear,
    Formula,
    RestAndTravel,
    Switching,
}

const MOTIONS: [(&str, MotionName); 11] = [
    ("random-walk", MotionName::Kinematic { derivatives: 0 }),
    ("constant-velocity", MotionName::Kinematic { derivatives: 1 }),
    ("constant-acceleration", MotionName::Kinematic { derivatives: 2 }),
    ("damped-velocity", MotionName::DampedVelocity),
    ("coordinated-turn", MotionName::CoordinatedTurn),
    ("unicycle", MotionName::Unicycle),
    ("inertial", MotionName::Inertial),
    ("linear", MotionName::Linear),
    ("formula", MotionName::Formula),
    ("rest-and-travel", MotionName::RestAndTravel),
    ("switching", MotionName::Switching),
];
const KINEMATIC_KEYS: &[&str] = &["model", "dimensions", "noise", "fixed"];
const DAMPED_KEYS: &[&str] = &["model", "dimensions", "noise", "time_constant", "longest_gap", "fixed"];
const TURN_KEYS: &[&str] = &["model", "noise", "turn_noise", "fixed"];
const UNICYCLE_KEYS: &[&str] = &["model", "columns", "noise", "turn_noise", "along_arcs", "increments", "fixed"];
const LINEAR_KEYS: &[&str] = &["model", "transition", "covariance", "offset", "states", "fixed"];

fn is_journey(motion: &Section<'_>) -> Result<bool> {
    Ok(motion.optional("model", Entry::text)?.as_deref() == Some("rest-and-travel"))
}

/// The motion, and the names of its states. Formulas are left for later, since they may use any name in the file.
fn read_motion(section: &Section<'_>) -> Result<(Option<Motion>, Vec<String>)> {
    let noise = || section.required("noise", "the variance that the motion gains in a second")?.level();
    let turn_noise = || section.required("turn_noise", "the variance that the turning gains in a second")?.level();
    let names = |names: &str| names.split(' ').map(str::to_owned).collect();
    let keys = [DAMPED_KEYS, &UNICYCLE_KEYS[3..], &imu::KEYS[1..], &LINEAR_KEYS[1..], formula_motion::KEYS].concat();
    let read = match section.model(&MOTIONS, &keys)? {
        MotionName::Formula => return Ok((None, formula_motion::read_states(section)?)),
        MotionName::Kinematic { derivatives } => {
            section.allow(KINEMATIC_KEYS)?;
            let (dimensions, states) = read_axes(section, derivatives)?;
            Ok((Motion::Kinematic { dimensions, derivatives, noise: noise()? }, states))
        }
        MotionName::DampedVelocity => {
            section.allow(DAMPED_KEYS)?;
            let (dimensions, states) = read_axes(section, 1)?;
            let time_constant = section.required("time_constant", "the seconds in which a velocity falls to 37%")?;
            let time_constant =
                time_constant.number_that(|time| time > 0.0 && time.is_finite(), "a positive number of seconds")?;
            let longest_gap = section.optional("longest_gap", Entry::factor)?;
            Ok((Motion::DampedVelocity { dimensions, noise: noise()?, time_constant, longest_gap }, states))
        }
        MotionName::Switching => Err(section.failure("cannot switch itself; list all the regimes under one [motion]")),
        MotionName::RestAndTravel => {
            section.only(journey::KEYS)?;
            let time_constant =
                section.required("time_constant", "the seconds in which a velocity falls to 37%")?.factor()?;
            Ok((
                Motion::DampedVelocity { dimensions: 2, noise: noise()?, time_constant, longest_gap: None },
                names("x y vx vy"),
            ))
        }
        MotionName::CoordinatedTurn => {
            section.allow(TURN_KEYS)?;
            Ok((Motion::CoordinatedTurn { noise: noise()?, turn_noise: turn_noise()? }, names("x y vx vy omega")))
        }
        MotionName::Unicycle => {
            section.allow(UNICYCLE_KEYS)?;
            let columns = section.required("columns", "the names of the speed's and the turn rate's columns")?;
            let motion = Motion::Unicycle {
                columns: columns.list_of(2, "of speed and turn rate", Entry::column)?,
                noise: noise()?,
                turn_noise: turn_noise()?,
                along_arcs: section.flag("along_arcs")?,
                increments: section.flag("increments")?,
            };
            Ok((motion, names("x y heading")))
        }
        MotionName::Inertial => Ok((Motion::Inertial(Imu::read(section)?), names(imu::STATES))),
        MotionName::Linear => read_linear_motion(section),
    };
    read.map(|(motion, states)| (Some(motion), states))
}

/// The dimensions, and the names of a position and its `derivatives`.
fn read_axes(section: &Section<'_>, derivatives: usize) -> Result<(usize, Vec<String>)> {
    let count = |entry: Entry<'_>| entry.number_that(|count| [1.0, 2.0, 3.0].contains(&count), "1, 2 or 3");
    let dimensions = section.optional("dimensions", count)?.map_or(2, |count| count as usize);
    let axes = |prefix| ["x", "y", "z"][..dimensions].iter().map(move |axis| format!("{prefix}{axis}"));
    Ok((dimensions, ["", "v", "a"][..=derivatives].iter().flat_map(axes).collect()))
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

fn read_prior(section: &Section<'_>, states: usize, size: usize) -> Result<Prior> {
    section.allow(&["mean", "std", "covariance"])?;
    let mean =
        section.required("mean", "the state at the first time stamp")?.list_of(states, "state", Entry::number)?;
    let variance = |entry: Entry<'_>| Ok(entry.number_that(|std| std >= 0.0, "zero, positive or inf")?.powi(2));
    let what = if size == states { "state" } else { "state, with three for the quaternion" };
    let variances = match (section.get("std"), section.get("covariance")) {
        (None, Some(matrix)) => return Ok(Prior { mean, covariance: matrix.covariance(size, what)? }),
        (Some(stds), None) if stds.is_list() => stds.list_of(size, what, variance)?,
        (Some(std), None) => vec![variance(std)?; size],
        _ => return Err(section.failure("needs either `std` or `covariance`, and not both")),
    };
    Ok(Prior { mean, covariance: DMatrix::from_diagonal(&DVector::from_vec(variances)) })
}
