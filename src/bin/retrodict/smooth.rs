//! The `smooth` command: read, solve, write.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use retrodict::{Backend, Method, Smoother, Start};

use crate::args::{Smooth, StartChoice};
use crate::console::Console;
use crate::failure::{Failure, Result, fail, quoted};
use crate::model::Model;
use crate::output::destination::{Destination, check_apart};
use crate::output::{Results, plot, report, states, summary};
use crate::solve::{self, Settings};
use crate::{UNSOLVED_TRACK, input};

pub fn run(arguments: &Smooth) -> Result<ExitCode> {
    let console = Console::new(arguments.quiet);
    if let Some(threads) = arguments.threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
        pool.map_err(|error| Failure(format!("{threads} threads cannot be started ({error}); lower --threads")))?;
    }
    let model = Model::read(&arguments.model, &console)?;
    let smoother = smoother(arguments, &model)?;
    let start_file = if let Some(StartChoice::File(path)) = &arguments.start { Some(path) } else { None };

    if let Some(path) = &arguments.plot
        && path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg"))
    {
        fail!("--plot {}: plots are SVG; end the name with .svg", path.display());
    }
    let optional =
        |option, path: &Option<PathBuf>| path.as_ref().map(|path| Destination::new(option, path)).transpose();
    let output = Destination::new("--output", &arguments.output)?;
    let (report, plot) = (optional("--report", &arguments.report)?, optional("--plot", &arguments.plot)?);
    let inputs = model.files().chain(arguments.logs.iter().chain(start_file).map(PathBuf::as_path));
    check_apart([&output].into_iter().chain(&report).chain(&plot), inputs)?;
    check_distinct(&arguments.logs)?;

    let logs = input::log::read(&arguments.logs, &model, &console)?;
    let starts = start_file.map(|path| input::start::read(path, &model, &logs.tracks, &console)).transpose()?;
    let settings = Settings { smoother, starts, cross_check: arguments.cross_check };

    let began = Instant::now();
    let fit = if arguments.fit_noise { solve::fit_noise(&model, &logs, &settings, &console)? } else { None };
    let fit_seconds = began.elapsed().as_secs_f64();
    let model = fit.as_ref().map_or(&model, |fit| &fit.model);
    let (outcomes, seconds) = solve::all_tracks(model, &logs, &settings, &console);
    let results =
        Results { model, logs: &logs, outcomes: &outcomes, fit: fit.as_ref(), solve_seconds: fit_seconds + seconds };

    // No file takes its place until all are whole.
    let report = report.map(|file| file.write(|out| report::write(out, &results, console.warnings()))).transpose()?;
    let plot = plot.map(|file| file.write(|out| plot::write(out, &results))).transpose()?;
    let output = output.write(|out| states::write(out, &results, arguments.covariance))?;
    let is_heard = !output.reader_has_left();
    [output].into_iter().chain(report).chain(plot).try_for_each(|written| written.commit())?;

    if is_heard {
        summary::print(&results, &console);
    }
    summary::print_errors(&results);
    Ok(if outcomes.iter().all(|outcome| outcome.is_ok()) { ExitCode::SUCCESS } else { ExitCode::from(UNSOLVED_TRACK) })
}

fn smoother(arguments: &Smooth, model: &Model) -> Result<Smoother> {
    let lacks_prior = |&state: &usize| !model.prior.as_ref().is_some_and(|prior| prior.covers(state));
    if let Some(state) = (0..model.states.len()).find(lacks_prior).filter(|_| arguments.backend == Backend::Rts) {
        let (file, state) = (model.path.display(), quoted(&model.states[state]));
        fail!("--backend rts needs a [prior] on every state, and {file} has none on {state}; add one or use another");
    }
    let mut smoother = if arguments.paper {
        Smoother::paper(arguments.method.unwrap_or(Method::LmIpls))
    } else {
        Smoother::new().method(arguments.method.unwrap_or_default())
    };
    smoother = match arguments.start {
        Some(StartChoice::Auto) => smoother.start(Start::Auto),
        Some(StartChoice::FirstPass) => smoother.start(Start::FirstPass),
        Some(StartChoice::File(_)) | None => smoother,
    };
    if let Some(limit) = arguments.max_iterations {
        smoother = smoother.max_iterations(limit);
    }
    Ok(smoother.backend(arguments.backend).allow_undetermined(true))
}

/// A log given twice would count each measurement twice, and shrink the error bars.
fn check_distinct(logs: &[PathBuf]) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    match logs.iter().find(|path| !seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_path_buf()))) {
        Some(path) => fail!("{} is given twice; name each log once", path.display()),
        None => Ok(()),
    }
}
