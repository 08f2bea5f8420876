//! The inertial model from its model file.

use crate::support::*;

const MOTION: &str = "[motion]\nmodel = 'inertial'\ncolumns = ['ax', 'ay', 'az', 'gx', 'gy', 'gz']
                      accelerometer_noise = 0.01\ngyroscope_noise = 0.001\n";
const FIXES: &str =
    "[[sensor]]\nmodel = 'position'\ncolumns = ['x', 'y', 'z']\nstd = 0.05\nlever_arm = [0.3, 0, 0.1]\n";

/// A simulated log at 50 Hz, with the aiding on every 25th row only. `edit` may change each row's cells.
fn simulated(model: &str, edit: impl Fn(&str, f64) -> f64) -> (Folder, Table) {
    let folder = Folder::with(model, "");
    let truth = folder.run("simulate model.toml --steps 2000 --dt 0.02").table();
    let names = Vec::from_iter(truth.header.iter().filter(|name| !name.ends_with("_true")));
    let columns = Vec::from_iter(names.iter().map(|name| truth.numbers(name)));
    let cell = |row: usize, column: usize| {
        if column < 7 || row % 25 == 3 { edit(names[column], columns[column][row]).to_string() } else { String::new() }
    };
    let rows = (0..2000).map(|row| Vec::from_iter((0..names.len()).map(|column| cell(row, column))).join(","));
    folder.write(
        "log.csv",
        Vec::from_iter([Vec::from_iter(names.iter().map(|name| name.as_str())).join(",")].into_iter().chain(rows))
            .join("\n"),
    );
    (folder, truth)
}

#[track_caller]
fn assert_follows(table: &Table, truth: &Table, states: &[&str]) {
    for state in states {
        let (found, real, stds) =
            (table.numbers(state), truth.numbers(&format!("{state}_true")), table.numbers(&format!("std_{state}")));
        let error = root_mean_square((0..real.len()).map(|row| (found[row] - real[row]) / stds[row]));
        assert!(error < 2.0 && stds.iter().all(|&std| std < 0.3), "{state} is {error} standard deviations off");
    }
}

#[test]
fn every_row_gets_a_state_whatever_the_aiding() {
    let others = [
        "",
        "[[sensor]]\nmodel = 'velocity'\ncolumns = ['ve', 'vn', 'vu']\nstd = 0.05",
        "[[sensor]]\nmodel = 'attitude'\ncolumns = ['r', 'p', 'h']\nangle_unit = 'deg'\nstd = 1",
        "[[sensor]]\nmodel = 'attitude'\ncolumns = ['a', 'b', 'c', 'd']\nstd = [0.01, 0.01, 0.05]",
        "[[sensor]]\nmodel = 'magnetometer'\ncolumns = ['mx', 'my', 'mz']\nfield = [0, 20, -40]\nstd = 0.5",
        "[[sensor]]\nmodel = 'range'\ncolumns = ['range']\nat = [5, 5, 3]\nstd = 0.1",
    ];
    for other in others {
        let (folder, truth) = simulated(&format!("{MOTION}{FIXES}{other}"), |_, value| value);
        let table = folder.smooth("--plot plot.svg").table();
        assert_eq!(table.header[..11].join(" "), "t x y z vx vy vz qw qx qy qz");
        assert_follows(&table, &truth, &["x", "y", "z", "vx", "vy", "vz"]);
        let yaws = truth.numbers("qz_true").into_iter().zip(truth.numbers("qw_true")).map(|(z, w)| 2.0 * z.atan2(w));
        assert!(
            root_mean_square(yaws.zip(table.numbers("yaw")).map(|(real, found)| (real - found).sin())) < 0.03,
            "{other}"
        );
    }
}

#[test]
fn latitude_and_longitude_aid_it_and_an_output_is_a_start() {
    let fixes = FIXES.replace("'position'", "'lat-lon'").replace("'x', 'y', 'z'", "'la', 'lo', 'h'");
    let (folder, truth) = simulated(&format!("[data]\norigin = [47, 8]\n{MOTION}{fixes}"), |_, value| value);
    folder.smooth("-o first.csv").success();
    assert_follows(&folder.smooth("--start first.csv").table(), &truth, &["x", "y", "z", "vx"]);
}

#[test]
fn a_wrong_unit_is_named_and_a_declared_one_is_converted() {
    for (columns, scale, key) in
        [("a", 1.0 / 9.806_65, "accelerometer_unit = \"g\""), ("g", 1.0_f64.to_degrees(), "gyroscope_unit = \"deg/s\"")]
    {
        let (folder, truth) =
            simulated(
                &format!("{MOTION}{FIXES}"),
                |name, value| if name.starts_with(columns) { value * scale } else { value },
            );
        // A turn about the vertical alone does not move gravity, so it shows no unit.
        if columns == "a" {
            folder.smooth("").assert_says(&["unit seems wrong", key]);
        }
        folder.write("model.toml", format!("{MOTION}{key}\n{FIXES}"));
        assert_follows(&folder.smooth("").table(), &truth, &["x", "vy"]);
    }
}

#[test]
fn the_clock_offset_is_estimated_and_reported() {
    let (folder, _) = simulated(&format!("{MOTION}clock_offset = 0.15\n{FIXES}"), |_, value| value);
    folder.write("model.toml", format!("{MOTION}clock_offset = 'estimate'\n{FIXES}"));
    folder.smooth("--report report.json").assert_says(&["clock_offset = 0.1"]);
    let track = &folder.json("report.json")["tracks"][0];
    assert!(
        (track["clock_offset"].as_f64().unwrap() - 0.15).abs() < 4.0 * track["clock_offset_std"].as_f64().unwrap(),
        "{track}"
    );
}
