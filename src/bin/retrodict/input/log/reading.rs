//! Takes the measurements out of one row.

use std::f64::consts::TAU;

use super::layout::SensorColumns;
use super::{Oddities, Oddity};
use crate::failure::{Result, quoted};
use crate::input::number::Numbers;
use crate::input::table::Row;
use crate::model::{Noise, Place, Sensor, SensorKind};
use crate::track::Readings;

pub(super) struct Cells<'a> {
    pub row: &'a Row<'a>,
    pub numbers: &'a mut Numbers,
    pub oddities: &'a mut Oddities,
}

impl Cells<'_> {
    fn value_or_nan(&mut self, column: Option<usize>) -> Result<f64> {
        Ok(column.map(|column| self.numbers.read(self.row, column)).transpose()?.flatten().unwrap_or(f64::NAN))
    }

    pub fn odometry(&mut self, columns: &[Option<usize>]) -> Result<Option<[f64; 2]>> {
        let &[speed, turn] = columns else { return Ok(None) };
        let controls = [self.value_or_nan(speed)?, self.value_or_nan(turn)?];
        Ok(controls.iter().any(|control| !control.is_nan()).then_some(controls))
    }

    /// Appends the values, noise and beacon of a measurement, and returns whether the row has one.
    pub fn add_measurement(
        &mut self,
        sensor: &Sensor,
        columns: &SensorColumns,
        readings: &mut Readings,
    ) -> Result<bool> {
        let start = readings.values.len();
        for &column in &columns.values {
            readings.values.push(self.value_or_nan(column)?);
        }
        let values = &mut readings.values[start..];
        match &sensor.kind {
            SensorKind::LatLon => self.check_fix(values, columns)?,
            SensorKind::Beacon { measures, scale, .. } => {
                if measures.range() {
                    values[0] /= scale;
                }
                if measures.bearing() && values[values.len() - 1].abs() > 2.0 * TAU {
                    self.oddities.note(Oddity::LargeBearing, self.row);
                }
            }
            SensorKind::Position | SensorKind::Linear { .. } => {}
        }
        if values.iter().all(|value| value.is_nan()) {
            readings.values.truncate(start);
            return Ok(false);
        }
        if let (Some(column), Noise::Column { .. }) = (columns.std, &sensor.noise) {
            // Receivers write zero for "unknown", which must not pass for an exact measurement.
            let Some(std) = self.numbers.read(self.row, column)?.filter(|&std| std > 0.0) else {
                let (cell, remedy) = (quoted(self.row.cell(column)), "correct it, or empty the measurement too");
                return Err(self.row.failure(column, format!("{cell} is not a positive standard deviation; {remedy}")));
            };
            readings.stds.push(std);
        }
        if let (Some(column), Some(Place::Listed { file, .. })) = (columns.beacon, sensor.place()) {
            let id = self.row.cell(column);
            let Some(beacon) = file.find(id) else {
                let (id, path) = (quoted(id), file.path.display());
                let message = format!("there is no beacon {id} in {path}; add it or correct the id");
                return Err(self.row.failure(column, message));
            };
            readings.beacons.push(beacon);
        }
        Ok(true)
    }

    fn check_fix(&mut self, values: &mut [f64], columns: &SensorColumns) -> Result<()> {
        for (index, (name, limit)) in [("latitude", 90.0), ("longitude", 360.0)].into_iter().enumerate() {
            if let Some(column) = columns.values[index].filter(|_| values[index].abs() > limit) {
                let cell = quoted(self.row.cell(column));
                let message = format!("{cell} is not a {name}; write degrees within ±{limit}, or leave the cell empty");
                return Err(self.row.failure(column, message));
            }
        }
        if values[0].is_nan() != values[1].is_nan() {
            self.oddities.note(Oddity::HalfFix, self.row);
            values[..2].fill(f64::NAN);
        }
        Ok(())
    }
}
