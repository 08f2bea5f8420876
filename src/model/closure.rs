//! Models from closures on plain `f64`.

use std::fmt;

use nalgebra::SMatrix;

use super::autodiff::to_array;
use super::motion::expect_freedom;
use super::sensor::expect_state_size;
use super::{Batch, MatrixMut, MotionModel, Reading, SensorModel, Step, differences};

type StateFn<When, const N: usize, Out> = Box<dyn Fn(When, [f64; N]) -> Out + Send + Sync>;

/// A function of the state, with or without its Jacobian.
struct Function<When, const N: usize, const M: usize> {
    value: StateFn<When, N, [f64; M]>,
    jacobian: Option<StateFn<When, N, SMatrix<f64, M, N>>>,
    angles: Vec<usize>,
    rotations: Vec<usize>,
    is_linear: bool,
}

impl<When: Copy, const N: usize, const M: usize> Function<When, N, M> {
    fn new(value: StateFn<When, N, [f64; M]>, rotations: Vec<usize>) -> Self {
        Self { value, jacobian: None, angles: Vec::new(), rotations, is_linear: false }
    }

    fn predict(&self, when: When, state: &[f64], value: &mut [f64]) {
        value.copy_from_slice(&(self.value)(when, to_array(state)));
    }

    fn linearize(&self, when: When, state: &[f64], value: &mut [f64], out: &mut MatrixMut<'_>) {
        self.predict(when, state, value);
        match &self.jacobian {
            Some(jacobian) => out.copy_from(&jacobian(when, to_array(state))),
            None if self.is_linear && self.angles.is_empty() && self.rotations.is_empty() => {
                differences::affine_jacobian(|x, y| self.predict(when, x, y), N, M, out);
            }
            None => differences::jacobian(|x, y| self.predict(when, x, y), state, M, &self.angles, out),
        }
    }
}

/// A motion model on a state of size `N` with `D` degrees of freedom, made of closures.
///
/// ```
/// use retrodict::prelude::*;
///
/// let decay = MotionFn::new(|step, [x]| [x - x.powi(3) * step.dt], |step| matrix![0.1 * step.dt])
///     .with_jacobian(|step, [x]| matrix![1.0 - 3.0 * x * x * step.dt]);
/// ```
pub struct MotionFn<const N: usize, const D: usize = N> {
    function: Function<Step, N, N>,
    noise: Box<dyn Fn(Step) -> SMatrix<f64, D, D> + Send + Sync>,
    state_noise: Option<StateFn<Step, N, SMatrix<f64, D, D>>>,
}

impl<const N: usize> MotionFn<N> {
    /// Takes the next state `f(state)` and the process noise `Q`.
    pub fn new(
        predict: impl Fn(Step, [f64; N]) -> [f64; N] + Send + Sync + 'static,
        noise: impl Fn(Step) -> SMatrix<f64, N, N> + Send + Sync + 'static,
    ) -> Self {
        Self::with_rotations(predict, noise, [])
    }
}

impl<const N: usize, const D: usize> MotionFn<N, D> {
    /// Like [`new`](MotionFn::new), for a state in which a [rotation](super::Rotation) begins at each of `rotations`.
    pub fn with_rotations(
        predict: impl Fn(Step, [f64; N]) -> [f64; N] + Send + Sync + 'static,
        noise: impl Fn(Step) -> SMatrix<f64, D, D> + Send + Sync + 'static,
        rotations: impl IntoIterator<Item = usize>,
    ) -> Self {
        let function = Function::new(Box::new(predict), rotations.into_iter().collect());
        Self { function, noise: Box::new(noise), state_noise: None }
    }

    /// Supplies the Jacobian, in place of finite differences. Test it with
    /// [`Problem::check_jacobians`](crate::Problem::check_jacobians).
    #[must_use]
    pub fn with_jacobian(
        mut self,
        jacobian: impl Fn(Step, [f64; N]) -> SMatrix<f64, N, N> + Send + Sync + 'static,
    ) -> Self {
        self.function.jacobian = Some(Box::new(jacobian));
        self
    }

    /// Declares `f` to be affine in the state; see [`MotionModel::is_linear`].
    #[must_use]
    pub fn linear(mut self) -> Self {
        self.function.is_linear = true;
        self
    }

    /// Adds noise that depends on the state; see [`MotionModel::state_noise`].
    #[must_use]
    pub fn with_state_noise(
        mut self,
        noise: impl Fn(Step, [f64; N]) -> SMatrix<f64, D, D> + Send + Sync + 'static,
    ) -> Self {
        self.state_noise = Some(Box::new(noise));
        self
    }

    /// Declares components of the state to be angles in radians.
    #[must_use]
    pub fn with_angles(mut self, components: impl IntoIterator<Item = usize>) -> Self {
        self.function.angles = components.into_iter().collect();
        self
    }
}

impl<const N: usize, const D: usize> MotionModel for MotionFn<N, D> {
    fn state_size(&self) -> usize {
        N
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.function.predict(step, state, next);
    }

    fn evaluate_lanes(&self, batch: Batch<'_>) {
        batch.move_each::<N>(self);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.function.linearize(step, state, next, jacobian);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        covariance.copy_from(&(self.noise)(step));
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.state_noise.as_ref().map(|noise| covariance.copy_from(&noise(step, to_array(state)))).is_some()
    }

    fn angles(&self) -> &[usize] {
        &self.function.angles
    }

    fn rotations(&self) -> &[usize] {
        &self.function.rotations
    }

    fn is_linear(&self) -> bool {
        self.function.is_linear
    }

    fn validate(&self) -> Result<(), String> {
        expect_freedom(N, &self.function.rotations, D)
    }
}

/// A sensor model with `M` outputs on a state of size `N`, made of closures.
///
/// ```
/// use retrodict::prelude::*;
///
/// let bearing = SensorFn::new(|_, [x, y, _, _]| [y.atan2(x)]).with_angles([0]);
/// ```
pub struct SensorFn<const N: usize, const M: usize>(Function<Reading, N, M>);

impl<const N: usize, const M: usize> SensorFn<N, M> {
    /// Takes the measurement without noise, `h(state)`.
    pub fn new(predict: impl Fn(Reading, [f64; N]) -> [f64; M] + Send + Sync + 'static) -> Self {
        Self(Function::new(Box::new(predict), Vec::new()))
    }

    /// Supplies the Jacobian, in place of finite differences. Test it with
    /// [`Problem::check_jacobians`](crate::Problem::check_jacobians).
    #[must_use]
    pub fn with_jacobian(
        mut self,
        jacobian: impl Fn(Reading, [f64; N]) -> SMatrix<f64, M, N> + Send + Sync + 'static,
    ) -> Self {
        self.0.jacobian = Some(Box::new(jacobian));
        self
    }

    /// Declares `h` to be affine in the state; see [`SensorModel::is_linear`].
    #[must_use]
    pub fn linear(mut self) -> Self {
        self.0.is_linear = true;
        self
    }

    /// Declares where each [rotation](super::Rotation) begins in a measurement, as a quaternion.
    #[must_use]
    pub fn with_rotations(mut self, rotations: impl IntoIterator<Item = usize>) -> Self {
        self.0.rotations = rotations.into_iter().collect();
        self
    }

    /// Declares components of a measurement to be angles in radians.
    #[must_use]
    pub fn with_angles(mut self, components: impl IntoIterator<Item = usize>) -> Self {
        self.0.angles = components.into_iter().collect();
        self
    }
}

impl<const N: usize, const M: usize> SensorModel for SensorFn<N, M> {
    fn size(&self) -> usize {
        M
    }

    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.0.predict(reading, state, value);
    }

    fn evaluate_lanes(&self, batch: Batch<'_>) {
        batch.measure_each::<N, M>(self);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.0.linearize(reading, state, value, jacobian);
    }

    fn angles(&self) -> &[usize] {
        &self.0.angles
    }

    fn rotations(&self) -> &[usize] {
        &self.0.rotations
    }

    fn is_linear(&self) -> bool {
        self.0.is_linear
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        expect_state_size(N, state_size)
    }
}

impl<const N: usize, const D: usize> fmt::Debug for MotionFn<N, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MotionFn<{N}>")
    }
}

impl<const N: usize, const M: usize> fmt::Debug for SensorFn<N, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SensorFn<{N}, {M}>")
    }
}
