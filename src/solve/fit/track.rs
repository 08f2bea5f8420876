//! Solves one of the problems of a fit, and finds its deviance.

use std::sync::Mutex;

use super::held::Estimated;
use super::slopes::{Base, Slopes};
use super::{Deviance, differences, wild};
use crate::backend::{Backend, NONLINEAR_ACCURACY};
use crate::error::{Error, Result};
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::kernel::threads;
use crate::linearize::{Linearized, Regressed, Site, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem};
use crate::solve::{Smoother, minimum};
use crate::start::{Curvature, with_first_guess};

/// Iterations for a track to follow a change of the parameters.
const ITERATIONS: usize = 24;
/// How near to its minimum it must come, in standard deviations. A gradient is off by about as much.
const TOLERANCE: f64 = 1e-3;
/// The rounding error that a linear solve may leave in a deviance.
const MOST_ERROR: f64 = 1e-8;
/// The passes of one sifting. Each takes the worst of a run of wild measurements.
const MOST_PASSES: usize = 6;

/// Where one problem is linearised, and how.
#[derive(Clone)]
pub(in crate::solve) struct Track {
    pub means: Means,
    /// Only sigma points and sifting need them.
    pub covariances: Option<Blocks>,
    pub regressed: Option<Vec<Regressed>>,
    pub backend: Backend,
    /// For each measurement in order of time; empty without a robust loss.
    pub left_out: Vec<bool>,
    /// Its own constants, if they are estimated anew at every trial.
    pub estimated: Option<Estimated>,
    /// As they last were, in a problem that has any.
    pub sites: Vec<Site>,
}

impl From<Means> for Track {
    fn from(means: Means) -> Self {
        let (backend, left_out) = (Backend::Auto, Vec::new());
        Self { means, covariances: None, regressed: None, backend, left_out, estimated: None, sites: Vec::new() }
    }
}

impl Track {
    /// Whether `problem` has the steps and the measurements that this track has.
    pub(super) fn fits(&self, problem: &Problem) -> bool {
        (problem.steps(), problem.n) == (self.means.steps(), self.means.state_size())
            && (self.left_out.is_empty() || self.left_out.len() == problem.slots(0..problem.steps()).len())
    }

    pub(super) fn model<'a>(&'a self, weights: &'a Weights<'a>, points: Option<&'a UnitPoints>) -> Linearized<'a> {
        let (spread, regressed) = (points.zip(self.covariances.as_ref().map(Blocks::flat)), self.regressed.as_deref());
        Linearized { spread, regressed, ..Linearized::taylor(weights, self.means.flat()) }
    }
}

/// One problem at one set of parameters.
pub(in crate::solve) struct Solved {
    pub track: Track,
    pub deviance: Deviance,
    pub(super) slopes: Slopes,
}

/// Solves single problems, from any thread.
pub(in crate::solve) struct Solver<'a> {
    pub settings: &'a Smoother,
    /// Whether a robust loss stays as it is, which it can if no sensor's noise changes. If not, it gives way to a
    /// squared one without the wild measurements.
    pub keeps_losses: bool,
    spare: Mutex<Vec<Buffers>>,
}

impl<'a> Solver<'a> {
    pub fn new(settings: &'a Smoother, keeps_losses: bool) -> Self {
        Self { settings, keeps_losses, spare: Mutex::default() }
    }

    pub(super) fn each<I: Send, T: Send>(
        &self,
        items: Vec<I>,
        work: impl Fn(&Self, usize, I, &mut Buffers) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let work = |(index, item): (usize, I)| {
            let mut buffers = self.spare.lock().ok().and_then(|mut spare| spare.pop()).unwrap_or_default();
            let result = work(self, index, item, &mut buffers);
            if let Ok(mut spare) = self.spare.lock() {
                spare.push(buffers);
            }
            result
        };
        if self.settings.parallel && items.len() > 1 {
            let workers = &mut vec![(); threads::count(true)];
            threads::map_with(workers, items.into_iter().enumerate(), |(), item| work(item)).into_iter().collect()
        } else {
            items.into_iter().enumerate().map(work).collect()
        }
    }

    fn select(&self, track: &Track, problem: &Problem, buffers: &mut Buffers) {
        let backend =
            if track.backend == Backend::Qr && !problem.has_kinks() { Backend::Qr } else { self.settings.backend };
        buffers.solver.select(backend, self.settings.uses_threads(problem));
    }

    /// The problem whose likelihood is that of `problem` on `track`.
    pub(super) fn posed(&self, problem: Problem, track: &Track) -> Problem {
        let problem = if self.keeps_losses { problem } else { problem.into_gaussian().without(&track.left_out) };
        track.estimated.iter().fold(problem, |problem, own| problem.holding(&own.components, &own.values))
    }

    /// The track that `settings` find, without `left_out`, or else without what is wild beyond doubt.
    pub fn afresh(
        &self,
        settings: &Smoother,
        problem: &Problem,
        left_out: Option<&[bool]>,
        buffers: &mut Buffers,
    ) -> Result<Track> {
        if problem.is_quadratic() {
            return settings.validate(problem).map(|()| Means::repeated(&problem.prior.mean, problem.steps()).into());
        }
        let problem = &*with_first_guess(problem, &settings.start);
        let minimum::Minimum { weights, points, regressed, outcome, .. } =
            minimum::minimum(&settings.clone().covariances(false), problem, buffers, None)?;
        let (estimate, everywhere) = (outcome.estimate, || vec![Regressed::All; problem.steps()]);
        let gross = || if self.keeps_losses { Vec::new() } else { wild::gross(&weights, &estimate.means) };
        Ok(Track {
            left_out: left_out.map_or_else(gross, <[bool]>::to_vec),
            covariances: estimate.covariances,
            regressed: points.map(|_| regressed.unwrap_or_else(everywhere)),
            ..estimate.means.into()
        })
    }

    fn points(&self, problem: &Problem, track: &Track) -> Result<Option<UnitPoints>> {
        track.regressed.as_ref().map(|_| UnitPoints::new(self.settings.sigma_points, problem.n)).transpose()
    }

    /// Takes `track` to the minimum of a `problem` that has been posed.
    fn follow(&self, problem: &Problem, track: Track, with_covariances: bool, buffers: &mut Buffers) -> Result<Track> {
        let points = self.points(problem, &track)?;
        self.select(&track, problem, buffers);
        let start = Estimate { covariances: track.covariances, ..problem.with_held_states(&track.means).into() };
        let rough = Plan::rough(ITERATIONS, points.is_some() || with_covariances);
        let plan =
            Plan { points: points.as_ref(), regressed: track.regressed.as_deref(), tolerance: TOLERANCE, ..rough };
        let outcome = minimize(&Weights::new(problem), plan, start, buffers, None)?;
        let Estimate { means, covariances, lag_one, .. } = outcome.estimate;
        buffers.solver.reclaim(None, lag_one);
        Ok(Track { means, covariances, backend: outcome.backend, ..track })
    }

    pub(super) fn with_sigma_points(&self, problem: Problem, track: Track, buffers: &mut Buffers) -> Result<Track> {
        let problem = self.posed(problem, &track);
        let track = self.follow(&problem, track, true, buffers)?;
        let curvature =
            track.covariances.as_ref().map(|covariances| Curvature::new(&problem, &track.means, covariances));
        Ok(Track { regressed: curvature.map(|curvature| curvature.regressed_where_meaningful()), ..track })
    }

    /// Takes `track` to the minimum of `problem`.
    pub fn settle(&self, problem: Problem, track: Track, buffers: &mut Buffers) -> Result<Solved> {
        self.settle_with(problem, (Vec::new(), &[], false), track, buffers)
    }

    /// The same, with the slopes towards `variants`, some of whose parameters `are_levels`.
    pub(super) fn settle_with(
        &self,
        problem: Problem,
        (variants, are_levels, wants_information): (Vec<Problem>, &[bool], bool),
        mut track: Track,
        buffers: &mut Buffers,
    ) -> Result<Solved> {
        if let Some(own) = track.estimated.take() {
            track = own.renewed(self.settings, &self.posed(problem.clone(), &track), track)?;
        }
        // Levels that are far off may call for QR only for a while.
        track.backend = Backend::Auto;
        let problem = self.posed(problem, &track);
        if !problem.is_quadratic() {
            track = self.follow(&problem, track, false, buffers)?;
        }
        let (weights, points) = (Weights::new(&problem), self.points(&problem, &track)?);
        self.select(&track, &problem, buffers);
        let general = problem
            .beyond_gaussian()
            .map(|_| differences::Base::new(self.settings, &problem, &mut track, &mut buffers.solver));
        let general = general.transpose()?;
        let (mut sweep, error) = match general {
            Some(_) => Default::default(),
            None => buffers.factor(&track.model(&weights, points.as_ref()), NONLINEAR_ACCURACY)?,
        };
        if problem.is_quadratic() {
            problem.space.add(track.means.flat_mut(), 1.0, buffers.step());
            track.covariances = None;
            if error * sweep.decrement > MOST_ERROR {
                sweep = buffers.refine(&track.model(&weights, None), &sweep)?;
                problem.space.add(track.means.flat_mut(), 1.0, buffers.step());
            }
        }
        let pins = buffers.solver.pins().to_vec();
        if let Some(&component) = pins.first().filter(|_| !self.settings.allow_undetermined) {
            return Err(Error::Undetermined { step: 0, component });
        }
        track.backend = buffers.solver.used();
        let mut variants = Vec::from_iter(variants.into_iter().map(|variant| self.posed(variant, &track)));
        let following = track.estimated.as_ref().filter(|_| !variants.is_empty());
        variants.extend(following.iter().flat_map(|own| own.variants(&problem)));
        let are_levels = &[are_levels, &vec![false; variants.len() - are_levels.len()]].concat();
        let base = Base {
            problem: &problem,
            track: &track,
            points: points.as_ref(),
            pins: &pins,
            sweep,
            error,
            are_levels,
            parallel: self.settings.parallel,
        };
        let mut slopes = match &general {
            _ if variants.is_empty() => Slopes::default(),
            Some(general) => general.slopes(&track.means, &variants, are_levels, &mut buffers.solver)?,
            None => base.slopes(&variants, wants_information, buffers)?,
        };
        following.iter().for_each(|own| own.profile(&mut slopes, &problem.space, &track.means));
        let spread = |problem: &Problem| track.estimated.as_ref().map_or(0.0, |own| own.volume(problem));
        for (change, variant) in slopes.changes.iter_mut().zip(&variants) {
            change.volume += spread(variant) - spread(&problem);
        }
        let deviance = general.map_or_else(|| Deviance::of(&sweep, &problem, pins.len()), |general| general.deviance);
        let deviance = deviance + Deviance { misfit: 0.0, volume: spread(&problem) };
        Ok(Solved { track, deviance, slopes })
    }

    /// One linear solve, without moving `track`.
    pub(super) fn deviance(&self, problem: Problem, track: &Track, buffers: &mut Buffers) -> Result<Deviance> {
        let problem = self.posed(problem, track);
        if problem.beyond_gaussian().is_some() {
            // Far from its minimum, no expansion of a density says much.
            return self
                .settle(problem, Track { estimated: None, left_out: Vec::new(), ..track.clone() }, buffers)
                .map(|own| own.deviance);
        }
        let (weights, points) = (Weights::new(&problem), self.points(&problem, track)?);
        self.select(track, &problem, buffers);
        let sweep = buffers.sweep(&track.model(&weights, points.as_ref()))?;
        Ok(Deviance::of(&sweep, &problem, buffers.solver.pins().len()))
    }

    /// Chooses the wild measurements anew.
    pub(super) fn sift(
        &self,
        problem: &Problem,
        mut track: Track,
        unmasks: bool,
        buffers: &mut Buffers,
    ) -> Result<Track> {
        let (is_robust, whole) = (wild::robust_sensors(problem), problem.clone().into_gaussian());
        for pass in (0..MOST_PASSES).take_while(|_| is_robust.contains(&true)) {
            track = self.follow(&self.posed(whole.clone(), &track), track, true, buffers)?;
            let Some(covariances) = &track.covariances else { break };
            let sieve = wild::Sieve { is_robust: &is_robust, unmasks: unmasks && pass == 0 };
            let left_out = sieve.sift(&Weights::new(&whole), &track.means, covariances, &track.left_out);
            if std::mem::replace(&mut track.left_out, left_out) == track.left_out {
                break;
            }
        }
        Ok(track)
    }
}
