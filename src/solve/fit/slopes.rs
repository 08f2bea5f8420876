//! The gradient of one problem's deviance, from *variants* of the problem that each have one parameter nudged.
//!
//! A variant is never solved. The factor of the problem itself shows how its minimum shifts, and the band of the
//! covariances how its likelihood changes on the way there. Only where that fails, since an equation without noise has
//! changed or the noise is too fine for the covariances to resolve, does a variant get a factor of its own.

use nalgebra::DMatrix;

use super::Deviance;
use super::track::Track;
use crate::backend::{LinearSolver, Sweep, dot};
use crate::error::Result;
use crate::iterate::Buffers;
use crate::linearize::{Change, Comparison, Linearized, UnitPoints, Wanted, Weights};
use crate::problem::{Means, Problem};

/// Gauss–Newton leaves out the models' curvature, so a shift is corrected until it changes by less than this share.
const SETTLED_SHIFT: f64 = 3e-3;
const MOST_CORRECTIONS: usize = 8;
/// The rounding error that a gradient may have, by the logarithm of a noise level.
const MOST_ROUNDING: f64 = 1e-3;

/// For each variant.
#[derive(Default)]
pub(super) struct Slopes {
    pub changes: Vec<Deviance>,
    /// Whether it changes more than noise.
    pub moves_mean: Vec<bool>,
    /// Twice the average information, if it was wanted.
    pub products: DMatrix<f64>,
    /// The minima, if the models are not linear.
    pub minima: Vec<Means>,
}

/// A problem at its minimum, with the `sweep` whose factor the buffers hold.
pub(super) struct Base<'a> {
    pub problem: &'a Problem,
    pub track: &'a Track,
    pub points: Option<&'a UnitPoints>,
    pub pins: &'a [usize],
    pub sweep: Sweep,
    /// A bound on that factor's relative error.
    pub error: f64,
    pub parallel: bool,
    /// For each variant, whether its parameter is a level.
    pub are_levels: &'a [bool],
}

/// Follows the corrections to one shift, by their squared lengths.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    first: Option<f64>,
    last: f64,
    pub is_done: bool,
}

impl Progress {
    /// Returns whether to apply the correction.
    pub fn note(&mut self, square: f64) -> bool {
        let is_shrinking = self.first.is_none() || square < self.last;
        let is_settled = square <= SETTLED_SHIFT.powi(2) * *self.first.get_or_insert(square);
        (self.last, self.is_done) = (square, is_settled || !is_shrinking);
        is_shrinking
    }
}

/// The variants, and how far each has come.
struct Work<'a> {
    base: &'a Base<'a>,
    variants: &'a [Problem],
    /// Theirs, and then the base's.
    unfactored: Vec<Weights<'a>>,
    /// Where each is linearised, if not on the base's track.
    minima: Vec<Option<Means>>,
    progress: Vec<Progress>,
    needs_factor: Vec<bool>,
}

impl Work<'_> {
    fn compare(&self, chosen: &[usize], wanted: Wanted<'_>) -> Comparison {
        let (base, own) = (self.base, &self.base.track.means);
        let other = |&j: &usize| base.model(&self.unfactored[j], self.minima[j].as_ref().unwrap_or(own));
        let model = base.model(&self.unfactored[self.variants.len()], own);
        model.compare(&Vec::from_iter(chosen.iter().map(other)), wanted, base.parallel)
    }

    fn those(&self, test: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.variants.len()).filter(|&j| test(j)).collect()
    }

    fn minimum(&mut self, j: usize) -> &mut Means {
        self.minima[j].get_or_insert_with(|| self.base.track.means.clone())
    }

    fn note(&mut self, j: usize, change: &Change) {
        self.needs_factor[j] |= change.tilts_exact || (change.shifts_exact && self.progress[j].first.is_none());
    }

    fn correct(&mut self, j: usize, step: &[f64], forces: &[f64]) {
        if self.progress[j].note(dot(step, forces)) {
            self.base.problem.space.add(self.minimum(j).flat_mut(), 1.0, step);
        }
    }

    /// Whether each variant moves a mean, and twice the average information, unless that cannot be had in this way.
    fn information(
        &mut self,
        found: &Comparison,
        model: &Linearized<'_>,
        solver: &mut LinearSolver,
    ) -> (Vec<bool>, Option<DMatrix<f64>>) {
        let Comparison { changes, products, forces, .. } = found;
        changes.iter().enumerate().for_each(|(j, change)| self.note(j, change));
        let moves_mean = Vec::from_iter(changes.iter().map(|change| change.moves_mean || change.shifts_exact));
        if self.needs_factor.contains(&true) {
            return (moves_mean, None);
        }
        let mut steps = forces.clone();
        solver.respond(model, &mut steps);
        // The working residual of a change in noise alone is the true one.
        for j in self.those(|j| !moves_mean[j] && !self.base.problem.has_linear_models()) {
            self.correct(j, &steps[j], &forces[j]);
        }
        let mut left =
            products.map_with_location(|i, j, whole| if i < j { 0.0 } else { whole - dot(&forces[i], &steps[j]) });
        left.fill_upper_triangle_with_lower_triangle();
        let is_accurate =
            (0..left.nrows()).all(|j| left[(j, j)] >= self.base.error.max(1e-12) * 10.0 * products[(j, j)]);
        (moves_mean, is_accurate.then_some(left))
    }

    /// Takes each variant to its minimum by the base's factor.
    fn shift(&mut self, model: &Linearized<'_>, solver: &mut LinearSolver) {
        for _ in 0..rounds(self.base.problem) {
            let pending = self.those(|j| !self.needs_factor[j] && !self.progress[j].is_done);
            if pending.is_empty() {
                return;
            }
            let Comparison { changes, forces, .. } = self.compare(&pending, Wanted::Forces);
            let mut steps = forces.clone();
            solver.respond(model, &mut steps);
            for (at, j) in pending.into_iter().enumerate() {
                self.note(j, &changes[at]);
                if !self.needs_factor[j] {
                    self.correct(j, &steps[at], &forces[at]);
                }
            }
        }
    }
}

fn rounds(problem: &Problem) -> usize {
    if problem.is_quadratic() { 1 } else { MOST_CORRECTIONS }
}

impl Base<'_> {
    fn model<'b>(&'b self, weights: &'b Weights<'b>, means: &'b Means) -> Linearized<'b> {
        Linearized { x: means.flat(), pins: self.pins, ..self.track.model(weights, self.points) }
    }

    pub fn slopes(&self, variants: &[Problem], wants_information: bool, buffers: &mut Buffers) -> Result<Slopes> {
        let (weights, count, is_quadratic) = (Weights::new(self.problem), variants.len(), self.problem.is_quadratic());
        let (model, own_step) =
            (self.model(&weights, &self.track.means), (!is_quadratic).then(|| buffers.step().to_vec()));
        let held = |own: &Problem| {
            (own.prior.held != self.problem.prior.held).then(|| own.with_held_states(&self.track.means))
        };
        let mut work = Work {
            base: self,
            variants,
            unfactored: variants.iter().chain([self.problem]).map(Weights::unfactored).collect(),
            minima: variants.iter().map(held).collect(),
            progress: vec![Progress::default(); count],
            needs_factor: vec![!buffers.solver.can_respond(); count],
        };
        // A banded factor takes less time to make again than a second comparison would.
        let (all, is_fused) = (work.those(|_| true), wants_information && is_quadratic && buffers.solver.can_refine());
        let mut first = None;
        if is_fused {
            let band = buffers.solver.marginals(&model, None)?;
            first = Some(work.compare(&all, Wanted::Both(self.are_levels, [band.covariances, band.lag_one])));
            buffers.sweep(&model)?;
        } else if wants_information || !is_quadratic {
            first = Some(work.compare(&all, Wanted::Information(self.are_levels)));
        }
        // A shift must be found in the same way at every trial, or its error would spoil a difference of gradients.
        let (moves_mean, mut products) = match &first {
            Some(found) => work.information(found, &model, &mut buffers.solver),
            None => (vec![false; count], Some(DMatrix::zeros(count, count))),
        };
        if !is_quadratic || products.is_none() {
            work.shift(&model, &mut buffers.solver);
        }
        let (mut changes, traced) = (vec![Deviance::default(); count], work.those(|j| !work.needs_factor[j]));
        if !traced.is_empty() {
            let found = match first.filter(|_| is_fused && traced == all) {
                Some(found) => found,
                None => {
                    let band = buffers.solver.marginals(&model, None)?;
                    work.compare(&traced, Wanted::Likelihood([band.covariances, band.lag_one]))
                }
            };
            for (j, change) in traced.into_iter().zip(&found.changes) {
                changes[j] = Deviance { misfit: change.misfit, volume: change.volume };
                work.note(j, change);
                work.needs_factor[j] |= found.rounding > MOST_ROUNDING;
            }
        }
        let factored = work.those(|j| work.needs_factor[j]);
        for &j in &factored {
            changes[j] = self.change_by_factor((&variants[j], work.minimum(j)), own_step.as_deref(), buffers)?;
        }
        if !factored.is_empty() || products.is_none() {
            let plain = work.compare(&all, Wanted::Products).products;
            // A difference of two deviances includes their curvature.
            factored.iter().for_each(|&j| changes[j].misfit -= 0.5 * plain[(j, j)]);
            let gain = |j: usize| if moves_mean[j] && !self.are_levels[j] { 2.0 } else { 1.0 };
            // The factor that is too rough for the band is too rough for the information too.
            if products.is_none() || factored.len() == count {
                products = Some(plain.map_with_location(|i, j, product| product * gain(i) * gain(j)));
            }
        }
        let minima = work.minima.into_iter().take_while(|_| !is_quadratic);
        let minima = minima.map(|own| own.unwrap_or_else(|| self.track.means.clone())).collect();
        Ok(Slopes { changes, moves_mean, products: products.unwrap_or_default(), minima })
    }

    /// Takes `means` to the minimum of `variant`, but for the step that is left at the base too.
    fn change_by_factor(
        &self,
        (variant, means): (&Problem, &mut Means),
        own_step: Option<&[f64]>,
        buffers: &mut Buffers,
    ) -> Result<Deviance> {
        let (weights, mut step, mut progress) = (Weights::new(variant), Vec::new(), Progress::default());
        let mut sweep = self.sweep;
        for _ in 0..rounds(variant) {
            sweep = buffers.solver.solve(&Linearized { pins: &[], ..self.model(&weights, means) }, None, &mut step)?;
            step.iter_mut().zip(own_step.unwrap_or_default()).for_each(|(step, own)| *step -= own);
            // The shift and its corrections have the same units, so any norm can compare them.
            if progress.note(dot(&step, &step)) {
                variant.space.add(means.flat_mut(), 1.0, &step);
            }
            if progress.is_done {
                break;
            }
        }
        let pins = buffers.solver.pins().len();
        Ok(Deviance::of(&sweep, variant, pins) - Deviance::of(&self.sweep, self.problem, self.pins.len()))
    }
}
