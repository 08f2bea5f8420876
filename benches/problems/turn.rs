//! The paper's problem at any length: a coordinated turn, seen as bearings from two stations.

use std::f64::consts::TAU;

use retrodict::model::{MatrixMut, MotionModel, Reading, SensorModel, Step, wrap_angle};
use retrodict::models::{Bearing, CoordinatedTurn};
use retrodict::nalgebra::Matrix5;
use retrodict::{Covariance, Problem, Result, Sensor, Simulator, Trajectory};

pub const DT: f64 = 0.01;
pub const STATIONS: [[f64; 2]; 2] = [[-1.5, 0.5], [1.0, 1.0]];
pub const BEARING_STD: f64 = 0.5;
pub const PRIOR_MEAN: [f64; 5] = [0.0, 0.0, 1.0, 0.0, 0.0];
pub const PRIOR_VARIANCES: [f64; 5] = [0.1, 0.1, 1.0, 1.0, 1.0];

/// Steps in one lap of the true track.
const LAP: usize = 300;

/// The motion model, with the paper's noise.
pub fn motion() -> CoordinatedTurn {
    CoordinatedTurn::new(0.01, 10.0)
}

/// Its process noise over `step`.
pub fn process_noise(step: Step) -> Matrix5<f64> {
    let mut noise = Matrix5::zeros();
    motion().noise(step, &mut MatrixMut::from_rows(noise.as_mut_slice(), 5));
    noise
}

/// The true states: a noiseless clockwise loop below both stations.
///
/// The turn rate swings three times a lap, and by that symmetry the loop closes. A track sampled
/// from the model would drift out of the stations' sight, or over them.
pub fn truth(steps: usize) -> impl Iterator<Item = [f64; 5]> {
    let rate = |k: usize| TAU / (LAP as f64 * DT) * (1.0 + 0.3 * (3.0 * TAU * k as f64 / LAP as f64).cos());
    let mut lap = vec![[0.0, 0.0, 1.0, 0.0, rate(0)]];
    for k in 1..LAP {
        let mut next = [0.0; 5];
        motion().predict(Step::new(0, 0.0, DT), &lap[k - 1], &mut next);
        next[4] = rate(k);
        lap.push(next);
    }
    lap.into_iter().cycle().take(steps)
}

/// The truth, slightly perturbed, so that every solver heads for the same minimum.
pub fn start(steps: usize) -> Result<Trajectory> {
    Trajectory::new(
        truth(steps).enumerate().map(|(k, state)| -> [f64; 5] {
            std::array::from_fn(|i| state[i] + 0.01 * (k as f64 * DT + i as f64).sin())
        }),
    )
}

/// Measurements of the true track.
pub struct TurnLog {
    /// At each step, the bearing from each station.
    pub bearings: Vec<[f64; 2]>,
}

impl TurnLog {
    pub fn simulate(steps: usize, seed: u64) -> Self {
        let (mut simulator, sensors) = (Simulator::new(seed), STATIONS.map(Bearing::from_station));
        let measure = |state: [f64; 5]| {
            sensors.each_ref().map(|sensor| {
                let mut bearing = [0.0];
                sensor.predict(Reading::new(0, 0.0), &state, &mut bearing);
                wrap_angle(bearing[0] + BEARING_STD * simulator.normal())
            })
        };
        Self { bearings: truth(steps).map(measure).collect() }
    }

    /// The problem, with the ready-made models.
    pub fn problem(&self) -> Result<Problem> {
        self.problem_with(motion(), Bearing::from_station)
    }

    /// The problem, with other implementations of the same models.
    pub fn problem_with<S: SensorModel>(
        &self,
        motion: impl MotionModel,
        bearing_from: impl Fn([f64; 2]) -> S,
    ) -> Result<Problem> {
        let mut builder = Problem::builder(motion).prior(PRIOR_MEAN, Covariance::variances(PRIOR_VARIANCES));
        for (index, station) in STATIONS.into_iter().enumerate() {
            let readings = self.bearings.iter().enumerate().map(|(k, pair)| (k as f64 * DT, [pair[index]]));
            let sensor = Sensor::new(bearing_from(station), Covariance::std([BEARING_STD]));
            builder = builder.sensor(sensor.measurements(readings));
        }
        builder.build()
    }
}
