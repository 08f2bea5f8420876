//! The attitude of a nine-axis IMU, with a model of our own: trial 21 of BROAD (Laidig, Caruso, Cereatti and Seel, 2021).
//!
//! The rig is waved about, so its accelerometer is a poor plumb line. But it goes nowhere: the model integrates the
//! force to a velocity, and is told that this stays small. The clocks of the three instruments differ too.

use std::path::Path;

use retrodict::model::Rotation;
use retrodict::prelude::*;

use super::{Fallible, read};

const GRAVITY: f64 = 9.81;
/// Samples in a step, which makes the steps about 35 ms.
const STRIDE: usize = 10;
/// For a hand's speed, in m/s, as one of many readings that are far from independent.
const SPEED_STD: f64 = 3.0;
/// In µT. The field is disturbed by a part in fifty, and those errors last for many readings.
const FIELD_STD: f64 = 5.0;

/// The time, then the specific force, the angular rate and the magnetic field.
type Sample = [f64; 10];

/// The state is the attitude, the velocity, the gyroscope's bias, and the field's northward and upward parts.
struct Waved(Vec<Sample>);

impl DifferentiableMotion<12, 11> for Waved {
    const ROTATIONS: &[usize] = &[0];

    fn predict<T: Real>(&self, step: Step, mut state: [T; 12]) -> [T; 12] {
        let mut attitude = Rotation::new([state[0], state[1], state[2], state[3]]);
        for pair in self.0[step.index * STRIDE..][..=STRIDE].windows(2) {
            let (dt, sample) = (pair[1][0] - pair[0][0], pair[1]);
            let half = Rotation::from_vector([0, 1, 2].map(|i| (-state[7 + i] + sample[4 + i]) * (dt / 2.0)));
            let force = (attitude * half).apply([1, 2, 3].map(|i| T::from(sample[i])));
            (0..3).for_each(|i| state[4 + i] += (force[i] - [0.0, 0.0, GRAVITY][i]) * dt);
            attitude = attitude * half * half;
        }
        state[..4].copy_from_slice(&attitude.to_quaternion());
        state
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 11, 11> {
        let first = self.0[step.index * STRIDE];
        // Errors of scale and alignment grow with the rate.
        let turn = 2e-4 + 3e-4 * (first[4].powi(2) + first[5].powi(2) + first[6].powi(2)).sqrt();
        let densities = [turn, turn, turn, 0.05, 0.05, 0.05, 1e-5, 1e-5, 1e-5, 0.01, 0.01];
        SMatrix::from_diagonal(&densities.map(|density| density * density * step.dt).into())
    }
}

/// The field in the body's axes, and the velocity.
struct Readings;

impl DifferentiableSensor<12, 6> for Readings {
    fn predict<T: Real>(&self, _: Reading, [w, x, y, z, vx, vy, vz, _, _, _, north, up]: [T; 12]) -> [T; 6] {
        let [a, b, c] = Rotation::new([w, x, y, z]).inverse().apply([T::from(0.0), north, up]);
        [a, b, c, vx, vy, vz]
    }
}

pub struct Trial {
    samples: Vec<Sample>,
    truth: Vec<[f64; 5]>,
}

impl Trial {
    pub fn read(folder: &Path) -> Fallible<Self> {
        let file = |name: &str| folder.join("inertial/attitude").join(name);
        let samples = read(&file("imu.csv"), ["t", "ax", "ay", "az", "gx", "gy", "gz", "mx", "my", "mz"])?;
        Ok(Self { samples, truth: read(&file("truth.csv"), ["t", "qw", "qx", "qy", "qz"])? })
    }

    /// The magnetometer's readings are `lag` seconds late beside the gyroscope's.
    pub fn problem(&self, lag: f64) -> retrodict::Result<Problem> {
        let reading = |sample: &Sample| {
            let after =
                self.samples.partition_point(|other| other[0] < sample[0] + lag).clamp(1, self.samples.len() - 1);
            let (early, late) = (self.samples[after - 1], self.samples[after]);
            let field = [7, 8, 9]
                .map(|i| early[i] + (late[i] - early[i]) * (sample[0] + lag - early[0]) / (late[0] - early[0]));
            (sample[0], [field, [0.0; 3]].concat())
        };
        let (motion, sensor) = (Waved(self.samples.clone()).autodiff(), Readings.autodiff());
        let noise = Covariance::std([[FIELD_STD; 3], [SPEED_STD; 3]].concat());
        let (unknown, mean) = (f64::INFINITY, [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 20.0, -40.0]);
        Problem::builder(motion)
            .prior(mean, Covariance::std([unknown, unknown, unknown, 1.0, 1.0, 1.0, 0.01, 0.01, 0.01, 5.0, 10.0]))
            .sensor(Sensor::new(sensor, noise).measurements(self.samples.iter().step_by(STRIDE).map(reading)))
            .build()
    }

    /// The total and the inclination RMSE in degrees, as BROAD defines them.
    pub fn errors(&self, solution: &Solution) -> [f64; 2] {
        let mut squares = [0.0; 2];
        for &[time, truth @ ..] in &self.truth {
            let sample = self.samples.partition_point(|sample| sample[0] < time - 1e-6);
            let (step, rate) = (sample / STRIDE, |sample: usize, state: &[f64]| {
                [0, 1, 2].map(|i| self.samples[sample][4 + i] - state[7 + i])
            });
            let state = solution.mean(step);
            let turn = |sample: usize, dt: f64| Rotation::from_vector(rate(sample, state).map(|rate| rate * dt));
            let turns = (step * STRIDE + 1..=sample).map(|at| turn(at, self.samples[at][0] - self.samples[at - 1][0]));
            let attitude =
                turns.fold(Rotation::new([state[0], state[1], state[2], state[3]]), |attitude, turn| attitude * turn);
            let [w, x, y, z] = (attitude * Rotation::new(truth).inverse()).to_quaternion();
            squares[0] += (2.0 * x.hypot(y).hypot(z).atan2(w.abs())).powi(2);
            squares[1] += (2.0 * x.hypot(y).atan2(w.hypot(z))).powi(2);
        }
        squares.map(|squares| (squares / self.truth.len() as f64).sqrt().to_degrees())
    }
}
