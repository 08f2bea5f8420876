//! Fits one set of noise levels to all tracks.

use rayon::prelude::*;
use retrodict::NoiseFit;

use super::Settings;
use super::explain::Names;
use super::problem::{self, Posed};
use crate::console::Console;
use crate::failure::{Result, fail};
use crate::model::Model;
use crate::track::Logs;

pub struct Fit {
    /// The model with the fitted levels.
    pub model: Model,
    pub search: NoiseFit,
}

/// Gives nothing if no track can be solved, which the solve proper will then explain.
pub fn fit_noise(model: &Model, logs: &Logs, settings: &Settings, console: &Console) -> Result<Option<Fit>> {
    let progress = console.progress("fitting the noise", None);
    // The search has one start for all tracks, so a file of starts can serve only a single one.
    let smoother = if logs.tracks.len() == 1 { settings.smoother_for(0) } else { settings.smoother.clone() };
    // A track that fails would stop the search for all.
    let usable = logs.tracks.par_iter().filter_map(|track| {
        let posed = Posed::new(&Names { model, files: &logs.files, track }).ok()?;
        smoother.smooth(&posed.problem).is_ok().then_some((track, posed.projection))
    });
    let usable: Vec<_> = usable.collect();
    if usable.is_empty() {
        return Ok(None);
    }
    let has_readings = |sensor: usize| usable.iter().any(|(track, _)| track.readings[sensor].len() > 0);
    let measuring: Vec<bool> = (0..model.sensors.len()).map(has_readings).collect();
    let mut levels = 0;
    model.with_scaled_noise(&measuring, || {
        levels += 1;
        1.0
    });
    if levels == 0 {
        fail!("--fit-noise starts from the noise levels in {}, but all are zero; raise one", model.path.display());
    }
    let scaled = |factors: &[f64]| {
        let mut factors = factors.iter().copied();
        model.with_scaled_noise(&measuring, || factors.next().unwrap_or(1.0))
    };
    let search = smoother.fit_shared_noise(&vec![1.0; levels], |factors| {
        progress.inc(1);
        progress.set_message(format!("trial {}", progress.position()));
        let model = scaled(factors);
        usable.par_iter().map(|(track, projection)| problem::build(&model, track, projection.as_ref())).collect()
    });
    drop(progress);
    let search = match search {
        Ok(search) => search,
        Err(error) => fail!("--fit-noise failed: {error}; start from other levels in {}", model.path.display()),
    };
    if !search.converged {
        console.warn("the noise fit did not settle, so the data may not determine every level".to_owned());
    }
    Ok(Some(Fit { model: scaled(&search.parameters), search }))
}
