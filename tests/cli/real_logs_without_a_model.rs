//! The automatic model on real logs, which are not part of the repository.

use std::collections::HashMap;

use crate::real_logs::data;
use crate::support::*;

fn smooth_alone(log: &str) -> Table {
    Folder::with("", log).run("smooth log.csv").table()
}

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn speeds_agree_with_the_cars_and_the_ships_own() {
    for (name, keys, column, per_metre_a_second, limit) in [
        ("car_logger", &["millis"][..], "speed", 3.6, 0.5),
        ("ais_solent", &["mmsi", "t"], "sog_kn", 3600.0 / 1852.0, 0.15 * 1852.0 / 3600.0),
    ] {
        let log = data(&format!("tracks/{name}.csv"));
        let keyed = |table: &Table| {
            let columns = Vec::from_iter(keys.iter().map(|key| table.texts(key)));
            Vec::from_iter((0..table.rows.len()).map(|row| String::from_iter(columns.iter().map(|cells| cells[row]))))
        };
        // Under another heading the logged speed is not used, and so is independent.
        let (logged, table) = (Table::parse(&log), smooth_alone(&log.replacen(column, "hidden", 1)));
        let own: HashMap<_, _> = keyed(&logged).into_iter().zip(logged.numbers(column)).collect();
        let differences =
            keyed(&table).into_iter().zip(table.speeds()).map(|(key, speed)| own[&key] / per_metre_a_second - speed);
        let median = median(differences.map(f64::abs).filter(|difference| difference.is_finite()));
        println!("{name}: median difference in speed {median:.3} m/s");
        assert!(median < limit, "{name}");
    }
}

/// Seconds, latitude and longitude, without repeats. `format` is that of the stamps, unless they are milliseconds.
fn fixes(name: &str, [time, lat, lon]: [&str; 3], format: Option<&str>) -> Vec<[f64; 3]> {
    let table = Table::parse(&data(&format!("tracks/{name}.csv")));
    let seconds = |stamp: &str| match format {
        Some(format) => {
            jiff::civil::DateTime::strptime(format, stamp).unwrap().duration_since(Default::default()).as_secs_f64()
        }
        None => stamp.parse::<f64>().unwrap() / 1e3,
    };
    let rows = table.texts(time).into_iter().zip(table.numbers(lat)).zip(table.numbers(lon));
    let mut fixes = Vec::from_iter(rows.map(|((stamp, lat), lon)| [seconds(stamp), lat, lon]));
    fixes.sort_by(|a, b| a[0].total_cmp(&b[0]));
    fixes.dedup_by(|a, b| a[0] == b[0] || a[1..] == b[1..]);
    let first = fixes[0][0];
    fixes.into_iter().map(|[time, lat, lon]| [time - first, lat, lon]).collect()
}

/// The mean error at every fifth fix, withheld, over that of straight lines. Only the smoother gets wild fixes.
fn error_beside_straight_lines(fixes: &[[f64; 3]]) -> f64 {
    let apart =
        |[_, lat, lon]: [f64; 3], other: [f64; 2]| (lat - other[0]).hypot((lon - other[1]) * lat.to_radians().cos());
    let stride = median(fixes.windows(2).map(|pair| apart(pair[0], [pair[1][1], pair[1][2]])));
    let is_withheld = |&k: &usize| k % 5 == 2 && k + 1 < fixes.len();
    let row = |(k, &[time, lat, lon]): (usize, &[f64; 3])| match k {
        _ if is_withheld(&k) => format!("{time},,\n"),
        _ if k % 40 == 16 => format!("{time},{},{lon}\n", lat + 50.0 * stride),
        _ => format!("{time},{lat},{lon}\n"),
    };
    let table = smooth_alone(&format!("t,lat,lon\n{}", String::from_iter(fixes.iter().enumerate().map(row))));
    assert_eq!(table.rows.len(), fixes.len());
    let (lat, lon, mut errors) = (table.numbers("lat"), table.numbers("lon"), [0.0; 2]);
    for k in (0..fixes.len()).filter(is_withheld) {
        let (before, after) = (fixes[k - 1], fixes[k + 1]);
        let share = (fixes[k][0] - before[0]) / (after[0] - before[0]);
        errors[0] += apart(fixes[k], [lat[k], lon[k]]);
        errors[1] += apart(fixes[k], [1, 2].map(|i| before[i] + share * (after[i] - before[i])));
    }
    errors[0] / errors[1]
}

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn withheld_fixes_are_found_despite_wild_ones() {
    let logs = [
        ("car_logger", ["millis", "latitude", "longitude"], None),
        ("hike_gpx", ["time", "lat", "lon"], Some("%Y-%m-%dT%H:%M:%SZ")),
        ("petrel", ["TIME", "LAT", "LON"], Some("%d/%m/%Y %H:%M:%S")),
        ("seal_argos", ["Date", "Latitude", "Longitude"], Some("%H:%M:%S %d-%b-%Y")),
    ];
    let ratios = logs.map(|(name, columns, format)| error_beside_straight_lines(&fixes(name, columns, format)));
    let mean = ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64);
    println!("error over that of straight lines: {ratios:.2?}, geometric mean {mean:.2}");
    assert!(mean <= 1.0);
}

#[test]
#[ignore = "needs the reference data in RETRODICT_DATA"]
fn real_spikes_are_rejected() {
    for (name, time, stamp, top_speed) in
        [("ais_solent.csv", "t", "2349.755", 25.0), ("lake.gpx", "time", "2010-08-05T15:40:00Z", 15.0)]
    {
        let table = smooth_alone(&data(&format!("tracks/{name}")));
        assert!(table.texts(time).into_iter().zip(table.numbers("rejected")).any(|row| row == (stamp, 1.0)), "{name}");
        let found = table.speeds().fold(0.0, f64::max);
        assert!(found < top_speed, "{name}: {found} m/s");
    }
}
