//! Models written as formulas in a model file.

use crate::support::*;

const PENDULUM: &str = "\
[constants]
g = 9.81

[motion]
model = 'formula'
states = ['angle', 'rate']
angles = ['angle']
rates = ['rate', '-g * sin(angle)']
noise = [0, 0.01]

[prior]
mean = [1, 0]
std = 0.2

[[sensor]]
model = 'formula'
predict = ['sin(angle)']
columns = ['offset']
angles = []
std = 0.05
";

#[test]
fn a_pendulum_is_simulated_fitted_and_plotted_with_an_unknown_constant() {
    let folder = Folder::with(PENDULUM, "");
    folder.run("simulate model.toml --steps 400 --dt 0.05 -o log.csv").success();
    folder.write("model.toml", PENDULUM.replace("9.81", "{ guess = 8, std = 3 }").replace("0.05", "0.3"));
    let run = folder.smooth("--fit-noise --plot plot.svg --report report.json");
    run.assert_says(&["g = 9."]);
    let (report, svg) = (folder.json("report.json"), folder.read("plot.svg"));
    let [value, std] = ["value", "std"].map(|key| report["tracks"][0]["constants"]["g"][key].as_f64().unwrap());
    assert!((value - 9.81).abs() < 3.0 * std && std < 0.1, "{value} ± {std}");
    assert_close(&[report["fitted_noise"]["sensors"][0]["std"].as_f64().unwrap()], &[0.05], 0.005);
    assert!(svg.contains("\nangle\n") && svg.contains("\nrate\n"));
}

#[test]
fn the_example_finds_its_rates() {
    let folder = Folder::with(
        include_str!("../../examples/data/predator-prey.toml"),
        include_str!("../../examples/data/predator-prey.csv"),
    );
    let table = folder.smooth("").table();
    for (name, truth) in [("birth", 0.55), ("predation", 0.028), ("death", 0.8), ("growth", 0.024)] {
        let std = table.numbers(&format!("std_{name}"))[0];
        assert!((table.numbers(name)[0] - truth).abs() < 3.0 * std && std < 0.1 * truth, "{name}");
    }
}

#[test]
fn formulas_give_what_the_ready_made_models_do() {
    let states = "model = 'formula'\nstates = ['x', 'y', 'vx', 'vy']";
    let covariance = "[['a', 0, 'b', 0], [0, 'a', 0, 'b'], ['b', 0, 'dt', 0], [0, 'b', 0, 'dt']]";
    let motion = |keys: &str| PLANE.replace("model = 'constant-velocity'\nnoise = 0.5", &format!("{states}\n{keys}"));
    let expected = smooth(PLANE, LOG).table();
    for model in [
        motion("rates = ['vx', 'vy', 0, 0]\nnoise = [0, 0, 0.5, 0.5]"),
        motion(&format!(
            "next = ['x + vx * dt', 'y + vy * dt', 'vx', 'vy']\ncovariance = {covariance}\ncovariance_scale = 0.5\n[values]\nb = 'dt^2 / 2'\na = 'b * dt * 2 / 3'"
        )),
        PLANE.replace("'position'", "'formula'\npredict = ['x', 'y']"),
    ] {
        let found = smooth(model, LOG).table();
        expected.header.iter().for_each(|name| assert_close(&found.numbers(name), &expected.numbers(name), 1e-7));
    }
}

#[test]
fn formulas_read_columns_tables_and_the_logs_own_time() {
    let model = "[tables.gain]\nx = [0, 10]\nvalues = [0, 20]\n[constants]\nbias = { guess = 0, std = 100 }
[motion]\nmodel = 'formula'\nstates = ['level']\nrates = ['gain(`in flow`)']\nnoise = [1e-9]\n[prior]\nmean = [0]\nstd = 1e-4
[[sensor]]\nmodel = 'formula'\npredict = ['level * k + bias + t']\ncolumns = ['seen']\nstd = 0.01";
    let log = "t,in flow,k,seen\n10,1,1,15\n11,,2,20\n12,3,,99\n13,,1,28\n";
    let run = smooth(model, log);
    assert_close(&run.table().numbers("level"), &[0.0, 2.0, 4.0, 10.0], 1e-4);
    assert_close(&run.table().numbers("bias"), &[5.0; 4], 1e-4);
    run.assert_says(&["without a value that a formula needs", "line 4"]);
    let table =
        smooth(model.replace("noise", "interpolate = true\nnoise"), log.replace(",20", ",").replace(",28", ","))
            .table();
    assert_close(&table.numbers("level"), &[0.0, 3.0, 8.0, 14.0], 1e-4);
}

#[test]
fn an_unknown_constant_joins_a_ready_made_motion() {
    let model = format!(
        "[constants]\nbias = {{ guess = 0, std = 100 }}\n{PLANE}[[sensor]]\nmodel = 'formula'\npredict = ['vx + bias']\ncolumns = ['speed']\nstd = 0.1"
    );
    assert_close(&smooth(model, "t,x,y,speed\n0,0,0,5\n1,2,0,5\n2,4,0,5\n").table().numbers("bias"), &[3.0; 3], 0.01);
}

#[test]
fn a_mistake_is_located_and_the_nearest_name_offered() {
    for (old, new, parts) in [
        ("g * sin(angle)", "g * sin(angel)", &["model.toml, line 8", "character 10", "nearest is `angle`"][..]),
        ("g * sin(angle)", "g * sin(angle", &["line 8", "character 9", "not closed"]),
        ("g * sin(angle)", "g * ofset", &["nearest is `offset`"]),
        ("g * sin(angle)", "g * dt", &["line 8", "`dt`"]),
        ("['sin(angle)']", "['open(1)']", &["line 17", "no function `open`"]),
        ("g = 9.81", "rate = 1", &["line 2", "has a meaning"]),
        ("angles = ['angle']", "angles = ['angel']", &["line 7", "`angle`"]),
        ("[0, 0.01]", "[0]", &["line 9", "needs 2"]),
    ] {
        smooth(PENDULUM.replace(old, new), "t,offset\n0,1\n").assert_refused(parts);
    }
    let run = smooth(PENDULUM.replace("['rate', ", "['1 + angle^2', "), "t,offset\n0,0.8\n9,0.8\n");
    run.assert_says(&["cannot be integrated from t = 0", "explodes"]);
}

#[test]
fn a_name_is_not_silently_taken_for_another() {
    let reading = |name: &str| PENDULUM.replace("['sin(angle)']", &format!("['sin(angle) + {name}']"));
    for forgotten in ["T", "Offset", "G"] {
        smooth(reading(forgotten), "t,offset,g\n0,1,0\n").assert_refused(&["line 17", "state, constant or column"]);
    }
    let expected = smooth(reading("0.1"), "t,offset\n0,1\n");
    assert_eq!(smooth(reading("T"), "t,offset,T\n0,1,0.1\n").success(), expected.success());
    assert_eq!(smooth(reading("drift"), "t,offset,Drift\n0,1,0.1\n").success(), expected.success());
    smooth(PENDULUM, "t,offset,g\n0,1,1.62\n").assert_says(&["column `g`", "read the constant"]);
}

#[test]
fn a_mirror_image_in_which_a_constant_changes_its_sign_does_not_win_over_its_guess() {
    for (seed, angle) in [2.8, -2.9, -2.9, 2.2].into_iter().enumerate() {
        let folder = Folder::with(PENDULUM.replace("[1, 0]\nstd = 0.2", &format!("[{angle}, 0]\nstd = 0.01")), "");
        folder.run(&format!("simulate model.toml --steps 200 --dt 0.05 --seed {seed} -o log.csv")).success();
        let model = PENDULUM.replace("[prior]\nmean = [1, 0]\nstd = 0.2", "");
        folder.write("model.toml", model.replace("9.81", "{ guess = 9.8, std = 10 }"));
        assert_close(&folder.smooth("").table().numbers("g")[..1], &[9.81], 0.3);
    }
}
