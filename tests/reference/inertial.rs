//! Real IMU logs, against withheld fixes and a GTSAM solve.

use retrodict::model::Rotation;
use retrodict::prelude::*;

use crate::logs::attitude::Trial;
use crate::logs::inertial::Run;
use crate::{data, read};

const STDS: [&str; 15] = [
    "std_x", "std_y", "std_z", "std_vx", "std_vy", "std_vz", "std_rx", "std_ry", "std_rz", "std_bax", "std_bay",
    "std_baz", "std_bgx", "std_bgy", "std_bgz",
];

#[test]
#[ignore = "needs the reference data"]
fn any_mounting_aligns_itself_and_matches_the_reference() {
    let mut simulator = Simulator::new(1);
    for (name, reference_error) in [("drive", 0.393), ("handheld", 0.046)] {
        let (mut run, expected) =
            (Run::read(&data(""), name).unwrap(), read(&format!("inertial/{name}/reference.csv"), STDS));
        for mounting in 0..4 {
            let problem = run.problem(run.motion()).unwrap();
            let solution = Smoother::new().smooth(&problem).unwrap();
            let error = run.outage_error(&problem, &solution);
            assert!(
                solution.converged() && error < 1.05 * reference_error,
                "{name}, mounting {mounting}: {error} m in {solution:?}"
            );
            // The biases are in the IMU's own axes.
            let compared = if mounting == 0 { 15 } else { 9 };
            for (row, stds) in run.reference.iter().zip(&expected) {
                let step = problem.times().partition_point(|&time| time < row[0] - 1e-3);
                for (i, std) in stds[..compared].iter().enumerate() {
                    let ratio = solution.std(step, i).unwrap() / std;
                    assert!(
                        (ratio - 1.0).abs() < 0.1,
                        "{name}: {} is {ratio} times the reference's at {} s",
                        STDS[i],
                        row[0]
                    );
                }
            }
            let turn = Rotation::from_vector([(); 3].map(|()| 2.0 * simulator.normal()));
            run.lever_arm = turn.apply(run.lever_arm);
            for (_, values) in &mut run.samples {
                values.as_chunks_mut().0.iter_mut().for_each(|vector| *vector = turn.apply(*vector));
            }
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_drives_clock_offset_is_found() {
    let run = Run::read(&data(""), "drive").unwrap();
    for shift in [-0.2, 0.2] {
        let fit = Smoother::new()
            .fit_offset(-1.0..=1.0, |offset| run.problem(run.motion().with_clock_offset(shift + offset)))
            .unwrap();
        assert!((fit.offset + shift).abs() < 0.02 && fit.std < 0.02, "{shift}: {fit:?}");
    }
}

#[test]
#[ignore = "needs the reference data"]
fn a_model_of_our_own_finds_the_attitude_of_a_waved_imu() {
    let trial = Trial::read(&data("")).unwrap();
    let lag = Smoother::new().fit_offset(-0.1..=0.1, |lag| trial.problem(lag)).unwrap().offset;
    let [total, inclination] = trial.errors(&Smoother::new().smooth(&trial.problem(lag).unwrap()).unwrap());
    // The better of VQF's figures, offline and online.
    assert!(total < 4.08 && inclination < 0.95, "{total}° and {inclination}°");
}
