//! How to describe motion and sensors of your own.
//!
//! | you write | Jacobians | use |
//! |---|---|---|
//! | one function, generic over [`Real`] | exact, automatic | [`DifferentiableMotion`], [`DifferentiableSensor`] |
//! | a closure on `f64`, and perhaps its Jacobian | yours, or finite differences | [`MotionFn`], [`SensorFn`] |
//! | code on slices, with sizes known at run time | yours, or finite differences | [`MotionModel`], [`SensorModel`] |

mod angle;
mod autodiff;
mod batch;
mod closure;
pub(crate) mod differences;
mod matrix;
mod motion;
mod sensor;

pub use angle::wrap_angle;
pub use autodiff::{DifferentiableMotion, DifferentiableSensor, Real};
pub(crate) use batch::Batch;
pub use closure::{MotionFn, SensorFn};
pub use matrix::MatrixMut;
pub use motion::{MotionModel, Step};
pub use sensor::{Reading, SensorModel};
