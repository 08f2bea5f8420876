//! Every way in which the library can refuse or fail.

use std::fmt;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a problem was refused or could not be solved.
///
/// Steps, sensors, measurements and components are counted from zero.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem has no time stamps.
    #[error("the problem has no steps: add measurements or time stamps")]
    NoSteps,
    /// Two sizes that must agree do not.
    #[error("{item} has size {found}, but {expected} is needed")]
    #[non_exhaustive]
    Size {
        /// What has the wrong size.
        item: Item,
        /// The size that is needed.
        expected: usize,
        /// The size that was given.
        found: usize,
    },
    /// An input, or a model's output at an accepted point, is NaN or infinite.
    #[error("{item} is not finite")]
    #[non_exhaustive]
    NotFinite {
        /// What is not finite.
        item: Item,
    },
    /// Four numbers that should be a rotation are far from unit length.
    #[error("{item} has a quaternion that is not of unit length")]
    #[non_exhaustive]
    NotRotation {
        /// What holds them.
        item: Item,
    },
    /// A matrix is not symmetric and positive semi-definite.
    #[error("{item} is not a covariance: {reason}")]
    #[non_exhaustive]
    NotCovariance {
        /// Which matrix.
        item: Item,
        /// Which rule it breaks.
        reason: &'static str,
    },
    /// A model's parameters are invalid, or it does not fit the state or the data.
    #[error("{item} is invalid: {reason}")]
    #[non_exhaustive]
    InvalidModel {
        /// Which model.
        item: Item,
        /// What is wrong with it.
        reason: String,
    },
    /// An option is out of range.
    #[error("`{option}` is {value}, but must be {rule}")]
    #[non_exhaustive]
    InvalidOption {
        /// The option's name.
        option: &'static str,
        /// The value that was given.
        value: f64,
        /// The rule that it breaks.
        rule: &'static str,
    },
    /// Neither the prior nor the data determine some component of the state.
    #[error("the data do not determine component {component} of the state at step {step}: add a prior or measurements")]
    #[non_exhaustive]
    Undetermined {
        /// The first step at which it is undetermined.
        step: usize,
        /// Its index in the state.
        component: usize,
    },
    /// The back end has too few digits for this problem.
    #[error("the {backend} back end loses too many digits near step {step}: {remedy}")]
    #[non_exhaustive]
    IllConditioned {
        /// The back end's name.
        backend: &'static str,
        /// Where the loss is worst.
        step: usize,
        /// What may help.
        remedy: &'static str,
    },
    /// The Kalman recursions need a prior on every component.
    #[error("the rts back end needs a prior on every component, and component {component} has none")]
    #[non_exhaustive]
    PriorRequired {
        /// The first component without one.
        component: usize,
    },
    /// Measurements, motion or a prior without noise contradict each other.
    #[error("exact constraints contradict each other near step {step}: give the measurements or the motion some noise")]
    #[non_exhaustive]
    Contradiction {
        /// Where the disagreement is largest.
        step: usize,
    },
    /// No trajectory keeps within the bounds and the inequalities.
    #[error("the bounds cannot hold at step {step}: they contradict each other, or something that has no noise")]
    #[non_exhaustive]
    Infeasible {
        /// The first at which they cannot hold. For a nonlinear model with exact equations, where they conflict most.
        step: usize,
    },
    /// Two things were asked for that do not go together.
    #[error("{what} cannot be combined with {with}")]
    #[non_exhaustive]
    Unsupported {
        /// The one.
        what: &'static str,
        /// The other.
        with: &'static str,
    },
}

impl Error {
    pub(crate) fn check_size(item: Item, expected: usize, found: usize) -> Result<()> {
        if expected == found { Ok(()) } else { Err(Self::Size { item, expected, found }) }
    }

    pub(crate) fn check_finite(item: Item, values: &[f64]) -> Result<()> {
        if values.iter().all(|v| v.is_finite()) { Ok(()) } else { Err(Self::NotFinite { item }) }
    }

    pub(crate) fn check_option(holds: bool, option: &'static str, value: f64, rule: &'static str) -> Result<()> {
        if holds && value.is_finite() { Ok(()) } else { Err(Self::InvalidOption { option, value, rule }) }
    }
}

/// The part of a problem that an [`Error`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are the indices that their names say")]
pub enum Item {
    /// The prior's mean.
    PriorMean,
    /// The prior's covariance.
    PriorCovariance,
    /// A time stamp, counted in the order given.
    Time { index: usize },
    /// The motion model as a whole.
    MotionModel,
    /// The motion model's value or Jacobian from `step` to the next.
    Motion { step: usize },
    /// The process noise from `step` to the next.
    ProcessNoise { step: usize },
    /// A sensor's model as a whole.
    SensorModel { sensor: usize },
    /// The time stamp of a sensor's measurement, counted in the order given.
    MeasurementTime { sensor: usize, index: usize },
    /// The values of a measurement.
    Measurement { sensor: usize, index: usize, step: usize },
    /// The noise of a measurement.
    MeasurementNoise { sensor: usize, index: usize, step: usize },
    /// The sensor model's value or Jacobian for a measurement.
    Prediction { sensor: usize, index: usize, step: usize },
    /// A trajectory's number of steps.
    Trajectory,
    /// A trajectory's mean at one step.
    Mean { step: usize },
    /// A trajectory's covariance at one step.
    Covariance { step: usize },
    /// The list of Levenberg–Marquardt scaling matrices.
    Scaling,
    /// One Levenberg–Marquardt scaling matrix.
    ScalingMatrix { step: usize },
    /// The cost of the terms at one step.
    Cost { step: usize },
    /// A parameter of a fit.
    Parameter,
    /// A named constant.
    Constant,
    /// The lower and upper bounds on the state.
    Bounds,
    /// An inequality, counted in the order added.
    Inequality { index: usize },
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::PriorMean => write!(f, "the prior's mean"),
            Self::PriorCovariance => write!(f, "the prior's covariance"),
            Self::Time { index } => write!(f, "time stamp {index}"),
            Self::MotionModel => write!(f, "the motion model"),
            Self::Motion { step } => write!(f, "the motion model's output at step {step}"),
            Self::ProcessNoise { step } => write!(f, "the process noise at step {step}"),
            Self::SensorModel { sensor } => write!(f, "the model of sensor {sensor}"),
            Self::MeasurementTime { sensor, index } => write!(f, "the time of measurement {index} of sensor {sensor}"),
            Self::Measurement { sensor, index, step } => {
                write!(f, "measurement {index} of sensor {sensor} (step {step})")
            }
            Self::MeasurementNoise { sensor, index, step } => {
                write!(f, "the noise of measurement {index} of sensor {sensor} (step {step})")
            }
            Self::Prediction { sensor, index, step } => {
                write!(f, "the model's output for measurement {index} of sensor {sensor} (step {step})")
            }
            Self::Trajectory => write!(f, "the trajectory"),
            Self::Mean { step } => write!(f, "the trajectory's mean at step {step}"),
            Self::Covariance { step } => write!(f, "the trajectory's covariance at step {step}"),
            Self::Scaling => write!(f, "the list of scaling matrices"),
            Self::ScalingMatrix { step } => write!(f, "the scaling matrix of step {step}"),
            Self::Parameter => write!(f, "a parameter"),
            Self::Constant => write!(f, "a constant"),
            Self::Bounds => write!(f, "the list of bounds"),
            Self::Inequality { index } => write!(f, "inequality {index}"),
            Self::Cost { step } => write!(f, "the cost at step {step}"),
        }
    }
}
