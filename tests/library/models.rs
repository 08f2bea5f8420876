//! The ready-made models, the ways to write one's own, angles, simulation and metrics.

use std::f64::consts::PI;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use retrodict::model::{MotionModel, SensorModel, wrap_angle};
use retrodict::prelude::*;
use retrodict::{Item, SigmaPoints};

use crate::distance;
use crate::random::Random;

#[test]
fn ready_made_jacobians_match_finite_differences() {
    let mut random = Random::new(1);
    let unicycle = Unicycle::new([(0.0, [1.5, 0.9]), (0.7, [-1.0, 0.0])], 1.0, 1.0);
    let motions: [Box<dyn MotionModel>; 7] = [
        Box::new(RandomWalk::new(3, 1.0)),
        Box::new(ConstantVelocity::new(2, 1.0)),
        Box::new(ConstantAcceleration::new(3, 1.0)),
        Box::new(CoordinatedTurn::new(1.0, 1.0)),
        Box::new(unicycle.clone().along_arcs()),
        Box::new(unicycle),
        Box::new(LinearMotion::new(&random.matrix(3, 3), Covariance::std([1.0; 3])).with_offset([1.0, 2.0, 3.0])),
    ];
    for motion in motions {
        let n = motion.state_size();
        let sensors: [Box<dyn SensorModel>; 7] = [
            Box::new(Position::new(2)),
            Box::new(Range::new([3.0, -2.0, 1.0])),
            Box::new(Bearing::from_station([3.0, -2.0])),
            Box::new(Bearing::to_landmark(Beacons::per_measurement([[3.0, -2.0]]), 2)),
            Box::new(RangeBearing::from_station([3.0, 0.0])),
            Box::new(RangeBearing::to_landmark([-3.0, 2.0], 2)),
            Box::new(LinearSensor::new(&random.matrix(2, n)).with_offset([1.0, 2.0])),
        ];
        let problem = sensors.into_iter().fold(Problem::builder(motion).times([0.0, 0.7, 2.0]), |builder, model| {
            let size = model.size();
            builder.sensor(Sensor::new(model, Covariance::std(vec![1.0; size])).measurements([(0.7, vec![0.0; size])]))
        });
        let problem = problem.build().unwrap();
        for last in [0.0, 1e-9, 1e-3, 0.38, 0.39, 0.72, 3.0] {
            let states = (0..3).map(|_| random.vector(n - 1).push(last).as_slice().to_vec());
            let check = problem.check_jacobians(&Trajectory::new(states).unwrap()).unwrap().unwrap();
            assert!(check.error < 1e-7, "{check:?}");
        }
    }
}

#[test]
fn the_turn_is_the_papers_formula_and_exact_at_zero_rate() {
    let predict = |rate: f64| {
        let mut next = [0.0; 5];
        CoordinatedTurn::new(1.0, 1.0).predict(Step::new(0, 0.0, 0.5), &[1.0, 2.0, 3.0, 4.0, rate], &mut next);
        next
    };
    assert_eq!(predict(0.0), [2.5, 4.0, 3.0, 4.0, 0.0]);
    for w in [0.1, -0.999, 1.001, 9.0] {
        let (s, c) = (0.5_f64 * w).sin_cos();
        let expected = [
            1.0 + (3.0 * s - 4.0 * (c - 1.0)) / w,
            2.0 + (3.0 * (c - 1.0) + 4.0 * s) / w,
            3.0 * c + 4.0 * s,
            4.0 * c - 3.0 * s,
            w,
        ];
        assert_abs_diff_eq!(&predict(w)[..], &expected[..], epsilon = 1e-14);
    }
}

#[test]
fn a_unicycle_on_arcs_drives_a_circle_and_holds_its_controls() {
    let motion = Unicycle::new([(0.0, [PI / 2.0, PI / 2.0])], 0.0, 0.0).along_arcs();
    let track = Simulator::new(0).track(&motion, [0.0; 3], &[-1.0, 0.0, 0.3, 1.0]).unwrap();
    assert_eq!(track.mean(1), [0.0; 3]);
    assert_abs_diff_eq!(track.mean(3), &[1.0, 1.0, PI / 2.0][..], epsilon = 1e-14);
}

#[test]
fn a_simulated_track_follows_controls_that_change_between_its_times() {
    let motion = Unicycle::new([(0.0, [1.0, 0.0]), (0.5, [3.0, 0.0])], 0.0, 0.0);
    let track = Simulator::new(0).track(&motion, [0.0; 3], &[0.0, 1.0]).unwrap();
    assert_eq!((track.steps(), track.mean(1), track.angles()), (2, &[2.0, 0.0, 0.0][..], &[2][..]));
}

#[test]
fn the_checker_names_a_wrong_entry() {
    let motion = MotionFn::new(|_, [a, b]| [a * b, b], |_| SMatrix::identity())
        .with_jacobian(|_, [a, b]| matrix![b, -a; 0.0, 1.0]);
    let problem = Problem::builder(motion).times([0.0, 1.0]).build().unwrap();
    let check = problem.check_jacobians(&Trajectory::new([[2.0, 3.0]; 2]).unwrap()).unwrap().unwrap();
    assert_eq!((check.item, check.row, check.column, check.supplied), (Item::Motion { step: 0 }, 0, 1, -2.0));
    assert_relative_eq!(check.numerical, 2.0, max_relative = 1e-9);
}

struct Radar([f64; 2]);

impl DifferentiableSensor<4, 2> for Radar {
    const ANGLES: &[usize] = &[1];
    fn predict<T: Real>(&self, _: Reading, [x, y, ..]: [T; 4]) -> [T; 2] {
        let (dx, dy) = (x - self.0[0], y - self.0[1]);
        [(dx * dx + dy * dy).sqrt(), dy.atan2(dx)]
    }
}

#[test]
fn analytic_automatic_and_numerical_jacobians_agree_even_far_from_the_origin() {
    for origin in [0.0, 5e6] {
        let (motion, at, noise) = (ConstantVelocity::new(2, 0.1), [origin; 2], Covariance::std([0.1, 0.02]));
        let (times, mut simulator): (Vec<f64>, _) = ((0..30).map(|k| 0.2 * f64::from(k)).collect(), Simulator::new(1));
        let first = [origin - 8.0, origin + 2.0, 0.0, -1.0];
        let truth = simulator.track(&motion, first, &times).unwrap();
        let values = simulator.measurements(&RangeBearing::from_station(at), &noise, &times, &truth).unwrap();
        let plain = SensorFn::new(move |reading, x| Radar(at).predict(reading, x)).with_angles([1]);
        let models: [Box<dyn SensorModel>; 3] =
            [Box::new(RangeBearing::from_station(at)), Box::new(Radar(at).autodiff()), Box::new(plain)];
        let solutions = models.map(|model| {
            let sensor = Sensor::new(model, noise.clone()).measurements(times.iter().copied().zip(&values));
            Smoother::new()
                .method(Method::LsIeks)
                .smooth(&Problem::builder(motion).first_guess(first).sensor(sensor).build().unwrap())
                .unwrap()
        });
        assert!(distance(&solutions[0], &solutions[1]) < 1e-6 && distance(&solutions[0], &solutions[2]) < 1e-5);
    }
}

#[test]
fn turning_the_world_only_turns_the_angles() {
    let solve = |method, turn: f64| {
        let spin = MotionFn::new(
            |step, [angle, rate]| [wrap_angle(angle + rate * step.dt), rate],
            |_| matrix![0.01, 0.0; 0.0, 0.001],
        )
        .with_angles([0]);
        let readings = (0..40).map(f64::from).map(|t| (t, [wrap_angle(turn + 0.05 * t - 1.0 + 0.3 * (3.0 * t).sin())]));
        let compass =
            Sensor::new(SensorFn::new(|_, [angle, _]| [wrap_angle(angle)]).with_angles([0]), Covariance::std([0.3]))
                .measurements(readings);
        let problem = Problem::builder(spin)
            .prior([turn - 1.0 + 4.0 * PI, 0.0], Covariance::std([0.5, 0.1]))
            .sensor(compass)
            .build()
            .unwrap();
        Smoother::new().method(method).smooth(&problem).unwrap()
    };
    for method in Method::PAPER {
        let (plain, turned) = (solve(method, 0.0), solve(method, PI));
        for k in 0..40 {
            assert!(turned.mean(k)[0].abs() <= PI);
            assert_abs_diff_eq!(wrap_angle(turned.mean(k)[0] - plain.mean(k)[0] - PI), 0.0, epsilon = 1e-7);
            assert_abs_diff_eq!(turned.covariance(k).unwrap(), plain.covariance(k).unwrap(), epsilon = 1e-7);
        }
    }
}

#[test]
fn gauss_hermite_regression_of_a_cube_is_exact() {
    // For x ~ N(1, ¼) and y = x³: E y = 1.75, Cov(x, y) = 0.9375, Var y = 4.734375.
    let sensor =
        Sensor::new(SensorFn::new(|_, [x, _]| [x.powi(3)]), Covariance::std([1.0])).measurements([(0.0, [3.0])]);
    let problem = Problem::builder(RandomWalk::new(2, 1.0))
        .prior([1.0, 0.0], Covariance::std([0.5, 1.0]))
        .sensor(sensor)
        .build()
        .unwrap();
    for order in [4, 5] {
        let smoother = Smoother::new().method(Method::Ipls).sigma_points(SigmaPoints::gauss_hermite(order));
        let solution = smoother.start(Start::FirstPass).max_iterations(0).smooth(&problem).unwrap();
        assert_abs_diff_eq!(solution.mean(0)[0], 1.0 + 0.9375 / 5.734_375 * 1.25, epsilon = 1e-12);
        assert_abs_diff_eq!(
            solution.covariance(0).unwrap()[(0, 0)],
            0.25 - 0.9375 * 0.9375 / 5.734_375,
            epsilon = 1e-12
        );
    }
}

#[test]
fn simulated_tracks_repeat_and_score_as_their_model_says() {
    let (motion, times): (_, Vec<f64>) =
        (ConstantAcceleration::new(1, 0.3), (0..5000).map(|k| f64::from(k) + 0.4 * f64::from(k).sin()).collect());
    let mut simulator = Simulator::new(5);
    let truth = simulator.track(&motion, [0.0; 3], &times).unwrap();
    assert_eq!(truth, Simulator::new(5).track(&motion, [0.0; 3], &times).unwrap());
    let sensor = simulator.sensor(Position::new(1), Covariance::std([2.0]), &times, &truth).unwrap();
    let solution = Smoother::new().smooth(&Problem::builder(motion).sensor(sensor).build().unwrap()).unwrap();
    assert_abs_diff_eq!(nees(solution.trajectory(), &truth, &[0, 1, 2]).unwrap(), 3.0, epsilon = 0.2);
}

#[test]
fn metrics_match_hand_calculations() {
    let estimate = Trajectory::new([[3.0, 3.0], [0.0, 0.0]])
        .unwrap()
        .with_covariances(vec![Covariance::std([3.0, 1.0]); 2])
        .unwrap();
    let truth = Trajectory::new([[0.0, -3.0], [4.0, 0.0]]).unwrap();
    assert_abs_diff_eq!(rmse(&estimate, &truth, &[0]).unwrap(), 12.5_f64.sqrt(), epsilon = 1e-14);
    assert_abs_diff_eq!(
        nees(&estimate, &truth.clone().with_angles([1]).unwrap(), &[0, 1]).unwrap(),
        (25.0 / 9.0 + (2.0 * PI - 6.0).powi(2)) / 2.0,
        epsilon = 1e-14
    );
    assert!(rmse(&estimate, &truth, &[2]).is_err() && nees(&truth, &estimate, &[0]).is_err());
}

#[test]
fn metrics_wrap_the_right_component_if_only_one_trajectory_knows_its_rotations() {
    let estimate = Trajectory::new([[1.0, 0.0, 0.0, 0.0, 3.0, 10.0]]).unwrap().with_rotations([0]).unwrap();
    let truth = Trajectory::new([[1.0, 0.0, 0.0, 0.0, -3.0, 0.0]]).unwrap().with_angles([4]).unwrap();
    assert_abs_diff_eq!(rmse(&estimate, &truth, &[3]).unwrap(), 2.0 * PI - 6.0, epsilon = 1e-14);
    assert_abs_diff_eq!(rmse(&estimate, &truth, &[4]).unwrap(), 10.0, epsilon = 1e-14);
}
