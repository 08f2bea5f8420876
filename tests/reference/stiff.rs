use retrodict::Error;
use retrodict::prelude::*;

use crate::{BACKENDS, data, read};

#[test]
#[ignore = "needs the reference data"]
fn every_backend_is_right_or_says_that_it_cannot_be() {
    let cases = std::fs::read_to_string(data("stiff/cases.csv")).unwrap();
    let names = cases.lines().skip(1).map(|line| line.split(',').next().unwrap());
    assert_eq!(names.clone().count(), 6);
    for (name, [q, r, prior]) in names.zip(read("stiff/cases.csv", ["q", "r", "prior_variance"])) {
        let rows = read(&format!("stiff/{name}.csv"), ["t", "y", "x", "vx", "var_x", "var_vx", "cov_x_vx"]);
        let sensor = Sensor::new(Position::new(1), Covariance::variances([r]))
            .measurements(rows.iter().map(|row| (row[0], [row[1]])));
        let builder = Problem::builder(ConstantVelocity::new(1, q)).prior([0.0; 2], Covariance::variances([prior; 2]));
        let problem = builder.sensor(sensor).build().unwrap();
        for backend in BACKENDS {
            let solution = match Smoother::new().backend(backend).smooth(&problem) {
                Err(Error::IllConditioned { .. }) if !matches!(backend, Backend::Auto | Backend::Qr) => continue,
                result => result.unwrap(),
            };
            assert!(solution.converged());
            for (k, row) in rows.iter().enumerate() {
                let covariance = solution.covariance(k).unwrap();
                let means = (0..2).map(|i| (solution.mean(k)[i] - row[2 + i]) / row[4 + i].sqrt());
                let variances = (0..2).map(|i| covariance[(i, i)] / row[4 + i] - 1.0);
                let cross = (covariance[(0, 1)] - row[6]) / (row[4] * row[5]).sqrt();
                let worst = means.chain(variances).chain([cross]).fold(0.0_f64, |worst, error| worst.max(error.abs()));
                assert!(worst < 1e-6, "{name} on {backend}, step {k}: {worst:e}");
            }
        }
    }
}
