//! Unknown constants, carried in the state as logarithms without process noise.

use retrodict::Result;
use retrodict::prelude::*;

use super::parts::{Log, distance, evenly, runge_kutta, white_noise};

/// In kilometres and seconds.
struct FallingBody;

impl DifferentiableMotion<3> for FallingBody {
    fn predict<T: Real>(&self, step: Step, state: [T; 3]) -> [T; 3] {
        runge_kutta(step, state, |_, [height, speed, log_drag]| {
            [-speed, -(log_drag - height / 6.1).exp() * speed * speed + 0.0098, T::from(0.0)]
        })
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 3, 3> {
        white_noise(step, [0.0, 1e-5, 0.0])
    }
}

/// A radar 30 km to the side and 30 km up, so that a range fits two heights.
struct SlantRange;

impl DifferentiableSensor<3, 1> for SlantRange {
    fn predict<T: Real>(&self, _: Reading, [height, _, _]: [T; 3]) -> [T; 1] {
        [distance([T::from(0.0), height], [30.0, 30.0])]
    }
}

/// Vertical re-entry with an unknown ballistic coefficient.
pub fn falling_body(simulator: &mut Simulator) -> Result<Log> {
    let log = Log::draw(simulator, FallingBody.autodiff(), ([90.0, 6.0, 1.0], [10.0, 0.6, 1.0]), evenly(300, 0.1))?;
    log.seen_by(simulator, SlantRange.autodiff(), [0.03])
}

/// The logarithms of both populations over their equilibria, of the prey's birth rate and of the predators' death rate.
struct LotkaVolterra;

impl DifferentiableMotion<4> for LotkaVolterra {
    fn predict<T: Real>(&self, step: Step, state: [T; 4]) -> [T; 4] {
        let (births, deaths, constant) = (state[2].exp(), state[3].exp(), T::from(0.0));
        runge_kutta(step, state, |_, [prey, predators, _, _]| {
            [-births * predators.exp_m1(), deaths * prey.exp_m1(), constant, constant]
        })
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 4, 4> {
        white_noise(step, [1e-3, 1e-3, 0.0, 0.0])
    }
}

struct Census;

impl DifferentiableSensor<4, 2> for Census {
    fn predict<T: Real>(&self, _: Reading, [prey, predators, _, _]: [T; 4]) -> [T; 2] {
        [prey.exp(), predators.exp()]
    }
}

/// Predators and prey, both counted, with unknown rates.
pub fn lotka_volterra(simulator: &mut Simulator) -> Result<Log> {
    let prior = ([0.7, 0.0, 0.0, 0.0], [0.4, 0.5, 0.6, 0.6]);
    let log = Log::draw(simulator, LotkaVolterra.autodiff(), prior, evenly(200, 0.2))?;
    log.seen_by(simulator, Census.autodiff(), [0.4, 0.4])
}
