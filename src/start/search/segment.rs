//! Settles one segment of a log: solves it cheaply, and searches windows about whatever is in doubt.

use std::ops::Range;

use super::descent::{Candidate, Descender, ROUGH};
use super::filters::Doubt;
use super::minima::{Minima, ends_apart, partings};
use super::misfit::{Experience, Residuals};
use super::rest::Rest;
use super::{Ambiguity, filters, openings, width};
use crate::backend::Past;
use crate::linearize::{Linearized, Regressed, Weights};
use crate::problem::{Means, Prior};
use crate::start::thresholds::{
    DESCENT, FINAL_DESCENT, FINAL_TOLERANCE, GROWTH, HOPELESS, MARGIN, PLAINLY, SAMPLE, SHORT_DESCENT, SWEEPS,
    WIDE_MARGIN, WIDENING,
};
use crate::start::{filtered, first_pass, is_gross};

pub(super) struct Segment<'a> {
    pub weights: &'a Weights<'a>,
    descender: &'a Descender,
    has_rest: bool,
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
        rest: Option<&Rest>,
        experience: Experience,
        show: &'a mut dyn FnMut(&Candidate),
    ) -> Option<Self> {
        let (problem, has_rest) = (weights.problem, rest.is_some());
        let at_guess = || Means::repeated(&weights.prior.mean, problem.steps());
        let straight = |near: Means| rest?.minimum(weights, descender, near);
        let from_rest = problem.has_linear_sensors().then(|| straight(at_guess())).flatten();
        let is_filtered = from_rest.is_none();
        let descend = |start: Means| descender.descend(weights, start, SHORT_DESCENT);
        let first = from_rest.or_else(|| descend(filtered(weights))).or_else(|| descend(at_guess()));
        // Where every descent breaks down, the search still needs a track to doubt.
        let first = first.or_else(|| descender.descend(weights, at_guess(), 0))?;
        let spins = is_filtered && has_rest && first.curvature(problem).is_strong(0..problem.steps());
        let straightened = spins.then(|| straight(first.means.clone())).flatten();
        let (first, second) = straightened.map_or((first.clone(), None), |straight| (straight, Some(first)));
        let mut minima = Minima::new((weights, descender), None, has_rest, first);
        minima.admit(second);
        if is_filtered {
            minima.offer(convex(weights, descender));
        }
        let ambiguity = Ambiguity { rivals: minima.rivals().collect(), ..Ambiguity::default() };
        let (track, past) = (minima.best().clone(), Past::default());
        Some(Self {
            weights,
            descender,
            has_rest,
            show,
            track,
            ambiguity,
            regressed: None,
            experience,
            searches: 0,
            past,
        })
    }

    pub fn settle(&mut self, explores: bool) {
        self.search_misfits();
        if self.search_openings() {
            self.search_misfits();
        }
        if explores {
            self.search_wide_stretches();
        }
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
    fn windows(&self, doubts: Vec<Range<usize>>, margin: usize) -> Vec<Range<usize>> {
        self.weights.problem.widened(doubts, margin * self.weights.problem.n.max(3))
    }

    /// The first doubt: residuals that fail a χ² test.
    fn search_misfits(&mut self) {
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
                if is_long && self.mend(sample.clone(), false).is_none() && residuals.level(&sample) > level {
                    self.experience.level = residuals.level(&sample);
                    continue;
                }
                let excess = residuals.excess(&window, level);
                let is_routine = self.experience.is_routine(excess);
                // The fault may lie before the window, in what it was tied to.
                let is_early = (1..GROWTH * window.len()).contains(&window.start) && !self.has_rest;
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
        let (level, seed) = (self.experience.level, self.searches);
        self.search(window, &mut |minima| {
            let (weights, problem) = (minima.weights, minima.weights.problem);
            let misfit = |minima: &Minima<'_>| -> usize {
                Residuals::new(weights, &minima.best().means).misfits(level).iter().map(Range::len).sum()
            };
            let at_first = misfit(minima);
            minima.offer(convex(weights, minima.descender));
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

    /// The second doubt: other first states that the measurements allow. Returns whether the track has changed.
    fn search_openings(&mut self) -> bool {
        let (problem, mut has_changed) = (self.weights.problem, false);
        let mut found = openings::mirror_images(self.weights, &self.track);
        let constants = openings::unknown_constants(problem, &self.weights.prior, &self.track.means);
        let unsigned = openings::unsigned(self.weights, &self.track.means);
        if !(constants.is_empty() && unsigned.is_empty()) && found.first().is_none_or(|(steps, _)| steps.start > 0) {
            found.insert(0, (0..0, Vec::new()));
        }
        for (Range { start: step, end }, shifts) in found {
            let window = problem.behind(step, MARGIN * problem.n)..problem.ahead(end, MARGIN * problem.n);
            let change = self.search(window.clone(), &mut |minima| {
                let (own, constants) = (minima.best().means.clone(), if step == 0 { &constants[..] } else { &[] });
                for shift in &shifts {
                    let start =
                        openings::shifted(minima.weights, &own, step - window.start, shift, !constants.is_empty());
                    minima.offer(Some(start));
                }
                for components in unsigned.iter().filter(|_| step == 0) {
                    minima.offer(openings::negated(minima.weights, &minima.best().means, components));
                }
                for start in openings::symmetric_tracks(minima.weights, &own[0], constants) {
                    let step = |means: Means| minima.descender.one_step(minima.weights, means);
                    let stepped = step(start.clone()).and_then(|(means, _)| step(means));
                    if stepped.is_some_and(|(_, cost)| cost < minima.best().cost + HOPELESS) {
                        minima.offer(Some(start));
                    }
                }
            });
            if change.is_some() {
                has_changed = true;
                self.descend(DESCENT);
            }
        }
        has_changed
    }

    /// The third doubt: a posterior so wide that other minima fit as well. Only independent filters find those.
    fn search_wide_stretches(&mut self) {
        let problem = self.weights.problem;
        let wide = width::wide_stretches(self.weights, self.descender, &self.track, self.has_rest);
        let windows = self.windows(wide, WIDE_MARGIN);
        // Only a sensor can draw the most probable track away from the probable ones, as a bearing's does.
        if !windows.is_empty() && !problem.has_linear_sensors() {
            let regressed = self.track.curvature(problem).regressed_over(windows.clone());
            let track = self.descender.regress(self.weights, &regressed, self.track.clone(), ROUGH);
            // A cloud that has widened until it excuses any misfit cannot compare minima.
            if let Some(track) = track.filter(|track| PLAINLY * track.cost > self.track.cost) {
                (self.track, self.regressed) = (track, Some(regressed));
            }
        }
        let mut reached = 0;
        for window in &windows {
            let (seed, mut unconfirmed) = (self.searches, None);
            let mut explore = |minima: &mut Minima<'_>| {
                if minima.regressed.is_some() {
                    let pass = first_pass(minima.weights, Some(&minima.descender.points), false);
                    minima.offer(pass.ok().map(|pass| pass.means));
                }
                filters::run(minima, seed, Doubt::Width, &|_| false);
                unconfirmed = minima.unconfirmed();
            };
            if window.end > reached {
                reached = self.search(window.clone(), &mut explore).unwrap_or(0);
                self.ambiguity
                    .unconfirmed
                    .extend(unconfirmed.map(|own| window.start + own.start..window.start + own.end));
            }
        }
        // The windows' own ends are rough.
        match &self.regressed {
            Some(regressed) => {
                match self.descender.regress(self.weights, regressed, self.track.clone(), (DESCENT, FINAL_TOLERANCE)) {
                    Some(track) => self.track = track,
                    None => self.regressed = None,
                }
            }
            // Joined stretches of a chaotic track can leave a misfit at their seam.
            None if !windows.is_empty() => {
                self.descend(FINAL_DESCENT);
                self.search_misfits();
            }
            None if !self.track.has_converged => self.descend(FINAL_DESCENT),
            None => {}
        }
    }

    /// Lets `propose` offer starts for `window`, and takes what is better. Minima that are still
    /// apart at its end are followed until the data settle them. Returns where the change ends, if there is one.
    fn search(&mut self, mut window: Range<usize>, propose: &mut dyn FnMut(&mut Minima<'_>)) -> Option<usize> {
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
            let mut minima = Minima::new(
                (&weights, self.descender),
                regressed,
                self.has_rest && regressed.is_none(),
                present.clone(),
            );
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
fn convex(weights: &Weights<'_>, descender: &Descender) -> Option<Means> {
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
