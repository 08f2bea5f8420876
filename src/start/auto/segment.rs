//! Settles one segment of a log: solves it cheaply, and searches windows about whatever is in doubt.

use std::ops::{ControlFlow, Range};

use super::candidate::{Candidate, DESCENT, Descender, PATIENT_DESCENT};
use super::cheap::{self, Rest};
use super::misfit::{Experience, Fit};
use super::past::Past;
use super::pool::{Pool, Rival, ends_apart, partings};
use super::probes::Opening;
use super::remedies::{self, Doubt, HEAD, Pause};
use crate::iterate::Plan;
use crate::linearize::{Linearized, Regressed, Weights};
use crate::problem::{Means, Prior, Problem};

/// Measured steps, for each component of the state, that a window has on either side of a doubt.
const MARGIN: usize = 8;
/// Measured steps that are searched first, to tell whether a long misfit is only understated noise.
const SAMPLE: usize = 128;
/// The steps before a window are many if they are this many times its own.
const LONG_PAST: usize = 4;
/// How often the whole segment is examined for misfits.
const MOST_SWEEPS: usize = 4;

/// Measured steps, for each component of the state, on which an opening is first probed.
const SHORTEST_HEAD: usize = 4;
/// A head fixes the state once its sensors bend less than this across its posterior.
const FIXED_BEND: f64 = 0.3;

/// Shows the best track so far and its cost. `Break` ends the search.
pub(super) type Show<'a> = &'a mut dyn FnMut(&Means, f64) -> ControlFlow<()>;
/// A search of one window's pool.
type Search<'a> = &'a mut dyn FnMut(&mut Pool<'_>, Pause<'_>) -> ControlFlow<()>;

pub(super) struct Segment<'a> {
    pub weights: &'a Weights<'a>,
    pub descender: &'a Descender,
    pub rest: Option<&'a Rest>,
    pub track: Candidate,
    pub rivals: Vec<Rival>,
    /// Where the posterior is wide, and `track` has the moments that sigma points give.
    pub regressed: Option<Vec<Regressed>>,
    pub experience: Experience,
    /// Whether `track` is the minimum below the first pass.
    is_filtered: bool,
    searches: u64,
    past: Past,
}

impl<'a> Segment<'a> {
    /// The cheap solve.
    pub fn new(
        weights: &'a Weights<'a>,
        descender: &'a Descender,
        rest: Option<&'a Rest>,
        experience: Experience,
    ) -> Option<Self> {
        let problem = weights.problem;
        let filtered = || descender.descend(weights, cheap::filtered(weights), DESCENT);
        let calm = |near: Means| rest?.calm_minimum(weights, descender, near);
        let at_guess = || Means::repeated(&weights.prior.mean, problem.steps());
        let from_rest = problem.has_linear_sensors().then(|| calm(at_guess())).flatten();
        let mut is_filtered = from_rest.is_none();
        let mut candidates =
            vec![from_rest.or_else(filtered).or_else(|| descender.descend(weights, at_guess(), DESCENT))?];
        if is_filtered && rest.is_some() && candidates[0].is_blurred(problem, 0..problem.steps()) {
            candidates.extend(calm(candidates[0].means.clone()));
            is_filtered = false;
        }
        let mut pool = Pool::new(weights, descender, None, rest.is_some(), candidates.pop()?);
        candidates.into_iter().for_each(|candidate| _ = pool.admit(candidate));
        if is_filtered && !problem.has_convex_losses() {
            cheap::convex(weights, descender).map(|start| pool.offer(start));
        }
        let (rivals, track) = (pool.rivals(), pool.into_best());
        Some(Self {
            weights,
            descender,
            rest,
            track,
            rivals,
            regressed: None,
            experience,
            is_filtered,
            searches: 0,
            past: Past::default(),
        })
    }

    pub fn settle(&mut self, explores: bool, show: Show<'_>) -> ControlFlow<()> {
        self.mend_misfits(show)?;
        if self.probe_openings(show)? {
            self.mend_misfits(show)?;
        }
        if self.track.iterations.is_none() {
            self.descend(PATIENT_DESCENT);
        }
        if explores { self.explore_wide_stretches(show) } else { ControlFlow::Continue(()) }
    }

    /// Takes the slow steps that a hard stretch needs here, where they do not cost a pass over the whole log.
    pub fn polish(&mut self) {
        if self.searches > 0 && self.regressed.is_none() {
            let plan = Plan { tolerance: 1e-6, ..Plan::rough(PATIENT_DESCENT, true) };
            if let Some(track) = self.descender.by_plan(self.weights, plan, self.track.means.clone().into()) {
                self.track = track;
            }
        }
    }

    /// What the steps before `step` say of it.
    pub fn prior_at(&self, step: usize) -> Prior {
        self.past.prior(&self.model(self.regressed.as_deref()), step)
    }

    /// The problem of `steps`, with such a prior. The steps before are regressed as `regressed` says.
    pub(super) fn window(&self, steps: Range<usize>, regressed: Option<&[Regressed]>) -> Problem {
        self.past.window(&self.model(regressed), steps)
    }

    fn model<'m>(&'m self, regressed: Option<&'m [Regressed]>) -> Linearized<'m> {
        let spread = regressed.map(|_| (&self.descender.points, self.track.covariances.flat()));
        Linearized { spread, regressed, ..Linearized::taylor(self.weights, self.track.means.flat()) }
    }

    pub(super) fn descend(&mut self, iterations: usize) {
        if let Some(track) = self.descender.descend(self.weights, self.track.means.clone(), iterations) {
            self.track = track;
        }
    }

    /// The measured steps in a margin of so many for each component of the state.
    pub(super) fn margin(&self, per_component: usize) -> usize {
        per_component * self.weights.problem.n.max(3)
    }

    /// `doubts` with `margin` measured steps for each component on either side, joined where those meet.
    pub(super) fn windows(&self, doubts: Vec<Range<usize>>, margin: usize) -> Vec<Range<usize>> {
        let (problem, mut windows) = (self.weights.problem, Vec::<Range<usize>>::new());
        let margin = self.margin(margin);
        for doubt in doubts {
            let window = problem.behind(doubt.start, margin)..problem.ahead(doubt.end, margin);
            match windows.last_mut().filter(|last| last.end > window.start) {
                Some(last) => last.end = window.end,
                None => windows.push(window),
            }
        }
        windows
    }

    fn mend_misfits(&mut self, show: Show<'_>) -> ControlFlow<()> {
        let (problem, mut in_vain) = (self.weights.problem, Vec::<Range<usize>>::new());
        for _ in 0..MOST_SWEEPS {
            let fit = Fit::new(self.weights, &self.track.means);
            let mut misfits = fit.misfits(self.experience.level);
            misfits.retain(|misfit| {
                !in_vain.iter().any(|window| window.start <= misfit.start && misfit.end <= window.end)
            });
            let mut has_changed = self.reopen_rejected(&misfits, show)?;
            let (mut reached, level) = (0, self.experience.level);
            for window in self.windows(misfits, MARGIN).into_iter().filter(move |_| !has_changed) {
                if window.start < reached || self.experience.level > level {
                    continue;
                }
                let sample = window.start..problem.ahead(window.start, SAMPLE);
                let is_long = problem.ahead(sample.end, 3 * SAMPLE) < window.end;
                if is_long && self.mend(sample.clone(), false, show)?.is_none() && fit.level(&sample) > level {
                    self.experience.level = fit.level(&sample);
                    continue;
                }
                let excess = fit.excess(&window, level);
                let mended = self.mend(window.clone(), self.experience.is_routine(excess), show)?;
                self.experience.note(excess, mended.is_some());
                match mended {
                    Some(end) => (reached, has_changed) = (end, true),
                    None => in_vain.push(window),
                }
            }
            // The fault may lie before a window, in what it was tied to.
            if let Some(window) = in_vain.first().filter(|window| !has_changed && self.may_blame_past(window)) {
                let whole = 0..window.end;
                has_changed = self.mend(whole.clone(), false, show)?.is_some();
                in_vain.insert(0, whole);
            }
            if has_changed {
                self.descend(DESCENT);
            } else if self.experience.level == level {
                break;
            }
        }
        ControlFlow::Continue(())
    }

    /// Whether the steps before `window` are worth a search for its misfit. Where they are many, they are cleared
    /// if the log often strays from its model, or if the window fits no better without them.
    fn may_blame_past(&self, window: &Range<usize>) -> bool {
        if window.start == 0 || self.rest.is_some() {
            return false;
        }
        let fits_alone = || {
            let alone = self.weights.problem.stretch(window.clone(), Prior::flat(&self.track.means[window.start]));
            let weights = self.weights.over(&alone);
            let start = self.descender.descend(&weights, self.track.means.part(window.clone()), DESCENT)?;
            let (cost, mut pool) = (start.cost, Pool::new(&weights, self.descender, None, false, start));
            let doubt =
                Doubt { level: self.experience.level, is_filtered: false, is_routine: false, seed: self.searches };
            _ = remedies::mend(&mut pool, doubt, &mut || ControlFlow::Continue(()));
            let fits = Fit::new(&weights, &pool.best().means).misfits(self.experience.level).is_empty();
            pool.best().is_determined.then_some(fits || pool.best().cost < cost - 1.0)
        };
        window.start < LONG_PAST * window.len() || (!self.experience.often_strays() && fits_alone().unwrap_or(true))
    }

    fn mend(&mut self, window: Range<usize>, is_routine: bool, show: Show<'_>) -> ControlFlow<(), Option<usize>> {
        let (level, is_filtered) = (self.experience.level, self.is_filtered && window.start == 0);
        self.searches += 1;
        let doubt = Doubt { level, is_filtered, is_routine, seed: self.searches };
        self.search(window, show, &mut |pool, pause| remedies::mend(pool, doubt, pause))
    }

    /// Where a loss has rejected more measurements in a row than it kept before them, the wrong ones may
    /// have been kept. So the track is begun again among the rejected. Returns whether that was better.
    fn reopen_rejected(&mut self, misfits: &[Range<usize>], show: Show<'_>) -> ControlFlow<(), bool> {
        let (weights, problem, descender) = (self.weights, self.weights.problem, self.descender);
        let count = |steps: Range<usize>| problem.slots(steps).len();
        let is_weighty =
            |misfit: &&Range<usize>| misfit.start > 0 && 2 * count((*misfit).clone()) > count(0..misfit.start);
        let mut has_changed = false;
        for misfit in misfits.iter().filter(is_weighty).filter(|_| !problem.has_convex_losses()) {
            let middle =
                problem.measured_steps(misfit.start.midpoint(misfit.end)..misfit.end).next().unwrap_or(misfit.start);
            let rest = problem.stretch(middle..problem.steps(), Prior::flat(&self.track.means[middle]));
            let Some(later) = cheap::convex(&weights.over(&rest), descender) else { continue };
            let mut start = Means::repeated(&later[0], problem.steps());
            start.set_part(middle, &later);
            let offer: Search<'_> = &mut |pool, pause| {
                pool.offer(start.clone());
                pause()
            };
            has_changed |= self.search(0..problem.steps(), show, offer)?.is_some();
        }
        ControlFlow::Continue(has_changed)
    }

    /// Returns whether the track has changed.
    fn probe_openings(&mut self, show: Show<'_>) -> ControlFlow<(), bool> {
        let (problem, mut has_changed) = (self.weights.problem, false);
        for opening in Opening::all(self.weights, &self.track) {
            let first = problem.behind(opening.step, HEAD * problem.n);
            let window = first..self.head_end(first, opening.step);
            let probe: Search<'_> = &mut |pool, _| {
                for start in opening.probes(pool.weights, &pool.best().means, first) {
                    pool.offer(start);
                }
                ControlFlow::Continue(())
            };
            if self.search(window, show, probe)?.is_some() {
                has_changed = true;
                self.descend(DESCENT);
            }
        }
        ControlFlow::Continue(has_changed)
    }

    /// The end of a window from `first` that has enough measurements after `opening` to fix the state there.
    fn head_end(&self, first: usize, opening: usize) -> usize {
        let problem = self.weights.problem;
        let fixes_state = |end: usize| {
            let head = self.window(first..end, None);
            let solved = self.descender.descend(&self.weights.over(&head), self.track.means.part(first..end), 0);
            solved.is_some_and(|solved| {
                solved.is_determined && !solved.survey(&head).sensors_bend(0..head.steps(), FIXED_BEND)
            })
        };
        let ends = std::iter::successors(Some(SHORTEST_HEAD * problem.n), |count| Some(3 * count));
        ends.map(|count| problem.ahead(opening, count))
            .find(|&end| end == problem.steps() || fixes_state(end))
            .unwrap_or(problem.steps())
    }

    /// Searches `window` by Taylor expansion, and takes what is better. Returns where the change ends, if there is one.
    fn search(
        &mut self,
        mut window: Range<usize>,
        show: Show<'_>,
        search: Search<'_>,
    ) -> ControlFlow<(), Option<usize>> {
        let (steps, mut unsettled) = (self.weights.problem.steps(), Vec::<Candidate>::new());
        loop {
            let problem = self.window(window.clone(), None);
            let (weights, start) = (self.weights.over(&problem), self.track.means.part(window.clone()));
            let present = if window.len() == steps {
                Some(self.track.clone())
            } else {
                self.descender.descend(&weights, start, DESCENT)
            };
            let Some(present) = present else { return ControlFlow::Continue(None) };
            let mut pool = Pool::new(&weights, self.descender, None, self.rest.is_some(), present.clone());
            if unsettled.is_empty() {
                search(&mut pool, &mut || show(&self.track.means, self.track.cost))?;
            }
            for candidate in &unsettled {
                pool.offer(candidate.continued(&weights));
            }
            // Minima that are still apart at the window's end are followed until the data settle them.
            unsettled = pool.unsettled();
            unsettled.retain(|other| ends_apart(&problem, &present, &other.means));
            unsettled.extend(ends_apart(&problem, &present, &pool.best().means).then(|| pool.best().clone()));
            if window.end == steps || unsettled.is_empty() {
                let changes = partings(&problem, &present, &pool.best().means);
                for (changed, _) in &changes {
                    let changed_here = window.start + changed.start..window.start + changed.end;
                    self.rivals.retain(|rival| !rival.overlaps(&changed_here));
                    self.track.means.set_part(changed_here.start, &pool.best().means.part(changed.clone()));
                    self.is_filtered = false;
                }
                if window.len() == steps {
                    self.track = pool.best().clone();
                }
                self.rivals.extend(pool.rivals().into_iter().map(|rival| rival.delayed(window.start)));
                return ControlFlow::Continue((!changes.is_empty()).then_some(window.end));
            }
            window.end = steps.min(window.end + 3 * window.len());
        }
    }
}
