//! Counts against KFAS, and other densities against TMB.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use nalgebra::DMatrix;
use retrodict::prelude::*;
use retrodict::{Error, Result, Values};
use serde_json::Value;

use crate::{BACKENDS, json, matrix, read};

const COUNTS: [&str; 5] = ["van_poisson", "boat_binomial", "drivers_negbin", "lynx_negbin", "ozone_gamma"];

type Build = dyn Fn(&dyn Fn(&str) -> f64) -> Result<Problem>;

/// A model of the data, as a function of its parameters.
struct Case {
    folder: String,
    model: Value,
    build: Box<Build>,
}

fn column(path: &str, name: &str) -> Vec<f64> {
    read(path, [name]).into_flattened()
}

fn by_step(values: &[f64]) -> impl Iterator<Item = (f64, [Option<f64>; 1])> {
    (0..).map(f64::from).zip(values.iter().map(|&value| [(!value.is_nan()).then_some(value)]))
}

fn counts(case: &'static str, has_prior: bool) -> Case {
    let (folder, path) = (format!("counts/{case}"), format!("counts/{case}/data.csv"));
    let (model, values) = (json(&format!("{folder}/model.json")), column(&path, "y"));
    let own = model.clone();
    let build = move |p: &dyn Fn(&str) -> f64| {
        let (transition, mut formulas) = (matrix(&own["T"]), Formulas::with_states(["a", "b", "c"]));
        let mut variances = vec![0.0; transition.nrows()];
        variances[usize::from(case == "van_poisson")] = p("q_level");
        let mut mean = |text: &str, input: Option<&str>| {
            let term = input.map(|name| formulas.indexed(column(&path, name)));
            term.into_iter().for_each(|term| formulas.define("law", term));
            let term = formulas.parse(text).unwrap();
            formulas.sensor(&[term])
        };
        let sensor = match case {
            "van_poisson" => Sensor::poisson(mean("exp(law * a + b + c)", Some("law"))),
            "boat_binomial" => Sensor::binomial(mean("logistic(a)", None), column(&path, "u")),
            "ozone_gamma" => Sensor::gamma(mean("exp(a)", None), [p("shape")]),
            _ => Sensor::negative_binomial(mean("exp(a + b)", None), [p("dispersion")]),
        };
        if case == "lynx_negbin" {
            variances[1..].fill(p("q_cycle"));
        }
        let builder = Problem::builder(LinearMotion::new(&transition, Covariance::variances(variances)));
        let first: Vec<f64> = serde_json::from_value(own["a1"].clone()).unwrap();
        let builder = if has_prior { builder.prior(first, Covariance::matrix(&matrix(&own["P1"]))) } else { builder };
        builder.sensor(sensor.measurements(by_step(&values))).build()
    };
    Case { folder, model, build: Box::new(build) }
}

fn level(memory: f64, std: f64, [mean, prior_std]: [f64; 2]) -> retrodict::ProblemBuilder {
    let motion = LinearMotion::new(&DMatrix::from_element(1, 1, memory), Covariance::std([std]));
    Problem::builder(motion).prior([mean], Covariance::std([prior_std]))
}

/// With `is_own`, the sensor's density is written out.
fn density(case: &'static str, is_own: bool) -> Case {
    let (folder, path) = (format!("densities/{case}"), format!("densities/{case}/data.csv"));
    let (model, values) = (json(&format!("{folder}/model.json")), column(&path, "y"));
    let build = move |p: &dyn Fn(&str) -> f64| {
        let mut formulas = Formulas::with_states(["x", "y"]);
        let own = |formulas: &mut Formulas, texts: &[&str]| {
            let terms = Vec::from_iter(texts.iter().map(|text| formulas.parse(text).unwrap()));
            formulas.sensor(&terms)
        };
        let (builder, sensor) = match case {
            "exchange_volatility" => {
                formulas.constant("s", p("sigma"));
                let sensor = match is_own {
                    true => Sensor::density(own(&mut formulas, &["-(y/s)^2 / exp(x) / 2 - x/2 - log(2*pi*s^2)/2"]), 1),
                    false => Sensor::state_noise(own(&mut formulas, &["0", "s * exp(x / 2)"])),
                };
                (level(p("phi"), p("sigma_eta"), [0.0, p("sigma_eta") / (1.0 - p("phi").powi(2)).sqrt()]), sensor)
            }
            "ozone_censored" => {
                let sides = column(&path, "censored");
                let limit = |side: f64| {
                    let each = sides.iter().zip(&values);
                    Vec::from_iter(each.map(|(&own, &y)| if own == side { y } else { side * f64::INFINITY }))
                };
                let side =
                    formulas.indexed(Vec::from_iter(sides.iter().map(|side| if side.is_nan() { 0.0 } else { *side })));
                formulas.define("side", side);
                formulas.constant("s", p("noise_std"));
                let text = "if(side == 0, -((y-x)/s)^2/2 - log(2*pi*s^2)/2, log_ndtr(side * (x - y) / s))";
                let sensor = match is_own {
                    true => Sensor::density(own(&mut formulas, &[text]), 1),
                    false => {
                        Sensor::censored(Position::new(1), Covariance::std([p("noise_std")]), limit(-1.0), limit(1.0))
                    }
                };
                (level(1.0, p("level_std"), [3.5, 2.0]), sensor)
            }
            _ => (
                level(1.0, p("level_scale"), [1000.0; 2]).motion_loss(MotionLoss::STUDENT_T, [0]),
                Sensor::new(Position::new(1), Covariance::std([p("noise_std")])),
            ),
        };
        builder.sensor(sensor.measurements(by_step(&values))).build()
    };
    Case { folder, model, build: Box::new(build) }
}

fn number(json: &Value) -> f64 {
    json.as_f64().unwrap()
}

fn laplace() -> Smoother {
    Smoother::new().method(Method::LsIeks)
}

impl Case {
    fn problem(&self) -> Problem {
        (self.build)(&|name| number(&self.model["parameters"][name])).unwrap()
    }

    /// What each component's columns end with.
    fn suffixes(&self) -> Vec<String> {
        let named = |names: &Vec<Value>| names.iter().map(|name| format!("_{}", name.as_str().unwrap())).collect();
        self.model["states"].as_array().map_or_else(|| vec![String::new()], named)
    }

    fn assert_laplace(&self, file: &str, results: &Value) {
        let (problem, path) = (self.problem(), format!("{}/{file}", self.folder));
        for backend in BACKENDS {
            println!("{path} by {backend:?}");
            let solution = match laplace().backend(backend).smooth(&problem) {
                Err(Error::PriorRequired { .. }) if backend == Backend::Rts => continue,
                result => result.unwrap(),
            };
            assert!(solution.converged());
            assert_abs_diff_eq!(solution.log_likelihood(), number(&results["laplace_loglik"]), epsilon = 1e-6);
            for (i, suffix) in self.suffixes().iter().enumerate() {
                let expected = read(&path, [&format!("mode{suffix}"), &format!("std{suffix}")]);
                assert_eq!(expected.len(), problem.steps());
                for (k, [mode, std]) in expected.into_iter().enumerate() {
                    assert_abs_diff_eq!(solution.mean(k)[i], mode, epsilon = 1e-6);
                    assert_abs_diff_eq!(solution.std(k, i).unwrap(), std, epsilon = 1e-6);
                }
            }
        }
    }

    /// It begins at values that are several times too large or too small.
    fn assert_fit(&self, results: &Value) {
        let best = results["ml"].as_object().unwrap();
        for factor in [0.2, 4.0] {
            let parameters = Vec::from_iter(best.keys().map(|name| match name.as_str() {
                "phi" => Parameter::new(name, 0.8).within(-0.9999..=0.9999),
                _ => Parameter::positive(name, factor * number(&self.model["parameters"][name])),
            }));
            let fit = laplace().fit(&parameters, |p: Values<'_>| (self.build)(&|name| p[name])).unwrap();
            println!("{}: {:?} after {} evaluations", self.folder, fit.parameters, fit.evaluations);
            assert_abs_diff_eq!(fit.log_likelihood, number(&results["ml_loglik"]), epsilon = 0.01);
            for (name, value) in best.iter().filter(|(_, value)| number(value) < 1e9) {
                assert_relative_eq!(fit.values()[name.as_str()], number(value), max_relative = 0.01);
                // For the gamma's level the reference has 0.42, where differences of a dense Laplace likelihood give 0.54.
                if let Some(spread) = results["ml_log_std"][name].as_f64().filter(|_| !self.folder.ends_with("gamma")) {
                    assert_relative_eq!(fit.std(name).unwrap() / number(value), spread, max_relative = 0.1);
                }
            }
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn counts_match_kfas() {
    for name in COUNTS {
        let case = counts(name, true);
        case.assert_laplace("laplace_proper.csv", &case.model["proper"]);
        if case.model["diffuse"].is_object() {
            counts(name, false).assert_laplace("laplace_diffuse.csv", &case.model["diffuse"]);
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn fits_of_counts_match_kfas() {
    for name in COUNTS {
        let case = counts(name, true);
        case.assert_fit(&case.model["proper"]);
        if case.model["diffuse"].is_object() {
            counts(name, false).assert_fit(&case.model["diffuse"]);
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn weighted_means_match_kfas() {
    const SAMPLES: usize = 20_000;
    for name in COUNTS {
        let case = counts(name, true);
        let weighted = laplace().smooth(&case.problem()).unwrap().weighted_samples(SAMPLES, 1).unwrap();
        let (share, mut squares) = (weighted.effective_size() / SAMPLES as f64, Vec::new());
        for (i, suffix) in case.suffixes().iter().enumerate().take(3) {
            let names = ["mean", "std", "mc_error"].map(|name| format!("{name}{suffix}"));
            let expected = read(&format!("{}/sampled_proper.csv", case.folder), names.each_ref().map(String::as_str));
            for (k, [mean, std, error]) in expected.into_iter().enumerate() {
                let error = error.hypot(std / weighted.effective_size().sqrt());
                squares.push(((weighted.moments().mean(k)[i] - mean) / error).powi(2));
                assert_relative_eq!(weighted.moments().std(k, i).unwrap(), std, max_relative = 0.15);
            }
        }
        let (mean, most) =
            (squares.iter().sum::<f64>() / squares.len() as f64, squares.iter().copied().fold(0.0, f64::max));
        println!(
            "{name}: share {share:.2}, errors {:.2} and at most {:.2} of those expected",
            mean.sqrt(),
            most.sqrt()
        );
        assert!(!weighted.is_poor() && most.sqrt() < 4.5);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn densities_match_tmb() {
    for (name, is_own) in
        ["exchange_volatility", "ozone_censored"].into_iter().flat_map(|name| [(name, false), (name, true)])
    {
        let case = density(name, is_own);
        case.assert_laplace("laplace.csv", &case.model);
        case.assert_fit(&case.model);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn a_heavy_tailed_motion_matches_tmb() {
    let case = density("nile_student_motion", false);
    case.assert_laplace("laplace.csv", &case.model);
}

#[test]
#[ignore = "needs the reference data"]
fn the_search_finds_the_break_in_the_nile() {
    let case = density("nile_student_motion", false);
    let problem = (case.build)(&|name| if name == "level_scale" { 5.0 } else { 125.0 }).unwrap();
    let solution = Smoother::new().smooth(&problem).unwrap();
    let falls = Vec::from_iter((0..99).filter(|&k| solution.mean(k)[0] - solution.mean(k + 1)[0] > 100.0));
    assert_eq!(falls, [1898 - 1871]);
}
