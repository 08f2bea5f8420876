//! The paper's three propositions: the IEKS and the IPLS are Gauss–Newton, and a pseudo-measurement
//! makes them Levenberg–Marquardt.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use nalgebra::{DMatrix, DVector};
use retrodict::prelude::*;
use retrodict::{LineSearch, Marquardt, MatrixRoot, Objective, Scaling, SigmaPoints};

use crate::dense::Dense;
use crate::random::{Case, Random};
use crate::{BACKENDS, distance, turn};

/// Every state size from 1 to 20 and two large ones, each with several lengths from one step on.
fn cases(seed: u64) -> impl Iterator<Item = (Case, Random)> {
    (1..=20).chain([37, 66]).flat_map(move |n| [1, 2, 3 + 70 / n].map(|steps| (n, steps))).map(move |(n, steps)| {
        let mut random = Random::new(seed + (100 * n + steps) as u64);
        (Case::new(&mut random, n, steps), random)
    })
}

fn assert_is_step(solution: &Solution, case: &Case, (step, covariance): &(DVector<f64>, DMatrix<f64>)) {
    let n = case.n;
    for (k, mean) in case.means.iter().enumerate() {
        assert_abs_diff_eq!(solution.mean(k), (mean + step.rows(k * n, n)).as_slice(), epsilon = 1e-11);
        assert_abs_diff_eq!(
            solution.covariance(k).unwrap().into_owned(),
            covariance.view((k * n, k * n), (n, n)).into_owned(),
            epsilon = 1e-11
        );
        if k + 1 < case.means.len() {
            let expected = covariance.view((k * n, (k + 1) * n), (n, n)).into_owned();
            assert_abs_diff_eq!(solution.lag_one_covariance(k).unwrap().into_owned(), expected, epsilon = 1e-11);
        }
    }
}

fn literal(method: Method, case: &Case) -> Smoother {
    Smoother::paper(method).sigma_points(SigmaPoints::cubature()).start(Start::Given(case.start()))
}

#[test]
fn one_iteration_is_a_dense_gauss_newton_step() {
    for (case, _) in cases(1) {
        let problem = case.problem(Loss::Squared);
        for method in [Method::Ieks, Method::Ipls] {
            let expected = Dense::new(&case, method == Method::Ipls).solve(0.0, &[]);
            for backend in BACKENDS {
                assert_is_step(
                    &literal(method, &case).backend(backend).max_iterations(1).smooth(&problem).unwrap(),
                    &case,
                    &expected,
                );
            }
        }
    }
}

#[test]
fn one_damped_iteration_is_a_dense_levenberg_marquardt_step() {
    for (case, mut random) in cases(2) {
        let problem = case.problem(Loss::Squared);
        let scaling: Vec<_> = case.means.iter().map(|_| random.covariance(case.n)).collect();
        let matrices = Scaling::Matrices(scaling.iter().map(Covariance::matrix).collect());
        let marquardt = Marquardt::default().initial_lambda(random.between(0.1, 3.0)).scaling(matrices);
        for method in [Method::LmIeks, Method::LmIpls] {
            let dense = Dense::new(&case, method == Method::LmIpls);
            for backend in BACKENDS {
                let solution = literal(method, &case)
                    .marquardt(marquardt.clone())
                    .backend(backend)
                    .max_iterations(1)
                    .smooth(&problem)
                    .unwrap();
                assert_is_step(&solution, &case, &dense.solve(solution.history()[0].lambda, &scaling));
            }
        }
    }
}

#[test]
fn every_method_takes_the_same_iterates_on_every_backend() {
    let rules = [
        SigmaPoints::cubature().root(MatrixRoot::Symmetric),
        SigmaPoints::unscented(1.0, 2.0, 1.0),
        SigmaPoints::gauss_hermite(3),
    ];
    for (case, mut random) in cases(3).filter(|(case, _)| case.n <= 9) {
        let problem = case.problem([Loss::Squared, Loss::Huber(0.5), Loss::Cauchy(1.0)][random.below(3)]);
        for method in Method::PAPER {
            let smoother = if random.below(2) == 0 { Smoother::paper(method) } else { Smoother::new().method(method) };
            let smoother =
                smoother.start(Start::Given(case.start())).max_iterations(3).inner_iterations(1 + random.below(2));
            let smoother = smoother.sigma_points(rules[random.below(if case.n <= 4 { 3 } else { 2 })]);
            let smoother = if random.below(3) == 0 { smoother.line_search(LineSearch::Exact) } else { smoother };
            let solutions = BACKENDS.map(|backend| smoother.clone().backend(backend).smooth(&problem).unwrap());
            for other in &solutions[1..] {
                // An exact search places α to about the root of the rounding error.
                assert!(
                    distance(&solutions[0], other) < 1e-6,
                    "{smoother:?}: {:e} for {other:?}",
                    distance(&solutions[0], other)
                );
                assert_abs_diff_eq!(solutions[0].log_likelihood(), other.log_likelihood(), epsilon = 1e-6);
            }
        }
    }
}

#[test]
fn the_stacked_system_and_the_likelihood_match_dense_formulas() {
    for (case, _) in cases(4) {
        let (problem, start) = (case.problem(Loss::Squared), case.start());
        for (method, objective) in [
            (Method::Ieks, Objective::taylor(&problem)),
            (Method::Ipls, Objective::posterior(&problem, SigmaPoints::cubature(), &start)),
        ] {
            let (system, dense) = (objective.at(&start).unwrap(), Dense::new(&case, method == Method::Ipls));
            let normal = system.normal_matrix().to_dense();
            assert_abs_diff_eq!(
                DMatrix::from_fn(normal.nrows(), normal.ncols(), |i, j| normal[(i, j)]),
                dense.normal,
                epsilon = 1e-10
            );
            assert_abs_diff_eq!(system.gradient(), dense.gradient, epsilon = 1e-10);
            assert_relative_eq!(system.cost(), dense.cost, max_relative = 1e-12);
            assert_relative_eq!(system.residual().norm_squared(), 2.0 * dense.cost, max_relative = 1e-12);
            for backend in BACKENDS {
                let smoother = Smoother::new()
                    .method(method)
                    .sigma_points(SigmaPoints::cubature())
                    .backend(backend)
                    .start(Start::Given(start.clone()))
                    .max_iterations(0);
                assert_abs_diff_eq!(
                    smoother.smooth(&problem).unwrap().log_likelihood(),
                    dense.log_likelihood(),
                    epsilon = 1e-9
                );
            }
        }
    }
}

fn moved(start: &Trajectory, direction: &DVector<f64>, length: f64) -> Trajectory {
    let flat: Vec<f64> = start.means().flatten().zip(direction).map(|(x, d)| x + length * d).collect();
    Trajectory::new(flat.chunks(start.state_size())).unwrap()
}

#[test]
fn the_gradient_matches_finite_differences() {
    for (case, mut random) in cases(5).filter(|(case, _)| case.n <= 6) {
        let (problem, start) =
            (case.problem([Loss::Squared, Loss::Huber(0.5), Loss::Cauchy(1.0)][random.below(3)]), case.start());
        let mut objectives = vec![Objective::taylor(&problem)];
        for points in [
            SigmaPoints::cubature().root(MatrixRoot::Symmetric),
            SigmaPoints::unscented(0.8, 2.0, 1.0),
            SigmaPoints::gauss_hermite(2),
        ] {
            objectives.push(Objective::posterior(&problem, points, &start));
        }
        let size = case.n * case.means.len();
        let (point, direction) = (moved(&start, &random.vector(size), 0.3), random.vector(size));
        for objective in objectives {
            let cost = |length| objective.at(&moved(&point, &direction, length)).unwrap().cost();
            let slope = objective.at(&point).unwrap().gradient().dot(&direction);
            assert_relative_eq!(slope, (cost(1e-6) - cost(-1e-6)) / 2e-6, epsilon = 1e-6, max_relative = 1e-6);
        }
    }
}

/// The searches use the paper's directional derivative; here it is taken by differences instead.
#[test]
fn line_searches_meet_their_conditions() {
    let mut shortened = 0;
    for seed in 0..40 {
        let mut case = Case::new(&mut Random::new(seed), 2, 8);
        case.means.iter_mut().for_each(|mean| *mean *= 8.0);
        case.measurements
            .iter_mut()
            .flatten()
            .flat_map(|(_, values)| values)
            .flatten()
            .for_each(|value| *value *= 30.0);
        let (problem, start) = (case.problem(Loss::Squared), case.start());
        for (method, objective) in [
            (Method::LsIeks, Objective::taylor(&problem)),
            (Method::LsIpls, Objective::posterior(&problem, SigmaPoints::cubature(), &start)),
        ] {
            let step = Dense::new(&case, method == Method::LsIpls).solve(0.0, &[]).0;
            let cost = |alpha| objective.at(&moved(&start, &step, alpha)).unwrap().cost();
            let slope = |alpha| (cost(alpha + 1e-6) - cost(alpha - 1e-6)) / 2e-6;
            let first = |search| {
                literal(method, &case).line_search(search).max_iterations(1).smooth(&problem).unwrap().history()[0]
            };

            let wolfe = first(LineSearch::ArmijoWolfe { c1: 0.4, c2: 0.6 });
            assert_relative_eq!(wolfe.cost, cost(wolfe.step_length), max_relative = 1e-8);
            assert!(wolfe.cost <= cost(0.0) + 0.4 * wolfe.step_length * slope(0.0));
            assert!(wolfe.step_length == 1.0 || slope(wolfe.step_length) >= 0.6 * slope(0.0));
            let exact = first(LineSearch::Exact).step_length;
            assert!(slope(exact).abs() < 1e-4 * -slope(0.0) || (exact == 1.0 && slope(1.0) < 0.0));
            shortened += usize::from(wolfe.step_length < 1.0 && exact < 1.0);
        }
    }
    assert!(shortened >= 10, "only {shortened} searches were put to the test");
}

#[test]
fn the_cross_check_finds_no_difference() {
    let check = Smoother::new().cross_check(&turn::ranges(3, 200).0).unwrap();
    assert!(check.mean_difference < 1e-4 && check.covariance_difference < 1e-4, "{check:?}");

    let sensor =
        Sensor::new(Position::new(1), Covariance::std([1.0])).measurements([(0.0, [1.0]), (1.0, [3.0]), (3.0, [4.0])]);
    let without_prior = Problem::builder(ConstantVelocity::new(1, 1.0)).sensor(sensor).build().unwrap();
    let check = Smoother::new().cross_check(&without_prior).unwrap();
    assert!(check.mean_difference < 1e-9 && check.covariance_difference < 1e-9, "{check:?}");
}

#[test]
fn many_tracks_and_reused_memory_agree_with_fresh_solves() {
    let problems: Vec<_> = [(3, 40), (1, 1), (7, 5), (3, 40)]
        .map(|(n, steps)| Case::new(&mut Random::new(9), n, steps).problem(Loss::Squared))
        .into();
    let mut workspace = retrodict::Workspace::new();
    for backend in BACKENDS {
        let smoother = Smoother::new().backend(backend);
        for (problem, together) in problems.iter().zip(smoother.smooth_all(&problems)) {
            let (fresh, reused) =
                (smoother.smooth(problem).unwrap(), smoother.smooth_in(problem, &mut workspace).unwrap());
            assert_eq!((distance(&fresh, &together.unwrap()), distance(&fresh, &reused)), (0.0, 0.0));
            workspace.recycle(reused);
        }
    }
}
