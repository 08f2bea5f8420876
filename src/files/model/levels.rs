//! The noise levels that `--fit-noise` may change.

use nalgebra::DMatrix;
use serde_json::{Value, json};

use super::section::{Entry, Section};
use super::{Bias, Journey, Levels, Model, Motion, Noise, Sensor};
use crate::files::failure::Result;
use crate::files::wording::listed;

/// A number in the model file that can be fitted.
#[derive(Clone, Copy, PartialEq)]
pub struct Level {
    pub table: Table,
    pub key: &'static str,
    /// Its place among the numbers under that key.
    entry: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Table {
    /// With the number of its regime, which is zero if it does not switch.
    Motion(usize),
    Sensor(usize),
}

impl Model {
    /// Multiplies each level by the `factor` for it. Levels of zero stay exact, and take none.
    ///
    /// Only the sensors in `measuring` are changed, since the data say nothing about the others.
    pub fn with_scaled_noise(&self, measuring: &[bool], mut factor: impl FnMut(Level) -> f64) -> Self {
        let mut model = self.clone();
        model.visit_levels(|level, value| {
            if *value > 0.0 && !matches!(level.table, Table::Sensor(index) if !measuring[index]) {
                *value *= factor(level);
            }
        });
        model
    }

    /// With the levels of another `journey`.
    pub fn with_journey(&self, journey: Journey) -> Self {
        let (mut model, Levels { noise, time_constant, .. }) = (self.clone(), &journey.plane);
        model.motion =
            Motion::DampedVelocity { dimensions: 2, noise: *noise, time_constant: *time_constant, longest_gap: None };
        journey.describe(&mut model.sensors);
        Self { journey: Some(journey), ..model }
    }

    pub fn is_fixed(&self, level: Level) -> bool {
        self.fixed.contains(&level)
    }

    /// Reads a table's `fixed`: whether all of its levels are, or a list such as `["noise[2]", "bias.std"]`.
    pub(super) fn read_fixed(&mut self, table: Table, section: &Section<'_>) -> Result<()> {
        let (Some(entry), mut levels) = (section.get("fixed"), Vec::new()) else { return Ok(()) };
        self.visit_levels(|level, _| levels.extend((level.table == table).then_some(level)));
        if !entry.is_list() && !entry.is_text() {
            let all = entry.flag().map_err(|_| entry.must_be("true, or a list of keys such as [\"std\"]"))?;
            self.fixed.extend(levels.into_iter().filter(|_| all));
            return Ok(());
        }
        let mut keys = Vec::from_iter(levels.iter().map(|level| level.key));
        keys.dedup();
        let named = |entry: Entry<'_>| {
            let name = entry.text()?;
            let is_meant = |level: &Level| {
                name == level.key
                    || level.key.split_once('.').is_some_and(|(table, _)| name == table)
                    || name == format!("{}[{}]", level.key, level.entry + 1)
            };
            let meant = Some(Vec::from_iter(levels.iter().copied().filter(is_meant))).filter(|meant| !meant.is_empty());
            meant.ok_or_else(|| {
                entry.must_be(format_args!("one of {}, perhaps with a place such as [1]", listed(&keys)))
            })
        };
        self.fixed.extend(if entry.is_list() { entry.list(named)?.concat() } else { named(entry)? });
        Ok(())
    }

    fn visit_levels(&mut self, mut visit: impl FnMut(Level, &mut f64)) {
        let mut last: Option<Level> = None;
        let mut scale = |table: Table, key: &'static str, value: &mut f64| {
            let entry = last.filter(|last| (last.table, last.key) == (table, key)).map_or(0, |last| last.entry + 1);
            visit(*last.insert(Level { table, key, entry }), value);
        };
        let later = self.switches.iter_mut().flat_map(|own| &mut own.later_regimes);
        for (table, motion) in (0..).map(Table::Motion).zip([&mut self.motion].into_iter().chain(later)) {
            match motion {
                Motion::Kinematic { noise, .. } => scale(table, "noise", noise),
                Motion::DampedVelocity { noise, time_constant, .. } => {
                    scale(table, "noise", noise);
                    scale(table, "time_constant", time_constant);
                }
                Motion::CoordinatedTurn { noise, turn_noise } | Motion::Unicycle { noise, turn_noise, .. } => {
                    scale(table, "noise", noise);
                    scale(table, "turn_noise", turn_noise);
                }
                Motion::Inertial(imu) => {
                    scale(table, "accelerometer_noise", &mut imu.noise[0]);
                    scale(table, "gyroscope_noise", &mut imu.noise[1]);
                }
                Motion::Formula(motion) if motion.noise.is_empty() => {
                    scale(table, "covariance_scale", &mut motion.scale)
                }
                Motion::Formula(motion) => motion.noise.iter_mut().for_each(|noise| scale(table, "noise", noise)),
                Motion::Linear { covariance, .. } => {
                    scale_matrix(covariance, |level| scale(table, "covariance", level))
                }
            }
        }
        for (index, sensor) in self.sensors.iter_mut().enumerate() {
            let table = Table::Sensor(index);
            match &mut sensor.noise {
                Noise::Shared(std) => scale(table, "std", std),
                Noise::Column { scale: std, .. } => scale(table, "std_scale", std),
                Noise::PerColumn(stds) => stds.iter_mut().for_each(|std| scale(table, "std", std)),
                Noise::Matrix(covariance) => scale_matrix(covariance, |level| scale(table, "covariance", level)),
                Noise::Implied => sensor.density.level().into_iter().for_each(|(key, level)| scale(table, key, level)),
            }
            if let Some(Bias { stds, time_constant }) = &mut sensor.bias {
                stds.iter_mut().for_each(|std| scale(table, "bias.std", std));
                time_constant.iter_mut().for_each(|time| scale(table, "bias.time_constant", time));
            }
        }
    }

    /// The levels under the model file's keys: those of each regime of the motion, and those of each sensor.
    pub fn noise_levels(&self) -> (Vec<Value>, Vec<Value>) {
        let rows = |matrix: &DMatrix<f64>| -> Vec<Vec<f64>> {
            matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
        };
        let motion = |motion: &Motion| match motion {
            Motion::Kinematic { noise, .. } => json!({ "noise": noise }),
            Motion::DampedVelocity { noise, time_constant, .. } => {
                json!({ "noise": noise, "time_constant": time_constant })
            }
            Motion::CoordinatedTurn { noise, turn_noise } | Motion::Unicycle { noise, turn_noise, .. } => {
                json!({ "noise": noise, "turn_noise": turn_noise })
            }
            Motion::Inertial(imu) => json!({ "accelerometer_noise": imu.noise[0], "gyroscope_noise": imu.noise[1] }),
            Motion::Formula(motion) if motion.noise.is_empty() => json!({ "covariance_scale": motion.scale }),
            Motion::Formula(motion) => json!({ "noise": motion.noise }),
            Motion::Linear { covariance, .. } => json!({ "covariance": rows(covariance) }),
        };
        let noise = |sensor: &Sensor| match &sensor.noise {
            Noise::Shared(std) => json!({ "std": std }),
            Noise::PerColumn(stds) => json!({ "std": stds }),
            Noise::Column { scale, .. } => json!({ "std_scale": scale }),
            Noise::Matrix(covariance) => json!({ "covariance": rows(covariance) }),
            Noise::Implied => {
                sensor.density.clone().level().map_or_else(|| json!({}), |(key, level)| json!({ key: level }))
            }
        };
        let sensors = self.sensors.iter().map(|sensor| {
            let mut levels = noise(sensor);
            if let Some(Bias { stds, time_constant }) = &sensor.bias {
                levels["bias.std"] = if let [std] = stds[..] { json!(std) } else { json!(stds) };
                time_constant.iter().for_each(|time| levels["bias.time_constant"] = json!(time));
            }
            levels
        });
        let (mut regimes, mut sensors) = (Vec::from_iter(self.regimes().map(motion)), Vec::from_iter(sensors));
        if let Some(Journey { plane, height, .. }) = &self.journey {
            regimes[0] = plane.report(&mut sensors[0]);
            height.iter().for_each(|(number, own)| sensors[*number]["motion"] = own.report(&mut sensors[*number]));
        }
        (regimes, sensors)
    }
}

/// A diagonal matrix has a level for each entry. Any other keeps its shape, and has one.
fn scale_matrix(covariance: &mut DMatrix<f64>, mut scale: impl FnMut(&mut f64)) {
    if *covariance == DMatrix::from_diagonal(&covariance.diagonal()) {
        (0..covariance.nrows()).for_each(|i| scale(&mut covariance[(i, i)]));
    } else {
        let mut factor = 1.0;
        scale(&mut factor);
        *covariance *= factor;
    }
}
