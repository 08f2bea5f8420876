//! The Gaussian that stands in for a posterior with terms that are not Gaussian, and the likelihood that goes with it.
//!
//! A smooth term gives its second derivative at the mode, which is Laplace's method. A kink has none that means anything,
//! and that of a heavy tail or a censored value says little of how far the state may go. Those get the term that matches their moments instead.

mod confinement;
mod propagation;
mod readings;
mod tilted;

use std::sync::OnceLock;

use propagation::Propagation;

use super::deviance::Deviance;
use super::{Method, Smoother};
use crate::backend::{Backend, LinearSolver, NONLINEAR_ACCURACY, Sweep};
use crate::error::Result;
use crate::linearize::{Cost, Curvatures, LEAST_CURVATURE, Linearized, Site, Weights};
use crate::problem::{Means, MotionLoss, Problem, Sensor, Subject, Trajectory};

/// How near a solution's sites that match moments must be, in standard deviations.
const MATCHED: f64 = 0.02;
/// Newton's method finishes from a step of this squared length, and ends at one of this.
const NEWTON: [f64; 2] = [1e-3, 1e-15];
const MOST_NEWTON_STEPS: usize = 4;
/// In standard deviations, how far a bounded component's mean may be from where the models are linearised.
const CENTRED: f64 = 0.5;
const MOST_CENTRES: usize = 12;

/// What makes a problem's affine model into that Gaussian.
#[derive(Clone, Default)]
pub(in crate::solve) struct Approximation {
    pub sites: Vec<Site>,
    /// Whether any of them matches moments, so that the Gaussian's mean is not the mode.
    pub is_shifted: bool,
    /// Whether the curvatures are the exact ones, of which some may be negative.
    pub is_signed: bool,
}

/// That of a solution.
#[derive(Clone, Default)]
pub(in crate::solve) struct Posterior {
    pub approximation: Approximation,
    /// From the mode to the approximation's mean, where they differ.
    pub shift: Option<Means>,
    /// The trajectory at which the models are linearised, if that is not the mode.
    pub centre: Option<Means>,
    /// That of the measurements and of keeping within any limits.
    pub log_joint: f64,
    /// That of the latter alone, which takes a filter.
    pub log_within: OnceLock<f64>,
}

impl Posterior {
    pub fn log_likelihood(&self, problem: &Problem, mode: &Trajectory) -> Result<f64> {
        let find = || {
            let mode = problem.charted(mode);
            confinement::log_probability(problem, self.centre.as_ref().unwrap_or(&mode).flat(), &self.approximation)
        };
        Ok(self.log_joint - if problem.limits.is_empty() { 0.0 } else { *get_or_find(&self.log_within, find)? })
    }
}

/// A failure is not kept, since it may come from an interrupt.
pub(super) fn get_or_find<T>(cell: &OnceLock<T>, find: impl FnOnce() -> Result<T>) -> Result<&T> {
    cell.get().map_or_else(|| find().map(|found| cell.get_or_init(|| found)), Ok)
}

/// Approximates one problem. The solver is left with the factor, or the covariances, of the last result.
pub(super) struct Approximator<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Smoother,
    pub solver: &'a mut LinearSolver,
}

pub(super) struct Approximated {
    pub approximation: Approximation,
    pub sweep: Sweep,
    /// From the trajectory to the Gaussian's mean.
    pub step: Vec<f64>,
    /// It counts keeping within the limits as if that had been measured too.
    pub deviance: Deviance,
    /// Whether the sites that match moments were still far from that at the last.
    has_diverged: bool,
}

impl Approximated {
    /// That of the measurements, given that the track keeps within its limits. It was found at `means`.
    pub fn conditional_deviance(&self, problem: &Problem, means: &Means) -> Result<Deviance> {
        let has_limits = !problem.limits.is_empty() && !self.has_diverged;
        let volume = has_limits.then(|| confinement::log_probability(problem, means.flat(), &self.approximation));
        Ok(self.deviance + Deviance { misfit: 0.0, volume: volume.unwrap_or(Ok(0.0))? })
    }
}

/// How far the sites that match moments are taken.
#[derive(Clone, Copy)]
pub(super) enum Matching<'a> {
    /// To within this many standard deviations, from any that are known for a problem like this.
    Within(f64, &'a [Site]),
    /// They stay as these are.
    Held(&'a [Site]),
}

impl Approximation {
    /// Those with which its sites make the Gaussian.
    pub fn weights<'a>(&self, problem: &'a Problem) -> Weights<'a> {
        // Only QR takes a negative variance.
        let has_negative = self.sites.iter().any(|site| site.weights.iter().any(|&weight| weight < 0.0));
        let weights = if has_negative { Weights::unfactored(problem) } else { Weights::new(problem) };
        weights
            .with_curvatures(if self.is_signed { Curvatures::Exact } else { Curvatures::Positive })
            .muting_readings(self.sites.iter().any(|site| !site.costs.is_empty()))
    }

    /// The same with every measurement in rows of its own.
    pub fn with_own_rows(mut self) -> Self {
        self.sites.retain(|site| site.costs.is_empty());
        self
    }

    /// The same with no negative curvature, which a filter cannot take.
    pub fn made_positive(&self) -> Self {
        let mut sites = self.sites.clone();
        for site in sites.iter_mut().filter(|_| self.is_signed) {
            let Cost::Loss(loss) = site.cost else { continue };
            for k in (0..site.values.len()).filter(|&k| !site.values[k].is_nan()) {
                if site.weights[k] < 0.0 {
                    (site.residuals[k], site.weights[k]) = (-site.values[k], loss.cost_and_weight(site.values[k]).1);
                }
            }
        }
        Self { sites, is_signed: false, ..*self }
    }
}

/// Gives Student's noise its slope and its curvature. Returns what its negative log-density has beyond those terms.
fn expand(site: &mut Site, dof: f64) -> Deviance {
    let (loss, mut rest) = (MotionLoss::StudentT(dof), Deviance::default());
    let normalizer = loss.normalizer();
    for (k, &value) in site.values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
        let (cost, weight) = loss.cost_and_weight(value);
        let (slope, exact) = (weight * value, weight * (dof - value * value) / (dof + value * value));
        let least = LEAST_CURVATURE * slope * slope;
        site.weights[k] = if exact.abs() < least { least } else { exact };
        site.residuals[k] = -slope / site.weights[k];
        rest = rest + Deviance { misfit: cost + 0.5 * slope * site.residuals[k], volume: normalizer };
    }
    rest
}

impl Approximator<'_> {
    fn matches_moments(&self, cost: Cost) -> bool {
        !matches!(cost, Cost::Loss(MotionLoss::StudentT(_))) || self.settings.method == Method::Auto
    }

    /// At the mode `means`, which it may refine if that has `converged`. It leaves the solver with the covariances.
    pub fn posterior(&mut self, means: &mut Means, converged: bool) -> Result<Posterior> {
        let (problem, matching) = (self.problem, Matching::Within(MATCHED, &[]));
        let found = match converged && self.settings.method != Method::Auto {
            true => self.polished(means, matching)?,
            false => self.at(means, matching)?,
        };
        let (Approximated { approximation, mut step, deviance, has_diverged, .. }, centre) =
            self.recentred(means, found, MATCHED)?;
        for moved in centre.iter().map(|centre| centre.since(means, &problem.space)) {
            step.iter_mut().zip(moved.flat()).for_each(|(step, moved)| *step += moved);
        }
        if !approximation.is_shifted {
            let weights = approximation.weights(problem);
            self.solver.marginals(
                &Linearized { sites: &approximation.sites, ..Linearized::taylor(&weights, means.flat()) },
                None,
            )?;
        }
        let shift = approximation.is_shifted.then(|| Means::from_flat(problem.n, step));
        let log_within = if has_diverged { OnceLock::from(0.0) } else { OnceLock::new() };
        Ok(Posterior { approximation, shift, centre, log_joint: -deviance.total(), log_within })
    }

    /// A model may be far steeper at a bound than just within it, as a root is at zero. So what was `found` at the mode
    /// is found again about its own mean, until that stays near. Returns that centre too, if it has moved.
    pub fn recentred(
        &mut self,
        mode: &Means,
        mut found: Approximated,
        tolerance: f64,
    ) -> Result<(Approximated, Option<Means>)> {
        let (problem, n, mut centre) = (self.problem, self.problem.n, None::<Means>);
        let bounded = || {
            problem
                .limits
                .iter()
                .filter_map(|limit| if let Subject::Component(i) = limit.subject { Some(i) } else { None })
        };
        for _ in (0..MOST_CENTRES).take_while(|_| !problem.has_linear_models()) {
            let covariances = self.solver.last_band()[0];
            let is_far =
                |i: usize| (0..problem.steps()).any(|k| found.step[k * n + i].abs() > CENTRED * covariances.std(k, i));
            if !bounded().any(is_far) {
                break;
            }
            let moved = centre.get_or_insert_with(|| mode.clone());
            problem.space.add(moved.flat_mut(), 1.0, &found.step);
            problem.confine(moved.flat_mut());
            // Terms that suit so different a model would be a poor start.
            found = self.at(moved, Matching::Within(tolerance, &[]))?;
        }
        Ok((found, centre))
    }

    /// At the mode `means`, which a few steps of Newton's method may first find more exactly.
    pub fn polished(&mut self, means: &mut Means, matching: Matching<'_>) -> Result<Approximated> {
        let mut found = self.at(means, matching)?;
        for _ in 0..MOST_NEWTON_STEPS {
            if found.approximation.is_shifted || !(NEWTON[1]..NEWTON[0]).contains(&found.sweep.decrement) {
                break;
            }
            let mut moved = means.clone();
            self.problem.space.add(moved.flat_mut(), 1.0, &found.step);
            match self.at(&moved, matching) {
                Ok(next) if next.sweep.decrement < found.sweep.decrement => (*means, found) = (moved, next),
                _ => return self.at(means, matching),
            }
        }
        Ok(found)
    }

    /// Where limits and data are thousands of standard deviations apart, moments may never be matched. The sites then keep
    /// their first terms, under which a limit narrows nothing.
    pub fn at(&mut self, means: &Means, matching: Matching<'_>) -> Result<Approximated> {
        let found = self.matched(means, matching);
        match (&found, matching) {
            (Ok(Approximated { has_diverged: true, .. }) | Err(_), Matching::Within(..)) => {
                let first = self.matched(means, Matching::Held(&[]))?;
                let volume = Deviance::of(&first.sweep, self.problem, self.solver.pins().len()).volume;
                Ok(Approximated {
                    deviance: Deviance { misfit: first.sweep.tally.cost, volume },
                    has_diverged: true,
                    ..first
                })
            }
            _ => found,
        }
    }

    fn matched(&mut self, means: &Means, matching: Matching<'_>) -> Result<Approximated> {
        let (problem, mut rest) = (self.problem, Deviance::default());
        let mut sites = Site::all(problem, means.flat());
        let readings =
            if self.settings.method == Method::Auto { readings::sites(problem, means.flat()) } else { Vec::new() };
        let has_readings = !readings.is_empty();
        // The measurements' own rows have these constants already.
        for cost in readings.iter().flat_map(|site| &site.costs) {
            rest.volume -= if let Cost::Loss(loss) = cost { loss.normalizer() } else { 0.0 };
        }
        sites.extend(readings);
        let (Matching::Within(_, known) | Matching::Held(known)) = matching;
        let matched = Vec::from_iter((0..sites.len()).filter(|&at| self.matches_moments(sites[at].cost)));
        for (at, site) in sites.iter_mut().enumerate() {
            match site.cost {
                _ if matched.contains(&at) => known.get(at).into_iter().for_each(|known| site.take_terms(known)),
                Cost::Loss(MotionLoss::StudentT(dof)) => rest = rest + expand(site, dof),
                _ => {}
            }
        }
        let is_plain = |sensor: &Sensor| match &sensor.density {
            Some(density) if density.family.is_additive() => density.family.is_convex() || has_readings,
            Some(density) => density.family.is_convex() && density.is_linked,
            None => true,
        };
        let is_signed = matched.len() < sites.len() || !problem.sensors.iter().all(is_plain);
        let exact = Approximation { sites, is_shifted: !matched.is_empty(), is_signed };
        let mut found = match is_signed.then(|| self.settle(means, exact.clone(), (&matched, matching))) {
            Some(Ok(found)) => found,
            // Short of a minimum, or on a flat one, the exact curvatures make no Gaussian.
            Some(Err(_)) => {
                let positive = exact.made_positive();
                rest.misfit += squares(&exact.sites) - squares(&positive.sites);
                self.settle(means, positive, (&matched, matching))?
            }
            None => self.settle(means, exact, (&matched, matching))?,
        };
        found.deviance = found.deviance + rest;
        Ok(found)
    }

    /// Solves until the sites that are `matched` agree with their own terms.
    fn settle(
        &mut self,
        means: &Means,
        mut approximation: Approximation,
        (matched, matching): (&[usize], Matching<'_>),
    ) -> Result<Approximated> {
        let (problem, weights, mut step) = (self.problem, approximation.weights(self.problem), Vec::new());
        let (backend, parallel) = (self.settings.backend, self.settings.uses_threads(problem));
        // These can break down on a negative curvature even at a minimum, which would be taken for there being none.
        let needs_qr_at_hand = approximation.is_signed && matches!(backend, Backend::Cholesky | Backend::Rts);
        self.solver.select(if needs_qr_at_hand { Backend::Auto } else { backend }, parallel);
        let (mut propagation, mut scratch) =
            (Propagation::new(&approximation.sites, matched, matching), [Vec::new(), Vec::new()]);
        self.solver.expect_covariances(true);
        loop {
            let model = Linearized { sites: &approximation.sites, ..Linearized::taylor(&weights, means.flat()) };
            let sweep = match propagation.iterations {
                0 => self.solver.solve_smooth(&model, None, &mut step, true)?,
                _ => self.solver.solve_held(&model, None, &mut step)?,
            };
            // Cholesky loses most where weights are largest, and the first sites are rough.
            let is_checked = propagation.iterations % 8 == usize::from(!propagation.is_held());
            if is_checked && self.solver.confirm_accuracy(&model, NONLINEAR_ACCURACY, scratch.each_mut())?.is_none() {
                continue;
            }
            let mut deviance = Deviance::of(&sweep, problem, self.solver.pins().len());
            deviance.misfit =
                if matched.is_empty() { sweep.tally.cost } else { sweep.minimum + sweep.tally.robust_excess };
            if !matched.is_empty() {
                self.solver.marginals(&model, None)?;
                if propagation.iterations == 0 && problem.process_noise.singular {
                    approximation.sites.iter_mut().for_each(|site| site.drop_repeats(self.solver.last_band()));
                    confinement::drop_implied(problem, &mut approximation.sites, &step, self.solver.last_band());
                }
                let Some(rest) =
                    propagation.advance(&mut approximation.sites, (&step, self.solver.last_band()), parallel)
                else {
                    continue;
                };
                deviance.volume += rest;
            }
            let has_diverged = propagation.has_diverged() || !deviance.total().is_finite();
            return Ok(Approximated { approximation, sweep, step, deviance, has_diverged });
        }
    }
}

/// The cost of the sites' Gaussian terms.
fn squares(sites: &[Site]) -> f64 {
    sites
        .iter()
        .flat_map(|site| site.weights.iter().zip(&site.residuals))
        .map(|(weight, own)| 0.5 * weight * own * own)
        .sum()
}
