//! Fits one set of noise levels, and the constants that they share, to all tracks.

use std::ops::ControlFlow;

use crate::{Certainty, FitProgress, Parameter, Smoother, Start, Values};
use rayon::prelude::*;

use super::Settings;
use super::explain::Names;
use super::problem::{self, Posed, Setting};
use crate::files::failure::{Failure, Result, fail};
use crate::files::journey::{self, Fitted};
use crate::files::log::Logs;
use crate::files::model::{Level, Model, Table};
use crate::files::notes::Notes;
use crate::files::track::Track;

pub struct Fit {
    /// The model with the fitted levels.
    pub model: Model,
    pub log_likelihood: f64,
    pub converged: bool,
    pub evaluations: usize,
    pub left_out: usize,
    /// Empty for a journey.
    pub certainties: Vec<(Level, Certainty)>,
    /// The library's own result, which has any shared constants too.
    pub search: Option<crate::Fit>,
}

impl Fit {
    /// For a `model` that is a journey.
    pub fn of_journey(model: &Model, logs: &Logs, notes: &Notes) -> Result<Self> {
        let journey = model.journey.as_ref().expect("the model is a journey");
        let (journey, Fitted { log_likelihood, evaluations, left_out, hides_noise, .. }) =
            journey::fit(model, journey, logs, notes)?;
        if hides_noise && !journey.plane.is_stated {
            notes.warn(
                "the fixes are smooth already, or too far apart to show their noise, so the error bars at them are a guess; \
                 for true ones, set `std` in the file of --write-model".to_owned(),
            );
        }
        let (model, certainties) = (model.with_journey(journey), Vec::new());
        Ok(Self { model, log_likelihood, converged: true, evaluations, left_out, certainties, search: None })
    }

    pub fn doubts(&self) -> impl Iterator<Item = String> {
        let unsettled = "the noise fit did not settle, so the data may not determine every level";
        let levels = self.certainties.iter().filter_map(|&(Level { table, key, .. }, certainty)| {
            let name = match table {
                Table::Motion(regime) if self.model.is_switching() => format!("`{key}` of regime {regime}"),
                Table::Motion(_) => format!("`{key}` of the motion"),
                Table::Sensor(index) => {
                    format!("`{key}` of the sensor on {}", self.model.sensors[index].columns.join(", "))
                }
            };
            match certainty {
                Certainty::MayBeZero if matches!(table, Table::Sensor(_)) => Some(format!(
                    "the fitted {name} runs to zero: the readings are smooth already, or too far apart to show their \
                     noise, and the error bars at them are too small; set it from what you know of the sensor"
                )),
                Certainty::MayBeZero => Some(format!("the fitted {name} runs to zero: any smaller value fits as well")),
                Certainty::MayBeInfinite => {
                    Some(format!("the fitted {name} has no upper limit: any larger value fits as well"))
                }
                Certainty::Flat => Some(format!("the likelihood is flat in {name}, so its fitted value means little")),
                _ => None,
            }
        });
        (!self.converged).then(|| unsettled.to_owned()).into_iter().chain(levels)
    }
}

/// The tracks that can be solved, since one that fails would stop the search for all, and the smoother for that search.
fn usable<'a>(
    model: &Model,
    files: &[String],
    tracks: &'a [Track],
    settings: &Settings,
) -> (Vec<(&'a Track, Setting)>, Smoother) {
    let usable = tracks.par_iter().enumerate().filter_map(|(number, track)| {
        let Posed { problem, setting, smoother, .. } = settings.pose(&Names::new(model, files, track), number).ok()?;
        let trial = if problem.has_linear_models() {
            smoother.clone().start(Start::FirstPass).max_iterations(1)
        } else {
            smoother.clone()
        };
        (tracks.len() == 1 || trial.smooth(&problem).is_ok()).then_some((track, (setting, smoother)))
    });
    let usable: Vec<_> = usable.collect();
    // The search has one start for all tracks, so a file of starts can serve only a single one.
    let smoother = if let [(_, (_, own))] = &usable[..] { own } else { &settings.smoother }.clone();
    (usable.into_iter().map(|(track, (setting, _))| (track, setting)).collect(), smoother)
}

fn progress(notes: &Notes, what: &'static str) -> impl FnMut(&FitProgress<'_>) -> ControlFlow<()> {
    move |state| {
        notes.progress(what, None, &format!("trial {}, log-likelihood {:.2}", state.evaluations, state.log_likelihood))
    }
}

/// Gives nothing if no track can be solved, which the solve proper will then explain.
pub fn fit_constants(
    model: &Model,
    files: &[String],
    tracks: &[Track],
    settings: &Settings,
    notes: &Notes,
) -> Result<Option<crate::Fit>> {
    let (usable, smoother) = usable(model, files, tracks, settings);
    if usable.is_empty() {
        return Ok(None);
    }
    let build =
        |_: Values<'_>| usable.par_iter().map(|(track, setting)| problem::build(model, track, setting)).collect();
    let fit = smoother.fit_shared(&[], build, progress(notes, "fitting the shared constants"));
    notes.check_running()?;
    let fit =
        fit.map_err(|error| Failure(format!("the shared constants cannot be fitted from their guesses: {error}")))?;
    if !fit.converged {
        notes.warn("the fit of the shared constants did not settle".to_owned());
    }
    Ok(Some(fit))
}

/// Gives nothing if no track can be solved, which the solve proper will then explain.
pub fn fit_noise(
    model: &Model,
    files: &[String],
    tracks: &[Track],
    settings: &Settings,
    notes: &Notes,
) -> Result<Option<Fit>> {
    let (usable, smoother) = usable(model, files, tracks, settings);
    if usable.is_empty() {
        return Ok(None);
    }
    let has_readings = |sensor: usize| usable.iter().any(|(track, _)| track.readings[sensor].len() > 0);
    let measuring: Vec<bool> = (0..model.sensors.len()).map(has_readings).collect();
    let mut levels = Vec::new();
    model.with_scaled_noise(&measuring, |level| {
        levels.push(level);
        1.0
    });
    if levels.iter().all(|&level| model.is_fixed(level)) {
        let (file, finding) =
            (model.path.display(), if levels.is_empty() { "zero; raise" } else { "zero or `fixed`; free" });
        fail!("--fit-noise starts from the noise levels in {file}, but all are {finding} one");
    }
    let scaled = |factors: &[f64]| {
        let mut factors = factors.iter().copied();
        model.with_scaled_noise(&measuring, |_| factors.next().unwrap_or(1.0))
    };
    let build = |factors: Values<'_>| {
        let model = scaled(factors.as_slice());
        usable.par_iter().map(|(track, setting)| problem::build(&model, track, setting)).collect()
    };
    let factor = |(place, &level): (usize, &Level)| {
        // No constant can have such a name.
        let factor = Parameter::positive(format!("`{place}`"), 1.0);
        if model.is_fixed(level) { factor.fixed() } else { factor }
    };
    let factors = Vec::from_iter(levels.iter().enumerate().map(factor));
    let search = smoother.fit_shared(&factors, build, progress(notes, "fitting the noise"));
    let said =
        |error: crate::Error| notes.warn(format!("the noise could not be fitted from its first values: {error}"));
    let Ok(search) = search.map_err(said) else { return Ok(None) };
    notes.check_running()?;
    let crate::Fit { log_likelihood, converged, evaluations, left_out, .. } = search;
    let (model, certainties) =
        (scaled(&search.parameters), levels.into_iter().zip(search.certainties.clone()).collect());
    Ok(Some(Fit { model, log_likelihood, converged, evaluations, left_out, certainties, search: Some(search) }))
}
