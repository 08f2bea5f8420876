//! No part of a time stamp is dropped.

use crate::support::*;

#[track_caller]
fn assert_interval(model: &str, log: &str, seconds: f64) -> Run {
    let run = smooth(model.replace("std = 5", "std = 1e-6"), log);
    assert_close(&run.table().numbers("vy"), &[STRIDE / seconds; 6], 1e-3 / seconds);
    run
}

fn gps(settings: &str) -> String {
    GPS.replace("time = 'time'", settings)
}

#[test]
fn a_stamp_may_span_cells_under_one_heading() {
    type Stamp = fn(u32) -> String;
    let stamps: [(Stamp, f64); 3] = [
        (|k| format!("2024/03/0{} 12:00:00.000", k + 1), 86_400.0),
        (
            |k| if k < 3 { format!("2024/03/01 23:59:5{}.0", 7 + k) } else { format!("2024/03/02 00:00:0{}.0", k - 3) },
            1.0,
        ),
        (|k| format!("{} {:10.3}", 2300 + k / 3, f64::from((604_797 + k) % 604_800)), 1.0),
    ];
    for ((stamp, seconds), mark) in stamps.into_iter().flat_map(|case| ["%  ", "# ", ""].map(|mark| (case, mark))) {
        let log = format!(
            "% a title\n{mark}GPST     lat lon  Q\n{}",
            northwards(|k, lat| format!("{}   {lat}  8.5  1", stamp(k)))
        );
        assert_interval(&gps("time = 'GPST'"), &log, seconds);
    }
}

#[test]
fn a_stamp_may_span_columns() {
    let log = format!("date,time,lat,lon\n{}", northwards(|k, lat| format!("2024-03-0{},12:0{k}:00,{lat},8.5", k + 1)));
    assert_interval(&gps("time = ['date', 'time']"), &log, 86_460.0);
    assert_interval(GPS, &log, 86_460.0).assert_says(&["split between `date`, `time`"]);
    let log = format!("week,tow,lat,lon\n{}", northwards(|k, lat| format!("{},{k}.5,{lat},8.5", 2300 + k)));
    assert_interval(&gps("time = ['week', 'tow']"), &log, 604_801.0);
    let log = format!("a,b,lat,lon\n{}", northwards(|k, lat| format!("{},{},{lat},8.5", k / 4, k % 4 * 250)));
    assert_interval(&gps("time = ['a', 'b']\ntime_unit = ['s', 'ms']"), &log, 0.25);
    smooth(gps("time = ['a', 'b']"), log).assert_refused(&["time_unit"]);
}

#[test]
fn fractions_weeks_zones_and_units_are_honoured() {
    type Stamp = fn(u32) -> String;
    let cases: [(&str, Stamp, f64); 9] = [
        ("time_format = '%s%.f'", |k| format!("{:.2}", 1.7e9 + f64::from(k) / 4.0), 0.25),
        ("time_format = '%G-W%V-%u %H:%M'", |k| format!("2024-W0{}-4 10:00", k + 1), 604_800.0),
        (
            "",
            |k| {
                if k < 3 {
                    format!("2024-03-31T01:59:5{}[Europe/Berlin]", 7 + k)
                } else {
                    format!("2024-03-31T03:00:0{}[Europe/Berlin]", k - 3)
                }
            },
            1.0,
        ),
        ("time_format = '%F %H %Q'", |k| format!("2024-03-31 0{} Europe/Berlin", k + u32::from(k > 1)), 3600.0),
        ("time_zone = 'Europe/Berlin'", |k| format!("2024-03-31 0{}:00", k + u32::from(k > 1)), 3600.0),
        ("time_unit = 'min'", |k| format!("{k}.5"), 60.0),
        ("time_unit = 'd'", |k| k.to_string(), 86_400.0),
        ("time_unit = 'spreadsheet'", |k| format!("{:.12}", 45_365.4 + f64::from(k) / 1440.0), 60.0),
        ("frame_rate = 29.97", |k| k.to_string(), 1.0 / 29.97),
    ];
    for (settings, stamp, seconds) in cases {
        let log = format!("time,lat,lon\n{}", northwards(|k, lat| format!("{},{lat},8.5", stamp(k))));
        assert_interval(&gps(&format!("time = 'time'\n{settings}")), &log, seconds);
    }
}

#[test]
fn numbers_that_look_like_dates_get_a_message() {
    smooth(PLANE, "t,x,y\n45365.41666667,1,2\n").assert_says(&["time_unit = \"spreadsheet\""]);
    smooth(PLANE, "t,x,y\n20240229,1,2\n").assert_says(&["time_format = \"%Y%m%d\""]);
    smooth(PLANE, "t,x,y\n2024-10-27T02:30[Europe/Berlin],1,2\n").assert_refused(&["twice or never"]);
}
