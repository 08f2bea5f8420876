//! Local minima, compared and combined stretch by stretch.
//!
//! A wrong minimum is wrong over some stretch of time, and elsewhere agrees with the right one. So
//! the best stretches of several can be joined, where on a long log none is right throughout.

use std::ops::Range;

use super::candidate::{Candidate, DESCENT, Descender, Score, rough};
use crate::iterate::Estimate;
use crate::linearize::{Regressed, Weights};
use crate::problem::{Means, Problem};

/// Candidates within this many standard deviations of each other agree at that step.
const AGREEMENT: f64 = 0.3;
/// A stretch in which they are never this far apart is the same minimum, roughly found.
const DISTINCT: f64 = 1.0;
/// A minimum nearer than this many standard deviations is covered by the covariances as they are.
const COVERED: f64 = 2.0;
/// Log-odds within which the minimum found first is kept.
const TIE: f64 = 0.1;
/// Log-odds beyond which one minimum is plainly better than another.
const DECISIVE: f64 = 3.0;
/// Log-odds beyond which another minimum is of no account.
const NEGLIGIBLE: f64 = 6.0;
/// Log-odds that later measurements are not expected to overturn.
const HOPELESS: f64 = 12.0;
/// The most log-odds that a minimum can gain by leaving one component undetermined, before rounding ends that.
const FLAT_VOLUME: f64 = 20.0;

/// A stretch over which another minimum is not much less probable than the one chosen.
#[derive(Clone)]
pub(crate) struct Rival {
    pub steps: Range<usize>,
    /// In favour of the one chosen.
    pub log_odds: f64,
    /// The largest distance between the two, in standard deviations.
    pub distance: f64,
    /// The rival's means over those steps.
    pub means: Means,
}

impl Rival {
    /// Whether it is likely enough, and far enough, to warn of.
    pub fn is_serious(&self) -> bool {
        self.log_odds < DECISIVE && self.distance > 5.0
    }

    pub(super) fn overlaps(&self, steps: &Range<usize>) -> bool {
        self.steps.start < steps.end && steps.start < self.steps.end
    }

    /// The same rival in a log that has `steps` more steps before these.
    pub(super) fn delayed(self, steps: usize) -> Self {
        Self { steps: self.steps.start + steps..self.steps.end + steps, ..self }
    }
}

/// The latest of `steps` that none of `rivals` disputes.
pub(super) fn last_settled<'a>(steps: Range<usize>, rivals: impl Iterator<Item = &'a Rival> + Clone) -> Option<usize> {
    steps.rev().find(|step| rivals.clone().all(|rival| !rival.steps.contains(step)))
}

/// A stretch over which two candidates part.
struct Divergence {
    steps: Range<usize>,
    /// The second's score there, less the first's.
    log_odds: f64,
    /// The largest distance between them, in the first's standard deviations.
    distance: f64,
}

impl Divergence {
    fn is_rival(&self) -> bool {
        self.log_odds < NEGLIGIBLE && self.distance > COVERED
    }
}

/// How far `state` is from `candidate` at step `k`, in the standard deviations of its furthest component.
pub(super) fn distance(problem: &Problem, candidate: &Candidate, k: usize, state: &[f64], scratch: &mut [f64]) -> f64 {
    scratch.copy_from_slice(&candidate.means[k]);
    problem.space.step_to(scratch, state);
    let apart = |(i, step): (usize, &f64)| step * step / candidate.covariances.variance(k, i);
    scratch.iter().enumerate().map(apart).fold(0.0, f64::max).sqrt()
}

/// The stretches over which `means` is another minimum than `candidate`, each with its largest distance.
pub(super) fn partings(problem: &Problem, candidate: &Candidate, means: &Means) -> Vec<(Range<usize>, f64)> {
    let (mut found, mut difference) = (Vec::<(Range<usize>, f64)>::new(), vec![0.0; problem.n]);
    for k in 0..means.steps() {
        let distance = distance(problem, candidate, k, &means[k], &mut difference);
        match found.last_mut() {
            _ if distance <= AGREEMENT => {}
            Some((steps, largest)) if steps.end == k => (steps.end, *largest) = (k + 1, largest.max(distance)),
            _ => found.push((k..k + 1, distance)),
        }
    }
    found.retain(|(_, distance)| *distance > DISTINCT);
    found
}

struct Scored {
    candidate: Candidate,
    scores: Vec<Score>,
}

/// What an offer added to a pool.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum News {
    /// It led to the best minimum again.
    Confirmed,
    /// It led nowhere, or to a minimum that is grossly worse.
    Astray,
    Nothing,
    Rival,
    Better,
}

/// The minima found so far for one problem.
pub(super) struct Pool<'a> {
    pub weights: &'a Weights<'a>,
    pub descender: &'a Descender,
    /// Where the minima are found and compared with sigma points.
    regressed: Option<&'a [Regressed]>,
    /// Whether the motion has a state of rest, away from which a blurred track is no explanation.
    prefers_calm: bool,
    /// Its scores are found when it first has a challenger.
    best: Scored,
    others: Vec<Scored>,
}

impl<'a> Pool<'a> {
    pub fn new(
        weights: &'a Weights<'a>,
        descender: &'a Descender,
        regressed: Option<&'a [Regressed]>,
        prefers_calm: bool,
        first: Candidate,
    ) -> Self {
        let best = Scored { candidate: first, scores: Vec::new() };
        Self { weights, descender, regressed, prefers_calm, best, others: Vec::new() }
    }

    pub fn best(&self) -> &Candidate {
        &self.best.candidate
    }

    pub fn into_best(self) -> Candidate {
        self.best.candidate
    }

    fn descend(&self, start: Estimate) -> Option<Candidate> {
        match self.regressed {
            Some(regressed) => self.descender.regress(self.weights, regressed, start, rough(self.weights.problem)),
            None => self.descender.descend(self.weights, start.means, DESCENT),
        }
    }

    fn scored(&self, candidate: Candidate) -> Option<Scored> {
        Some(Scored { scores: self.descender.scores(self.weights, self.regressed, &candidate)?, candidate })
    }

    /// Whether the minima are found with sigma points.
    pub fn regresses(&self) -> bool {
        self.regressed.is_some()
    }

    /// A pool of the same kind under other `weights`, with the minima below this one's best and its rivals.
    pub fn reweighted<'b>(&self, weights: &'b Weights<'b>) -> Option<Pool<'b>>
    where
        'a: 'b,
    {
        let mut pool = Pool::new(weights, self.descender, self.regressed, self.prefers_calm, self.best().clone());
        pool.best.candidate = pool.descend(self.best().means.clone().into())?;
        for rival in self.rivals() {
            let mut start = self.best().means.clone();
            start.set_part(rival.steps.start, &rival.means);
            pool.offer(start);
        }
        Some(pool)
    }

    /// Offers the minimum below `start`.
    pub fn offer(&mut self, start: impl Into<Estimate>) -> News {
        self.descend(start.into()).map_or(News::Astray, |candidate| self.admit(candidate))
    }

    /// Offers a minimum that was found under this pool's weights.
    pub fn admit(&mut self, candidate: Candidate) -> News {
        if !self.is_gross(candidate.cost - self.best().cost)
            && partings(self.weights.problem, self.best(), &candidate.means).is_empty()
        {
            return News::Confirmed;
        }
        let Some(challenger) = self.scored(candidate) else { return News::Astray };
        if self.best.scores.is_empty() {
            let Some(scores) = self.descender.scores(self.weights, self.regressed, self.best()) else {
                self.best = challenger;
                return News::Better;
            };
            self.best.scores = scores;
        }
        let stretches = self.divergences(&challenger);
        let is_rival = stretches.iter().any(Divergence::is_rival);
        let (better, worse): (Vec<_>, Vec<_>) = stretches.into_iter().partition(|stretch| stretch.log_odds < -TIE);
        if better.is_empty() {
            self.others.push(challenger);
            return match worse.iter().map(|stretch| stretch.log_odds).sum() {
                _ if is_rival => News::Rival,
                loss if self.is_gross(loss) => News::Astray,
                _ => News::Nothing,
            };
        }
        let joined = (!worse.is_empty()).then(|| self.joined(&challenger.candidate, &better)).flatten();
        let gain: f64 = better.iter().chain(&worse).map(|stretch| -stretch.log_odds).sum();
        let mut others = vec![challenger];
        match joined.filter(|joined| self.gain(joined) > gain.max(0.0)) {
            Some(joined) => others.push(std::mem::replace(&mut self.best, joined)),
            None if gain > 0.0 => std::mem::swap(&mut self.best, &mut others[0]),
            None => {}
        }
        self.others.extend(others);
        News::Better
    }

    /// Whether costs differ by more than those of one minimum, roughly found twice, can.
    fn is_gross(&self, difference: f64) -> bool {
        difference.abs() > HOPELESS + 0.1 * self.weights.problem.measured as f64
    }

    /// The log-odds in favour of `other` over the best.
    fn gain(&self, other: &Scored) -> f64 {
        self.divergences(other).iter().map(|stretch| -stretch.log_odds).sum()
    }

    /// The minimum below the best, with `other` in its place over `stretches`.
    fn joined(&self, other: &Candidate, stretches: &[Divergence]) -> Option<Scored> {
        let Candidate { mut means, mut covariances, .. } = self.best().clone();
        for k in stretches.iter().flat_map(|stretch| stretch.steps.clone()) {
            means[k].copy_from_slice(&other.means[k]);
            covariances[k].copy_from_slice(&other.covariances[k]);
        }
        self.scored(self.descend(Estimate { covariances: Some(covariances), ..means.into() })?)
    }

    fn divergences(&self, other: &Scored) -> Vec<Divergence> {
        let (problem, best) = (self.weights.problem, &self.best);
        let judge = |(steps, distance): (Range<usize>, f64)| {
            // The links into and out of a stretch are scored with the steps beside it.
            let scored = steps.start.saturating_sub(1)..problem.steps().min(steps.end + 1);
            let excess = |part: fn(&Score) -> f64| {
                scored.clone().map(|k| part(&other.scores[k]) - part(&best.scores[k])).sum::<f64>()
            };
            let (cost, mut narrowness) = (excess(|score| score.cost), excess(|score| score.narrowness));
            // Under a flat prior a volume has no bound, so it cannot speak for the worse fit.
            let is_open = steps.start == 0 && !self.weights.prior.is_complete();
            if is_open && self.regressed.is_none() {
                let unbounded = FLAT_VOLUME * self.weights.prior.free().count() as f64;
                narrowness = (narrowness.abs() - unbounded).max(narrowness.abs().min(2.0)).copysign(narrowness);
            }
            let is_blurred = |scored: &Scored| scored.candidate.is_blurred(problem, steps.clone());
            let log_odds = if self.prefers_calm && is_blurred(other) {
                // Laplace's method fails there, and spinning can fit anything.
                if cost < -NEGLIGIBLE { cost } else { f64::INFINITY }
            } else if self.prefers_calm && narrowness > 0.0 && is_blurred(best) && cost < -NEGLIGIBLE {
                cost
            } else {
                cost + narrowness
            };
            Divergence { steps, log_odds, distance }
        };
        let mut stretches = partings(problem, self.best(), &other.candidate.means);
        // The error bars of a track that has flown off are so wide that any other seems to agree with it.
        let is_agreed = |k: &usize| stretches.iter().all(|(steps, _)| k + 1 < steps.start || steps.end < *k);
        if self
            .is_gross((0..problem.steps()).filter(is_agreed).map(|k| other.scores[k].cost - best.scores[k].cost).sum())
        {
            stretches = vec![(0..problem.steps(), stretches.iter().fold(DISTINCT, |far, stretch| far.max(stretch.1)))];
        }
        stretches.into_iter().map(judge).collect()
    }

    /// The other minima that are apart from the best at the last step, and that later data could still favour.
    pub fn unsettled(&self) -> Vec<Candidate> {
        let (problem, mut kept) = (self.weights.problem, Vec::<Candidate>::new());
        let is_open = |stretch: &Divergence| {
            stretch.steps.end == problem.steps() && stretch.log_odds < HOPELESS && stretch.distance > COVERED
        };
        for other in self.others.iter().filter(|other| self.divergences(other).iter().any(is_open)) {
            if kept.iter().all(|kept| ends_apart(problem, kept, &other.candidate.means)) {
                kept.push(other.candidate.clone());
            }
        }
        kept
    }

    pub fn rivals(&self) -> Vec<Rival> {
        let of = |other: &Scored| -> Vec<Rival> {
            let stretches = self.divergences(other).into_iter();
            let rivals = stretches.filter(Divergence::is_rival);
            let rival = |Divergence { steps, log_odds, distance }| Rival {
                means: other.candidate.means.part(steps.clone()),
                steps,
                // Within a tie, or where the stretch could not be joined to the rest.
                log_odds: log_odds.max(0.0),
                distance,
            };
            rivals.map(rival).collect()
        };
        self.others.iter().flat_map(of).collect()
    }
}

/// Whether `means` is another minimum than `candidate` at the last step.
pub(super) fn ends_apart(problem: &Problem, candidate: &Candidate, means: &Means) -> bool {
    partings(problem, candidate, means).last().is_some_and(|(steps, _)| steps.end == means.steps())
}
