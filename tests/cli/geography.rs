//! `lat-lon` against geodesics on the ellipsoid.

use std::fmt::Write;

use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};

use crate::support::*;

const SPEED: f64 = 200.0;

fn model(noise: f64, sensor: &str) -> String {
    format!(
        "[motion]\nmodel = 'constant-velocity'\nnoise = {noise}
         [[sensor]]\nmodel = 'lat-lon'\ncolumns = ['lat', 'lon']\n{sensor}\n"
    )
}

/// The latitude, longitude and course every 10 s of an 800 km flight.
fn flight(lat: f64, lon: f64, course: f64) -> Vec<(f64, f64, f64)> {
    (0..400).map(|step| Geodesic::wgs84().direct(lat, lon, course, SPEED * 10.0 * f64::from(step))).collect()
}

fn log_of(places: &[(f64, f64, f64)]) -> String {
    let mut log = "t,lat,lon\n".to_owned();
    places.iter().enumerate().for_each(|(step, (lat, lon, _))| writeln!(log, "{},{lat},{lon}", 10 * step).unwrap());
    log
}

#[track_caller]
fn assert_follows(table: &Table, truth: &[(f64, f64, f64)], metres: f64, speed: f64) {
    let [lat, lon, vx, vy] = ["lat", "lon", "vx", "vy"].map(|name| table.numbers(name));
    assert_eq!(lat.len(), truth.len());
    for (step, &(true_lat, true_lon, course)) in truth.iter().enumerate() {
        let error: f64 = Geodesic::wgs84().inverse(lat[step], lon[step], true_lat, true_lon);
        assert!(error < metres && lon[step].abs() <= 180.0, "step {step} is {error} m off");
        let (east, north) = course.to_radians().sin_cos();
        assert_close(&[vx[step], vy[step]], &[SPEED * east, SPEED * north], speed);
    }
}

#[test]
fn long_flights_have_true_places_and_velocities() {
    // Mid latitudes, the date line, close by the North Pole, and close by the South Pole.
    for (lat, lon, course) in [(50.0, -1.0, 70.0), (-40.0, 176.0, 100.0), (87.0, 20.0, 2.0), (-86.0, -170.0, 179.0)] {
        let truth = flight(lat, lon, course);
        assert_follows(&smooth(model(1.0, "std = 1"), log_of(&truth)).table(), &truth, 0.01, 0.01);
    }
}

#[test]
fn error_bars_are_true_metres_north_and_east() {
    // With so much process noise, each fix stands alone and its own noise comes back.
    let table = smooth(model(1e6, "std = [2, 30]"), log_of(&flight(85.0, 0.0, 60.0))).table();
    assert_close(&table.numbers("std_y"), &[2.0; 400], 1e-3);
    assert_close(&table.numbers("std_x"), &[30.0; 400], 1e-3);
}

#[test]
fn a_far_outlier_leaves_no_mark_even_as_the_first_fix() {
    let truth = flight(50.0, -1.0, 70.0);
    for (step, outlier) in [(0, (50.0, 55.0, 0.0)), (200, (0.1, 0.1, 0.0)), (399, (-51.0, -175.7, 0.0))] {
        let mut logged = truth.clone();
        logged[step] = outlier;
        let run = smooth(model(0.01, "std = 5\nloss = 'cauchy'"), log_of(&logged));
        assert_follows(&run.table(), &truth, 1.0, 0.05);
        run.assert_says(&["1 outlier", &format!("line {}", step + 2)]);
    }
}

#[test]
fn a_single_fix_comes_back() {
    let table = smooth(model(1.0, "std = 5"), "t,lat,lon\n0,-33.5,200\n").table();
    assert_close(
        &["lat", "lon", "std_x", "std_y"].map(|name| table.numbers(name)[0]),
        &[-33.5, -160.0, 5.0, 5.0],
        1e-9,
    );
    assert_eq!((table.texts("vy")[0], table.texts("std_vy")[0]), ("", "inf"));
}

#[test]
fn a_prior_is_at_the_first_fix_and_its_velocity_is_east_and_north() {
    let truth = flight(80.0, 0.0, 90.0);
    let prior = |std: &str| format!("{}[prior]\nmean = [0, 0, 200, 0]\nstd = {std}", model(1.0, "std = 1"));
    for model in [prior("0.01"), prior("[inf, inf, 0.01, 0.01]")] {
        assert_follows(&smooth(model, log_of(&truth)).table(), &truth, 0.01, 0.01);
    }
}
