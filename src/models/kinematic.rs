//! Position and its derivatives, the last of which is driven by white noise.

use super::{check_density, check_state_holds};
use crate::kernel::lanes::Vector;
use crate::model::{Equations, MotionModel, SensorModel, Site, motion_from_equations, sensor_from_equations};

const FACTORIALS: [f64; 3] = [1.0, 1.0, 2.0];

/// `ORDER` blocks of `dimensions` components, each the derivative of the one before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Integrators<const ORDER: usize> {
    pub dimensions: usize,
    pub noise: f64,
}

impl<const ORDER: usize> Equations for Integrators<ORDER> {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let (d, dt) = (self.dimensions, site.dt());
        let terms = [site.number(1.0), dt, dt * dt * 0.5];
        for axis in 0..d {
            for i in 0..ORDER {
                // The smallest terms first, so that a large position absorbs only one rounding.
                let mut sum = site.number(0.0);
                for j in (i..ORDER).rev() {
                    sum = sum.plus_product(terms[j - i], site.state(j * d + axis));
                    site.set_slope(i * d + axis, j * d + axis, terms[j - i]);
                }
                site.set_value(i * d + axis, sum);
            }
        }
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let (d, dt) = (self.dimensions, site.dt());
        let (square, cube) = (dt * dt, dt * dt * dt);
        let powers = [dt, square, cube, square * square, square * cube];
        for i in 0..ORDER {
            for j in 0..i + 1 {
                let (a, b) = (ORDER - 1 - i, ORDER - 1 - j);
                let entry = powers[a + b] * (self.noise / (FACTORIALS[a] * FACTORIALS[b] * (a + b + 1) as f64));
                for axis in 0..d {
                    site.set_noise(i * d + axis, j * d + axis, entry);
                }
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

        impl Equations for $name {
            #[inline(always)]
            fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
                self.0.evaluate(site);
            }

            #[inline(always)]
            fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
                self.0.process_noise(site);
            }
        }

        impl MotionModel for $name {
            motion_from_equations!();

            fn state_size(&self) -> usize {
                self.0.dimensions.saturating_mul($order)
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

/// Measures `count` components from `first` on.
#[inline(always)]
fn read_components<V: Vector>(site: &mut impl Site<V>, first: usize, count: usize) {
    for i in 0..count {
        site.set_value(i, site.state(first + i));
        site.set_slope(i, first + i, site.number(1.0));
    }
}

impl Equations for Position {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        read_components(site, 0, self.dimensions);
    }
}

impl SensorModel for Position {
    sensor_from_equations!();

    fn size(&self) -> usize {
        self.dimensions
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

impl Equations for Velocity {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        read_components(site, self.dimensions, self.dimensions);
    }
}

impl SensorModel for Velocity {
    sensor_from_equations!();

    fn size(&self) -> usize {
        self.dimensions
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
