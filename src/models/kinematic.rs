//! Position and its derivatives, the last of which is driven by white noise.

use super::{check_density, check_state_holds};
use crate::model::{MatrixMut, MotionModel, Reading, SensorModel, Step};

const FACTORIALS: [f64; 3] = [1.0, 1.0, 2.0];

/// `ORDER` blocks of `dimensions` components, each the derivative of the one before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Integrators<const ORDER: usize> {
    pub dimensions: usize,
    pub noise: f64,
}

impl<const ORDER: usize> Integrators<ORDER> {
    /// Visits each entry on or above the transition's diagonal that is not zero.
    #[inline(always)]
    fn transition(&self, dt: f64, mut visit: impl FnMut(usize, usize, f64)) {
        let (d, terms) = (self.dimensions, [1.0, dt, 0.5 * dt * dt]);
        for axis in 0..d {
            for i in 0..ORDER {
                // The smallest terms first, so that a large position absorbs only one rounding.
                for j in (i..ORDER).rev() {
                    visit(i * d + axis, j * d + axis, terms[j - i]);
                }
            }
        }
    }

    #[inline]
    pub fn write_noise(&self, dt: f64, covariance: &mut MatrixMut<'_>) {
        let d = self.dimensions;
        for i in 0..ORDER {
            for j in 0..ORDER {
                let (a, b) = (ORDER - 1 - i, ORDER - 1 - j);
                let power = a + b + 1;
                let entry = self.noise * dt.powi(power as i32) / (FACTORIALS[a] * FACTORIALS[b] * power as f64);
                (0..d).for_each(|axis| covariance[(i * d + axis, j * d + axis)] = entry);
            }
        }
    }
}

macro_rules! kinematic_model {
    ($(#[$doc:meta])* $name:ident, $order:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct $name(Integrators<$order>);

        impl $name {
            /// `noise` is the variance that the last derivative gains in a unit of time, on each axis.
            pub fn new(dimensions: usize, noise: f64) -> Self {
                Self(Integrators { dimensions, noise })
            }
        }

        impl MotionModel for $name {
            fn state_size(&self) -> usize {
                self.0.dimensions.saturating_mul($order)
            }

            #[inline(always)]
            fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
                next.fill(0.0);
                self.0.transition(step.dt, |i, j, entry| next[i] += entry * state[j]);
            }

            fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
                self.predict(step, state, next);
                self.0.transition(step.dt, |i, j, entry| jacobian[(i, j)] = entry);
            }

            fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
                self.0.write_noise(step.dt, covariance);
            }

            fn is_linear(&self) -> bool {
                true
            }

            fn validate(&self) -> Result<(), String> {
                check_density("noise", self.0.noise)
            }
        }
    };
}

kinematic_model!(
    /// A position that wanders. The state is the position.
    RandomWalk, 1
);
kinematic_model!(
    /// A velocity that wanders. The state is the position, then the velocity: `x y vx vy` in two dimensions.
    ConstantVelocity, 2
);
kinematic_model!(
    /// An acceleration that wanders. The state is the position, the velocity, then the acceleration.
    ConstantAcceleration, 3
);

/// Measures the position: the first components of the state. For an angle, use
/// [`LinearSensor::with_angles`](super::LinearSensor::with_angles).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    dimensions: usize,
}

impl Position {
    /// Measures the first `dimensions` components.
    pub fn new(dimensions: usize) -> Self {
        Self { dimensions }
    }
}

impl SensorModel for Position {
    fn size(&self) -> usize {
        self.dimensions
    }

    #[inline(always)]
    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        value.copy_from_slice(&state[..self.dimensions]);
    }

    fn linearize(&self, _: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        for (i, value) in value.iter_mut().enumerate() {
            (*value, jacobian[(i, i)]) = (state[i], 1.0);
        }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn leading_inputs(&self) -> Option<usize> {
        Some(self.dimensions)
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        check_state_holds(self.dimensions, state_size)
    }
}

/// Measures the velocity of a state that begins with a position and its velocity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Velocity {
    dimensions: usize,
}

impl Velocity {
    /// For a position of so many `dimensions`.
    pub fn new(dimensions: usize) -> Self {
        Self { dimensions }
    }
}

impl SensorModel for Velocity {
    fn size(&self) -> usize {
        self.dimensions
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        value.copy_from_slice(&state[self.dimensions..][..self.dimensions]);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(reading, state, value);
        (0..self.dimensions).for_each(|i| jacobian[(i, self.dimensions + i)] = 1.0);
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn leading_inputs(&self) -> Option<usize> {
        Some(self.dimensions.saturating_mul(2))
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        check_state_holds(self.dimensions.saturating_mul(2), state_size)
    }
}
