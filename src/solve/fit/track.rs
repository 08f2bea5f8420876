//! Solves one of the problems of a fit, and finds its deviance.

use std::sync::Mutex;

use rayon::prelude::*;

use super::wild;
use crate::backend::{Backend, Sweep};
use crate::error::Result;
use crate::iterate::{Buffers, Estimate, Plan, StopReason, minimize};
use crate::linearize::{Linearized, Regressed, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem};
use crate::solve::{Smoother, course};

/// Iterations for a track to follow a change of the parameters.
const ITERATIONS: usize = 12;
/// The passes of one sifting. Each takes the worst of a run of wild measurements.
const MOST_PASSES: usize = 6;

/// In two parts, of which more noise lowers the first and raises the second.
#[derive(Clone, Copy, Default)]
pub(super) struct Deviance {
    pub misfit: f64,
    pub volume: f64,
}

impl Deviance {
    fn of(sweep: &Sweep, problem: &Problem, pins: usize) -> Self {
        let freedom = problem.degrees_of_freedom() + pins as f64;
        Self { misfit: sweep.predicted_cost(), volume: sweep.volume(freedom) }
    }

    pub fn total(self) -> f64 {
        self.misfit + self.volume
    }

    pub fn sum(parts: impl IntoIterator<Item = Self>) -> Self {
        let add = |a: Self, b: Self| Self { misfit: a.misfit + b.misfit, volume: a.volume + b.volume };
        parts.into_iter().fold(Self::default(), add)
    }
}

/// Where one problem is linearised, and how.
#[derive(Clone)]
pub(super) struct Track {
    pub means: Means,
    /// Only sigma points and sifting need them.
    pub covariances: Option<Blocks>,
    pub regressed: Option<Vec<Regressed>>,
    pub backend: Backend,
    /// For each measurement in order of time; empty without a robust loss.
    pub left_out: Vec<bool>,
}

impl Track {
    /// Whether `problem` has the steps and the measurements that this track has.
    pub fn fits(&self, problem: &Problem) -> bool {
        (problem.steps(), problem.n) == (self.means.steps(), self.means.state_size())
            && (self.left_out.is_empty() || self.left_out.len() == problem.slots(0..problem.steps()).len())
    }
}

/// Solves single problems, from any thread.
pub(super) struct Solver<'a> {
    pub settings: &'a Smoother,
    spare: Mutex<Vec<Buffers>>,
}

impl<'a> Solver<'a> {
    pub fn new(settings: &'a Smoother) -> Self {
        Self { settings, spare: Mutex::default() }
    }

    pub fn each<T: Send>(
        &self,
        problems: Vec<Problem>,
        work: impl Fn(&Self, usize, Problem, &mut Buffers) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let work = |(index, problem): (usize, Problem)| {
            let mut buffers = self.spare.lock().ok().and_then(|mut spare| spare.pop()).unwrap_or_default();
            let result = work(self, index, problem, &mut buffers);
            if let Ok(mut spare) = self.spare.lock() {
                spare.push(buffers);
            }
            result
        };
        if self.settings.parallel && problems.len() > 1 {
            problems.into_par_iter().enumerate().map(work).collect()
        } else {
            problems.into_iter().enumerate().map(work).collect()
        }
    }

    fn select(&self, backend: Backend, problem: &Problem, buffers: &mut Buffers) {
        buffers.solver.select(backend, self.settings.uses_threads(problem));
    }

    /// Solves as `settings` say, and leaves out `left_out`, or else what is wild beyond doubt.
    pub fn afresh(
        &self,
        settings: Smoother,
        problem: Problem,
        left_out: Option<&[bool]>,
        buffers: &mut Buffers,
    ) -> Result<(Track, Deviance)> {
        let settings = settings.covariances(false);
        let course::Minimum { weights, points, regressed, outcome, .. } =
            course::minimum(&settings, &problem, buffers, None)?;
        let everywhere = || vec![Regressed::All; problem.steps()];

        let (deviance, estimate) = (Deviance::of(&outcome.sweep, &problem, outcome.pins.len()), outcome.estimate);
        let track = Track {
            left_out: left_out.map_or_else(|| wild::gross(&weights, &estimate.means), <[bool]>::to_vec),
            means: estimate.means,
            covariances: estimate.covariances,
            regressed: points.map(|_| regressed.unwrap_or_else(everywhere)),
            backend: outcome.backend,
        };
        if problem.is_quadratic() && outcome.stop == StopReason::Converged {
            return Ok((track, deviance));
        }
        self.follow(&problem.into_gaussian().without(&track.left_out), track, buffers)
    }

    fn points(&self, problem: &Problem, track: &Track) -> Result<Option<UnitPoints>> {
        track.regressed.as_ref().map(|_| UnitPoints::new(self.settings.sigma_points, problem.n)).transpose()
    }

    /// Takes `track` to the minimum of `problem`.
    pub fn follow(&self, problem: &Problem, track: Track, buffers: &mut Buffers) -> Result<(Track, Deviance)> {
        let points = self.points(problem, &track)?;
        let Track { means, covariances, regressed, left_out, .. } = track;
        let (weights, start) = (Weights::new(problem), Estimate { covariances, ..means.into() });
        self.select(self.settings.backend, problem, buffers);
        let rough = Plan::rough(ITERATIONS, points.is_some() || !left_out.is_empty());
        let plan = Plan { points: points.as_ref(), regressed: regressed.as_deref(), ..rough };
        let outcome = minimize(&weights, plan, start, buffers, None)?;
        let Estimate { means, covariances, lag_one, .. } = outcome.estimate;
        buffers.solver.reclaim(None, lag_one);
        let track = Track { means, covariances, regressed, backend: outcome.backend, left_out };
        // The last solve spread its sigma points by the covariances before these.
        let deviance = match points {
            Some(_) => self.deviance(problem, &track, buffers)?,
            None => Deviance::of(&outcome.sweep, problem, outcome.pins.len()),
        };
        Ok((track, deviance))
    }

    /// One linear solve, without moving `track`.
    pub fn deviance(&self, problem: &Problem, track: &Track, buffers: &mut Buffers) -> Result<Deviance> {
        let (weights, points) = (Weights::new(problem), self.points(problem, track)?);
        let spread = points.as_ref().zip(track.covariances.as_ref().map(Blocks::flat));
        let model = Linearized {
            spread,
            regressed: track.regressed.as_deref(),
            ..Linearized::taylor(&weights, track.means.flat())
        };
        self.select(if track.backend == Backend::Qr { Backend::Qr } else { self.settings.backend }, problem, buffers);
        let sweep = buffers.sweep(&model)?;
        Ok(Deviance::of(&sweep, problem, buffers.solver.pins().len()))
    }

    pub fn sift(
        &self,
        problem: Problem,
        mut track: Track,
        unmasks: bool,
        buffers: &mut Buffers,
    ) -> Result<(Track, Deviance)> {
        let (is_robust, problem) = (wild::robust_sensors(&problem), problem.into_gaussian());
        let (weights, mut deviance) = (Weights::new(&problem), None);
        for pass in 0..MOST_PASSES {
            let Some(covariances) = track.covariances.as_ref().filter(|_| !track.left_out.is_empty()) else { break };
            let sieve = wild::Sieve { is_robust: &is_robust, unmasks: unmasks && pass == 0 };
            let left_out = sieve.sift(&weights, &track.means, covariances, &track.left_out);
            if left_out == track.left_out {
                break;
            }
            let followed = self.follow(&problem.clone().without(&left_out), Track { left_out, ..track }, buffers)?;
            (track, deviance) = (followed.0, Some(followed.1));
        }
        let deviance =
            deviance.map_or_else(|| self.deviance(&problem.clone().without(&track.left_out), &track, buffers), Ok)?;
        Ok((track, deviance))
    }
}
