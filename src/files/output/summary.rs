//! The short account for a person to read.

use std::collections::BTreeMap;

use crate::{CrossCheck, StopReason};
use serde_json::Value;

use super::Results;
use crate::files::input::roles;
use crate::files::journey::Totals;
use crate::files::log::Head;
use crate::files::model::Table;
use crate::files::solve::{Fit, Outlier, Solved};
use crate::files::track::label;
use crate::files::wording::counted;
use crate::files::wording::rounded;
use crate::problem::Sharing;

/// How many lines of each kind are shown. The report has the rest.
const SHOWN: usize = 5;
const SHOWN_ERRORS: usize = 20;

pub fn lines(results: &Results<'_>) -> Vec<String> {
    if results.solved().next().is_none() {
        return Vec::new();
    }
    let said = &mut vec![headline(results)];
    if let Some(fit) = results.fit {
        add_noise(fit, said);
    }
    add_totals(results, said);
    add_cross_check(results, said);
    if let repeats @ 1.. = results.solved().map(|(_, solved)| solved.repeats).sum() {
        said.push(format!(
            "{} of the reading before left out; `keep_repeats = true` under [data] would use them",
            counted(repeats, "repeat")
        ));
    }
    add_outliers(results, said);

    let stated = |(name, [value, std]): (&str, [f64; 2])| match std.is_finite() {
        true => format!("{name} = {} ± {}", to_within(value, std), to_within(std, std)),
        false => format!("{name} is not determined"),
    };
    let shared = Vec::from_iter(results.shared_constants().map(stated));
    said.extend((!shared.is_empty()).then(|| format!("all tracks: {}", shared.join(", "))));
    let constants = results.solved().filter_map(|(track, solved)| {
        let named = results.model.equations.unknowns.iter().zip(&solved.constants);
        let own = named.filter(|(constant, _)| results.shared.is_none() || constant.sharing != Sharing::Value);
        let texts = Vec::from_iter(own.map(|(constant, &found)| stated((&constant.name, found))));
        (!texts.is_empty()).then(|| prefix(track) + &texts.join(", "))
    });
    add_some(constants, "other track", said);
    let offsets = results.solved().filter_map(|(track, solved)| {
        solved.clock_offset.map(|fit| {
            format!(
                "{}clock_offset = {:.4}  # ± {:.4} s, added to the IMU's stamps",
                prefix(track),
                fit.offset,
                fit.std
            )
        })
    });
    add_some(offsets, "other offset", said);
    let undetermined = results.solved().filter(|(_, solved)| !solved.undetermined.is_empty()).map(|(track, solved)| {
        let states = solved.undetermined.join(", ");
        format!("warning: {}{states} undetermined by the measurements; left empty", prefix(track))
    });
    add_some(undetermined, "other such track", said);
    // Tracks that have not converged come first, so that the limit cannot hide them all.
    let mut solved: Vec<_> = results.solved().collect();
    solved.sort_by_key(|(_, solved)| solved.stop_reason == StopReason::Converged);
    let warnings = solved.iter().flat_map(|(track, solved)| {
        solved.warnings.iter().map(move |warning| format!("warning: {}{warning}", prefix(track)))
    });
    add_some(warnings, "other warning", said);
    std::mem::take(said)
}

/// With the digits that show two of `std`.
fn to_within(value: f64, std: f64) -> String {
    match 1.0 - std.log10().floor() {
        places @ 0.0..=9.0 => format!("{value:.0$}", places as usize),
        _ => rounded(value),
    }
}

pub fn errors(results: &Results<'_>) -> Vec<String> {
    let mut failed = results.tracks().filter_map(|(track, outcome)| {
        Some(format!("{} could not be solved: {}", label(track.id.as_deref()), outcome.as_ref().err()?))
    });
    let mut said = Vec::from_iter(failed.by_ref().take(SHOWN_ERRORS));
    if let others @ 1.. = failed.count() {
        said.push(format!("{} could not be solved; --report lists them", counted(others, "other track")));
    }
    said
}

fn add_some(mut lines: impl Iterator<Item = String>, noun: &str, said: &mut Vec<String>) {
    said.extend(lines.by_ref().take(SHOWN));
    if let others @ 1.. = lines.count() {
        said.push(format!("  and {}, which --report lists", counted(others, noun)));
    }
}

fn headline(results: &Results<'_>) -> String {
    let steps = counted(results.solved().map(|(track, _)| track.steps).sum(), "step");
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
fn add_noise(fit: &Fit, said: &mut Vec<String>) {
    fn short(value: &Value) -> String {
        match value {
            Value::Array(items) => format!("[{}]", items.iter().map(short).collect::<Vec<_>>().join(", ")),
            _ => rounded(value.as_f64().unwrap_or(f64::NAN)),
        }
    }
    let (model, (regimes, sensors)) = (&fit.model, fit.model.noise_levels());
    let titles = model.sensors.iter().map(|sensor| format!("[[sensor]]  # {}", sensor.columns.join(", ")));
    said.push("fitted noise:".to_owned());
    if let Some(journey) = &model.journey {
        let keys = |number: usize| match (&journey.height, number) {
            (_, 0) => journey.plane.sensor_keys(),
            (Some((own, levels)), _) if *own == number => levels.height_keys(),
            _ => vec![format!("std = {}", short(&sensors[number]["std"]))],
        };
        let sensors = titles.enumerate().flat_map(|(number, title)| [title].into_iter().chain(keys(number)));
        let lines = ["[motion]".to_owned()].into_iter().chain(journey.plane.motion_keys()).chain(sensors);
        return said.extend(lines.map(|line| format!("  {line}")));
    }
    let title = if model.is_switching() { "[[motion.regime]]" } else { "[motion]" };
    let regimes = (0..).map(Table::Motion).zip(regimes.into_iter().map(|levels| (title.to_owned(), levels)));
    for (table, (title, levels)) in regimes.chain((0..).map(Table::Sensor).zip(titles.zip(sensors))) {
        said.push(format!("  {title}"));
        for (key, level) in levels.as_object().into_iter().flatten() {
            let own = fit.certainties.iter().filter(|(level, _)| level.table == table && level.key == key);
            let comment = own.map(|(_, certainty)| certainty.to_string()).collect::<Vec<_>>().join(", ");
            said.push(format!("  {key} = {}{}{comment}", short(level), if comment.is_empty() { "" } else { "  # " }));
        }
    }
}

/// What the user of a journey came for, and what its error bars leave out.
fn add_totals(results: &Results<'_>, said: &mut Vec<String>) {
    let (Some(journey), is_metres) = (&results.model.journey, results.model.is_geographic()) else { return };
    // Heights are in the unit of their column.
    let is_feet = |word: &String| word == "ft" || word == "feet";
    let words = journey.height.iter().flat_map(|(sensor, _)| roles::words(&results.model.sensors[*sensor].columns[0]));
    let height_unit = if words.into_iter().any(|word| is_feet(&word)) { " ft" } else { " m" };
    let line = |name: String, Totals { distance, distance_std, moving_time, top_speed, climb }: Totals| {
        let (size, unit) = if !is_metres {
            (1.0, "")
        } else if distance < 1e3 {
            (1.0, " m")
        } else {
            (1e3, " km")
        };
        let [distance, std] = [distance, distance_std]
            .map(|own| to_within(own / size, (distance_std.max(1e-4 * distance) / size).min(10.0)));
        let seconds = moving_time.round() as u64;
        let time = format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        let speed =
            if is_metres { format!("{top_speed:.1} m/s ({:.1} km/h)", 3.6 * top_speed) } else { rounded(top_speed) };
        let climb = climb.map(|climb| {
            if is_metres { format!(", climb {climb:.0}{height_unit}") } else { format!(", climb {}", rounded(climb)) }
        });
        format!(
            "{name}distance {distance} ± {std}{unit}, moving time {time}, top speed {speed}{}",
            climb.unwrap_or_default()
        )
    };
    let all = results.solved().filter_map(|(track, solved)| Some((track, solved.totals?)));
    if results.outcomes.len() > 1 {
        said.extend(
            all.clone().map(|(_, own)| own).reduce(Totals::and).map(|sum| line("all tracks: ".to_owned(), sum)),
        );
    }
    add_some(all.map(|(track, own)| line(prefix(track), own)), "other track", said);
    if !journey.plane.is_stated && journey.plane.drift_std == 0.0 {
        let size = if is_metres { ", which is commonly a few metres" } else { "" };
        said.push(format!("the log states no accuracy, so the error bars leave out any slow error of the fixes{size}"));
    }
}

fn prefix(track: &Head) -> String {
    track.id.as_ref().map_or_else(String::new, |_| format!("{}: ", label(track.id.as_deref())))
}

fn add_cross_check(results: &Results<'_>, said: &mut Vec<String>) {
    let checks = results.solved().filter_map(|(_, solved)| solved.cross_check);
    let largest = |part: fn(CrossCheck) -> f64| checks.clone().map(part).reduce(f64::max);
    if let Some((mean, covariance)) =
        largest(|check| check.mean_difference).zip(largest(|check| check.covariance_difference))
    {
        said.push(format!(
            "cross-check: the largest difference from RTS is {mean:.1e} std in a mean, \
             and {covariance:.1e} (relative) in a covariance"
        ));
    }
}

fn add_outliers(results: &Results<'_>, said: &mut Vec<String>) {
    let count: usize = results.solved().map(|(_, solved)| solved.outlier_count).sum();
    if count == 0 {
        return said.push("no outliers".to_owned());
    }
    let listed =
        results.solved().flat_map(|(track, solved)| solved.outliers.iter().map(move |outlier| (track, outlier)));
    let mut listed: Vec<_> = listed.collect();
    listed.sort_by(|a, b| b.1.misfit.normalized.total_cmp(&a.1.misfit.normalized));
    said.push(format!("{}{}:", counted(count, "outlier"), if count > SHOWN { ", the worst of them" } else { "" }));
    for (track, Outlier { misfit, source, stamp }) in listed.into_iter().take(SHOWN) {
        said.push(format!(
            "  {}, line {} ({}{} = {}): {} std off, weight {}",
            results.logs.files[source.file as usize],
            source.line,
            track.id.as_ref().map_or_else(String::new, |_| format!("{}, ", label(track.id.as_deref()))),
            results.model.data.time_name(),
            stamp,
            rounded(misfit.normalized),
            rounded(misfit.weight)
        ));
    }
}
