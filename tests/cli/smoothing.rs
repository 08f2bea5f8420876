//! The numbers, against closed forms and a dense least-squares solve.

use std::f64::consts::TAU;

use retrodict::nalgebra::{DMatrix, DVector, Matrix2, Matrix2x4};

use crate::support::*;

/// Means and covariance of (position, velocity) at each time, for one axis of `PLANE`.
fn dense_solve(times: &[f64], fixes: &[Option<f64>]) -> (DVector<f64>, DMatrix<f64>) {
    let size = 2 * times.len();
    let (mut information, mut weighted) = (DMatrix::zeros(size, size), DVector::zeros(size));
    for (step, fix) in fixes.iter().enumerate().filter_map(|(step, fix)| Some((step, (*fix)?))) {
        information[(2 * step, 2 * step)] += 0.25;
        weighted[2 * step] += 0.25 * fix;
    }
    for (step, pair) in times.windows(2).enumerate() {
        let dt = pair[1] - pair[0];
        let noise = Matrix2::new(dt.powi(3) / 3.0, dt * dt / 2.0, dt * dt / 2.0, dt) * 0.5;
        let link = Matrix2x4::new(-1.0, -dt, 1.0, 0.0, 0.0, -1.0, 0.0, 1.0);
        let mut block = information.fixed_view_mut::<4, 4>(2 * step, 2 * step);
        block += link.transpose() * noise.try_inverse().unwrap() * link;
    }
    let covariance = information.try_inverse().unwrap();
    (&covariance * weighted, covariance)
}

#[test]
fn without_a_prior_it_matches_a_dense_solve() {
    let axes =
        [("x", [1000.5, 1003.125, 1004.75, 1008.0].map(Some)), ("y", [Some(-2.25), Some(-1.0), None, Some(3.5)])];
    for options in ["", "--backend qr --threads 1", "--backend sparse --method lm-ipls", "--start first-pass"] {
        let table = Folder::with(PLANE, LOG).smooth(&format!("--covariance {options}")).table();
        assert_eq!(table.header[..10].join(","), "t,x,y,vx,vy,std_x,std_y,std_vx,std_vy,cov_x_x");
        for (axis, fixes) in axes {
            let (mean, covariance) = dense_solve(&[0.0, 1.5, 2.0, 4.0], &fixes);
            let check = |name: String, expected: &dyn Fn(usize) -> f64| {
                assert_close(&table.numbers(&name), &[0, 2, 4, 6].map(expected), 1e-5);
            };
            check(axis.to_owned(), &|at| mean[at]);
            check(format!("v{axis}"), &|at| mean[at + 1]);
            check(format!("std_{axis}"), &|at| covariance[(at, at)].sqrt());
            check(format!("cov_{axis}_v{axis}"), &|at| covariance[(at, at + 1)]);
            check(format!("cov_v{axis}_{axis}"), &|at| covariance[(at, at + 1)]);
        }
    }
}

#[test]
fn a_prior_and_a_fix_give_their_weighted_mean_and_likelihood() {
    let model = "motion = { model = 'random-walk', dimensions = 1, noise = 1 }\nprior = { mean = [10], std = [3] }
                 sensor = [{ model = 'position', columns = ['x'], std = 'sigma', std_scale = 2 }]";
    let folder = Folder::with(model, "t,x,sigma\n7,20,2\n");
    let table = folder.smooth("--report report.json --backend rts --cross-check").table();
    assert_close(&[table.numbers("x")[0], table.numbers("std_x")[0]], &[13.6, 2.4], 1e-12);
    let track = &folder.json("report.json")["tracks"][0];
    let found = ["cost", "log_likelihood"].map(|key| track[key].as_f64().unwrap());
    assert_close(&found, &[2.0, -2.0 - 0.5 * (25.0 * TAU).ln()], 1e-12);
    assert_eq!((&track["backend"], &track["converged"], &track["steps"]), (&"rts".into(), &true.into(), &1.into()));
    assert!(track["cross_check"]["mean_difference"].as_f64().unwrap() < 1e-9);
}

#[test]
fn logs_merge_by_time_whatever_their_order() {
    let folder = Folder::with(PLANE, "t,x,y\n4,1008,3.5\n0,1000.5,\n");
    folder.write("more.csv", "y,T,x\n,2,1004.75\n-2.25,0.0,\n-1,1.5,1003.125\n");
    let (merged, whole) = (folder.smooth("more.csv").table(), smooth(PLANE, LOG).table());
    assert_eq!(merged.texts("t"), ["0", "1.5", "2", "4"]);
    for name in &whole.header {
        assert_close(&merged.numbers(name), &whole.numbers(name), 1e-9);
    }
}

#[test]
fn a_single_fix_keeps_its_position_and_a_hopeless_track_costs_no_other() {
    let log = "id,t,x,y\n007,0,5e6,6\nempty,0,,\nb,0,1,2\nb,2,5,2\n";
    let folder = Folder::with(with_data("track = 'id'"), log);
    let run = folder.smooth("--report report.json");
    assert_eq!(run.status, 1);
    run.assert_says(&["track `007`: vx, vy undetermined", "track `empty` could not be solved"]);
    let table = Table::parse(&run.stdout);
    assert_eq!(table.texts("id"), ["007", "b", "b"]);
    assert_eq!((table.texts("vx")[0], table.texts("std_vx")[0]), ("", "inf"));
    assert_close(&table.numbers("x"), &[5e6, 1.0, 5.0], 1e-8);
    assert_close(&table.numbers("std_x"), &[2.0; 3], 1e-9);
    assert_close(&table.numbers("vx")[1..], &[2.0; 2], 1e-9);
    let tracks = &folder.json("report.json")["tracks"];
    assert_eq!(tracks[0]["undetermined"], serde_json::json!(["vx", "vy"]));
    assert!(tracks[1]["error"].is_string() && tracks[1]["stop_reason"] == "failed");
}

#[test]
fn a_robust_loss_ignores_an_outlier_and_reports_its_line() {
    let row = |t| format!("{t},{},0\n", if t == 12 { 9000 } else { 3 * t });
    let folder =
        Folder::with(format!("{PLANE}loss = 'cauchy'"), format!("t,x,y\n\n{}", (0..30).map(row).collect::<String>()));
    let run = folder.smooth("--report report.json");
    assert_close(&run.table().numbers("vx"), &[3.0; 30], 1e-3);
    run.assert_says(&["1 outlier", "log.csv, line 15 (t = 12)"]);
    let outlier = &folder.json("report.json")["tracks"][0]["outliers"][0];
    assert_eq!(outlier["line"], 15);
    assert_close(&[outlier["residual"].as_f64().unwrap()], &[(9000.0 - 36.0) / 2.0], 0.01);
}

#[test]
fn a_given_start_is_used_and_the_iteration_limit_is_a_warning() {
    let model = "motion = { model = 'random-walk', dimensions = 1, noise = 1 }\nprior = { mean = [0], std = 1000 }
                 sensor = [{ model = 'range', at = [0], columns = ['r'], std = 0.1 }]";
    let folder = Folder::with(model, "t,r\n0,5\n1,5\n");
    for side in [-1.0, 1.0] {
        folder.write("start.csv", format!("x\n{side}\n{side}\n"));
        assert_close(&folder.smooth("--start start.csv").table().numbers("x"), &[5.0 * side; 2], 1e-4);
    }
    let run = folder.smooth("--start start.csv --method ieks --max-iterations 0");
    assert_eq!(run.table().numbers("x"), [1.0; 2]);
    run.assert_says(&["warning", "iteration limit"]);
}

#[test]
fn fitting_finds_the_noise_that_was_simulated() {
    let folder = Folder::with(PLANE, "");
    folder.run("simulate model.toml --steps 3000 --dt 0.5 --seed 4 -o log.csv").success();
    folder.write("model.toml", PLANE.replace("0.5", "20").replace("std = 2", "std = 0.3"));
    folder.smooth("--fit-noise --report report.json").assert_says(&["fitted noise", "noise = 0.", "std = "]);
    let fitted = &folder.json("report.json")["fitted_noise"];
    let ratios =
        [fitted["motion"]["noise"].as_f64().unwrap() / 0.5, fitted["sensors"][0]["std"].as_f64().unwrap() / 2.0];
    assert_close(&ratios, &[1.0; 2], 0.15);
}
