//! Bounds, inequalities and absolute values.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use nalgebra::{DMatrix, DVector};
use retrodict::prelude::*;
use retrodict::{Error, ProblemBuilder};

use crate::densities::{assert_near_exact, coverage, direct, formulas, level, measured, simulated};
use crate::grid::{Exact, normal};

/// The least of ½ xᵀHx − gᵀx plus, for each row a of `rows`, the most of z (a·x − b) over z in its range. That is a limit
/// for the range from zero to infinity, and an absolute value for that from −1 to 1. It ascends the dual by coordinates.
fn least(hessian: DMatrix<f64>, gradient: &DVector<f64>, rows: &[(DVector<f64>, f64, [f64; 2])]) -> DVector<f64> {
    let inverse = hessian.try_inverse().unwrap();
    let (mut x, mut duals) = (&inverse * gradient, vec![0.0_f64; rows.len()]);
    let responses = Vec::from_iter(rows.iter().map(|row| &inverse * &row.0));
    for _ in 0..200_000 {
        let mut largest = 0.0_f64;
        for (((row, end, [low, high]), response), dual) in rows.iter().zip(&responses).zip(&mut duals) {
            let change = (*dual + (row.dot(&x) - end) / row.dot(response)).clamp(*low, *high) - *dual;
            x.axpy(-change, response, 1.0);
            (*dual, largest) = (*dual + change, largest.max(change.abs()));
        }
        if largest < 1e-10 {
            break;
        }
    }
    x
}

#[test]
fn random_problems_match_a_dense_solve_in_any_units() {
    const STEPS: usize = 12;
    for seed in 0..24 {
        let (mut random, n) = (Simulator::new(seed), [1, 2, 3, 7][seed as usize % 4]);
        let transition = DMatrix::from_fn(n, n, |i, j| 0.8 * f64::from(i == j) + 0.2 * random.normal());
        let (slopes, values) =
            (DVector::from_fn(n, |_, _| random.normal()), DVector::from_fn(n * STEPS, |_, _| random.normal()));
        let (units, is_absolute) = (DVector::from_fn(n, |_, _| 10.0_f64.powf(2.0 * random.normal())), |i: usize| {
            (seed as usize / 4 + i) % 2 == 1
        });
        let (mut hessian, mut rows) = (DMatrix::identity(n * STEPS, n * STEPS) * 4.0, Vec::new());
        let placed = |at: usize, entries: &[f64]| {
            DVector::from_fn(n * STEPS, |j, _| *entries.get(j.wrapping_sub(at)).unwrap_or(&0.0))
        };
        for (k, i) in (0..STEPS).flat_map(|k| (0..n).map(move |i| (k, i))) {
            let noise = match k {
                0 => placed(i, &[1.0]),
                _ => (placed(k * n + i, &[1.0]) - placed((k - 1) * n, transition.row(i).transpose().as_slice())) / 0.4,
            };
            match k > 0 && is_absolute(i) {
                true => rows.push((noise, 0.0, [-1.0, 1.0])),
                false => hessian.ger(1.0, &noise, &noise, 1.0),
            }
            rows.push((placed(k * n + i, &[-1.0]), 0.3, [0.0, f64::INFINITY]));
            rows.extend((i == 0).then(|| (placed(k * n, slopes.as_slice()), 0.2, [0.0, f64::INFINITY])));
        }
        let expected = least(hessian, &(&values * 4.0), &rows);

        let scaled = transition.map_with_location(|i, j, entry| entry * units[i] / units[j]);
        let seen =
            values.as_slice().chunks(n).map(|row| Vec::from_iter(row.iter().zip(&units).map(|(y, unit)| y * unit)));
        let mut builder = Problem::builder(LinearMotion::new(&scaled, Covariance::std((&units * 0.4).as_slice())))
            .prior(vec![0.0; n], Covariance::std(units.as_slice()))
            .lower((&units * -0.3).as_slice())
            .inequality(LinearSensor::new(&-slopes.component_div(&units).transpose()).with_offset([0.2]));
        if (0..n).any(is_absolute) {
            builder = builder.motion_loss(MotionLoss::Absolute, (0..n).filter(|&i| is_absolute(i)));
        }
        let sensor = Sensor::new(Position::new(n), Covariance::std((&units * 0.5).as_slice()));
        let problem = measured(&builder, &sensor, &Vec::from_iter(seen)).unwrap();
        for smoother in [Smoother::new(), Smoother::new().backend(Backend::Qr), Smoother::new().method(Method::LmIeks)]
        {
            let solution = smoother.smooth(&problem).unwrap();
            let found = DVector::from_fn(n * STEPS, |at, _| solution.mean(at / n)[at % n] / units[at % n]);
            assert!(
                solution.converged() && (&found - &expected).amax() < 2e-4,
                "{seed}: {}",
                (found - expected).amax()
            );
        }
    }
}

#[test]
fn error_bars_at_a_bound_are_near_the_exact_ones() {
    let builder = level(1.0, 0.3).lower([0.0]).upper([1.5]);
    let values = [0.2, -0.6, 0.1, 0.6, 1.0, 1.7, 1.2, 0.9].map(|value| vec![value]);
    let exact = Exact::new([0.0, 1.5], 8, |change| normal(change, 0.3), |k, x| normal(values[k][0] - x, 0.3));
    let problem = measured(&builder, &direct(0.3), &values).unwrap();
    assert_near_exact("a box", &problem, &exact);
    let [whole, hasty] =
        [true, false].map(|covariances| Smoother::new().covariances(covariances).smooth(&problem).unwrap());
    assert!(whole.mean(1)[0] < 0.05);
    assert_abs_diff_eq!(whole.log_likelihood(), hasty.log_likelihood(), epsilon = 1e-9);
}

#[test]
fn simulated_intervals_cover() {
    let (positive, root) = (level(1.0, 0.1).lower([0.0]), Sensor::new(formulas(&["sqrt(x)"]), Covariance::std([0.2])));
    let cases = [
        (positive.clone(), direct(1.0)),
        (level(0.95, 0.3).lower([-0.5]).upper([0.5]), direct(0.5)),
        (positive.clone(), root),
        (positive, Sensor::poisson(Position::new(1))),
    ];
    for (builder, sensor) in cases {
        let share = coverage(&builder, &sensor, &[1.0]);
        println!("{share:.3}");
        assert!((0.9..0.99).contains(&share));
    }
}

#[test]
fn a_count_whose_mean_is_the_state_needs_no_bound() {
    let values = Vec::from_iter((0..60).map(|k| vec![f64::from(k < 30) * f64::from(k % 4)]));
    let solve = |builder: ProblemBuilder| {
        Smoother::new().smooth(&measured(&builder, &Sensor::poisson(Position::new(1)), &values).unwrap())
    };
    assert!(crate::distance(&solve(level(1.0, 0.1).lower([0.0])).unwrap(), &solve(level(1.0, 0.1)).unwrap()) < 0.05);
}

#[test]
fn a_model_is_not_evaluated_outside_its_bounds() {
    let within = |x: f64| if (0.0..=2.0).contains(&x) { x } else { panic!("{x} is outside") };
    let motion = MotionFn::new(move |_, [x]: [f64; 1]| [x - 0.3 * within(x).sqrt()], |_| matrix![0.04]);
    let sensor = Sensor::new(SensorFn::new(move |_, [x]: [f64; 1]| [within(x).powf(1.5)]), Covariance::std([0.3]));
    let builder = Problem::builder(motion).lower([0.0]).upper([2.0]);
    let values = Vec::from_iter((0..40).map(|k| vec![(4.0 - f64::from(k)).max(-0.2)]));
    for builder in [builder.clone(), builder.prior([-1.0], Covariance::std([3.0]))] {
        let problem = measured(&builder, &sensor, &values).unwrap();
        for start in [Start::Auto, Start::FirstPass, Start::Given(Trajectory::new([[-3.0]; 40]).unwrap())] {
            let solution = Smoother::new().start(start).smooth(&problem).unwrap();
            assert!(solution.mean(0)[0] > 1.99 && solution.mean(30)[0] < 0.01 && solution.std(30, 0).unwrap() > 0.02);
            assert!(
                solution.leave_one_out().is_ok()
                    && solution.weighted_samples(5, 1).is_ok()
                    && solution.predict(&sensor, &[45.0]).is_ok()
            );
        }
    }
}

#[test]
fn a_speed_limit_holds_in_the_mode_and_in_samples() {
    let mut own = Formulas::with_states(["x", "y", "vx", "vy"]);
    let mut solve = |text: &str| {
        let comparison = own.parse(text).unwrap();
        let margin = own.margin(comparison).unwrap();
        let builder = Problem::builder(ConstantVelocity::new(2, 0.1)).inequality(own.sensor(&[margin]));
        let values =
            Vec::from_iter((0..60).map(|k| vec![12.0 * (0.1 * f64::from(k)).cos(), 8.0 * (0.1 * f64::from(k)).sin()]));
        Smoother::new()
            .smooth(&measured(&builder, &Sensor::new(Position::new(2), Covariance::std([1.0; 2])), &values).unwrap())
            .unwrap()
    };
    let (solution, squared) = (solve("hypot(vx, vy) <= 1"), solve("1 > vx^2 + vy^2"));
    assert_relative_eq!(solution.cost(), squared.cost(), max_relative = 1e-7);
    let top = |track: &Trajectory| track.means().map(|state| state[2].hypot(state[3])).fold(0.0, f64::max);
    assert_abs_diff_eq!(top(solution.trajectory()), 1.0, epsilon = 1e-6);
    let samples = solution.sample(20, 1).unwrap();
    assert!(samples.iter().all(|sample| top(sample) < 1.0 + 1e-6));
    let spread = samples.iter().map(|sample| (sample.mean(30)[0] - solution.mean(30)[0]).powi(2)).sum::<f64>() / 20.0;
    assert_relative_eq!(spread.sqrt(), solution.std(30, 0).unwrap(), max_relative = 0.5);
}

#[test]
fn a_bound_on_a_constant_counts_once() {
    let values = simulated(&level(0.0, 0.0), &direct(1.0), &[0.0], 100, 1).1;
    let mean = values.iter().map(|row| row[0]).sum::<f64>() / 100.0;
    let builder = level(0.0, 0.0).prior([0.0], Covariance::std([0.0])).constant(Constant::new("b", 1.0, f64::INFINITY));
    let problem =
        measured(&builder.lower([-1.0, mean]), &Sensor::new(formulas(&["x + y"]), Covariance::std([1.0])), &values);
    // Half of a Gaussian is as far from its peak as the whole is.
    assert_relative_eq!(
        Smoother::new().smooth(&problem.unwrap()).unwrap().constant("b").unwrap().1,
        0.1,
        max_relative = 0.03
    );
}

#[test]
fn limits_that_cannot_hold_name_the_first_step() {
    let rising = Problem::builder(LinearMotion::new(&matrix![1.0], Covariance::std([0.0])).with_offset([1.0]));
    let cases = [
        (level(1.0, 1.0).lower([0.0]).inequality(formulas(&["20.5 - t - x"])), 21),
        (level(1.0, 1.0).inequality(formulas(&["20.5 - t - x^2"])), 21),
        (level(1.0, 1.0).lower([0.0]).sensor(direct(0.0).measurements([(7.0, [-1.0])])), 7),
        (rising.lower([0.0]).upper([10.5]), 11),
    ];
    for (builder, first) in cases {
        let error =
            Smoother::new().smooth(&measured(&builder, &direct(1.0), &vec![vec![1.0]; 40]).unwrap()).unwrap_err();
        assert!(matches!(error, Error::Infeasible { step, .. } if step == first), "{error}");
    }
    let error = measured(&level(1.0, 1.0).lower([2.0]).upper([1.0]), &direct(1.0), &[vec![1.0]]).unwrap_err();
    assert!(error.to_string().contains("component 0"));
}

/// With `k` as a constant that has these bounds.
fn decay(next: &str, noise: f64, [lower, upper]: [f64; 2]) -> ProblemBuilder {
    let mut own = Formulas::with_states(["x", "k"]);
    let terms = [next, "k", &noise.to_string(), "0", "0", "0"].map(|text| own.parse(text).unwrap());
    let builder =
        Problem::builder(own.discrete(&terms[..2], &terms[2..])).constant(Constant::new("k", 0.002, 1.0).at(1));
    builder.lower([f64::NEG_INFINITY, lower]).upper([f64::INFINITY, upper])
}

#[test]
fn a_constant_is_estimated_within_its_bounds() {
    let solve = |builder: ProblemBuilder, std: f64, values: &[Vec<f64>]| {
        let solution = Smoother::new().smooth(&measured(&builder, &direct(std), values).unwrap()).unwrap();
        assert!(solution.converged());
        solution.constant("k").unwrap().0
    };
    let falling = Vec::from_iter((0..40).map(|k| vec![5.0 * (-0.012 * f64::from(k)).exp()]));
    assert_relative_eq!(solve(decay("x * exp(-k)", 1e-5, [0.0, 0.01]), 0.05, &falling), 0.01, max_relative = 1e-6);
    // The joint mode of a memory lies far above its estimate, and beyond this bound.
    let values = simulated(&level(0.6, 1.0), &direct(1.5), &[0.0], 400, 1).1;
    let [free, bounded] = [5.0, 0.8].map(|upper| solve(decay("k * x", 1.0, [-5.0, upper]), 1.5, &values));
    assert!(free < 0.75 && (free - bounded).abs() < 0.01, "{free} {bounded}");
}

#[test]
fn a_bound_that_a_decay_keeps_by_itself_changes_nothing() {
    let mut own = Formulas::with_states(["x"]);
    let rate = own.parse("-x / (1 + x)").unwrap();
    let builder = Problem::builder(own.continuous(&[rate], Covariance::variances([0.0]))).first_guess([4.0]);
    let values = Vec::from_iter((0..40).map(|k| vec![(5.0 - 0.7 * f64::from(k)).max(0.0)]));
    let [free, bounded] = [builder.clone(), builder.lower([0.0])]
        .map(|builder| Smoother::new().smooth(&measured(&builder, &direct(0.2), &values).unwrap()).unwrap());
    assert_relative_eq!(free.std(0, 0).unwrap(), bounded.std(0, 0).unwrap(), max_relative = 1e-3);
    assert_abs_diff_eq!(free.log_likelihood(), bounded.log_likelihood(), epsilon = 1e-3);
}

#[test]
fn a_limit_on_what_is_undetermined_leaves_the_rest_alone() {
    let (builder, values) = (Problem::builder(RandomWalk::new(2, 0.1)), vec![vec![-3.0]; 20]);
    let problem = measured(
        &builder.lower([f64::NEG_INFINITY, 1.0]),
        &Sensor::new(formulas(&["x + y"]), Covariance::std([1.0])),
        &values,
    );
    assert!(Smoother::new().allow_undetermined(true).smooth(&problem.unwrap()).unwrap().cost() < 1e-6);
}

#[test]
fn a_forecast_has_the_variance_of_a_loss_and_keeps_within_bounds() {
    let forecast = |builder: ProblemBuilder| {
        let solution = Smoother::new().smooth(&measured(&builder, &direct(0.1), &vec![vec![1.0]; 5]).unwrap()).unwrap();
        let found = solution.predict(&direct(0.0), &[5.0, 6.0]).unwrap();
        (found[1].mean()[0], found[1].covariance()[0] - found[0].covariance()[0])
    };
    assert_relative_eq!(forecast(level(1.0, 1.0).motion_loss(MotionLoss::StudentT(3.0), [0])).1, 3.0, epsilon = 1e-9);
    assert_relative_eq!(forecast(level(1.0, 1.0).motion_loss(MotionLoss::Absolute, [0])).1, 2.0, epsilon = 1e-9);
    let falling = LinearMotion::new(&matrix![1.0], Covariance::std([1.0])).with_offset([-1.0]);
    assert_eq!(forecast(Problem::builder(falling).lower([0.0])).0, 0.0);
}
