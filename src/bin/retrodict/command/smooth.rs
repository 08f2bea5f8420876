//! The `smooth` command: read, solve, write.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use retrodict::files::{Format, Job, Log, Outcome, Run, Table};
use retrodict::{Method, Smoother, Start};

use super::args::{Smooth, StartChoice};
use super::console::{self, Console};
use super::destination::{Destination, Written, check_apart};
use super::{Result, UNSOLVED_TRACK};

pub fn run(arguments: &Smooth) -> Result<u8> {
    let console = Arc::new(Console::new(arguments.quiet));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(arguments.threads.unwrap_or(0).into()).build();
    let pool = pool.map_err(|error| format!("the threads cannot be started ({error}); lower --threads"))?;
    let status = pool.install(|| smooth(arguments, &console));
    console.clear();
    status
}

fn smooth(arguments: &Smooth, console: &Arc<Console>) -> Result<u8> {
    if let Some(path) = arguments.plot.as_ref().filter(|path| path.extension().is_some() && !has_extension(path, "svg"))
    {
        return Err(format!("--plot {}: plots are SVG; end the name with .svg", path.display()).into());
    }
    let optional =
        |option, path: &Option<PathBuf>| path.as_ref().map(|path| Destination::new(option, path)).transpose();
    let output = Destination::new("--output", &arguments.output)?;
    let (report, plot) = (optional("--report", &arguments.report)?, optional("--plot", &arguments.plot)?);
    let model = optional("--write-model", &arguments.write_model)?;
    let (count, seed) = (arguments.sample_count as usize, arguments.seed);
    let samples =
        if arguments.weighted { Table::WeightedSamples { count, seed } } else { Table::Samples { count, seed } };
    let samples = optional("--samples", &arguments.samples)?.map(|file| (samples, file));
    let residuals = optional("--residuals", &arguments.residuals)?.map(|file| (Table::Residuals, file));
    let rivals = optional("--rivals", &arguments.rivals)?.map(|file| (Table::Rivals, file));
    let tables = Vec::from_iter(samples.into_iter().chain(residuals).chain(rivals));
    let outputs =
        || [&output].into_iter().chain(&report).chain(&plot).chain(&model).chain(tables.iter().map(|own| &own.1));
    // Once before any long work, and again when the model has named its own files.
    check_apart(outputs(), arguments.files.iter().map(PathBuf::as_path))?;
    let run = job(arguments)?.listener(console.clone()).read()?;
    check_apart(outputs(), run.inputs())?;
    let format = match () {
        () if has_extension(&arguments.output, "gpx") => Format::Gpx,
        () if has_extension(&arguments.output, "geojson") => Format::GeoJson,
        () if arguments.covariance => Format::CsvWithCovariances,
        () => Format::Csv,
    };
    if matches!(format, Format::Gpx | Format::GeoJson) && !run.is_geographic() {
        return Err("GPX and GeoJSON need latitudes and longitudes, which this model has not; write CSV".into());
    }

    // No file takes its place until all are whole.
    let model = model
        .map(|file| file.write(|out| out.write_all(run.chosen_model().unwrap_or_default().as_bytes())))
        .transpose()?;
    let (output, tables, outcome) = write_together(run, (format, output), tables, Vec::new())?;
    console.clear();
    let report = report.map(|file| file.write(|out| outcome.write_report(out))).transpose()?;
    let plot = plot.map(|file| file.write(|out| outcome.write_plot(out))).transpose()?;
    let is_heard = !output.reader_has_left();
    let others = [report, plot, model].into_iter().flatten().map(|(written, ())| written);
    [output].into_iter().chain(tables).chain(others).try_for_each(|written| written.commit())?;

    outcome.summary().iter().filter(|_| is_heard).for_each(|line| console.say(line));
    let errors = outcome.errors();
    errors.iter().for_each(console::error);
    Ok(if errors.is_empty() { 0 } else { UNSOLVED_TRACK })
}

/// Opens each of `tables` beside those that are `open`, and then solves, writing to all of them.
fn write_together(
    run: Run,
    (format, output): (Format, Destination),
    mut tables: Vec<(Table, Destination)>,
    mut open: Vec<(Table, &mut dyn Write)>,
) -> Result<(Written, Vec<Written>, Outcome)> {
    let Some((table, file)) = tables.pop() else {
        return output
            .write(|out| run.write_with(format, out, &mut open))
            .map(|(output, outcome)| (output, Vec::new(), outcome));
    };
    let (written, rest) = file.write(|out| {
        let open = open.into_iter().map(|(table, out)| (table, out as &mut dyn Write)).chain([(table, out as _)]);
        Ok(write_together(run, (format, output), tables, open.collect()))
    })?;
    let (output, mut others, outcome) = rest?;
    others.push(written);
    Ok((output, others, outcome))
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// A model file may have any name, and one that cannot be looked into, such as a pipe, is taken to be one.
fn is_model(path: &Path) -> bool {
    let mut bytes = Vec::new();
    if has_extension(path, "toml")
        || !path.is_file()
        || File::open(path).and_then(|file| file.take(4 << 20).read_to_end(&mut bytes)).is_err()
    {
        return true;
    }
    // Without the zeros of UTF-16.
    let text = String::from_iter(
        bytes.iter().filter(|byte| byte.is_ascii_graphic() || **byte == b'\n').map(|&byte| char::from(byte)),
    );
    text.lines().any(|line| ["[motion", "motion.", "motion=", "[[sensor"].iter().any(|mark| line.starts_with(mark)))
}

fn job(arguments: &Smooth) -> Result<Job> {
    let (model, logs) = match &arguments.files[..] {
        [model] if has_extension(model, "toml") => {
            return Err(format!("{} is a model file; give a log after it", model.display()).into());
        }
        [model, logs @ ..] if !logs.is_empty() && is_model(model) => (Some(model), logs),
        logs => (None, logs),
    };
    if let Some(misplaced) = logs.iter().find(|path| model.is_none() && has_extension(path, "toml")) {
        return Err(format!(
            "{} is in the wrong place; the model file comes first, then the logs",
            misplaced.display()
        )
        .into());
    }
    if model.is_some() && arguments.write_model.is_some() {
        return Err("--write-model writes the model that is chosen without a model file; leave out one of them".into());
    }
    let mut smoother = if arguments.paper {
        Smoother::paper(arguments.method.unwrap_or(Method::LmIpls))
    } else {
        Smoother::new().method(arguments.method.unwrap_or_default())
    };
    let mut job = model.into_iter().fold(Job::new(logs.iter().cloned().map(Log::File)), Job::model_file);
    match &arguments.start {
        Some(StartChoice::Auto) => smoother = smoother.start(Start::Auto),
        Some(StartChoice::FirstPass) => smoother = smoother.start(Start::FirstPass),
        Some(StartChoice::File(path)) => job = job.start_file(path),
        None => {}
    }
    let smoother =
        arguments.max_iterations.into_iter().fold(smoother, Smoother::max_iterations).backend(arguments.backend);
    Ok(job
        .smoother(smoother)
        .covariances(!arguments.no_covariances)
        .fit_noise(arguments.fit_noise)
        .cross_check(arguments.cross_check)
        .plot(arguments.plot.is_some()))
}
