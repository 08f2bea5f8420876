//! Climbs the likelihood: by Fisher's scoring from afar, and by Newton's method near the top.
//!
//! Scoring takes the covariance to be linear in the levels, as it is, so a level that is a hundred times
//! off comes right in a step or two.

use nalgebra::{DMatrix, DVector};

use super::stencil::{Derivatives, Kind, Role};
use super::surface::{REACH, Station, Surface};
use super::track::Deviance;

const MOST_STEPS: usize = 30;
/// Scoring is slow where the model is wrong, so it gets only so many steps.
const SCORING_STEPS: usize = 8;
/// Scoring ends with a step that changes no level's logarithm by more than this.
const NEAR: f64 = 1.0;
/// Over a step this short, the curvature stays as it was.
const SAME_CURVATURE: f64 = 0.25;
/// A Newton step this short leaves an error of about its square.
const LAST_STEP: f64 = 0.04;
/// A gain in log-likelihood that is of no account.
const NEGLIGIBLE: f64 = 2e-4;
/// A level that could gain no more than this by vanishing.
const SPENT: f64 = 2e-3;
/// The fall in the logarithm of a level that scoring would make negative, unless its own balance asks for more.
const SHRINK: f64 = 3.0;
/// The longest step in the logarithm of a level.
const LONGEST: f64 = 12.0;
/// How often a step that loses likelihood is cut to a third.
const MOST_CUTS: i32 = 4;

pub(super) struct Summit {
    pub station: Station,
    /// Those of the last step, which was short.
    pub derivatives: Option<Derivatives>,
    pub has_settled: bool,
}

/// Brings the levels near, with any shapes as they are.
pub(super) fn approach(surface: &mut Surface<'_>, here: Station, roles: &[Role]) -> Station {
    let mut climber = Climber { surface, roles, here };
    climber.score();
    climber.here
}

pub(super) fn climb(surface: &mut Surface<'_>, here: Station, roles: &[Role]) -> Summit {
    let mut climber = Climber { surface, roles, here };
    let reusable = climber.score();

    let (derivatives, has_settled) = climber.finish(reusable).unzip();
    Summit { station: climber.here, derivatives, has_settled: has_settled == Some(true) }
}

struct Climber<'a, 's> {
    surface: &'a mut Surface<'s>,
    roles: &'a [Role],
    here: Station,
}

impl Climber<'_, '_> {
    /// Scores the levels. Returns the last derivatives, if they still serve.
    fn score(&mut self) -> Option<Derivatives> {
        let levels = Vec::from_iter((0..self.roles.len()).filter(|&i| self.roles[i].kind != Kind::Shape));
        let mut last = DVector::zeros(levels.len());
        for _ in 0..if levels.is_empty() { 0 } else { SCORING_STEPS } {
            let derivatives = Derivatives::at(self.surface, &self.here, self.roles, levels.clone(), false)?;
            // A level that has to shrink twice in a row is far too large.
            let is_shrinking = |step: f64| step < 0.01 - SHRINK;
            let hasten = |step: f64, last: f64| {
                if is_shrinking(step) && is_shrinking(last) { step.min(-2.0 * SHRINK) } else { step }
            };
            let step = resting(&derivatives, scoring_step(&derivatives, self.here.measured).zip_map(&last, hasten));
            last.copy_from(&step);
            let gain = self.step_along(&derivatives, &step, 2)?;
            // A level that runs to zero never takes a short step, but it stops gaining.
            if step.amax() < NEAR || gain < 1.0 {
                return Some(derivatives).filter(|_| step.amax() < SAME_CURVATURE && levels.len() == self.roles.len());
            }
        }
        None
    }

    /// Newton's method on all parameters. Returns the last derivatives, and whether this is the top.
    fn finish(&mut self, mut reusable: Option<Derivatives>) -> Option<(Derivatives, bool)> {
        let has_shape = self.roles.iter().any(|role| role.kind == Kind::Shape);
        for _ in 0..MOST_STEPS {
            let is_fresh = reusable.is_none();
            let derivatives = match reusable.take() {
                Some(derivatives) => derivatives.moved_to(self.surface, &self.here, self.roles)?,
                None => {
                    Derivatives::at(self.surface, &self.here, self.roles, (0..self.roles.len()).collect(), has_shape)?
                }
            };
            let (step, is_bowl) = newton_step(&derivatives);
            let promised = -0.5 * step.dot(&derivatives.gradient);
            // An old curvature leaves an error in proportion to the step.
            let is_last = step.amax() < LAST_STEP * if is_fresh { 1.0 } else { 0.25 } || promised < NEGLIGIBLE;
            match self.step_along(&derivatives, &step, if is_last { 1 } else { MOST_CUTS }) {
                _ if is_last => return Some((derivatives, true)),
                None if is_fresh => return Some((derivatives, promised < 0.5)),
                None => {}
                Some(_) if is_fresh && step.amax() < SAME_CURVATURE && is_bowl => reusable = Some(derivatives),
                // The likelihood levels off far from its top, where Newton's steps fall short.
                Some(gain) if gain > 1.15 * promised => self.go_on(&derivatives, step),
                Some(_) => {}
            }
        }
        None
    }

    /// Repeats `step`, each time longer, for as long as that gains.
    fn go_on(&mut self, derivatives: &Derivatives, mut step: DVector<f64>) {
        while self.step_along(derivatives, &step, 1).is_some_and(|gain| gain > NEGLIGIBLE) {
            step *= (SHRINK / step.amax()).min(1.5);
        }
    }

    /// Takes `step`, or the first of so many `tries` that is better. Returns the gain in log-likelihood.
    fn step_along(&mut self, derivatives: &Derivatives, step: &DVector<f64>, tries: i32) -> Option<f64> {
        let next = (0..tries).find_map(|cut| {
            let mut offsets = self.here.offsets.clone();
            for (&i, entry) in derivatives.parameters.iter().zip(step) {
                offsets[i] = (offsets[i] + entry / 3.0_f64.powi(cut) / self.roles[i].power).clamp(-REACH, REACH);
            }
            self.better_at(&offsets)
        })?;
        Some(std::mem::replace(&mut self.here, next).deviance.total() - self.here.deviance.total())
    }

    fn better_at(&mut self, offsets: &[f64]) -> Option<Station> {
        let (next, before) = (self.surface.settle(&self.here, offsets)?, self.here.deviance.total());
        let loss = next.deviance.total() - before;
        // The gradient leaves out how the linearisation moves, so a step is also judged by the one it was found with.
        let gains_as_linearised = |near: Deviance| near.total() < before && loss < (before - near.total()).max(1.0);
        let is_better = loss < 0.0
            || (!self.here.has_linear_models
                && self.surface.near(&self.here, offsets).is_some_and(gains_as_linearised));
        is_better.then_some(next)
    }
}

/// `step` without the levels that are as good as zero already. Smaller still, they would only cost digits.
fn resting(derivatives: &Derivatives, step: DVector<f64>) -> DVector<f64> {
    let is_spent = |i: usize| derivatives.gradient[i].abs().max(derivatives.hessian[(i, i)].abs()) < SPENT;
    step.map_with_location(|i, _, entry| if entry < 0.0 && is_spent(i) { 0.0 } else { entry })
}

/// The step in the logarithms of the levels, and whether the curvature is positive.
fn newton_step(derivatives: &Derivatives) -> (DVector<f64>, bool) {
    let hessian = derivatives.log_hessian();
    let step = resting(derivatives, -solve_definite(&hessian, &derivatives.gradient, 1.0));
    (&step / (step.amax() / SHRINK).max(1.0), hessian.cholesky().is_some())
}

/// The step in the logarithms of the levels. A level that would become negative shrinks instead.
fn scoring_step(derivatives: &Derivatives, measured: usize) -> DVector<f64> {
    let Derivatives { gradient, freedom, information, .. } = derivatives;
    let (count, mut information) = (gradient.len(), information.clone());
    for i in 0..count {
        // Rounding can hide the information on a level that is far too small, but it is at least this.
        information[(i, i)] = information[(i, i)].max(2.0 * freedom[i].powi(2) / measured as f64);
    }
    let (mut change, mut free) = (DVector::zeros(count), Vec::from_iter(0..count));
    while !free.is_empty() {
        free.iter().for_each(|&i| change[i] = 0.0);
        let slope = (gradient + &information * &change).select_rows(&free);
        let solved = -solve_definite(&information.select_rows(&free).select_columns(&free), &slope, 0.0);
        free.iter().zip(&solved).for_each(|(&i, &entry)| change[i] = entry);
        let (lowest, entry) = solved.argmin();
        if entry > (-SHRINK).exp_m1() {
            break;
        }
        // The ratio of the squares that a level explains to its degrees of freedom.
        let i = free.remove(lowest);
        change[i] = (1.0 - gradient[i] / freedom[i]).clamp((-LONGEST).exp(), (-SHRINK).exp()) - 1.0;
    }
    change.map(|change| change.ln_1p().min(LONGEST))
}

/// Solves with the nearest positive definite `matrix`, whatever the scales of its rows. Along a direction of
/// negative curvature the result is at least `least` long.
fn solve_definite(matrix: &DMatrix<f64>, vector: &DVector<f64>, least: f64) -> DVector<f64> {
    let scales = matrix.diagonal().map(|entry| entry.abs().max(1e-9).sqrt().recip());
    let eigen = matrix.component_mul(&(&scales * scales.transpose())).symmetric_eigen();
    let mut along = eigen.eigenvectors.tr_mul(&vector.component_mul(&scales));
    for (j, (entry, &value)) in along.iter_mut().zip(&eigen.eigenvalues).enumerate() {
        let least = if value < 0.0 { least / eigen.eigenvectors.column(j).component_mul(&scales).amax() } else { 0.0 };
        *entry = (entry.abs() / value.abs().max(1e-4)).max(least).copysign(*entry);
    }
    (eigen.eigenvectors * along).component_mul(&scales)
}
