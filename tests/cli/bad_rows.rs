//! One bad reading does not refuse a log, and sensors take what loggers write.

use crate::support::*;

#[test]
fn a_bad_reading_is_skipped_and_named() {
    let model = GPS.replace("std = 5", "std = 'acc'").replace("[data]", "[data]\nmissing = [-999, 'ERR']");
    for (bad, parts) in [
        ("2,91,181,8", &["no fix", "line 4"][..]),
        ("2,0,0.0,8", &["no fix"]),
        ("2,48,8.5,", &["without an accuracy", "`default_std`"]),
        ("2,oops,8.5,8", &["could not be read", "`oops`"]),
        ("2,123,8.5,8", &["not a latitude"]),
        ("2,-999.0,ERR,8", &[]),
        ("noon,48,8.5,8", &["not a time"]),
        ("2,48", &["this row has 2"]),
        ("2,48,8.5,83,48,8.5,8", &["this row has 7"]),
    ] {
        let log = northwards(|k, lat| if k == 2 { bad.to_owned() } else { format!("{k},{lat},8.5,8") });
        let run = smooth(&model, format!("time,lat,lon,acc\n{log}"));
        assert!(run.table().numbers("vy").iter().all(|speed| (speed - STRIDE).abs() < 1e-3), "{bad}");
        run.assert_says(parts);
    }
}

#[test]
fn a_blank_accuracy_may_take_a_default() {
    let log = |accuracy: &str| format!("t,x,y,s\n0,0,0,1\n1,3,1,{accuracy}\n2,2,2,1\n");
    let model = PLANE.replace("std = 2", "std = 's'\ndefault_std = 4");
    assert_eq!(smooth(&model, log("")).success(), smooth(&model, log("4")).success());
}

#[test]
fn unnamed_cells_are_ignored_unless_they_may_have_shifted_the_others() {
    let log = |row: fn(u32, f64) -> String| format!("time,lat,lon\n{}", northwards(row));
    let run = smooth(GPS, log(|k, lat| format!("{k},{lat},8.5,A:1,B:2")));
    assert_close(&run.table().numbers("vy"), &[STRIDE; 6], 1e-3);
    smooth(GPS, log(|k, lat| format!("{k},{lat},8,5").replace('.', ","))).assert_refused(&["this row has 5"]);
    smooth(GPS, log(|k, lat| format!("{},{k}.5,{lat},8.5", k + 1))).assert_refused(&["this row has 4"]);
}

#[test]
fn each_axis_may_have_a_std_column_and_a_course_is_from_north() {
    let log =
        format!("time,lat,lon,sdn,sde,speed,course\n{}", northwards(|k, lat| format!("{k},{lat},8.5,200,600,36,90")));
    let model = GPS.replace("std = 5", "std = ['sdn', 'sde']");
    let table = smooth(&model, &log).table();
    assert_close(&[table.numbers("std_x")[2] / table.numbers("std_y")[2]], &[3.0], 1e-3);
    for std in ["0.1", "[0.1, 0.1]"] {
        let logged = format!(
            "{model}[[sensor]]\nmodel = 'speed-course'\ncolumns = ['speed', 'course']\nspeed_unit = 'km/h'\nstd = {std}"
        );
        let table = smooth(logged, &log).table();
        assert_close(&[table.numbers("vx")[2], table.numbers("vy")[2]], &[10.0, 0.0], 0.01);
    }
}

#[test]
fn bearings_may_be_in_degrees_from_north() {
    let model = PLANE.replace("'position'", "'range-bearing'\nat = [0, 0]\nangle_unit = 'deg'\nangles_from = 'north'");
    let table = smooth(model, "t,x,y\n0,100,30\n").table();
    assert_close(&[table.numbers("x")[0], table.numbers("y")[0]], &[50.0, 75.0_f64.sqrt() * 10.0], 0.1);
    assert_close(
        &[table.numbers("std_x")[0].hypot(table.numbers("std_y")[0])],
        &[2.0_f64.hypot(100.0 * 2.0_f64.to_radians())],
        0.05,
    );
}

#[test]
fn a_beacons_height_is_never_dropped_silently() {
    let beacons = [[0.0, 0.0, 10.0], [30.0, 0.0, 0.0], [0.0, 30.0, 5.0], [30.0, 30.0, 20.0]];
    let range = |[x, y, z]: [f64; 3]| (x - 10.0).hypot(y - 12.0).hypot(z - 3.0);
    let folder = Folder::with(
        "",
        format!("t,id,r\n{}", String::from_iter((0..4).map(|id| format!("0,{id},{}\n", range(beacons[id]))))),
    );
    folder.write(
        "beacons.csv",
        format!(
            "id,x,y,z\n{}",
            String::from_iter(beacons.iter().zip(0..).map(|([x, y, z], id)| format!("{id},{x},{y},{z}\n")))
        ),
    );
    let run = |motion: &str, height: &str| {
        folder.write("model.toml", format!("[motion]\n{motion}\n[[sensor]]\nmodel = 'range'\ncolumns = ['r']\nbeacons = 'beacons.csv'\nid = 'id'\nstd = 0.01\n{height}"));
        folder.smooth("--plot plot.svg")
    };
    let (plane, unit) = ("model = 'random-walk'\nnoise = 1", "[[1, 0, 0], [0, 1, 0], [0, 0, 1]]");
    run(plane, "").assert_says(&["has heights", "`height`"]);
    for table in [
        run(plane, "height = 3"),
        run(&format!("model = 'linear'\nstates = ['x', 'y', 'z']\ntransition = {unit}\ncovariance = {unit}"), ""),
    ]
    .map(|run| run.table())
    {
        assert_close(&[table.numbers("x")[0], table.numbers("y")[0]], &[10.0, 12.0], 1e-3);
    }
}

#[test]
fn a_name_is_the_same_whatever_its_spaces() {
    assert_eq!(
        smooth(with_data("track = 'id'"), "id,t,x,y\na b,0,1,2\na\u{a0}b,1,1,2\n").table().texts("id"),
        ["a b"; 2]
    );
}
