//! Searches where the posterior is wide. Other minima there fit as well as the one in hand, so residuals
//! raise no doubt, and only independent runs of a filter with many hypotheses find them.

use std::ops::{ControlFlow, Range};

use super::candidate::{Candidate, DESCENT, rough};
use super::pool::{News, Pool, Rival, ends_apart, last_settled, partings};
use super::remedies::{Pause, loosened};
use super::segment::{Segment, Show};
use super::width::wide_stretches;
use super::{hypotheses, stand_in};
use crate::iterate::{Estimate, Plan};
use crate::linearize::Regressed;
use crate::start::first_pass;

/// Measured steps, for each component of the state, that are searched on either side of a wide stretch.
/// A sensor's mirror images part slowly, and the minima that the motion makes part soon.
const SENSOR_MARGIN: usize = 48;
const MOTION_MARGIN: usize = 24;
/// The length of a long window's pieces, and how much of each is searched again with the next, in margins.
const PIECE_MARGINS: usize = 5;
const OVERLAP_MARGINS: usize = 2;
/// The hypotheses of a filter with sigma points, and of a much cheaper one with Taylor expansion.
const REGRESSED_HYPOTHESES: usize = 12;
const EXPANDED_HYPOTHESES: usize = 24;
/// Filters are run until so many in a row bring nothing new, or there have been so many.
const REGRESSED_PATIENCE: usize = 2;
const EXPANDED_PATIENCE: usize = 3;
const MOST_RUNS: u64 = 4;
/// The iterations and the tolerance with which sigma points settle the track that was chosen.
const POLISH: (usize, f64) = (30, 0.01);
/// The process noise is tried at this many levels, each this share of the one before.
const LEVELS: i32 = 5;
const LEVEL_RATIO: f64 = 1.0 / 3.0;
/// The log-likelihood that a lower level must gain.
const LEAST_GAIN: f64 = 0.5;

/// What the search of a window found.
struct Finding {
    best: Candidate,
    /// Their steps are the segment's.
    rivals: Vec<Rival>,
    /// Whether `best` is anywhere another minimum than the track in hand.
    has_changed: bool,
    /// Whether minima are still apart at the window's end.
    ends_apart: bool,
}

impl Segment<'_> {
    pub(super) fn explore_wide_stretches(&mut self, show: Show<'_>) -> ControlFlow<()> {
        let problem = self.weights.problem;
        let wide = wide_stretches(self.weights, self.descender, &self.track, self.rest.is_some());
        if wide.is_empty() {
            return ControlFlow::Continue(());
        }
        let margin = if problem.has_linear_sensors() { MOTION_MARGIN } else { SENSOR_MARGIN };
        let (windows, mut reached) = (self.windows(wide, margin), 0);
        // Only a sensor can draw the most probable track away from the probable ones, as a bearing's does.
        let regressed =
            (!problem.has_linear_sensors()).then(|| self.track.survey(problem).regressed_over(windows.clone()));
        for mut window in windows {
            while window.end > reached {
                if let Some(regressed) = &regressed {
                    window.start = self.explore_leading_pieces(window.clone(), regressed, show)?;
                }
                match self.explore(window.clone(), regressed.as_deref(), show)? {
                    Some(finding) if finding.ends_apart && window.end < problem.steps() => {
                        window.end = problem.steps().min(window.end + 3 * window.len());
                    }
                    finding => {
                        finding.into_iter().for_each(|finding| self.adopt(window.clone(), finding));
                        reached = window.end;
                    }
                }
            }
        }
        // The windows' own ends are rough, and they may have been solved with less process noise.
        let Some(regressed) = regressed else {
            self.descend(DESCENT);
            return ControlFlow::Continue(());
        };
        let start = Estimate { covariances: Some(self.track.covariances.clone()), ..self.track.means.clone().into() };
        if let Some(track) = self.descender.regress(self.weights, &regressed, start, POLISH) {
            (self.track, self.regressed) = (track, Some(regressed));
        }
        ControlFlow::Continue(())
    }

    /// Explores a long `window` in overlapping pieces, and returns the step at which the last is to begin. A descent
    /// with sigma points has one step length, so over many hard stretches at once it settles none of them.
    fn explore_leading_pieces(
        &mut self,
        window: Range<usize>,
        regressed: &[Regressed],
        show: Show<'_>,
    ) -> ControlFlow<(), usize> {
        let problem = self.weights.problem;
        let margin = self.margin(SENSOR_MARGIN);
        let piece_from = |first: usize| first..problem.ahead(first, PIECE_MARGINS * margin);
        let mut piece = piece_from(window.start);
        while problem.ahead(piece.end, margin) < window.end {
            let Some(mut finding) = self.explore(piece.clone(), Some(regressed), show)? else { break };
            let latest = problem.behind(piece.end, OVERLAP_MARGINS * margin);
            match last_settled(problem.ahead(piece.start, margin)..latest, self.rivals.iter().chain(&finding.rivals)) {
                Some(cut) => {
                    // The next piece judges the later rivals with more data.
                    finding.rivals.retain(|rival| rival.steps.end <= cut);
                    self.adopt(piece, finding);
                    piece = piece_from(cut);
                }
                None => piece.end = window.end.min(piece.end + piece.len()),
            }
        }
        ControlFlow::Continue(piece.start)
    }

    /// Finds nothing if even the present track cannot be descended from.
    fn explore(
        &self,
        window: Range<usize>,
        regressed: Option<&[Regressed]>,
        show: Show<'_>,
    ) -> ControlFlow<(), Option<Finding>> {
        let (problem, descender) = (self.window(window.clone(), regressed), self.descender);
        let regressed = regressed.map(|all| &all[window.clone()]);
        let (weights, mut pause) = (self.weights.over(&problem), || show(&self.track.means, self.track.cost));
        let start = self.track.means.part(window.clone());
        let present = match regressed {
            Some(regressed) => descender.regress(&weights, regressed, start.into(), rough(&problem)),
            None => descender.descend(&weights, start, DESCENT),
        };
        let Some(present) = present else { return ControlFlow::Continue(None) };
        let mut stated = Pool::new(&weights, descender, regressed, false, present.clone());
        let cheap_start = match regressed {
            Some(_) => first_pass(&weights, Some(&descender.points), true).ok(),
            None => loosened(&stated, 1e2).map(Estimate::from),
        };
        cheap_start.map(|start| stated.offer(start));
        run_filters(&mut stated, 0..1, &mut pause)?;
        let scale = process_scale(&stated);
        let scaled = weights.with_process_scale(scale);
        let mut pool = (scale < 1.0).then(|| stated.reweighted(&scaled)).flatten().unwrap_or(stated);
        run_filters(&mut pool, 10..10 + MOST_RUNS, &mut pause)?;

        ControlFlow::Continue(Some(Finding {
            ends_apart: !pool.unsettled().is_empty() || ends_apart(&problem, &present, &pool.best().means),
            has_changed: !partings(&problem, &present, &pool.best().means).is_empty(),
            rivals: pool.rivals().into_iter().map(|rival| rival.delayed(window.start)).collect(),
            best: pool.into_best(),
        }))
    }

    fn adopt(&mut self, window: Range<usize>, Finding { best, rivals, has_changed, .. }: Finding) {
        // A rival that was found earlier may be what is now the best.
        self.rivals.retain(|rival| !has_changed || !rival.overlaps(&window));
        self.rivals.extend(rivals);
        self.track.means.set_part(window.start, &best.means);
        for (k, covariance) in window.zip(best.covariances.iter()) {
            self.track.covariances[k].copy_from_slice(covariance);
        }
    }
}

/// One run for each seed, for as long as they bring news. Overstated process noise lets a filter fly off,
/// so one that goes astray is followed by one with less. The pool still judges by its own noise.
fn run_filters(pool: &mut Pool<'_>, seeds: Range<u64>, pause: Pause<'_>) -> ControlFlow<()> {
    let mut complete = pool.weights.with_prior(stand_in::from_track(pool.weights, pool.best()));
    let points = pool.regresses().then_some(&pool.descender.points);
    let (count, patience) = match points {
        Some(_) => (REGRESSED_HYPOTHESES, REGRESSED_PATIENCE),
        None => (EXPANDED_HYPOTHESES, EXPANDED_PATIENCE),
    };
    let mut idle = 0;
    for seed in seeds {
        let news = hypotheses::filter(&complete, points, count, seed).map_or(News::Astray, |path| pool.offer(path));
        match news {
            News::Astray => complete = complete.with_process_scale(LEVEL_RATIO * complete.process_scale),
            News::Confirmed | News::Nothing => idle += 1,
            News::Rival | News::Better => idle = 0,
        }
        pause()?;
        if idle == patience {
            break;
        }
    }
    ControlFlow::Continue(())
}

/// The share of the stated process noise that the best track makes likeliest. People overstate it to be
/// safe, which invents wild tracks that fit as well as the true one.
fn process_scale(pool: &Pool<'_>) -> f64 {
    let (mut means, mut best) = (pool.best().means.clone(), (f64::INFINITY, 1.0));
    for scale in (0..LEVELS).map(|level| LEVEL_RATIO.powi(level)) {
        let weights = pool.weights.with_process_scale(scale);
        let Some(outcome) = pool.descender.run(&weights, Plan::rough(3, false), means.into()) else { break };
        let sweep = outcome.sweep;
        let deviance = sweep.predicted_cost() + sweep.volume(0.0);
        if deviance > best.0 - LEAST_GAIN {
            break;
        }
        (best, means) = ((deviance, scale), outcome.estimate.means);
    }
    best.1
}
