//! The automatic start: solve cheaply, examine the result, and search only where there is doubt.
//!
//! A long log is settled in overlapping segments, each tied to the one before. So a filter that loses
//! the track spoils one segment at most, and the search's memory does not grow with the log.

mod ambiguity;
mod descent;
mod filters;
mod mending;
mod minima;
mod misfit;
mod openings;
mod rest;
mod segment;
mod width;

use std::ops::Range;
use std::time::Instant;

pub(crate) use ambiguity::{Alternative, Ambiguity};
use descent::{Candidate, Descender};
use misfit::Experience;
use rest::Rest;
use segment::Segment;

use super::filtered;
use super::thresholds::{DESCENT, FINAL_DESCENT, GROWTH, OVERLAP, SEGMENT};
use crate::backend::Backend;
use crate::error::Result;
use crate::iterate::{Buffers, Estimate, Observer, Progress};
use crate::kernel::{interrupt, threads};
use crate::linearize::{Curvatures, Linearized, Regressed, SigmaPoints, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem};

/// A start, with what the search learnt.
pub(crate) struct Found {
    /// It has covariances where `regressed` needs them.
    pub estimate: Estimate,
    /// Where the posterior calls for sigma points, if anywhere.
    pub regressed: Option<Vec<Regressed>>,
    pub ambiguity: Ambiguity,
}

impl From<Estimate> for Found {
    fn from(estimate: Estimate) -> Self {
        Self { estimate, regressed: None, ambiguity: Ambiguity::default() }
    }
}

/// Unless it `explores`, only residuals and openings raise doubt.
pub(crate) fn search(
    weights: &Weights<'_>,
    (explores, parallel): (bool, bool),
    buffers: &mut Buffers,
    observer: Option<Observer<'_>>,
) -> Result<Found> {
    if weights.problem.has_linear_models() && weights.problem.has_convex_losses() {
        let start = weights.problem.has_densities().then(|| from_stand_ins(weights, parallel, buffers)).flatten();
        return Ok(Estimate::from(start.unwrap_or_else(|| filtered(weights))).into());
    }
    with_descender(weights.problem, parallel, buffers, |descender| by_segments(weights, descender, explores, observer))
}

/// The minimum of linear models whose densities have given way to their Gaussian stand-ins.
fn from_stand_ins(weights: &Weights<'_>, parallel: bool, buffers: &mut Buffers) -> Option<Means> {
    let (problem, weights) = (weights.problem, weights.made_convex().with_curvatures(Curvatures::StandIn));
    let mut means = Means::repeated(&weights.prior.mean, problem.steps());
    buffers.solver.select(Backend::Auto, parallel && threads::worthwhile(problem.steps(), problem.n));
    buffers.smooth_step(&Linearized::taylor(&weights, means.flat())).ok()?;
    problem.space.add(means.flat_mut(), 1.0, buffers.step());
    Some(means)
}

/// Where the posterior below a start that was not searched for calls for sigma points, if anywhere.
pub(crate) fn regressed_where_wide(
    weights: &Weights<'_>,
    start: Means,
    parallel: bool,
    buffers: &mut Buffers,
) -> Option<Vec<Regressed>> {
    let problem = weights.problem;
    let choose = |descender: &Descender| {
        let track = descender.descend(weights, start, DESCENT)?;
        let wide = width::wide_stretches(weights, descender, &track, Rest::of(problem).is_some());
        (!wide.is_empty()).then(|| track.curvature(problem).regressed_over(wide))
    };
    with_descender(problem, parallel, buffers, choose).ok()?
}

fn with_descender<T>(
    problem: &Problem,
    parallel: bool,
    buffers: &mut Buffers,
    work: impl FnOnce(&Descender) -> T,
) -> Result<T> {
    let points = UnitPoints::new(SigmaPoints::default(), problem.n)?;
    let descender = Descender { buffers: std::mem::take(buffers).into(), points, parallel };
    let result = work(&descender);
    *buffers = descender.buffers.into_inner();
    Ok(result)
}

fn by_segments(
    weights: &Weights<'_>,
    descender: &Descender,
    explores: bool,
    mut observer: Option<Observer<'_>>,
) -> Found {
    let (problem, steps) = (weights.problem, weights.problem.steps());
    let mut found = Found::from(Estimate::from(Means::repeated(&weights.prior.mean, steps)));
    let (rest, mut prior, mut experience, mut clock) =
        (Rest::of(problem), weights.prior.clone(), Experience::NONE, Instant::now());
    // Which measurements are the outliers is a vote of the whole log, which linear models can afford.
    let mut span = 0..if problem.has_linear_models() { steps } else { segment_end(problem, 0) };
    while !interrupt::is_stopped() {
        let part = problem.stretch(span.clone(), prior.clone());
        let (part_weights, first, means) = (weights.over(&part), span.start, &mut found.estimate.means);
        let mut show = |track: &Candidate| {
            let Some(observer) = &mut observer else { return };
            means.set_part(first, &track.means);
            let (searched, seconds) = (first as f64 / steps as f64, clock.elapsed().as_secs_f64());
            // An observer that ends a search interrupts the whole solve.
            _ = observer(&Progress::of_search(problem, means, searched, track.cost, seconds));
            clock = Instant::now();
        };
        let Some(mut segment) = Segment::new((&part_weights, descender), rest.as_ref(), experience, &mut show) else {
            found.estimate.means.set_part(first, &filtered(&weights.over(&problem.stretch(first..steps, prior))));
            break;
        };
        segment.search_misfits();
        if segment.search_openings() {
            segment.search_misfits();
        }
        if explores {
            segment.search_wide_stretches();
        }
        // The slow steps that a hard stretch needs are taken here, where they do not cost a pass over the whole log.
        if span.len() < steps && segment.searches > 0 && segment.regressed.is_none() {
            segment.descend(FINAL_DESCENT);
        }
        // The next segment begins late in this one, at a step that is determined and has no rival.
        let is_settled = |k: &usize| segment.ambiguity.rivals.iter().all(|rival| !rival.steps.contains(k));
        let cut = (span.len() / 2..part.behind(span.len(), OVERLAP)).rfind(is_settled);
        let Some(cut) = (span.end == steps).then_some(span.len()).or(cut.filter(|_| segment.track.is_determined))
        else {
            span.end = steps.min(first + GROWTH * span.len());
            continue;
        };
        if span.end < steps {
            (prior, experience) = (segment.prior_at(cut), segment.experience);
        }
        let Segment { track, ambiguity, regressed, .. } = segment;
        (span.end < steps).then(|| show(&track));
        found.take(problem, first..first + cut, (&track, ambiguity, regressed));
        if span.end == steps {
            break;
        }
        span = first + cut..segment_end(problem, first + cut);
    }
    found.ambiguity.rivals.sort_by(|a, b| a.log_odds.total_cmp(&b.log_odds));
    found
}

/// A short remainder joins the segment before it.
fn segment_end(problem: &Problem, first: usize) -> usize {
    let end = problem.ahead(first, SEGMENT);
    if problem.ahead(end, SEGMENT / 2) == problem.steps() { problem.steps() } else { end }
}

impl Found {
    /// Takes the first steps of a segment, which are `steps` of the log.
    fn take(
        &mut self,
        problem: &Problem,
        steps: Range<usize>,
        (track, ambiguity, regressed): (&Candidate, Ambiguity, Option<Vec<Regressed>>),
    ) {
        let (n, all) = (problem.n, problem.steps());
        self.estimate.means.set_part(steps.start, &track.means);
        self.ambiguity.include(ambiguity, steps.clone());
        if let Some(regressed) = regressed {
            let whole = self.regressed.get_or_insert_with(|| vec![Regressed::Nothing; all]);
            whole[steps.clone()].copy_from_slice(&regressed[..steps.len()]);
            let covariances =
                self.estimate.covariances.get_or_insert_with(|| Blocks::from_flat(n, vec![0.0; all * n * n]));
            steps.zip(track.covariances.iter()).for_each(|(k, block)| covariances[k].copy_from_slice(block));
        }
    }
}
