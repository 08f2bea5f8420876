//! Formats other than a plain table, read and written.

use std::io::Write;

use crate::support::*;

fn gpx(tracks: &[&str]) -> String {
    let points = northwards(|k, lat| {
        format!("<trkpt lat='{lat}' lon='8.5'><ele>40{k}</ele><time>2024-03-01T12:00:{k}0Z</time></trkpt>")
    });
    let tracks = tracks.iter().map(|name| format!("<trk><name>{name}</name><trkseg>\n{points}</trkseg></trk>"));
    format!(
        "<?xml version='1.0'?>\n<gpx><wpt lat='1' lon='1'><name>home</name></wpt>{}</gpx>",
        String::from_iter(tracks)
    )
}

fn sentence(body: &str) -> String {
    format!("${body}*{:02X}", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// It passes midnight, and only its first sentence has the date.
fn nmea() -> String {
    let clock = |k: u32| if k < 3 { format!("2359{}0.00", k + 3) } else { format!("0000{}0.00", k - 3) };
    let fix = |k: u32, lat: f64| {
        sentence(&format!("GNGGA,{},47{:07.4},N,00830.0000,E,1,08,0.9,400.0,M,47.0,M,,", clock(k), (lat - 47.0) * 60.0))
    };
    sentence("GPRMC,235930.00,A,4700.0060,N,00830.0000,E,2.2,0.0,010324,,,A") + "\n" + &northwards(fix)
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
}

#[test]
fn every_kind_of_gps_file_gives_the_same_speed_with_or_without_a_model() {
    let geolife = format!(
        "Geolife trajectory\nWGS 84\n0,2,255,My Track,0,0,2,8421376\n0\n{}",
        northwards(|k, lat| format!("{lat},8.5,0,1300,45352.5,2024-03-01,12:00:{k}0"))
    );
    let flight = format!(
        "Timestamp,time,Callsign,Position\n{}",
        northwards(|k, lat| format!("17092944{k}0,2024-03-01T12:00:{k}0Z,T1,\"{lat},8.5\""))
    );
    let in_one_cell = GPS.replace("'lat', 'lon'", "'Position'");
    let cases = [
        (GPS, gpx(&["walk"]).into_bytes()),
        (GPS, gzip(&gpx(&[""]))),
        (GPS, nmea().into_bytes()),
        (GPS, geolife.into_bytes()),
        (&in_one_cell, gzip(&flight)),
    ];
    for (model, log) in cases {
        let folder = Folder::with(model, log);
        // Six fixes say little of the automatic model's damping, which shows at the ends.
        for (run, tolerance) in [(folder.smooth(""), 2e-3), (folder.run("smooth log.csv"), 1e-2)] {
            assert_close(&run.table().numbers("vy"), &[STRIDE / 10.0; 6], tolerance);
        }
    }
}

#[test]
fn damaged_sentences_and_void_fixes_are_counted() {
    let log =
        nmea().replace("4700.0180", "4800.0180") + &sentence("GPRMC,000030.00,V,4800.0000,N,00830.0000,E,,,020324,,,N");
    let run = smooth(GPS, log);
    run.assert_says(&["1 sentence with a wrong checksum", "line 4", "1 instant without a valid fix"]);
    assert_eq!(run.table().texts("time")[4], "2024-03-02T00:00:20Z");
}

#[test]
fn gpx_tracks_stay_apart_and_come_back_with_their_heights() {
    let folder = Folder::with("", gpx(&["A &amp; B", "", ""]));
    folder.run("smooth log.csv -o out.gpx").success();
    let table = folder.run("smooth out.gpx").table();
    assert_eq!([0, 6, 12].map(|row| table.texts("track")[row]), ["A & B", "2", "3"]);
    assert_eq!((table.numbers("ele")[5].round(), table.texts("time")[5]), (405.0, "2024-03-01T12:00:50Z"));

    folder.run("smooth log.csv -o out.geojson").success();
    let features = &folder.json("out.geojson")["features"];
    let point = Vec::from_iter(
        features[2]["geometry"]["coordinates"][1].as_array().unwrap().iter().map(|part| part.as_f64().unwrap()),
    );
    assert_close(&point[..2], &[8.5, 47.0002], 1e-6);
    assert_close(&point[2..], &[401.0], 0.01);
    Folder::with(PLANE, LOG).smooth("-o out.gpx").assert_refused(&["latitudes"]);
}

#[test]
fn a_format_that_is_not_read_is_named() {
    for (log, name) in [
        ("<?xml version='1.0'?><kml>", "KML"),
        ("{\"type\": \"FeatureCollection\"}", "GeoJSON"),
        ("PAR1\x15\x04", "Parquet"),
    ] {
        smooth(GPS, log).assert_refused(&[name, "not read"]);
    }
}

#[test]
fn headers_may_be_odd_or_missing() {
    let rows = |row: fn(u32) -> String| String::from_iter((0..4).map(|k| row(k) + "\n"));
    let columns =
        |time: &str, x: &str, y: &str| with_data(&format!("time = {time}")).replace("'x', 'y'", &format!("{x}, {y}"));
    let (pose, plain) =
        ("scorer,n,n,n,n\nparts,tail,tail,nose,nose\ncoords,x,y,x,y\n", rows(|k| format!("{k},{},3", 2 * k)));
    for (model, log) in [
        (columns("'coords'", "'nose x'", "'nose_y'"), pose.to_owned() + &rows(|k| format!("{k},0,0,{},3", 2 * k))),
        (PLANE.to_owned(), format!("t,x,y\nT,X,Y\nT,X,Y\n(s),(m/s2),(m)\n{plain}")),
        (
            columns("'Time [s]'", "'x [m]'", "'y [m]'"),
            "# Time [s]    x [m]    y [m]\n".to_owned() + &rows(|k| format!("{k}   {}\t\t 3", 2 * k)),
        ),
        (PLANE.to_owned(), "t,\"speed\n(m/s)\",x,y\n".to_owned() + &rows(|k| format!("{k},0,{},3", 2 * k))),
        (PLANE.to_owned(), "t,x,y\n".to_owned() + &rows(|k| format!("{k},{},3\n# a 12\" dish,\"old", 2 * k))),
        (with_data("names = ['t', 'x', 'y']"), plain.clone()),
        (columns("1", "2", "3"), format!("a title\n{plain}")),
    ] {
        assert_close(&smooth(&model, &log).table().numbers("vx"), &[2.0; 4], 1e-9);
    }
    smooth(columns("'coords'", "'x'", "'y'"), format!("{pose}0,1,2,3,4\n")).assert_says(&["`tail x`", "`nose x`"]);
    smooth(PLANE, plain).assert_refused(&["no header", "`names`"]);
}
