//! What is written, and what is left alone.

use std::io::Read;
use std::process::Stdio;

use crate::support::*;

#[test]
fn no_input_is_overwritten_under_any_name() {
    let folder = Folder::with(PLANE, LOG);
    std::fs::hard_link(folder.path("log.csv"), folder.path("alias.csv")).unwrap();
    for options in ["-o log.csv", "-o ./alias.csv", "--report model.toml"] {
        folder.smooth(options).assert_refused(&["would overwrite the input"]);
    }
    folder.run("simulate model.toml --steps 3 -o model.toml").assert_refused(&["would overwrite the input"]);
    folder.smooth("-o out --report ./out").assert_refused(&["the same file"]);
    assert_eq!((folder.read("log.csv").as_str(), folder.read("model.toml").as_str()), (LOG, PLANE));
}

#[test]
fn a_refused_run_leaves_old_files_and_makes_none() {
    let folder = Folder::with(PLANE, format!("{LOG}5,oops,1\n6,oops,1\n"));
    folder.write("out.csv", "old");
    folder.smooth("-o out.csv --report report.json --plot plot.svg").assert_refused(&["oops"]);
    folder.write("log.csv", LOG);
    folder.smooth("-o out.csv --report absent/report.json").assert_refused(&["absent/report.json", "folder"]);
    assert_eq!((folder.read("out.csv").as_str(), folder.file_count()), ("old", 3));

    let quiet = folder.smooth("-q -o out.csv");
    assert_eq!((quiet.success(), quiet.stderr.as_str()), ("", ""));
    assert_eq!((folder.read("out.csv"), folder.file_count()), (folder.smooth("").stdout, 3));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::with(PLANE, "");
    folder.run("simulate model.toml --steps 20000 -o log.csv").success();
    for arguments in ["smooth model.toml log.csv --report report.json", "simulate model.toml --steps 20000"] {
        let mut child = folder.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), String::from_utf8(output.stderr).unwrap().as_str()), (Some(0), ""));
    }
    assert_eq!(folder.json("report.json")["tracks"][0]["steps"], 20000);
}

#[test]
fn a_log_can_come_from_standard_input() {
    let folder = Folder::with(PLANE, LOG);
    let log = std::fs::File::open(folder.path("log.csv")).unwrap();
    let output = folder.command("smooth model.toml -").stdin(log).output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap(), folder.smooth("").success());
}

#[test]
fn track_names_stay_text() {
    let names = ["=1+2", "@SUM(A1)", "-5", "<script>&\u{1b}[0m", "#1, \"a\""];
    let rows = names.map(|name| format!("\"{}\",0,1,2\n", name.replace('"', "\"\""))).concat();
    let folder = Folder::with(with_data("track = 'id'"), format!("id,t,x,y\n{rows}"));
    let run = folder.smooth("--plot plot.svg --report report.json");
    assert_eq!(run.table().texts("id"), ["'=1+2", "'@SUM(A1)", "-5", names[3], names[4]]);
    assert_eq!(folder.json("report.json")["tracks"][0]["id"], names[0]);
    let svg = folder.read("plot.svg");
    assert!(svg.contains("&lt;script&gt;&amp;") && !svg.contains("<script"));
    assert!(!svg.contains('\u{1b}') && !run.stderr.contains('\u{1b}'));
}

#[test]
fn the_plot_has_equal_axes_and_stays_small() {
    let angles = (0..50_000).map(|step| f64::from(step) * std::f64::consts::TAU / 50_000.0);
    let rows =
        angles.enumerate().map(|(step, angle)| format!("{step},{},{}\n", 900.0 * angle.cos(), 900.0 * angle.sin()));
    let folder = Folder::with(PLANE, format!("t,x,y\n{}", rows.collect::<String>()));
    folder.smooth("--plot plot.svg -o out.csv").success();
    let svg = folder.read("plot.svg");
    assert!(svg.len() < 600_000, "{} bytes", svg.len());
    // The first long line is the track, and a circle must be as wide as it is high.
    let lines = svg.split("points=\"").skip(1).map(|rest| rest.split('"').next().unwrap());
    let track = lines.into_iter().find(|points| points.len() > 10_000).unwrap();
    let coordinates: Vec<i32> = track.trim().split([' ', ',']).map(|number| number.parse().unwrap()).collect();
    let [width, height] = [0, 1].map(|axis| {
        let values = coordinates.iter().skip(axis).step_by(2);
        f64::from(values.clone().max().unwrap() - values.min().unwrap())
    });
    assert_close(&[width / height], &[1.0], 0.003);
}

#[test]
fn degenerate_tracks_can_be_plotted() {
    let line = PLANE.replace("noise", "dimensions = 1\nnoise").replace(", 'y'", "");
    for model in [PLANE, &line, &PLANE.replace("std = 2", "std = 1e-9")] {
        for rows in
            ["0,0,0", "0,1e15,1e15\n1,1e15,1e15", "0,1,\n1,2,", "0,,", "0,1e140,0\n1,-1e140,0", "0,1e-200,0\n1,0,0"]
        {
            let folder = Folder::with(model, format!("t,x,y\n{rows}\n"));
            let run = folder.smooth("--plot plot.svg");
            assert!(run.status < 2, "{rows}: {}", run.stderr);
            assert!(folder.read("plot.svg").trim_end().ends_with("</svg>"));
        }
    }
}

#[test]
fn no_separator_lets_a_name_become_a_formula() {
    let run = smooth(with_data("track = 'id'"), "id,t,x,y\na;=1+2;,0,1,2\n=a,0,1,2\n'=a,0,1,2\n");
    assert!(run.success().contains("\n\"a;=1+2;\","));
    assert_eq!(run.table().texts("id")[1..], ["'=a", "''=a"]);
}

#[cfg(target_os = "linux")]
#[test]
fn descriptors_are_appended_to_and_links_are_followed() {
    let folder = Folder::with(PLANE, LOG);
    let shell = |options: &str| {
        let line = format!("'{}' smooth model.toml log.csv {options}", env!("CARGO_BIN_EXE_retrodict"));
        folder.write("kept", "before\n");
        assert!(
            std::process::Command::new("sh")
                .args(["-c", &line])
                .current_dir(folder.path(""))
                .status()
                .unwrap()
                .success()
        );
        folder.read("kept")
    };
    assert!(shell("-o out.csv --report /dev/stderr 2>>kept").starts_with("before\n{"));
    assert!(shell("-q -o /dev/fd/3 3>>kept").starts_with("before\nt,x,y"));
    folder.smooth("-o new/").assert_refused(&["folder"]);
    std::os::unix::fs::symlink("target.csv", folder.path("link.csv")).unwrap();
    folder.smooth("-o link.csv").success();
    assert!(folder.path("link.csv").is_symlink() && folder.read("target.csv").starts_with("t,x,y"));
}

#[cfg(target_os = "linux")]
#[test]
fn endless_input_is_refused_also_in_little_memory() {
    let folder = Folder::with(PLANE, LOG);
    for row in ["0,1,2", &"0,1,2.5000000".repeat(100)] {
        let line = format!(
            "ulimit -v 600000; yes {row} | '{}' smooth model.toml - --threads 1",
            env!("CARGO_BIN_EXE_retrodict")
        );
        let output =
            std::process::Command::new("sh").args(["-c", &line]).current_dir(folder.path("")).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn skipping_the_covariances_drops_their_columns_and_nothing_else() {
    // The lone fix leaves its velocity undetermined, which only a variance would show.
    let folder = Folder::with(with_data("track = 'id'"), "id,t,x,y\na,0,1,2\nb,0,1,1\nb,2,5,0\nb,3,6,\nb,4,9,1\n");
    let (whole, hasty) = (folder.smooth(""), folder.smooth("--no-covariances"));
    assert_eq!(hasty.success().lines().next(), Some("id,t,x,y,vx,vy"));
    for column in ["id", "t", "x", "y", "vx", "vy"] {
        assert_eq!(hasty.table().texts(column), whole.table().texts(column));
    }
    assert_eq!(hasty.table().texts("vx")[0], "");
    assert_eq!(folder.smooth("--no-covariances --plot plot.svg").success(), hasty.success());
    assert_eq!(folder.smooth("--no-covariances --covariance").status, 2);
}
