//! What to smooth, and how.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use super::failure::{Result, fail};
use super::input::Dialect;
use super::input::source::Log;
use super::input::text::Text;
use super::model::Model;
use super::notes::{Listener, Notes};
use super::run::Run;
use super::solve::{self, Settings};
use super::wording::quoted;
use super::{automatic, log};
use crate::{Backend, Constant, Smoother};

#[derive(Clone, Debug)]
enum ModelFile {
    Path(PathBuf),
    Text(String),
}

/// Logs to be smoothed. Without a model, their columns are recognised and the noise is fitted.
#[derive(Clone)]
#[must_use]
pub struct Job {
    logs: Vec<Log>,
    model: Option<ModelFile>,
    smoother: Smoother,
    start: Option<PathBuf>,
    fits_noise: bool,
    cross_checks: bool,
    plots: bool,
    covariances: bool,
    listener: Option<Arc<dyn Listener>>,
}

impl Job {
    /// The logs are merged by time.
    pub fn new(logs: impl IntoIterator<Item = Log>) -> Self {
        let (logs, smoother) = (logs.into_iter().collect(), Smoother::new());
        Self {
            logs,
            model: None,
            smoother,
            start: None,
            fits_noise: false,
            cross_checks: false,
            plots: false,
            covariances: true,
            listener: None,
        }
    }

    /// Takes the model from a file.
    pub fn model_file(self, path: impl Into<PathBuf>) -> Self {
        Self { model: Some(ModelFile::Path(path.into())), ..self }
    }

    /// Takes the text of a model file. Any files that it names are relative to the working folder.
    pub fn model_text(self, text: impl Into<String>) -> Self {
        Self { model: Some(ModelFile::Text(text.into())), ..self }
    }

    /// Sets the solver's settings. What the data leave undetermined is always allowed, and left empty.
    pub fn smoother(self, smoother: Smoother) -> Self {
        Self { smoother, ..self }
    }

    /// Starts from a table with a column for each state and a row for each step.
    pub fn start_file(self, path: impl Into<PathBuf>) -> Self {
        Self { start: Some(path.into()), ..self }
    }

    /// Sets whether the model's noise levels are fitted first.
    pub fn fit_noise(self, fits_noise: bool) -> Self {
        Self { fits_noise, ..self }
    }

    /// Sets whether each track is also solved by the Kalman recursions, for the report.
    pub fn cross_check(self, cross_checks: bool) -> Self {
        Self { cross_checks, ..self }
    }

    /// Sets whether a [plot](super::Outcome::write_plot) is prepared.
    pub fn plot(self, plots: bool) -> Self {
        Self { plots, ..self }
    }

    /// Sets whether the output has the states' uncertainty. By default it does, whatever the smoother's setting.
    pub fn covariances(self, covariances: bool) -> Self {
        Self { covariances, ..self }
    }

    /// Sets who hears of warnings and progress.
    pub fn listener(self, listener: Arc<dyn Listener>) -> Self {
        Self { listener: Some(listener), ..self }
    }

    /// Reads and checks the model and the logs, and fits any noise.
    ///
    /// # Errors
    /// If one of them is refused, or the listener ends the run.
    pub fn read(self) -> Result<Run> {
        let notes = Notes::new(self.listener.clone());
        let paths = Vec::from_iter(
            self.logs.iter().filter_map(|log| if let Log::File(path) = log { Some(path.clone()) } else { None }),
        );
        let model = match &self.model {
            Some(ModelFile::Path(path)) => Some(Model::read(path, &notes)?),
            Some(ModelFile::Text(text)) => {
                Some(Model::parse(&Text::new("the model".to_owned(), text.clone()), Path::new("the model"), &notes)?)
            }
            None => None,
        };
        self.check(model.as_ref(), &paths)?;
        let dialect = model.as_ref().map_or_else(Dialect::default, |model| model.data.dialect.clone());
        let texts = self.logs.into_iter().map(|log| log.load(&dialect, &notes)).collect::<Result<Vec<_>>>()?;
        let mut began = Instant::now();
        let (mut model, logs, mut fit, automatic) = match model {
            Some(model) => log::read(&texts, &model, &notes).map(|logs| (model, logs, None, None))?,
            None => automatic::choose(&texts, &notes)
                .map(|(choice, logs)| (choice.model, logs, Some(choice.fit), Some([choice.text, choice.account])))?,
        };
        drop(texts);
        let starts =
            self.start.as_ref().map(|path| log::start::read(path, &model, &logs.tracks, &notes)).transpose()?;
        let (smoother, fits_noise) =
            (self.smoother.allow_undetermined(true).covariances(true), self.fits_noise || automatic.is_some());
        // The plot, the states between an IMU's steps, the account of the constants and a journey's totals are made from them.
        let skips_covariances = !self.covariances
            && !self.plots
            && model.motion.imu().is_none()
            && model.unknowns().is_empty()
            && model.journey.is_none();
        let mut settings =
            Settings { smoother, starts, cross_check: self.cross_checks, fits_noise, skips_covariances, shared: None };
        if automatic.is_none() {
            began = Instant::now();
        }
        let tracks = |model: &Model| Vec::from_iter((0..logs.tracks.len()).map(|number| logs.track(model, number)));
        if automatic.is_none() && self.fits_noise {
            fit = match model.journey {
                Some(_) => Some(solve::Fit::of_journey(&model, &logs, &notes)?),
                None => solve::fit_noise(&model, &logs.files, &tracks(&model), &settings, &notes)?,
            };
            fit.iter().flat_map(|fit| fit.doubts()).for_each(|doubt| notes.warn(doubt));
            model = fit.as_ref().map_or(model, |fit| fit.model.clone());
        }
        if logs.tracks.len() > 1 && model.equations.unknowns.iter().any(Constant::is_common) {
            settings.shared = match &fit {
                Some(fit) => fit.search.clone(),
                None => solve::fit_constants(&model, &logs.files, &tracks(&model), &settings, &notes)?,
            };
        }
        let inputs = model.files().map(Path::to_owned).chain(paths).chain(self.start).collect();
        Ok(Run {
            model,
            logs,
            settings,
            fit,
            automatic,
            notes,
            inputs,
            plots: self.plots,
            covariances: self.covariances,
            seconds: began.elapsed().as_secs_f64(),
        })
    }

    fn check(&self, model: Option<&Model>, paths: &[PathBuf]) -> Result<()> {
        // A log given twice would count each measurement twice, and shrink the error bars.
        let mut seen = HashSet::new();
        if let Some(path) =
            paths.iter().find(|path| !seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_path_buf())))
        {
            fail!("{} is given twice; name each log once", path.display());
        }
        let lacking = |model: &Model| {
            (0..model.own_tangent().len()).find(|&state| !model.prior.as_ref().is_some_and(|prior| prior.covers(state)))
        };
        match (self.smoother.backend, model) {
            _ if self.logs.is_empty() => fail!("there is no log to smooth"),
            (Backend::Rts, None) => fail!("--backend rts needs a model file with a [prior] on every state"),
            (Backend::Rts, Some(model)) if lacking(model).is_some() => {
                let (file, state) = (model.path.display(), quoted(&model.tangent[lacking(model).unwrap_or(0)]));
                fail!(
                    "--backend rts needs a [prior] on every state, and {file} has none on {state}; add one or use another"
                )
            }
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("model", &self.model).field("smoother", &self.smoother).finish_non_exhaustive()
    }
}
