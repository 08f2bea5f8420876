//! The deviance, or negative log-likelihood, as a function of the parameters.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use super::stencil::Role;
use super::track::{Deviance, Solver, Track};
use super::{FitProgress, opening};
use crate::error::{Error, Result};
use crate::iterate::Buffers;
use crate::problem::{Loss, Problem};
use crate::solve::{Method, Smoother};

/// The furthest that a parameter's logarithm may move.
pub(super) const REACH: f64 = 23.0;
/// For the solve at the first values.
const FIRST_ITERATIONS: usize = 24;

/// Two tracks whose deviances are this far apart are different minima.
const DISPUTE: f64 = 10.0;

/// A set of parameters at which every problem has been solved.
pub(super) struct Station {
    /// The logarithm of each parameter over its first value.
    pub offsets: Vec<f64>,
    pub deviance: Deviance,
    /// The number of measured components.
    pub measured: usize,
    pub has_linear_models: bool,
    tracks: Vec<Track>,
}

impl Station {
    pub fn is_robust(&self) -> bool {
        self.tracks.iter().any(|track| !track.left_out.is_empty())
    }

    pub fn left_out(&self) -> usize {
        self.tracks.iter().flat_map(|track| &track.left_out).filter(|&&is_out| is_out).count()
    }

    pub fn is_at_limit(&self) -> bool {
        self.offsets.iter().any(|offset| offset.abs() > REACH - 0.5)
    }
}

pub(super) type Build<'a> = &'a mut dyn FnMut(&[f64]) -> Result<Vec<Problem>>;
pub(super) type Callback<'a> = &'a mut dyn FnMut(&FitProgress<'_>) -> ControlFlow<()>;

/// Every evaluation but the first gives nothing where it fails, or once the callback has asked to stop.
pub(super) struct Surface<'a> {
    initial: &'a [f64],
    build: Build<'a>,
    callback: Callback<'a>,
    solver: Solver<'a>,
    evaluations: usize,
    was_stopped: bool,
    /// Whether the smoother's own start last missed a track that the fit holds, so that there are several minima.
    pub is_disputed: bool,
}

impl<'a> Surface<'a> {
    pub fn new(settings: &'a Smoother, initial: &'a [f64], build: Build<'a>, callback: Callback<'a>) -> Self {
        let solver = Solver::new(settings);
        Self { initial, build, callback, solver, evaluations: 0, was_stopped: false, is_disputed: false }
    }

    pub fn parameters(&self, offsets: &[f64]) -> Vec<f64> {
        self.initial.iter().zip(offsets).map(|(initial, offset)| initial * offset.exp()).collect()
    }

    pub fn parameter_count(&self) -> usize {
        self.initial.len()
    }

    pub fn evaluations(&self) -> usize {
        self.evaluations
    }

    pub fn was_stopped(&self) -> bool {
        self.was_stopped
    }

    pub fn problems(&mut self, offsets: &[f64]) -> Result<Vec<Problem>> {
        self.evaluations += 1;
        let parameters = self.parameters(offsets);
        Some((self.build)(&parameters)?).filter(|problems| !problems.is_empty()).ok_or(Error::NoSteps)
    }

    /// The problems at `offsets`, if they are those of `station` but for their noise.
    fn problems_like(&mut self, station: &Station, offsets: &[f64]) -> Option<Vec<Problem>> {
        let problems = (!self.was_stopped).then(|| self.problems(offsets).ok())??;
        let fits = |(problem, track): (&Problem, &Track)| track.fits(problem);
        (problems.len() == station.tracks.len() && problems.iter().zip(&station.tracks).all(fits)).then_some(problems)
    }

    /// Makes a station of what `solve` gives for each problem.
    fn station(
        &mut self,
        offsets: &[f64],
        problems: Vec<Problem>,
        solve: impl Fn(&Solver<'_>, usize, Problem, &mut Buffers) -> Result<(Track, Deviance)> + Sync,
    ) -> Result<Station> {
        let measured = problems.iter().map(|problem| problem.measured).sum();
        let has_linear_models = problems.iter().all(Problem::has_linear_models);
        let (tracks, deviances): (_, Vec<_>) = self.solver.each(problems, solve)?.into_iter().unzip();
        let (deviance, parameters) = (Deviance::sum(deviances), self.parameters(offsets));
        let progress =
            FitProgress { parameters: &parameters, log_likelihood: -deviance.total(), evaluations: self.evaluations };
        self.was_stopped |= (self.callback)(&progress).is_break();
        Ok(Station { offsets: offsets.to_vec(), deviance, measured, has_linear_models, tracks })
    }

    /// The first values may be far off, so they are not worth a search for the very best track.
    pub fn first_station(&mut self) -> Result<(Station, Vec<Role>)> {
        let (zeros, own) = (vec![0.0; self.initial.len()], self.solver.settings);
        let method = if own.method == Method::Auto { Method::LsIeks } else { own.method };
        let settings = Smoother {
            method,
            max_iterations: own.max_iterations.min(FIRST_ITERATIONS),
            explores: false,
            ..own.clone()
        };
        let solve = |solver: &Solver<'_>, _, problem: Problem, buffers: &mut Buffers| {
            solver.afresh(settings.clone(), problem.with_losses(Loss::made_convex), None, buffers)
        };
        let problems = self.problems(&zeros)?;
        let roles = Role::all(self, &problems);
        let raised = opening::offsets(self, &settings, &problems, &roles).and_then(|offsets| {
            let problems = self.problems(&offsets).ok()?;
            self.station(&offsets, problems, solve).ok()
        });
        Ok((raised.map_or_else(|| self.station(&zeros, problems, solve), Ok)?, roles))
    }

    /// `station` on the tracks that the smoother's own start finds there, if they are plainly likelier.
    pub fn better_from_afresh(&mut self, station: &Station) -> Option<Station> {
        let problems = (!station.has_linear_models).then(|| self.problems_like(station, &station.offsets))??;
        // Sigma points give another likelihood, so where the smoother turns to them the fit must too.
        let is_news = |old: &Track, new: &Track| old.regressed.is_none() && new.regressed.is_some();
        let is_disputed = AtomicBool::new(false);
        let fresh = self.station(&station.offsets, problems, |solver, index, problem, buffers| {
            let held = &station.tracks[index];
            let old = solver.follow(&problem.clone().into_gaussian().without(&held.left_out), held.clone(), buffers)?;
            let new = solver.afresh(solver.settings.clone(), problem, Some(&held.left_out), buffers).ok();
            is_disputed
                .fetch_or(new.as_ref().is_some_and(|new| new.1.total() > old.1.total() + DISPUTE), Ordering::Relaxed);
            Ok(new.filter(|new| is_news(held, &new.0) || new.1.total() < old.1.total() - 1.0).unwrap_or(old))
        });
        self.is_disputed = is_disputed.into_inner();
        fresh.ok().filter(|fresh| {
            station.tracks.iter().zip(&fresh.tracks).any(|(old, new)| is_news(old, new))
                || fresh.deviance.total() < station.deviance.total() - 1.0
        })
    }

    /// Solves at `offsets`, beginning with the tracks of `station`.
    pub fn settle(&mut self, station: &Station, offsets: &[f64]) -> Option<Station> {
        let problems = self.problems_like(station, offsets)?;
        let settled = self.station(offsets, problems, |solver, index, problem, buffers| {
            let track = station.tracks[index].clone();
            solver.follow(&problem.into_gaussian().without(&track.left_out), track, buffers)
        });
        settled.ok()
    }

    /// The deviance at `offsets` of the models as `station` has linearised them.
    pub fn near(&mut self, station: &Station, offsets: &[f64]) -> Option<Deviance> {
        let problems = self.problems_like(station, offsets)?;

        let deviances = self.solver.each(problems, |solver, index, problem, buffers| {
            let track = &station.tracks[index];
            solver.deviance(&problem.into_gaussian().without(&track.left_out), track, buffers)
        });
        Some(Deviance::sum(deviances.ok()?))
    }

    /// `station` with its wild measurements chosen anew, unless that changes next to nothing.
    pub fn sift(&mut self, station: &Station, unmasks: bool) -> Option<Station> {
        let problems = self.problems_like(station, &station.offsets)?;
        let sifted = self.station(&station.offsets, problems, |solver, index, problem, buffers| {
            solver.sift(problem, station.tracks[index].clone(), unmasks, buffers)
        });
        // One measurement on the border, in or out, changes the misfit by about this much.
        let negligible = 1e-3 * station.measured as f64;
        sifted.ok().filter(|sifted| (sifted.deviance.misfit - station.deviance.misfit).abs() > negligible.max(0.5))
    }
}
