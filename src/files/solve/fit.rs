//! Fits one set of noise levels to all tracks.

use crate::{Certainty, FitProgress, NoiseFit, Start};
use rayon::prelude::*;

use super::Settings;
use super::explain::Names;
use super::problem::{self, Posed};
use crate::files::failure::{Result, fail};
use crate::files::model::{Level, Model, Table};
use crate::files::notes::Notes;
use crate::files::track::Track;

pub struct Fit {
    /// The model with the fitted levels.
    pub model: Model,
    pub search: NoiseFit,
    /// What each of the search's parameters multiplies.
    levels: Vec<Level>,
}

impl Fit {
    pub fn certainties(&self) -> impl Iterator<Item = (Level, Certainty)> {
        self.levels.iter().copied().zip(self.search.certainties.iter().copied())
    }

    pub fn doubts(&self) -> impl Iterator<Item = String> {
        let unsettled = "the noise fit did not settle, so the data may not determine every level";
        let levels = self.certainties().filter_map(|(Level { table, key }, certainty)| {
            let name = match table {
                Table::Motion => format!("`{key}` of the motion"),
                Table::Sensor(index) => {
                    format!("`{key}` of the sensor on {}", self.model.sensors[index].columns.join(", "))
                }
            };
            match certainty {
                Certainty::MayBeZero if table != Table::Motion => Some(format!(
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
        (!self.search.converged).then(|| unsettled.to_owned()).into_iter().chain(levels)
    }
}

/// Gives nothing if no track can be solved, which the solve proper will then explain.
pub fn fit_noise(
    model: &Model,
    files: &[String],
    tracks: &[Track],
    settings: &Settings,
    notes: &Notes,
) -> Result<Option<Fit>> {
    // A track that fails would stop the search for all.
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
    let smoother = if let [(_, (_, own))] = &usable[..] { own } else { &settings.smoother };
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
    if levels.is_empty() {
        fail!("--fit-noise starts from the noise levels in {}, but all are zero; raise one", model.path.display());
    }
    let scaled = |factors: &[f64]| {
        let mut factors = factors.iter().copied();
        model.with_scaled_noise(&measuring, |_| factors.next().unwrap_or(1.0))
    };
    let build = |factors: &[f64]| {
        let model = scaled(factors);
        usable.par_iter().map(|(track, (setting, _))| problem::build(&model, track, setting)).collect()
    };
    let show = |state: &FitProgress<'_>| {
        notes.progress(
            "fitting the noise",
            None,
            &format!("trial {}, log-likelihood {:.2}", state.evaluations, state.log_likelihood),
        )
    };
    // Only the first values can fail, and the solve proper will then say why.
    let Ok(search) = smoother.fit_shared_noise_with_callback(&vec![1.0; levels.len()], build, show) else {
        return Ok(None);
    };
    notes.check_running()?;
    Ok(Some(Fit { model: scaled(&search.parameters), search, levels }))
}
