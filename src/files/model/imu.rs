//! The inertial motion's table.

use crate::models::{ImuNoise, Inertial, WrongUnit};

use super::section::{Entry, Section};
use crate::files::failure::Result;

pub const KEYS: &[&str] = &[
    "model",
    "fixed",
    "columns",
    "gravity",
    "accelerometer_noise",
    "gyroscope_noise",
    "accelerometer_bias_walk",
    "gyroscope_bias_walk",
    "accelerometer_bias_std",
    "gyroscope_bias_std",
    "accelerometer_unit",
    "gyroscope_unit",
    "clock_offset",
];
pub const STATES: &str = "x y z vx vy vz qw qx qy qz bax bay baz bgx bgy bgz";
/// The components of a covariance.
pub const TANGENT: &str = "x y z vx vy vz rx ry rz bax bay baz bgx bgy bgz";
const STANDARD_GRAVITY: f64 = 9.806_65;

/// Each pair is for the accelerometer and the gyroscope.
#[derive(Clone)]
pub struct Imu {
    pub columns: Vec<String>,
    pub gravity: f64,
    pub noise: [f64; 2],
    bias_walk: [f64; 2],
    pub bias_std: [f64; 2],
    /// What a logged number is in SI units, where the file says.
    units: [Option<f64>; 2],
    /// Nothing, if it is to be estimated.
    pub clock_offset: Option<f64>,
}

impl Imu {
    pub fn read(section: &Section<'_>) -> Result<Self> {
        section.allow(KEYS)?;
        let columns = section.required("columns", "the accelerometer's three columns, and then the gyroscope's")?;
        let level = |key, default: f64| Ok(section.optional(key, Entry::level)?.unwrap_or(default));
        let forces = [("m/s2", 1.0), ("g", STANDARD_GRAVITY), ("mg", 1e-3 * STANDARD_GRAVITY)];
        let offset = |entry: Entry<'_>| match entry.is_text() {
            true => entry.choice(&[("estimate", None)]),
            false => entry.number().map(Some),
        };
        Ok(Self {
            columns: columns.list_of(6, "of ax, ay, az, gx, gy and gz", Entry::column)?,
            gravity: level("gravity", STANDARD_GRAVITY)?,
            noise: [
                section.required("accelerometer_noise", "its density in m/s²/√Hz, such as 0.01")?.level()?,
                section.required("gyroscope_noise", "its density in rad/s/√Hz, such as 0.001")?.level()?,
            ],
            bias_walk: [level("accelerometer_bias_walk", 1e-3)?, level("gyroscope_bias_walk", 2e-5)?],
            bias_std: [level("accelerometer_bias_std", 0.2)?, level("gyroscope_bias_std", 0.01)?],
            units: [
                section.optional("accelerometer_unit", |entry| entry.choice(&forces))?,
                section.optional("gyroscope_unit", |entry| {
                    entry.choice(&[("rad/s", 1.0), ("deg/s", 1.0_f64.to_radians())])
                })?,
            ],
            clock_offset: section.optional("clock_offset", offset)?.unwrap_or(Some(0.0)),
        })
    }

    /// What each column's numbers are in SI units.
    pub fn scales(&self) -> [f64; 6] {
        std::array::from_fn(|column| self.units[column / 3].unwrap_or(1.0))
    }

    pub fn noise(&self) -> ImuNoise {
        let Self { noise, bias_walk, bias_std, .. } = self;
        ImuNoise::new(noise[0], noise[1]).bias_walks(bias_walk[0], bias_walk[1]).bias_stds(bias_std[0], bias_std[1])
    }

    /// `samples` are in SI units.
    pub fn build(&self, samples: impl IntoIterator<Item = (f64, [f64; 6])>) -> Inertial {
        Inertial::new(samples, self.noise())
            .with_gravity(self.gravity)
            .with_clock_offset(self.clock_offset.unwrap_or(0.0))
    }

    /// What is wrong with the units, and whether the model file insists on them.
    pub fn doubt_units(&self, motion: &Inertial) -> Option<(String, bool)> {
        let (instrument, finding, remedy) = match motion.wrong_unit()? {
            WrongUnit::ForceInG => (0, "the accelerometer reads a tenth of gravity", "`accelerometer_unit = \"g\"`"),
            WrongUnit::RateInDegrees => {
                (1, "the gyroscope turns far faster than gravity does", "`gyroscope_unit = \"deg/s\"`")
            }
            _ => (0, "the accelerometer reads many times gravity", "`accelerometer_unit`"),
        };
        Some((
            format!(
                "{finding}, so its unit seems wrong; check {remedy} under [motion], and that the axes are right-handed"
            ),
            self.units[instrument].is_some(),
        ))
    }
}
