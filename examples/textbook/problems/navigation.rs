//! Vehicles that find themselves on a map.

use retrodict::Result;
use retrodict::prelude::*;

use super::parts::{Log, evenly};

/// A robot with odometry and an unknown heading, which takes the bearing of four landmarks in turn.
pub fn landmarks(simulator: &mut Simulator) -> Result<Log> {
    let times = evenly(300, 0.2);
    let motion = Unicycle::new(times.iter().map(|&time| (time, [1.0, 0.4 * (time / 6.0).sin()])), 1e-3, 1e-4);
    let points = [[-15.0, -10.0], [20.0, -12.0], [14.0, 18.0], [-8.0, 16.0]];
    let landmarks = Beacons::per_measurement(points.iter().cycle().take(times.len()));
    let log = Log::draw(simulator, motion, ([0.0; 3], [10.0, 10.0, 2.0]), times)?;
    log.seen_by(simulator, Bearing::to_landmark(landmarks, 2), [0.05])
}

struct GroundHeight;

impl DifferentiableSensor<4, 1> for GroundHeight {
    fn predict<T: Real>(&self, _: Reading, [x, y, _, _]: [T; 4]) -> [T; 1] {
        let ridges = (x / 310.0 + y / 730.0).sin() * 60.0 + (y / 230.0 - x / 870.0 + 1.0).sin() * 40.0;
        [ridges + (x / 130.0 + 2.0).sin() * (y / 170.0).cos() * 20.0]
    }
}

/// An aircraft that measures its velocity and the ground's height. The hills repeat, so it needs its prior.
pub fn terrain(simulator: &mut Simulator) -> Result<Log> {
    let prior = ([0.0, 0.0, 30.0, 10.0], [250.0, 250.0, 5.0, 5.0]);
    let velocity = LinearSensor::new(&matrix![0.0, 0.0, 1.0, 0.0; 0.0, 0.0, 0.0, 1.0]);
    let log = Log::draw(simulator, ConstantVelocity::new(2, 0.1), prior, evenly(200, 1.0))?;
    log.seen_by(simulator, velocity, [1.0, 1.0])?.seen_by(simulator, GroundHeight.autodiff(), [3.0])
}
