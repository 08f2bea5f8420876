//! Two IMU logs with position fixes: a car (Tim Everett, rtklibexplorer) and a hand-held rig (TUM VI, room 1).

use std::path::Path;

use retrodict::model::{Rotation, SensorModel};
use retrodict::models::Antenna;
use retrodict::prelude::*;

use super::{Fallible, read};

pub struct Run {
    pub samples: Vec<(f64, [f64; 6])>,
    pub lever_arm: [f64; 3],
    noise: ImuNoise,
    gravity: f64,
    fixes: Vec<[f64; 4]>,
    withheld: Vec<[f64; 4]>,
    /// A GTSAM solve: the time, then the position, the quaternion and the velocity.
    pub reference: Vec<[f64; 11]>,
}

impl Run {
    pub fn read(folder: &Path, name: &str) -> Fallible<Self> {
        let file = |file: &str| folder.join("inertial").join(name).join(file);
        let (noise, gravity, lever_arm) = match name {
            "drive" => (ImuNoise::new(0.01, 0.001).bias_walks(0.001, 2e-5), 9.7968, [0.0, -0.05, 0.0]),
            _ => (ImuNoise::new(0.0084, 0.00048).bias_walks(0.00086, 2.2e-5), 9.81, [0.0; 3]),
        };
        let samples = read(&file("imu.csv"), ["t", "ax", "ay", "az", "gx", "gy", "gz"])?;
        Ok(Self {
            samples: samples.into_iter().map(|[time, values @ ..]| (time, values)).collect(),
            lever_arm,
            noise,
            gravity,
            fixes: read(&file("fixes.csv"), ["t", "x", "y", "z"])?,
            withheld: read(&file("withheld.csv"), ["t", "x", "y", "z"])?,
            reference: read(&file("reference.csv"), ["t", "x", "y", "z", "qw", "qx", "qy", "qz", "vx", "vy", "vz"])?,
        })
    }

    pub fn motion(&self) -> Inertial {
        Inertial::new(self.samples.iter().copied(), self.noise).with_gravity(self.gravity)
    }

    fn antenna(&self) -> Antenna {
        Antenna::new(self.lever_arm, Inertial::ATTITUDE)
    }

    /// It has a step at every fix, withheld or not.
    pub fn problem(&self, motion: Inertial) -> retrodict::Result<Problem> {
        let fixes = self.fixes.iter().map(|&[time, position @ ..]| (time, position));
        let sensor = Sensor::new(self.antenna(), Covariance::std([0.02; 3])).measurements(fixes);
        Problem::builder(motion).sensor(sensor).times(self.withheld.iter().map(|fix| fix[0])).build()
    }

    /// The root mean square distance from the withheld fixes.
    pub fn outage_error(&self, problem: &Problem, solution: &Solution) -> f64 {
        let square = |&[time, fix @ ..]: &[f64; 4]| {
            let (step, mut found) = (problem.times().partition_point(|&step| step < time), [0.0; 3]);
            self.antenna().predict(Reading::new(0, time), solution.mean(step), &mut found);
            (0..3).map(|i| (found[i] - fix[i]).powi(2)).sum::<f64>()
        };
        (self.withheld.iter().map(square).sum::<f64>() / self.withheld.len() as f64).sqrt()
    }

    /// The reference, with its attitude some degrees off and no biases: about what an attitude filter would give.
    pub fn rough_start(&self) -> retrodict::Result<Trajectory> {
        let state = |&time: &f64| {
            let at = self.reference.partition_point(|row| row[0] < time - 1e-3).min(self.reference.len() - 1);
            let [_, x, y, z, qw, qx, qy, qz, vx, vy, vz] = self.reference[at];
            let attitude = Rotation::from_vector([0.02, -0.02, 0.1]) * Rotation::new([qw, qx, qy, qz]);
            [&[x, y, z, vx, vy, vz][..], &attitude.to_quaternion(), &[0.0; 6]].concat()
        };
        Trajectory::new(self.problem(self.motion())?.times().iter().map(state))
    }
}
