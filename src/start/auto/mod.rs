//! The automatic start: solve cheaply, examine the result, and search only where there is doubt.
//!
//! A long log is settled in overlapping segments, each tied to the one before. So a filter that loses
//! the track spoils one segment at most, and the search's memory does not grow with the log.

mod candidate;
mod cheap;
mod explore;
mod hypotheses;
mod misfit;
mod past;
mod pool;
mod probes;
mod remedies;
mod segment;
mod stand_in;
mod width;

use std::ops::{ControlFlow, Range};
use std::time::Instant;

pub(crate) use candidate::DESCENT;
use candidate::{Candidate, Descender};
use cheap::Rest;
use misfit::Experience;
pub(crate) use pool::Rival;
use pool::{ends_apart, last_settled};
use segment::Segment;

use crate::error::Result;
use crate::iterate::{Buffers, Estimate, Observer, Progress};
use crate::linearize::{Regressed, SigmaPoints, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Prior, Problem};

/// Measured steps in a segment.
const SEGMENT: usize = 4096;
/// Those of its last that are solved again with the next.
const OVERLAP: usize = 256;

/// A start, with what the search learnt.
pub(crate) struct Found {
    /// It has covariances where `regressed` needs them.
    pub estimate: Estimate,
    /// Where the posterior calls for sigma points, if anywhere.
    pub regressed: Option<Vec<Regressed>>,
    /// From the likeliest on.
    pub rivals: Vec<Rival>,
    /// Whether the observer ended the search.
    pub was_stopped: bool,
}

impl From<Estimate> for Found {
    fn from(estimate: Estimate) -> Self {
        Self { estimate, regressed: None, rivals: Vec::new(), was_stopped: false }
    }
}

/// Unless it `explores`, only residuals and openings raise doubt.
pub(crate) fn search(
    weights: &Weights<'_>,
    explores: bool,
    parallel: bool,
    buffers: &mut Buffers,
    mut observer: Option<Observer<'_>>,
) -> Result<Found> {
    let (problem, steps) = (weights.problem, weights.problem.steps());
    if problem.has_linear_models() && problem.has_convex_losses() {
        return Ok(Estimate::from(cheap::filtered(weights)).into());
    }
    let points = UnitPoints::new(SigmaPoints::default(), problem.n)?;
    let descender = Descender::new(std::mem::take(buffers), points, parallel);
    let mut found = Found::from(Estimate::from(Means::repeated(&weights.prior.mean, steps)));
    let (rest, mut prior, mut experience, mut clock) =
        (Rest::of(problem), weights.prior.clone(), Experience::NONE, Instant::now());
    // Which measurements are the outliers is a vote of the whole log, which linear models can afford.
    let (mut seam, mut span) =
        (Means::repeated(&prior.mean, 0), 0..if problem.has_linear_models() { steps } else { segment_end(problem, 0) });
    loop {
        let part = problem.stretch(span.clone(), prior.clone());
        let part_weights = weights.over(&part);
        let Some(mut segment) = Segment::new(&part_weights, &descender, rest.as_ref(), experience) else {
            found.filter_from(span.start, weights, prior);
            break;
        };
        let mut show = |means: &Means, cost: f64| {
            let Some(observer) = &mut observer else { return ControlFlow::Continue(()) };
            found.estimate.means.set_part(span.start, means);
            let (searched, seconds) = (span.start as f64 / steps as f64, clock.elapsed().as_secs_f64());
            let answer = observer(&Progress::of_search(problem, &found.estimate.means, searched, cost, seconds));
            clock = Instant::now();
            answer
        };
        found.was_stopped = segment.settle(explores, &mut show).is_break()
            || (span.end < steps && show(&segment.track.means, segment.track.cost).is_break());
        // With loose noise, the last solve has its own way to go.
        if span.len() < steps && !found.was_stopped && problem.process_noise.added.is_empty() {
            segment.polish();
        }
        if span.end == steps || found.was_stopped {
            let last = (span.end < steps).then(|| segment.prior_at(span.len() - 1));
            found.take(span.clone(), segment, &seam);
            last.into_iter().for_each(|prior| found.filter_from(span.end - 1, weights, prior));
            break;
        }
        match cut(&part, &segment.track, &segment.rivals) {
            Some(cut) => {
                (prior, experience) = (segment.prior_at(cut), segment.experience);
                let next_seam = segment.track.means.part(cut..cut.midpoint(span.len()));
                found.take(span.start..span.start + cut, segment, &std::mem::replace(&mut seam, next_seam));
                span = span.start + cut..segment_end(problem, span.start + cut);
            }
            None => span.end = steps.min(span.end + 3 * span.len()),
        }
    }
    *buffers = descender.into_buffers();
    found.rivals.sort_by(|a, b| a.log_odds.total_cmp(&b.log_odds));
    Ok(found)
}

/// Where the posterior below a start that was not searched for calls for sigma points, if anywhere.
pub(crate) fn regressed_where_wide(
    weights: &Weights<'_>,
    start: Means,
    parallel: bool,
    buffers: &mut Buffers,
) -> Option<Vec<Regressed>> {
    let (problem, points) = (weights.problem, UnitPoints::new(SigmaPoints::default(), weights.problem.n).ok()?);
    let descender = Descender::new(std::mem::take(buffers), points, parallel);
    let regressed = descender.descend(weights, start, DESCENT).and_then(|track| {
        let wide = width::wide_stretches(weights, &descender, &track, Rest::of(problem).is_some());
        (!wide.is_empty()).then(|| track.survey(problem).regressed_over(wide))
    });
    *buffers = descender.into_buffers();
    regressed
}

/// A short remainder joins the segment before it.
fn segment_end(problem: &Problem, first: usize) -> usize {
    let end = problem.ahead(first, SEGMENT);
    if problem.ahead(end, SEGMENT / 2) == problem.steps() { problem.steps() } else { end }
}

/// Where the next segment can begin: late in this one, at a step that is determined and has no rival.
fn cut(segment: &Problem, track: &Candidate, rivals: &[Rival]) -> Option<usize> {
    let latest = segment.behind(segment.steps(), OVERLAP);
    last_settled(segment.steps() / 2..latest, rivals.iter()).filter(|_| track.is_determined)
}

impl Found {
    /// Takes the first steps of `segment`, which are `steps` of the log. The segment before has the better
    /// means for the first few, in `seam`, since it saw on both sides of them.
    fn take(&mut self, steps: Range<usize>, segment: Segment<'_>, seam: &Means) {
        let (means, track) = (&mut self.estimate.means, &segment.track);
        let (n, all) = (means.state_size(), means.steps());
        means.set_part(steps.start, &track.means);
        if seam.steps() < steps.len() && !ends_apart(segment.weights.problem, track, seam) {
            means.set_part(steps.start, seam);
        }
        let rivals = segment.rivals.into_iter().filter(|rival| rival.steps.end <= steps.len());
        self.rivals.extend(rivals.map(|rival| rival.delayed(steps.start)));
        if let Some(regressed) = segment.regressed {
            let whole = self.regressed.get_or_insert_with(|| vec![Regressed::Nothing; all]);
            whole[steps.clone()].copy_from_slice(&regressed[..steps.len()]);
            let covariances =
                self.estimate.covariances.get_or_insert_with(|| Blocks::from_flat(n, vec![0.0; all * n * n]));
            steps.zip(track.covariances.iter()).for_each(|(k, block)| covariances[k].copy_from_slice(block));
        }
    }

    /// Gives the steps from `first` on, which no search has reached, a first pass.
    fn filter_from(&mut self, first: usize, weights: &Weights<'_>, prior: Prior) {
        let rest = weights.problem.stretch(first..weights.problem.steps(), prior);
        self.estimate.means.set_part(first, &cheap::filtered(&weights.over(&rest)));
    }
}
