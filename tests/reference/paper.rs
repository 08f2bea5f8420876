use approx::assert_abs_diff_eq;
use retrodict::SigmaPoints;
use retrodict::prelude::*;

use crate::{BACKENDS, formulas, read};

fn turn(bearings: bool) -> Problem {
    let rows = read("paper/turn.csv", ["t", "range_1", "range_2", "bearing_1", "bearing_2"]);
    let prior = Covariance::variances([0.1, 0.1, 1.0, 1.0, 1.0]);
    let mut builder = Problem::builder(CoordinatedTurn::new(0.01, 10.0)).prior([0.0, 0.0, 1.0, 0.0, 0.0], prior);
    for (i, station) in [[-1.5, 0.5], [1.0, 1.0]].into_iter().enumerate() {
        let (sensor, column) = match bearings {
            true => (Sensor::new(Bearing::from_station(station), Covariance::std([0.5])), 3 + i),
            false => (Sensor::new(Range::new(station), Covariance::std([0.5])), 1 + i),
        };
        builder = builder.sensor(sensor.measurements(rows.iter().map(|row| (row[0], [row[column]]))));
    }
    builder.build().unwrap()
}

fn worst_difference(solution: &Solution, file: &str) -> f64 {
    let expected = read(file, ["x", "y", "vx", "vy", "omega"]);
    assert_eq!(expected.len(), solution.trajectory().steps());
    let found = solution.trajectory().means().flatten();
    found.zip(expected.iter().flatten()).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

fn from_zeros(method: Method, backend: Backend, iterations: usize) -> Smoother {
    let zeros = Trajectory::new([[0.0; 5]; 500]).unwrap();
    Smoother::paper(method).backend(backend).start(Start::Given(zeros)).max_iterations(iterations)
}

#[test]
#[ignore = "needs the reference data"]
fn bearing_iterates_match_the_authors_on_every_backend() {
    let problem = turn(true);
    for backend in BACKENDS {
        for method in Method::PAPER {
            let searches = matches!(method, Method::LsIeks | Method::LsIpls);
            for iterations in [1, 3, 10].into_iter().filter(|&count| count != 3 || !searches) {
                let solution = from_zeros(method, backend, iterations).smooth(&problem).unwrap();
                let file = format!("paper/bearing_{method}_{iterations}.csv");
                let difference = worst_difference(&solution, &file);
                assert!(difference < 1e-5, "{file} on {backend}: {difference:e}");
                if iterations == 10 {
                    for (k, variances) in
                        read(&file, ["var_x", "var_y", "var_vx", "var_vy", "var_omega"]).iter().enumerate()
                    {
                        for (i, variance) in variances.iter().enumerate() {
                            assert_abs_diff_eq!(solution.covariance(k).unwrap()[(i, i)], variance, epsilon = 1e-5);
                        }
                    }
                }
            }
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn range_iterates_match_the_authors_on_every_backend() {
    let problem = turn(false);
    for backend in BACKENDS {
        for (method, iterations) in [(Method::Ieks, 1), (Method::Ieks, 10), (Method::LmIeks, 1), (Method::LmIeks, 10)] {
            let solution = from_zeros(method, backend, iterations).smooth(&problem).unwrap();
            let difference = worst_difference(&solution, &format!("paper/range_{method}_{iterations}.csv"));
            assert!(difference < 1e-5, "{method} {iterations} on {backend}: {difference:e}");
        }
        let eks = Smoother::paper(Method::Ieks).backend(backend).max_iterations(0).smooth(&problem).unwrap();
        assert!(worst_difference(&eks, "paper/range_eks.csv") < 1e-5);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_papers_problem_runs_on_cholesky_by_default() {
    for bearings in [true, false] {
        let solution = Smoother::new().smooth(&turn(bearings)).unwrap();
        assert_eq!((solution.backend(), solution.converged()), (Backend::Cholesky, true));
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_unscented_smoother_matches_on_the_growth_model() {
    let rows = read("paper/growth.csv", ["k", "y", "x_smoothed", "var_smoothed"]);
    let motion = MotionFn::new(
        |step, [x]| [0.9 * x + 10.0 * x / (1.0 + x * x) + 8.0 * (1.2 * step.time).cos()],
        |_| matrix![1.0],
    );
    let sensor = Sensor::new(SensorFn::new(|_, [x]| [x * x / 20.0]), Covariance::std([1.0]));
    let sensor = sensor.measurements(rows.iter().map(|row| (row[0], [row[1]])));
    let problem = Problem::builder(motion).prior([5.0], Covariance::variances([4.0])).sensor(sensor).build().unwrap();
    let smoother = Smoother::new().method(Method::Ipls).sigma_points(SigmaPoints::unscented(1.0, 0.0, 0.5));
    let solution = smoother.start(Start::FirstPass).max_iterations(0).smooth(&problem).unwrap();
    for (k, row) in rows.iter().enumerate() {
        assert_abs_diff_eq!(solution.mean(k)[0], row[2], epsilon = 1e-8);
        assert_abs_diff_eq!(solution.covariance(k).unwrap()[(0, 0)], row[3], epsilon = 1e-8);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_problem_written_as_formulas_gives_the_authors_iterates() {
    let rows = read("paper/turn.csv", ["t", "bearing_1", "bearing_2"]);
    let prior = Covariance::variances([0.1, 0.1, 1.0, 1.0, 1.0]);
    let mut builder = Problem::builder(formulas::motion()).prior([0.0, 0.0, 1.0, 0.0, 0.0], prior);
    for (column, station) in [(1, [-1.5, 0.5]), (2, [1.0, 1.0])] {
        let sensor = Sensor::new(formulas::bearing(station), Covariance::std([0.5]));
        builder = builder.sensor(sensor.measurements(rows.iter().map(|row| (row[0], [row[column]]))));
    }
    let problem = builder.build().unwrap();
    for (method, iterations) in Method::PAPER.into_iter().flat_map(|method| [(method, 1), (method, 10)]) {
        let solution = from_zeros(method, Backend::Auto, iterations).smooth(&problem).unwrap();
        let difference = worst_difference(&solution, &format!("paper/bearing_{method}_{iterations}.csv"));
        assert!(difference < 1e-5, "{method} {iterations}: {difference:e}");
    }
}
