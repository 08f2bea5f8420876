//! Warnings in the user's own names, and the noise fit's account of itself.

use retrodict::Simulator;

use crate::support::*;

fn log(steps: u32, mut row: impl FnMut(f64) -> [f64; 2]) -> String {
    let rows =
        (0..steps).map(f64::from).map(|time| (time, row(time))).map(|(time, [x, y])| format!("{time},{x},{y}\n"));
    format!("t,x,y\n{}", rows.collect::<String>())
}

#[test]
fn rejected_bends_are_blamed_on_the_motion_noise_and_a_fit_follows_them() {
    let mut simulator = Simulator::new(1);
    let road = |time: f64| [13.0 * time.min(60.0), 13.0 * (time - 60.0).max(0.0)];
    let model = PLANE.replace("noise = 0.5", "noise = 0.001") + "loss = 'cauchy'";
    let folder = Folder::with(model, log(120, |time| road(time).map(|x| x + 2.0 * simulator.normal())));
    let run = folder.smooth("");
    run.assert_says(&["in a row are outliers", "the motion noise is probably too small"]);
    assert!(!run.stderr.contains("`loss`"), "{}", run.stderr);

    let fitted = folder.smooth("--fit-noise").table();
    let errors = fitted.numbers("x").into_iter().enumerate().map(|(k, x)| x - road(k as f64)[0]);
    assert!(root_mean_square(errors) < 2.0);
}

#[test]
fn repeated_fixes_count_once_or_are_named_as_the_cause() {
    let (mut simulator, mut fix) = (Simulator::new(2), [0.0; 2]);
    let held = log(500, |time| {
        if time % 5.0 == 0.0 {
            fix = [time, 0.0].map(|x| x + 2.0 * simulator.normal());
        }
        fix
    });
    let is_first = |&(row, _): &(usize, &str)| row == 0 || row % 5 == 1;
    let firsts = String::from_iter(held.lines().enumerate().filter(is_first).map(|(_, line)| format!("{line}\n")));
    let (run, expected) = (smooth(PLANE, &held), smooth(PLANE, firsts).table().numbers("std_vx"));
    run.assert_says(&["400 repeats"]);
    assert_close(&Vec::from_iter(run.table().numbers("std_vx").into_iter().step_by(5)), &expected, 1e-9);
    Folder::with(with_data("keep_repeats = true"), held)
        .smooth("--fit-noise")
        .assert_says(&["80% of the readings of `x, y` repeat", "fitted noise wrong"]);
}

#[test]
fn a_time_constant_is_fitted_with_its_uncertainty() {
    let model = |noise, time_constant| {
        PLANE.replace(
            "'constant-velocity'\nnoise = 0.5",
            &format!("'damped-velocity'\nnoise = {noise}\ntime_constant = {time_constant}"),
        )
    };
    let folder = Folder::with(model(0.5, 10), "");
    folder.run("simulate model.toml --steps 3000 -o log.csv").success();
    folder.write("model.toml", model(3.0, 100));
    folder.smooth("--fit-noise --report report.json").assert_says(&["time_constant = ", "# ± "]);
    let fit = &folder.json("report.json")["fitted_noise"];
    let certainty = &fit["certainties"][1];
    assert_eq!((&certainty["key"], &certainty["verdict"]), (&"time_constant".into(), &"determined".into()));
    let (found, std) = (fit["motion"]["time_constant"].as_f64().unwrap(), certainty["relative_std"].as_f64().unwrap());
    assert!((found / 10.0).ln().abs() < 3.0 * std && std < 0.2, "{fit}");

    smooth(model(0.5, 0), LOG).assert_refused(&["line 4", "`time_constant`", "positive"]);
}

#[test]
fn a_std_that_runs_to_zero_is_warned_of() {
    let smooth_already = log(200, |time| [100.0 * (0.1 * time).sin(), 100.0 * (0.07 * time).cos()]);
    Folder::with(PLANE, smooth_already)
        .smooth("--fit-noise")
        .assert_says(&["`std` of the sensor on x, y runs to zero"]);
}

#[test]
fn a_stop_is_no_repeat() {
    let run = smooth(PLANE, log(100, |time| [time.min(30.0) + (time - 70.0).max(0.0), 0.0]));
    assert!(!run.stderr.contains("left out") && run.table().numbers("std_x")[50] < 2.0, "{}", run.stderr);
}

#[test]
fn a_bias_is_told_in_the_terms_of_the_log() {
    let warning = |sensor: &str, columns: &str, reading: &dyn Fn(f64, f64) -> String| {
        let mut simulator = Simulator::new(3);
        let rows = (0..300).map(f64::from).map(|time| {
            let [x, y] = [100.0, 500.0 + 10.0 * time].map(|x| x + 0.3 * simulator.normal());
            format!("{time},{x},{y},{}\n", reading(time, simulator.normal()))
        });
        let fixes = "[motion]\nmodel = 'constant-velocity'\nnoise = 0.001\n[[sensor]]\nmodel = 'position'\ncolumns = ['x', 'y']\nstd = 0.3";
        smooth(format!("{fixes}\n[[sensor]]\n{sensor}"), format!("t,x,y,{columns}\n{}", rows.collect::<String>()))
    };
    let compass = "model = 'bearing'\ncolumns = ['b']\nstd = 1\nat = [0, 0]\nangle_unit = 'deg'\nangles_from = 'north'";
    let high = |time: f64, noise: f64| (100.0_f64.atan2(500.0 + 10.0 * time).to_degrees() + 1.5 + noise).to_string();
    warning(compass, "b", &high).assert_says(&["`b` has a bias", "std too high"]);

    let logged = "model = 'speed-course'\ncolumns = ['speed', 'course']\nstd = [0.3, 1.7]";
    warning(logged, "speed,course", &|_, noise| format!("{},0", 10.5 + 0.3 * noise))
        .assert_says(&["the north velocity from `speed, course` has a bias", "std too high"]);
}
