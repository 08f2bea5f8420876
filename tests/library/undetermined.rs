//! Directions that the data leave open, in problems whose normal equations hide them.

use retrodict::Error;
use retrodict::ProblemBuilder;
use retrodict::model::{MotionModel, SensorModel};
use retrodict::prelude::*;

fn observed(
    seed: u64,
    steps: u32,
    (motion, first): (impl MotionModel, &[f64]),
    (sensor, std): (impl SensorModel, &[f64]),
) -> ProblemBuilder {
    let (times, mut simulator): (Vec<f64>, _) = ((0..steps).map(f64::from).collect(), Simulator::new(seed));
    let truth = simulator.track(&motion, first, &times).unwrap();
    Problem::builder(motion).sensor(simulator.sensor(sensor, Covariance::std(std), &times, &truth).unwrap())
}

/// Each can be turned about its sensor, or scaled, without a change in what it measures.
fn symmetric(seed: u64, steps: u32) -> [ProblemBuilder; 3] {
    let target = (ConstantVelocity::new(2, 1e-3), &[100.0, -50.0, 0.2, 1.0][..]);
    let odometry = (0..steps).map(|k| (f64::from(k), [1.0, 0.2 * (0.1 * f64::from(k)).sin()]));
    let robot = (Unicycle::new(odometry, 1e-2, 1e-3), &[20.0, 5.0, 1.0][..]);
    [
        observed(seed, steps, target, (Range::new([0.0, 0.0]), &[0.5])),
        observed(seed, steps, target, (Bearing::from_station([0.0, 0.0]), &[0.01])),
        observed(seed, steps, robot, (RangeBearing::to_landmark([0.0, 0.0], 2), &[0.1, 0.02])),
    ]
}

fn says_undetermined(solution: &Solution) -> bool {
    solution.warnings().iter().any(|warning| matches!(warning, Warning::Undetermined { .. }))
}

#[test]
fn a_symmetry_without_a_prior_is_refused_or_marked_at_any_length() {
    for (seed, steps) in (0..).zip([8, 20, 30, 60, 200, 600]) {
        for (kind, builder) in symmetric(seed, steps).into_iter().enumerate() {
            let problem = builder.build().unwrap();
            let one_start = Smoother::new().method(Method::LsIeks).start(Start::FirstPass);
            for smoother in [Smoother::new(), one_start] {
                let result = smoother.smooth(&problem);
                assert!(matches!(result, Err(Error::Undetermined { .. })), "kind {kind}, {steps} steps: {result:?}");
            }
            match Smoother::new().allow_undetermined(true).smooth(&problem) {
                Ok(solution) => {
                    assert_eq!([solution.std(3, 0), solution.std(3, 1)], [Some(f64::INFINITY); 2], "kind {kind}")
                }
                Err(error) => assert!(matches!(error, Error::Undetermined { .. })),
            }
        }
    }
}

#[test]
fn a_wide_prior_does_not_hide_a_symmetry() {
    for (seed, steps) in (10..).zip([20, 60, 300]) {
        for (kind, builder) in symmetric(seed, steps).into_iter().enumerate() {
            let n = if kind == 2 { 3 } else { 4 };
            let problem = builder.prior(&[30.0, 10.0, 0.0, 0.0][..n], Covariance::std(vec![1e5; n])).build().unwrap();
            match Smoother::new().smooth(&problem) {
                // Error bars that are about the prior's need no warning.
                Ok(solution) => {
                    let is_wide = solution.std(0, 0).unwrap().hypot(solution.std(0, 1).unwrap()) > 100.0;
                    assert!(says_undetermined(&solution) || is_wide, "kind {kind}, {steps} steps: {solution:?}");
                }
                Err(error) => {
                    assert!(matches!(error, Error::Undetermined { .. }), "kind {kind}, {steps} steps: {error}")
                }
            }
        }
    }
}

#[test]
fn a_tight_prior_settles_a_symmetry() {
    for seed in 20..24 {
        let [ranges, ..] = symmetric(seed, 30);
        let problem = ranges.prior([100.0, -50.0, 0.2, 1.0], Covariance::std([1.0, 1.0, 0.05, 0.05])).build().unwrap();
        assert!(!says_undetermined(&Smoother::new().smooth(&problem).unwrap()), "seed {seed}");
    }
}

#[test]
fn what_a_symmetry_does_not_touch_keeps_its_error_bars() {
    let sensor = SensorFn::new(|_, [x, y, z, _, _, _]| [f64::hypot(x, y), z]);
    let target = (ConstantVelocity::new(3, 1e-3), &[100.0, -50.0, 10.0, 0.2, 1.0, 0.0][..]);
    let problem = observed(1, 40, target, (sensor, &[0.5, 0.5])).first_guess([50.0, 50.0, 0.0, 0.0, 0.0, 0.0]);
    let solution = Smoother::new().allow_undetermined(true).smooth(&problem.build().unwrap()).unwrap();
    let height = observed(1, 40, (ConstantVelocity::new(1, 1e-3), &[0.0; 2]), (Position::new(1), &[0.5]));
    let expected = Smoother::new().smooth(&height.build().unwrap()).unwrap().std(20, 0).unwrap();
    assert_eq!([0, 1, 3, 4].map(|i| solution.std(20, i).unwrap()), [f64::INFINITY; 4]);
    approx::assert_relative_eq!(solution.std(20, 2).unwrap(), expected, max_relative = 1e-6);
}

#[test]
fn what_only_the_manoeuvres_show_is_determined() {
    // Position and airspeed give the wind, unless the flight is straight.
    let fly = |step: Step, [x, y, vx, vy, wind_x, wind_y]: [f64; 6]| {
        [x + vx * step.dt, y + vy * step.dt, vx, vy, wind_x, wind_y]
    };
    for seed in 0..3 {
        let motion = MotionFn::new(fly, |_| SMatrix::from_diagonal(&[1e-2, 1e-2, 4.0, 4.0, 1e-6, 1e-6].into()));
        let sensor = SensorFn::new(|_, [x, y, vx, vy, wind_x, wind_y]| [x, y, f64::hypot(vx - wind_x, vy - wind_y)]);
        let builder = observed(seed, 300, (motion, &[0.0, 0.0, 20.0, 0.0, 3.0, -2.0]), (sensor, &[0.5, 0.5, 0.2]));
        let solution =
            Smoother::new().smooth(&builder.first_guess([0.0, 0.0, 10.0, 0.0, 0.0, 0.0]).build().unwrap()).unwrap();
        assert!(!says_undetermined(&solution) && (solution.mean(0)[4] - 3.0).abs() < 0.5, "seed {seed}: {solution:?}");
    }
}

#[test]
fn a_track_that_collapses_onto_its_sensor_is_warned_of() {
    let mut collapsed = 0;
    for seed in 0..6 {
        let target = (ConstantVelocity::new(2, 0.3), &[20.0, -10.0, 0.2, 1.0][..]);
        let builder = observed(seed, 150, target, (Bearing::from_station([0.0, 0.0]), &[0.05]));
        let problem = builder.prior(target.1, Covariance::std([1.0, 1.0, 0.5, 0.5])).build().unwrap();
        let Ok(solution) = Smoother::new().method(Method::LsIeks).smooth(&problem) else { continue };
        if solution.trajectory().means().filter(|state| state[0].hypot(state[1]) < 0.5).count() > 75 {
            assert!(says_undetermined(&solution), "seed {seed}: {solution:?}");
            collapsed += 1;
        }
    }
    assert!(collapsed > 0);
}

#[test]
fn an_unseen_direction_that_decays_stays_unseen() {
    let mut random = crate::random::Random::new(5);
    for steps in [20, 100, 1000].repeat(4) {
        // In these axes the last two components reach no sensor, and fade fastest.
        let hidden = matrix![1.0, 0.3, 0.0, 0.0; -0.1, 0.95, 0.0, 0.0; 0.2, 0.0, 0.7, 0.1; 0.0, 0.1, 0.0, 0.5];
        let axes = SMatrix::<f64, 4, 4>::from_fn(|i, j| f64::from(i == j) + random.between(-0.3, 0.3));
        let back = axes.try_inverse().unwrap();
        let motion = LinearMotion::new(&(axes * hidden * back), Covariance::std([0.1; 4]));
        let sensor = LinearSensor::new(&(matrix![1.0, 0.0, 0.0, 0.0] * back));
        let result =
            Smoother::new().smooth(&observed(1, steps, (motion, &[1.0; 4]), (sensor, &[0.1])).build().unwrap());
        assert!(matches!(result, Err(Error::Undetermined { .. })), "{steps} steps: {result:?}");
    }
}

#[test]
fn a_wild_value_with_noise_contradicts_nothing() {
    for (seed, wild) in (0..).zip([1e3, 1e4, 1e6]) {
        let mut simulator = Simulator::new(seed);
        let values: Vec<f64> =
            (0..21).map(|k| f64::from(k) + 0.1 * simulator.normal() + if k == 7 { wild } else { 0.0 }).collect();
        let times = (-10..=10).map(f64::from);
        let mut sensor = Sensor::new(Position::new(1), Covariance::std([0.1]))
            .measurements(times.clone().zip(values.iter().map(|&y| [y])));
        let builder = Problem::builder(ConstantVelocity::new(1, 0.0)).prior([0.0; 2], Covariance::std([1e9; 2]));
        let solution = Smoother::new().smooth(&builder.clone().sensor(sensor.clone()).build().unwrap()).unwrap();
        let slope = times.zip(&values).map(|(t, y)| t * y).sum::<f64>() / 770.0;
        approx::assert_abs_diff_eq!(solution.mean(10), &[values.iter().sum::<f64>() / 21.0, slope][..], epsilon = 1e-4);

        // One exact value can be met too.
        sensor.push_with_noise(0.0, [10.0], &Covariance::std([0.0]));
        let solution = Smoother::new().smooth(&builder.sensor(sensor).build().unwrap()).unwrap();
        approx::assert_abs_diff_eq!(solution.mean(10), &[10.0, slope][..], epsilon = 1e-3);
    }
}
