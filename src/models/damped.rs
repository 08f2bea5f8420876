//! A velocity that decays.

use super::check_density;
use crate::model::{MatrixMut, MotionModel, Step};

/// A velocity that wanders and decays: the integrated Ornstein–Uhlenbeck process, dv = −v dt / τ + dW.
///
/// The state is the position, then the velocity. Over steps much shorter than τ it is
/// [`ConstantVelocity`](super::ConstantVelocity), and over much longer ones a random walk, so it invents no
/// swing across a gap. Each velocity's standard deviation settles at √(noise · τ / 2), which is also
/// what the first velocity gets in a problem without a prior.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DampedVelocity {
    dimensions: usize,
    noise: f64,
    time_constant: f64,
}

impl DampedVelocity {
    /// `noise` is the spectral density of dW on each axis, as for constant velocity. `time_constant` is τ,
    /// the time in which a velocity falls by a factor of e.
    pub fn new(dimensions: usize, noise: f64, time_constant: f64) -> Self {
        Self { dimensions, noise, time_constant }
    }

    /// How far a unit of velocity carries in `dt`, and how much of it is left.
    #[inline]
    fn transition(&self, dt: f64) -> (f64, f64) {
        let x = dt / self.time_constant;
        let mean = mean_decay(x);
        (dt * mean, if x < 0.5 { 1.0 - x * mean } else { (-x).exp() })
    }
}

/// (1 − e⁻ˣ) / x
#[inline]
fn mean_decay(x: f64) -> f64 {
    if x > 0.0 { -(-x).exp_m1() / x } else { 1.0 }
}

/// The coefficients (2ᵏ − 2) / (k + 1)! from k = 2 on.
const SPREAD_SERIES: [f64; 18] = {
    let (mut terms, mut factorial, mut k) = ([0.0; 18], 2.0, 2);
    while k < 20 {
        factorial *= (k + 1) as f64;
        terms[k - 2] = ((1 << k) - 2) as f64 / factorial;
        k += 1;
    }
    terms
};

/// The position's variance after `x` time constants, over noise · dt³. `once` and `twice` are the mean decays over x and 2x.
fn position_spread(x: f64, once: f64, twice: f64) -> f64 {
    // The closed form cancels for a short step.
    let terms = match x {
        ..0.02 => 8,
        ..=0.5 => SPREAD_SERIES.len(),
        _ => return (1.0 - 2.0 * once + twice) / (x * x),
    };
    SPREAD_SERIES[..terms].iter().rev().fold(0.0, |sum, term| term - x * sum)
}

impl MotionModel for DampedVelocity {
    fn state_size(&self) -> usize {
        self.dimensions.saturating_mul(2)
    }

    #[inline]
    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        let (d, (carry, left)) = (self.dimensions, self.transition(step.dt));
        for axis in 0..d {
            (next[axis], next[d + axis]) = (state[axis] + carry * state[d + axis], left * state[d + axis]);
        }
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        let (d, (carry, left)) = (self.dimensions, self.transition(step.dt));
        for axis in 0..d {
            (next[axis], next[d + axis]) = (state[axis] + carry * state[d + axis], left * state[d + axis]);
            (jacobian[(axis, axis)], jacobian[(axis, d + axis)], jacobian[(d + axis, d + axis)]) = (1.0, carry, left);
        }
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        let (d, dt, x) = (self.dimensions, step.dt, step.dt / self.time_constant);
        let once = mean_decay(x);
        let twice = once * (1.0 - 0.5 * x * once);
        let position = self.noise * dt.powi(3) * position_spread(x, once, twice);
        let (both, velocity) = (0.5 * self.noise * (dt * once).powi(2), self.noise * dt * twice);
        for axis in 0..d {
            (covariance[(axis, axis)], covariance[(d + axis, d + axis)]) = (position, velocity);
            (covariance[(axis, d + axis)], covariance[(d + axis, axis)]) = (both, both);
        }
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        (component >= self.dimensions).then_some(0.5 * self.noise * self.time_constant)
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        check_density("noise", self.noise)?;
        match self.time_constant > 0.0 {
            true => Ok(()),
            false => Err(format!("`time_constant` is {}, but must be positive", self.time_constant)),
        }
    }
}
