//! Densities, losses on the motion and limits in a model file.

use crate::support::{Folder, GPS, Table, root_mean_square, smooth};

const LEVEL: &str = "[motion]\nmodel = 'formula'\nstates = ['x']\nrates = ['-0.05 * x']\nnoise = [0.09]\n";

fn model(rest: &str) -> String {
    format!("{LEVEL}[[sensor]]\nmodel = 'formula'\ncolumns = ['y']\n{rest}\n")
}

fn simulated(model: &str) -> (Folder, Table) {
    let folder = Folder::with(model, "");
    let run = folder.run("simulate model.toml --steps 1500 --dt 1");
    folder.write("log.csv", run.success());
    (folder, run.table())
}

#[test]
fn what_is_simulated_is_recovered_within_its_error_bars() {
    let plain = "predict = ['x']\nstd = 0.3";
    let models = [
        model("density = 'poisson'\npredict = ['people * exp(x)']\ninputs = ['people']"),
        model("density = 'binomial'\npredict = ['expit(x)']\ntrials = 'n'\ninputs = ['n']"),
        model("density = 'negative-binomial'\npredict = ['5 * exp(x)']\ndispersion = 3"),
        model("density = 'gamma'\npredict = ['exp(x)']\nshape = 3"),
        model("density = 'state-noise'\npredict = ['0']\nstd = 'exp(x / 2)'"),
        model(&format!("density = 'student-t'\ndof = 3\n{plain}")),
        model(&format!("density = 'censored'\nlower = -0.3\nupper = '1 + top'\ninputs = ['top']\n{plain}")),
        model(plain).replace("noise", "loss = 'absolute'\nnoise"),
        model(plain).replace("noise", "loss = 'student-t'\ndof = 3\nloss_on = 'x'\nnoise"),
        model(plain) + "[limits]\nlower = { x = -0.5 }\ninequalities = ['x <= 1 + top / 2']\ninputs = ['top']",
    ];
    for model in models {
        let (folder, truth) = simulated(&model);
        let found = folder.smooth("").table();
        let errors = found.numbers("x").into_iter().zip(truth.numbers("x_true")).zip(found.numbers("std_x"));
        let size = root_mean_square(errors.map(|((found, truth), std)| (found - truth) / std));
        assert!((0.85..1.2).contains(&size), "{size}: {model}");
    }
}

#[test]
fn a_dispersion_is_fitted_and_samples_are_weighted() {
    let model = model("density = 'negative-binomial'\npredict = ['20 * exp(x)']\ndispersion = 3");
    let (folder, _) = simulated(&model);
    folder.write("model.toml", model.replace("dispersion = 3", "dispersion = 50"));
    let run = folder
        .smooth("--fit-noise --report report.json --samples s.csv --sample-count 20 --weighted --residuals r.csv");
    run.assert_says(&["dispersion = ", "weighted samples of the track are worth only"]);
    let found = folder.json("report.json")["fitted_noise"]["sensors"][0]["dispersion"].as_f64().unwrap();
    assert!((2.4..3.8).contains(&found), "{found}");
    assert!((Table::parse(&folder.read("s.csv")).numbers("weight").iter().sum::<f64>() - 1500.0).abs() < 1e-6);
    assert!(
        (root_mean_square(Table::parse(&folder.read("r.csv")).numbers("studentized").into_iter()) - 1.0).abs() < 0.2
    );
}

#[test]
fn one_density_can_be_written_in_several_ways() {
    let log = "t,y,low,high\n0,0,,0\n1,0.5,0.5,0.5\n2,,,\n3,0,,0\n4,1.5,1.5,1.5\n";
    let models = [
        model("density = 'censored'\npredict = ['x']\nstd = 0.5\nlower = 0"),
        model("density = 'interval'\npredict = ['x']\nstd = 0.5").replace("['y']", "['low', 'high']"),
        model("log_density = 'if(y > 0, -2 * (y - x)^2, log_ndtr(-2 * x))'"),
    ];
    let found = models.map(|model| Folder::with(model, log).smooth("--method ls-ieks").table());
    for (other, column) in [(1, "x"), (1, "std_x"), (2, "x"), (2, "std_x")] {
        assert!(found[0].numbers(column).iter().zip(found[other].numbers(column)).all(|(a, b)| (a - b).abs() < 1e-6));
    }
}

#[test]
fn mistakes_name_their_line() {
    let (counts, log) = (model("density = 'poisson'\npredict = ['exp(x)']"), "t,y\n0,1\n1,2\n2,3\n");
    smooth(&counts, "t,y\n0,1\n1,2.5\n").assert_says(&[
        "could not be solved",
        "log.csv, line 3",
        "2.5",
        "whole number",
    ]);
    smooth(model("density = 'binomial'\npredict = ['expit(x)']\ntrials = 2"), log).assert_says(&[
        "could not be solved",
        "line 4",
        "2 trials",
    ]);
    for (more, said) in [
        ("std = 1", "`std` does not go with"),
        ("loss = 'huber'", "`loss` does not go with"),
        ("shape = 2", "`density = \"gamma\"`"),
        ("[limits]\nlower = { z = 0 }", "none of"),
        ("[limits]\nlower = { x = 1 }\nupper = { x = 0 }", "not below"),
        ("[limits]\ninequalities = ['x - 1']", "one comparison"),
    ] {
        smooth(format!("{counts}{more}"), log).assert_refused(&[said]);
    }
    smooth(counts + "[limits]\nlower = { x = 0 }\ninequalities = ['x <= 1.5 - t']", log)
        .assert_says(&["cannot hold at t = 2"]);
    smooth(format!("{GPS}[limits]\nlower = {{ x = 0 }}"), log).assert_refused(&["origin"]);
}
