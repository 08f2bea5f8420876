//! The first doubt: residuals that fail a χ² test. The stretches that do are searched until they fit.

use std::ops::Range;

use super::filters::{self, Doubt};
use super::minima::Minima;
use super::misfit::Residuals;
use super::segment::{Segment, convex};
use crate::problem::{Means, Prior};
use crate::start::thresholds::{DESCENT, GROWTH, MARGIN, SAMPLE, SWEEPS, WIDENING};
use crate::start::{filtered, is_gross};

impl Segment<'_> {
    pub fn search_misfits(&mut self) {
        let (problem, mut in_vain) = (self.weights.problem, Vec::<Range<usize>>::new());
        for _ in 0..SWEEPS {
            let (residuals, level) = (Residuals::new(self.weights, &self.track.means), self.experience.level);
            let mut misfits = residuals.misfits(level);
            misfits.retain(|misfit| !in_vain.iter().any(|own| own.start <= misfit.start && misfit.end <= own.end));
            let (mut reached, is_reopened) = (0, self.reopen_rejected(&misfits));
            for window in self.windows(misfits, MARGIN).into_iter().filter(|_| !is_reopened) {
                if window.start < reached || self.experience.level > level {
                    continue;
                }
                // If a sample of a long misfit cannot be mended, the noise is understated.
                let sample = window.start..problem.ahead(window.start, SAMPLE);
                let is_long = problem.ahead(window.start, GROWTH * SAMPLE) < window.end;
                if is_long {
                    // Another minimum that leaves most of the excess has mended nothing.
                    let before = residuals.level(&sample);
                    let changed = self.mend(sample.clone(), false);
                    let after =
                        changed.map_or(before, |_| Residuals::new(self.weights, &self.track.means).level(&sample));
                    if after > level.midpoint(before).max(level) {
                        self.experience.level = after;
                        continue;
                    }
                }
                let excess = residuals.excess(&window, level);
                let is_routine = self.experience.is_routine(excess);
                // The fault may lie before the window, in what it was tied to.
                let is_early = (1..GROWTH * window.len()).contains(&window.start) && self.rest.is_none();
                let mended = self.mend(window.clone(), is_routine);
                let mended = mended.or_else(|| is_early.then(|| self.mend(0..window.end, is_routine))?);
                self.experience.note(excess, mended.is_some());
                match mended {
                    Some(end) => reached = end,
                    None => in_vain.push(window),
                }
            }
            if is_reopened || reached > 0 {
                self.descend(DESCENT);
            } else if self.experience.level == level {
                break;
            }
        }
    }

    /// Searches until the window fits or its minimum is confirmed. A misfit that `is_routine` gets no filters.
    fn mend(&mut self, window: Range<usize>, is_routine: bool) -> Option<usize> {
        let (level, seed, rest) = (self.experience.level, self.searches, self.rest);
        self.search(window, &mut |minima| {
            let (weights, problem) = (minima.weights, minima.weights.problem);
            let misfit = |minima: &Minima<'_>| -> usize {
                Residuals::new(weights, &minima.best().means).misfits(level).iter().map(Range::len).sum()
            };
            let at_first = misfit(minima);
            minima.offer(convex(weights, minima.descender));
            minima.admit(rest.and_then(|rest| rest.minimum(weights, minima.descender, minima.best().means.clone())));
            if !problem.space.rotations().is_empty() {
                let forget = |prior: Prior, &first: &usize| prior.forgetting(first..first + 3);
                let prior = problem.space.rotations().iter().fold(weights.prior.clone(), forget);
                minima.offer(Some(filtered(&weights.with_prior(prior))));
            }
            // A model that offers guesses has named its minima, and the first pass has now tried them all.
            let is_exhausted = minima.is_confirmed(1) && !problem.motion.first_guesses(problem.times[0]).is_empty();
            // What is left of a misfit gets a smaller window of its own. A cost near zero is noise that has exploded.
            let fits = |minima: &Minima<'_>| {
                GROWTH * misfit(minima) < at_first && WIDENING * minima.best().cost > problem.measured as f64
            };
            if !(is_routine || is_exhausted || problem.has_linear_models() || at_first == 0) {
                let is_gross = is_gross(minima.best().cost / level, problem);
                filters::run(minima, seed, if is_gross { Doubt::GrossMisfit } else { Doubt::SlightMisfit }, &fits);
            }
        })
    }

    /// Where a loss has rejected more measurements in a row than it kept before them, the wrong ones may
    /// have been kept. So the track is begun again among the rejected. Returns whether that was better.
    fn reopen_rejected(&mut self, misfits: &[Range<usize>]) -> bool {
        let (weights, problem, mut has_changed) = (self.weights, self.weights.problem, false);
        let count = |steps: Range<usize>| problem.slots(steps).len();
        let is_weighty = |own: &&Range<usize>| own.start > 0 && 2 * count((*own).clone()) > count(0..own.start);
        for misfit in misfits.iter().filter(is_weighty).filter(|_| !problem.has_convex_losses()) {
            let middle = problem.measured_steps(misfit.start.midpoint(misfit.end)..misfit.end).next();
            let middle = middle.unwrap_or(misfit.start);
            let rest = problem.stretch(middle..problem.steps(), Prior::flat(&self.track.means[middle]));
            let Some(later) = convex(&weights.over(&rest), self.descender) else { continue };
            let mut start = Means::repeated(&later[0], problem.steps());
            start.set_part(middle, &later);
            has_changed |= self.search(0..problem.steps(), &mut |minima| minima.offer(Some(start.clone()))).is_some();
        }
        has_changed
    }
}
