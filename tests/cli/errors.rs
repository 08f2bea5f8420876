//! Bad input is refused with the file, the line, the column or key, and a remedy.

use crate::support::*;

#[test]
fn faults_in_a_log_are_located() {
    let long_line = format!("t,x,y\n0,1,{}\n", "2".repeat(2 << 20));
    for (log, parts) in [
        ("t,x,y\r\n0,1,2\r\n\r\n1,oops,2\r\n", &["line 4, column `x`", "`oops`", "leave it empty"][..]),
        ("title\n\nt,x,y\n0,1,inf\n", &["line 4, column `y`", "finite"]),
        ("t,x,y\n0,1,2\n,1,2\n", &["line 3, column `t`", "missing"]),
        ("t,x,y\n0,1,2\nnoon,1,2\n", &["line 3, column `t`", "`noon` is not a time"]),
        ("t,x,y\n0,1,2\n2024-01-01,1,2\n", &["line 3", "cannot be compared"]),
        ("t,x,y\n0,1,5,2,5\n", &["line 2", "3 cells", "has 5"]),
        ("t,x,y\n0,1,2\n1,1", &["line 3", "3 cells", "has 2"]),
        ("t,x,y,note\n0,1,2,\"a\n1,1,2,b\n", &["line 2", "quotation mark"]),
        ("t,x,y,note\n0,1,2,\"a\n1,1,2,\"b\n2,1,2,c\n", &["line 2", "quotation mark"]),
        ("time,x,y\n0,1,2\n", &["line 1", "no column `t`", "`time` under [data]"]),
        ("t,x,north\n0,1,2\n", &["no column `y`", "`north`", "model.toml"]),
        ("t,x,y,x\n0,1,2,3\n", &["columns 2 and 4"]),
        ("t,x,y\n", &["no rows"]),
        ("", &["empty"]),
        ("PK\x03\x04", &["save it as CSV"]),
        (&long_line, &["line 2", "limit"]),
    ] {
        let run = smooth(PLANE, log);
        run.assert_refused(parts);
        run.assert_says(&["log.csv"]);
    }
    let lat_lon = PLANE.replace("position", "lat-lon");
    smooth(lat_lon, "t,x,y\n0,91,181\n").assert_refused(&["line 2, column `x`", "latitude"]);
    smooth(PLANE.replace("std = 2", "std = 's'"), "t,x,y,s\n0,1,2,0\n").assert_refused(&["line 2, column `s`"]);
}

#[test]
fn faults_in_a_model_are_located() {
    let huge = format!("'linear'\ntransition = [{}]", "[1],".repeat(101));
    for (old, new, parts) in [
        ("noise", "nosie", &["line 3", "unknown key `nosie`", "`noise`"][..]),
        ("std = 2", "std = 2\nat = [0, 0]", &["line 9", "unknown key `at`"]),
        ("[motion]", "[moton]", &["line 1", "unknown key `moton`"]),
        ("constant-velocity", "cv", &["line 2", "`model`", "`coordinated-turn`"]),
        ("0.5", "-1", &["line 3", "`noise`", "positive"]),
        ("0.5", "nan", &["line 3", "`noise`"]),
        ("0.5", "0.5\ndimensions = 1000000000", &["line 4", "1, 2 or 3"]),
        ("0.5", "", &["line 3", "not valid TOML"]),
        ("std = 2", "", &["line 5", "needs `std`"]),
        ("std = 2", "std = [1, 2, 3]", &["line 8", "has 3 values, but needs 2"]),
        ("'y']", "'y', 'z']", &["line 7", "`dimensions`"]),
        ("[[sensor]]", "[sensor]", &["line 5", "[[sensor]]"]),
        ("'position'", "'range-bearing'", &["line 5", "`at`", "`beacons`"]),
        ("'position'\ncolumns = ['x', 'y']", "'lat-lon'\ncolumns = ['lon', 'lat']", &["line 7", "order"]),
        ("std = 2", "std = 2\n[prior]\nmean = [0]\nstd = 1", &["line 10", "`mean`", "needs 4"]),
        ("'constant-velocity'\nnoise = 0.5", &huge, &["line 3", "limit", "100"]),
        (
            "'constant-velocity'\nnoise = 0.5",
            "'linear'\ntransition = [[1, 0], [0, 1]]\ncovariance = [[1, 2], [2, 1]]",
            &["line 4", "not positive semi-definite"],
        ),
    ] {
        let run = smooth(PLANE.replace(old, new), LOG);
        run.assert_refused(parts);
        run.assert_says(&["model.toml"]);
    }
}

#[test]
fn faults_in_beacons_are_located() {
    let model = PLANE.replace("'position'", "'range-bearing'\nbeacons = 'beacons.csv'\nid = 'id'");
    let folder = Folder::with(model, "t,id,x,y\n0,1,5,0\n1,9,5,0\n");
    folder.smooth("").assert_refused(&["model.toml, line 7", "beacons.csv"]);
    folder.write("beacons.csv", "id,x,y\n1,0,0\n1,5,5\n");
    folder.smooth("").assert_refused(&["beacons.csv, line 3", "repeated"]);
    folder.write("beacons.csv", "id,x,y\n1.0,0,0\n");
    folder.smooth("").assert_says(&["skipped 1 reading", "log.csv, line 3, column `id`", "no beacon `9`"]);
}

#[test]
fn bad_usage_is_refused() {
    let folder = Folder::with(PLANE, LOG);
    folder.write("start.csv", "x,y,vx,vy\n0,0,0,0\n");
    for (options, parts) in [
        ("--method newton", &["lm-ipls"][..]),
        ("--threads 0", &["--threads"]),
        ("--backend rts", &["[prior]"]),
        ("--start start.csv", &["start.csv has 1 row for the 4 steps"]),
        ("--start firstpass", &["first-pass"]),
        ("--plot track.png", &[".svg"]),
        ("absent.csv", &["absent.csv cannot be read"]),
        ("./log.csv", &["given twice"]),
    ] {
        folder.smooth(options).assert_refused(parts);
    }
    for (options, part) in
        [("--steps 1000000000000", "--steps"), ("--steps 0", "--steps"), ("--steps 5 --dt -1", "--dt")]
    {
        folder.run(&format!("simulate model.toml {options}")).assert_refused(&[part]);
    }
}
