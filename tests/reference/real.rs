use approx::assert_abs_diff_eq;
use nalgebra::Vector3;
use retrodict::model::wrap_angle;
use retrodict::prelude::*;

use crate::logs::plaza2::Plaza;
use crate::logs::woods::{Noise, Woods};
use crate::{data, read};

fn banded_and_default() -> [Smoother; 2] {
    [Smoother::new().method(Method::LsIeks).backend(Backend::Cholesky).start(Start::DeadReckoning), Smoother::new()]
}

#[test]
#[ignore = "needs the reference data"]
fn woods_matches_the_reference_solve() {
    let woods = Woods::load(&data("woods"), Noise::Isotropic).unwrap();
    for smoother in banded_and_default() {
        let solution = smoother.smooth(&woods.problem).unwrap();
        assert!(solution.converged());
        assert_abs_diff_eq!(solution.cost(), 39206.0744, epsilon = 1e-3);
        assert_abs_diff_eq!(woods.position_rmse(&solution).unwrap(), 0.0283, epsilon = 1e-4);
        for (mean, [x, y, heading]) in
            solution.trajectory().means().zip(read("woods/reference_map.csv", ["x", "y", "th"]))
        {
            assert!((mean[0] - x).abs().max((mean[1] - y).abs()).max(wrap_angle(mean[2] - heading).abs()) < 2e-6);
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn woods_converges_with_noise_of_rank_two() {
    let woods = Woods::load(&data("woods"), Noise::Odometry).unwrap();
    let solution = Smoother::new().smooth(&woods.problem).unwrap();
    assert!(solution.converged(), "{solution:?}");
    assert!(woods.position_rmse(&solution).unwrap() < 0.1);
    let means: Vec<_> = solution.trajectory().means().collect();
    let sideways =
        |pair: &[&[f64]]| (pair[1][1] - pair[0][1]) * pair[0][2].cos() - (pair[1][0] - pair[0][0]) * pair[0][2].sin();
    assert!(means.windows(2).all(|pair| sideways(pair).abs() < 1e-8));
}

#[test]
#[ignore = "needs the reference data"]
fn plaza_matches_the_reference_solve() {
    let plaza = Plaza::load::<3>(&data("plaza2")).unwrap();
    for smoother in banded_and_default() {
        let solution = smoother.smooth(&plaza.problem).unwrap();
        assert!(solution.converged());
        assert_abs_diff_eq!(solution.cost(), 942.7109, epsilon = 1e-3);
        assert_abs_diff_eq!(plaza.position_rmse(&solution).unwrap(), 0.200, epsilon = 5e-4);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn plaza_finds_a_constant_scale() {
    let plaza = Plaza::load::<4>(&data("plaza2")).unwrap();
    let solution = Smoother::new().smooth(&plaza.problem).unwrap();
    assert!(solution.converged());
    assert_abs_diff_eq!(solution.cost(), 942.5493, epsilon = 1e-3);
    assert_abs_diff_eq!(plaza.position_rmse(&solution).unwrap(), 0.200, epsilon = 5e-4);
    assert!(solution.trajectory().means().all(|mean| (mean[3] - 1.06975).abs() < 1e-5));
}

/// The state is `x y z clock`, then their rates.
struct Pseudorange(Vec<[f64; 3]>);

impl DifferentiableSensor<8, 1> for Pseudorange {
    fn predict<T: Real>(&self, reading: Reading, [x, y, z, clock, ..]: [T; 8]) -> [T; 1] {
        let [a, b, c] = self.0[reading.index];
        let distance = ((x - a).powi(2) + (y - b).powi(2) + (z - c).powi(2)).sqrt();
        [distance + (y * a - x * b) * (7.292_115_146_7e-5 / 299_792_458.0) + clock]
    }
}

#[test]
#[ignore = "needs the reference data"]
fn gnss_from_the_centre_of_the_earth_matches_the_reference_solve() {
    let steps = read("gnss_berlin/steps.csv", ["t", "x_true", "y_true", "z_true"]);
    let rows = read("gnss_berlin/pseudoranges.csv", ["k", "pseudorange", "variance", "sat_x", "sat_y", "sat_z"]);
    for (loss, expected) in [(Loss::Squared, 33.04), (Loss::HUBER, 30.71), (Loss::CAUCHY, 30.72)] {
        let motion = MotionFn::new(
            |step, x: [f64; 8]| std::array::from_fn(|i| x[i] + x.get(i + 4).map_or(0.0, |rate| rate * step.dt)),
            |step| {
                let pair = matrix![step.dt.powi(3) / 3.0, step.dt.powi(2) / 2.0; step.dt.powi(2) / 2.0, step.dt];
                SMatrix::from_fn(
                    |i, j| if i % 4 == j % 4 { pair[(i / 4, j / 4)] * [1.0, 1.0, 1.0, 0.1][i % 4] } else { 0.0 },
                )
            },
        );
        let model = Pseudorange(rows.iter().map(|row| [row[3], row[4], row[5]]).collect());
        let mut receiver = Sensor::new(model.autodiff(), Covariance::std([1.0])).loss(loss);
        for row in &rows {
            receiver.push_with_noise(steps[row[0] as usize][0], [row[1]], &Covariance::variances([row[2]]));
        }
        let solution = Smoother::new().smooth(&Problem::builder(motion).sensor(receiver).build().unwrap()).unwrap();
        let horizontal = |(mean, step): (&[f64], &[f64; 4])| {
            let truth = Vector3::from_row_slice(&step[1..]);
            (Vector3::from_row_slice(&mean[..3]) - truth).cross(&truth.normalize()).norm_squared()
        };
        let rmse = (solution.trajectory().means().zip(&steps).map(horizontal).sum::<f64>() / steps.len() as f64).sqrt();
        assert!(solution.converged() && (rmse - expected).abs() < 0.01, "{loss:?}: {rmse}, {solution:?}");
    }
}
