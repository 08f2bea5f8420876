//! Biases, shared constants and levels that are held fixed.

use crate::support::{Folder, GPS, LOG, PLANE, Table, root_mean_square, smooth};

const RANGES: &str = "\
[motion]\nmodel = 'damped-velocity'\nnoise = 0.02\ntime_constant = 5
[[sensor]]\nmodel = 'range'\nbeacons = 'beacons.csv'\nid = 'id'\ncolumns = ['range']\nstd = 0.3
bias = { std = 3, time_constant = 30 }\n";

/// Writes a log of the folder's model, and returns it.
fn simulate(folder: &Folder, options: &str) -> Table {
    let run = folder.run(&format!("simulate model.toml {options}"));
    folder.write("log.csv", run.success());
    run.table()
}

/// The size of the errors in `states`, in standard deviations.
fn error_size(found: &Table, truth: &Table, states: &[&str]) -> f64 {
    let errors = states.iter().flat_map(|state| {
        let pairs = found.numbers(state).into_iter().zip(truth.numbers(&format!("{state}_true")));
        pairs.zip(found.numbers(&format!("std_{state}"))).map(|((found, truth), std)| (found - truth) / std)
    });
    root_mean_square(Vec::from_iter(errors).into_iter())
}

#[test]
fn each_beacon_has_a_bias_whose_levels_can_be_fitted() {
    let folder = Folder::with(RANGES, "");
    folder.write("beacons.csv", "id,x,y\nA,-80,-70\nB,90,-60\nC,70,80\nD,-60,90\n");
    let truth = simulate(&folder, "--steps 4000 --dt 0.5");
    let size = error_size(&folder.smooth("").table(), &truth, &["x", "y", "bias_range_A", "bias_range_D"]);
    assert!((0.7..1.3).contains(&size), "{size}");

    let start = RANGES.replace("std = 3, time_constant = 30", "std = 1, time_constant = 100");
    folder
        .write("model.toml", start.replace("time_constant = 5", "time_constant = 5\nfixed = true") + "fixed = ['std']");
    folder.smooth("--fit-noise --report report.json").assert_says(&[
        "bias.std = ",
        "bias.time_constant = ",
        "std = 0.3  # fixed",
    ]);
    let fitted = &folder.json("report.json")["fitted_noise"];
    assert_eq!((fitted["motion"]["noise"].as_f64(), fitted["sensors"][0]["std"].as_f64()), (Some(0.02), Some(0.3)));
    for (at, key, truth) in [(3, "bias.std", 3.0), (4, "bias.time_constant", 30.0)] {
        let (found, std) =
            (fitted["sensors"][0][key].as_f64().unwrap(), fitted["certainties"][at]["relative_std"].as_f64().unwrap());
        assert!((found / truth).ln().abs() < 3.5 * std && std < 0.25, "{fitted}");
    }
}

#[test]
fn biases_are_in_the_units_of_their_columns_and_suit_an_imu() {
    let folder = Folder::with(format!("{GPS}bias = {{ std = [1, 40] }}"), "");
    simulate(&folder, "--steps 50");
    let found = folder.smooth("").table();
    assert!(
        (found.numbers("std_bias_x")[0] - 40.0).abs() < 1e-3 && (found.numbers("std_bias_y")[0] - 1.0).abs() < 1e-3
    );

    let imu = "[motion]\nmodel = 'inertial'\ncolumns = ['ax', 'ay', 'az', 'gx', 'gy', 'gz']
accelerometer_noise = 0.01\ngyroscope_noise = 0.001
[[sensor]]\nmodel = 'position'\ncolumns = ['px', 'py', 'pz']\nstd = 0.2\nbias = { std = 2, time_constant = 10 }\n";
    folder.write("model.toml", imu);
    let truth = simulate(&folder, "--steps 300 --dt 0.2");
    let size = error_size(&folder.smooth("").table(), &truth, &["x", "z", "bias_px", "bias_pz"]);
    assert!((0.3..2.0).contains(&size), "{size}");
}

#[test]
fn tracks_share_a_constant_or_vary_about_one() {
    let model = |sharing: &str| {
        format!(
            "[data]\ntrack = 'id'\n[constants]\nlevel = {{ guess = 0, std = 100, {sharing} }}
[motion]\nmodel = 'random-walk'\ndimensions = 1\nnoise = 1\n[prior]\nmean = [0]\nstd = 1
[[sensor]]\nmodel = 'formula'\npredict = ['level']\ncolumns = ['y']\nstd = 1\n"
        )
    };
    let folder = Folder::with(model("shared = true"), "id,t,y\na,0,1\na,1,3\nb,0,7\nb,1,9\n");
    let run = folder.smooth("");
    run.assert_says(&["all tracks: level = 5.00 ± 0.50"]);
    assert!(run.table().numbers("std_level").iter().all(|std| (std - 0.5).abs() < 1e-3));

    folder.write("model.toml", model("varying = true"));
    let found = folder.smooth("--report report.json").table();
    let spread = folder.json("report.json")["shared_constants"]["level_spread"]["value"].as_f64().unwrap();
    assert!((spread / 8.5_f64.sqrt() - 1.0).abs() < 0.01, "{spread}");
    assert!((found.numbers("level")[0] - (2.0 + 3.0 * 0.5 / 9.0)).abs() < 0.01);
}

#[test]
fn one_number_of_a_list_can_be_held_fixed() {
    let folder = Folder::with(PLANE.replace("std = 2", "std = [2, 5]\nfixed = ['std[2]']"), "");
    simulate(&folder, "--steps 200");
    folder.smooth("--fit-noise --report report.json").success();
    let stds = &folder.json("report.json")["fitted_noise"]["sensors"][0]["std"];
    assert!(stds[0] != 2.0 && stds[1] == 5.0, "{stds}");
}

#[test]
fn mistakes_in_them_are_named() {
    for (addition, words) in [
        ("fixed = ['noise']", "must be one of `std`"),
        ("fixed = 3", "true, or a list"),
        ("bias = 3", "must be a table"),
        ("bias = { time_constant = 3 }", "needs `std`"),
        ("bias = { std = [1, 2, 3] }", "needs 2"),
        ("bias = { std = 1, time_constant = 0 }", "a positive number"),
        ("[constants]\nk = { guess = 0, std = 1, shared = true, varying = true }", "not both"),
    ] {
        smooth(format!("{PLANE}{addition}"), LOG).assert_refused(&[words]);
    }
}
