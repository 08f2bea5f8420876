//! Recovers a whole trajectory, with its uncertainty, from a noisy log.
//!
//! Describe the motion and the sensors with [ready-made models](models) or [your own](model),
//! gather them and their measurements in a [`Problem`], and hand that to a [`Smoother`]. The
//! [`Solution`] has a mean and a covariance for every time stamp.
//!
//! ```
//! use retrodict::prelude::*;
//!
//! let mut radar = Sensor::new(RangeBearing::from_station([0.0, 0.0]), Covariance::std([1.0, 0.01]));
//! radar.push(0.0, [100.2, 0.000]);
//! radar.push(1.0, [100.1, 0.103]);
//! radar.push(2.5, [103.4, 0.243]);
//! let problem = Problem::builder(ConstantVelocity::new(2, 0.1)).sensor(radar).build()?;
//!
//! let solution = Smoother::new().smooth(&problem)?;
//! for (step, time) in problem.times().iter().enumerate() {
//!     println!("{time}: y = {:.1} ± {:.1}", solution.mean(step)[1], solution.std(step, 1).unwrap());
//! }
//! assert!(solution.warnings().is_empty());
//! # Ok::<(), retrodict::Error>(())
//! ```
//!
//! The methods are the iterated extended and posterior-linearisation smoothers of Lindqvist,
//! Särkkä, García-Fernández, Raitoharju and Svensson ([arXiv:2112.03969](https://arxiv.org/abs/2112.03969),
//! "the paper"), solved as sparse batch optimisation.

#![forbid(unsafe_code)]
#![warn(
    missing_docs,
    missing_debug_implementations,
    clippy::missing_errors_doc,
    clippy::print_stdout,
    clippy::print_stderr
)]

mod backend;
mod error;
#[cfg(feature = "files")]
pub mod files;
pub mod formula;
mod iterate;
mod kernel;
mod linearize;
pub mod metrics;
pub mod model;
pub mod models;
mod problem;
mod simulate;
mod solve;
mod start;

pub use backend::Backend;
pub use error::{Error, Item, Result};
pub use iterate::{Iteration, LineSearch, Marquardt, Progress, Scaling, StopReason};
pub use kernel::interrupt::interruptible;
pub use linearize::{LeastSquares, MatrixRoot, Objective, SigmaPoints};
pub use problem::{
    Bias, Constant, Covariance, JacobianCheck, Loss, MotionLoss, Problem, ProblemBuilder, Sensor, Trajectory, Value,
};
pub use simulate::Simulator;
pub use solve::{
    Certainty, CrossCheck, Fit, Fit as NoiseFit, FitProgress, Method, OffsetFit, Parameter, Prediction,
    PredictionError, Residual, Rival, Smoother, Solution, Values, Warning, WeightedSamples, Workspace,
};
pub use start::Start;
pub use {nalgebra, num_dual, sprs};

/// What most programs need: `use retrodict::prelude::*;`
pub mod prelude {
    #[doc(no_inline)]
    pub use nalgebra::{self, SMatrix, SVector, matrix};

    #[doc(no_inline)]
    pub use crate::formula::Formulas;
    #[doc(no_inline)]
    pub use crate::metrics::{nees, rmse};
    #[doc(no_inline)]
    pub use crate::model::{
        ContinuousMotion, DifferentiableMotion, DifferentiableSensor, Input, MotionFn, Reading, Real, SensorFn, Step,
    };
    #[doc(no_inline)]
    pub use crate::models::{
        Beacons, Bearing, ConstantAcceleration, ConstantVelocity, CoordinatedTurn, Cycle, DampedVelocity, Drift,
        ImuNoise, Inertial, LinearMotion, LinearSensor, Position, RandomWalk, Range, RangeBearing, Season, Stacked,
        Switching, Trend, Unicycle,
    };
    #[doc(no_inline)]
    pub use crate::{
        Backend, Bias, Constant, Covariance, Loss, Method, MotionLoss, Parameter, Problem, Sensor, Simulator, Smoother,
        Solution, Start, Trajectory, Warning,
    };
}

/// Makes the code in the manual part of the doc tests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/models.md")]
    struct Models;
    #[doc = include_str!("../docs/choosing.md")]
    struct Choosing;
    #[doc = include_str!("../docs/inertial.md")]
    struct Inertial;
    #[doc = include_str!("../docs/posterior.md")]
    struct Posterior;
    #[doc = include_str!("../docs/densities.md")]
    struct Densities;
    #[doc = include_str!("../docs/fitting.md")]
    struct Fitting;
    #[doc = include_str!("../docs/switching.md")]
    struct Switching;
}
