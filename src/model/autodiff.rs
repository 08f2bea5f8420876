//! Models written once, with exact Jacobians from dual numbers.

use nalgebra::{Const, SMatrix, SVector, U1};
use num_dual::{DualNum, DualSVec64};

use super::motion::expect_freedom;
use super::sensor::expect_state_size;
use super::{Batch, MatrixMut, MotionModel, Reading, SensorModel, Step, differences};

/// A number that a model computes with: `f64`, or a dual number that carries derivatives.
///
/// It has the methods of [`DualNum`] (`sin`, `sqrt`, `atan2`, …). Constants go on the right, as in
/// `x * 2.0`, or through `T::from(2.0)`; `x.re()` is the plain value.
pub trait Real: DualNum<Primitive = f64> + Copy {}

impl<T: DualNum<Primitive = f64> + Copy> Real for T {}

/// Motion on a state of size `N`, differentiated automatically. It has `D` degrees of freedom: `N`, less one for
/// each rotation.
///
/// ```
/// use retrodict::prelude::*;
///
/// struct Decay;
///
/// impl DifferentiableMotion<1> for Decay {
///     fn predict<T: Real>(&self, step: Step, [x]: [T; 1]) -> [T; 1] {
///         [x - x.powi(3) * step.dt]
///     }
///     fn noise(&self, step: Step) -> SMatrix<f64, 1, 1> {
///         SMatrix::identity() * 0.1 * step.dt
///     }
/// }
///
/// let builder = Problem::builder(Decay.autodiff());
/// ```
pub trait DifferentiableMotion<const N: usize, const D: usize = N>: Send + Sync + Sized + 'static {
    /// The components of the state that are angles in radians.
    const ANGLES: &'static [usize] = &[];

    /// Where each [rotation](super::Rotation) begins in the state, as a quaternion.
    const ROTATIONS: &'static [usize] = &[];

    /// Whether `f` is affine in the state; see [`MotionModel::is_linear`].
    const LINEAR: bool = false;

    /// The next state, `f(state)`.
    fn predict<T: Real>(&self, step: Step, state: [T; N]) -> [T; N];

    /// The process noise `Q`, which may be singular.
    fn noise(&self, step: Step) -> SMatrix<f64, D, D>;

    /// Further noise that depends on the state; see [`MotionModel::state_noise`].
    fn state_noise(&self, step: Step, state: [f64; N]) -> Option<SMatrix<f64, D, D>> {
        let _ = (step, state);
        None
    }

    /// Turns this into a model that a problem takes.
    fn autodiff(self) -> impl MotionModel {
        Automatic::<Self, N, D>(self)
    }
}

/// A measurement of size `M` of a state of size `N`, differentiated automatically.
pub trait DifferentiableSensor<const N: usize, const M: usize>: Send + Sync + Sized + 'static {
    /// The components of a measurement that are angles in radians.
    const ANGLES: &'static [usize] = &[];

    /// Where each [rotation](super::Rotation) begins in a measurement, as a quaternion.
    const ROTATIONS: &'static [usize] = &[];

    /// Whether `h` is affine in the state; see [`SensorModel::is_linear`].
    const LINEAR: bool = false;

    /// The measurement without noise, `h(state)`.
    fn predict<T: Real>(&self, reading: Reading, state: [T; N]) -> [T; M];

    /// Turns this into a model that a [`Sensor`](crate::Sensor) takes.
    fn autodiff(self) -> impl SensorModel {
        Automatic::<Self, N, M>(self)
    }
}

struct Automatic<F, const N: usize, const M: usize>(F);

#[inline(always)]
pub(super) fn to_array<const N: usize>(state: &[f64]) -> [f64; N] {
    let mut array = [0.0; N];
    array.copy_from_slice(&state[..N]);
    array
}

/// Writes the value and the Jacobian, and returns whether both are finite.
#[inline(always)]
pub(crate) fn differentiate<const N: usize, const M: usize>(
    function: impl FnOnce([DualSVec64<N>; N]) -> [DualSVec64<N>; M],
    state: &[f64],
    value: &mut [f64],
    jacobian: &mut MatrixMut<'_>,
) -> bool {
    let state = to_array::<N>(state);
    let output = function(std::array::from_fn(|j| DualSVec64::from_re(state[j]).derivative(j)));
    let mut sum = SVector::<f64, N>::zeros();
    for (i, (value, dual)) in value[..M].iter_mut().zip(output).enumerate() {
        let gradient = dual.eps.unwrap_generic(Const::<N>, U1);
        *value = dual.re;
        jacobian.row_mut(i)[..N].copy_from_slice(gradient.as_slice());
        sum += gradient;
    }
    (sum.sum() + value[..M].iter().sum::<f64>()).is_finite()
}

impl<F: DifferentiableMotion<N, D>, const N: usize, const D: usize> MotionModel for Automatic<F, N, D> {
    fn validate(&self) -> Result<(), String> {
        expect_freedom(N, F::ROTATIONS, D)
    }

    fn state_size(&self) -> usize {
        N
    }

    #[inline]
    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        next.copy_from_slice(&self.0.predict(step, to_array(state)));
    }

    fn evaluate_lanes(&self, batch: Batch<'_>) {
        batch.move_each::<N>(self);
    }

    #[inline]
    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        // Dual numbers fail where a slope is infinite or overflows, as for √0 and tanh 1000, and may spoil the value too.
        if !differentiate(|x| self.0.predict(step, x), state, next, jacobian) {
            MotionModel::predict(self, step, state, next);
            differences::jacobian(|x, out| MotionModel::predict(self, step, x, out), state, N, F::ANGLES, jacobian);
        }
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        covariance.copy_from(&self.0.noise(step));
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.0.state_noise(step, to_array(state)).map(|noise| covariance.copy_from(&noise)).is_some()
    }

    fn angles(&self) -> &[usize] {
        F::ANGLES
    }

    fn rotations(&self) -> &[usize] {
        F::ROTATIONS
    }

    fn is_linear(&self) -> bool {
        F::LINEAR
    }
}

impl<F: DifferentiableSensor<N, M>, const N: usize, const M: usize> SensorModel for Automatic<F, N, M> {
    fn size(&self) -> usize {
        M
    }

    #[inline]
    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        value.copy_from_slice(&self.0.predict(reading, to_array(state)));
    }

    fn evaluate_lanes(&self, batch: Batch<'_>) {
        batch.measure_each::<N, M>(self);
    }

    #[inline]
    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        if !differentiate(|x| self.0.predict(reading, x), state, value, jacobian) {
            SensorModel::predict(self, reading, state, value);
            differences::jacobian(|x, out| SensorModel::predict(self, reading, x, out), state, M, F::ANGLES, jacobian);
        }
    }

    fn angles(&self) -> &[usize] {
        F::ANGLES
    }

    fn rotations(&self) -> &[usize] {
        F::ROTATIONS
    }

    fn is_linear(&self) -> bool {
        F::LINEAR
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        expect_state_size(N, state_size)
    }
}
