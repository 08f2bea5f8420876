//! A turning target seen by three range sensors, which has one clear minimum.

use retrodict::prelude::*;

pub const BEACONS: [[f64; 2]; 3] = [[-6.0, 0.5], [5.0, 5.0], [2.0, -7.0]];

/// Circles near the origin at a varying rate.
pub fn track(steps: usize) -> (Vec<f64>, Trajectory) {
    use retrodict::model::MotionModel;
    let times: Vec<f64> = (0..steps).map(|k| 0.02 * k as f64).collect();
    let mut state = [0.0, 0.0, 1.0, 0.0, 1.0];
    let states = times.iter().enumerate().map(|(k, &time)| {
        let here = state;
        CoordinatedTurn::new(0.0, 0.0).predict(Step::new(k, time, 0.02), &here, &mut state);
        state[4] = 1.0 + 0.4 * (2.7 * time).sin();
        here
    });
    let truth = Trajectory::new(states).unwrap();
    (times, truth)
}

/// The problem with lengths multiplied by `unit`, and then positions moved by `shift`.
pub fn transformed(seed: u64, steps: usize, unit: f64, shift: f64) -> Problem {
    let ((times, truth), mut simulator) = (track(steps), Simulator::new(seed));
    let mut builder = Problem::builder(CoordinatedTurn::new(0.05 * unit * unit, 0.5))
        .prior([shift, shift, unit, 0.0, 1.0], Covariance::std([0.3 * unit, 0.3 * unit, 0.3 * unit, 0.3 * unit, 0.5]));
    for beacon in BEACONS {
        let ranges = simulator.measurements(&Range::new(beacon), &Covariance::std([0.2]), &times, &truth).unwrap();
        let sensor = Sensor::new(Range::new(beacon.map(|x| x * unit + shift)), Covariance::std([0.2 * unit]));
        builder = builder
            .sensor(sensor.measurements(times.iter().zip(ranges).map(|(&time, range)| (time, [range[0] * unit]))));
    }
    builder.build().unwrap()
}

pub fn ranges(seed: u64, steps: usize) -> (Problem, Trajectory) {
    (transformed(seed, steps, 1.0, 0.0), track(steps).1)
}
