//! Targets in a plane, seen from outside.

use retrodict::Result;
use retrodict::prelude::*;

use super::parts::{Log, distance, evenly};

/// Three beacons that answer in turn. Their triangle is flat, so a mirror image is a local minimum.
pub fn range_only(simulator: &mut Simulator) -> Result<Log> {
    let times = evenly(200, 0.5);
    let beacons = Beacons::per_measurement([[-30.0, 2.0], [5.0, 12.0], [30.0, 4.0]].iter().cycle().take(times.len()));
    let log = Log::draw(simulator, ConstantVelocity::new(2, 0.01), ([0.0; 4], [40.0, 40.0, 1.0, 1.0]), times)?;
    log.seen_by(simulator, Range::new(beacons), [0.5])
}

/// One observer, whose weaving is all that tells the distance.
pub fn bearings_only(simulator: &mut Simulator) -> Result<Log> {
    let times = evenly(200, 10.0);
    let observer = |time: &f64| [-3000.0 + 3.0 * time, -1000.0 + 800.0 * (time / 150.0).sin()];
    let stations = Beacons::per_measurement(times.iter().map(observer));
    let prior = ([0.0, 4000.0, 0.0, 0.0], [3000.0, 3000.0, 3.0, 3.0]);
    let log = Log::draw(simulator, ConstantVelocity::new(2, 1e-4), prior, times)?;
    log.seen_by(simulator, Bearing::from_station(stations), [0.02])
}

/// How much farther the source is from each of three receivers than from a fourth.
struct PathDifferences;

impl DifferentiableSensor<4, 3> for PathDifferences {
    fn predict<T: Real>(&self, _: Reading, [x, y, _, _]: [T; 4]) -> [T; 3] {
        let reference = distance([x, y], [-50.0, -40.0]);
        [[60.0, -50.0], [45.0, 55.0], [-55.0, 35.0]].map(|receiver| distance([x, y], receiver) - reference)
    }
}

/// Time differences of arrival, from a source that is often outside the array.
pub fn time_differences(simulator: &mut Simulator) -> Result<Log> {
    let prior = ([0.0; 4], [100.0, 100.0, 1.0, 1.0]);
    let log = Log::draw(simulator, ConstantVelocity::new(2, 0.01), prior, evenly(200, 0.5))?;
    log.seen_by(simulator, PathDifferences.autodiff(), [1.0; 3])
}

pub fn radar(simulator: &mut Simulator) -> Result<Log> {
    let prior = ([0.0; 4], [2000.0, 2000.0, 20.0, 20.0]);
    let log = Log::draw(simulator, ConstantVelocity::new(2, 0.5), prior, evenly(300, 1.0))?;
    log.seen_by(simulator, RangeBearing::from_station([-3000.0, 1000.0]), [10.0, 0.01])
}

/// A vehicle that turns, with a position fix every second.
pub fn turn_on_fixes(simulator: &mut Simulator) -> Result<Log> {
    let prior = ([0.0; 5], [100.0, 100.0, 15.0, 15.0, 0.1]);
    let log = Log::draw(simulator, CoordinatedTurn::new(0.1, 1e-4), prior, evenly(500, 1.0))?;
    log.seen_by(simulator, Position::new(2), [5.0, 5.0])
}
