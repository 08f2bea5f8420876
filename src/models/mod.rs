//! Ready-made models, with analytic Jacobians.
//!
//! Every model of a moving body begins its state with the position, which is where the
//! sensor models look for it. Process noise is a spectral density: variance per unit of time.

mod beacon;
mod damped;
mod inertial;
mod kinematic;
mod linear;
mod series;
mod turn;
mod unicycle;

pub use crate::model::{drift::Drift, stacked::Stacked, switching::Switching};
pub use beacon::{Beacons, Bearing, Range, RangeBearing};
pub use damped::DampedVelocity;
#[cfg(feature = "files")]
pub(crate) use damped::Decay;
pub use inertial::{Antenna, Attitude, ImuNoise, Inertial, Magnetometer, Navigation, WrongUnit};
pub use kinematic::{ConstantAcceleration, ConstantVelocity, Position, RandomWalk, Velocity};
pub use linear::{LinearMotion, LinearSensor};
pub use series::{Cycle, Season, Trend};
pub use turn::CoordinatedTurn;
pub use unicycle::Unicycle;

fn check_density(name: &str, density: f64) -> Result<(), String> {
    if density >= 0.0 && density.is_finite() {
        Ok(())
    } else {
        Err(format!("`{name}` is {density}, but must be zero or positive"))
    }
}

fn check_state_holds(needed: usize, state_size: usize) -> Result<(), String> {
    if needed <= state_size {
        Ok(())
    } else {
        Err(format!("it reads {needed} components, but the state has {state_size}"))
    }
}
