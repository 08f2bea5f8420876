//! The JSON report. A number that is not finite is written as `null`.

use std::collections::BTreeMap;
use std::io::{self, Write};

use crate::{Certainty, StopReason};
use serde::Serialize;
use serde_json::{Value, json};

use super::Results;
use crate::files::journey::Totals;
use crate::files::log::Head;
use crate::files::model::{Level, Table};
use crate::files::projection::LatLon;
use crate::files::solve::{Fit, Outcome};

#[derive(Serialize)]
struct Report<'a> {
    solve_seconds: f64,
    warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fitted_noise: Option<FittedNoise>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    shared_constants: BTreeMap<&'a str, Constant>,
    tracks: Vec<TrackReport<'a>>,
}

#[derive(Serialize)]
struct FittedNoise {
    motion: Value,
    sensors: Vec<Value>,
    log_likelihood: f64,
    converged: bool,
    evaluations: usize,
    left_out: usize,
    certainties: Vec<LevelCertainty>,
}

#[derive(Serialize)]
struct LevelCertainty {
    /// From one; none for the motion.
    sensor: Option<usize>,
    /// From zero, for a motion that switches.
    #[serde(skip_serializing_if = "Option::is_none")]
    regime: Option<usize>,
    key: &'static str,
    verdict: &'static str,
    relative_std: Option<f64>,
}

impl LevelCertainty {
    fn new((Level { table, key, .. }, certainty): (Level, Certainty), is_switching: bool) -> Self {
        let (verdict, relative_std) = match certainty {
            Certainty::Within(std) => ("determined", Some(std)),
            Certainty::MayBeZero => ("may-be-zero", None),
            Certainty::MayBeInfinite => ("may-be-infinite", None),
            Certainty::Flat => ("flat", None),
            Certainty::Fixed => ("fixed", None),
            _ => ("unknown", None),
        };
        Self {
            sensor: if let Table::Sensor(index) = table { Some(index + 1) } else { None },
            regime: if let Table::Motion(regime) = table
                && is_switching
            {
                Some(regime)
            } else {
                None
            },
            key,
            verdict,
            relative_std,
        }
    }
}

#[derive(Default, Serialize)]
struct TrackReport<'a> {
    id: Option<&'a str>,
    steps: usize,
    converged: bool,
    stop_reason: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a str>,
    iterations: usize,
    cost: Option<f64>,
    log_likelihood: Option<f64>,
    method: Option<&'a str>,
    backend: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<LatLon>,
    undetermined: &'a [String],
    warnings: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    cross_check: Option<CrossCheck>,
    #[serde(skip_serializing_if = "Option::is_none")]
    clock_offset: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    clock_offset_std: Option<f64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    constants: BTreeMap<&'a str, Constant>,
    #[serde(skip_serializing_if = "Option::is_none")]
    totals: Option<Totals>,
    repeats: usize,
    outlier_count: usize,
    outliers: Vec<Outlier<'a>>,
    history: Vec<Iteration>,
}

#[derive(Serialize)]
struct Constant {
    value: f64,
    std: f64,
}

#[derive(Serialize)]
struct CrossCheck {
    mean_difference: f64,
    covariance_difference: f64,
    cost_difference: f64,
}

#[derive(Serialize)]
struct Outlier<'a> {
    file: &'a str,
    line: u32,
    time: &'a str,
    sensor: usize,
    residual: f64,
    weight: f64,
}

#[derive(Serialize)]
struct Iteration {
    cost: f64,
    seconds: f64,
    step_length: f64,
    lambda: f64,
}

pub fn write(out: &mut dyn Write, results: &Results<'_>, warnings: Vec<String>) -> io::Result<()> {
    let fitted_noise = results.fit.map(|fit| {
        let ((mut regimes, sensors), is_switching) = (fit.model.noise_levels(), fit.model.is_switching());
        let motion = if is_switching { json!({ "regime": regimes }) } else { regimes.remove(0) };
        let Fit { log_likelihood, converged, evaluations, left_out, .. } = *fit;
        let certainties = fit.certainties.iter().map(|&own| LevelCertainty::new(own, is_switching)).collect();
        FittedNoise { motion, sensors, log_likelihood, converged, evaluations, left_out, certainties }
    });
    let tracks = results.tracks().map(|(track, outcome)| track_report(results, track, outcome)).collect();
    let shared_constants =
        results.shared_constants().map(|(name, [value, std])| (name, Constant { value, std })).collect();
    serde_json::to_writer_pretty(
        &mut *out,
        &Report { solve_seconds: results.solve_seconds, warnings, fitted_noise, shared_constants, tracks },
    )?;
    writeln!(out)
}

fn track_report<'a>(results: &Results<'a>, track: &'a Head, outcome: &'a Outcome) -> TrackReport<'a> {
    let known = TrackReport { id: track.id.as_deref(), steps: track.steps, ..TrackReport::default() };
    let solved = match outcome {
        Ok(solved) => solved,
        Err(error) => return TrackReport { stop_reason: "failed", error: Some(error), ..known },
    };
    let unknowns = results.model.states[results.model.unknowns()].iter().map(String::as_str);
    let outliers = solved.outliers.iter().map(|crate::files::solve::Outlier { misfit, source, stamp }| Outlier {
        file: &results.logs.files[source.file as usize],
        line: source.line,
        time: stamp,
        sensor: misfit.sensor + 1,
        residual: misfit.normalized,
        weight: misfit.weight,
    });
    let history = solved.history.iter().map(|&crate::Iteration { cost, seconds, step_length, lambda, .. }| Iteration {
        cost,
        seconds,
        step_length,
        lambda,
    });
    TrackReport {
        converged: solved.stop_reason == StopReason::Converged,
        stop_reason: solved.stop_reason.name(),
        iterations: solved.history.len(),
        cost: Some(solved.cost),
        log_likelihood: Some(solved.log_likelihood),
        method: Some(solved.method.name()),
        backend: Some(solved.backend.name()),
        origin: solved.origin,
        constants: unknowns.zip(solved.constants.iter().map(|&[value, std]| Constant { value, std })).collect(),
        totals: solved.totals,
        repeats: solved.repeats,
        undetermined: &solved.undetermined,
        warnings: &solved.warnings,
        cross_check: solved.cross_check.map(|check| CrossCheck {
            mean_difference: check.mean_difference,
            covariance_difference: check.covariance_difference,
            cost_difference: check.cost_difference,
        }),
        clock_offset: solved.clock_offset.map(|fit| fit.offset),
        clock_offset_std: solved.clock_offset.map(|fit| fit.std),
        outlier_count: solved.outlier_count,
        outliers: outliers.collect(),
        history: history.collect(),
        ..known
    }
}
