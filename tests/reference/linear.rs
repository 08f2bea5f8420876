use approx::{assert_abs_diff_eq, assert_relative_eq};
use retrodict::Objective;
use retrodict::prelude::*;
use serde_json::Value;

use crate::{BACKENDS, data, json, matrix, read};

fn load<const M: usize>(case: &str, columns: [&str; M]) -> (Problem, Value) {
    let model = json(&format!("linear/{case}/model.json"));
    let covariance = |key: &str| Covariance::matrix(&matrix(&model[key]));
    let mean: Vec<f64> = serde_json::from_value(model["m0"].clone()).unwrap();
    let mut builder =
        Problem::builder(LinearMotion::new(&matrix(&model["F"]), covariance("Q"))).prior(mean, covariance("P0"));
    for (k, row) in read(&format!("linear/{case}/y.csv"), columns).into_iter().enumerate() {
        let observation = matrix(if model["H"][0][0].is_array() { &model["H"][k] } else { &model["H"] });
        let values = row.map(|value| (!value.is_nan()).then_some(value));
        builder = builder
            .sensor(Sensor::new(LinearSensor::new(&observation), covariance("R")).measurements([(k as f64, values)]));
    }
    (builder.build().unwrap(), model)
}

fn assert_means<const N: usize>(solution: &Solution, case: &str, columns: [&str; N], tolerance: f64) {
    let expected = read(&format!("linear/{case}/expected.csv"), columns);
    assert_eq!(expected.len(), solution.trajectory().steps());
    for (found, expected) in solution.trajectory().means().zip(expected) {
        assert_abs_diff_eq!(found, &expected[..], epsilon = tolerance);
    }
}

fn on_every_backend(problem: &Problem) -> [Solution; 5] {
    BACKENDS.map(|backend| Smoother::new().backend(backend).smooth(problem).unwrap())
}

#[test]
#[ignore = "needs the reference data"]
fn nile_matches_statsmodels() {
    let (problem, model) = load("nile", ["y1"]);
    for solution in on_every_backend(&problem) {
        assert_means(&solution, "nile", ["x1"], 1e-7);
        assert_abs_diff_eq!(solution.log_likelihood(), model["expected_loglik"].as_f64().unwrap(), epsilon = 1e-8);
        for (k, [variance, lag_one]) in read("linear/nile/expected.csv", ["var1", "cov_next"]).into_iter().enumerate() {
            assert_relative_eq!(solution.covariance(k).unwrap()[(0, 0)], variance, max_relative = 1e-9);
            if k + 1 < problem.steps() {
                assert_relative_eq!(solution.lag_one_covariance(k).unwrap()[(0, 0)], lag_one, max_relative = 1e-9);
            }
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn missing_components_match_kfas() {
    let (problem, model) = load("partial_missing", ["y1", "y2", "y3"]);
    for solution in on_every_backend(&problem) {
        assert_means(&solution, "partial_missing", ["x1", "x2", "x3"], 1e-7);
        // The reference has four decimals.
        assert_abs_diff_eq!(solution.log_likelihood(), model["expected_loglik"].as_f64().unwrap(), epsilon = 1e-4);
        for (k, [determinant]) in read("linear/partial_missing/expected.csv", ["det_cov"]).into_iter().enumerate() {
            assert_relative_eq!(solution.covariance(k).unwrap().determinant(), determinant, max_relative = 1e-7);
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn a_time_varying_sensor_matches_matlab() {
    let case = "tvp_var_time_varying_h";
    let (problem, _) = load(case, ["y1", "y2"]);
    let variances = read(&format!("linear/{case}/expected.csv"), ["var1", "var2", "var3", "var4", "var5", "var6"]);
    let solutions = on_every_backend(&problem);
    for solution in &solutions {
        assert_means(solution, case, ["x1", "x2", "x3", "x4", "x5", "x6"], 1e-7);
        for (k, expected) in variances.iter().enumerate() {
            assert_abs_diff_eq!(solution.covariance(k).unwrap().diagonal().as_slice(), &expected[..], epsilon = 1e-8);
        }
    }
    let normal = Objective::taylor(&problem).at(solutions[0].trajectory()).unwrap().normal_matrix().to_dense();
    let expected = std::fs::read_to_string(data(&format!("linear/{case}/expected_precision_54x54.csv"))).unwrap();
    assert_eq!(expected.lines().count(), 54);
    for (i, line) in expected.lines().enumerate() {
        for (j, cell) in line.split(',').enumerate() {
            assert_abs_diff_eq!(normal[(i, j)], cell.trim().parse::<f64>().unwrap(), epsilon = 1e-9);
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn singular_noise_matches_matlab() {
    let solution = Smoother::new().smooth(&load("ar3_singular_q_r", ["y1"]).0).unwrap();
    assert_means(&solution, "ar3_singular_q_r", ["x1", "x2", "x3"], 1e-5);
    assert!(solution.converged());
    for (k, [determinant]) in read("linear/ar3_singular_q_r/expected.csv", ["det_cov"]).into_iter().enumerate() {
        assert_abs_diff_eq!(solution.covariance(k).unwrap().determinant(), determinant, epsilon = 1e-5);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn fitting_the_nile_gives_the_published_variances() {
    let rows = read("linear/nile/y.csv", ["k", "y1"]);
    for initial in [[1.0, 1.0], [1e4, 1e3], [1e6, 1e6], [100.0, 1e5]] {
        let fit = Smoother::new().fit_noise(&initial, |p| {
            let gauge = Sensor::new(Position::new(1), Covariance::variances([p[0]]))
                .measurements(rows.iter().map(|&[k, y]| (k, [y])));
            Problem::builder(RandomWalk::new(1, p[1])).sensor(gauge).build()
        });
        let fit = fit.unwrap();
        assert!(fit.converged, "{initial:?}: {fit:?}");
        assert_relative_eq!(&fit.parameters[..], &[15099.0, 1469.1][..], max_relative = 3e-3);
    }
}
