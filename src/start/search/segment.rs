//! One segment of a log: its cheap solve, and the search of a window of it.

use std::ops::Range;

use super::Ambiguity;
use super::descent::{Candidate, Descender};
use super::minima::{Minima, ends_apart, partings};
use super::misfit::Experience;
use super::rest::Rest;
use crate::backend::Past;
use crate::linearize::{Linearized, Regressed, Weights};
use crate::problem::{Means, Prior};
use crate::start::thresholds::{GROWTH, SHORT_DESCENT};
use crate::start::{filtered, first_pass};

pub(super) struct Segment<'a> {
    pub weights: &'a Weights<'a>,
    pub descender: &'a Descender,
    pub rest: Option<&'a Rest>,
    /// Shows the best track so far.
    show: &'a mut dyn FnMut(&Candidate),
    pub track: Candidate,
    pub ambiguity: Ambiguity,
    /// Where the posterior is wide, and `track` has the moments that sigma points give.
    pub regressed: Option<Vec<Regressed>>,
    pub experience: Experience,
    /// The windows searched so far, which also seeds the next.
    pub searches: usize,
    past: Past,
}

impl<'a> Segment<'a> {
    /// The cheap solve.
    pub fn new(
        (weights, descender): (&'a Weights<'a>, &'a Descender),
        rest: Option<&'a Rest>,
        experience: Experience,
        show: &'a mut dyn FnMut(&Candidate),
    ) -> Option<Self> {
        let problem = weights.problem;
        let at_guess = || Means::repeated(&weights.prior.mean, problem.steps());
        let straight = |near: Means| rest?.minimum(weights, descender, near);
        let from_rest = problem.has_linear_sensors().then(|| straight(at_guess())).flatten();
        let is_filtered = from_rest.is_none();
        let descend = |start: Means| descender.descend(weights, start, SHORT_DESCENT);
        let first = from_rest.or_else(|| descend(filtered(weights))).or_else(|| descend(at_guess()));
        // Where every descent breaks down, the search still needs a track to doubt.
        let first = first.or_else(|| descender.descend(weights, at_guess(), 0))?;
        let spins = is_filtered && rest.is_some() && first.curvature(problem).is_strong(0..problem.steps());
        let straightened = spins.then(|| straight(first.means.clone())).flatten();
        let (first, second) = straightened.map_or((first.clone(), None), |straight| (straight, Some(first)));
        let mut minima = Minima::new((weights, descender), None, first);
        minima.admit(second);
        if is_filtered {
            minima.offer(convex(weights, descender));
        }
        let ambiguity = Ambiguity { rivals: minima.rivals().collect(), ..Ambiguity::default() };
        let (track, past) = (minima.best().clone(), Past::default());
        Some(Self { weights, descender, rest, show, track, ambiguity, regressed: None, experience, searches: 0, past })
    }

    /// What the steps before `step` say of it.
    pub fn prior_at(&self, step: usize) -> Prior {
        let (regressed, means) = (self.regressed.as_deref(), self.track.means.flat());
        let spread = regressed.map(|_| (&self.descender.points, self.track.covariances.flat()));
        self.past.prior(&Linearized { spread, regressed, ..Linearized::taylor(self.weights, means) }, step)
    }

    pub fn descend(&mut self, iterations: usize) {
        if let Some(track) = self.descender.descend(self.weights, self.track.means.clone(), iterations) {
            self.track = track;
        }
    }

    /// `doubts` with `margin` steps for each component on either side, joined where those meet.
    pub fn windows(&self, doubts: Vec<Range<usize>>, margin: usize) -> Vec<Range<usize>> {
        self.weights.problem.widened(doubts, margin * self.weights.problem.n.max(3))
    }

    /// Lets `propose` offer starts for `window`, and takes what is better. Minima that are still
    /// apart at its end are followed until the data settle them. Returns where the change ends, if there is one.
    pub fn search(&mut self, mut window: Range<usize>, propose: &mut dyn FnMut(&mut Minima<'_>)) -> Option<usize> {
        let (whole, mut unsettled) = (self.weights.problem, Vec::<Candidate>::new());
        self.searches += 1;
        loop {
            (self.show)(&self.track);
            let problem = whole.stretch(window.clone(), self.prior_at(window.start));
            let (weights, regressed) =
                (self.weights.over(&problem), self.regressed.as_ref().map(|all| &all[window.clone()]));
            let present = match window.len() == whole.steps() {
                true => self.track.clone(),
                false => self.descender.minimum(&weights, regressed, self.track.means.part(window.clone()))?,
            };
            let mut minima = Minima::new((&weights, self.descender), regressed, present.clone());
            if unsettled.is_empty() {
                propose(&mut minima);
            }
            for candidate in &unsettled {
                minima.offer(Some(continued(&weights, &candidate.means)));
            }
            unsettled = minima.unsettled();
            unsettled.push(minima.best().clone());
            unsettled.retain(|other| ends_apart(&problem, &present, other));
            if window.end < whole.steps() && !unsettled.is_empty() {
                window.end = whole.steps().min(window.start + GROWTH * window.len());
                continue;
            }
            let (best, changes) = (minima.best(), partings(&problem, &present, minima.best()));
            for (changed, _) in &changes {
                // A rival that was found earlier may be what is now the best.
                let (start, end) = (window.start + changed.start, window.start + changed.end);
                self.ambiguity.rivals.retain(|rival| rival.steps.end <= start || end <= rival.steps.start);
            }
            // Sigma points move the whole window, and Taylor expansion only what has changed.
            let taken = changes.iter().map(|(steps, _)| steps.clone()).chain(regressed.map(|_| 0..window.len()));
            for k in taken.flatten() {
                self.track.means[window.start + k].copy_from_slice(&best.means[k]);
                self.track.covariances[window.start + k].copy_from_slice(&best.covariances[k]);
            }
            self.ambiguity
                .include(Ambiguity { rivals: minima.rivals().collect(), ..Ambiguity::default() }, window.clone());
            return (!changes.is_empty()).then_some(window.end);
        }
    }
}

/// Under Cauchy's loss a filter rejects a wild fix, but may also lose a real manoeuvre for good.
/// Huber's does neither, so its minimum is worth a try.
pub(super) fn convex(weights: &Weights<'_>, descender: &Descender) -> Option<Means> {
    let convex = (!weights.problem.has_convex_losses()).then(|| weights.made_convex())?;
    Some(descender.descend(&convex, filtered(&convex), SHORT_DESCENT)?.means)
}

/// `means`, which cover the first steps of `weights`, carried on to its end by a first pass.
fn continued(weights: &Weights<'_>, means: &Means) -> Means {
    let (problem, last, mut longer) = (weights.problem, means.steps() - 1, means.clone());
    let prior = Past::default().prior(&Linearized::taylor(weights, means.flat()), last);
    longer.resize(problem.steps());
    if let Ok(pass) = first_pass(&weights.over(&problem.stretch(last..problem.steps(), prior)), None, false) {
        longer.set_part(last, &pass.means);
    }
    longer
}
