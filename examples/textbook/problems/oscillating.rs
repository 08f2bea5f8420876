//! Oscillators.

use retrodict::Result;
use retrodict::prelude::*;

use super::parts::{Log, evenly, runge_kutta, white_noise};

struct SineOfAngle;

impl DifferentiableSensor<2, 1> for SineOfAngle {
    fn predict<T: Real>(&self, _: Reading, [angle, _]: [T; 2]) -> [T; 1] {
        [angle.sin()]
    }
}

struct Pendulum;

impl DifferentiableMotion<2> for Pendulum {
    const ANGLES: &[usize] = &[0];

    fn predict<T: Real>(&self, step: Step, state: [T; 2]) -> [T; 2] {
        runge_kutta(step, state, |_, [angle, rate]| [rate, -angle.sin() * 9.81])
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 2, 2> {
        white_noise(step, [0.0, 0.05])
    }
}

/// A pendulum that may swing far above the horizontal, seen from below. Its process noise is singular.
pub fn pendulum(simulator: &mut Simulator) -> Result<Log> {
    let log = Log::draw(simulator, Pendulum.autodiff(), ([1.0, 0.0], [1.0, 1.5]), evenly(400, 0.02))?;
    log.seen_by(simulator, SineOfAngle.autodiff(), [0.3])
}

struct VanDerPol;

impl DifferentiableMotion<2> for VanDerPol {
    fn predict<T: Real>(&self, step: Step, state: [T; 2]) -> [T; 2] {
        runge_kutta(step, state, |_, [x, v]| [v, (-x * x + 1.0) * v * 2.0 - x])
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 2, 2> {
        white_noise(step, [1e-3, 0.05])
    }
}

/// A relaxation oscillator, seen in its position.
pub fn van_der_pol(simulator: &mut Simulator) -> Result<Log> {
    let log = Log::draw(simulator, VanDerPol.autodiff(), ([0.0, 0.0], [1.2, 1.5]), evenly(400, 0.05))?;
    log.seen_by(simulator, Position::new(1), [0.5])
}

struct Tone;

impl DifferentiableMotion<2> for Tone {
    const ANGLES: &[usize] = &[0];

    fn predict<T: Real>(&self, step: Step, [phase, frequency]: [T; 2]) -> [T; 2] {
        [phase + frequency * step.dt, frequency]
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 2, 2> {
        white_noise(step, [0.01, 1.0])
    }
}

/// A tone whose phase and frequency wander. Only the prior tells the frequency from its negative and its aliases.
pub fn sinusoid(simulator: &mut Simulator) -> Result<Log> {
    let log = Log::draw(simulator, Tone.autodiff(), ([0.0, 20.0], [2.0, 5.0]), evenly(1000, 0.02))?;
    log.seen_by(simulator, SineOfAngle.autodiff(), [0.5])
}
