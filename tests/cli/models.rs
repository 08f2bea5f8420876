//! Each motion and sensor, on logs made from their definitions.

use std::fmt::Write;

use crate::support::*;

/// Map-sized coordinates, far from the zero that a careless start would take.
const EAST: f64 = 500_000.0;
const NORTH: f64 = 5_600_000.0;

#[test]
fn ranges_and_bearings_place_a_track_without_a_prior() {
    let stations = [("A", EAST, NORTH), ("B", EAST + 100.0, NORTH), ("C", EAST + 30.0, NORTH + 90.0)];
    let truth = |t: f64| (EAST + 20.0 + t, NORTH + 30.0 + 0.5 * t);
    let mut log = "t,station,range,bearing\n".to_owned();
    for (t, (id, x, y)) in (0..30).map(f64::from).zip(stations.iter().cycle()) {
        let (dx, dy) = (truth(t).0 - x, truth(t).1 - y);
        writeln!(log, "{t},{id},{},{}", 1.1 * dx.hypot(dy), dy.atan2(dx)).unwrap();
    }
    for sensor in [
        "model = 'range'\ncolumns = ['range']\nscale = 1.1",
        "model = 'bearing'\ncolumns = ['bearing']",
        "model = 'range-bearing'\ncolumns = ['range', 'bearing']\nscale = 1.1",
    ] {
        let folder = Folder::with("", &log);
        std::fs::create_dir(folder.path("site")).unwrap();
        folder.write(
            "site/stations.csv",
            stations.iter().fold("name,x,y\n".to_owned(), |all, (id, x, y)| format!("{all}{id},{x},{y}\n")),
        );
        let common =
            "[motion]\nmodel = 'constant-velocity'\nnoise = 1e-4\n[[sensor]]\nbeacons = 'stations.csv'\nid = 'station'";
        folder.write("site/model.toml", format!("{common}\nstd = 0.001\n{sensor}"));
        let table = folder.run("smooth site/model.toml log.csv").table();
        let (x, y): (Vec<_>, Vec<_>) = table.numbers("t").into_iter().map(truth).unzip();
        assert_close(&table.numbers("x"), &x, 1e-3);
        assert_close(&table.numbers("y"), &y, 1e-3);
    }
}

#[test]
fn a_clockwise_circle_has_a_positive_omega() {
    let rows =
        (0..40).map(f64::from).map(|t| format!("{t},{},{}\n", EAST + 50.0 * (0.1 * t).sin(), 50.0 * (0.1 * t).cos()));
    let model =
        PLANE.replace("constant-velocity'", "coordinated-turn'\nturn_noise = 1e-6").replace("std = 2", "std = 0.01");
    let table = smooth(model.replace("0.5", "1e-6"), format!("t,x,y\n{}", rows.collect::<String>())).table();
    assert_close(&table.numbers("omega"), &[0.1; 40], 1e-4);
}

#[test]
fn odometry_is_held_or_spread_and_bearings_are_from_the_heading() {
    let model = |keys: &str| {
        format!(
            "[motion]\nmodel = 'unicycle'\ncolumns = ['v', 'w']\nnoise = 1e-8\nturn_noise = 1e-8\n{keys}
             [prior]\nmean = [0, 0, 0]\nstd = 1e-4"
        )
    };
    let held = smooth(model(""), "t,v,w\n0,2,0\n1,,0.5\n2,1,\n4,,\n").table();
    assert_close(&held.numbers("x"), &[0.0, 2.0, 4.0, 4.0 + 2.0 * 0.5_f64.cos()], 1e-6);
    assert_close(&held.numbers("heading"), &[0.0, 0.0, 0.5, 1.5], 1e-6);
    let spread = smooth(model("increments = true"), "t,v,w\n0,9,9\n1,,\n4,8,0\n5,1,0.25\n6,,\n").table();
    assert_close(&spread.numbers("x"), &[0.0, 2.0, 8.0, 9.0, 9.0], 1e-6);
    assert_close(&spread.numbers("heading"), &[0.0, 0.0, 0.0, 0.25, 0.25], 1e-6);
    let arcs = smooth(model("along_arcs = true"), "t,v,w\n0,1,1\n2,,\n").table();
    assert_close(&arcs.numbers("y"), &[0.0, 1.0 - 2.0_f64.cos()], 1e-6);

    let sensor = "[[sensor]]\nmodel = 'bearing'\nat = [0, 100]\ncolumns = ['b']\nstd = 1e-3";
    let turned = smooth(format!("{}\n{sensor}", model("").replace("1e-4", "[1e-4, 1e-4, inf]")), "t,v,w,b\n0,0,0,1\n");
    assert_close(&turned.table().numbers("heading"), &[std::f64::consts::FRAC_PI_2 - 1.0], 1e-6);
}

#[test]
fn matrices_are_read_by_rows_and_offsets_are_added() {
    let model = "[motion]\nmodel = 'linear'\nstates = ['level', 'trend']\ntransition = [[1, 1], [0, 1]]
                 covariance = [[1e-6, 0], [0, 1e-6]]\noffset = [0, 1]
                 [[sensor]]\nmodel = 'linear'\ncolumns = ['y']\nmatrix = [[2, 0]]\noffset = [100]\ncovariance = [[1]]";
    let table = smooth(model, "t,y\n0,102\n10,108\n11,116\n").table();
    assert_close(&table.numbers("level"), &[1.0, 4.0, 8.0], 1e-6);
    assert_close(&table.numbers("trend"), &[3.0, 4.0, 5.0], 1e-6);
}

#[test]
fn simulated_logs_read_back_and_their_errors_fit_the_error_bars() {
    let fixes = |keys: &str| format!("[[sensor]]\n{keys}\n");
    let position = fixes("model = 'position'\ncolumns = ['px', 'py']\nstd = 'sigma'");
    let cases = [
        ("model = 'random-walk'\nnoise = 1", position.clone()),
        ("model = 'constant-acceleration'\nnoise = 1e-4", position.clone()),
        ("model = 'unicycle'\ncolumns = ['d', 'a']\nincrements = true\nnoise = 0.5\nturn_noise = 1e-4", position),
        (
            "model = 'constant-velocity'\ndimensions = 3\nnoise = 1",
            fixes("model = 'lat-lon'\ncolumns = ['lat', 'lon', 'height']\nstd = [1, 3, 5]"),
        ),
    ];
    for (motion, sensor) in cases {
        let origin = if sensor.contains("lat-lon") { "origin = [80, 179]" } else { "" };
        let data = format!("[data]\ntrack = 'id'\ntime_unit = 'ms'\n{origin}");
        let folder = Folder::with(format!("{data}\n[motion]\n{motion}\n{sensor}"), "");
        let simulate = |seed| folder.run(&format!("simulate model.toml --steps 3000 --dt 0.7 --seed {seed}")).stdout;
        let log = simulate(1);
        assert!(log == simulate(1) && log != simulate(2));
        folder.write("log.csv", &log);
        let (truth, table) = (Table::parse(&log), folder.smooth("").table());
        assert_eq!(table.texts("t")[3], "2100");
        for state in ["x", "y"] {
            let (means, stds) = (table.numbers(state), table.numbers(&format!("std_{state}")));
            let truth = truth.numbers(&format!("{state}_true"));
            let spread = root_mean_square((0..3000).map(|step| (means[step] - truth[step]) / stds[step]));
            assert!((0.85..1.15).contains(&spread), "{motion}: errors in {state} are {spread} of their std");
        }
    }
}

#[test]
fn the_example_is_smoothed_well_within_the_radars_noise() {
    let log = include_str!("../../examples/data/radar.csv");
    let (truth, table) = (Table::parse(log), smooth(include_str!("../../examples/data/radar.toml"), log).table());
    let [x, y, range, bearing] = ["x_true", "y_true", "range", "bearing"].map(|name| truth.numbers(name));
    let error = |at: &dyn Fn(usize) -> (f64, f64)| {
        root_mean_square((0..x.len()).map(|k| (at(k).0 - x[k]).hypot(at(k).1 - y[k])))
    };
    let (smoothed_x, smoothed_y) = (table.numbers("x"), table.numbers("y"));
    let raw = error(&|k| (range[k] * bearing[k].cos(), range[k] * bearing[k].sin()));
    assert!(error(&|k| (smoothed_x[k], smoothed_y[k])) < 0.4 * raw);
}
