//! Logs without a model file.

use retrodict::Simulator;

use crate::support::*;

fn run(log: &str, options: &str) -> (Folder, Run) {
    let folder = Folder::with("", log);
    let run = folder.run(&format!("smooth log.csv {options}"));
    (folder, run)
}

#[test]
fn the_columns_are_found_and_the_written_model_gives_the_same_result() {
    let mut simulator = Simulator::new(1);
    let truth =
        |boat: u32, k: u32| [100.0 * (f64::from(k) / 20.0).sin(), 1000.0 * f64::from(boat) + 2.0 * f64::from(k)];
    let row = |at: u32| {
        let (boat, k, accuracy) = (at % 2, at / 2, [1.0, 4.0][at as usize / 100 % 2]);
        let [x, y] =
            truth(boat, k).map(|part| part + accuracy * simulator.normal() + if at % 57 == 9 { 300.0 } else { 0.0 });
        format!("{at};{};boat {boat};{x};{y};{accuracy}\n", 1_700_000_000_000_u64 + 1000 * u64::from(k))
    };
    let log = format!("id;Timestamp;craft;pos_x (m);pos_y (m);hAcc\n{}", String::from_iter((0..800).map(row)));
    let (folder, first) = run(&log, "--write-model chosen.toml --plot plot.svg");
    first.assert_says(&["`Timestamp` (as ms)", "named by `craft`", "accuracy is `hAcc`"]);
    let table = first.table();
    let errors = table.numbers("x").into_iter().enumerate().map(|(row, x)| x - truth(0, row as u32 % 400)[0]);
    assert!(root_mean_square(errors) < 1.5 && folder.read("plot.svg").contains("2023-11-14"));
    assert_eq!(folder.run("smooth chosen.toml log.csv").success(), first.stdout);
}

#[test]
fn no_motion_is_invented_across_a_long_gap() {
    let mut simulator = Simulator::new(2);
    let mut row = |time: u32, x: f64| format!("{time},{},{}\n", x + simulator.normal(), simulator.normal());
    let walk = |k: u32| 60.0 * (f64::from(k) / 30.0).sin();
    let (before, after) = (
        String::from_iter((0..190).map(|k| row(k, walk(k)))),
        String::from_iter((0..190).map(|k| row(40_000 + k, -walk(k)))),
    );
    let table = run(&format!("time,x,y\n{before}20000,,\n{after}"), "").1.table();
    assert!(table.numbers("x")[190].abs() < 10.0, "{}", table.numbers("x")[190]);
}

#[test]
fn where_it_cannot_tell_it_lists_the_columns_and_shows_a_model_file() {
    run("time,a,b\n0,1,2\n", "").1.assert_refused(&["`time`, `a`, `b`", "the position", "columns = [\"?\", \"?\"]"]);
    run("date,time,lat,lon\n260314,123825,51,13\n", "").1.assert_refused(&["time stamp", "time = \"?\""]);
    run("time,lat,lon\n01/02/2024 10:00,51,13\n", "").1.assert_refused(&["date_order", "[motion]"]);
    Folder::with(PLANE, LOG).run("smooth log.csv model.toml").assert_refused(&["comes first"]);
}

/// Rows of an object that goes along x at 5 m/s, one for each `interval`. `row` gets the seconds and x.
fn drive(header: &str, interval: f64, row: impl Fn(f64, f64) -> String) -> String {
    let mut simulator = Simulator::new(3);
    let times = (0..200).map(|k| interval * f64::from(k));
    format!("{header}\n{}", String::from_iter(times.map(|t| row(t, 5.0 * t + 0.05 * simulator.normal()) + "\n")))
}

fn clock(seconds: f64, mark: &str) -> String {
    let whole = seconds as u32;
    format!("{:02}{mark}{:02}{mark}{:02}", whole / 3600 % 24, whole / 60 % 60, whole % 60)
}

#[test]
fn every_part_of_a_stamp_is_used_and_the_time_of_the_fix_is_preferred() {
    let half_day = |t: f64| if t < 43_200.0 { (t, "AM") } else { (3600.0 + (t - 3600.0) % 43_200.0, "PM") };
    for log in [
        drive("year,month,day,time,x,y", 1000.0, |t, x| {
            format!("2024,3,{},{},{x},0", 1 + t as u32 / 86_400, clock(t, ":"))
        }),
        drive("Date,Time,AM/PM,x,y", 100.0, |t, x| {
            let (t, half) = half_day(36_000.0 + t);
            format!("2024-03-01,{},{half},{x},0", clock(t, ":"))
        }),
        drive("time,ms,x,y", 0.25, |t, x| format!("2024-03-01 {},{},{x},0", clock(t, ":"), t.fract() * 1e3)),
        drive("time,utc_offset,x,y", 10.0, |t, x| {
            let hours = 1.0 + f64::from(t > 900.0);
            format!("2024-03-31 {},+0{hours}:00,{x},0", clock(t + 3600.0 * hours, ":"))
        }),
        drive("servertime,fixtime,x,y", 1.0, |t, x| {
            format!("2024-03-01 {},2024-03-01 {},{x},0", clock(9.0 * t, ":"), clock(t, ":"))
        }),
        drive("time,x,y", 10.0, |t, x| format!("{},{x},0", clock(36_000.0 + t, ""))),
        drive("iTOW,x,y", 1.0, |t, x| format!("{},{x},0", 5e7 + 1e3 * t)),
    ] {
        assert_close(&run(&log, "").1.table().numbers("vx"), &[5.0; 200], 0.2);
    }
}

#[test]
fn objects_whose_stamps_interleave_are_parted_by_any_column_that_can_or_else_warned_of() {
    let car = |t: f64| t as u32 % 3;
    let log =
        drive("trip_id,plate,time,x,y", 1.0, |t, x| format!("{},{},{t},{x},{}", car(t) / 2, 7 + car(t), 900 * car(t)));
    let fleet = run(&log, "").1;
    fleet.assert_says(&["named by `plate`"]);
    assert_close(&fleet.table().numbers("vy"), &[0.0; 200], 0.1);
    run(&drive("time,x,y", 1.0, |t, x| format!("{t},{x},{}", 900 * car(t))), "").1.assert_says(&["several objects"]);
}

#[test]
fn a_name_parts_tracks_only_where_the_path_breaks() {
    let named = |pause: f64, jump: f64| {
        let row = |t: f64, x: f64| {
            let part = (t / 40.0).floor();
            format!("{},{},{x},{}", ["Elm", "Oak", "Ash"][part as usize % 3], t + pause * part, jump * part)
        };
        run(&drive("name,time,x,y", 1.0, row), "").1.table().header[0] == "name"
    };
    assert_eq!([named(0.0, 0.0), named(600.0, 0.0), named(0.0, 900.0)], [false, true, true]);
}

#[test]
fn a_clock_that_restarts_and_stamps_that_are_too_coarse_are_warned_of() {
    run(&drive("t,x,y", 1.0, |t, x| format!("{},{x},0", t % 120.5)), "")
        .1
        .assert_says(&["line 123", "steps back by 119.5"]);
    run(&drive("t,x,y", 1.0, |t, x| format!("{},{x},0", t - t % 10.0)), "").1.assert_says(&["180 of 200 fixes"]);
}

#[test]
fn hemispheres_in_columns_of_their_own_give_the_signs() {
    let table = run(&drive("t,lat,N/S,lon,E/W", 1.0, |t, x| format!("{t},{},S,8.5,W", 47.0 + x / 1e6)), "").1.table();
    assert_close(&[table.numbers("lat")[0], table.numbers("lon")[0]], &[-47.0, -8.5], 1e-4);
}
