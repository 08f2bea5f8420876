//! The interface of a motion model.

use std::sync::Arc;

use super::{Batch, MatrixMut, differences};

/// The move from one step to the next.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The step that the move starts from, counting distinct time stamps from the log's first.
    pub index: usize,
    /// That step's time.
    pub time: f64,
    /// The time until the next step.
    pub dt: f64,
}

impl Step {
    /// Describes a move, to call a model yourself.
    #[inline]
    pub fn new(index: usize, time: f64, dt: f64) -> Self {
        Self { index, time, dt }
    }
}

/// Motion `xₖ₊₁ = f(xₖ) + N(0, Q)`, on slices.
///
/// Every method must be a pure function of its arguments: steps are visited in any order, from
/// several threads.
#[diagnostic::on_unimplemented(note = "a `DifferentiableMotion` becomes a `MotionModel` through `.autodiff()`")]
pub trait MotionModel: Send + Sync + 'static {
    /// The number of components in the state.
    fn state_size(&self) -> usize;

    /// Writes `f(state)` to `next`. NaN marks a state at which the model is undefined.
    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]);

    /// Writes the process noise `Q`, which may be singular.
    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>);

    /// Writes `f(state)` and its Jacobian. The default takes finite differences.
    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(step, state, next);
        differences::jacobian(|x, out| self.predict(step, x, out), state, next.len(), self.angles(), jacobian);
    }

    /// Writes noise that depends on the state, and returns `true`. It is added to
    /// [`noise`](Self::noise) and held fixed within an iteration.
    ///
    /// The default returns `false`: there is none. The answer must be the same at every state.
    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        let _ = (step, state, covariance);
        false
    }

    /// The components of the state that are angles in radians.
    fn angles(&self) -> &[usize] {
        &[]
    }

    /// Whether `f` is affine in the state, which lets the solver skip work.
    fn is_linear(&self) -> bool {
        false
    }

    /// Times that must be steps, such as those at which a control input changes.
    fn times(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Checks the model's parameters when a problem is built.
    ///
    /// # Errors
    /// A sentence that says what is wrong.
    fn validate(&self) -> Result<(), String> {
        Ok(())
    }

    /// Predicts at many points in one call, so that `predict` is inlined into the loop.
    #[doc(hidden)]
    fn predict_batch(&self, step: Step, batch: Batch<'_>) {
        batch.for_each(|state, out| self.predict(step, state, out));
    }
}

macro_rules! forward_motion {
    ($pointer:ident) => {
        impl<M: MotionModel + ?Sized> MotionModel for $pointer<M> {
            fn state_size(&self) -> usize {
                (**self).state_size()
            }
            fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
                (**self).predict(step, state, next);
            }
            fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
                (**self).noise(step, covariance);
            }
            fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
                (**self).linearize(step, state, next, jacobian);
            }
            fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
                (**self).state_noise(step, state, covariance)
            }
            fn predict_batch(&self, step: Step, batch: Batch<'_>) {
                (**self).predict_batch(step, batch);
            }
            fn angles(&self) -> &[usize] {
                (**self).angles()
            }
            fn is_linear(&self) -> bool {
                (**self).is_linear()
            }
            fn times(&self) -> Vec<f64> {
                (**self).times()
            }
            fn validate(&self) -> Result<(), String> {
                (**self).validate()
            }
        }
    };
}
forward_motion!(Box);
forward_motion!(Arc);
