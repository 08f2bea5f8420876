//! A sensor's `bias`.

use super::section::Entry;
use super::{Bias, Place, Sensor, SensorKind};
use crate::files::failure::Result;
use crate::models::Drift;

impl Bias {
    pub fn read(entry: Entry<'_>, kind: &SensorKind, columns: usize) -> Result<Self> {
        let table = entry.section("`bias`")?;
        table.allow(&["std", "time_constant"])?;
        let std = table.required("std", "how large the bias may be")?;
        let stds = match kind {
            SensorKind::Attitude => return Err(entry.failure("cannot be added to an attitude")),
            SensorKind::SpeedCourse => vec![std.factor()?],
            _ if std.is_list() => std.list_of(columns, "column", Entry::factor)?,
            _ => vec![std.factor()?],
        };
        Ok(Self { stds, time_constant: table.optional("time_constant", Entry::factor)? })
    }
}

impl Sensor {
    /// The name of each value that the solver gets, and what a logged unit of it is there.
    pub fn values(&self) -> Vec<(&str, f64)> {
        let mut values = Vec::from_iter(self.columns.iter().map(String::as_str).zip(self.units.iter().copied()));
        match self.kind {
            SensorKind::LatLon => values[..2].copy_from_slice(&[("x", 1.0), ("y", 1.0)]),
            SensorKind::SpeedCourse => values = vec![("vx", self.units[0]), ("vy", self.units[0])],
            _ => {}
        }
        values
    }

    /// The names of its beacons, each of which has biases of its own.
    fn bias_sets(&self) -> Vec<Option<&str>> {
        match self.place() {
            _ if self.bias.is_none() => Vec::new(),
            Some(Place::Listed { file, .. }) => file.ids.iter().map(|id| Some(id.as_str())).collect(),
            _ => vec![None],
        }
    }

    /// Those of the states that its biases are.
    pub fn bias_names(&self) -> Vec<String> {
        let name =
            |set: Option<&str>, value: &str| format!("bias_{value}{}{}", set.map_or("", |_| "_"), set.unwrap_or(""));
        self.bias_sets()
            .into_iter()
            .flat_map(|set| self.values().into_iter().map(move |own| name(set, own.0)))
            .collect()
    }

    /// The standard deviations of one set in the solver's units, and the time constant.
    fn bias_levels(&self) -> Option<(Vec<f64>, f64)> {
        let Bias { stds, time_constant } = self.bias.as_ref()?;
        let mut stds = Vec::from_iter(stds.iter().cycle().zip(self.values()).map(|(std, (_, unit))| std * unit));
        if let SensorKind::LatLon = self.kind {
            stds.swap(0, 1);
        }
        Some((stds, time_constant.unwrap_or(f64::INFINITY)))
    }

    /// The library's bias for `count` readings. `beacons` has each one's row in any file of beacons.
    pub fn build_bias(&self, beacons: &[u32], count: usize) -> Option<crate::Bias> {
        let ((stds, time_constant), rows) = (self.bias_levels()?, (0..count).map(|index| Place::row(beacons, index)));
        Some(crate::Bias::new(stds).time_constant(time_constant).by(rows).with_sets(self.bias_sets().len()))
    }

    /// The motion of all its biases.
    pub fn build_drift(&self) -> Option<Drift> {
        self.bias_levels().map(|(stds, time_constant)| Drift::new(stds.repeat(self.bias_sets().len()), time_constant))
    }
}
