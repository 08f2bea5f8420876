//! Hands each track to the library, in parallel.

mod estimate;
mod explain;
mod fit;
mod guess;
mod problem;

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use indicatif::ProgressBar;
use rayon::prelude::*;
use retrodict::{Backend, CrossCheck, Iteration, Method, Residual, Smoother, Solution, Start, StopReason, Trajectory};

pub use estimate::{Estimate, StepEstimate};
pub use fit::{Fit, fit_noise};

use crate::console::Console;
use crate::model::Model;
use crate::track::{Logs, Track};
use explain::Names;
use problem::Posed;

/// How many of a track's outliers are kept, worst first.
const LISTED_OUTLIERS: usize = 1000;

pub struct Settings {
    pub smoother: Smoother,
    /// One for each track.
    pub starts: Option<Vec<Trajectory>>,
    pub cross_check: bool,
}

/// A solved track, or why it could not be solved.
pub type Outcome = Result<Solved, String>;

pub struct Solved {
    pub estimate: Estimate,
    pub method: Method,
    pub backend: Backend,
    pub stop_reason: StopReason,
    pub cost: f64,
    pub log_likelihood: f64,
    pub initial_cost: f64,
    pub history: Vec<Iteration>,
    /// The states that are undetermined at some step.
    pub undetermined: Vec<String>,
    pub outliers: Vec<Residual>,
    pub outlier_count: usize,
    pub warnings: Vec<String>,
    pub cross_check: Option<CrossCheck>,
}

impl Settings {
    fn smoother_for(&self, track: usize) -> Smoother {
        match &self.starts {
            Some(starts) => self.smoother.clone().start(Start::Given(starts[track].clone())),
            None => self.smoother.clone(),
        }
    }
}

/// The outcome of each track, and the seconds spent in the solver.
pub fn all_tracks(model: &Model, logs: &Logs, settings: &Settings, console: &Console) -> (Vec<Outcome>, f64) {
    let names = |track| Names { model, files: &logs.files, track };
    let posed: Vec<_> = logs.tracks.par_iter().map(|track| Posed::new(&names(track))).collect();
    // One track has no share to show, only its iterations.
    let length = (logs.tracks.len() > 1).then(|| logs.tracks.iter().map(Track::steps).sum());
    let (progress, began) = (console.progress("smoothing", length), Instant::now());
    let outcomes = posed.into_par_iter().zip(&logs.tracks).enumerate().map(|(number, (posed, track))| {
        let solve = || solve(&names(track), &posed?, &settings.smoother_for(number), settings.cross_check, &progress);
        // Even a bug that one track runs into must not cost the others.
        let outcome = catch_unwind(AssertUnwindSafe(solve));
        progress.inc(track.steps() as u64);
        outcome.unwrap_or_else(|_| Err("the solver crashed, which is a bug; please report it".to_owned()))
    });
    (outcomes.collect(), began.elapsed().as_secs_f64())
}

fn solve(names: &Names<'_>, posed: &Posed, smoother: &Smoother, cross_check: bool, progress: &ProgressBar) -> Outcome {
    let solution = if progress.is_hidden() || progress.length().is_some() {
        smoother.smooth(&posed.problem)
    } else {
        smoother.smooth_with_callback(&posed.problem, |state| {
            progress.set_message(format!(
                "iteration {}, cost {:.6e}",
                state.iteration().number,
                state.iteration().cost
            ));
            ControlFlow::Continue(())
        })
    };
    let solution = solution.map_err(|error| names.error(&error))?;
    let undetermined = undetermined_states(names, &solution)?;
    let mut warnings: Vec<String> = solution.warnings().iter().map(|warning| names.warning(warning)).collect();
    let cross_check = cross_check.then(|| smoother.cross_check(&posed.problem)).transpose().unwrap_or_else(|error| {
        warnings.push(format!("the cross-check failed: {}", names.error(&error)));
        None
    });
    let mut outliers: Vec<Residual> = solution.residuals().iter().copied().filter(is_outlier).collect();
    let outlier_count = outliers.len();
    outliers.sort_by(|a, b| b.normalized().total_cmp(&a.normalized()));
    outliers.truncate(LISTED_OUTLIERS);
    outliers.shrink_to_fit();
    let mut solved = Solved {
        method: solution.method(),
        backend: solution.backend(),
        stop_reason: solution.stop_reason(),
        cost: solution.cost(),
        log_likelihood: solution.log_likelihood(),
        initial_cost: solution.initial_cost(),
        history: solution.history().to_vec(),
        estimate: Estimate { trajectory: solution.into_trajectory(), projection: posed.projection },
        undetermined,
        outliers,
        outlier_count,
        warnings,
        cross_check,
    };
    solved.warnings.extend(solved.estimate.distortion_warning());
    Ok(solved)
}

/// Gaussian noise goes this far less than once in a million measurements.
fn is_outlier(residual: &Residual) -> bool {
    residual.normalized() > 4.0 + (residual.components() as f64).sqrt()
}

fn undetermined_states(names: &Names<'_>, solution: &Solution) -> Result<Vec<String>, String> {
    let (states, steps) = (&names.model.states, names.track.steps());
    let mut open_steps = vec![0; states.len()];
    for covariance in (0..steps).filter_map(|step| solution.covariance(step)) {
        for (state, count) in open_steps.iter_mut().enumerate() {
            *count += usize::from(covariance[(state, state)].is_infinite());
        }
    }
    if open_steps.iter().all(|&count| count == steps) {
        return Err("its measurements determine nothing of the state; add measurements or a [prior]".to_owned());
    }
    Ok(states.iter().zip(open_steps).filter(|(_, count)| *count > 0).map(|(name, _)| name.clone()).collect())
}
