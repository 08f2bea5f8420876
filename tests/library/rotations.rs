//! Rotations in a state of the user's own, through half turns and full turns.

use nalgebra::{DMatrix, DVector, UnitQuaternion, Vector3};
use retrodict::model::Rotation;
use retrodict::models::{Attitude, Magnetometer};
use retrodict::prelude::*;
use retrodict::{Error, Objective};

use crate::BACKENDS;

/// A number, then an attitude, then its rate in the body's axes: so components lie on both sides of the rotation.
struct Tumbling;

impl DifferentiableMotion<8, 7> for Tumbling {
    const ROTATIONS: &[usize] = &[1];

    fn predict<T: Real>(&self, step: Step, [height, w, x, y, z, p, q, r]: [T; 8]) -> [T; 8] {
        let attitude = Rotation::new([w, x, y, z]);
        let climb = attitude.apply([1.0, 0.0, 0.0].map(T::from))[2];
        let [w, x, y, z] = (attitude * Rotation::from_vector([p, q, r].map(|rate| rate * step.dt))).to_quaternion();
        [height + climb * step.dt, w, x, y, z, p, q, r]
    }

    /// Uneven and correlated, so that no slope of the rotation's residual can be left out unseen.
    fn noise(&self, step: Step) -> SMatrix<f64, 7, 7> {
        let root =
            SMatrix::<f64, 7, 7>::from_fn(
                |i, j| if i == j { 0.03 + 0.02 * i as f64 } else { 0.02 * f64::from(j + 1 == i) },
            );
        root * root.transpose() * step.dt
    }
}

const FIRST: [f64; 8] = [0.0, 0.0, 0.6, 0.0, 0.8, 0.9, -0.6, 1.2];

/// With `flips`, every other measured quaternion has the other sign.
fn tumble(seed: u64, steps: u32, has_prior: bool, flips: bool) -> (Problem, Trajectory) {
    let (times, mut simulator): (Vec<f64>, _) =
        ((0..steps).map(|k| 0.25 * f64::from(k)).collect(), Simulator::new(seed));
    let prior = Covariance::std([0.5, 0.1, 0.2, 0.3, 0.2, 0.2, 0.2]);
    let first = simulator.draw_state(&Tumbling.autodiff(), FIRST, &prior).unwrap();
    let truth = simulator.track(&Tumbling.autodiff(), first, &times).unwrap();
    let noise = Covariance::std([0.05, 0.1, 0.2]);
    let mut attitudes = simulator.measurements(&Attitude::new(1), &noise, &times, &truth).unwrap();
    attitudes.iter_mut().step_by(2).flatten().filter(|_| flips).for_each(|part| *part = -*part);
    let builder = Problem::builder(Tumbling.autodiff())
        .sensor(Sensor::new(Attitude::new(1), noise).measurements(times.iter().copied().zip(attitudes).step_by(3)))
        .sensor(
            simulator
                .sensor(Magnetometer::new([0.0, 2.0, -4.0], 1), Covariance::std([0.3; 3]), &times, &truth)
                .unwrap(),
        )
        .sensor(simulator.sensor(Position::new(1), Covariance::std([0.2]), &times, &truth).unwrap());
    (if has_prior { builder.prior(FIRST, prior) } else { builder }.build().unwrap(), truth)
}

/// By nalgebra's quaternions, and so independently of the library's.
fn moved(trajectory: &Trajectory, step: &DVector<f64>) -> Trajectory {
    let state = |(x, step): (&[f64], &[f64])| {
        let attitude = UnitQuaternion::from_quaternion(nalgebra::Quaternion::new(x[1], x[2], x[3], x[4]));
        let turned = UnitQuaternion::from_scaled_axis(Vector3::from_column_slice(&step[1..4])) * attitude;
        [x[0] + step[0], turned.w, turned.i, turned.j, turned.k, x[5] + step[4], x[6] + step[5], x[7] + step[6]]
    };
    Trajectory::new(trajectory.means().zip(step.as_slice().chunks(7)).map(state)).unwrap().with_rotations([1]).unwrap()
}

const ALL: [usize; 7] = [0, 1, 2, 3, 4, 5, 6];

#[test]
fn the_gradient_is_that_of_the_cost_even_where_residuals_are_large() {
    let ((problem, truth), mut simulator) = (tumble(1, 20, true, false), Simulator::new(2));
    let far = moved(&truth, &DVector::from_fn(140, |_, _| 0.4 * simulator.normal()));
    let objective = Objective::taylor(&problem);
    for (i, slope) in objective.at(&far).unwrap().gradient().iter().enumerate() {
        let cost = |step: f64| {
            objective.at(&moved(&far, &DVector::from_fn(140, |j, _| step * f64::from(i == j)))).unwrap().cost()
        };
        approx::assert_relative_eq!(*slope, (cost(1e-5) - cost(-1e-5)) / 2e-5, epsilon = 1e-3, max_relative = 1e-6);
    }
    let check = problem.check_jacobians(&far).unwrap().unwrap();
    assert!(check.error < 1e-5, "{check:?}");
}

#[test]
fn every_backend_takes_the_step_of_a_dense_solve_and_gives_its_covariances() {
    let ((problem, truth), mut simulator) = (tumble(3, 25, true, false), Simulator::new(4));
    let start = moved(&truth, &DVector::from_fn(175, |_, _| 0.1 * simulator.normal()));
    let dense = |at: &Trajectory| {
        let system = Objective::taylor(&problem).at(at).unwrap();
        let normal = system.normal_matrix();
        let covariance =
            DMatrix::from_fn(175, 175, |i, j| normal.get(i, j).copied().unwrap_or(0.0)).try_inverse().unwrap();
        (-&covariance * system.gradient(), covariance)
    };
    let expected = moved(&start, &dense(&start).0);
    let covariance = dense(&expected).1;
    for backend in BACKENDS {
        let smoother = Smoother::new().method(Method::Ieks).backend(backend).start(Start::Given(start.clone()));
        let solution = smoother.max_iterations(1).smooth(&problem).unwrap();
        assert!(rmse(solution.trajectory(), &expected, &ALL).unwrap() < 1e-9, "{backend}");
        for k in 0..25 {
            assert!(
                (solution.covariance(k).unwrap() - covariance.view((7 * k, 7 * k), (7, 7))).amax() < 1e-9,
                "{backend}"
            );
        }
    }
}

#[test]
fn all_six_methods_agree_with_the_recursions_and_with_each_other() {
    let (problem, _) = tumble(5, 40, true, false);
    let default = Smoother::new().smooth(&problem).unwrap();
    for method in Method::PAPER {
        // The paper's damping never falls again once sigma points have made it reject a step, so it only comes near.
        for (smoother, converges) in
            [(Smoother::new().method(method), true), (Smoother::paper(method), method != Method::LmIpls)]
        {
            let (solution, check) = (smoother.smooth(&problem).unwrap(), smoother.cross_check(&problem).unwrap());
            assert!(check.mean_difference < 1e-3 && check.covariance_difference < 1e-3, "{method}: {check:?}");
            assert!(
                (solution.converged() || !converges)
                    && rmse(solution.trajectory(), default.trajectory(), &ALL).unwrap() < 0.02,
                "{smoother:?}: {solution:?}"
            );
        }
    }
}

#[test]
fn errors_are_consistent_with_or_without_a_prior_and_a_quaternions_sign_means_nothing() {
    for has_prior in [true, false] {
        let score = |seed| {
            let (problem, truth) = tumble(seed, 60, has_prior, false);
            let solution = Smoother::new().smooth(&problem).unwrap();
            let flipped = Smoother::new().smooth(&tumble(seed, 60, has_prior, true).0).unwrap();
            assert!(rmse(solution.trajectory(), flipped.trajectory(), &ALL).unwrap() < 1e-6);
            nees(solution.trajectory(), &truth, &ALL).unwrap()
        };
        let mean = (0..20).map(score).sum::<f64>() / 20.0;
        assert!((6.3..7.7).contains(&mean), "{mean}");
    }
}

#[test]
fn closures_take_rotations_too() {
    let turn =
        |step: Step, q: [f64; 4]| (Rotation::new(q) * Rotation::from_vector([0.0, 0.0, step.dt])).to_quaternion();
    let motion = MotionFn::with_rotations(turn, |_| SMatrix::<f64, 3, 3>::identity() * 1e-12, [0]);
    let seen = (0..9).map(f64::from).map(|time| (time, Rotation::from_vector([0.0, 0.0, 2.0 + time]).to_quaternion()));
    let sensor = Sensor::new(SensorFn::new(|_, q: [f64; 4]| q).with_rotations([0]), Covariance::std([0.3; 3]))
        .measurements(seen);
    let solution = Smoother::new().smooth(&Problem::builder(motion).sensor(sensor).build().unwrap()).unwrap();
    let [_, _, yaw] = Rotation::new(solution.mean(0).try_into().unwrap()).to_roll_pitch_yaw();
    approx::assert_abs_diff_eq!(&[yaw, solution.std(4, 2).unwrap()][..], &[2.0, 0.1][..], epsilon = 1e-6);
}

#[test]
fn what_is_no_rotation_is_refused() {
    let builder = || Problem::builder(Tumbling.autodiff()).times([0.0]);
    let zeros = Sensor::new(Attitude::new(1), Covariance::std([1.0; 3])).measurements([(0.0, [0.0; 4])]);
    for builder in [builder().first_guess([0.0; 8]), builder().sensor(zeros)] {
        assert!(matches!(builder.build(), Err(Error::NotRotation { .. })));
    }
    assert!(matches!(builder().prior(FIRST, Covariance::std([1.0; 8])).build(), Err(Error::Size { expected: 7, .. })));
    let too_wide = MotionFn::with_rotations(|_, q: [f64; 4]| q, |_| SMatrix::<f64, 4, 4>::identity(), [0]);
    assert!(matches!(Problem::builder(too_wide).times([0.0]).build(), Err(Error::InvalidModel { .. })));
}

#[test]
fn a_rotation_converts_as_nalgebras_does() {
    for (i, length) in [0.0, 1e-9, 1e-3, 0.099, 0.101, 1.0, 3.1].into_iter().enumerate() {
        let vector = Vector3::new(1.0, -2.0, i as f64).normalize() * length;
        let (ours, theirs) = (Rotation::from_vector(vector.into()), UnitQuaternion::from_scaled_axis(vector));
        approx::assert_abs_diff_eq!(ours.to_matrix(), theirs.to_rotation_matrix().into_inner(), epsilon = 2e-15);
        approx::assert_relative_eq!(Vector3::from(ours.to_vector()), vector, max_relative = 1e-14);
        approx::assert_abs_diff_eq!(
            &ours.to_roll_pitch_yaw()[..],
            &<[f64; 3]>::from(theirs.euler_angles())[..],
            epsilon = 1e-14
        );
        approx::assert_abs_diff_eq!(
            Rotation::from_roll_pitch_yaw(ours.to_roll_pitch_yaw()).to_matrix(),
            ours.to_matrix(),
            epsilon = 1e-14
        );
    }
}

#[test]
fn the_whole_posterior_is_that_of_a_dense_solve() {
    let problem = tumble(6, 12, true, true).0;
    let solution = Smoother::new().method(Method::LsIeks).tolerance(1e-8).smooth(&problem).unwrap();
    let system = Objective::taylor(&problem).at(solution.trajectory()).unwrap();
    let slopes =
        DMatrix::from_fn(system.residual().len(), 84, |i, j| system.jacobian().get(i, j).copied().unwrap_or(0.0));
    let covariance = slopes.tr_mul(&slopes).try_inverse().unwrap();
    for (i, j) in [(0, 11), (7, 2), (5, 5)] {
        assert!((solution.covariance_between(i, j).unwrap() - covariance.view((7 * i, 7 * j), (7, 7))).amax() < 1e-10);
    }
    let attitude = |x: &[f64]| UnitQuaternion::from_quaternion(nalgebra::Quaternion::new(x[0], x[1], x[2], x[3]));
    let turn = |from: &[f64], to: &[f64]| (attitude(to) * attitude(from).inverse()).scaled_axis();
    let mut spread = DMatrix::zeros(3, 3);
    for sample in solution.sample(4000, 0).unwrap() {
        let [first, later] = [4, 5].map(|k| turn(&solution.mean(k)[1..], &sample.mean(k)[1..]));
        spread += first * later.transpose() / 4000.0;
    }
    assert!((spread - covariance.view((29, 36), (3, 3))).amax() < 0.1 * covariance.view((29, 29), (3, 3)).amax());

    // The first measured attitude has the three rows after the prior's, and the first step has 14 in all.
    let (own, residual) = (slopes.rows(7, 3), system.residual().rows(7, 3));
    let kept = (DMatrix::identity(3, 3) - own * &covariance * own.transpose()).try_inverse().unwrap();
    let error = solution.leave_one_out().unwrap().remove(0);
    for (i, std) in [0.05, 0.1, 0.2].into_iter().enumerate() {
        approx::assert_relative_eq!(
            error.values()[i].unwrap().abs(),
            ((&kept * residual)[i] * std).abs(),
            max_relative = 1e-6
        );
        approx::assert_relative_eq!(error.covariance()[(i, i)], kept[(i, i)] * std * std, max_relative = 1e-6);
    }
    let first = slopes.view((0, 0), (14, 7));
    let step = -first.tr_mul(&first).try_inverse().unwrap() * first.tr_mul(&system.residual().rows(0, 14));
    let filtered = solution.filtered().unwrap();
    assert!((turn(&solution.mean(0)[1..], &filtered.mean(0)[1..]) - step.rows(1, 3)).amax() < 1e-10);
    assert!((filtered.covariance(11).unwrap() - solution.covariance(11).unwrap()).amax() < 1e-8);

    let sensor = Sensor::new(Attitude::new(1), Covariance::std([0.0; 3]));
    let [now, ahead] = solution.predict(&sensor, &[2.75, 3.0]).unwrap().try_into().unwrap();
    assert!((now.covariance() - covariance.view((78, 78), (3, 3))).amax() < 1e-10);
    let rate = Vector3::from_column_slice(&solution.mean(11)[5..]);
    assert!((turn(now.mean(), ahead.mean()) - attitude(now.mean()) * rate * 0.25).amax() < 1e-10);
}
