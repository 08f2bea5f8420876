//! Solves the tracks a few at a time, and hands on their states.

use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use rayon::prelude::*;

use super::failure::{Failure, Result};
use super::input::source::Column;
use super::log::Logs;
use super::model::{Model, Uncertainty};
use super::notes::Notes;
use super::output::plot::{self, Scene};
use super::output::posterior::Table;
use super::output::{Found, Results, maps, report, states, summary};
use super::solve::{self, Fit, Names, Settings};
use super::wording::printable;
use crate::Progress;

/// The tracks in hand have about this many covariance entries, and are no more than that many.
const BATCH_ENTRIES: usize = 4_000_000;
const BATCH_TRACKS: usize = 256;

/// How the smoothed states are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A row for each step, with the states and their standard deviations.
    Csv,
    /// The same, with every covariance entry too.
    CsvWithCovariances,
    /// A GPX track for each track. It needs [latitudes and longitudes](Run::is_geographic).
    Gpx,
    /// A GeoJSON feature for each track. It needs them too.
    GeoJson,
}

/// A [`Job`](super::Job) whose model and logs have been read.
pub struct Run {
    pub(super) model: Model,
    pub(super) logs: Logs,
    pub(super) settings: Settings,
    pub(super) fit: Option<Fit>,
    /// The text of a model that was chosen, and a sentence about it.
    pub(super) automatic: Option<[String; 2]>,
    pub(super) notes: Notes,
    pub(super) inputs: Vec<PathBuf>,
    pub(super) plots: bool,
    pub(super) covariances: bool,
    /// Those spent fitting and solving so far.
    pub(super) seconds: f64,
}

/// What is known of a run once its states are written.
pub struct Outcome {
    run: Run,
    outcomes: Vec<solve::Outcome>,
    scene: Option<Scene>,
}

impl Run {
    /// The files that were read.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.inputs.iter().map(PathBuf::as_path)
    }

    /// If no model was given, the model file that stands for the one chosen.
    pub fn chosen_model(&self) -> Option<&str> {
        self.automatic.as_ref().map(|[text, _]| text.as_str())
    }

    /// Whether the model has a `lat-lon` sensor.
    pub fn is_geographic(&self) -> bool {
        self.model.is_geographic()
    }

    /// Solves every track, and writes those that could be solved.
    ///
    /// # Errors
    /// Those of `out`, and if the format does not suit the job or the listener ends the run.
    pub fn write(self, format: Format, out: &mut dyn Write) -> io::Result<Outcome> {
        self.write_with(format, out, &mut [])
    }

    /// The same, with further `tables`, each to an output of its own.
    ///
    /// # Errors
    /// As [`write`](Self::write).
    pub fn write_with(
        self,
        format: Format,
        out: &mut dyn Write,
        tables: &mut [(Table, &mut dyn Write)],
    ) -> io::Result<Outcome> {
        let (uncertainty, mut separator) =
            (self.uncertainty(format == Format::CsvWithCovariances).map_err(io::Error::other)?, "");
        let [opening, closing] = match format {
            Format::Csv | Format::CsvWithCovariances => {
                states::write_header(out, &self.model, uncertainty).map(|()| ["", ""])?
            }
            _ if !self.is_geographic() => return Err(io::Error::other("GPX and GeoJSON need a `lat-lon` sensor")),
            Format::Gpx => maps::GPX_FRAME,
            Format::GeoJson => maps::GEOJSON_FRAME,
        };
        out.write_all(opening.as_bytes())?;
        tables.iter_mut().try_for_each(|(table, out)| table.write_header(out, &self.model))?;
        let outcome = self.solve(tables, &mut |tracks| match format {
            Format::Gpx => tracks.iter().try_for_each(|&found| maps::write_gpx(out, found)),
            Format::GeoJson => tracks.iter().try_for_each(|&found| {
                out.write_all(std::mem::replace(&mut separator, ",\n").as_bytes())?;
                maps::write_geojson(out, found, uncertainty)
            }),
            _ => states::write(out, tracks, uncertainty),
        })?;
        out.write_all(closing.as_bytes()).map(|()| outcome)
    }

    /// Solves every track, and returns the columns that CSV would have.
    ///
    /// # Errors
    /// If the job skips the covariances that are asked for, or the listener ends the run.
    pub fn into_columns(self, with_covariances: bool) -> Result<(Vec<(String, Column)>, Outcome)> {
        let uncertainty = self.uncertainty(with_covariances)?;
        let mut columns = states::empty_columns(&self.model, uncertainty);
        let outcome = self.solve(&mut [], &mut |tracks| {
            tracks.iter().for_each(|&found| states::append(&mut columns, found, uncertainty));
            Ok(())
        });
        Ok((columns, outcome.map_err(|error| Failure(error.to_string()))?))
    }

    fn uncertainty(&self, with_entries: bool) -> Result<Uncertainty> {
        match (self.covariances, with_entries) {
            (false, true) => Err(Failure("the covariances cannot be both skipped and written".to_owned())),
            (false, false) => Ok(Uncertainty::Omitted),
            (true, false) => Ok(Uncertainty::Deviations),
            (true, true) => Ok(Uncertainty::Covariances),
        }
    }

    fn solve(
        mut self,
        tables: &mut [(Table, &mut dyn Write)],
        take: &mut dyn FnMut(&[Found<'_>]) -> io::Result<()>,
    ) -> io::Result<Outcome> {
        let (model, logs, notes) = (&self.model, &self.logs, &self.notes);
        let (mut outcomes, mut scene) = (Vec::new(), self.plots.then(|| Scene::new(model, logs)));
        let (done, all) = (AtomicUsize::new(0), logs.tracks.iter().map(|head| head.steps).sum::<usize>());
        // One track has no share to show, only its iterations.
        let show = |detail: &str| {
            notes.progress(
                "smoothing",
                (logs.tracks.len() > 1).then(|| done.load(Ordering::Relaxed) as f64 / all as f64),
                detail,
            )
        };
        let solve = |number: usize| {
            let track = logs.track(model, number);
            let watcher =
                &mut |state: &Progress<'_>| show(&if logs.tracks.len() > 1 { String::new() } else { describe(state) });
            let outcome = solve::track(&Names::new(model, &logs.files, &track), number, &self.settings, watcher);
            done.fetch_add(track.steps(), Ordering::Relaxed);
            (number, track, outcome)
        };
        while outcomes.len() < logs.tracks.len() {
            let began = Instant::now();
            let batch: Vec<_> = (outcomes.len()..self.batch_end(outcomes.len())).into_par_iter().map(solve).collect();
            self.seconds += began.elapsed().as_secs_f64();
            notes.check_running().map_err(io::Error::other)?;
            let mut solved = Vec::new();
            for (number, track, outcome) in &batch {
                let Ok((_, estimate)) = outcome else { continue };
                solved.push(Found { model, track, estimate });
                scene.iter_mut().for_each(|scene| scene.add(*number, Found { model, track, estimate }));
                for (table, out) in tables.iter_mut() {
                    table.write(out, *number, Found { model, track, estimate }, notes)?;
                }
            }
            take(&solved)?;
            outcomes.extend(batch.into_iter().map(|(.., outcome)| outcome.map(|(solved, _)| solved)));
        }
        Ok(Outcome { run: self, outcomes, scene })
    }

    fn batch_end(&self, first: usize) -> usize {
        let (mut entries, area) = (0, self.model.tangent.len().pow(2));
        let fits = |(count, head): &(usize, &super::log::Head)| {
            entries += head.steps * area;
            *count < rayon::current_num_threads() || (entries <= BATCH_ENTRIES && *count < BATCH_TRACKS)
        };
        first + self.logs.tracks[first..].iter().enumerate().take_while(fits).count()
    }
}

fn describe(state: &Progress<'_>) -> String {
    match state.searched() {
        Some(share) => format!("searching for the best track, {:.0}% done", 100.0 * share),
        None => format!("iteration {}, cost {:.6e}", state.iteration().number, state.iteration().cost),
    }
}

impl Outcome {
    fn results(&self) -> Results<'_> {
        let Run { model, logs, fit, seconds, settings, .. } = &self.run;
        Results {
            model,
            logs,
            outcomes: &self.outcomes,
            fit: fit.as_ref(),
            shared: settings.shared.as_ref(),
            solve_seconds: *seconds,
        }
    }

    /// A short account, line by line. Each reason not to trust a track begins with `warning: `.
    pub fn summary(&self) -> Vec<String> {
        let chosen = self.run.automatic.iter().map(|[_, account]| account.clone());
        chosen.chain(summary::lines(&self.results())).map(|line| printable(&line)).collect()
    }

    /// Why tracks could not be solved, if any could not.
    pub fn errors(&self) -> Vec<String> {
        summary::errors(&self.results()).iter().map(|line| printable(line)).collect()
    }

    /// Writes the report, as JSON.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_report(&self, out: &mut dyn Write) -> io::Result<()> {
        report::write(out, &self.results(), self.run.notes.warnings())
    }

    /// Draws the tracks, as SVG.
    ///
    /// # Errors
    /// Those of `out`, and if the job did not [ask for a plot](super::Job::plot).
    pub fn write_plot(&self, out: &mut dyn Write) -> io::Result<()> {
        plot::write(out, self.scene.as_ref().ok_or_else(|| io::Error::other("no plot was asked for"))?)
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("tracks", &self.logs.tracks.len()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome").field("errors", &self.errors()).finish_non_exhaustive()
    }
}
