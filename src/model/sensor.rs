//! The interface of a sensor model.

use std::sync::Arc;

use super::{Batch, Factored, LinkFunction, MatrixMut, Pattern, differences};

/// Which measurement a sensor model is asked to predict.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// Its place among this sensor's measurements, in the order that they were added. Use it to
    /// look up what changes between measurements, such as a satellite's position.
    pub index: usize,
    /// Its time.
    pub time: f64,
}

impl Reading {
    /// Describes a measurement, to call a model yourself.
    #[inline]
    pub fn new(index: usize, time: f64) -> Self {
        Self { index, time }
    }
}

/// A measurement `y = h(x)`, on slices. Its noise belongs to the [`Sensor`](crate::Sensor).
///
/// Every method must be a pure function of its arguments.
#[diagnostic::on_unimplemented(note = "a `DifferentiableSensor` becomes a `SensorModel` through `.autodiff()`")]
pub trait SensorModel: Send + Sync + 'static {
    /// The number of components in a measurement.
    fn size(&self) -> usize;

    /// Writes `h(state)` to `value`. NaN marks a state at which the model is undefined.
    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]);

    /// Writes `h(state)` and its Jacobian. The default takes finite differences.
    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(reading, state, value);
        let predict = |x: &[f64], out: &mut [f64]| self.predict(reading, x, out);
        match self.is_linear() && self.angles().is_empty() && self.rotations().is_empty() {
            true => differences::affine_jacobian(predict, state.len(), value.len(), jacobian),
            false => differences::jacobian(predict, state, value.len(), self.angles(), jacobian),
        }
    }

    /// The components of a measurement that are angles in radians.
    fn angles(&self) -> &[usize] {
        &[]
    }

    /// Where each [rotation](super::Rotation) begins in a measurement, as a quaternion of four numbers. It has
    /// three rows and columns in the noise.
    fn rotations(&self) -> &[usize] {
        &[]
    }

    /// Whether `h` is affine in the state, which lets the solver skip work. A false claim is refused, when the
    /// problem is built or when it is solved.
    fn is_linear(&self) -> bool {
        false
    }

    /// `Some(m)` if `h` reads only the first `m` components of the state, which spares sigma points.
    fn leading_inputs(&self) -> Option<usize> {
        None
    }

    /// Checks, when a problem is built, that the model's parameters are valid and suit a state of
    /// `state_size` components and a sensor with `readings` measurements.
    ///
    /// # Errors
    /// A sentence that says what is wrong.
    fn validate(&self, state_size: usize, readings: usize) -> Result<(), String> {
        let _ = (state_size, readings);
        Ok(())
    }

    /// The point that a measurement is of, if the model has several. Each gets biases of its own.
    #[doc(hidden)]
    fn beacon(&self, index: usize) -> &[f64] {
        let _ = index;
        &[]
    }

    /// The model with the `link` of each output from `first` on, if that undoes their own outer function.
    #[doc(hidden)]
    fn linked(&self, link: LinkFunction, first: usize) -> Option<Arc<dyn SensorModel>> {
        let _ = (link, first);
        None
    }

    /// The model as a log-density of a state of `size` components, if it can give its exact derivatives.
    #[doc(hidden)]
    fn factored(&self, size: usize) -> Option<Factored> {
        let _ = size;
        None
    }

    /// Evaluates eight measurements. The default takes them in turn.
    #[doc(hidden)]
    fn evaluate_lanes(&self, batch: Batch<'_>) {
        batch.measure_each::<0, 0>(self);
    }

    /// The pattern of the Jacobian, if the model evaluates all lanes at once.
    #[doc(hidden)]
    fn lane_pattern(&self, state_size: usize) -> Option<Pattern> {
        let _ = state_size;
        None
    }
}

macro_rules! forward_sensor {
    ($pointer:ident) => {
        impl<M: SensorModel + ?Sized> SensorModel for $pointer<M> {
            fn size(&self) -> usize {
                (**self).size()
            }
            fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
                (**self).predict(reading, state, value);
            }
            fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
                (**self).linearize(reading, state, value, jacobian);
            }
            fn beacon(&self, index: usize) -> &[f64] {
                (**self).beacon(index)
            }
            fn linked(&self, link: LinkFunction, first: usize) -> Option<Arc<dyn SensorModel>> {
                (**self).linked(link, first)
            }
            fn factored(&self, size: usize) -> Option<Factored> {
                (**self).factored(size)
            }
            fn evaluate_lanes(&self, batch: Batch<'_>) {
                (**self).evaluate_lanes(batch);
            }
            fn lane_pattern(&self, state_size: usize) -> Option<Pattern> {
                (**self).lane_pattern(state_size)
            }
            fn angles(&self) -> &[usize] {
                (**self).angles()
            }
            fn rotations(&self) -> &[usize] {
                (**self).rotations()
            }
            fn is_linear(&self) -> bool {
                (**self).is_linear()
            }
            fn leading_inputs(&self) -> Option<usize> {
                (**self).leading_inputs()
            }
            fn validate(&self, state_size: usize, readings: usize) -> Result<(), String> {
                (**self).validate(state_size, readings)
            }
        }
    };
}
forward_sensor!(Box);
forward_sensor!(Arc);

/// The check of a model that is written for one state size.
pub(super) fn expect_state_size(written_for: usize, state_size: usize) -> Result<(), String> {
    if written_for == state_size {
        Ok(())
    } else {
        Err(format!("it takes a state of size {written_for}, but the motion model's has size {state_size}"))
    }
}
