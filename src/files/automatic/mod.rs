//! A model for a log that comes without one: a damped velocity under a robust loss, with fitted noise.
//!
//! It is written as a model file and read back, so that the file gives the very same result.

mod columns;
mod tracks;

use std::ops::ControlFlow;
use std::path::Path;

use columns::Columns;
use nalgebra::Vector2;

use super::failure::{Failure, Result, fail};
use super::input::Dialect;
use super::input::header::Wanted;
use super::input::roles::Shape;
use super::input::table::Table;
use super::input::text::Text;
use super::log::{self, Logs};
use super::model::{Model, Motion, Noise};
use super::notes::Notes;
use super::projection::{LatLon, median};
use super::solve::{self, Fit, Names, Settings};
use super::track::Track;
use super::wording::{listed, quoted, rounded};
use crate::{Smoother, Start, Warning};

/// The noise is fitted on about this many rows, in stretches of at most that many.
const FITTED_ROWS: usize = 24_000;
const STRETCH: usize = 4000;
/// Logged accuracies that must be scaled by less than this describe a slow drift, and not the scatter.
const DRIFT_SCALE: f64 = 0.25;
/// A gap is long if it is this many times what nine intervals in ten stay within.
const LONG_GAP: f64 = 20.0;
/// A fit that leaves out wild fixes leaves out the sharpest manoeuvres too, so its motion noise is multiplied by this.
/// Too much costs a little smoothing, while too little makes the loss reject good fixes.
const MANOEUVRES: f64 = 3.0;
const NAME: &str = "the automatic model";

pub struct Choice {
    pub model: Model,
    pub text: String,
    pub fit: Option<Fit>,
    /// What was chosen, in a sentence.
    pub account: String,
}

#[derive(Clone, Copy)]
struct Levels {
    noise: f64,
    time_constant: f64,
    longest_gap: f64,
    /// Or the factor on a column of accuracies.
    std: f64,
}

pub fn choose(texts: &[Text], notes: &Notes) -> Result<(Choice, Logs)> {
    let quiet = Notes::default();
    let table = Table::new(&texts[0], &Dialect::default(), Wanted::Recognisable, &quiet)?;
    let (mut columns, rough) =
        (columns::find(&table), Levels { noise: 1.0, time_constant: 60.0, longest_gap: 3600.0, std: 1.0 });
    let draft = written(&columns, rough);
    let with_draft =
        |problem: &str| Failure(format!("{problem}\nComplete this model file, and give it before the log:\n\n{draft}"));
    if table.shapes().iter().all(|&shape| shape == Shape::Missing) {
        fail!("{}: there are no rows below the header, so there is nothing to smooth", table.name());
    }
    if columns.may_be_degrees {
        let names = listed(&columns.position);
        notes.warn(format!("{names} were taken as lengths; if they are degrees, head them `lon` and `lat`"));
    }
    if columns.time.is_empty() || columns.position.is_empty() {
        let what = if columns.position.is_empty() { "the position" } else { "the whole time stamp" };
        return Err(with_draft(&format!(
            "{}: it is not clear which of {} hold {what}.",
            table.name(),
            listed(&table.header)
        )));
    }
    let model = parsed(&columns, rough, notes).map_err(|failure| with_draft(&failure.0))?;
    let mut logs = log::read(texts, &model, notes).map_err(|failure| with_draft(&failure.0))?;
    if logs.readings()[0].len() == 0 {
        fail!("{} has no row with a position in {}", table.name(), listed(&columns.position));
    }

    let mut fitted = Fitted::new(&columns, &model, &logs, notes)?;
    if !columns.accuracy.is_empty() && fitted.levels.std < DRIFT_SCALE {
        let (names, loses_fixes) = (listed(&columns.accuracy), fitted.loses_good_fixes(&logs));
        notes.warn(format!(
            "the fixes scatter far less than {names} says, as when a receiver has smoothed them{}; \
             the error bars leave out any slow drift, which may be as large as that",
            if loses_fixes { ", and are not weighed by it" } else { "" }
        ));
        if loses_fixes {
            columns.accuracy.clear();
            let model = parsed(&columns, rough, notes)?;
            logs = log::read(texts, &model, notes)?;
            fitted = Fitted::new(&columns, &model, &logs, notes)?;
        }
    } else if fitted.is_at_floor {
        let finding = "the fixes are smooth already, or too far apart to show their noise";
        notes.warn(format!(
            "{finding}, so the error bars at them are too small; for true ones, set `std` in a model file"
        ));
    }
    let Fitted { model, levels, fit, .. } = fitted;
    Ok((Choice { model, text: written(&columns, levels), fit, account: account(&columns) }, logs))
}

fn parsed(columns: &Columns, levels: Levels, notes: &Notes) -> Result<Model> {
    Model::parse(&Text::new(NAME.to_owned(), written(columns, levels)), Path::new(NAME), notes)
}

struct Fitted {
    model: Model,
    levels: Levels,
    fit: Option<Fit>,
    is_at_floor: bool,
    tracks: Vec<Track>,
}

fn settings(smoother: Smoother) -> Settings {
    Settings {
        smoother: smoother.allow_undetermined(true),
        starts: None,
        cross_check: false,
        fits_noise: true,
        skips_covariances: false,
        shared: None,
    }
}

impl Fitted {
    fn new(columns: &Columns, rough: &Model, logs: &Logs, notes: &Notes) -> Result<Self> {
        let tracks = sample(rough, logs);
        let (first, least_std) = first_levels(rough, &tracks);
        let mut fit =
            solve::fit_noise(&parsed(columns, first, notes)?, &logs.files, &tracks, &settings(Smoother::new()), notes)?;
        let found = match fit.as_ref().map(|fit| (&fit.model.motion, &fit.model.sensors[0].noise)) {
            Some((
                &Motion::DampedVelocity { noise, time_constant, .. },
                &(Noise::Shared(std) | Noise::Column { scale: std, .. }),
            )) => Levels { noise, time_constant, std, ..first },
            _ => first,
        };
        let allowance = if fit.as_ref().is_some_and(|fit| fit.search.left_out > 0) { MANOEUVRES } else { 1.0 };
        let levels = Levels { noise: allowance * found.noise, std: found.std.max(least_std), ..found };
        let model = parsed(columns, levels, notes)?;
        fit.iter_mut().for_each(|fit| fit.model = model.clone());
        Ok(Self { model, levels, fit, is_at_floor: found.std < least_std, tracks })
    }

    /// Whether the track parts from a run of fixes little by little, as it does from none that are truly wild.
    fn loses_good_fixes(&self, logs: &Logs) -> bool {
        let settings = settings(Smoother::new().start(Start::FirstPass));
        self.tracks.iter().any(|track| {
            let solved = solve::track(&Names::new(&self.model, &logs.files, track), 0, &settings, &mut |_| {
                ControlFlow::Continue(())
            });
            let is_gradual = |warning: &Warning| matches!(warning, Warning::RejectedRun { is_gradual: true, .. });
            solved.is_ok_and(|(_, estimate)| estimate.solution.warnings().iter().any(is_gradual))
        })
    }
}

/// Stretches that are spread evenly over all rows.
fn sample(model: &Model, logs: &Logs) -> Vec<Track> {
    let rows = logs.tracks.iter().map(|head| head.rows.clone());
    let stride = rows.clone().map(|rows| rows.len()).sum::<usize>().div_ceil(FITTED_ROWS);
    let length = if stride > 1 { STRETCH } else { FITTED_ROWS };
    let stretches =
        rows.flat_map(|rows| rows.clone().step_by(length).map(move |first| first..rows.end.min(first + length)));
    let tracks = stretches.step_by(stride).map(|rows| logs.part(model, rows).only_measured());
    tracks.filter(|track| track.steps() > 0).collect()
}

/// Levels of the right size, and the least `std` that is believed.
fn first_levels(model: &Model, tracks: &[Track]) -> (Levels, f64) {
    let (mut intervals, mut moves, mut accuracies) = (Vec::new(), Vec::new(), Vec::<f64>::new());
    for track in tracks {
        let (readings, projection) = (&track.readings[0], solve::projection(model, track));
        let fix = |index: usize| {
            let (values, time) = (readings.values(index), track.times[readings.steps[index] as usize]);
            let place = LatLon { lat: values[0], lon: values[1] };
            (time, projection.map_or(Vector2::new(values[0], values[1]), |projection| projection.project(place).0))
        };
        for pair in Vec::from_iter((0..readings.len()).map(fix)).windows(2) {
            intervals.push(pair[1].0 - pair[0].0);
            moves.push((pair[1].1 - pair[0].1).norm());
        }
        accuracies.extend(&readings.stds);
    }
    intervals.sort_by(f64::total_cmp);
    let longest_gap = LONG_GAP
        * intervals.get(intervals.len().saturating_sub(1) * 9 / 10).filter(|&&interval| interval > 0.0).unwrap_or(&1.0);
    let [interval, stride, accuracy] =
        [intervals, moves, accuracies].map(|all| median(all.into_iter().filter(|&value| value > 0.0)).unwrap_or(1.0));
    let least = (0.01 * stride).min(if model.is_geographic() { 1.0 } else { f64::INFINITY });
    (
        Levels {
            noise: 0.2 * stride * stride / interval.powi(3),
            time_constant: 10.0 * interval,
            longest_gap,
            std: 0.3 * stride / accuracy,
        },
        least / accuracy,
    )
}

fn written(columns: &Columns, Levels { noise, time_constant, longest_gap, std }: Levels) -> String {
    let text = |name: &String| serde_json::Value::from(name.as_str()).to_string();
    let list = |names: &[String]| format!("[{}]", Vec::from_iter(names.iter().map(text)).join(", "));
    let value = |names: &[String]| if let [name] = names { text(name) } else { list(names) };
    let or_blanks =
        |names: &[String], count: usize| if names.is_empty() { vec!["?".to_owned(); count] } else { names.to_vec() };
    let mut lines = vec!["[data]".to_owned(), format!("time = {}", value(&or_blanks(&columns.time, 1)))];
    lines.extend(columns.time_setting.map(|(key, value)| format!("{key} = \"{value}\"")));
    lines.extend(
        columns.time.is_empty().then(|| "# Perhaps with time_unit or time_format; without a header, names".to_owned()),
    );
    lines.extend(columns.track.iter().map(|name| format!("track = {}", text(name))));
    lines.extend(columns.height.iter().map(|name| format!("keep = [{}]", text(name))));
    let [noise, time_constant, longest_gap, std] = [noise, time_constant, longest_gap, std].map(rounded);
    lines.push(format!("\n[motion]\nmodel = \"damped-velocity\"\nnoise = {noise}\ntime_constant = {time_constant}"));
    lines.push(format!("longest_gap = {longest_gap}\n\n[[sensor]]"));
    lines.push(match (columns.is_geographic, columns.position.is_empty()) {
        (true, _) => "model = \"lat-lon\"".to_owned(),
        (false, true) => "model = \"position\"  # x and y; or \"lat-lon\"".to_owned(),
        (false, false) => "model = \"position\"".to_owned(),
    });
    lines.push(format!("columns = {}", list(&or_blanks(&columns.position, 2))));
    lines.push(match &columns.accuracy[..] {
        [] => format!("std = {std}"),
        names => format!("std = {}\nstd_scale = {std}\ndefault_std = {}", value(names), rounded(columns.poor_accuracy)),
    });
    lines.join("\n") + "\nloss = \"cauchy\"\n"
}

fn account(columns: &Columns) -> String {
    let setting = columns.time_setting.map(|(_, value)| value).or(columns.assumes_seconds.then_some("s"));
    let setting = setting.map_or_else(String::new, |value| format!(" (as {value})"));
    let place = if columns.is_geographic { "latitude and longitude" } else { "x and y" };
    let mut parts = vec![
        format!("the time is {}{setting}", listed(&columns.time)),
        format!("{place} are {}", listed(&columns.position)),
    ];
    parts.extend(columns.track.iter().map(|name| format!("tracks are named by {}", quoted(name))));
    parts.extend((!columns.accuracy.is_empty()).then(|| format!("the accuracy is {}", listed(&columns.accuracy))));
    parts.extend(columns.height.iter().map(|name| format!("{} is kept as logged", quoted(name))));
    format!("without a model file: {}; the motion is a damped velocity, and the loss Cauchy's", parts.join("; "))
}
