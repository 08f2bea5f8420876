//! The interface of a motion model.

use std::ops::Range;
use std::sync::Arc;

use super::{Batch, Bounds, MatrixMut, Pattern, Regimes, differences};
use crate::error::{Error, Item};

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

/// What a model may prepare for. Users cannot name this type, so the method that takes it is not theirs to override.
#[derive(Clone, Copy, Debug)]
pub struct Adaptation<'a> {
    /// Those of every step.
    pub(crate) times: &'a [f64],
    /// Those of the steps that have measurements, if further ones were asked for.
    pub(crate) measured: Option<&'a [f64]>,
    /// A track that has been found, as stored states one after another.
    pub(crate) states: Option<&'a [f64]>,
    /// The regime that leads to each step, for a motion that switches. Nothing else is then to change.
    pub(crate) regimes: Option<&'a Arc<[u8]>>,
}

impl<'a> Adaptation<'a> {
    pub(crate) fn to(times: &'a [f64]) -> Self {
        Self { times, measured: None, states: None, regimes: None }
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

    /// Writes the process noise `Q`, which may be singular. A rotation has three rows and columns in it.
    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>);

    /// Writes `f(state)` and its Jacobian. The default takes finite differences.
    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(step, state, next);
        let predict = |x: &[f64], out: &mut [f64]| self.predict(step, x, out);
        match self.is_linear() && self.angles().is_empty() && self.rotations().is_empty() {
            true => differences::affine_jacobian(predict, state.len(), next.len(), jacobian),
            false => differences::jacobian(predict, state, next.len(), self.angles(), jacobian),
        }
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

    /// Where each [rotation](super::Rotation) begins in the state, as a quaternion of four numbers. Jacobians
    /// treat those as any others.
    fn rotations(&self) -> &[usize] {
        &[]
    }

    /// Whether `f` is affine in the state, which lets the solver skip work. A false claim is refused, when the
    /// problem is built or when it is solved.
    fn is_linear(&self) -> bool {
        false
    }

    /// The function of which [`is_linear`](Self::is_linear) speaks.
    #[doc(hidden)]
    fn linear_part(&self, step: Step, state: &[f64], out: &mut [f64]) {
        self.predict(step, state, out);
    }

    /// The variance about zero that `component` begins with in a problem without a prior, such as that of a
    /// steady state. Components are counted as in `Q`. By default nothing is known.
    fn first_variance(&self, component: usize) -> Option<f64> {
        let _ = component;
        None
    }

    /// States at `time` whose rotations are worth a try, where there is no prior on those. Their other components
    /// do not matter. By default a dozen attitudes are tried that are spread evenly.
    fn first_guesses(&self, time: f64) -> Vec<Vec<f64>> {
        let _ = time;
        Vec::new()
    }

    /// The longest step that the model is good for. A problem cuts longer ones into equal parts, at most 1,000.
    fn longest_step(&self) -> f64 {
        f64::INFINITY
    }

    /// The times between `from` and `to` at which an input that drives the model has dropped out, to be warned of.
    fn input_gaps(&self, from: f64, to: f64) -> Vec<Range<f64>> {
        let _ = (from, to);
        Vec::new()
    }

    /// Those of a motion that switches, or that has a part which does.
    #[doc(hidden)]
    fn regimes(&self) -> Option<Regimes> {
        None
    }

    /// A copy that has done its work on the inputs in advance, if this one is not good enough for `adaptation`.
    #[doc(hidden)]
    fn adapted(&self, adaptation: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
        let _ = adaptation;
        None
    }

    /// A copy that keeps within `bounds`, if it takes more for that than a state within them.
    #[doc(hidden)]
    fn confined(&self, bounds: &Bounds) -> Option<Arc<dyn MotionModel>> {
        let _ = bounds;
        None
    }

    /// Why the output at `state` is not finite, if the model can tell. The error then says so.
    fn diagnose(&self, step: Step, state: &[f64]) -> Option<String> {
        let _ = (step, state);
        None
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

    /// Evaluates eight steps. The default takes them in turn.
    #[doc(hidden)]
    fn evaluate_lanes(&self, batch: Batch<'_>) {
        batch.move_each::<0>(self);
    }

    /// The pattern of the Jacobian, if the model evaluates all lanes at once.
    #[doc(hidden)]
    fn lane_pattern(&self) -> Option<Pattern> {
        None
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
            fn evaluate_lanes(&self, batch: Batch<'_>) {
                (**self).evaluate_lanes(batch);
            }
            fn lane_pattern(&self) -> Option<Pattern> {
                (**self).lane_pattern()
            }
            fn angles(&self) -> &[usize] {
                (**self).angles()
            }
            fn is_linear(&self) -> bool {
                (**self).is_linear()
            }
            fn linear_part(&self, step: Step, state: &[f64], out: &mut [f64]) {
                (**self).linear_part(step, state, out);
            }
            fn first_variance(&self, component: usize) -> Option<f64> {
                (**self).first_variance(component)
            }
            fn rotations(&self) -> &[usize] {
                (**self).rotations()
            }
            fn first_guesses(&self, time: f64) -> Vec<Vec<f64>> {
                (**self).first_guesses(time)
            }
            fn longest_step(&self) -> f64 {
                (**self).longest_step()
            }
            fn input_gaps(&self, from: f64, to: f64) -> Vec<Range<f64>> {
                (**self).input_gaps(from, to)
            }
            fn regimes(&self) -> Option<Regimes> {
                (**self).regimes()
            }
            fn adapted(&self, adaptation: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
                (**self).adapted(adaptation)
            }
            fn confined(&self, bounds: &Bounds) -> Option<Arc<dyn MotionModel>> {
                (**self).confined(bounds)
            }
            fn diagnose(&self, step: Step, state: &[f64]) -> Option<String> {
                (**self).diagnose(step, state)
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

/// `error`, or what the model has to say about it.
pub(crate) fn motion_fault(motion: &(impl MotionModel + ?Sized), step: Step, state: &[f64], error: Error) -> Error {
    let item = Item::Motion { step: step.index };
    motion.diagnose(step, state).map_or(error, |reason| Error::InvalidModel { item, reason })
}

/// The check of a model whose noise has its size in its type.
pub(super) fn expect_freedom(state_size: usize, rotations: &[usize], noise_size: usize) -> Result<(), String> {
    match state_size.saturating_sub(rotations.len()) {
        freedom if freedom == noise_size => Ok(()),
        freedom => {
            Err(format!("its noise has size {noise_size}, but {freedom} is needed: each rotation has three rows"))
        }
    }
}
