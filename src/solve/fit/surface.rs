//! The deviance, or negative log-likelihood, as a function of the parameters.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use nalgebra::{DMatrix, DVector};

use super::Deviance;
use super::held::Estimated;
use super::parameter::REACH;
use super::role::Role;
use super::track::{Solved, Solver, Track};
use super::{FitProgress, Parameter, opening};
use crate::error::{Error, Result};
use crate::iterate::Buffers;
use crate::problem::{Fingerprint, Loss, Problem};
use crate::solve::{Method, Smoother};

/// For the solve at the first values.
const FIRST_ITERATIONS: usize = 24;

/// Two tracks whose deviances are this far apart are different minima.
const DISPUTE: f64 = 10.0;

/// A parameter that is not fixed, by its place among those, and the step over which its slope is taken.
pub(super) type Nudge = (usize, f64);

/// A set of parameters at which every problem has been solved.
pub(super) struct Station {
    /// [Those](Parameter::at) of the parameters that are not fixed.
    pub offsets: Vec<f64>,
    pub deviance: Deviance,
    /// The number of measured components.
    pub measured: usize,
    pub has_linear_models: bool,
    /// Whether the noise is Gaussian but for robust losses, and there are no limits.
    pub is_gaussian: bool,
    /// Those by which it has slopes.
    pub nudges: Vec<Nudge>,
    pub parts: Vec<Solved>,
}

impl Station {
    fn tracks(&self) -> impl Iterator<Item = &Track> {
        self.parts.iter().map(|part| &part.track)
    }

    pub fn is_robust(&self) -> bool {
        self.tracks().any(|track| !track.left_out.is_empty())
    }

    pub fn has_own_constants(&self) -> bool {
        self.tracks().any(|track| track.estimated.is_some())
    }

    pub fn left_out(&self) -> usize {
        self.tracks().flat_map(|track| &track.left_out).filter(|&&is_out| is_out).count()
    }

    /// The gradient of one `part` of the deviance, by the offsets that were nudged.
    pub fn gradient(&self, part: fn(Deviance) -> f64) -> DVector<f64> {
        let change = |j: usize| Deviance::sum(self.parts.iter().map(|own| own.slopes.changes[j]));
        DVector::from_fn(self.nudges.len(), |j, _| part(change(j)) / self.nudges[j].1)
    }

    /// Whether the parameter of that number changes more than noise.
    pub fn moves_mean(&self, number: usize) -> bool {
        self.parts.iter().any(|own| own.slopes.moves_mean[number])
    }

    /// Twice the average information on them.
    pub fn products(&self) -> DMatrix<f64> {
        let product = |at: (usize, usize)| self.parts.iter().map(|own| own.slopes.products[at]).sum::<f64>();
        let count = self.nudges.len();
        DMatrix::from_fn(count, count, |i, j| product((i, j)) / (self.nudges[i].1 * self.nudges[j].1))
    }
}

pub(super) type Build<'a> = &'a mut dyn FnMut(&[f64]) -> Result<Vec<Problem>>;
pub(super) type Callback<'a> = &'a mut dyn FnMut(&FitProgress<'_>) -> ControlFlow<()>;

/// Each problem with its variants, and the nudges that made those.
struct Family {
    members: Vec<(Problem, Vec<Problem>)>,
    nudges: Vec<Nudge>,
    wants_information: bool,
}

/// Every evaluation but the first gives nothing where it fails, or once the callback has asked to stop.
pub(super) struct Surface<'a> {
    all: &'a [Parameter],
    /// Those that are not fixed, and what each stands for.
    pub free: Vec<&'a Parameter>,
    pub roles: Vec<Role>,
    build: Build<'a>,
    callback: Callback<'a>,
    pub solver: Solver<'a>,
    pub evaluations: usize,
    pub was_stopped: bool,
    /// Whether the smoother's own start last missed a track that the fit holds, so that there are several minima.
    pub is_disputed: bool,
}

impl<'a> Surface<'a> {
    pub fn new(solver: Solver<'a>, all: &'a [Parameter], build: Build<'a>, callback: Callback<'a>) -> Self {
        let free = Vec::from_iter(all.iter().filter(|parameter| !parameter.is_fixed));
        let roles = vec![Role::SHAPE; free.len()];
        Self { all, free, roles, build, callback, solver, evaluations: 0, was_stopped: false, is_disputed: false }
    }

    /// Of all parameters.
    pub fn values(&self, offsets: &[f64]) -> Vec<f64> {
        let mut offsets = offsets.iter();
        let value =
            |own: &Parameter| (!own.is_fixed).then(|| offsets.next()).flatten().map_or(own.value, |&at| own.at(at));
        self.all.iter().map(value).collect()
    }

    pub fn clamp(&self, offsets: &mut [f64]) {
        for (offset, [low, high]) in offsets.iter_mut().zip(self.free.iter().map(|parameter| parameter.limits())) {
            *offset = offset.clamp(low, high);
        }
    }

    pub fn is_beyond_reach(&self, station: &Station) -> bool {
        self.free.iter().zip(&station.offsets).any(|(own, offset)| own.is_positive && offset.abs() > REACH - 0.5)
    }

    /// For every parameter at `offsets`, as fine as the slopes of any `station` call for.
    fn nudges(&self, offsets: &[f64], station: Option<&Station>) -> Vec<Nudge> {
        let products = station.filter(|station| station.nudges.len() == offsets.len()).map(Station::products);
        let std = |i: usize| products.as_ref().map_or(self.free[i].std, |products| products[(i, i)].sqrt().recip());
        (0..offsets.len()).map(|i| (i, self.free[i].nudge(offsets[i], std(i)))).collect()
    }

    /// `station` anew, if its own slopes show that they were taken over too long a step.
    pub fn with_finer_nudges(&mut self, station: &Station) -> Option<Station> {
        let finer = self.nudges(&station.offsets, Some(station));
        let is_coarse = station.nudges.iter().zip(finer).any(|(own, finer)| own.1.abs() > 10.0 * finer.1.abs());
        is_coarse.then(|| self.settle(station, &station.offsets))?
    }

    pub fn problems(&mut self, offsets: &[f64]) -> Result<Vec<Problem>> {
        self.evaluations += 1;
        let values = self.values(offsets);
        Some((self.build)(&values)?).filter(|problems| !problems.is_empty()).ok_or(Error::NoSteps)
    }

    /// At the edge of what can be built, a variant lies on the other side.
    fn family(&mut self, offsets: &[f64], nudges: &[Nudge]) -> Result<Family> {
        let members = self.problems(offsets)?.into_iter().map(|problem| (problem, Vec::new())).collect();
        let mut family = Family { members, nudges: Vec::new(), wants_information: true };
        for &(i, step) in nudges {
            let mut nudged = |step: f64| {
                let mut offsets = offsets.to_vec();
                offsets[i] += step;
                let variants = self.problems(&offsets)?;
                let are_alike = variants.len() == family.members.len()
                    && variants.iter().zip(&family.members).all(|(variant, (own, _))| variant.is_like(own));
                Error::check_option(are_alike, "parameter", self.free[i].at(offsets[i]), UNLIKE)?;
                Ok((step, variants))
            };
            let (step, variants) = nudged(step).or_else(|_: Error| nudged(-step))?;
            family.members.iter_mut().zip(variants).for_each(|((_, own), variant)| own.push(variant));
            family.nudges.push((i, step));
        }
        Ok(family)
    }

    /// The same, if its problems have the steps and the measurements of `station`.
    fn family_like(&mut self, station: &Station, offsets: &[f64], nudges: &[Nudge]) -> Option<Family> {
        let family = (!self.was_stopped).then(|| self.family(offsets, nudges).ok())??;
        let fits = family.members.iter().zip(station.tracks()).all(|((problem, _), track)| track.fits(problem));
        (fits && family.members.len() == station.parts.len()).then_some(family)
    }

    /// Settles each problem from the track that `begin` gives it.
    fn station(
        &mut self,
        offsets: &[f64],
        Family { members, nudges, wants_information }: Family,
        begin: impl Fn(&Solver<'_>, usize, &Problem, &mut Buffers) -> Result<Track> + Sync,
    ) -> Result<Station> {
        let measured = members.iter().map(|(problem, _)| problem.measured).sum();
        let is_gaussian = members.iter().all(|(problem, _)| problem.beyond_gaussian().is_none());
        let has_linear_models = is_gaussian && members.iter().all(|(problem, _)| problem.has_linear_models());
        let are_levels = Vec::from_iter(nudges.iter().map(|&(i, _)| self.roles[i].is_level()));
        let parts = self.solver.each(members, |solver, index, (problem, variants), buffers| {
            let track = begin(solver, index, &problem, buffers)?;
            solver.settle_with(problem, (variants, &are_levels, wants_information), track, buffers)
        })?;
        let (deviance, parameters) = (Deviance::sum(parts.iter().map(|part| part.deviance)), self.values(offsets));
        let progress =
            FitProgress { parameters: &parameters, log_likelihood: -deviance.total(), evaluations: self.evaluations };
        self.was_stopped |= (self.callback)(&progress).is_break();
        Ok(Station { offsets: offsets.to_vec(), deviance, measured, has_linear_models, is_gaussian, nudges, parts })
    }

    /// The first values may be far off, so they are not worth a search for the very best track.
    pub fn first_station(&mut self) -> Result<Station> {
        let (zeros, own) = (vec![0.0; self.free.len()], self.solver.settings);
        let method = if own.method == Method::Auto { Method::LsIeks } else { own.method };
        let max_iterations = own.max_iterations.min(FIRST_ITERATIONS);
        let settings = Smoother { method, max_iterations, explores: false, ..own.clone() };
        let begin = |solver: &Solver<'_>, _, problem: &Problem, buffers: &mut Buffers| {
            solver.afresh(&settings, &problem.clone().with_losses(Loss::made_convex), None, buffers)
        };
        let nudges = self.nudges(&zeros, None);
        let family = self.family(&zeros, &nudges)?;
        let before = Fingerprint::of(family.members.iter().map(|(problem, _)| problem));
        for &(i, step) in family.nudges.iter().filter(|(i, _)| self.free[*i].is_positive) {
            let after = Fingerprint::of(family.members.iter().map(|(_, variants)| &variants[i]));
            self.roles[i] = Role::between(&before, &after, step);
        }
        let raised = opening::offsets(self, &settings, family.members.iter().map(|(problem, _)| problem));
        let raised = raised.and_then(|offsets| {
            let family = self.family(&offsets, &self.nudges(&offsets, None)).ok()?;
            self.station(&offsets, family, begin).ok()
        });
        raised.map_or_else(|| self.station(&zeros, family, begin), Ok)
    }

    /// The station at the first values of a single problem, whose `track` is known.
    pub fn station_on(&mut self, track: &Track) -> Result<Station> {
        let zeros = vec![0.0; self.free.len()];
        let family = self.family(&zeros, &self.nudges(&zeros, None))?;
        self.station(&zeros, family, |_, _, _, _| Ok(track.clone()))
    }

    /// `station` on the tracks that the smoother's own start finds there, if they are plainly likelier.
    pub fn better_from_afresh(&mut self, station: &Station) -> Option<Station> {
        let family = (!station.has_linear_models).then(|| self.family_like(station, &station.offsets, &[]))??;
        // Sigma points give another likelihood, so where the smoother turns to them the fit must too.
        let is_news = |old: &Track, new: &Track| old.regressed.is_none() && new.regressed.is_some();
        let (is_disputed, is_better) = (AtomicBool::new(false), AtomicBool::new(false));
        let tracks = self.solver.each(family.members, |solver, index, (problem, _), buffers| {
            let Solved { track: old, deviance, .. } = &station.parts[index];
            let held = old.estimated.iter().fold(problem.clone(), |own, it| own.holding(&it.components, &it.values));
            let new = solver
                .afresh(solver.settings, &held, Some(&old.left_out), buffers)
                .and_then(|track| solver.settle(problem, Track { estimated: old.estimated.clone(), ..track }, buffers));
            let loss = new.as_ref().map_or(0.0, |new| new.deviance.total() - deviance.total());
            is_disputed.fetch_or(loss > DISPUTE, Ordering::Relaxed);
            let better = new.ok().map(|new| new.track).filter(|new| is_news(old, new) || loss < -1.0);
            is_better.fetch_or(better.is_some(), Ordering::Relaxed);
            Ok(better)
        });
        self.is_disputed = is_disputed.into_inner();
        self.on_other_tracks(station, tracks.ok().filter(|_| is_better.into_inner())?)
    }

    /// `station` with those constants estimated at every trial that the joint mode gets wrong, if there are new ones.
    pub fn with_own_constants(&mut self, station: &Station) -> Option<Station> {
        let wanted = self.solver.settings.method == Method::Auto && !station.has_linear_models;
        let family = wanted.then(|| self.family_like(station, &station.offsets, &[]))??;
        let tracks = self.solver.each(family.members, |solver, index, (problem, _), _| {
            let track = &station.parts[index].track;
            let problem = solver.posed(problem, &Track { estimated: None, ..track.clone() });
            Ok(Estimated::where_needed(solver.settings, &problem, track))
        });
        self.on_other_tracks(station, tracks.ok().filter(|tracks| tracks.iter().any(Option::is_some))?)
    }

    /// `station` with sigma points wherever they mean something, unless it has them already or needs none.
    pub fn with_sigma_points(&mut self, station: &Station) -> Option<Station> {
        let wanted = self.solver.settings.method == Method::Auto && !station.has_linear_models && station.is_gaussian;
        let family = wanted.then(|| self.family_like(station, &station.offsets, &[]))??;
        let tracks = self.solver.each(family.members, |solver, index, (problem, _), buffers| {
            let track = Some(&station.parts[index].track).filter(|track| track.regressed.is_none());
            track.map(|track| solver.with_sigma_points(problem, track.clone(), buffers)).transpose()
        });
        self.on_other_tracks(station, tracks.ok().filter(|tracks| tracks.iter().any(Option::is_some))?)
    }

    fn on_other_tracks(&mut self, station: &Station, tracks: Vec<Option<Track>>) -> Option<Station> {
        let family = self.family_like(station, &station.offsets, &self.nudges(&station.offsets, Some(station)))?;
        let track = |index: usize| tracks[index].as_ref().unwrap_or(&station.parts[index].track).clone();
        self.station(&station.offsets, family, |_, index, _, _| Ok(track(index))).ok()
    }

    /// Solves at `offsets`, with all slopes and the average information.
    pub fn settle(&mut self, station: &Station, offsets: &[f64]) -> Option<Station> {
        let family = self.family_like(station, offsets, &self.nudges(offsets, Some(station)))?;
        self.moved(station, offsets, family)
    }

    /// The same with only the slopes by these `nudges`.
    pub fn glance(&mut self, station: &Station, offsets: &[f64], nudges: &[Nudge]) -> Option<Station> {
        let family = self.family_like(station, offsets, nudges)?;
        self.moved(station, offsets, Family { wants_information: false, ..family })
    }

    /// Begins where the slopes of `station` expect its tracks to be.
    fn moved(&mut self, station: &Station, offsets: &[f64], family: Family) -> Option<Station> {
        let share = |&(i, step): &Nudge| {
            // A track soon stops following a level.
            let distance = offsets[i] - station.offsets[i];
            if self.free[i].is_positive && distance.abs() > 1.0 { 0.0 } else { distance / step }
        };
        let shares = Vec::from_iter(station.nudges.iter().map(share));
        let settled = self.station(offsets, family, |_, index, problem, _| {
            let (Solved { track, slopes, .. }, mut expected) =
                (&station.parts[index], station.parts[index].track.clone());
            for (minimum, &share) in slopes.minima.iter().zip(&shares) {
                problem.space.add(expected.means.flat_mut(), share, minimum.since(&track.means, &problem.space).flat());
            }
            Ok(expected)
        });
        settled.ok()
    }

    /// The deviance at `offsets` of the models as `station` has linearised them.
    pub fn near(&mut self, station: &Station, offsets: &[f64]) -> Option<Deviance> {
        // Constants that are held would not follow.
        if station.has_own_constants() {
            return self.glance(station, offsets, &[]).map(|found| found.deviance);
        }
        let family = self.family_like(station, offsets, &[])?;
        let deviances = self.solver.each(family.members, |solver, index, (problem, _), buffers| {
            solver.deviance(problem, &station.parts[index].track, buffers)
        });
        Some(Deviance::sum(deviances.ok()?))
    }

    /// `station` with its wild measurements chosen anew, unless that changes next to nothing.
    pub fn sift(&mut self, station: &Station, unmasks: bool) -> Option<Station> {
        let family = self.family_like(station, &station.offsets, &[])?;
        let tracks = self.solver.each(family.members, |solver, index, (problem, _), buffers| {
            let old = &station.parts[index].track;
            Ok(Some(solver.sift(&problem, old.clone(), unmasks, buffers)?).filter(|new| new.left_out != old.left_out))
        });
        let sifted = self.on_other_tracks(station, tracks.ok().filter(|tracks| tracks.iter().any(Option::is_some))?)?;
        // One measurement on the border, in or out, changes the misfit by about this much.
        let negligible = 1e-3 * station.measured as f64;
        ((sifted.deviance.misfit - station.deviance.misfit).abs() > negligible.max(0.5)).then_some(sifted)
    }
}

const UNLIKE: &str = "one at which the problems have the same steps, sensors and measurements as nearby";
