//! What a `[[sensor]]` table describes, and the library's model for it.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::equations::Expressions;
use super::{Density, HEADING, Model};
use crate::files::input::beacons::BeaconFile;
use crate::formula::{Formulas, Function, Logged};
use crate::model::SensorModel;
use crate::models::{self, Beacons, Inertial};
use crate::{Covariance, Loss};

#[derive(Clone)]
pub struct Sensor {
    pub kind: SensorKind,
    pub columns: Vec<String>,
    /// What a logged number, and its noise, are in the model's units. For an attitude there are three.
    pub units: Vec<f64>,
    /// Whether its last column is an angle clockwise from north, which is the y axis.
    pub is_from_north: bool,
    pub noise: Noise,
    pub density: Density,
    pub loss: Loss,
    pub bias: Option<Bias>,
    /// Where a position is measured, in the axes of an inertial body.
    pub lever_arm: Option<[f64; 3]>,
}

#[derive(Clone)]
pub enum SensorKind {
    Position,
    LatLon,
    /// Of a journey, which smooths them apart.
    Height,
    Velocity,
    SpeedCourse,
    /// A quaternion, or roll, pitch and yaw.
    Attitude,
    Magnetometer {
        field: [f64; 3],
    },
    /// A logged range is `scale` times the distance. `rises` has each point's height above a tag that moves in a plane.
    Beacon {
        measures: Measures,
        place: Place,
        scale: f64,
        rises: Option<Vec<f64>>,
    },
    Linear {
        matrix: DMatrix<f64>,
        offset: Vec<f64>,
    },
    /// `direct` has the state that each column measures as it is, if any. `predict` also reads what the density does.
    Formula {
        predict: Expressions,
        direct: Vec<Option<usize>>,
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
    /// Each row's standard deviations are `scale` times its values in one column, or in one for each.
    Column {
        names: Vec<String>,
        scale: f64,
        /// What stands in for a blank.
        default: Option<f64>,
    },
    Matrix(DMatrix<f64>),
    /// The density has no standard deviation.
    Implied,
}

/// What a sensor's model needs to know of each of its readings.
#[derive(Clone, Copy, Default)]
pub struct Circumstances<'a> {
    /// Each one's row in the file of beacons.
    pub beacons: &'a [u32],
    /// The values of the columns that its formulas read, reading after reading.
    pub inputs: &'a [f64],
    /// Each one's step, and the steps' times.
    pub steps: &'a [u32],
    pub times: &'a [f64],
    /// The `t` of the first step.
    pub clock: f64,
}

impl Circumstances<'_> {
    /// The model's formulas, in which the columns that `predict` reads have these values.
    pub(super) fn formulas(self, model: &Model, predict: &Expressions) -> Formulas {
        let column = |at: usize| self.inputs.iter().skip(at).step_by(predict.columns.len()).copied().collect();
        model.equations.bound(predict, self.clock, |at| Logged::ByIndex(column(at)))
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

    /// Which of the points measurement `index` is of, where `beacons` has each one's row in the file of beacons.
    pub fn row(beacons: &[u32], index: usize) -> usize {
        beacons.get(index).map_or(0, |&beacon| beacon as usize)
    }

    pub fn point(&self, beacons: &[u32], index: usize) -> &[f64] {
        &self.points()[Self::row(beacons, index)]
    }
}

impl Sensor {
    pub fn place(&self) -> Option<&Place> {
        if let SensorKind::Beacon { place, .. } = &self.kind { Some(place) } else { None }
    }

    /// The columns that its formulas read.
    pub fn inputs(&self) -> &[String] {
        if let SensorKind::Formula { predict, .. } = &self.kind { &predict.columns } else { &[] }
    }

    pub fn std_columns(&self) -> &[String] {
        if let Noise::Column { names, .. } = &self.noise { names } else { &[] }
    }

    /// Whether one standard deviation stands for all columns.
    pub fn has_one_std(&self) -> bool {
        matches!(self.noise, Noise::Shared(_)) || self.std_columns().len() == 1
    }

    /// For `lat-lon`, the model measures the projected position, and for `speed-course` the velocity.
    pub fn build(&self, model: &Model, readings: Circumstances<'_>) -> Box<dyn SensorModel> {
        match &self.kind {
            SensorKind::Position | SensorKind::LatLon | SensorKind::Height => match self.lever_arm {
                Some(lever_arm) => Box::new(models::Antenna::new(lever_arm, Inertial::ATTITUDE)),
                None => Box::new(models::Position::new(self.columns.len())),
            },
            SensorKind::Velocity => Box::new(models::Velocity::new(self.columns.len())),
            SensorKind::SpeedCourse => {
                let first = model.motion.dimensions().unwrap_or(2);
                Box::new(models::LinearSensor::new(&DMatrix::from_fn(2, model.unknowns().end, |i, j| {
                    f64::from(j == first + i)
                })))
            }
            SensorKind::Attitude => Box::new(models::Attitude::new(Inertial::ATTITUDE)),
            SensorKind::Magnetometer { field } => Box::new(models::Magnetometer::new(*field, Inertial::ATTITUDE)),
            SensorKind::Linear { matrix, offset } => {
                let padded = matrix.clone().resize_horizontally(model.unknowns().end, 0.0);
                Box::new(models::LinearSensor::new(&padded).with_offset(offset))
            }
            SensorKind::Formula { predict, .. } => {
                let (mut formulas, mut terms) = (readings.formulas(model, predict), predict.terms.clone());
                if let (Density::StateNoise { stds }, Noise::Column { scale, .. }) = (&self.density, &self.noise) {
                    for (&std, unit) in stds.iter().zip(&self.units) {
                        let factor = formulas.number(scale * unit);
                        terms.push(formulas.apply(Function::Multiply, &[factor, std]));
                    }
                }
                Box::new(formulas.sensor(&terms).with_angles(predict.angles.iter().copied()))
            }
            SensorKind::Beacon { measures, place, rises: Some(rises), .. } => {
                slant_range(*measures, model.motion.has_heading(), (place, rises), readings)
            }
            SensorKind::Beacon { measures, place, .. } => {
                let points = match place {
                    Place::Fixed(point) => Beacons::fixed(point),
                    Place::Listed { .. } => {
                        Beacons::per_measurement((0..readings.beacons.len()).map(|i| place.point(readings.beacons, i)))
                    }
                };
                match (measures, model.motion.has_heading()) {
                    (Measures::Range, _) => Box::new(models::Range::new(points)),
                    (Measures::Bearing, false) => Box::new(models::Bearing::from_station(points)),
                    (Measures::Bearing, true) => Box::new(models::Bearing::to_landmark(points, HEADING)),
                    (Measures::RangeBearing, false) => Box::new(models::RangeBearing::from_station(points)),
                    (Measures::RangeBearing, true) => Box::new(models::RangeBearing::to_landmark(points, HEADING)),
                }
            }
        }
    }

    /// The noise, in the order of the columns. `logged` are a reading's values in the columns of its noise, if any.
    pub fn covariance(&self, logged: &[f64]) -> Covariance {
        let stds = |std: &dyn Fn(usize) -> f64| {
            Covariance::std(Vec::from_iter(self.units.iter().enumerate().map(|(i, unit)| std(i) * unit)))
        };
        match &self.noise {
            Noise::Shared(std) => stds(&|_| *std),
            Noise::Implied => stds(&|_| 1.0),
            Noise::PerColumn(own) => stds(&|i| own[i]),
            Noise::Column { scale, .. } => stds(&|i| scale * logged.get(i).or(logged.first()).unwrap_or(&1.0)),
            Noise::Matrix(matrix) => {
                Covariance::matrix(&matrix.map_with_location(|i, j, entry| entry * (self.units[i] * self.units[j])))
            }
        }
    }
}

/// A range, and perhaps a bearing, to points above or below the plane of the motion.
fn slant_range(
    measures: Measures,
    has_heading: bool,
    (place, rises): (&Place, &[f64]),
    readings: Circumstances<'_>,
) -> Box<dyn SensorModel> {
    let mut formulas = Formulas::with_states(["x", "y", "heading"]);
    for (axis, name) in ["bx", "by", "rise"].into_iter().enumerate() {
        let rise = |index: usize| rises[Place::row(readings.beacons, index)];
        let coordinate = |index: usize| if axis < 2 { place.point(readings.beacons, index)[axis] } else { rise(index) };
        let term = formulas.indexed(Vec::from_iter((0..readings.steps.len()).map(coordinate)));
        formulas.define(name, term);
    }
    let bearing = if has_heading { "atan2(by - y, bx - x) - heading" } else { "atan2(y - by, x - bx)" };
    let texts = &["hypot(x - bx, y - by, rise)", bearing][..1 + usize::from(measures.bearing())];
    let terms = Vec::from_iter(texts.iter().map(|text| formulas.parse(text).expect("these formulas are valid")));
    Box::new(formulas.sensor(&terms).with_angles(measures.bearing().then_some(1)))
}

#[derive(Clone)]
pub struct Bias {
    /// In the columns' own units: one for all, or one for each.
    pub stds: Vec<f64>,
    pub time_constant: Option<f64>,
}
