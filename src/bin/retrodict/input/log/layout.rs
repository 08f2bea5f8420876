//! Which of a log's columns serve which part of the model.

use crate::console::Console;
use crate::failure::{Result, listed};
use crate::input::table::Table;
use crate::model::{Model, Noise, Place};

pub struct Layout {
    pub time: usize,
    pub track: Option<usize>,
    /// Speed and turn rate; empty unless the motion has them.
    pub odometry: Vec<Option<usize>>,
    /// The sensors that have a column here, each with its number in the model.
    pub sensors: Vec<(usize, SensorColumns)>,
    /// How many cells a row needs to reach every column above.
    pub width: usize,
}

pub struct SensorColumns {
    pub values: Vec<Option<usize>>,
    pub std: Option<usize>,
    pub beacon: Option<usize>,
}

impl Layout {
    pub fn new(table: &Table, model: &Model) -> Result<Self> {
        let required = |name: &str, key: &str| {
            table
                .required_column(name, &format!("add it, or name the right one with {key} in {}", model.path.display()))
        };
        let optional = |names: &[String]| names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>();
        let time = required(&model.time_column, "`time` under [data]")?;
        let track = model.track_column.as_ref().map(|name| required(name, "`track` under [data]")).transpose()?;
        let mut sensors = Vec::new();
        for (number, sensor) in model.sensors.iter().enumerate() {
            let values = optional(&sensor.columns)?;
            if values.iter().all(Option::is_none) {
                continue;
            }
            let std = match &sensor.noise {
                Noise::Column { name, .. } => Some(required(name, "the sensor's `std`")?),
                _ => None,
            };
            let beacon = match sensor.place() {
                Some(Place::Listed { id_column, .. }) => Some(required(id_column, "the sensor's `id`")?),
                _ => None,
            };
            sensors.push((number, SensorColumns { values, std, beacon }));
        }
        let mut layout = Self { time, track, odometry: optional(model.motion.columns())?, sensors, width: 0 };
        let others = layout.sensors.iter().flat_map(|(_, columns)| [columns.std, columns.beacon]).chain([track]);
        layout.width = 1 + layout.numeric_columns().into_iter().chain(others.flatten()).fold(0, usize::max);
        Ok(layout)
    }

    /// The time, then the odometry and the measured values.
    pub fn numeric_columns(&self) -> Vec<usize> {
        let measured = self.sensors.iter().flat_map(|(_, columns)| &columns.values);
        [self.time].into_iter().chain(self.odometry.iter().chain(measured).flatten().copied()).collect()
    }

    /// One of several logs may rightly lack a column, but a misspelt header looks the same.
    pub fn warn_of_gaps(&self, table: &Table, model: &Model, console: &Console) {
        if self.numeric_columns().len() == 1 {
            console.warn(format!("{} has none of the model's columns, so only its times were used", table.name()));
        }
        for (number, columns) in &self.sensors {
            let names = model.sensors[*number].columns.iter().zip(&columns.values);
            let absent = listed(names.filter(|(_, column)| column.is_none()).map(|(name, _)| name));
            if !absent.is_empty() {
                console.warn(format!("{} has some columns of sensor {}, but not {absent}", table.name(), number + 1));
            }
        }
    }
}
