//! The velocity that decays.

use approx::assert_relative_eq;
use retrodict::model::{MatrixMut, MotionModel};
use retrodict::prelude::*;

/// F and Q on one axis, by rows.
fn matrices(motion: impl MotionModel, dt: f64) -> [[f64; 4]; 2] {
    let (step, mut transition, mut noise) = (Step::new(0, 0.0, dt), [0.0; 4], [0.0; 4]);
    motion.linearize(step, &[0.0; 2], &mut [0.0; 2], &mut MatrixMut::from_rows(&mut transition, 2));
    motion.noise(step, &mut MatrixMut::from_rows(&mut noise, 2));
    [transition, noise]
}

#[test]
fn two_halves_make_a_whole_step_from_a_nanosecond_to_years() {
    // With the limit of short steps, which is constant velocity, that fixes the discretisation.
    let motion = DampedVelocity::new(1, 0.3, 7.0);
    for (found, expected) in matrices(motion, 1e-9).iter().zip(matrices(ConstantVelocity::new(1, 0.3), 1e-9)) {
        assert_relative_eq!(&found[..], &expected[..], epsilon = 0.0, max_relative = 1e-9);
    }
    for dt in (0..58).map(|doublings| 1e-9 * 2.0_f64.powi(doublings)) {
        let [[f, q], [whole_f, whole_q]] =
            [dt, 2.0 * dt].map(|dt| matrices(motion, dt).map(|entries| SMatrix::<f64, 2, 2>::from_row_slice(&entries)));
        assert_relative_eq!(whole_f, f * f, epsilon = 0.0, max_relative = 1e-12);
        assert_relative_eq!(whole_q, f * q * f.transpose() + q, epsilon = 0.0, max_relative = 1e-12);
    }
    assert_relative_eq!(matrices(motion, 7.0)[0][3], (-1.0_f64).exp(), max_relative = 1e-15);
    assert_relative_eq!(matrices(motion, 1e9)[1][3], motion.first_variance(1).unwrap(), max_relative = 1e-15);
}

#[test]
fn it_invents_no_swing_across_a_long_rest() {
    // An animal walks to x = 0, rests unseen for eleven hours, and walks back.
    let fixes = (-4..=4)
        .map(f64::from)
        .flat_map(|k| [(900.0 * k.min(0.0), [300.0 * k.min(0.0)]), (4e4 + 900.0 * k.max(0.0), [-300.0 * k.max(0.0)])]);
    let furthest = |motion: Box<dyn MotionModel>| {
        let sensor = Sensor::new(Position::new(1), Covariance::std([10.0])).measurements(fixes.clone());
        let problem = Problem::builder(motion).sensor(sensor).times([2e4]).build().unwrap();
        Smoother::new().smooth(&problem).unwrap().mean(problem.step_at(2e4).unwrap())[0]
    };
    assert!(furthest(Box::new(ConstantVelocity::new(1, 1e-5))) > 2500.0);
    assert!(furthest(Box::new(DampedVelocity::new(1, 1e-3, 300.0))).abs() < 100.0);
}
