//! Plaza 2, by Djugash, Hamner and Roth (CMU): a lawn mower ranging to four radio beacons.

use std::f64::consts::PI;
use std::path::Path;

use retrodict::prelude::*;

use super::{Fallible, read};

/// The radios read this much too long.
const KNOWN_SCALE: f64 = 1.0695;

/// Moves by each step's logged distance and turn. A fourth component, if there is one, is constant.
struct Mower(Vec<[f64; 2]>);

impl<const N: usize> DifferentiableMotion<N> for Mower {
    const ANGLES: &[usize] = &[2];

    fn predict<T: Real>(&self, step: Step, mut state: [T; N]) -> [T; N] {
        let ([distance, turn], (sin, cos)) = (self.0[step.index], state[2].sin_cos());
        state[0] += cos * distance;
        state[1] += sin * distance;
        state[2] += turn;
        state
    }

    fn noise(&self, _: Step) -> SMatrix<f64, N, N> {
        SMatrix::from_diagonal(&SVector::from_fn(|i, _| [0.02_f64, 0.02, 0.005, 0.0][i].powi(2)))
    }
}

/// The scaled distance to the beacon of each reading.
struct Radio(Vec<[f64; 2]>);

impl<const N: usize> DifferentiableSensor<N, 1> for Radio {
    fn predict<T: Real>(&self, reading: Reading, state: [T; N]) -> [T; 1] {
        let [x, y] = self.0[reading.index];
        let scale = state.get(3).copied().unwrap_or(T::from(KNOWN_SCALE));
        [((state[0] - x).powi(2) + (state[1] - y).powi(2)).sqrt() * scale]
    }
}

pub struct Plaza {
    pub problem: Problem,
    truth: Trajectory,
}

impl Plaza {
    /// The state is `x y heading`, and for `N` = 4 also the radios' scale.
    pub fn load<const N: usize>(folder: &Path) -> Fallible<Self> {
        let truth = read(&folder.join("truth.csv"), ["t", "x", "y", "heading"])?;
        let odometry = read(&folder.join("odometry.csv"), ["d_dist", "d_heading"])?;
        let beacons = read(&folder.join("beacons.csv"), ["beacon", "x", "y"])?;
        let ranges = read(&folder.join("ranges.csv"), ["t", "beacon", "range"])?;

        let times: Vec<f64> = truth.iter().map(|row| row[0]).collect();
        let nearest = |time: f64| {
            let after = times.partition_point(|&t| t < time).clamp(1, times.len() - 1);
            if time - times[after - 1] <= times[after] - time { times[after - 1] } else { times[after] }
        };
        let locate =
            |row: &[f64; 3]| beacons.iter().find(|beacon| beacon[0] == row[1]).map(|beacon| [beacon[1], beacon[2]]);
        let radio = Radio(ranges.iter().map(locate).collect::<Option<_>>().ok_or("a range names an unknown beacon")?);
        let radio = Sensor::new(DifferentiableSensor::<N, 1>::autodiff(radio), Covariance::std([0.55]))
            .measurements(ranges.iter().map(|&[time, _, range]| (nearest(time), [range])));
        // The truth's heading points backwards.
        let [_, x, y, heading] = *truth.first().ok_or("no truth")?;
        let problem = Problem::builder(DifferentiableMotion::<N>::autodiff(Mower(odometry)))
            .prior(&[x, y, heading + PI, 1.0][..N], Covariance::std(&[0.1, 0.1, 0.1, 0.2][..N]))
            .times(times.iter().copied())
            .sensor(radio)
            .build()?;
        Ok(Self { problem, truth: Trajectory::new(truth.iter().map(|row| &row[1..3]))? })
    }

    pub fn position_rmse(&self, solution: &Solution) -> Fallible<f64> {
        Ok(rmse(solution.trajectory(), &self.truth, &[0, 1])?)
    }
}
