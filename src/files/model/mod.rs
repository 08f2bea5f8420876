//! What a model file describes, and the library's models for it.

mod bias;
mod data;
mod density;
mod equations;
mod formula_motion;
mod gaps;
mod imu;
mod journey;
mod levels;
mod parse;
mod parse_sensor;
mod restraints;
mod section;
mod sensor;
mod switching;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nalgebra::DMatrix;

pub use data::Data;
pub use density::Density;
use equations::Equations;
use formula_motion::FormulaMotion;
use gaps::AcrossGaps;
pub use imu::Imu;
pub use journey::{Journey, Levels};
pub use levels::{Level, Table};
pub use parse_sensor::SPEED_UNITS;
use restraints::Limits;
use sensor::Bias;
pub use sensor::{Circumstances, Measures, Noise, Place, Sensor, SensorKind};
use switching::Switches;

use crate::model::{Input, MotionModel};
use crate::models::{self, Inertial};
use crate::{Constant, Covariance, MotionLoss};

/// Where the unicycle's heading is in its state.
pub const HEADING: usize = 2;

#[derive(Clone)]
pub struct Model {
    pub path: PathBuf,
    pub data: Data,
    /// If it switches, this is its first regime; and for a journey, its usual level of travel.
    pub motion: Motion,
    switches: Option<Switches>,
    pub journey: Option<Journey>,
    /// With its components.
    motion_loss: Option<(MotionLoss, Vec<usize>)>,
    pub limits: Option<Limits>,
    pub equations: Arc<Equations>,
    /// The motion's, then any unknown constants, and then each sensor's biases.
    pub states: Vec<String>,
    /// The components of a covariance: the states, with three for a quaternion.
    pub tangent: Vec<String>,
    /// On the motion's own states.
    pub prior: Option<Prior>,
    pub sensors: Vec<Sensor>,
    /// How many of the states are biases.
    biases: usize,
    /// The levels that no fit may change.
    fixed: Vec<Level>,
}

#[derive(Clone)]
pub enum Motion {
    /// A position and its first `derivatives`, from none to two.
    Kinematic {
        dimensions: usize,
        derivatives: usize,
        noise: f64,
    },
    DampedVelocity {
        dimensions: usize,
        noise: f64,
        time_constant: f64,
        longest_gap: Option<f64>,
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
    Inertial(Imu),
    Formula(FormulaMotion),
    Linear {
        transition: DMatrix<f64>,
        covariance: DMatrix<f64>,
        offset: Vec<f64>,
    },
}

/// What drives a motion model.
#[derive(Default)]
pub struct Inputs {
    /// Times, each with the speed and the turn rate from then on.
    pub odometry: Vec<(f64, [f64; 2])>,
    pub imu: Option<Inertial>,
    /// The columns that its formulas read, and then those that the limits do.
    pub signals: Vec<Input>,
    /// The `t` of the first step.
    pub clock: f64,
    /// The times at which anything was measured.
    pub measured: Vec<f64>,
}

#[derive(Clone)]
pub struct Prior {
    pub mean: Vec<f64>,
    /// An infinite variance leaves its component without a prior.
    pub covariance: DMatrix<f64>,
}

/// How much of the states' uncertainty an output has.
#[derive(Clone, Copy, PartialEq)]
pub enum Uncertainty {
    Omitted,
    Deviations,
    /// Those, and every entry of the covariance.
    Covariances,
}

impl Model {
    /// The columns of the odometry and of every sensor.
    pub fn measured_columns(&self) -> impl Iterator<Item = &str> + Clone {
        self.motion.columns().iter().chain(self.sensors.iter().flat_map(|sensor| &sensor.columns)).map(String::as_str)
    }

    /// The columns that are kept for the output, and then those that the motion's formulas and the limits read.
    pub fn signal_columns(&self) -> impl Iterator<Item = &str> + Clone {
        let read = if let Motion::Formula(motion) = &self.motion { &motion.terms.columns[..] } else { &[] };
        let limits = self.limits.iter().flat_map(|limits| &limits.margins.columns);
        self.data.kept.iter().chain(read).chain(limits).map(String::as_str)
    }

    /// The output's columns. Those of the track and the time come first, and are text.
    pub fn output_columns(&self, uncertainty: Uncertainty) -> Vec<String> {
        let (data, tangent) = (&self.data, &self.tangent);
        let mut names =
            Vec::from_iter(data.track.iter().cloned().chain([data.time_name().to_owned()]).chain(self.states.clone()));
        if uncertainty != Uncertainty::Omitted {
            names.extend(tangent.iter().map(|state| format!("std_{state}")));
        }
        if uncertainty == Uncertainty::Covariances {
            names.extend(tangent.iter().flat_map(|a| tangent.iter().map(move |b| format!("cov_{a}_{b}"))));
        }
        if self.is_geographic() {
            names.extend(["lat", "lon"].map(str::to_owned));
        }
        if self.motion.imu().is_some() {
            let angles = ["roll", "pitch", "yaw", "std_roll", "std_pitch", "std_yaw"].map(str::to_owned);
            names.extend(angles.into_iter().take(if uncertainty == Uncertainty::Omitted { 3 } else { 6 }));
        }
        [names, data.kept.clone()].concat()
    }

    /// Those, and then the ones about the regimes, which samples of the track do not have.
    pub fn result_columns(&self, uncertainty: Uncertainty) -> Vec<String> {
        let mut names = self.output_columns(uncertainty);
        if let Some(journey) = &self.journey {
            let heights =
                journey.height.as_ref().map_or(0, |_| if uncertainty == Uncertainty::Omitted { 2 } else { 3 });
            let own = ["at_rest", "rejected", "repeated", "smoothed_z", "vz", "std_z"];
            names.extend(own[..3 + heights].iter().map(|&name| name.to_owned()));
        } else if self.switches.is_some() {
            names.push("regime".to_owned());
            names.extend((0..self.regimes().count()).map(|regime| format!("probability_{regime}")));
        }
        names
    }

    /// The motion, or each regime of it.
    pub fn regimes(&self) -> impl Iterator<Item = &Motion> {
        [&self.motion].into_iter().chain(self.switches.iter().flat_map(|own| &own.later_regimes))
    }

    pub fn is_switching(&self) -> bool {
        self.switches.is_some()
    }

    /// Where the unknown constants are in the state.
    pub fn unknowns(&self) -> std::ops::Range<usize> {
        let end = self.states.len() - self.biases;
        end - self.equations.unknowns.len()..end
    }

    /// The motion's own components of a covariance.
    pub fn own_tangent(&self) -> &[String] {
        &self.tangent[..self.tangent.len() - self.biases - self.equations.unknowns.len()]
    }

    /// The size of the state that [`build_motion`](Self::build_motion) has. Only formulas read the constants.
    pub fn motion_size(&self) -> usize {
        if let Motion::Formula(_) = self.motion { self.unknowns().end } else { self.unknowns().start }
    }

    pub fn build_motion(&self, inputs: &Inputs) -> Arc<dyn MotionModel> {
        match &self.switches {
            Some(switches) => switches.build(&self.motion, &self.equations, inputs),
            None => self.motion.build(&self.equations, inputs),
        }
    }

    pub fn build_constants(&self) -> impl Iterator<Item = Constant> {
        let unknowns = self.unknowns().zip(self.equations.unknowns.iter().cloned());
        unknowns.map(|(place, constant)| if place < self.motion_size() { constant.at(place) } else { constant })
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
            Self::Kinematic { dimensions, .. } | Self::DampedVelocity { dimensions, .. } => Some(*dimensions),
            Self::CoordinatedTurn { .. } | Self::Unicycle { .. } => Some(2),
            Self::Inertial(_) => Some(3),
            Self::Formula(motion) => motion.dimensions,
            Self::Linear { .. } => None,
        }
    }

    /// Where the position and each of its derivatives begin in the state.
    pub fn vectors(&self) -> impl Iterator<Item = usize> + use<> {
        let (count, dimensions) = match self {
            Self::Kinematic { dimensions, derivatives, .. } => (derivatives + 1, *dimensions),
            Self::DampedVelocity { dimensions, .. } => (2, *dimensions),
            Self::CoordinatedTurn { .. } => (2, 2),
            Self::Unicycle { .. } => (1, 2),
            Self::Inertial(_) => (2, 3),
            Self::Formula(motion) => (motion.vectors, motion.dimensions.unwrap_or(0)),
            Self::Linear { .. } => (0, 0),
        };
        (0..count).map(move |vector| vector * dimensions)
    }

    pub fn has_heading(&self) -> bool {
        matches!(self, Self::Unicycle { .. })
    }

    pub fn columns(&self) -> &[String] {
        if let Self::Unicycle { columns, .. } | Self::Inertial(Imu { columns, .. }) = self { columns } else { &[] }
    }

    /// The columns that drive it, and whether they are interpolated or increments.
    fn inputs(&self) -> (&[String], bool) {
        match self {
            Self::Formula(motion) => (&motion.terms.columns, motion.interpolates),
            _ => (self.columns(), matches!(self, Self::Unicycle { increments: true, .. })),
        }
    }

    pub fn imu(&self) -> Option<&Imu> {
        if let Self::Inertial(imu) = self { Some(imu) } else { None }
    }

    fn build(&self, equations: &Equations, inputs: &Inputs) -> Arc<dyn MotionModel> {
        match *self {
            Self::Kinematic { dimensions, derivatives, noise } => match derivatives {
                0 => Arc::new(models::RandomWalk::new(dimensions, noise)),
                1 => Arc::new(models::ConstantVelocity::new(dimensions, noise)),
                _ => Arc::new(models::ConstantAcceleration::new(dimensions, noise)),
            },
            Self::DampedVelocity { dimensions, noise, time_constant, longest_gap: Some(gap) } => {
                Arc::new(AcrossGaps::new(dimensions, noise, time_constant, gap, &inputs.measured))
            }
            Self::DampedVelocity { dimensions, noise, time_constant, longest_gap: None } => {
                Arc::new(models::DampedVelocity::new(dimensions, noise, time_constant))
            }
            Self::CoordinatedTurn { noise, turn_noise } => Arc::new(models::CoordinatedTurn::new(noise, turn_noise)),
            Self::Unicycle { noise, turn_noise, along_arcs, .. } => {
                let unicycle = models::Unicycle::new(inputs.odometry.iter().copied(), noise, turn_noise);
                Arc::new(if along_arcs { unicycle.along_arcs() } else { unicycle })
            }
            Self::Inertial(ref imu) => {
                Arc::new(inputs.imu.clone().map_or_else(|| imu.build([]), |motion| motion.with_noise(imu.noise())))
            }
            Self::Formula(ref motion) => motion.build(equations, inputs),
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
