//! How to describe motion and sensors of your own.
//!
//! | you write | Jacobians | use |
//! |---|---|---|
//! | a differential equation, generic over [`Real`] | exact, automatic | [`ContinuousMotion`] |
//! | formulas, as text or built at run time | exact, automatic | [`formula`](crate::formula) |
//! | one function, generic over [`Real`] | exact, automatic | [`DifferentiableMotion`], [`DifferentiableSensor`] |
//! | a closure on `f64`, and perhaps its Jacobian | yours, or finite differences | [`MotionFn`], [`SensorFn`] |
//! | code on slices, with sizes known at run time | yours, or finite differences | [`MotionModel`], [`SensorModel`] |

mod angle;
mod autodiff;
mod batch;
pub(crate) mod charted;
mod closure;
pub(crate) mod confined;
mod continuous;
pub(crate) mod differences;
pub(crate) mod drift;
mod equations;
mod input;
mod log_density;
mod matrix;
mod motion;
mod pattern;
pub(crate) mod rank;
pub(crate) mod rotation;
mod sensor;
mod space;
pub(crate) mod stacked;
pub(crate) mod switching;
mod widened;

pub use angle::wrap_angle;
pub(crate) use autodiff::differentiate;
pub use autodiff::{DifferentiableMotion, DifferentiableSensor, Real};
pub(crate) use batch::{Batch, Moments, NoiseRequest, Scratch};
pub use closure::{MotionFn, SensorFn};
pub(crate) use confined::Bounds;
pub use continuous::{ContinuousMotion, Integrated};
pub(crate) use continuous::{Flow, Form, MOST_STEPS};
pub(crate) use drift::Drift;
pub(crate) use equations::{Equations, Single, Site, motion_from_equations, sensor_from_equations};
pub use input::Input;
pub(crate) use log_density::{Factored, LinkFunction};
pub use matrix::MatrixMut;
pub(crate) use motion::{Adaptation, motion_fault};
pub use motion::{MotionModel, Step};
pub(crate) use pattern::Pattern;
pub use rotation::Rotation;
pub use sensor::{Reading, SensorModel};
pub(crate) use space::Space;
pub(crate) use stacked::Stacked;
pub(crate) use switching::Regimes;
pub(crate) use widened::Widened;
