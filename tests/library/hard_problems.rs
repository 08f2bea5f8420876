//! No prior, exact constraints, outliers, unsynchronised sensors and models that fail.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use retrodict::Error;
use retrodict::prelude::*;

use crate::{distance, turn};

fn fixes<const M: usize>(std: f64, fixes: impl IntoIterator<Item = (f64, [f64; M])>) -> Sensor {
    Sensor::new(Position::new(M), Covariance::std([std; M])).measurements(fixes)
}

#[test]
fn without_prior_or_process_noise_it_is_a_straight_line_fit() {
    let points = [(0.0, [5e6 + 1.0]), (1.0, [5e6 + 2.0]), (2.0, [5e6 + 6.0])];
    let solution = Smoother::new()
        .smooth(&Problem::builder(ConstantVelocity::new(1, 0.0)).sensor(fixes(1.0, points)).build().unwrap())
        .unwrap();
    assert_abs_diff_eq!(solution.mean(1), &[5e6 + 3.0, 2.5][..], epsilon = 1e-7);
    assert_abs_diff_eq!(
        solution.covariance(1).unwrap().into_owned().as_slice(),
        &[1.0 / 3.0, 0.0, 0.0, 0.5][..],
        epsilon = 1e-7
    );
    assert_abs_diff_eq!(solution.cost(), 0.75, epsilon = 1e-6);
}

#[test]
fn an_undetermined_component_is_named_or_marked() {
    let problem =
        Problem::builder(ConstantVelocity::new(2, 1.0)).sensor(fixes(2.0, [(0.0, [7.0, 8.0])])).build().unwrap();
    assert!(matches!(Smoother::new().smooth(&problem), Err(Error::Undetermined { step: 0, component: 2, .. })));
    let solution = Smoother::new().allow_undetermined(true).smooth(&problem).unwrap();
    assert_abs_diff_eq!(&solution.mean(0)[..2], &[7.0, 8.0][..], epsilon = 1e-12);
    assert_eq!([0, 1, 2, 3].map(|i| solution.std(0, i).unwrap()), [2.0, 2.0, f64::INFINITY, f64::INFINITY]);

    // One fix in the middle determines the position there, and nowhere else.
    let problem = Problem::builder(ConstantVelocity::new(1, 1.0))
        .times([0.0, 0.7])
        .sensor(fixes(2.0, [(0.3, [7.0])]))
        .build()
        .unwrap();
    let solution = Smoother::new().allow_undetermined(true).smooth(&problem).unwrap();
    assert_abs_diff_eq!(solution.mean(1)[0], 7.0, epsilon = 1e-12);
    assert_abs_diff_eq!(solution.std(1, 0).unwrap(), 2.0, epsilon = 1e-12);
    assert_eq!([solution.std(0, 0), solution.std(2, 0), solution.std(1, 1)], [Some(f64::INFINITY); 3]);
}

#[test]
fn what_depends_on_an_open_component_to_second_order_is_open_too() {
    let sensor = fixes(0.1, [(0.0, [1.0, 1.0]), (1.0, [2.0, 1.0])]);
    let problem = Problem::builder(CoordinatedTurn::new(0.1, 0.1)).sensor(sensor).build().unwrap();
    let solution = Smoother::new().allow_undetermined(true).smooth(&problem).unwrap();
    assert_eq!([0, 1, 2, 3, 4].map(|i| solution.std(0, i).unwrap().is_finite()), [true, true, false, false, false]);
}

#[test]
fn a_direction_that_no_sensor_sees_is_found_on_any_backend_and_length() {
    for steps in [2, 30, 3000] {
        let values = (0..steps).map(|k| (0.37 * f64::from(k), [f64::from(k).sin()]));
        let sensor =
            Sensor::new(LinearSensor::new(&matrix![0.3, 0.7, 0.0, 0.0]), Covariance::std([1.0])).measurements(values);
        let problem = Problem::builder(ConstantVelocity::new(2, 1.0)).sensor(sensor).build().unwrap();
        for backend in [Backend::Auto, Backend::Qr] {
            assert!(matches!(Smoother::new().backend(backend).smooth(&problem), Err(Error::Undetermined { .. })));
        }
        assert!(matches!(Smoother::new().backend(Backend::Cholesky).smooth(&problem), Err(Error::Undetermined { .. })));
    }
}

#[test]
fn a_prior_on_some_components_is_the_limit_of_a_wide_one() {
    let solve = |width: f64| {
        let builder = Problem::builder(ConstantVelocity::new(1, 0.5)).prior([0.0, 1.0], Covariance::std([width, 0.2]));
        Smoother::new().smooth(&builder.sensor(fixes(1.0, [(0.0, [100.0]), (2.0, [103.0])])).build().unwrap()).unwrap()
    };
    assert!(distance(&solve(f64::INFINITY), &solve(1e7)) < 1e-10);
}

#[test]
fn a_first_guess_does_not_displace_the_prior() {
    let builder = Problem::builder(RandomWalk::new(1, 1.0)).prior([2.0], Covariance::std([1.0])).first_guess([9.0]);
    assert_abs_diff_eq!(
        Smoother::new().smooth(&builder.sensor(fixes(1.0, [(0.0, [4.0])])).build().unwrap()).unwrap().mean(0)[0],
        3.0,
        epsilon = 1e-12
    );
}

#[test]
fn a_precise_sensor_under_sigma_points_raises_no_false_alarm() {
    let (motion, times): (_, Vec<f64>) = (ConstantVelocity::new(2, 0.01), (0..100).map(f64::from).collect());
    let (mut simulator, first) = (Simulator::new(1), [100.0, 50.0, 0.0, 1.0]);
    let truth = simulator.track(&motion, first, &times).unwrap();
    let radar =
        simulator.sensor(RangeBearing::from_station([0.0, 0.0]), Covariance::std([0.01, 0.1]), &times, &truth).unwrap();
    let problem =
        Problem::builder(motion).prior(first, Covariance::std([5.0, 5.0, 1.0, 1.0])).sensor(radar).build().unwrap();
    let solution =
        Smoother::new().method(Method::LsIpls).start(Start::FirstPass).covariances(false).smooth(&problem).unwrap();
    assert!(
        solution.covariance(0).is_none() && solution.residuals().iter().all(|residual| residual.normalized() < 4.5)
    );
    assert!(!solution.warnings().iter().any(|warning| matches!(warning, Warning::LargeResiduals { .. })));
}

#[test]
fn contradictory_exact_measurements_are_an_error() {
    let build = |last| {
        Problem::builder(RandomWalk::new(1, 0.0)).sensor(fixes(0.0, [(0.0, [1.0]), (1.0, [last])])).build().unwrap()
    };
    assert!(matches!(Smoother::new().smooth(&build(2.0)), Err(Error::Contradiction { .. })));
    assert_abs_diff_eq!(Smoother::new().smooth(&build(1.0)).unwrap().mean(0)[0], 1.0, epsilon = 1e-12);
}

#[test]
fn nonlinear_constraints_hold_at_the_solution() {
    let (times, truth) = turn::track(300);
    let gps = Simulator::new(1).sensor(Position::new(2), Covariance::std([0.1; 2]), &times, &truth).unwrap();
    let problem = Problem::builder(CoordinatedTurn::new(0.0, 0.5)).sensor(gps).build().unwrap();
    for method in [Method::Auto, Method::LmIeks, Method::LsIeks] {
        let solution = Smoother::new().method(method).smooth(&problem).unwrap();
        assert!(solution.converged(), "{solution:?}");
        assert!(nees(solution.trajectory(), &truth, &[0, 1]).unwrap() < 5.0);
    }
    let solution = Smoother::new().method(Method::LsIeks).smooth(&problem).unwrap();
    let speed = |k| solution.mean(k)[2].hypot(solution.mean(k)[3]);
    assert_abs_diff_eq!(speed(0), speed(299), epsilon = 1e-8);
}

#[test]
fn noise_through_odometry_gives_honest_covariances() {
    let times: Vec<f64> = (0..200).map(|k| 0.1 * f64::from(k)).collect();
    let odometry = times.iter().map(|&time| (time, [1.0, (0.5 * time).cos()]));
    let motion = Unicycle::new(odometry, 0.0, 0.0).with_odometry_noise(0.1, 0.05);
    let scores = (0..20).map(|seed| {
        let (mut simulator, prior) = (Simulator::new(seed), Covariance::std([0.1; 3]));
        let first = simulator.draw([0.0, 0.0, 3.0], &prior).unwrap();
        let truth = simulator.track(&motion, first, &times).unwrap();
        let laser = simulator
            .sensor(RangeBearing::to_landmark([5.0, 5.0], 2), Covariance::std([0.1, 0.02]), &times, &truth)
            .unwrap();
        let problem = Problem::builder(motion.clone()).prior([0.0, 0.0, 3.0], prior).sensor(laser).build().unwrap();
        let solution = Smoother::new().smooth(&problem).unwrap();
        assert!(solution.converged(), "{solution:?}");
        nees(solution.trajectory(), &truth, &[0, 1, 2]).unwrap()
    });
    assert_abs_diff_eq!(scores.sum::<f64>() / 20.0, 3.0, epsilon = 1.0);
}

#[test]
fn the_order_of_measurements_and_extra_times_change_nothing() {
    let (fast, slow) = ([(0.0, [0.1]), (0.5, [0.4]), (0.5, [0.6]), (1.0, [1.2])], [(0.50001, [0.3]), (2.0, [2.2])]);
    let build = |fast: Vec<_>, extra: &[f64]| {
        Problem::builder(ConstantVelocity::new(1, 1.0))
            .sensor(fixes(0.2, fast))
            .sensor(fixes(0.5, slow))
            .times(extra.to_vec())
            .build()
            .unwrap()
    };
    let (sorted, mixed) = (build(fast.into(), &[]), build(fast.into_iter().rev().collect(), &[3.0, 0.25, 1.0]));
    assert_eq!(mixed.times(), [0.0, 0.25, 0.5, 0.50001, 1.0, 2.0, 3.0]);
    let (a, b) = (Smoother::new().smooth(&sorted).unwrap(), Smoother::new().smooth(&mixed).unwrap());
    assert_eq!(a.backend(), Backend::Qr);
    for (k, &time) in sorted.times().iter().enumerate() {
        let other = mixed.step_at(time).unwrap();
        assert_abs_diff_eq!(a.mean(k), b.mean(other), epsilon = 1e-9);
        assert_abs_diff_eq!(a.covariance(k).unwrap(), b.covariance(other).unwrap(), epsilon = 1e-9);
    }
    assert_abs_diff_eq!(a.log_likelihood(), b.log_likelihood(), epsilon = 1e-8);
    assert_abs_diff_eq!(b.mean(6)[0], b.mean(5)[0] + b.mean(5)[1], epsilon = 1e-9);
}

#[test]
fn only_the_named_losses_grow_with_the_size_of_a_measurement() {
    let weight = |loss: Loss| {
        let sensor =
            Sensor::new(Position::new(4), Covariance::std([1.0; 4])).measurements([(0.0, [9.0, 0.0, 0.0, 0.0])]);
        let problem = Problem::builder(RandomWalk::new(4, 1.0)).prior([0.0; 4], Covariance::std([0.0; 4]));
        Smoother::new().smooth(&problem.sensor(sensor.loss(loss)).build().unwrap()).unwrap().residuals()[0].weight()
    };
    for (loss, threshold) in [(Loss::Huber(1.345), 1.345), (Loss::HUBER, 2.69)] {
        assert_abs_diff_eq!(weight(loss), threshold / 9.0, epsilon = 1e-12);
    }
    for (loss, threshold) in [(Loss::Cauchy(2.385), 2.385_f64), (Loss::CAUCHY, 4.77)] {
        assert_abs_diff_eq!(weight(loss), 1.0 / (1.0 + (9.0 / threshold).powi(2)), epsilon = 1e-12);
    }
}

#[test]
fn a_huber_loss_gives_the_huber_location() {
    // Three readings pull linearly, and the outlier by the threshold: 3x − 3 = 1.
    let sensor = fixes(1.0, [0.5, 1.0, 1.5, 50.0].map(|y| (0.0, [y]))).loss(Loss::Huber(1.0));
    let solution = Smoother::new()
        .tolerance(1e-9)
        .smooth(&Problem::builder(RandomWalk::new(1, 1.0)).sensor(sensor).build().unwrap())
        .unwrap();
    assert_abs_diff_eq!(solution.mean(0)[0], 4.0 / 3.0, epsilon = 1e-8);
    let outlier = solution.residuals()[3];
    assert_eq!((outlier.sensor(), outlier.index(), outlier.step(), outlier.components()), (0, 3, 0, 1));
    assert_relative_eq!(outlier.normalized(), 50.0 - 4.0 / 3.0, max_relative = 1e-8);
    assert_relative_eq!(outlier.weight(), 1.0 / outlier.normalized(), max_relative = 1e-12);
}

#[test]
fn a_cauchy_loss_ignores_a_wild_fix_wherever_it_falls() {
    // Long gaps make it cheap for a least-squares track to visit the outlier.
    let time = |k: usize| 30.0 * k as f64 + 2000.0 * (k / 10) as f64;
    for wild in [0, 1, 9, 10, 15, 29] {
        let position =
            |k: usize| if k == wild { [3.9e6, 1e5] } else { [2.0 * time(k) + 5.0 * (k as f64).sin(), -time(k)] };
        let solve = |keep: bool| {
            let sensor =
                fixes(10.0, (0..30).filter(|&k| keep || k != wild).map(|k| (time(k), position(k)))).loss(Loss::CAUCHY);
            let problem = Problem::builder(ConstantVelocity::new(2, 0.01))
                .times((0..30).map(time))
                .sensor(sensor)
                .build()
                .unwrap();
            Smoother::new().smooth(&problem).unwrap()
        };
        let (with, without) = (solve(true), solve(false));
        assert!(distance(&without, &with) < 1e-3, "{wild}: {}", distance(&without, &with));
        assert!(with.residuals()[wild].weight() < 1e-9 && with.warnings().is_empty());
    }
}

#[test]
fn a_trial_at_which_the_model_fails_is_rejected() {
    // From x = 10, the first Gauss–Newton step for ln x = 0 lands at x = −13.
    let sensor = Sensor::new(SensorFn::new(|_, [x]| [x.ln()]), Covariance::std([0.01]))
        .measurements([(0.0, [0.0]), (1.0, [0.0])]);
    let problem = Problem::builder(RandomWalk::new(1, 1.0)).sensor(sensor).build().unwrap();
    for method in Method::PAPER {
        for backend in [Backend::Auto, Backend::Qr, Backend::Sparse] {
            let start = Start::Given(Trajectory::new([[10.0]; 2]).unwrap());
            let solution = Smoother::new().method(method).backend(backend).start(start).smooth(&problem).unwrap();
            assert!(solution.history()[0].rejected > 0 && solution.converged(), "{solution:?}");
            assert_abs_diff_eq!(solution.mean(1)[0], 1.0, epsilon = 1e-3);
        }
    }
}

#[test]
fn a_start_exactly_on_a_beacon_works() {
    struct Distance([f64; 2]);
    impl DifferentiableSensor<2, 2> for Distance {
        const ANGLES: &[usize] = &[1];
        fn predict<T: Real>(&self, _: Reading, [x, y]: [T; 2]) -> [T; 2] {
            let (dx, dy) = (x - self.0[0], y - self.0[1]);
            [(dx * dx + dy * dy).sqrt(), dy.atan2(dx)]
        }
    }
    let noise = Covariance::std([0.1, 0.01]);
    for radar in [
        Sensor::new(RangeBearing::from_station([0.0, 0.0]), noise.clone()),
        Sensor::new(Distance([0.0; 2]).autodiff(), noise),
    ] {
        let radar = radar.measurements([(0.0, [5.0, 4.0_f64.atan2(-3.0)]), (1.0, [5.0, 4.0_f64.atan2(-3.0)])]);
        let problem = Problem::builder(RandomWalk::new(2, 1.0)).sensor(radar).build().unwrap();
        for start in [Start::Auto, Start::FirstPass, Start::DeadReckoning] {
            let solution = Smoother::new().start(start).smooth(&problem).unwrap();
            assert_abs_diff_eq!(solution.mean(0), &[-3.0, 4.0][..], epsilon = 1e-2);
        }
    }
}

#[test]
fn understated_noise_and_a_bad_stretch_are_flagged() {
    let times: Vec<f64> = (0..2000).map(f64::from).collect();
    let (motion, mut simulator) = (ConstantVelocity::new(1, 0.01), Simulator::new(2));
    let truth = simulator.track(&motion, [0.0, 1.0], &times).unwrap();
    let mut values = simulator.measurements(&Position::new(1), &Covariance::std([1.0]), &times, &truth).unwrap();
    let warnings = |std: f64, values: &[Vec<f64>]| {
        let sensor = fixes(std, times.iter().zip(values).map(|(&time, value)| (time, [value[0]])));
        Smoother::new().smooth(&Problem::builder(motion).sensor(sensor).build().unwrap()).unwrap().warnings().to_vec()
    };
    assert_eq!(warnings(1.0, &values), []);
    assert!(
        matches!(&warnings(0.5, &values)[..], [Warning::LargeResiduals { steps, ratio, .. }] if steps.len() == 2000 && *ratio > 3.0)
    );
    values[1234][0] += 15.0;
    assert!(
        matches!(&warnings(1.0, &values)[..], [Warning::LargeResiduals { steps, .. }] if steps.contains(&1234) && steps.len() < 100)
    );
}
