//! Sensors that are not Gaussian, and losses on the motion.

use std::f64::consts::{PI, SQRT_2};

use approx::{assert_abs_diff_eq, assert_relative_eq};
use nalgebra::{DMatrix, DVector};
use retrodict::formula::FormulaSensor;
use retrodict::prelude::*;
use retrodict::{Error, Item, ProblemBuilder};

use crate::BACKENDS;
use crate::grid::{Exact, normal};

/// Of the states `x` and `y`.
pub fn formulas(texts: &[&str]) -> FormulaSensor {
    let mut formulas = Formulas::with_states(["x", "y"]);
    let terms = Vec::from_iter(texts.iter().map(|text| formulas.parse(text).unwrap()));
    formulas.sensor(&terms)
}

pub fn level(memory: f64, std: f64) -> ProblemBuilder {
    Problem::builder(LinearMotion::new(&matrix![memory], Covariance::std([std]))).prior([0.0], Covariance::std([1.0]))
}

pub fn direct(std: f64) -> Sensor {
    Sensor::new(Position::new(1), Covariance::std([std]))
}

pub fn measured(builder: &ProblemBuilder, sensor: &Sensor, rows: &[Vec<f64>]) -> retrodict::Result<Problem> {
    let present = |row: &Vec<f64>| Vec::from_iter(row.iter().map(|&value| (!value.is_nan()).then_some(value)));
    builder.clone().sensor(sensor.clone().measurements((0..).map(f64::from).zip(rows.iter().map(present)))).build()
}

/// The truth, and each step's values. `like` is a row of the sensor's.
pub fn simulated(
    builder: &ProblemBuilder,
    sensor: &Sensor,
    like: &[f64],
    steps: usize,
    seed: u64,
) -> (Trajectory, Vec<Vec<f64>>) {
    let problem = measured(builder, sensor, &vec![like.to_vec(); steps]).unwrap();
    let (truth, mut values) = Simulator::new(seed).problem(&problem, vec![0.1; problem.state_size()]).unwrap();
    (truth, values.remove(0))
}

/// The share of the first component's truths within their 95% intervals, in some simulated logs that all converge.
pub fn coverage(builder: &ProblemBuilder, sensor: &Sensor, like: &[f64]) -> f64 {
    let of_seed = |seed: u64| {
        let (truth, values) = simulated(builder, sensor, like, 200, seed);
        let solution = Smoother::new().smooth(&measured(builder, sensor, &values).unwrap()).unwrap();
        assert!(solution.converged(), "{seed}");
        (0..200)
            .filter(|&k| (solution.mean(k)[0] - truth.mean(k)[0]).abs() < 1.96 * solution.std(k, 0).unwrap())
            .count()
    };
    (0..20).map(of_seed).sum::<usize>() as f64 / 4000.0
}

fn cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}

/// With three degrees of freedom.
fn student(error: f64, scale: f64) -> f64 {
    2.0 / (PI * 3.0_f64.sqrt() * scale * (1.0 + (error / scale).powi(2) / 3.0).powi(2))
}

fn poisson(y: f64, mean: f64) -> f64 {
    (y * mean.ln() - mean - libm::lgamma(y + 1.0)).exp()
}

/// Its name, the sensor, a row of its, and the density of a row in a state.
type Kind = (&'static str, Sensor, &'static [f64], fn(&[f64], f64) -> f64);

fn kinds() -> Vec<Kind> {
    let (x, noise, mean) = (|| Position::new(1), || Covariance::std([0.3]), || formulas(&["2 * exp(x)"]));
    vec![
        ("poisson", Sensor::poisson(mean()), &[1.0], |y, x| poisson(y[0], 2.0 * x.exp())),
        ("identity", Sensor::poisson(formulas(&["10 + x"])), &[1.0], |y, x| poisson(y[0], 10.0 + x)),
        ("binomial", Sensor::binomial(formulas(&["logistic(x)"]), [2.0]), &[1.0], |y, x| {
            (1.0 + f64::from(y[0] == 1.0)) * (y[0] * x).exp() / (1.0 + x.exp()).powi(2)
        }),
        ("negative binomial", Sensor::negative_binomial(mean(), [2.0]), &[1.0], |y, x| {
            (y[0] + 1.0) / ((1.0 + (-x).exp()).powf(y[0]) * (1.0 + x.exp()).powi(2))
        }),
        ("gamma", Sensor::gamma(mean(), [2.0]), &[1.0], |y, x| y[0] * (-2.0 * x - y[0] / x.exp()).exp()),
        ("volatility", Sensor::state_noise(formulas(&["0", "exp(x / 2)"])), &[1.0], |y, x| {
            normal(y[0], (0.5 * x).exp())
        }),
        ("student", Sensor::student_t(x(), noise(), 3.0), &[1.0], |y, x| student(y[0] - x, 0.3)),
        ("censored", Sensor::censored(x(), noise(), [-0.2], [1.0]), &[0.0], |y, x| match y[0] {
            ..=-0.2 => cdf((-0.2 - x) / 0.3),
            1.0.. => cdf((x - 1.0) / 0.3),
            value => normal(value - x, 0.3),
        }),
        ("interval", Sensor::interval(x(), noise()), &[0.0, 1.0], |y, x| cdf((y[1] - x) / 0.3) - cdf((y[0] - x) / 0.3)),
    ]
}

#[test]
fn laplace_matches_a_dense_solve_by_finite_differences() {
    const STEPS: usize = 25;
    // About one log in twelve has an outlier of Student's whose curvature is too negative for Cholesky.
    for (seed, (name, sensor, like, density)) in (0..50).flat_map(|seed| std::iter::repeat(seed).zip(kinds())) {
        let (builder, h) = (level(1.0, 0.3), 1e-3);
        let mut values = simulated(&builder, &sensor, like, STEPS, seed).1;
        values[7].fill(f64::NAN);
        for backend in BACKENDS {
            let smoother = Smoother::new().method(Method::LsIeks).backend(backend);
            let solution = smoother.smooth(&measured(&builder, &sensor, &values).unwrap()).unwrap();
            let x = DVector::from_fn(STEPS, |k, _| solution.mean(k)[0]);
            let whitening = DMatrix::from_fn(STEPS, STEPS, |i, j| {
                (f64::from(i == j) - f64::from(i == j + 1)) / if i == 0 { 1.0 } else { 0.3 }
            });
            let logs = |shift: f64| {
                x.map_with_location(|k, _, x| if k == 7 { 0.0 } else { density(&values[k], x + shift).ln() })
            };
            let prior = whitening.tr_mul(&whitening);
            let hessian = &prior - DMatrix::from_diagonal(&(logs(h) - 2.0 * logs(0.0) + logs(-h))) / (h * h);
            let covariance = hessian.try_inverse().unwrap();
            let step = &covariance * ((logs(h) - logs(-h)) / (2.0 * h) - &prior * &x);
            assert!(step.amax() < 1e-5, "{name} {seed} by {backend:?}: {}", step.amax());
            (0..STEPS).for_each(|k| {
                assert_relative_eq!(solution.std(k, 0).unwrap(), covariance[(k, k)].sqrt(), max_relative = 1e-4)
            });
            assert_relative_eq!(solution.covariance_between(2, 5).unwrap()[0], covariance[(2, 5)], max_relative = 1e-3);
            let expected =
                logs(0.0).sum() - 0.5 * x.dot(&(&prior * &x)) + 0.5 * (prior * covariance).determinant().ln();
            assert_abs_diff_eq!(solution.log_likelihood(), expected, epsilon = 1e-4);
        }
    }
}

/// Its error bars, its likelihood and its weighted means.
pub fn assert_near_exact(name: &str, problem: &Problem, exact: &Exact) {
    let solution = Smoother::new().smooth(problem).unwrap();
    let weighted = solution.weighted_samples(4000, 1).unwrap();
    println!("{name}: {} against {}, {}", solution.log_likelihood(), exact.log_likelihood, weighted.effective_size());
    assert!(!weighted.is_poor() && (solution.log_likelihood() - exact.log_likelihood).abs() < 0.3);
    for k in 0..problem.steps() {
        assert_relative_eq!(solution.std(k, 0).unwrap(), exact.distance(k, solution.mean(k)[0]), max_relative = 0.15);
        let error = (exact.variances[k] / weighted.effective_size()).sqrt();
        assert_abs_diff_eq!(weighted.moments().mean(k)[0], exact.means[k], epsilon = 5.0 * error);
    }
}

#[test]
fn the_default_is_near_the_exact_posterior() {
    for (name, sensor, like, density) in kinds() {
        let (builder, change) = (level(1.0, 0.3), |change: f64| normal(change, 0.3));
        let values = simulated(&builder, &sensor, like, 12, 2).1;
        let exact = Exact::new([-6.0, 6.0], 12, change, |k, x| density(&values[k], x));
        assert_near_exact(name, &measured(&builder, &sensor, &values).unwrap(), &exact);
    }
    let laplace: fn(f64) -> f64 = |change| (-change.abs() / 0.3).exp() / 0.6;
    for (loss, change) in [(MotionLoss::Absolute, laplace), (MotionLoss::StudentT(3.0), |change| student(change, 0.3))]
    {
        let builder = level(1.0, 0.3).motion_loss(loss, [0]);
        let values = simulated(&builder, &direct(0.5), &[0.0], 8, 2).1;
        let exact = Exact::new([-8.0, 8.0], 8, change, |k, x| normal(values[k][0] - x, 0.5));
        assert_near_exact(&format!("{loss:?}"), &measured(&builder, &direct(0.5), &values).unwrap(), &exact);
    }
}

#[test]
fn simulated_intervals_cover() {
    let sensors = kinds().into_iter().map(|(name, sensor, like, _)| (name, coverage(&level(0.95, 0.3), &sensor, like)));
    let losses = [MotionLoss::Absolute, MotionLoss::STUDENT_T, MotionLoss::StudentT(1.0)];
    let motions =
        losses.map(|loss| ("a loss", coverage(&level(1.0, 0.1).motion_loss(loss, [0]), &direct(0.5), &[0.0])));
    for (name, share) in sensors.chain(motions) {
        println!("{name}: {share:.3}");
        assert!((0.9..0.99).contains(&share));
    }
}

#[test]
fn a_density_of_ones_own_is_the_ready_made_one() {
    let (builder, ready) = (level(0.95, 0.3), Sensor::poisson(formulas(&["exp(x)"])));
    let values = simulated(&builder, &ready, &[1.0], 60, 3).1;
    let solve = |sensor: &Sensor| Smoother::new().smooth(&measured(&builder, sensor, &values).unwrap()).unwrap();
    let by_function = SensorFn::new(|_, [x, y]: [f64; 2]| [poisson(y, x.exp()).ln()]);
    let sensors = [
        Sensor::density(formulas(&["y * x - exp(x) - gammaln(y + 1)"]), 1),
        Sensor::density(by_function, 1),
        Sensor::poisson(SensorFn::new(|_, [x]: [f64; 1]| [x.exp()])),
    ];
    for sensor in &sensors {
        assert!(crate::distance(&solve(&ready), &solve(sensor)) < 1e-4);
        assert_abs_diff_eq!(solve(&ready).log_likelihood(), solve(sensor).log_likelihood(), epsilon = 1e-4);
    }
}

#[test]
fn many_censored_values_of_one_number_are_matched_together() {
    let sensor = Sensor::censored(Position::new(1), Covariance::std([1.0]), [1.0], [f64::INFINITY]);
    let values = simulated(&level(1.0, 0.0), &sensor, &[1.0], 2000, 1).1;
    let problem = measured(&level(1.0, 0.0), &sensor, &values).unwrap();
    // So many make the posterior Gaussian.
    let [matched, laplace] =
        [Method::Auto, Method::LsIeks].map(|method| Smoother::new().method(method).smooth(&problem).unwrap());
    assert!(crate::distance(&matched, &laplace) < 0.03);
}

#[test]
fn the_search_finds_jumps() {
    for (seed, scale) in (0..10).zip([0.05, 0.01, 1e-4].into_iter().cycle()) {
        let (mut noise, truth) = (Simulator::new(seed), |k: usize| [0.0, 7.0, -1.0, 6.0][k / 50]);
        let values = Vec::from_iter((0..200).map(|k| vec![truth(k) + noise.normal()]));
        let problem =
            measured(&level(1.0, scale).motion_loss(MotionLoss::STUDENT_T, [0]), &direct(1.0), &values).unwrap();
        let from_truth = Smoother::new().start(Start::Given(Trajectory::new((0..200).map(|k| [truth(k)])).unwrap()));
        assert!(
            Smoother::new().smooth(&problem).unwrap().cost() < from_truth.smooth(&problem).unwrap().cost() + 1e-3,
            "{seed}"
        );
    }
}

#[test]
fn fits_find_the_levels_of_every_kind() {
    type Model = fn(f64, f64) -> (ProblemBuilder, Sensor);
    let models: [Model; 6] = [
        |a, b| (level(0.95, a), Sensor::negative_binomial(formulas(&["5 * exp(x)"]), [1.0 / b])),
        |a, b| (level(0.95, a), Sensor::student_t(Position::new(1), Covariance::std([b]), 3.0)),
        |a, b| (level(0.95, a), Sensor::censored(Position::new(1), Covariance::std([b]), [0.0], [f64::INFINITY])),
        |a, b| (level(1.0, a).motion_loss(MotionLoss::STUDENT_T, [0]), direct(b)),
        |a, b| (level(1.0, a).motion_loss(MotionLoss::Absolute, [0]), direct(b)),
        |a, b| (level(0.9, a).lower([-0.2]), direct(b)),
    ];
    for (number, model) in models.into_iter().enumerate() {
        let (truth, (builder, sensor)) = ([0.2, 0.4], model(0.2, 0.4));
        let values = simulated(&builder, &sensor, &[1.0], 600, 1).1;
        let build = |p: &[f64]| measured(&model(p[0], p[1]).0, &model(p[0], p[1]).1, &values);
        let fit = Smoother::new().fit_noise(&[1.0, 1.0], build).unwrap();
        assert!(fit.converged, "{number}");
        (0..2).for_each(|i| {
            assert_abs_diff_eq!(fit.parameters[i], truth[i], epsilon = 4.0 * fit.covariance[(i, i)].sqrt())
        });
        let solution = Smoother::new().smooth(&build(&fit.parameters).unwrap()).unwrap();
        assert_abs_diff_eq!(solution.log_likelihood(), fit.log_likelihood, epsilon = 0.05);
    }
}

#[test]
fn residuals_and_predictions_suit_counts() {
    let (builder, sensor) = (level(0.95, 0.3), Sensor::poisson(formulas(&["exp(x)"])));
    let values = simulated(&builder, &sensor, &[1.0], 2000, 1).1;
    let solution = Smoother::new().smooth(&measured(&builder, &sensor, &values).unwrap()).unwrap();
    for residual in &solution.residuals()[..20] {
        let (y, mean) = (values[residual.index()][0], solution.mean(residual.step())[0].exp());
        let best = if y == 0.0 { 1.0 } else { poisson(y, y) };
        assert_relative_eq!(residual.normalized().powi(2), 2.0 * (best / poisson(y, mean)).ln(), epsilon = 1e-9);
    }
    let squares = solution.leave_one_out().unwrap().into_iter().map(|error| error.studentized()[0].unwrap().powi(2));
    assert_abs_diff_eq!(squares.sum::<f64>() / 2000.0, 1.0, epsilon = 0.2);
    let (prediction, variance) = (&solution.predict(&sensor, &[5.0]).unwrap()[0], solution.std(5, 0).unwrap().powi(2));
    let mean = (solution.mean(5)[0] + 0.5 * variance).exp();
    assert_relative_eq!(prediction.mean()[0], mean, max_relative = 1e-12);
    assert_relative_eq!(prediction.covariance()[0], mean + mean * mean * variance.exp_m1(), max_relative = 1e-12);
    assert!(solution.warnings().is_empty() && solution.weighted_samples(100, 1).unwrap().is_poor());

    let spread = Sensor::negative_binomial(formulas(&["20 * exp(x)"]), [1.0]);
    let overdispersed = simulated(&builder, &spread, &[1.0], 300, 1).1;
    let problem = measured(&builder, &Sensor::poisson(formulas(&["20 * exp(x)"])), &overdispersed).unwrap();
    assert!(matches!(Smoother::new().smooth(&problem).unwrap().warnings()[0], Warning::LargeResiduals { .. }));
}

#[test]
fn a_bad_value_names_its_row() {
    let (x, noise) = (|| Position::new(1), || Covariance::std([1.0]));
    let cases = [
        (Sensor::poisson(x()), vec![-1.0]),
        (Sensor::negative_binomial(x(), [2.0]), vec![1.5]),
        (Sensor::binomial(x(), [5.0, 5.0, 3.0]), vec![4.0]),
        (Sensor::gamma(x(), [2.0]), vec![0.0]),
        (Sensor::censored(x(), noise(), [0.0, 0.0, 3.0], [2.0]), vec![1.0]),
        (Sensor::interval(x(), noise()), vec![2.0, 1.0]),
    ];
    for (sensor, bad) in cases {
        let error =
            measured(&level(1.0, 1.0), &sensor, &[vec![1.0; bad.len()], vec![1.0; bad.len()], bad]).unwrap_err();
        assert!(matches!(error, Error::InvalidModel { item: Item::Measurement { index: 2, .. }, .. }), "{error}");
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let (builder, counts) = (level(1.0, 1.0), Sensor::poisson(formulas(&["1 + x^2"])));
    let says = |error: Error, text: &str| assert!(error.to_string().contains(text), "{error}");
    says(measured(&builder, &counts.clone().loss(Loss::HUBER), &[vec![1.0]]).unwrap_err(), "a robust loss");
    says(measured(&builder, &counts.clone().bias(Bias::new([1.0])), &[vec![1.0]]).unwrap_err(), "a bias");
    let problem = measured(&builder, &counts, &[vec![1.0], vec![2.0]]).unwrap();
    says(Smoother::new().method(Method::Ipls).smooth(&problem).unwrap_err(), "sigma points");
    says(Smoother::paper(Method::Ieks).smooth(&problem).unwrap_err(), "a Poisson sensor");
    let own = measured(&builder, &Sensor::density(formulas(&["-(x - y)^2"]), 1), &[vec![1.0]]).unwrap();
    says(Simulator::new(1).problem(&own, [0.0]).unwrap_err(), "a simulation");
}

#[test]
fn a_flat_sensor_and_a_stray_zero_are_warned_of() {
    let kinds = |sensor: &Sensor, values: &[Vec<f64>]| {
        let solution = Smoother::new().smooth(&measured(&level(0.95, 0.5), sensor, values).unwrap()).unwrap();
        Vec::from_iter(solution.warnings().iter().map(Warning::kind))
    };
    for (text, saturates) in [("min(max(x, -1), 1)", true), ("x + x^3", false)] {
        let sensor = Sensor::new(formulas(&[text]), Covariance::std([0.05]));
        for seed in 0..5 {
            assert_eq!(
                kinds(&sensor, &simulated(&level(0.95, 0.5), &sensor, &[0.0], 100, seed).1).contains(&"saturated"),
                saturates
            );
        }
    }
    let mut sensor = direct(1.0);
    [2.0, 0.0, 1.0_f64]
        .into_iter()
        .zip(1..)
        .for_each(|(y, k)| sensor.push_with_noise(f64::from(k), [y], &Covariance::variances([y])));
    assert_eq!(kinds(&sensor, &[]), ["exact-measurements"]);
}

#[test]
fn a_density_of_ones_own_is_found_from_afar() {
    for (centre, text) in [(20.0, "log(exp(-(y - x)^2 / 2) + 0.001)"), (5e6, "-(y - x)^2 / 2")] {
        let values = Vec::from_iter((0..30).map(|k| vec![centre + f64::from(k % 3 - 1)]));
        let problem =
            measured(&Problem::builder(RandomWalk::new(1, 0.01)), &Sensor::density(formulas(&[text]), 1), &values);
        assert_abs_diff_eq!(Smoother::new().smooth(&problem.unwrap()).unwrap().mean(15)[0], centre, epsilon = 0.1);
    }
}

#[test]
fn counts_without_a_mode_are_warned_of() {
    let problem = measured(
        &Problem::builder(RandomWalk::new(1, 0.01)),
        &Sensor::poisson(formulas(&["exp(x)"])),
        &vec![vec![0.0]; 30],
    );
    assert!(matches!(Smoother::new().smooth(&problem.unwrap()).unwrap().warnings(), [Warning::Undetermined { .. }]));
}

#[test]
fn a_function_of_the_users_is_not_tried_far_from_the_track() {
    let near = SensorFn::new(|_, [x]: [f64; 1]| [if x > 0.5 { x.ln() } else { panic!("{x} is far away") }]);
    let builder = Problem::builder(RandomWalk::new(1, 0.1)).prior([1.0], Covariance::std([0.1]));
    let problem = measured(&builder, &Sensor::new(near, Covariance::std([0.1])), &vec![vec![0.0]; 10]).unwrap();
    assert!(
        Smoother::new()
            .start(Start::FirstPass)
            .smooth(&problem)
            .unwrap()
            .warnings()
            .iter()
            .all(|own| own.kind() != "saturated")
    );
}
