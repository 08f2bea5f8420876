//! A satellite in a plane, seen from a station on a turning planet. The nominal orbit has radius and speed 1.

use retrodict::Result;
use retrodict::prelude::*;

use super::parts::{Log, evenly, runge_kutta, white_noise};

struct Kepler;

impl DifferentiableMotion<4> for Kepler {
    fn predict<T: Real>(&self, step: Step, state: [T; 4]) -> [T; 4] {
        runge_kutta(step, state, |_, [x, y, vx, vy]| {
            let pull = -(x * x + y * y).sqrt().powi(-3);
            [vx, vy, x * pull, y * pull]
        })
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 4, 4> {
        white_noise(step, [0.0, 0.0, 1e-6, 1e-6])
    }
}

/// About two revolutions, and where the station is at each step.
fn orbit(simulator: &mut Simulator) -> Result<(Log, Beacons)> {
    let times = evenly(250, 0.05);
    let station = |time: &f64| [0.25 * (0.2 * time + 1.0).cos(), 0.25 * (0.2 * time + 1.0).sin()];
    let stations = Beacons::per_measurement(times.iter().map(station));
    let log = Log::draw(simulator, Kepler.autodiff(), ([1.0, 0.0, 0.0, 1.0], [0.06; 4]), times)?;
    Ok((log.guessing_the_mean(), stations))
}

pub fn ranges(simulator: &mut Simulator) -> Result<Log> {
    let (log, stations) = orbit(simulator)?;
    log.seen_by(simulator, Range::new(stations), [0.002])
}

pub fn angles(simulator: &mut Simulator) -> Result<Log> {
    let (log, stations) = orbit(simulator)?;
    log.seen_by(simulator, Bearing::from_station(stations), [0.005])
}
