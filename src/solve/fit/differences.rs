//! The deviance of a problem that is not Gaussian, and its gradient.
//!
//! There the curvatures move with the minimum, which no comparison of affine models shows. So each variant is solved.

use nalgebra::DMatrix;

use super::slopes::{Progress, Slopes};
use super::track::Track;
use crate::backend::{LinearSolver, dot};
use crate::error::Result;
use crate::linearize::{Comparison, Curvatures, Linearized, Site, Wanted, Weights};
use crate::problem::{Means, Problem};
use crate::solve::Smoother;
use crate::solve::approximation::{Approximated, Approximator, Matching};
use crate::solve::deviance::Deviance;

/// How near the sites that match moments must be, in standard deviations. A gradient is off by about as much.
const MATCHED: f64 = 2e-3;
const MOST_CORRECTIONS: usize = 8;

/// A problem at its minimum.
pub(super) struct Base<'a> {
    settings: &'a Smoother,
    problem: &'a Problem,
    found: Approximated,
    /// Where that is linearised, if not at the minimum.
    centre: Option<Means>,
    pub deviance: Deviance,
}

impl<'a> Base<'a> {
    /// Leaves `track` with its minimum found more exactly, and with its sites.
    pub fn new(
        settings: &'a Smoother,
        problem: &'a Problem,
        track: &mut Track,
        solver: &mut LinearSolver,
    ) -> Result<Self> {
        let mut approximator = Approximator { problem, settings, solver };
        let found = approximator.polished(&mut track.means, Matching::Within(MATCHED, &track.sites))?;
        let (found, centre) = approximator.recentred(&track.means, found, MATCHED)?;
        track.sites.clone_from(&found.approximation.sites);
        let deviance = found.conditional_deviance(problem, centre.as_ref().unwrap_or(&track.means))?;
        Ok(Self { settings, problem, found, centre, deviance })
    }

    pub fn slopes(
        &self,
        means: &Means,
        variants: &[Problem],
        are_levels: &[bool],
        solver: &mut LinearSolver,
    ) -> Result<Slopes> {
        let means = self.centre.as_ref().unwrap_or(means);
        let (moves_mean, products) = self.information(means, variants, are_levels, solver)?;
        let changes = variants.iter().map(|variant| self.change(variant, variant.with_held_states(means), solver));
        let (changes, minima) = changes.collect::<Result<_>>()?;
        Ok(Slopes { changes, moves_mean, products, minima })
    }

    /// Takes `means` to the minimum of `variant`, but for the step that is left at the base too. The sites that match
    /// moments can stay as they are, since the deviance is stationary in them.
    fn change(&self, variant: &Problem, mut means: Means, solver: &mut LinearSolver) -> Result<(Deviance, Means)> {
        let (mut approximator, mut progress) =
            (Approximator { problem: variant, settings: self.settings, solver }, Progress::default());
        let is_affine = variant.has_linear_models() && !variant.has_densities() && !self.found.approximation.is_signed;
        for round in 1.. {
            let mut found = approximator.at(&means, Matching::Held(&self.found.approximation.sites))?;
            found.step.iter_mut().zip(&self.found.step).for_each(|(step, own)| *step -= own);
            let moves = !is_affine && progress.note(dot(&found.step, &found.step));
            let is_last = is_affine || progress.is_done || round == MOST_CORRECTIONS;
            let deviance = is_last.then(|| found.conditional_deviance(variant, &means)).transpose()?;
            if moves {
                variant.space.add(means.flat_mut(), 1.0, &found.step);
            }
            if let Some(deviance) = deviance {
                return Ok((deviance - self.deviance, means));
            }
        }
        unreachable!("the last round returns")
    }

    /// Whether each variant moves a mean, and twice the average information of the Gaussian approximation.
    fn information(
        &self,
        means: &Means,
        variants: &[Problem],
        are_levels: &[bool],
        solver: &mut LinearSolver,
    ) -> Result<(Vec<bool>, DMatrix<f64>)> {
        let (mut centre, positive) = (means.clone(), self.found.approximation.made_positive().with_own_rows());
        if positive.is_shifted {
            self.problem.space.add(centre.flat_mut(), 1.0, &self.found.step);
        }
        let parts = Vec::from_iter(variants.iter().chain([self.problem]).map(|problem| {
            let means = problem.with_held_states(&centre);
            let mut sites = Site::all(problem, means.flat());
            sites
                .iter_mut()
                .zip(&positive.sites)
                .filter(|_| positive.is_shifted)
                .for_each(|(site, own)| site.take_terms(own));
            (Weights::unfactored(problem).with_curvatures(Curvatures::Informative), means, sites)
        }));
        let mut models = Vec::from_iter(
            parts
                .iter()
                .map(|(weights, means, sites)| Linearized { sites, ..Linearized::taylor(weights, means.flat()) }),
        );
        let (own, weights) = (models.pop().expect("the base is the last"), Weights::new(self.problem));
        let model = Linearized { weights: &weights, ..own };
        solver.solve_smooth(&model, None, &mut Vec::new(), true)?;
        let Comparison { changes, mut products, forces, .. } =
            own.compare(&models, Wanted::Information(are_levels), self.settings.parallel);
        if solver.can_respond() {
            let mut steps = forces.clone();
            solver.respond(&model, &mut steps);
            let left = products.map_with_location(|i, j, whole| whole - dot(&forces[i.max(j)], &steps[i.min(j)]));
            if (0..left.nrows()).all(|j| left[(j, j)] >= 1e-9 * products[(j, j)]) {
                products = left;
            }
        }
        let moves_mean = changes
            .iter()
            .zip(are_levels)
            .map(|(change, is_level)| !is_level && (change.moves_mean || change.shifts_exact));
        Ok((moves_mean.collect(), products))
    }
}
