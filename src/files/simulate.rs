//! A log drawn from a model file.

use std::f64::consts::FRAC_PI_2;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use nalgebra::Vector2;

use super::failure::{Failure, Result, fail};
use super::input::number::DecimalMark;
use super::input::stamp::{Nanoseconds, Unit};
use super::limits;
use super::model::{Circumstances, Density, Inputs, Model, Motion, Noise, Place, Sensor, SensorKind};
use super::notes::Notes;
use super::projection::Projection;
use super::rows::Rows;
use super::solve::StepEstimate;
use super::wording::quoted;
use crate::model::{Input, MotionModel, Rotation};
use crate::models::{Drift, Stacked};
use crate::{Covariance, Problem, ProblemBuilder, Simulator, Trajectory};

#[derive(PartialEq)]
enum Cells {
    Numbers(Vec<f64>),
    /// Texts that the rows take in turn.
    Cycle(Vec<String>),
}

type Column = (String, Cells);
/// The states that sensors read, and one sensor's biases.
type Truth<'a> = (&'a Trajectory, Option<&'a Trajectory>);

/// A log that its model file reads, with the truth in `<state>_true` columns.
pub struct Simulation {
    model: Model,
    columns: Vec<Column>,
    steps: usize,
    dt: Nanoseconds,
}

impl Simulation {
    /// Draws `steps` rows that are `interval` apart. Within one release, the same seed gives the same log.
    ///
    /// # Errors
    /// If the model file is refused, the log would be beyond the limits, or the track stops being finite.
    pub fn new(model_file: &Path, steps: usize, interval: Duration, seed: u64) -> Result<Self> {
        let (model, dt) = (Model::read(model_file, &Notes::default())?, interval.as_nanos() as Nanoseconds);
        Ok(Self { columns: draw_checked(&model, steps, dt, seed)?, model, steps, dt })
    }

    /// The files that were read.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.model.files()
    }

    /// Writes the log as CSV.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        write(out, &self.model, &self.columns, self.steps, self.dt)
    }
}

impl std::fmt::Debug for Simulation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Simulation").field("steps", &self.steps).finish_non_exhaustive()
    }
}

fn draw_checked(model: &Model, steps: usize, dt: Nanoseconds, seed: u64) -> Result<Vec<Column>> {
    let (file, width) = (model.path.display(), model.measured_columns().count());
    limits::check_steps(steps, model.states.len().max(width.isqrt()))?;
    if !limits::has_memory(steps * (100 + 32 * (width + model.states.len()))) {
        fail!("there is not enough memory for {steps} steps; ask for fewer");
    }
    if model.data.dialect.time.format.is_some() || model.data.time.len() > 1 {
        fail!("{file}: a simulated log's times are numbers in one column; change `time_format` or `time` under [data]");
    }
    if model.journey.is_some() {
        fail!("{file}: a simulation cannot draw `rest-and-travel`; use the motion `switching` or `damped-velocity`");
    }
    for sensor in &model.sensors {
        let what = match (&sensor.density, &sensor.kind) {
            (Density::Own, _) => "a `log_density`",
            (Density::Interval, _) => "intervals, whose ends only a log can give",
            (Density::Censored { .. }, _) if sensor.bias.is_some() => "a censored sensor with a `bias`",
            (Density::StudentT { .. }, SensorKind::LatLon | SensorKind::SpeedCourse) => "Student-t fixes or courses",
            _ => continue,
        };
        fail!("{file}: a simulation cannot draw {what}");
    }
    if let Some(column) = model.equations.columns.iter().find(|column| !column.is_declared) {
        fail!(
            "{}; to simulate a column of that name, list it in `inputs`",
            model.equations.misspelt(column, std::iter::empty())
        );
    }
    let times: Vec<f64> = (0..steps).map(|step| (step as Nanoseconds * dt) as f64 / 1e9).collect();
    let drawn = draw(model, &times, seed).map_err(|error| {
        Failure(format!("{file} cannot be simulated: {error}; check the model or ask for fewer steps"))
    })?;
    let mut columns: Vec<Column> = Vec::new();
    for (name, cells) in drawn {
        match columns.iter().find(|(other, _)| *other == name) {
            Some((_, other)) if *other == cells => {}
            None if name != model.data.time_name() && Some(&name) != model.data.track.as_ref() => {
                columns.push((name, cells))
            }
            _ => fail!("{file}: the log would have two columns called {}; give each its own name", quoted(&name)),
        }
    }
    Ok(columns)
}

fn draw(model: &Model, times: &[f64], seed: u64) -> crate::Result<Vec<Column>> {
    let mut simulator = Simulator::new(seed);
    let (mut inputs, mut columns) = drive(&model.motion, times);
    let logged = |name: &str| Vec::from_iter(times.iter().map(|&time| input_at(model, name, time)));
    let names = model.equations.columns.iter().map(|column| &column.name).chain(&model.data.kept);
    columns.extend(names.map(|name| (name.clone(), Cells::Numbers(logged(name)))));
    let interpolates = matches!(&model.motion, Motion::Formula(motion) if motion.interpolates);
    let timed = |name: &str| times.iter().copied().zip(logged(name));
    let input = |name| if interpolates { Input::interpolated(timed(name)) } else { Input::held(timed(name)) };
    inputs.signals = model.signal_columns().skip(model.data.kept.len()).map(input).collect();
    let (constants, visible) = (model.unknowns().end - model.motion_size(), model.unknowns().end);
    let motion = Stacked::new().with(model.build_motion(&inputs));
    let motion = if constants > 0 { motion.with(Drift::new(vec![1.0; constants], f64::INFINITY)) } else { motion };
    let mut first = match &model.prior {
        Some(prior) => {
            let spread = prior.covariance.map(|entry| if entry.is_finite() { entry } else { 0.0 });
            let (mut mean, side) = (prior.mean.clone(), visible - motion.rotations().len());
            mean.resize(visible, 0.0);
            simulator.draw_state(&motion, mean, &Covariance::matrix(&spread.resize(side, side, 0.0)))?
        }
        None => (0..visible).map(|state| f64::from(motion.rotations().contains(&state))).collect(),
    };
    model.unknowns().zip(&model.equations.unknowns).for_each(|(state, unknown)| first[state] = unknown.guess);
    for [lower, upper] in model.limits.iter().map(|limits| &limits.bounds) {
        (0..visible).for_each(|i| first[i] = first[i].clamp(lower[i], upper[i]));
    }
    let (motion, steps) = (Arc::new(motion), times.iter().copied());
    let unmeasured = Problem::builder(motion.clone()).first_guess(&first).times(steps);
    let truth = match model.is_restrained() {
        true => simulator.problem(&model.restrain(unmeasured.clone(), &inputs).build()?, first)?.0,
        false => simulator.track(&motion, first, times)?,
    };
    let mut drift = |drift: Drift| {
        let first = (0..drift.state_size()).map(|i| drift.first_variance(i).unwrap_or(0.0).sqrt() * simulator.normal());
        let first = Vec::from_iter(first);
        simulator.track(&drift, first, times)
    };
    let biases = model.sensors.iter().map(|sensor| sensor.build_drift().map(&mut drift).transpose());
    let biases = biases.collect::<crate::Result<Vec<_>>>()?;
    let projection = model.is_geographic().then(|| Projection::new(model.data.origin.unwrap_or_default()));
    for (sensor, biases) in model.sensors.iter().zip(&biases) {
        let drawn = (&truth, biases.as_ref());
        match projection.as_ref().filter(|_| matches!(sensor.kind, SensorKind::LatLon)) {
            Some(projection) => columns.extend(draw_fixes(&mut simulator, sensor, drawn, projection)),
            None => columns.extend(draw_measurements(&mut simulator, sensor, (model, &unmeasured), times, drawn)?),
        }
        columns.extend(sensor.std_columns().iter().map(|name| (name.clone(), Cells::Cycle(vec!["1".to_owned()]))));
    }

    let places = projection.iter().flat_map(|_| ["lat", "lon"]);
    let names: Vec<String> =
        model.states.iter().map(String::as_str).chain(places).map(|name| format!("{name}_true")).collect();
    let mut state = StepEstimate::new(model);
    columns.extend(transposed(
        &names,
        truth.means().enumerate().map(|(step, mean)| {
            state.mean = mean.iter().chain(biases.iter().flatten().flat_map(|own| own.mean(step))).copied().collect();
            projection.iter().for_each(|projection| state.turn_to_ground(&model.motion, projection));
            state.mean.iter().copied().chain(state.place.iter().flat_map(|place| [place.lat, place.lon])).collect()
        }),
    ));
    Ok(columns)
}

/// Each column that formulas read is a slow wave of its own. For a density it is in whole numbers about ten, as trials
/// and exposures are.
fn input_at(model: &Model, name: &str, time: f64) -> f64 {
    let place = model.equations.columns.iter().position(|column| column.name == name);
    let wave = place.map_or(0.0, |place| (time / (2.0 + place as f64)).sin());
    let counts_it =
        |sensor: &Sensor| matches!(sensor.noise, Noise::Implied) && sensor.inputs().iter().any(|own| own == name);
    if model.sensors.iter().any(counts_it) { (10.0 + 2.0 * wave).round() } else { wave }
}

fn transposed(names: &[String], rows: impl IntoIterator<Item = Vec<f64>>) -> Vec<Column> {
    let mut columns = vec![Vec::new(); names.len()];
    for row in rows {
        columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
    }
    names.iter().cloned().zip(columns.into_iter().map(Cells::Numbers)).collect()
}

/// Inputs that weave from side to side, and their columns in the log.
fn drive(motion: &Motion, times: &[f64]) -> (Inputs, Vec<Column>) {
    if let Motion::Inertial(imu) = motion {
        let sample = |&time: &f64| {
            (time, [(time / 2.0).cos(), (time / 3.0).cos(), imu.gravity, 0.0, 0.0, 0.2 * (time / 10.0).sin()])
        };
        let logged = times
            .iter()
            .map(|time| sample(time).1.into_iter().zip(imu.scales()).map(|(value, scale)| value / scale).collect());
        return (
            Inputs { imu: Some(imu.build(times.iter().map(sample))), ..Inputs::default() },
            transposed(&imu.columns, logged),
        );
    }
    let Motion::Unicycle { columns, increments, .. } = motion else { return Default::default() };
    let odometry: Vec<_> = times.iter().map(|&time| (time, [1.0, 0.2 * (time / 10.0).sin()])).collect();
    let logged = (0..times.len()).map(|step| {
        let (since, rates) = odometry[if *increments { step.saturating_sub(1) } else { step }];
        rates.map(|rate| if *increments { rate * (times[step] - since) } else { rate }).to_vec()
    });
    let columns = transposed(columns, logged);
    (Inputs { odometry, ..Inputs::default() }, columns)
}

fn draw_measurements(
    simulator: &mut Simulator,
    sensor: &Sensor,
    (model, unmeasured): (&Model, &ProblemBuilder),
    times: &[f64],
    (truth, biases): Truth<'_>,
) -> crate::Result<Vec<Column>> {
    let (mut columns, mut beacons) = (Vec::new(), Vec::new());
    if let Some(Place::Listed { file, id_column }) = sensor.place() {
        beacons.extend((0..file.ids.len() as u32).cycle().take(times.len()));
        columns.push((id_column.clone(), Cells::Cycle(file.ids.clone())));
    }
    let inputs = Vec::from_iter(
        times.iter().flat_map(|&time| sensor.inputs().iter().map(move |name| input_at(model, name, time))),
    );
    let steps = Vec::from_iter(0..times.len() as u32);
    let circumstances = Circumstances { beacons: &beacons, inputs: &inputs, steps: &steps, times, clock: 0.0 };
    let (noise, is_polar) = (sensor.covariance(&[]), matches!(sensor.kind, SensorKind::SpeedCourse));
    let stds = noise.as_matrix().diagonal().map(f64::sqrt);
    let noise = if is_polar { Covariance::std([stds[0] * f64::from(sensor.has_one_std()); 2]) } else { noise };
    let mut values = if let Density::Gaussian = sensor.density {
        simulator.measurements(&*sensor.build(model, circumstances), &noise, times, truth)?
    } else {
        let blanks = times.iter().map(|&time| (time, vec![None::<f64>; sensor.columns.len()]));
        let problem =
            unmeasured.clone().sensor(sensor.unmeasured(model, circumstances).measurements(blanks)).build()?;
        simulator.values_at(&problem, &problem.charted(truth))?.remove(0)
    };
    for (step, values) in values.iter_mut().enumerate() {
        let own = biases.map_or(&[][..], |biases| &biases.mean(step)[Place::row(&beacons, step) * values.len()..]);
        values.iter_mut().zip(own).for_each(|(value, bias)| *value += bias);
        match (&sensor.kind, &values[..]) {
            (SensorKind::Beacon { scale, .. }, _) => values[0] *= scale,
            (SensorKind::Attitude, &[w, x, y, z]) if sensor.columns.len() == 3 => {
                *values = Rotation::new([w, x, y, z]).to_roll_pitch_yaw().into()
            }
            (SensorKind::SpeedCourse, &[east, north]) => {
                let [along, turn] =
                    [0, 1].map(|i| if sensor.has_one_std() { 0.0 } else { stds[i] * simulator.normal() });
                *values = vec![(east.hypot(north) + along).abs(), north.atan2(east) + turn];
            }
            _ => {}
        }
        values
            .last_mut()
            .filter(|_| sensor.is_from_north)
            .into_iter()
            .for_each(|angle| *angle = (FRAC_PI_2 - *angle).rem_euclid(4.0 * FRAC_PI_2));
        if values.len() == sensor.units.len() {
            values.iter_mut().zip(&sensor.units).for_each(|(value, unit)| *value /= unit);
        }
    }
    columns.extend(transposed(&sensor.columns, values));
    Ok(columns)
}

fn draw_fixes(
    simulator: &mut Simulator,
    sensor: &Sensor,
    (truth, biases): Truth<'_>,
    projection: &Projection,
) -> Vec<Column> {
    let stds = sensor.covariance(&[]).as_matrix().diagonal().map(f64::sqrt);
    let fix = |(step, state): (usize, &[f64])| {
        let mut state = state.to_vec();
        state.iter_mut().zip(biases.map_or(&[][..], |biases| biases.mean(step))).for_each(|(own, bias)| *own += bias);
        if let Some(lever_arm) = sensor.lever_arm {
            let arm = Rotation::new([state[6], state[7], state[8], state[9]]).apply(lever_arm);
            (0..3).for_each(|i| state[i] += arm[i]);
        }
        let (north, east) = (stds[0] * simulator.normal(), stds[1] * simulator.normal());
        let error = projection.project(projection.locate(state[0], state[1])).1.to_plane() * Vector2::new(east, north);
        let place = projection.locate(state[0] + error.x, state[1] + error.y);
        [place.lat, place.lon].into_iter().chain(stds.get(2).map(|std| state[2] + std * simulator.normal())).collect()
    };
    transposed(&sensor.columns, truth.means().enumerate().map(fix))
}

fn write(out: &mut dyn Write, model: &Model, columns: &[Column], steps: usize, dt: Nanoseconds) -> io::Result<()> {
    // The log must read back under the model file's own settings.
    let has_commas = model.data.dialect.decimal == Some(DecimalMark::Comma);
    let marked = |number: String| if has_commas { number.replace('.', ",") } else { number };
    let (mut rows, unit) = (Rows::default(), model.data.dialect.time.units.first().copied().unwrap_or(Unit::SECOND));
    let names = model.data.track.iter().chain(&model.data.time).chain(columns.iter().map(|(name, _)| name));
    names.for_each(|name| rows.text(name));
    rows.end_row();
    for step in 0..steps {
        model.data.track.iter().for_each(|_| rows.text("1"));
        rows.text(&marked(unit.write(step as Nanoseconds * dt)));
        for (_, cells) in columns {
            match cells {
                Cells::Numbers(numbers) if has_commas => rows.text(&marked(numbers[step].to_string())),
                Cells::Numbers(numbers) => rows.numbers([numbers[step]]),
                Cells::Cycle(texts) => rows.text(&texts[step % texts.len()]),
            }
        }
        rows.end_row();
        if step % 1024 == 1023 {
            out.write_all(std::mem::take(&mut rows).into_string().as_bytes())?;
        }
    }
    out.write_all(rows.into_string().as_bytes())
}
