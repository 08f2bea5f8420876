//! A model for a log that comes without one: rest and travel, with fitted levels.
//!
//! It is written as a model file and read back, so that the file gives the very same result.

mod columns;
mod tracks;

use std::path::Path;

use columns::{Accuracy, Columns};

use super::failure::{Failure, Result, fail};
use super::input::Dialect;
use super::input::header::Wanted;
use super::input::roles::Shape;
use super::input::table::Table;
use super::input::text::Text;
use super::journey;
use super::log::{self, Logs};
use super::model::{Journey, Levels, Model};
use super::notes::Notes;
use super::solve::Fit;
use super::wording::{listed, quoted, rounded};

const NAME: &str = "the automatic model";

pub struct Choice {
    pub model: Model,
    pub text: String,
    pub fit: Fit,
    /// What was chosen, in a sentence.
    pub account: String,
}

/// The name and the size of the unit of the speeds, until the fixes show it.
const METRES_A_SECOND: (&str, f64) = ("m/s", 1.0);

pub fn choose(texts: &[Text], notes: &Notes) -> Result<(Choice, Logs)> {
    let quiet = Notes::default();
    let table = Table::new(&texts[0], &Dialect::default(), Wanted::Recognisable, &quiet)?;
    let mut columns = columns::find(&table);
    let draft = format!(
        "{}\n{PLAIN_MOTION}\n\n{}\nstd = 5\nloss = \"cauchy\"\n",
        data_table(&columns),
        sensor_of_fixes(&columns)
    );
    let with_draft = |problem: &str| {
        Failure(format!(
            "{problem}\nComplete this model file, and give it before the log, with --fit-noise:\n\n{draft}"
        ))
    };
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
    let (rough, mut unit) = (rough_journey(&columns), METRES_A_SECOND);
    let mut model = parsed(&written(&columns, &rough, unit), notes).map_err(|failure| with_draft(&failure.0))?;
    let mut logs = log::read(texts, &model, notes).map_err(|failure| with_draft(&failure.0))?;
    if logs.readings()[0].len() == 0 {
        fail!("{} has no row with a position in {}", table.name(), listed(&columns.position));
    }
    let mut unused = None;
    if let Some(sensor) = rough.velocity {
        match journey::speed_unit(&model, &logs) {
            Some(found) => unit = found,
            None => unused = columns.velocity.take(),
        }
        logs.rescale(sensor, columns.velocity.as_ref().map(|_| unit.1));
        model = parsed(&written(&columns, &rough_journey(&columns), unit), notes)?;
    }
    let fit = Fit::of_journey(&model, &logs, notes)?;
    let text = written(&columns, fit.model.journey.as_ref().unwrap_or(&rough), unit);
    let (model, account) = (parsed(&text, notes)?, account(&columns, unit.0, unused));
    Ok((Choice { fit: Fit { model: model.clone(), ..fit }, model, text, account }, logs))
}

fn parsed(text: &str, notes: &Notes) -> Result<Model> {
    Model::parse(&Text::new(NAME.to_owned(), text.to_owned()), Path::new(NAME), notes)
}

/// Levels that say what the accuracies mean, and that serve tracks of one fix.
fn rough_journey(columns: &Columns) -> Journey {
    let levels = |accuracy: &Option<Accuracy>| {
        let std = accuracy.as_ref().map_or(1.0, |own| own.scale);
        Levels {
            noise: 1.0,
            factors: vec![1.0],
            time_constant: 60.0,
            roughness: 0.0,
            stay: 0.95,
            has_spikes: false,
            is_stated: accuracy.is_some(),
            sustained_speed: 0.0,
            std,
            drift_std: 0.0,
            drift_noise: 0.0,
            unknown_std: 10.0 * std,
            velocity_std: 1.0,
        }
    };
    Journey {
        plane: levels(&columns.accuracy),
        height: columns.height.as_ref().map(|_| (1, levels(&columns.height_accuracy))),
        velocity: columns.velocity.as_ref().map(|_| 1 + usize::from(columns.height.is_some())),
    }
}

const PLAIN_MOTION: &str = "\n[motion]\nmodel = \"damped-velocity\"\nnoise = 1\ntime_constant = 60";

fn text(name: &str) -> String {
    serde_json::Value::from(name).to_string()
}

fn list(names: &[String]) -> String {
    format!("[{}]", Vec::from_iter(names.iter().map(|name| text(name))).join(", "))
}

fn one_or_list(names: &[String]) -> String {
    if let [name] = names { text(name) } else { list(names) }
}

fn or_blanks(names: &[String], count: usize) -> Vec<String> {
    if names.is_empty() { vec!["?".to_owned(); count] } else { names.to_vec() }
}

fn data_table(columns: &Columns) -> String {
    let mut lines = vec!["[data]".to_owned(), format!("time = {}", one_or_list(&or_blanks(&columns.time, 1)))];
    lines.extend(columns.time_setting.map(|(key, value)| format!("{key} = \"{value}\"")));
    lines.extend(
        columns.time.is_empty().then(|| "# Perhaps with time_unit or time_format; without a header, names".to_owned()),
    );
    lines.extend(columns.track.iter().map(|name| format!("track = {}", text(name))));
    lines.extend(columns.height.iter().map(|name| format!("keep = [{}]", text(name))));
    lines.join("\n")
}

fn sensor_of_fixes(columns: &Columns) -> String {
    let model = match (columns.is_geographic, columns.position.is_empty()) {
        (true, _) => "\"lat-lon\"",
        (false, true) => "\"position\"  # x and y; or \"lat-lon\"",
        (false, false) => "\"position\"",
    };
    format!("[[sensor]]\nmodel = {model}\ncolumns = {}", list(&or_blanks(&columns.position, 2)))
}

fn written(columns: &Columns, journey: &Journey, (unit, size): (&str, f64)) -> String {
    let std = |accuracy: &Option<Accuracy>| accuracy.as_ref().map(|own| format!("std = {}", one_or_list(&own.columns)));
    let mut lines = vec![data_table(columns), "\n[motion]\nmodel = \"rest-and-travel\"".to_owned()];
    lines.extend(journey.plane.motion_keys().into_iter().chain([String::new(), sensor_of_fixes(columns)]));
    lines.extend(std(&columns.accuracy).into_iter().chain(journey.plane.sensor_keys()));
    if let Some((name, (_, levels))) = columns.height.as_ref().zip(journey.height.as_ref()) {
        lines.push(format!("\n[[sensor]]\nmodel = \"height\"\ncolumns = [{}]", text(name)));
        lines.extend(std(&columns.height_accuracy).into_iter().chain(levels.height_keys()));
    }
    if let Some(names) = &columns.velocity {
        let (names, std) = (list(names), rounded(journey.plane.velocity_std / size));
        lines.push(format!(
            "\n[[sensor]]\nmodel = \"speed-course\"\ncolumns = {names}\nspeed_unit = \"{unit}\"\nstd = {std}"
        ));
    }
    lines.join("\n") + "\n"
}

/// `unused` are a speed and a course that do not agree with the fixes.
fn account(columns: &Columns, unit: &str, unused: Option<[String; 2]>) -> String {
    let setting = columns.time_setting.map(|(_, value)| value).or(columns.assumes_seconds.then_some("s"));
    let setting = setting.map_or_else(String::new, |value| format!(" (as {value})"));
    let place = if columns.is_geographic { "latitude and longitude" } else { "x and y" };
    let mut parts = vec![
        format!("the time is {}{setting}", listed(&columns.time)),
        format!("{place} are {}", listed(&columns.position)),
    ];
    parts.extend(columns.track.iter().map(|name| format!("tracks are named by {}", quoted(name))));
    parts.extend(columns.accuracy.iter().map(|Accuracy { columns, scale }| match scale {
        1.0 => format!("the accuracy is {}", listed(columns)),
        _ => format!("the accuracy is {} times {scale} m", listed(columns)),
    }));
    parts.extend(columns.height.iter().map(|name| format!("the height is {}", quoted(name))));
    parts.extend(columns.velocity.iter().map(|names| format!("speed and course are {} (in {unit})", listed(names))));
    parts.extend(unused.map(|names| format!("{} are not used, as the fixes do not bear them out", listed(names))));
    format!("without a model file: {}", parts.join("; "))
}
