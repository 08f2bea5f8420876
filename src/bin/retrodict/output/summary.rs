//! The short account on standard error.

use std::collections::BTreeMap;

use retrodict::{CrossCheck, StopReason};
use serde_json::Value;

use super::{Results, rounded};
use crate::console::Console;
use crate::failure::counted;
use crate::model::Model;
use crate::solve::Solved;
use crate::track::Track;

/// How many lines of each kind are shown. The report has the rest.
const SHOWN: usize = 5;
const SHOWN_ERRORS: usize = 20;

pub fn print(results: &Results<'_>, console: &Console) {
    if results.solved().next().is_none() {
        return;
    }
    console.say(headline(results));
    if let Some(fit) = results.fit {
        print_noise(&fit.model, console);
    }
    print_cross_check(results, console);
    print_outliers(results, console);

    let prefix = |track: &Track| track.id.as_ref().map_or_else(String::new, |_| format!("{}: ", track.label()));
    let undetermined = results.solved().filter(|(_, solved)| !solved.undetermined.is_empty()).map(|(track, solved)| {
        let states = solved.undetermined.join(", ");
        format!("warning: {}{states} undetermined by the measurements; left empty, with a std of inf", prefix(track))
    });
    print_some(undetermined, "other such track", console);
    // Tracks that have not converged come first, so that the limit cannot hide them all.
    let mut solved: Vec<_> = results.solved().collect();
    solved.sort_by_key(|(_, solved)| solved.stop_reason == StopReason::Converged);
    let warnings = solved.iter().flat_map(|(track, solved)| {
        solved.warnings.iter().map(move |warning| format!("warning: {}{warning}", prefix(track)))
    });
    print_some(warnings, "other warning", console);
}

pub fn print_errors(results: &Results<'_>) {
    let mut failed = results.tracks().filter_map(|(track, outcome)| Some((track, outcome.as_ref().err()?)));
    for (track, error) in failed.by_ref().take(SHOWN_ERRORS) {
        Console::error(format_args!("{} could not be solved: {error}", track.label()));
    }
    if let others @ 1.. = failed.count() {
        Console::error(format_args!("{} could not be solved; --report lists them", counted(others, "other track")));
    }
}

fn print_some(mut lines: impl Iterator<Item = String>, noun: &str, console: &Console) {
    lines.by_ref().take(SHOWN).for_each(|line| console.say(line));
    if let others @ 1.. = lines.count() {
        console.say(format_args!("  and {}, which --report lists", counted(others, noun)));
    }
}

fn headline(results: &Results<'_>) -> String {
    let steps = counted(results.solved().map(|(track, _)| track.steps()).sum(), "step");
    let seconds = results.solve_seconds;
    if let [Ok(Solved { method, stop_reason, history, cost, .. })] = results.outcomes {
        let (iterations, cost) = (counted(history.len(), "iteration"), rounded(*cost));
        return format!("{steps} by {method} in {seconds:.3} s: {stop_reason} after {iterations}, cost {cost}");
    }
    let tally = |names: &mut dyn Iterator<Item = &str>| {
        let mut counts = BTreeMap::new();
        names.for_each(|name| *counts.entry(name).or_insert(0) += 1);
        counts.iter().map(|(name, count)| format!("{count} {name}")).collect::<Vec<_>>().join(", ")
    };
    let methods = tally(&mut results.solved().map(|(_, solved)| solved.method.name()));
    let ends =
        tally(&mut results.outcomes.iter().map(|outcome| outcome.as_ref().map_or("failed", |s| s.stop_reason.name())));
    format!("{}, {steps} in {seconds:.3} s ({methods}): {ends}", counted(results.outcomes.len(), "track"))
}

/// As TOML, ready for the model file.
fn print_noise(model: &Model, console: &Console) {
    fn short(value: &Value) -> String {
        match value {
            Value::Array(items) => format!("[{}]", items.iter().map(short).collect::<Vec<_>>().join(", ")),
            _ => rounded(value.as_f64().unwrap_or(f64::NAN)),
        }
    }
    let (motion, sensors) = model.noise_levels();
    let titles = model.sensors.iter().map(|sensor| format!("[[sensor]]  # {}", sensor.columns.join(", ")));
    console.say("fitted noise:");
    for (title, levels) in [("[motion]".to_owned(), motion)].into_iter().chain(titles.zip(sensors)) {
        console.say(format_args!("  {title}"));
        for (key, level) in levels.as_object().into_iter().flatten() {
            console.say(format_args!("  {key} = {}", short(level)));
        }
    }
}

fn print_cross_check(results: &Results<'_>, console: &Console) {
    let checks = results.solved().filter_map(|(_, solved)| solved.cross_check);
    let largest = |part: fn(CrossCheck) -> f64| checks.clone().map(part).reduce(f64::max);
    if let Some((mean, covariance)) =
        largest(|check| check.mean_difference).zip(largest(|check| check.covariance_difference))
    {
        console.say(format_args!(
            "cross-check: the largest difference from RTS is {mean:.1e} std in a mean, \
             and {covariance:.1e} (relative) in a covariance"
        ));
    }
}

fn print_outliers(results: &Results<'_>, console: &Console) {
    let count: usize = results.solved().map(|(_, solved)| solved.outlier_count).sum();
    if count == 0 {
        return console.say("no outliers");
    }
    let listed =
        results.solved().flat_map(|(track, solved)| solved.outliers.iter().map(move |outlier| (track, outlier)));
    let mut listed: Vec<_> = listed.collect();
    listed.sort_by(|a, b| b.1.normalized().total_cmp(&a.1.normalized()));
    console.say(format_args!(
        "{}{}:",
        counted(count, "outlier"),
        if count > SHOWN { ", the worst of them" } else { "" }
    ));
    for (track, outlier) in listed.into_iter().take(SHOWN) {
        let source = track.readings[outlier.sensor()].sources[outlier.index()];
        console.say(format_args!(
            "  {}, line {} ({}{} = {}): {} std off, weight {}",
            results.logs.files[source.file as usize],
            source.line,
            track.id.as_ref().map_or_else(String::new, |_| format!("{}, ", track.label())),
            results.model.time_column,
            track.stamp(outlier.step()),
            rounded(outlier.normalized()),
            rounded(outlier.weight())
        ));
    }
}
