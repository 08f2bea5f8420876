//! Samples, leave-one-out residuals, and a loss's threshold.

use crate::support::*;

#[test]
fn samples_lie_about_the_smoothed_track_and_follow_their_seed() {
    let folder = Folder::with(GPS, format!("time,lat,lon\n{}", northwards(|k, lat| format!("{k},{lat},8"))));
    let smoothed = folder.smooth("--samples samples.csv --sample-count 3000").table();
    let samples = Table::parse(&folder.read("samples.csv"));
    assert_eq!(samples.header, ["sample", "time", "x", "y", "vx", "vy", "lat", "lon"]);
    assert_eq!((samples.rows.len(), samples.texts("sample")[6], samples.texts("time")[7]), (18_000, "1", "1"));
    for name in ["y", "vy"] {
        let (mean, std) = (smoothed.numbers(name)[2], smoothed.numbers(&format!("std_{name}"))[2]);
        let errors = samples.numbers(name).into_iter().skip(2).step_by(6).map(|value| (value - mean) / std);
        assert_close(&[root_mean_square(errors)], &[1.0], 0.06);
    }
    let drawn = |seed: u32| folder.smooth(&format!("-o out.csv --samples - --sample-count 1 --seed {seed}")).stdout;
    assert!(folder.read("samples.csv").starts_with(&drawn(0)) && drawn(1) != drawn(0));
    folder.smooth("--samples log.csv").assert_refused(&["would overwrite the input"]);
    folder.smooth("--samples a.csv --residuals a.csv").assert_refused(&["the same file"]);
}

#[test]
fn a_residual_is_what_the_log_without_its_row_predicts() {
    let sensor = "[[sensor]]\nmodel = 'bearing'\ncolumns = ['b']\nat = [0, 0]\nstd = 2\nangle_unit = 'deg'\nangles_from = 'north'\n";
    let log = |third: &str| format!("t,x,y,b\n0,100,0,\n1,101,2,\n2,,,{third}\n3,103,5,\n4,105,,\n");
    let folder = Folder::with(format!("{PLANE}{sensor}"), log("91"));
    folder.smooth("--residuals residuals.csv --samples samples.csv").success();
    let residuals = Table::parse(&folder.read("residuals.csv"));
    assert_eq!(residuals.header, ["t", "sensor", "value", "residual", "std", "studentized"]);
    assert_eq!(residuals.texts("value"), ["x", "y", "x", "y", "b", "x", "y", "x"]);
    let without = smooth(format!("{PLANE}{sensor}"), log("")).table();
    let predicted = without.numbers("x")[2].atan2(without.numbers("y")[2]).to_degrees();
    let [residual, std, studentized] = ["residual", "std", "studentized"].map(|name| residuals.numbers(name)[4]);
    assert_close(&[residual, studentized], &[91.0 - predicted, residual / std], 1e-3);
    assert!(residuals.texts("sensor")[4] == "2" && (2.0..3.0).contains(&std));
}

#[test]
fn a_track_with_an_undetermined_state_has_no_samples_and_says_so() {
    let folder = Folder::with(with_data("track = 'id'"), "id,t,x,y\na,0,1,2\nb,0,1,2\nb,1,2,2\n");
    folder.smooth("--samples samples.csv --sample-count 2").assert_says(&["track `a` has no samples", "undetermined"]);
    assert_eq!(Table::parse(&folder.read("samples.csv")).texts("id"), ["b"; 4]);
}

#[test]
fn a_threshold_is_taken_as_it_is_given() {
    let model = "[motion]\nmodel = 'random-walk'\ndimensions = 3\nnoise = 1\n[[sensor]]\nmodel = 'position'\ncolumns = ['x', 'y', 'z']\nstd = 1\n";
    let log = "t,x,y,z\n0,0.1,0,0\n0,-0.1,0,0\n0,50,0,0\n";
    // Two good fixes hold the pull of one wild one, which is the threshold.
    for (keys, threshold) in [("", 1.345 * 3_f64.sqrt()), ("threshold = 1.345", 1.345), ("threshold = 0.5", 0.5)] {
        assert_close(
            &smooth(format!("{model}loss = 'huber'\n{keys}"), log).table().numbers("x"),
            &[threshold / 2.0],
            1e-4,
        );
    }
    smooth(format!("{model}threshold = 2"), log).assert_refused(&["threshold", "needs a `loss`"]);
    smooth(format!("{model}loss = 'huber'\nthreshold = 0"), log).assert_refused(&["threshold", "positive"]);
}

#[test]
fn a_mirror_image_is_written_with_its_odds() {
    let model = "[motion]\nmodel = 'formula'\nstates = ['x']\nrates = ['0']\nnoise = [0.001]\n\
                 [[sensor]]\nmodel = 'formula'\npredict = ['x^2']\ncolumns = ['y']\nstd = 0.1\n";
    let folder = Folder::with(model, "t,y\n0,9.1\n1,8.9\n2,9\n");
    let run = folder.smooth("--rivals rivals.csv");
    run.assert_says(&["fits nearly as well", "--rivals"]);
    let rivals = Table::parse(&folder.read("rivals.csv"));
    assert_eq!(rivals.header, ["rival", "log_odds", "t", "x"]);
    assert_close(&rivals.numbers("x"), &Vec::from_iter(run.table().numbers("x").iter().map(|x| -x)), 0.01);
    assert_close(&rivals.numbers("log_odds"), &[0.0; 3], 0.1);
}
