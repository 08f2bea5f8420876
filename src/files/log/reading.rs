//! Takes the measurements out of one row.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::layout::SensorColumns;
use super::oddities::{Oddities, Oddity, Skip};
use crate::files::failure::Result;
use crate::files::input::number::Numbers;
use crate::files::input::table::Row;
use crate::files::model::{Noise, Place, Sensor, SensorKind};
use crate::files::track::Readings;
use crate::files::wording::quoted;

pub(super) struct Cells<'a> {
    pub row: &'a Row<'a>,
    pub numbers: &'a mut Numbers,
    pub oddities: &'a mut Oddities,
}

impl Cells<'_> {
    fn value_or_nan(&mut self, column: Option<usize>) -> Result<f64> {
        Ok(column.map(|column| self.numbers.read(self.row, column)).transpose()?.flatten().unwrap_or(f64::NAN))
    }

    /// The motion's inputs, if it has `N` of them and the row has any.
    pub fn inputs<const N: usize>(&mut self, columns: &[Option<usize>]) -> Option<[f64; N]> {
        let mut inputs = [f64::NAN; N];
        for (input, &column) in inputs.iter_mut().zip(columns).filter(|_| columns.len() == N) {
            *input = self.value_or_nan(column).map_err(|failure| self.oddities.skip(failure.into(), self.row)).ok()?;
        }
        inputs.iter().any(|input| !input.is_nan()).then_some(inputs)
    }

    /// Appends all of a measurement but its step and source, and returns whether the row has a good one.
    pub fn add_measurement(&mut self, sensor: &Sensor, columns: &SensorColumns, readings: &mut Readings) -> bool {
        let lengths = [readings.values.len(), readings.stds.len(), readings.inputs.len()];
        let is_added =
            self.try_add(sensor, columns, readings).map_err(|skip| self.oddities.skip(skip, self.row)) == Ok(true);
        if !is_added {
            let lists = [&mut readings.values, &mut readings.stds, &mut readings.inputs];
            lists.into_iter().zip(lengths).for_each(|(list, length)| list.truncate(length));
        }
        is_added
    }

    fn try_add(&mut self, sensor: &Sensor, columns: &SensorColumns, readings: &mut Readings) -> Result<bool, Skip> {
        let start = readings.values.len();
        for &column in &columns.values {
            readings.values.push(self.value_or_nan(column)?);
        }
        self.convert(sensor, columns, &mut readings.values[start..])?;
        if readings.values[start..].iter().all(|value| value.is_nan()) {
            return Ok(false);
        }
        let (row, default) = (self.row, if let Noise::Column { default, .. } = sensor.noise { default } else { None });
        let skip = |oddity: Oddity, column: usize, fault: &str| {
            Skip(oddity, row.failure(column, format_args!("{} {fault}", quoted(row.cell(column)))))
        };
        for &column in &columns.stds {
            // Receivers write zero for "unknown", which must not pass for an exact measurement.
            let std = self.numbers.read(row, column)?.filter(|&std| std > 0.0).or(default);
            let fault = "is not a positive standard deviation; to use such readings, give the sensor a `default_std`";
            readings.stds.push(std.ok_or_else(|| skip(Oddity::NoAccuracy, column, fault))?);
        }
        for &column in &columns.inputs {
            readings.inputs.push(
                self.numbers.read(row, column)?.ok_or_else(|| skip(Oddity::NoInput, column, "is a missing value"))?,
            );
        }
        if let (Some(column), Some(Place::Listed { file, .. })) = (columns.beacon, sensor.place()) {
            let (id, path) = (row.cell(column), file.path.display());
            let unknown = || {
                row.failure(column, format!("there is no beacon {} in {path}; add it or correct the id", quoted(id)))
            };
            readings.beacons.push(file.find(id).ok_or_else(|| Skip(Oddity::UnknownBeacon, unknown()))?);
        }
        Ok(true)
    }

    /// Brings logged values into the model's units, with angles counter-clockwise from the x axis.
    fn convert(&mut self, sensor: &Sensor, columns: &SensorColumns, values: &mut [f64]) -> Result<(), Skip> {
        if values.len() == sensor.units.len() {
            values.iter_mut().zip(&sensor.units).for_each(|(value, unit)| *value *= unit);
        }
        let (last, is_large) = (values.len() - 1, |angle: &f64| angle.abs() > 2.0 * TAU);
        let has_large_angle = match &sensor.kind {
            SensorKind::Beacon { measures, .. } => measures.bearing() && is_large(&values[last]),
            SensorKind::SpeedCourse => is_large(&values[last]),
            SensorKind::Attitude => values.iter().any(is_large),
            _ => false,
        };
        if has_large_angle {
            self.oddities.note(Oddity::LargeAngle, self.row);
        }
        if sensor.is_from_north {
            values[last] = FRAC_PI_2 - values[last];
        }
        match &sensor.kind {
            SensorKind::LatLon => {
                self.check_fix(values, columns)?;
                for (value, column) in values.iter_mut().zip(columns.hemispheres) {
                    if column.is_some_and(|column| matches!(self.row.cell(column), "S" | "s" | "W" | "w")) {
                        *value = -value.abs();
                    }
                }
            }
            // At rest a receiver has no course.
            SensorKind::SpeedCourse if values[0] == 0.0 => values[1] = 0.0,
            SensorKind::SpeedCourse if values[0] < 0.0 => values.fill(f64::NAN),
            SensorKind::Beacon { measures, scale, .. } if measures.range() => values[0] /= scale,
            _ => {}
        }
        if matches!(sensor.kind, SensorKind::LatLon | SensorKind::SpeedCourse)
            && values[0].is_nan() != values[1].is_nan()
        {
            self.oddities.note(Oddity::HalfFix, self.row);
            values[..2].fill(f64::NAN);
        }
        Ok(())
    }

    fn check_fix(&self, values: &[f64], columns: &SensorColumns) -> Result<(), Skip> {
        let failure = |index: usize, fault: &str| {
            let column = columns.values[index].unwrap_or(0);
            self.row.failure(column, format_args!("{} {fault}", quoted(self.row.cell(column))))
        };
        if matches!(values, [0.0, 0.0, ..] | [91.0, 181.0, ..]) {
            return Err(Skip(
                Oddity::NoFix,
                failure(0, &format!("as the latitude, with {} as the longitude, stands for no fix", values[1])),
            ));
        }
        for (index, (name, limit)) in [("latitude", 90.0), ("longitude", 360.0)].into_iter().enumerate() {
            if values[index].abs() > limit {
                return Err(failure(
                    index,
                    &format!(
                        "is not a {name}; write decimal degrees within ±{limit} (not ddmm.mm, semicircles or \
                         scaled integers), or list it in `missing` under [data]"
                    ),
                )
                .into());
            }
        }
        Ok(())
    }
}
