//! What a model file describes, and the library's models for it.

mod levels;
mod parse;
mod parse_sensor;
mod section;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use retrodict::model::{MotionModel, SensorModel};
use retrodict::models::{self, Beacons};
use retrodict::nalgebra::DMatrix;
use retrodict::{Covariance, Loss};

use crate::input::Dialect;
use crate::input::beacons::BeaconFile;
use crate::projection::LatLon;

/// Where the unicycle's heading is in its state.
pub const HEADING: usize = 2;

#[derive(Clone)]
pub struct Model {
    pub path: PathBuf,
    pub time_column: String,
    pub track_column: Option<String>,
    pub dialect: Dialect,
    /// Where x and y are zero, for `lat-lon`.
    pub origin: Option<LatLon>,
    pub motion: Motion,
    pub states: Vec<String>,
    pub prior: Option<Prior>,
    pub sensors: Vec<Sensor>,
}

#[derive(Clone)]
pub enum Motion {
    /// A position and its first `derivatives`, from none to two.
    Kinematic {
        dimensions: usize,
        derivatives: usize,
        noise: f64,
    },
    CoordinatedTurn {
        noise: f64,
        turn_noise: f64,
    },
    Unicycle {
        columns: Vec<String>,
        noise: f64,
        turn_noise: f64,
        along_arcs: bool,
        increments: bool,
    },
    Linear {
        transition: DMatrix<f64>,
        covariance: DMatrix<f64>,
        offset: Vec<f64>,
    },
}

#[derive(Clone)]
pub struct Prior {
    pub mean: Vec<f64>,
    /// An infinite variance leaves its component without a prior.
    pub covariance: DMatrix<f64>,
}

#[derive(Clone)]
pub struct Sensor {
    pub kind: SensorKind,
    pub columns: Vec<String>,
    pub noise: Noise,
    pub loss: Loss,
}

#[derive(Clone)]
pub enum SensorKind {
    Position,
    LatLon,
    /// A logged range is `scale` times the distance.
    Beacon {
        measures: Measures,
        place: Place,
        scale: f64,
    },
    Linear {
        matrix: DMatrix<f64>,
        offset: Vec<f64>,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Measures {
    Range,
    Bearing,
    RangeBearing,
}

#[derive(Clone)]
pub enum Place {
    Fixed(Vec<f64>),
    Listed { file: Arc<BeaconFile>, id_column: String },
}

#[derive(Clone)]
pub enum Noise {
    /// One standard deviation for all columns.
    Shared(f64),
    PerColumn(Vec<f64>),
    /// Each row's standard deviation is `scale` times its value in a column.
    Column {
        name: String,
        scale: f64,
    },
    Matrix(DMatrix<f64>),
}

impl Model {
    /// The columns of the odometry and of every sensor.
    pub fn measured_columns(&self) -> impl Iterator<Item = &str> + Clone {
        self.motion.columns().iter().chain(self.sensors.iter().flat_map(|sensor| &sensor.columns)).map(String::as_str)
    }

    /// The model file, and the files that it names.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let beacons = self.sensors.iter().filter_map(|sensor| match sensor.place()? {
            Place::Listed { file, .. } => Some(file.path.as_path()),
            Place::Fixed(_) => None,
        });
        [self.path.as_path()].into_iter().chain(beacons)
    }

    pub fn is_geographic(&self) -> bool {
        self.sensors.iter().any(|sensor| matches!(sensor.kind, SensorKind::LatLon))
    }
}

impl Motion {
    /// How many coordinates the position has, where the state is known to begin with one.
    pub fn dimensions(&self) -> Option<usize> {
        match self {
            Self::Kinematic { dimensions, .. } => Some(*dimensions),
            Self::CoordinatedTurn { .. } | Self::Unicycle { .. } => Some(2),
            Self::Linear { .. } => None,
        }
    }

    /// Where the position and each of its derivatives begin in the state.
    pub fn vectors(&self) -> impl Iterator<Item = usize> + use<> {
        let (count, dimensions) = match self {
            Self::Kinematic { dimensions, derivatives, .. } => (derivatives + 1, *dimensions),
            Self::CoordinatedTurn { .. } => (2, 2),
            Self::Unicycle { .. } => (1, 2),
            Self::Linear { .. } => (0, 0),
        };
        (0..count).map(move |vector| vector * dimensions)
    }

    pub fn has_heading(&self) -> bool {
        matches!(self, Self::Unicycle { .. })
    }

    pub fn columns(&self) -> &[String] {
        if let Self::Unicycle { columns, .. } = self { columns } else { &[] }
    }

    /// `odometry` holds times, each with the speed and the turn rate from then on.
    pub fn build(&self, odometry: Vec<(f64, [f64; 2])>) -> Arc<dyn MotionModel> {
        match *self {
            Self::Kinematic { dimensions, derivatives, noise } => match derivatives {
                0 => Arc::new(models::RandomWalk::new(dimensions, noise)),
                1 => Arc::new(models::ConstantVelocity::new(dimensions, noise)),
                _ => Arc::new(models::ConstantAcceleration::new(dimensions, noise)),
            },
            Self::CoordinatedTurn { noise, turn_noise } => Arc::new(models::CoordinatedTurn::new(noise, turn_noise)),
            Self::Unicycle { noise, turn_noise, along_arcs, .. } => {
                let unicycle = models::Unicycle::new(odometry, noise, turn_noise);
                Arc::new(if along_arcs { unicycle.along_arcs() } else { unicycle })
            }
            Self::Linear { ref transition, ref covariance, ref offset } => {
                Arc::new(models::LinearMotion::new(transition, Covariance::matrix(covariance)).with_offset(offset))
            }
        }
    }
}

impl Prior {
    pub fn covers(&self, component: usize) -> bool {
        self.covariance[(component, component)].is_finite()
    }
}

impl Measures {
    pub fn range(self) -> bool {
        self != Self::Bearing
    }

    pub fn bearing(self) -> bool {
        self != Self::Range
    }
}

impl Place {
    pub fn points(&self) -> &[Vec<f64>] {
        match self {
            Self::Fixed(point) => std::slice::from_ref(point),
            Self::Listed { file, .. } => &file.points,
        }
    }

    /// The point of measurement `index`, where `beacons` has each measurement's row in the file of beacons.
    pub fn point(&self, beacons: &[u32], index: usize) -> &[f64] {
        &self.points()[beacons.get(index).map_or(0, |&beacon| beacon as usize)]
    }
}

impl Sensor {
    pub fn place(&self) -> Option<&Place> {
        if let SensorKind::Beacon { place, .. } = &self.kind { Some(place) } else { None }
    }

    /// For `lat-lon`, the model measures the projected position.
    pub fn build(&self, motion: &Motion, beacons: &[u32]) -> Box<dyn SensorModel> {
        match &self.kind {
            SensorKind::Position | SensorKind::LatLon => Box::new(models::Position::new(self.columns.len())),
            SensorKind::Linear { matrix, offset } => Box::new(models::LinearSensor::new(matrix).with_offset(offset)),
            SensorKind::Beacon { measures, place, .. } => {
                let points = match place {
                    Place::Fixed(point) => Beacons::fixed(point),
                    Place::Listed { .. } => {
                        Beacons::per_measurement((0..beacons.len()).map(|i| place.point(beacons, i)))
                    }
                };
                match (measures, motion.has_heading()) {
                    (Measures::Range, _) => Box::new(models::Range::new(points)),
                    (Measures::Bearing, false) => Box::new(models::Bearing::from_station(points)),
                    (Measures::Bearing, true) => Box::new(models::Bearing::to_landmark(points, HEADING)),
                    (Measures::RangeBearing, false) => Box::new(models::RangeBearing::from_station(points)),
                    (Measures::RangeBearing, true) => Box::new(models::RangeBearing::to_landmark(points, HEADING)),
                }
            }
        }
    }

    /// The noise, in the order of the columns. `logged_std` counts only if the noise comes from a column.
    pub fn covariance(&self, logged_std: f64) -> Covariance {
        match &self.noise {
            Noise::Shared(std) => Covariance::std(vec![*std; self.columns.len()]),
            Noise::PerColumn(stds) => Covariance::std(stds),
            Noise::Column { scale, .. } => Covariance::std(vec![scale * logged_std; self.columns.len()]),
            Noise::Matrix(matrix) => Covariance::matrix(matrix),
        }
    }
}
