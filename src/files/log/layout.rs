//! Which of a log's columns serve which part of the model.

use crate::files::failure::Result;
use crate::files::input::number::is_missing;
use crate::files::input::table::Table;
use crate::files::model::{Model, Place, SensorKind};
use crate::files::notes::Notes;
use crate::files::wording::listed;

pub struct Layout {
    pub time: Vec<usize>,
    pub track: Option<usize>,
    /// Those that drive a ready-made motion, if any do.
    pub inputs: Vec<Option<usize>>,
    pub signals: Vec<Option<usize>>,
    /// The sensors that have a column here, each with its number in the model.
    pub sensors: Vec<(usize, SensorColumns)>,
}

pub struct SensorColumns {
    pub values: Vec<Option<usize>>,
    pub stds: Vec<usize>,
    pub inputs: Vec<usize>,
    pub beacon: Option<usize>,
    /// Those that give a latitude and a longitude their signs, as N, S, E or W.
    pub hemispheres: [Option<usize>; 2],
}

impl Layout {
    pub fn new(table: &Table<'_>, model: &Model) -> Result<Self> {
        let required = |names: &[String], key: &str| {
            let remedy = format!("add it, or name the right one with {key} in {}", model.path.display());
            names.iter().map(|name| table.required_column(name, &remedy)).collect::<Result<Vec<_>>>()
        };
        let optional = |names: &[String]| names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>();
        // A GPX or NMEA file has only one time, whatever the other logs call theirs.
        let time = required(
            &if table.has_own_times() { vec!["time".to_owned()] } else { model.data.time.clone() },
            "`time` under [data]",
        )?;
        let track = required(model.data.track.as_slice(), "`track` under [data]")?.pop();
        let mut sensors = Vec::new();
        for (number, sensor) in model.sensors.iter().enumerate() {
            let values = optional(&sensor.columns)?;
            if values.iter().all(Option::is_none) {
                continue;
            }
            let beacon = match sensor.place() {
                Some(Place::Listed { id_column, .. }) => {
                    required(std::slice::from_ref(id_column), "the sensor's `id`")?.pop()
                }
                _ => None,
            };
            let (stds, inputs) = (
                required(sensor.std_columns(), "the sensor's `std`")?,
                required(sensor.inputs(), "the sensor's `predict`")?,
            );
            let is_geographic = matches!(sensor.kind, SensorKind::LatLon);
            let hemispheres = [(0, ["N", "S"]), (1, ["E", "W"])]
                .map(|(at, letters)| is_geographic.then(|| hemisphere(table, values[at]?, letters)).flatten());
            sensors.push((number, SensorColumns { values, stds, inputs, beacon, hemispheres }));
        }
        let signals = model.signal_columns().map(|name| table.column(name)).collect::<Result<_>>()?;
        Ok(Self { time, track, inputs: optional(model.motion.columns())?, signals, sensors })
    }

    /// The time, then the inputs and the measured values.
    pub fn numeric_columns(&self) -> Vec<usize> {
        let measured = self.sensors.iter().flat_map(|(_, columns)| &columns.values);
        self.time.iter().chain(self.inputs.iter().chain(&self.signals).chain(measured).flatten()).copied().collect()
    }

    pub fn all_columns(&self) -> Vec<usize> {
        let others = self.sensors.iter().flat_map(|(_, own)| own.stds.iter().chain(&own.inputs).chain(&own.beacon));
        others.chain(&self.track).copied().chain(self.numeric_columns()).collect()
    }

    /// One of several logs may rightly lack a column, but a misspelt header looks the same.
    pub fn warn_of_gaps(&self, table: &Table<'_>, model: &Model, notes: &Notes) {
        if self.numeric_columns().len() == self.time.len() {
            notes.warn(format!("{} has none of the model's columns, so only its times were used", table.name()));
        }
        for (number, columns) in &self.sensors {
            let names = model.sensors[*number].columns.iter().zip(&columns.values);
            let absent = listed(names.filter(|(_, column)| column.is_none()).map(|(name, _)| name));
            if !absent.is_empty() {
                notes.warn(format!("{} has some columns of sensor {}, but not {absent}", table.name(), number + 1));
            }
        }
    }
}

/// The column nearest to `degrees` that holds nothing but `letters`.
fn hemisphere(table: &Table<'_>, degrees: usize, letters: [&str; 2]) -> Option<usize> {
    let nearby = [degrees + 1, degrees.wrapping_sub(1), degrees + 2];
    nearby.into_iter().filter(|&column| column < table.header.len()).find(|&column| {
        let (mut fitting, mut others) = (0, 0);
        table.scan(1000, |row| match row.cell(column) {
            cell if letters.iter().any(|letter| cell.eq_ignore_ascii_case(letter)) => fitting += 1,
            cell => others += usize::from(!is_missing(cell)),
        });
        // A compass heading may be `N` all along too, but its column is named otherwise.
        let heading = table.header[column].to_lowercase();
        fitting > 10 * others
            && !["head", "course", "bearing", "wind", "compass"].iter().any(|word| heading.contains(word))
    })
}
