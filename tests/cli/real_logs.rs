//! Real logs and outside results, which are not part of the repository.

use std::collections::HashMap;
use std::path::PathBuf;

use crate::support::*;

pub fn data(name: &str) -> String {
    let folder = std::env::var_os("RETRODICT_DATA").expect("RETRODICT_DATA must name the folder of reference data");
    let path = PathBuf::from(folder).join(name);
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

const STEADY: &str = "[motion]\nmodel = 'constant-velocity'\nnoise = 0.01
                   [[sensor]]\nmodel = 'lat-lon'\ncolumns = ['lat', 'lon']\nstd = 10\n";

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn ais_speeds_agree_with_the_ships_own_and_the_outlier_leaves_no_mark() {
    let (log, model) = (data("tracks/ais_solent.csv"), format!("[data]\ntrack = 'mmsi'\n{STEADY}loss = 'cauchy'"));
    let folder = Folder::with(&model, &log);
    let table = folder.smooth("--report report.json").table();
    let report = folder.json("report.json");
    let tracks = report["tracks"].as_array().unwrap();
    assert_eq!(tracks.len(), 91);

    let outlier = &tracks.iter().find(|track| track["id"] == "245188000").unwrap()["outliers"][0];
    let mut lines: Vec<&str> = log.lines().collect();
    let removed = lines[outlier["line"].as_u64().unwrap() as usize - 1];
    let blanked = format!("245188000,{},,,,", outlier["time"].as_str().unwrap());
    assert!(removed.split(',').nth(3).unwrap().parse::<f64>().unwrap() > 50.0, "{removed}");
    lines[outlier["line"].as_u64().unwrap() as usize - 1] = &blanked;
    let without = smooth(&model, lines.join("\n")).table();
    for name in ["lat", "lon"] {
        // About a centimetre.
        assert_close(&table.numbers(name), &without.numbers(name), 1e-7);
    }

    let logged = Table::parse(&log);
    let knots: HashMap<_, _> =
        logged.texts("mmsi").into_iter().zip(logged.texts("t")).zip(logged.numbers("sog_kn")).collect();
    let speeds = table.speeds().map(|speed| speed * 3600.0 / 1852.0);
    let pairs: Vec<_> =
        table.texts("mmsi").into_iter().zip(table.texts("t")).map(|key| knots[&key]).zip(speeds).collect();
    for (least, limit) in [(0.0, 0.15), (2.0, 0.3)] {
        let kept = pairs.iter().filter(|(logged, smoothed)| *logged >= least && !smoothed.is_nan());
        let median = median(kept.map(|(logged, smoothed)| (logged - smoothed).abs()));
        println!("median difference in speed from {least} kn up: {median:.3} kn");
        assert!(median < limit);
    }
}

/// Each track's top speed, or nothing for one that has not converged.
fn top_speeds(model: &str, log: &str) -> HashMap<String, Option<f64>> {
    let folder = Folder::with(model, log);
    let (table, mut speeds) = (Table::parse(&folder.smooth("--report report.json").stdout), HashMap::new());
    let has_names = model.contains("track =");
    for (row, speed) in table.speeds().enumerate() {
        let name = if has_names { &table.rows[row][0] } else { "" };
        let top = speeds.entry(name.to_owned()).or_insert(Some(0.0));
        *top = top.map(|top: f64| top.max(speed));
    }
    for track in folder.json("report.json")["tracks"].as_array().unwrap() {
        if track["stop_reason"] != "converged" {
            speeds.insert(track["id"].as_str().unwrap_or_default().to_owned(), None);
        }
    }
    speeds
}

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn the_turn_model_converges_on_real_logs_at_the_speeds_of_a_straight_one() {
    let logs = [
        ("ais_solent", "track = 'mmsi'", "'lat', 'lon'"),
        ("hike_gpx", "time = 'time'", "'lat', 'lon'"),
        ("car_logger", "time = 'millis'\ntime_unit = 'ms'", "'latitude', 'longitude'"),
    ];
    for ((name, settings, columns), loss) in logs.into_iter().flat_map(|log| [(log, "squared"), (log, "cauchy")]) {
        let log = data(&format!("tracks/{name}.csv"));
        let speeds = |motion: &str| {
            let sensor = format!("[[sensor]]\nmodel = 'lat-lon'\ncolumns = [{columns}]\nstd = 10\nloss = '{loss}'");
            top_speeds(&format!("[data]\n{settings}\n[motion]\nnoise = 1\n{motion}\n{sensor}"), &log)
        };
        let (turning, straight) =
            (speeds("model = 'coordinated-turn'\nturn_noise = 0.01"), speeds("model = 'constant-velocity'"));
        // A squared loss has to follow this ship's one fix that is 3,900 km off.
        for (track, speed) in turning.iter().filter(|(track, _)| (track.as_str(), loss) != ("245188000", "squared")) {
            let limit = 2.0 * straight[track].unwrap() + 1e-6;
            assert!(speed.is_some_and(|speed| speed < limit), "{name} {track}, {loss}: {speed:?} against {limit}");
        }
    }
}

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn the_hike_is_fitted_to_a_walking_pace() {
    let folder = Folder::with(format!("[data]\ntime = 'time'\n{STEADY}"), data("tracks/hike_gpx.csv"));
    let table = folder.smooth("--fit-noise --report report.json").table();
    assert_eq!(folder.json("report.json")["fitted_noise"]["converged"], true);
    let pace = root_mean_square(table.speeds());
    assert!((0.5..1.5).contains(&pace), "{pace} m/s");
}

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn plaza2_follows_the_truth_from_two_logs_and_a_beacon_file() {
    let model = "[motion]\nmodel = 'unicycle'\ncolumns = ['d_dist', 'd_heading']\nincrements = true
                 noise = 0.004\nturn_noise = 0.00025
                 [[sensor]]\nmodel = 'range'\nbeacons = 'beacons.csv'\nid = 'beacon'\ncolumns = ['range']
                 scale = 1.0695\nstd = 0.514\n";
    let truth = Table::parse(&data("plaza2/truth.csv"));
    for prior in ["", "[prior]\nmean = [-34.208649, 45.300764, 1.120504]\nstd = 0.1"] {
        let folder = Folder::with(format!("{model}{prior}"), data("plaza2/odometry.csv"));
        folder.write("ranges.csv", data("plaza2/ranges.csv"));
        folder.write("beacons.csv", data("plaza2/beacons.csv"));
        let table = folder.smooth("ranges.csv").table();
        let ([t, x, y], [true_t, true_x, true_y]) =
            [&table, &truth].map(|table| ["t", "x", "y"].map(|name| table.numbers(name))).into();
        let error = root_mean_square((1..true_t.len()).map(|row| {
            let step = t.partition_point(|&time| time < true_t[row] - 1e-5);
            (x[step] - true_x[row]).hypot(y[step] - true_y[row])
        }));
        println!("position RMSE {} a prior: {error:.3} m", if prior.is_empty() { "without" } else { "with" });
        assert!(error < 0.23);
    }
}

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn the_papers_settings_give_the_authors_iterates() {
    let model = |kind: &str| {
        format!(
            "[motion]\nmodel = 'coordinated-turn'\nnoise = 0.01\nturn_noise = 10
             [prior]\nmean = [0, 0, 1, 0, 0]\nstd = [{0}, {0}, 1, 1, 1]
             [[sensor]]\nmodel = '{kind}'\nat = [-1.5, 0.5]\ncolumns = ['{kind}_1']\nstd = 0.5
             [[sensor]]\nmodel = '{kind}'\nat = [1, 1]\ncolumns = ['{kind}_2']\nstd = 0.5",
            0.1_f64.sqrt()
        )
    };
    let mut largest = 0.0_f64;
    let mut check = |kind: &str, options: String, reference: String| {
        let folder = Folder::with(model(kind), data("paper/turn.csv"));
        folder.write("zeros.csv", format!("x,y,vx,vy,omega\n{}", "0,0,0,0,0\n".repeat(500)));
        let table = folder.smooth(&format!("--paper {options}")).table();
        let expected = Table::parse(&data(&format!("paper/{kind}_{reference}.csv")));
        for state in ["x", "y", "vx", "vy", "omega"] {
            let (found, expected) = (table.numbers(state), expected.numbers(state));
            assert_close(&found, &expected, 1e-5);
            largest = found.iter().zip(expected).map(|(a, b)| (a - b).abs()).fold(largest, f64::max);
        }
    };
    check("range", "--method ieks --max-iterations 0".to_owned(), "eks".to_owned());
    let methods = ["ieks", "lm-ieks", "ls-ieks", "ipls", "lm-ipls", "ls-ipls"];
    for (kind, methods) in [("range", &methods[..2]), ("bearing", &methods[..])] {
        for (method, count) in methods.iter().flat_map(|method| [(method, 1), (method, 10)]) {
            check(
                kind,
                format!("--method {method} --start zeros.csv --max-iterations {count}"),
                format!("{method}_{count}"),
            );
        }
    }
    println!("largest difference from the reference iterates: {largest:.1e}");
}
