//! Bounds and absolute values against OSQP, Clarabel and IPOPT.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use retrodict::ProblemBuilder;
use retrodict::prelude::*;

use crate::read;

fn with_data(builder: ProblemBuilder, case: &str, model: impl retrodict::model::SensorModel, std: f64) -> Problem {
    let rows = read(&format!("constrained/{case}/data.csv"), ["t", "y"]);
    let sensor = Sensor::new(model, Covariance::std([std])).measurements(rows.into_iter().map(|[t, y]| (t, [y])));
    builder.sensor(sensor).build().unwrap()
}

fn assert_optimum<const N: usize>(solution: &Solution, case: &str, columns: [&str; N], cost: f64) {
    println!("{case}: {} by {:?} in {}", solution.method(), solution.backend(), solution.history().len());
    assert!(solution.converged());
    assert_relative_eq!(solution.cost(), cost, max_relative = 1e-8);
    for (found, expected) in
        solution.trajectory().means().zip(read(&format!("constrained/{case}/expected.csv"), columns))
    {
        assert_abs_diff_eq!(found, &expected[..], epsilon = 1e-4);
    }
}

fn smoothers() -> impl Iterator<Item = Smoother> {
    let methods =
        [Method::Auto, Method::Ieks, Method::LmIeks, Method::LsIeks].map(|method| Smoother::new().method(method));
    methods.into_iter().chain([Backend::Qr, Backend::Rts].map(|backend| Smoother::new().backend(backend)))
}

#[test]
#[ignore = "needs the reference data"]
fn a_box_matches() {
    let builder = Problem::builder(ConstantVelocity::new(1, 0.5)).prior([0.0; 2], Covariance::std([1.0; 2]));
    let problem = with_data(builder.lower([-1.0, -0.6]).upper([1.0, 0.6]), "box", Position::new(1), 0.3);
    for smoother in smoothers().chain([Smoother::new().backend(Backend::Sparse)]) {
        assert_optimum(&smoother.smooth(&problem).unwrap(), "box", ["position", "velocity"], 470.383151806);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn absolute_values_match() {
    let level = Problem::builder(LinearMotion::new(&matrix![1.0], Covariance::std([0.05])));
    let level = level.prior([0.0], Covariance::std([10.0])).motion_loss(MotionLoss::Absolute, [0]);
    let trend = Problem::builder(LinearMotion::new(&matrix![1.0, 1.0; 0.0, 1.0], Covariance::std([0.0, 0.005])));
    let trend = trend.prior([0.0; 2], Covariance::std([10.0, 1.0])).motion_loss(MotionLoss::Absolute, [1]);
    let (level, trend) =
        (with_data(level, "l1_level", Position::new(1), 0.3), with_data(trend, "l1_trend", Position::new(1), 0.5));
    for smoother in smoothers() {
        assert_optimum(&smoother.smooth(&level).unwrap(), "l1_level", ["level"], 692.073155568);
        assert_optimum(&smoother.smooth(&trend).unwrap(), "l1_trend", ["level", "slope"], 595.487577082);
    }
}

fn reactor(lower: [f64; 2]) -> Problem {
    let mut formulas = Formulas::with_states(["a", "b"]);
    let terms = ["a / (0.032*a + 1)", "b + 0.016*a^2 / (0.032*a + 1)", "1e-6", "0", "0", "1e-6"]
        .map(|text| formulas.parse(text).unwrap());
    let builder =
        Problem::builder(formulas.discrete(&terms[..2], &terms[2..])).prior([0.1, 4.5], Covariance::std([6.0; 2]));
    with_data(builder.lower(lower), "reactor", LinearSensor::new(&matrix![1.0, 1.0]), 0.1)
}

#[test]
#[ignore = "needs the reference data"]
fn the_reactor_reaches_its_optimum_from_any_start() {
    let cases = [
        ([0.0; 2], ["nonnegative_a", "nonnegative_b"], 40.030506233),
        ([0.3, 1.2], ["tight_a", "tight_b"], 64.769966138),
    ];
    for (lower, columns, cost) in cases {
        let (problem, mut simulator) = (reactor(lower), Simulator::new(1));
        let stored = [["ekf_a", "ekf_b"], ["free_from_ekf_a", "free_from_ekf_b"]]
            .map(|own| read("constrained/reactor/expected.csv", own));
        let mut tracks = stored.to_vec();
        tracks.extend(
            [[0.0; 2], [0.1, 4.5], [-5.0, -5.0], [100.0, 0.0], [0.0, 100.0]].map(|state| vec![state; problem.steps()]),
        );
        tracks.extend(
            (0..5).map(|_| Vec::from_iter((0..problem.steps()).map(|_| [0; 2].map(|_| 6.0 * simulator.normal())))),
        );
        let given = tracks.into_iter().map(|states| Start::Given(Trajectory::new(states).unwrap()));
        for (number, start) in
            [Start::Auto, Start::DeadReckoning, Start::FirstPass].into_iter().chain(given).enumerate()
        {
            for method in [Method::Auto, Method::LmIeks, Method::LsIeks] {
                println!("start {number} by {method}");
                let solution = Smoother::new().method(method).start(start.clone()).smooth(&problem).unwrap();
                assert_optimum(&solution, "reactor", columns, cost);
            }
        }
    }
}
