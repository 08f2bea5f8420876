//! The `simulate` command: a log drawn from a model file.

use std::io::{self, Write};

use retrodict::nalgebra::Vector2;
use retrodict::{Covariance, Simulator, Trajectory};

use crate::args::Simulate;
use crate::console::Console;
use crate::failure::{Failure, Result, fail, quoted};
use crate::input::number::DecimalMark;
use crate::input::time::Nanoseconds;
use crate::limits;
use crate::model::{Model, Motion, Noise, Place, Sensor, SensorKind};
use crate::output::destination::{Destination, check_apart};
use crate::output::states::Rows;
use crate::projection::Projection;
use crate::solve::StepEstimate;

#[derive(PartialEq)]
enum Cells {
    Numbers(Vec<f64>),
    /// Texts that the rows take in turn.
    Cycle(Vec<String>),
}

type Column = (String, Cells);

pub fn run(arguments: &Simulate) -> Result<()> {
    let model = Model::read(&arguments.model, &Console::new(false))?;
    let (file, steps) = (model.path.display(), arguments.steps as usize);
    limits::check_steps(steps, model.states.len().max(model.measured_columns().count().isqrt()))?;
    if model.dialect.time.format.is_some() {
        fail!("{file}: a simulated log's times are numbers; remove `time_format` under [data]");
    }
    let output = Destination::new("--output", &arguments.output)?;
    check_apart([&output], model.files())?;

    let times: Vec<f64> = (0..steps).map(|step| (step as Nanoseconds * arguments.dt) as f64 / 1e9).collect();
    let drawn = draw(&model, &times, arguments.seed).map_err(|error| {
        Failure(format!("{file} cannot be simulated: {error}; check the model or ask for fewer steps"))
    })?;
    let mut columns: Vec<Column> = Vec::new();
    for (name, cells) in drawn {
        match columns.iter().find(|(other, _)| *other == name) {
            Some((_, other)) if *other == cells => {}
            None if name != model.time_column && Some(&name) != model.track_column.as_ref() => {
                columns.push((name, cells))
            }
            _ => fail!("{file}: the log would have two columns called {}; give each its own name", quoted(&name)),
        }
    }
    output.write(|out| write(out, &model, &columns, steps, arguments.dt))?.commit()
}

fn draw(model: &Model, times: &[f64], seed: u64) -> retrodict::Result<Vec<Column>> {
    let mut simulator = Simulator::new(seed);
    let first = match &model.prior {
        Some(prior) => {
            let spread = prior.covariance.map(|entry| if entry.is_finite() { entry } else { 0.0 });
            simulator.draw(&prior.mean, &Covariance::matrix(&spread))?
        }
        None => vec![0.0; model.states.len()],
    };
    let (odometry, mut columns) = drive(&model.motion, times);
    let truth = simulator.track(&*model.motion.build(odometry), first, times)?;
    let projection = model.is_geographic().then(|| Projection::new(model.origin.unwrap_or_default()));
    for sensor in &model.sensors {
        match projection.as_ref().filter(|_| matches!(sensor.kind, SensorKind::LatLon)) {
            Some(projection) => columns.extend(draw_fixes(&mut simulator, sensor, &truth, projection)),
            None => columns.extend(draw_measurements(&mut simulator, sensor, &model.motion, times, &truth)?),
        }
        if let Noise::Column { name, .. } = &sensor.noise {
            columns.push((name.clone(), Cells::Cycle(vec!["1".to_owned()])));
        }
    }

    let places = projection.iter().flat_map(|_| ["lat", "lon"]);
    let names: Vec<String> =
        model.states.iter().map(String::as_str).chain(places).map(|name| format!("{name}_true")).collect();
    let mut state = StepEstimate::new(model.states.len());
    columns.extend(transposed(
        &names,
        truth.means().map(|mean| {
            state.mean.copy_from_slice(mean);
            projection.iter().for_each(|projection| state.turn_to_ground(&model.motion, projection));
            state.mean.iter().copied().chain(state.place.iter().flat_map(|place| [place.lat, place.lon])).collect()
        }),
    ));
    Ok(columns)
}

fn transposed(names: &[String], rows: impl IntoIterator<Item = Vec<f64>>) -> Vec<Column> {
    let mut columns = vec![Vec::new(); names.len()];
    for row in rows {
        columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
    }
    names.iter().cloned().zip(columns.into_iter().map(Cells::Numbers)).collect()
}

/// A unicycle's controls, which weave from side to side, and their columns in the log.
fn drive(motion: &Motion, times: &[f64]) -> (Vec<(f64, [f64; 2])>, Vec<Column>) {
    let Motion::Unicycle { columns, increments, .. } = motion else { return Default::default() };
    let odometry: Vec<_> = times.iter().map(|&time| (time, [1.0, 0.2 * (time / 10.0).sin()])).collect();
    let logged = (0..times.len()).map(|step| {
        let (since, rates) = odometry[if *increments { step.saturating_sub(1) } else { step }];
        rates.map(|rate| if *increments { rate * (times[step] - since) } else { rate }).to_vec()
    });
    let columns = transposed(columns, logged);
    (odometry, columns)
}

fn draw_measurements(
    simulator: &mut Simulator,
    sensor: &Sensor,
    motion: &Motion,
    times: &[f64],
    truth: &Trajectory,
) -> retrodict::Result<Vec<Column>> {
    let (mut columns, mut beacons) = (Vec::new(), Vec::new());
    if let Some(Place::Listed { file, id_column }) = sensor.place() {
        beacons.extend((0..file.ids.len() as u32).cycle().take(times.len()));
        columns.push((id_column.clone(), Cells::Cycle(file.ids.clone())));
    }
    let mut values = simulator.measurements(&*sensor.build(motion, &beacons), &sensor.covariance(1.0), times, truth)?;
    if let SensorKind::Beacon { scale, .. } = sensor.kind {
        values.iter_mut().for_each(|values| values[0] *= scale);
    }
    columns.extend(transposed(&sensor.columns, values));
    Ok(columns)
}

fn draw_fixes(simulator: &mut Simulator, sensor: &Sensor, truth: &Trajectory, projection: &Projection) -> Vec<Column> {
    let stds = sensor.covariance(1.0).as_matrix().diagonal().map(f64::sqrt);
    let fix = |state: &[f64]| {
        let (north, east) = (stds[0] * simulator.normal(), stds[1] * simulator.normal());
        let error = projection.project(projection.locate(state[0], state[1])).1.to_plane() * Vector2::new(east, north);
        let place = projection.locate(state[0] + error.x, state[1] + error.y);
        [place.lat, place.lon].into_iter().chain(stds.get(2).map(|std| state[2] + std * simulator.normal())).collect()
    };
    transposed(&sensor.columns, truth.means().map(fix))
}

fn write(out: &mut dyn Write, model: &Model, columns: &[Column], steps: usize, dt: Nanoseconds) -> io::Result<()> {
    // The log must read back under the model file's own settings.
    let has_commas = model.dialect.decimal == Some(DecimalMark::Comma);
    let marked = |number: String| if has_commas { number.replace('.', ",") } else { number };
    let mut rows = Rows::new();
    let names = model.track_column.iter().chain([&model.time_column]).chain(columns.iter().map(|(name, _)| name));
    names.into_iter().try_for_each(|name| rows.text(name))?;
    rows.end_row()?;
    for step in 0..steps {
        model.track_column.iter().try_for_each(|_| rows.text("1"))?;
        rows.text(&marked(decimal(step as Nanoseconds * dt, model.dialect.time.unit.unwrap_or(9))))?;
        for (_, cells) in columns {
            match cells {
                Cells::Numbers(numbers) if has_commas => rows.text(&marked(numbers[step].to_string()))?,
                Cells::Numbers(numbers) => rows.numbers([numbers[step]])?,
                Cells::Cycle(texts) => rows.text(&texts[step % texts.len()])?,
            }
        }
        rows.end_row()?;
        if step % 1024 == 1023 {
            out.write_all(&std::mem::replace(&mut rows, Rows::new()).into_bytes()?)?;
        }
    }
    out.write_all(&rows.into_bytes()?)
}

/// `time` over 10 to the `power`, exactly.
fn decimal(time: Nanoseconds, power: u32) -> String {
    let (unit, places) = (10_i128.pow(power), power as usize);
    format!("{}.{:0places$}", time / unit, time % unit).trim_end_matches('0').trim_end_matches('.').to_owned()
}
