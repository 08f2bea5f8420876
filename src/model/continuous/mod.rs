//! Motion given as a differential equation.

mod flow;
mod integrated;
mod integrator;
mod spread;

use std::sync::Arc;

use nalgebra::{DMatrix, SMatrix};

pub(crate) use flow::{Flow, Form};
pub use integrated::Integrated;
pub(crate) use integrator::MOST_STEPS;

use super::autodiff::{differentiate, to_array};
use super::{Input, MatrixMut, Real, differences};

/// Motion dx/dt = f(t, x) + white noise, on a state of size `N`.
///
/// ```
/// use retrodict::prelude::*;
///
/// struct Room(Input); // its heater's power
///
/// impl ContinuousMotion<1> for Room {
///     fn rates<T: Real>(&self, time: f64, [temperature]: [T; 1]) -> [T; 1] {
///         [(-temperature + 10.0) / 3600.0 + 1e-6 * self.0.at(time)]
///     }
///     fn density(&self) -> SMatrix<f64, 1, 1> {
///         matrix![1e-4]
///     }
///     fn inputs(&self) -> Vec<&Input> {
///         vec![&self.0]
///     }
/// }
///
/// let builder = Problem::builder(Room(Input::held([(0.0, 2000.0), (600.0, 0.0)])).integrated());
/// ```
pub trait ContinuousMotion<const N: usize>: Send + Sync + Sized + 'static {
    /// The components of the state that are angles in radians.
    const ANGLES: &'static [usize] = &[];

    /// Whether the rates are affine in the state; see [`Integrated::linear`].
    const LINEAR: bool = false;

    /// dx/dt, without the noise.
    fn rates<T: Real>(&self, time: f64, state: [T; N]) -> [T; N];

    /// The spectral density of the noise on the rates: the covariance gained in a unit of time. It may be singular.
    fn density(&self) -> SMatrix<f64, N, N>;

    /// The inputs that `rates` reads. The integration stops at each of their samples, so that it misses none.
    fn inputs(&self) -> Vec<&Input> {
        Vec::new()
    }

    /// Turns this into a model that a problem takes.
    fn integrated(self) -> Integrated {
        let density = DMatrix::from_column_slice(N, N, self.density().as_slice());
        let inputs = self.inputs().into_iter().cloned().collect();
        let form = if Self::LINEAR { Form::Affine } else { Form::Nonlinear };
        Integrated::new(Automatic::<Self, N> { model: self, inputs }, density, form)
            .with_angles(Self::ANGLES.iter().copied())
    }
}

impl Integrated {
    /// For a size that is known only at run time, which is that of `density`. `rates` gets the time and the state, and
    /// writes dx/dt. It is differentiated numerically.
    pub fn from_fn(rates: impl Fn(f64, &[f64], &mut [f64]) + Send + Sync + 'static, density: &DMatrix<f64>) -> Self {
        Self::new(
            Numerical { rates: Arc::new(rates), size: density.nrows(), is_affine: false },
            density.clone(),
            Form::Nonlinear,
        )
    }
}

struct Numerical<F> {
    rates: Arc<F>,
    size: usize,
    is_affine: bool,
}

impl<F: Fn(f64, &[f64], &mut [f64]) + Send + Sync + 'static> Flow for Numerical<F> {
    fn size(&self) -> usize {
        self.size
    }

    fn rates(&self, time: f64, state: &[f64], rates: &mut [f64]) {
        (self.rates)(time, state, rates);
    }

    fn slopes(&self, time: f64, state: &[f64], rates: &mut [f64], slopes: &mut [f64]) {
        self.rates(time, state, rates);
        let slopes = &mut MatrixMut::from_rows(slopes, self.size);
        let function = |x: &[f64], out: &mut [f64]| self.rates(time, x, out);
        match self.is_affine {
            true => differences::affine_jacobian(function, self.size, self.size, slopes),
            false => differences::jacobian(function, state, self.size, &[], slopes),
        }
    }

    /// An affine move is integrated from zero, so a slope's error is multiplied by the whole state.
    fn as_affine(&self) -> Option<Arc<dyn Flow>> {
        Some(Arc::new(Self { rates: self.rates.clone(), size: self.size, is_affine: true }))
    }

    fn next_change(&self, _: f64) -> f64 {
        f64::INFINITY
    }

    fn validate(&self) -> Result<(), String> {
        Ok(())
    }
}

struct Automatic<M, const N: usize> {
    model: M,
    inputs: Vec<Input>,
}

impl<M: ContinuousMotion<N>, const N: usize> Flow for Automatic<M, N> {
    fn size(&self) -> usize {
        N
    }

    fn rates(&self, time: f64, state: &[f64], rates: &mut [f64]) {
        rates.copy_from_slice(&self.model.rates(time, to_array(state)));
    }

    fn slopes(&self, time: f64, state: &[f64], rates: &mut [f64], slopes: &mut [f64]) {
        let slopes = &mut MatrixMut::from_rows(slopes, N);
        if !differentiate(|x| self.model.rates(time, x), state, rates, slopes) {
            self.rates(time, state, rates);
            if rates.iter().all(|rate| rate.is_finite()) {
                differences::jacobian(|x, out| self.rates(time, x, out), state, N, &[], slopes);
            }
        }
    }

    fn next_change(&self, time: f64) -> f64 {
        self.inputs.iter().map(|input| input.next_change(time)).fold(f64::INFINITY, f64::min)
    }

    fn validate(&self) -> Result<(), String> {
        self.inputs.iter().try_for_each(Input::validate)
    }
}
