//! Samples, leave-one-out residuals and rival tracks as tables.

use std::io::{self, Write};

use super::{Found, states};
use crate::files::limits;
use crate::files::model::{Model, Sensor, SensorKind, Uncertainty};
use crate::files::notes::Notes;
use crate::files::rows::Rows;
use crate::files::track::label;
use crate::models::Inertial;
use crate::{Error, Trajectory};

/// A further CSV table that a [`Run`](crate::files::Run) can write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Table {
    /// Whole tracks [drawn from the posterior](crate::Solution::sample), with a row for each step of each.
    Samples {
        /// How many are drawn for each track.
        count: usize,
        /// The same seed gives the same samples.
        seed: u64,
    },
    /// The same with [importance weights](crate::Solution::weighted_samples).
    WeightedSamples {
        /// How many are drawn for each track.
        count: usize,
        /// The same seed gives the same samples.
        seed: u64,
    },
    /// A row for each measured value, with its [leave-one-out residual](crate::Solution::leave_one_out).
    Residuals,
    /// A row for each step of each [rival track](crate::Solution::rivals), with its odds.
    Rivals,
}

impl Table {
    pub(in crate::files) fn write_header(self, out: &mut dyn Write, model: &Model) -> io::Result<()> {
        let (mut names, mut row) = (model.output_columns(Uncertainty::Omitted), Rows::default());
        let mut lead = |name: &str| {
            let mut candidates = std::iter::successors(Some(name.to_owned()), |name| Some(format!("{name}_")));
            row.text(&candidates.find(|name| !names.contains(name)).unwrap_or_default());
        };
        match self {
            Self::Samples { .. } => lead("sample"),
            Self::WeightedSamples { .. } => ["sample", "weight"].into_iter().for_each(lead),
            Self::Rivals => ["rival", "log_odds"].into_iter().for_each(lead),
            Self::Residuals => {
                names.truncate(model.data.track.iter().count() + 1);
                names.extend(["sensor", "value", "residual", "std", "studentized"].map(str::to_owned));
            }
        }
        names.iter().for_each(|name| row.text(name));
        row.end_row();
        out.write_all(row.into_string().as_bytes())
    }

    /// Writes the rows of the track with this `number`. One that has none is warned of.
    pub(in crate::files) fn write(
        self,
        out: &mut dyn Write,
        number: usize,
        found: Found<'_>,
        notes: &Notes,
    ) -> io::Result<()> {
        // Each track has draws of its own.
        let own = |seed: u64| seed ^ ((number as u64) << 32);
        let (what, outcome) = match self {
            Self::Samples { count, seed } => ("samples", write_samples(out, found, count, own(seed))),
            Self::WeightedSamples { count, seed } => ("samples", write_weighted(out, found, (count, own(seed)), notes)),
            Self::Residuals => ("residuals", write_residuals(out, found)),
            Self::Rivals => ("rivals", Ok(write_rivals(out, found))),
        };
        outcome.unwrap_or_else(|error| {
            let reason = match error {
                Error::Undetermined { component, .. } => {
                    format!("`{}` is undetermined", found.model.tangent[component])
                }
                other => other.to_string(),
            };
            notes.warn(format!("{} has no {what}: {reason}", label(found.track.id.as_deref())));
            Ok(())
        })
    }
}

/// Writes a row for each state of `states`, which begin at the solver's step `first`, after these `labels`.
fn write_states(
    out: &mut dyn Write,
    found: Found<'_>,
    labels: &[String],
    states: (usize, &Trajectory),
) -> io::Result<()> {
    let (mut rows, mut numbers) = (Rows::default(), Vec::new());
    found.estimate.visit_states(found.model, found.track, states, |step, state| {
        labels.iter().for_each(|label| rows.verbatim(label));
        states::fill_row(&mut numbers, found, step, state, Uncertainty::Omitted);
        states::push_row(&mut rows, found.track, step, &numbers);
    });
    out.write_all(rows.into_string().as_bytes())
}

fn write_samples(out: &mut dyn Write, found: Found<'_>, count: usize, seed: u64) -> crate::Result<io::Result<()>> {
    let (mut number, mut written) = (0_usize, Ok(()));
    let write = |sample: Trajectory| {
        written = write_states(out, found, &[number.to_string()], (0, &sample));
        number += 1;
        written.is_ok()
    };
    found.estimate.solution.visit_samples(count, seed, write)?;
    Ok(written)
}

fn write_weighted(
    out: &mut dyn Write,
    found: Found<'_>,
    (count, seed): (usize, u64),
    notes: &Notes,
) -> crate::Result<io::Result<()>> {
    let (solution, label) = (&found.estimate.solution, label(found.track.id.as_deref()));
    let has_room = limits::has_memory(count.saturating_mul(16 * solution.times().len() * found.model.states.len()));
    Error::check_option(has_room, "--sample-count", count as f64, "few enough to be weighed in memory")?;
    let weighted = solution.weighted_samples(count, seed)?;
    if weighted.is_poor() {
        notes.warn(format!(
            "the {count} weighted samples of {label} are worth only {:.0} independent ones; raise --sample-count, or take a \
             shorter stretch of the log",
            weighted.effective_size()
        ));
    }
    Ok(weighted.samples().iter().zip(weighted.weights()).enumerate().try_for_each(|(number, (sample, weight))| {
        write_states(out, found, &[number.to_string(), format!("{weight:e}")], (0, sample))
    }))
}

fn write_rivals(out: &mut dyn Write, found: Found<'_>) -> io::Result<()> {
    found.estimate.solution.rivals().iter().enumerate().try_for_each(|(number, rival)| {
        let labels = [number.to_string(), format!("{:.2}", rival.log_odds())];
        write_states(out, found, &labels, (rival.steps().start, rival.trajectory()))
    })
}

fn write_residuals(out: &mut dyn Write, Found { model, track, estimate }: Found<'_>) -> crate::Result<io::Result<()>> {
    let values = Vec::from_iter(model.sensors.iter().map(|sensor| values_of(model, sensor)));
    let write = |error: &crate::PredictionError| {
        let (mut rows, step) = (Rows::default(), track.readings[error.sensor()].steps[error.index()] as usize);
        for (i, ((name, unit), studentized)) in values[error.sensor()].iter().zip(error.studentized()).enumerate() {
            let (Some(value), std) = (error.values()[i], error.covariance()[(i, i)].sqrt()) else { continue };
            let labels = [track.stamp(step), &(error.sensor() + 1).to_string(), name];
            track.id.as_deref().into_iter().chain(labels).for_each(|cell| rows.text(cell));
            rows.numbers([value / unit, std / unit.abs(), studentized.unwrap_or(f64::NAN) * unit.signum()]);
            rows.end_row();
        }
        out.write_all(rows.into_string().as_bytes())
    };
    Ok(estimate.solution.leave_one_out()?.iter().try_for_each(write))
}

/// The name of each value that the solver gets from `sensor`, and what a logged unit of it is there.
fn values_of<'a>(model: &'a Model, sensor: &'a Sensor) -> Vec<(&'a str, f64)> {
    let mut values = sensor.values();
    if let SensorKind::Beacon { measures, scale, .. } = sensor.kind
        && measures.range()
    {
        values[0].1 /= scale;
    }
    match sensor.kind {
        SensorKind::SpeedCourse => {}
        SensorKind::Attitude => {
            values.iter_mut().zip(&model.tangent[Inertial::ATTITUDE..]).for_each(|(value, name)| value.0 = name);
        }
        _ if sensor.is_from_north => values.last_mut().into_iter().for_each(|value| value.1 = -value.1),
        _ => {}
    }
    values
}
