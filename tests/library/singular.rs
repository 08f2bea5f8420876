//! Singular noise on long logs and in nonlinear problems.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use nalgebra::{DMatrix, DVector, Matrix3, Vector3};
use retrodict::model::MotionModel;
use retrodict::prelude::*;

use crate::random::Random;

const METHODS: [Method; 4] = [Method::Auto, Method::Ieks, Method::LmIeks, Method::LsIeks];

#[test]
fn a_constant_is_one_number_in_the_means_and_in_every_sample() {
    let motion = LinearMotion::new(&matrix![0.9, 1.0; 0.0, 1.0], Covariance::std([0.3, 0.0]));
    let (times, mut simulator) = (Vec::from_iter((0..3000).map(f64::from)), Simulator::new(0));
    let truth = simulator.track(&motion, [0.0, 0.7], &times).unwrap();
    let sensor = simulator.sensor(Position::new(1), Covariance::std([1.0]), &times, &truth).unwrap();
    let solution = Smoother::new().smooth(&Problem::builder(motion).sensor(sensor).build().unwrap()).unwrap();
    let samples = solution.sample(3, 0).unwrap();
    for track in samples.iter().chain([solution.trajectory()]) {
        assert!(track.means().all(|state| state[1] == track.mean(0)[1]));
    }
    assert_ne!(samples[0].mean(0)[1], samples[1].mean(0)[1]);
    let variance = solution.covariance(0).unwrap()[(1, 1)];
    assert_relative_eq!(solution.covariance_between(0, 2999).unwrap()[(1, 1)], variance, max_relative = 1e-10);
}

/// y = e + θ e′ is measured exactly. With θ above one, e cannot be found from the past, and a forward pass blows up.
#[test]
fn a_moving_average_has_the_likelihood_of_its_mirror_image() {
    let (mut simulator, mut last) = (Simulator::new(1), 0.0);
    let values = Vec::from_iter(
        (0..2000).map(|k| (f64::from(k), [0.5 * std::mem::replace(&mut last, simulator.normal()) + last])),
    );
    let solve = |theta: f64, std: f64| {
        let problem = Problem::builder(LinearMotion::new(&matrix![0.0, 0.0; 1.0, 0.0], Covariance::std([std, 0.0])))
            .prior([0.0, 0.0], Covariance::std([std, std]))
            .sensor(
                Sensor::new(LinearSensor::new(&matrix![1.0, theta]), Covariance::std([0.0]))
                    .measurements(values.clone()),
            );
        let solution = Smoother::new().smooth(&problem.build().unwrap()).unwrap();
        for track in solution.sample(2, 0).unwrap().iter().chain([solution.trajectory()]) {
            for (k, (_, [value])) in values.iter().enumerate().skip(1) {
                assert_abs_diff_eq!(track.mean(k)[0] + theta * track.mean(k)[1], value, epsilon = 1e-12);
                assert_abs_diff_eq!(track.mean(k)[1], track.mean(k - 1)[0], epsilon = 1e-12);
            }
        }
        solution
    };
    let (plain, mirrored) = (solve(0.5, 1.0), solve(2.0, 0.5));
    assert_relative_eq!(plain.log_likelihood(), mirrored.log_likelihood(), max_relative = 1e-12);
    // Each is the other, reversed in time and scaled.
    assert_relative_eq!(plain.std(0, 1).unwrap(), 2.0 * mirrored.std(1999, 0).unwrap(), max_relative = 1e-12);
}

/// Data from the model itself, whose exact equations hold only to rounding. Following some of them alone would amplify that.
#[test]
fn long_logs_of_exact_measurements_stay_within_their_error_bars() {
    for seed in 0..150 {
        let (mut random, mut simulator) = (Random::new(seed), Simulator::new(seed));
        let (n, size, steps) = (2 + random.below(4), 1 + random.below(3), [10, 60, 200][random.below(3)]);
        let mut transition = random.matrix(n, n);
        transition *= [0.5, 0.95, 1.0][random.below(3)] / transition.complex_eigenvalues().camax();
        if seed % 3 == 0 {
            let interval = [0.01, 0.1, 1.0][random.below(3)];
            transition = DMatrix::from_fn(n, n, |i, j| f64::from(i == j) + interval * f64::from(i + 1 == j));
        }
        let [noise, errors, prior] = [(n, n), (size, size + 1), (n, n + 1)].map(|(side, ranks)| {
            let rank = random.below(ranks);
            random.matrix(side, rank)
        });
        let mut draw = |root: &DMatrix<f64>| root * DVector::from_fn(root.ncols(), |_, _| simulator.normal());
        let square = |root: &DMatrix<f64>| Covariance::matrix(&(root * root.transpose()));
        let (matrix, first) = (random.matrix(size, n), random.vector(n));
        let (mut sensor, mut truth) =
            (Sensor::new(LinearSensor::new(&matrix), square(&errors)), vec![&first + draw(&prior)]);
        for k in 0..steps {
            let values = &matrix * &truth[k] + draw(&errors);
            sensor.push(k as f64, values.iter().map(|&value| (seed % 2 == 0 || random.below(5) > 0).then_some(value)));
            truth.push(&transition * &truth[k] + draw(&noise));
        }
        let problem =
            Problem::builder(LinearMotion::new(&transition, square(&noise))).prior(first.as_slice(), square(&prior));
        let solution = Smoother::new().smooth(&problem.sensor(sensor).build().unwrap()).unwrap();
        let (filtered, sample) = (solution.filtered().unwrap(), solution.sample(1, seed).unwrap().remove(0));
        // Rounding may grow 10⁵-fold before it counts as variance, and then a thousandfold in the forward pass.
        let slack = 1e-6 * truth.iter().map(DVector::amax).fold(0.0, f64::max);
        for (track, spread, limit) in [
            (solution.trajectory(), solution.trajectory(), 6.0),
            (&filtered, &filtered, 6.0),
            (&sample, solution.trajectory(), 9.0),
        ] {
            for (k, i) in (0..steps).flat_map(|k| (0..n).map(move |i| (k, i))) {
                let error = (track.mean(k)[i] - truth[k][i]).abs();
                assert!(error <= limit * spread.std(k, i).unwrap() + slack, "seed {seed}, step {k}: {error}");
            }
        }
    }
}

/// A pendulum without noise, whose third component is its unknown stiffness.
struct Swing;

impl DifferentiableMotion<3> for Swing {
    fn predict<T: Real>(&self, step: Step, [angle, rate, stiffness]: [T; 3]) -> [T; 3] {
        let rate = rate - angle.sin() * stiffness * step.dt;
        [angle + rate * step.dt, rate, stiffness]
    }

    fn noise(&self, _: Step) -> SMatrix<f64, 3, 3> {
        SMatrix::zeros()
    }
}

#[test]
fn a_motion_without_noise_gives_the_fit_of_its_first_state() {
    let (motion, times) = (Swing.autodiff(), Vec::from_iter((0..260).map(|k| 0.05 * f64::from(k))));
    let (mut simulator, first) = (Simulator::new(2), Vector3::new(2.0, 0.0, 4.0));
    let roll = |first: Vector3<f64>| Simulator::new(0).track(&motion, first.as_slice(), &times).unwrap();
    // The last steps are a forecast, which no cost sees.
    let angles = Vec::from_iter(roll(first).means().take(200).map(|state| state[0] + 0.1 * simulator.normal()));
    // Single shooting, by Gauss–Newton with finite differences.
    let (mut best, mut information) = (first, Matrix3::zeros());
    for _ in 0..12 {
        let sides = [0, 1, 2].map(|i| [1e-6, -1e-6].map(|shift| roll(best + Vector3::ith(i, shift))));
        let (here, mut force) = (roll(best), Vector3::zeros());
        information = Matrix3::zeros();
        for (k, angle) in angles.iter().enumerate() {
            let slope = Vector3::from_fn(|i, _| (sides[i][0].mean(k)[0] - sides[i][1].mean(k)[0]) / 2e-6);
            (information, force) =
                (information + slope * slope.transpose() * 100.0, force + slope * (angle - here.mean(k)[0]) * 100.0);
        }
        best += information.try_inverse().unwrap() * force;
    }
    let sensor =
        Sensor::new(Position::new(1), Covariance::std([0.1])).measurements(times.iter().copied().zip(angles.chunks(1)));
    let problem = Problem::builder(Swing.autodiff())
        .first_guess([1.5, 0.0, 3.0])
        .sensor(sensor)
        .times(times.clone())
        .build()
        .unwrap();
    let ragged = Trajectory::new((0..260).map(|k| [angles.get(k).copied().unwrap_or(0.0), 0.0, 3.0])).unwrap();
    for (method, start) in
        METHODS.into_iter().flat_map(|method| [(method, Start::Auto), (method, Start::Given(ragged.clone()))])
    {
        let solution = Smoother::new().method(method).start(start).smooth(&problem).unwrap();
        assert!(solution.converged(), "{method}");
        assert_abs_diff_eq!(solution.mean(0), best.as_slice(), epsilon = 1e-6);
        let covariance: Matrix3<f64> = solution.covariance(0).unwrap().fixed_view::<3, 3>(0, 0).into();
        assert_abs_diff_eq!(covariance * information, Matrix3::identity(), epsilon = 1e-3);
        let mut next = [0.0; 3];
        for k in 0..259 {
            motion.predict(Step::new(k, times[k], times[k + 1] - times[k]), solution.mean(k), &mut next);
            assert_abs_diff_eq!(&next[..], solution.mean(k + 1), epsilon = 1e-12);
        }
    }
}

#[test]
fn noise_along_an_axis_is_solved_as_it_is_in_any_other_direction() {
    let solve = |heading: f64, method: Method| {
        let (sin, cos) = heading.sin_cos();
        let fix = |k: u32| (f64::from(k), [f64::from(k) + 0.2 * f64::from(k).sin(), 0.3 * f64::from(k * k).cos()]);
        let fixes = (0..40)
            .map(fix)
            .map(|(time, [along, across])| (time, [along * cos - across * sin, along * sin + across * cos]));
        let problem = Problem::builder(Unicycle::new([(0.0, [1.0, 0.0])], 0.0, 0.0).with_odometry_noise(0.1, 0.02))
            .prior([0.0, 0.0, heading], Covariance::std([0.0; 3]))
            .sensor(Sensor::new(Position::new(2), Covariance::std([0.3; 2])).measurements(fixes));
        let solution = Smoother::new().method(method).smooth(&problem.build().unwrap()).unwrap();
        assert!(solution.converged() && solution.covariance(0).unwrap().amax() == 0.0);
        [solution.cost(), solution.log_likelihood(), solution.std(39, 2).unwrap()]
    };
    let expected = solve(0.7, Method::Auto);
    for (method, quarters) in METHODS.into_iter().flat_map(|method| [0.0, 1.0, 2.0].map(|quarters| (method, quarters)))
    {
        assert_relative_eq!(
            &solve(quarters * std::f64::consts::FRAC_PI_2, method)[..],
            &expected[..],
            max_relative = 1e-4
        );
    }
}

#[test]
fn exact_ranges_hold_under_every_method() {
    let (motion, times) = (ConstantVelocity::new(2, 0.01), Vec::from_iter((0..60).map(f64::from)));
    let (mut simulator, first) = (Simulator::new(3), [30.0, -20.0, 0.0, 1.0]);
    let truth = simulator.track(&motion, first, &times).unwrap();
    let radar = simulator.sensor(RangeBearing::from_station([0.0, 0.0]), Covariance::std([0.0, 0.02]), &times, &truth);
    let problem =
        Problem::builder(motion).prior(first, Covariance::std([1.0; 4])).sensor(radar.unwrap()).build().unwrap();
    let (expected, range) = (Smoother::new().smooth(&problem).unwrap(), |state: &[f64]| state[0].hypot(state[1]));
    for (method, backend) in
        METHODS.into_iter().flat_map(|method| [(method, Backend::Auto), (method, Backend::Rts)]).skip(2)
    {
        let solution = Smoother::new().method(method).backend(backend).smooth(&problem).unwrap();
        assert!(solution.converged() && rmse(solution.trajectory(), expected.trajectory(), &[0, 1]).unwrap() < 0.1);
        (0..60).for_each(|k| assert_abs_diff_eq!(range(solution.mean(k)), range(truth.mean(k)), epsilon = 1e-9));
    }
    let regressed = Smoother::new().method(Method::LsIpls).smooth(&problem).unwrap();
    assert!(regressed.converged() && rmse(regressed.trajectory(), expected.trajectory(), &[0, 1]).unwrap() < 0.1);
}

#[test]
fn sigma_points_settle_where_the_position_is_known_exactly() {
    let echoes = (0..60).map(|k| (0.1 * f64::from(k), [10.0, 0.05 * f64::from(k)]));
    let radar = Sensor::new(RangeBearing::from_station([0.0, 0.0]), Covariance::std([0.0; 2])).measurements(echoes);
    let problem =
        Problem::builder(ConstantVelocity::new(2, 3.0)).prior([9.0, 1.0, 0.0, 0.0], Covariance::std([10.0; 4]));
    let problem = problem.sensor(radar).build().unwrap();
    for smoother in [Smoother::new().method(Method::LmIpls), Smoother::paper(Method::LmIpls)] {
        let solution = smoother.smooth(&problem).unwrap();
        assert!(solution.converged());
        assert_abs_diff_eq!(solution.mean(0)[..2], [10.0, 0.0][..], epsilon = 1e-9);
    }
}
