//! The motion `rest-and-travel`, with what it needs of its sensors.

use nalgebra::Vector2;
use serde_json::{Value, json};

use super::section::{Entry, Section};
use super::{Noise, Sensor, SensorKind};
use crate::files::failure::Result;
use crate::files::wording::rounded;
use crate::models::Decay;

pub const KEYS: &[&str] =
    &["model", "noise", "factors", "time_constant", "roughness", "stay", "sustained_speed", "has_spikes"];
/// Those that its sensors have beyond the usual.
pub const SENSOR_KEYS: &[&str] = &["drift", "motion"];
const MOST_FACTORS: usize = 30;
/// In m/s, the speed below which a receiver may log zero.
const STANDSTILL: f64 = 0.1;

/// Its first sensor gives the fixes.
#[derive(Clone)]
pub struct Journey {
    pub plane: Levels,
    /// The sensors of any heights and velocities.
    pub height: Option<(usize, Levels)>,
    pub velocity: Option<usize>,
}

/// Those of the plane, or of the heights.
#[derive(Clone)]
pub struct Levels {
    /// Travel is a damped velocity, whose noise is multiplied by one of the factors.
    pub noise: f64,
    pub factors: Vec<f64>,
    pub time_constant: f64,
    /// In seconds. The position gains the noise times its square, for the bends that the fixes are too sparse to follow.
    pub roughness: f64,
    pub stay: f64,
    /// The highest that the object is known to keep up.
    pub sustained_speed: f64,
    /// Whether a lone fix far out is likelier to be false than a trip, even if it is within reach.
    pub has_spikes: bool,
    /// Whether the log states an accuracy.
    pub is_stated: bool,
    /// Of a fix's own noise, and of the receiver's drift. A logged accuracy multiplies them.
    pub std: f64,
    pub drift_std: f64,
    /// The variance that the drift gains in a second.
    pub drift_noise: f64,
    /// Of a fix whose accuracy is blank, and of a logged velocity.
    pub unknown_std: f64,
    pub velocity_std: f64,
}

impl Journey {
    /// A blank accuracy is to stay apart from the others, so the `sensors` get NaN for it.
    pub(super) fn read(motion: &Section<'_>, sections: &[Section<'_>], sensors: &mut [Sensor]) -> Result<Self> {
        let is_fixes =
            |own: &Sensor| matches!(own.kind, SensorKind::LatLon | SensorKind::Position) && own.columns.len() == 2;
        if !sensors.first().is_some_and(is_fixes) {
            return Err(motion.failure("needs a first [[sensor]] that is `lat-lon`, or a `position` with x and y"));
        }
        let mut journey =
            Self { plane: Levels::read(motion, &sections[0], &mut sensors[0])?, height: None, velocity: None };
        sections[0].only(&["model", "columns", "std", "std_scale", "default_std", "drift"])?;
        for (number, (section, sensor)) in sections.iter().zip(sensors).enumerate().skip(1) {
            match (&sensor.kind, &sensor.noise) {
                (SensorKind::Height, _) if journey.height.is_none() => {
                    section.only(&["model", "columns", "std", "std_scale", "default_std", "drift", "motion"])?;
                    let motion =
                        section.required("motion", "a table with the keys of [motion]")?.section("`motion`")?;
                    motion.allow(&KEYS[1..])?;
                    journey.height = Some((number, Levels::read(&motion, section, sensor)?));
                }
                (SensorKind::SpeedCourse, &Noise::Shared(std)) if journey.velocity.is_none() && std > 0.0 => {
                    section.only(&["model", "columns", "std", "speed_unit", "angle_unit", "angles_from"])?;
                    (journey.velocity, journey.plane.velocity_std) = (Some(number), std * sensor.units[0]);
                }
                _ => {
                    return Err(section.failure(
                        "cannot join `rest-and-travel`, which takes fixes, a `height`, and a `speed-course` with one \
                         `std`; for other sensors, use the motion `switching` or `damped-velocity`",
                    ));
                }
            }
        }
        Ok(journey)
    }

    /// Gives the `sensors` the noise that the levels have.
    pub fn describe(&self, sensors: &mut [Sensor]) {
        let velocity = self.velocity.map(|number| (number, self.plane.velocity_std / sensors[number].units[0]));
        let height = self.height.as_ref().map(|(number, levels)| (*number, levels.std));
        for (number, level) in [(0, self.plane.std)].into_iter().chain(height).chain(velocity) {
            if let Noise::Shared(std) | Noise::Column { scale: std, .. } = &mut sensors[number].noise {
                *std = level;
            }
        }
    }
}

impl Levels {
    fn read(motion: &Section<'_>, section: &Section<'_>, sensor: &mut Sensor) -> Result<Self> {
        let (std, unknown) = match &mut sensor.noise {
            Noise::Shared(std) if *std > 0.0 => (*std, None),
            Noise::Column { scale, default, .. } => {
                (*scale, default.as_mut().map(|own| std::mem::replace(own, f64::NAN)))
            }
            _ => return Err(section.failure("needs one positive number for its `std`, or the names of columns")),
        };
        let drift = section.optional("drift", |entry| entry.section("`drift`"))?;
        drift.iter().try_for_each(|drift| drift.allow(&["std", "noise"]))?;
        let of_drift = |key| drift.as_ref().map_or(Ok(None), |drift| drift.optional(key, Entry::level));
        let factors = motion.required("factors", "a list of what `noise` is multiplied by, at each level of travel")?;
        let mut sorted = factors.one_or_more(Entry::factor)?;
        if sorted.len() > MOST_FACTORS {
            return Err(factors.failure(format_args!("has more than the limit of {MOST_FACTORS} values")));
        }
        sorted.sort_by(f64::total_cmp);
        let stay = motion.required("stay", "the probability that a regime lasts from one fix to the next")?;
        Ok(Self {
            noise: motion.required("noise", "the variance that the velocity gains in a second")?.factor()?,
            factors: sorted,
            time_constant: motion
                .required("time_constant", "the seconds in which a velocity falls to 37%")?
                .factor()?,
            stay: stay.number_that(|stay| stay > 0.0 && stay < 1.0, "between 0 and 1")?,
            sustained_speed: motion.optional("sustained_speed", Entry::level)?.unwrap_or(0.0),
            roughness: motion.optional("roughness", Entry::level)?.unwrap_or(0.0),
            has_spikes: motion.flag("has_spikes")?,
            is_stated: !sensor.std_columns().is_empty(),
            std,
            drift_std: of_drift("std")?.unwrap_or(0.0),
            drift_noise: of_drift("noise")?.unwrap_or(0.0),
            unknown_std: std * unknown.unwrap_or(1.0),
            velocity_std: 1.0,
        })
    }

    /// That of travel over one step, before any factor: the position's variance, the covariance and the velocity's variance.
    pub fn travel_noise(&self, dt: f64) -> [f64; 3] {
        let [position, both, velocity] = Decay::new(dt, self.time_constant).noise(self.noise);
        [position + self.noise * self.roughness.powi(2) * dt, both, velocity]
    }

    pub fn velocity_variance(&self, logged: Vector2<f64>) -> f64 {
        (if logged == Vector2::zeros() { self.velocity_std.max(STANDSTILL) } else { self.velocity_std }).powi(2)
    }

    /// Adds to the report of its `sensor`, and returns that of its motion.
    pub(super) fn report(&self, sensor: &mut Value) -> Value {
        (sensor["drift.std"], sensor["drift.noise"]) = (json!(self.drift_std), json!(self.drift_noise));
        if self.is_stated {
            sensor["default_std"] = json!(self.unknown_std / self.std);
        }
        json!({
            "noise": self.noise, "factors": self.factors, "time_constant": self.time_constant, "roughness": self.roughness,
            "stay": self.stay, "sustained_speed": self.sustained_speed, "has_spikes": self.has_spikes,
        })
    }

    /// The keys of the motion with their values, as TOML.
    pub fn motion_keys(&self) -> [String; 7] {
        let factors = Vec::from_iter(self.factors.iter().copied().map(rounded)).join(", ");
        [
            format!("noise = {}", rounded(self.noise)),
            format!("factors = [{factors}]"),
            format!("time_constant = {}", rounded(self.time_constant)),
            format!("roughness = {}", rounded(self.roughness)),
            format!("stay = {}", rounded(self.stay)),
            format!("sustained_speed = {}", rounded(self.sustained_speed)),
            format!("has_spikes = {}", self.has_spikes),
        ]
    }

    /// The same for its sensor.
    pub fn sensor_keys(&self) -> Vec<String> {
        let [std, unknown, drift_std, noise] =
            [self.std, self.unknown_std / self.std, self.drift_std, self.drift_noise].map(rounded);
        let own = if self.is_stated {
            vec![format!("std_scale = {std}"), format!("default_std = {unknown}")]
        } else {
            vec![format!("std = {std}")]
        };
        let drifts = self.drift_std + self.drift_noise > 0.0;
        own.into_iter().chain(drifts.then(|| format!("drift = {{ std = {drift_std}, noise = {noise} }}"))).collect()
    }

    /// The keys of the sensor of these heights.
    pub fn height_keys(&self) -> Vec<String> {
        [self.sensor_keys(), vec![format!("motion = {{ {} }}", self.motion_keys().join(", "))]].concat()
    }
}
