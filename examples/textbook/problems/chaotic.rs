//! Chaotic systems, each seen in its first component only.

use retrodict::Result;
use retrodict::prelude::*;

use super::parts::{Log, evenly, runge_kutta, white_noise};

struct Lorenz;

impl DifferentiableMotion<3> for Lorenz {
    fn predict<T: Real>(&self, step: Step, state: [T; 3]) -> [T; 3] {
        runge_kutta(step, state, |_, [x, y, z]| [(y - x) * 10.0, x * (-z + 28.0) - y, x * y - z * (8.0 / 3.0)])
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 3, 3> {
        white_noise(step, [0.5; 3])
    }
}

/// Lorenz's system of 1963, with a prior as wide as its attractor.
pub fn lorenz(simulator: &mut Simulator) -> Result<Log> {
    let log = Log::draw(simulator, Lorenz.autodiff(), ([0.0, 0.0, 25.0], [8.0, 9.0, 8.0]), evenly(400, 0.05))?;
    log.seen_by(simulator, Position::new(1), [3.0])
}

struct Duffing;

impl DifferentiableMotion<2> for Duffing {
    fn predict<T: Real>(&self, step: Step, state: [T; 2]) -> [T; 2] {
        runge_kutta(step, state, |time, [x, v]| [v, x - x.powi(3) - v * 0.3 + 0.5 * (1.2 * time).cos()])
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 2, 2> {
        white_noise(step, [1e-4, 1e-3])
    }
}

/// A forced oscillator that jumps between two wells.
pub fn duffing(simulator: &mut Simulator) -> Result<Log> {
    let log = Log::draw(simulator, Duffing.autodiff(), ([0.0, 0.0], [1.0, 0.5]), evenly(300, 0.25))?;
    log.seen_by(simulator, Position::new(1), [0.5])
}

struct Ikeda;

impl DifferentiableMotion<2> for Ikeda {
    fn predict<T: Real>(&self, _: Step, [x, y]: [T; 2]) -> [T; 2] {
        let (sin, cos) = (-(x * x + y * y + 1.0).recip() * 6.0 + 0.4).sin_cos();
        [(x * cos - y * sin) * 0.9 + 1.0, (x * sin + y * cos) * 0.9]
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 2, 2> {
        white_noise(step, [1e-4; 2])
    }
}

/// Ikeda's map of light in a ring cavity.
pub fn ikeda(simulator: &mut Simulator) -> Result<Log> {
    let log = Log::draw(simulator, Ikeda.autodiff(), ([0.5, -0.5], [0.5, 0.5]), evenly(150, 1.0))?;
    log.seen_by(simulator, Position::new(1), [0.05])
}
