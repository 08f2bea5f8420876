//! Hands each track to the library.

mod estimate;
mod explain;
mod fit;
mod guess;
mod imu;
mod measurements;
mod problem;

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use estimate::{Estimate, StepEstimate};
pub use explain::Names;
pub use fit::{Fit, fit_constants, fit_noise};
pub use measurements::LARGEST_SCALE;
use problem::Posed;
pub use problem::projection;

use super::journey::{Account, Heights, Totals};
use super::limits;
use super::projection::LatLon;
use super::track::Source;
use crate::{
    Backend, CrossCheck, Error, Iteration, Method, OffsetFit, Progress, Residual, Smoother, Solution, StopReason,
    Trajectory, Warning,
};

/// How many of a track's outliers are kept, worst first.
const LISTED_OUTLIERS: usize = 1000;

/// Squared residuals may be this many times too large in a journey, whose tracks all share one level of noise.
const TOLERATED_MISFIT: f64 = 4.0;

pub struct Settings {
    pub smoother: Smoother,
    /// One for each track.
    pub starts: Option<Vec<Trajectory>>,
    pub cross_check: bool,
    pub fits_noise: bool,
    pub skips_covariances: bool,
    /// A fit that has the constants which the tracks share.
    pub shared: Option<crate::Fit>,
}

/// A track's account, or why it could not be solved.
pub type Outcome = Result<Solved, String>;

/// How well a reading fits.
#[derive(Clone, Copy)]
pub struct Misfit {
    pub sensor: usize,
    pub index: usize,
    /// Its distance from the track in standard deviations, and the weight that it has.
    pub normalized: f64,
    pub weight: f64,
}

pub struct Outlier {
    pub misfit: Misfit,
    pub source: Source,
    pub stamp: String,
}

/// What is kept of a track once its states are written.
pub struct Solved {
    pub origin: Option<LatLon>,
    /// The mean and the standard deviation of each unknown constant.
    pub constants: Vec<[f64; 2]>,
    pub repeats: usize,
    pub method: Method,
    pub backend: Backend,
    pub stop_reason: StopReason,
    pub cost: f64,
    pub log_likelihood: f64,
    pub history: Vec<Iteration>,
    /// The states that are undetermined at some step.
    pub undetermined: Vec<String>,
    pub outliers: Vec<Outlier>,
    pub outlier_count: usize,
    pub warnings: Vec<String>,
    pub cross_check: Option<CrossCheck>,
    pub clock_offset: Option<OffsetFit>,
    pub totals: Option<Totals>,
}

impl Settings {
    fn pose(&self, names: &Names<'_>, number: usize) -> Result<Posed, String> {
        let mut posed = Posed::new(names, &self.smoother, self.starts.as_ref().map(|starts| &starts[number]))?;
        if let Some(fit) = &self.shared {
            posed.problem = posed.problem.with_constants(fit).map_err(|error| names.error(&error))?;
        }
        Ok(posed)
    }
}

/// Hears how a solve goes. `Break` ends it.
pub type Watcher<'a> = &'a mut dyn FnMut(&Progress<'_>) -> ControlFlow<()>;

pub fn track(
    names: &Names<'_>,
    number: usize,
    settings: &Settings,
    watcher: Watcher<'_>,
) -> Result<(Solved, Estimate), String> {
    let size = names.model.tangent.len() + 2;
    let steps = if names.model.motion.imu().is_some() {
        names.track.readings.iter().map(|own| own.len()).sum()
    } else {
        names.track.steps()
    };
    if !limits::has_memory(20 * steps * size * size) {
        return Err("there is not enough memory for it; split it".to_owned());
    }
    // Even a bug that one track runs into must not cost the others.
    let outcome = catch_unwind(AssertUnwindSafe(|| solve(names, number, settings, watcher)));
    outcome.unwrap_or_else(|_| Err("the solver crashed, which is a bug; please report it".to_owned()))
}

fn smooth(posed: &Posed, settings: &Settings, watcher: Watcher<'_>) -> crate::Result<Solution> {
    let Posed { smoother, problem, .. } = posed;
    let hasty = settings.skips_covariances.then(|| smoother.clone().covariances(false).allow_undetermined(false));
    match hasty.map(|hasty| hasty.smooth_with_callback(problem, &mut *watcher)) {
        // Only its variance marks a state as undetermined.
        None | Some(Err(Error::Undetermined { .. })) => smoother.smooth_with_callback(problem, watcher),
        Some(solution) => solution,
    }
}

fn solve(
    names: &Names<'_>,
    number: usize,
    settings: &Settings,
    watcher: Watcher<'_>,
) -> Result<(Solved, Estimate), String> {
    let mut heights = Ok(None);
    let (solution, posed) = rayon::in_place_scope(|scope| {
        if names.model.journey.is_some() {
            scope.spawn(|_| heights = Heights::smooth(names.model, names.track, &settings.smoother));
        }
        settings.pose(names, number).map(|posed| (smooth(&posed, settings, watcher), posed))
    })?;
    let (names, smoother) = (&Names { step_times: posed.problem.times(), ..*names }, &posed.smoother);
    let (solution, heights) = solution.and_then(|own| Ok((own, heights?))).map_err(|error| names.error(&error))?;
    let undetermined = undetermined_states(names, &solution)?;
    let mut warnings = posed.warnings;
    let journey = posed.reading.map(|reading| Box::new(Account::new(names, reading, &solution, heights)));
    warnings.extend(journey.iter().flat_map(|account| account.doubts.clone()));
    // A journey has its own account of slow errors and of repeats, and its error bars are mostly the drift's.
    let is_told = |warning: &&Warning| match warning {
        Warning::CorrelatedResiduals { .. } | Warning::RepeatedMeasurements { .. } => journey.is_none(),
        Warning::LargeResiduals { ratio, .. } => journey.is_none() || *ratio > TOLERATED_MISFIT,
        _ => true,
    };
    let told = solution.warnings().iter().filter(is_told);
    warnings.extend(told.map(|warning| names.warning(warning, &solution, settings.fits_noise)));
    let cross_check =
        settings.cross_check.then(|| smoother.cross_check(&posed.problem)).transpose().unwrap_or_else(|error| {
            warnings.push(format!("the cross-check failed: {}", names.error(&error)));
            None
        });
    let inertial = posed.setting.inputs.imu.map(|motion| Box::new((motion, posed.problem.clone())));
    let estimate = Estimate { solution, inertial, projection: posed.setting.projection, journey };
    warnings.extend(estimate.distortion_warning());
    let (solution, mut outliers) = (&estimate.solution, estimate.outliers());
    let outlier_count = outliers.len();
    outliers.sort_by(|a, b| b.normalized.total_cmp(&a.normalized));
    outliers.truncate(LISTED_OUTLIERS);
    let locate = |misfit: Misfit| {
        let readings = &names.track.readings[misfit.sensor];
        let stamp = names.track.stamp(readings.steps[misfit.index] as usize).to_owned();
        Outlier { misfit, source: readings.sources[misfit.index], stamp }
    };
    let constant = |state: usize| solution.constant(&names.model.states[state]).map_or([f64::NAN; 2], <[f64; 2]>::from);
    let solved = Solved {
        method: solution.method(),
        backend: solution.backend(),
        stop_reason: solution.stop_reason(),
        cost: solution.cost(),
        log_likelihood: solution.log_likelihood(),
        history: solution.history().to_vec(),
        origin: posed.setting.projection.map(|projection| projection.origin),
        constants: names.model.unknowns().map(constant).collect(),
        repeats: estimate.journey.as_ref().map_or(names.track.repeats, |account| account.plane.repeats()),
        totals: estimate.journey.as_ref().map(|account| account.totals),
        clock_offset: posed.clock_offset,
        undetermined,
        outliers: outliers.into_iter().map(locate).collect(),
        outlier_count,
        warnings,
        cross_check,
    };
    Ok((solved, estimate))
}

impl From<&Residual> for Misfit {
    fn from(own: &Residual) -> Self {
        Self { sensor: own.sensor(), index: own.index(), normalized: own.normalized(), weight: own.weight() }
    }
}

/// Gaussian noise goes this far less than once in a million measurements.
pub fn is_outlier(residual: &Residual) -> bool {
    residual.normalized() > 4.0 + (residual.components() as f64).sqrt()
}

fn undetermined_states(names: &Names<'_>, solution: &Solution) -> Result<Vec<String>, String> {
    let (states, steps) = (&names.model.tangent, solution.trajectory().steps());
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
