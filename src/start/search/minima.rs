//! Local minima, compared and combined stretch by stretch.
//!
//! A wrong minimum is wrong over some stretch of time, and elsewhere agrees with the right one. So
//! the best stretches of several can be joined, where on a long log none is right throughout.

use std::ops::Range;

use super::ambiguity::Alternative;
use super::descent::{Candidate, Descender};
use crate::linearize::{Regressed, Weights};
use crate::problem::{Means, Problem};
use crate::start::thresholds::{AGREEMENT, CONFIRMATIONS, COVERED, HOPELESS, NEGLIGIBLE, SERIOUS, TIE};

/// The stretches over which `other` is another minimum than `own`, each with its largest distance from that. They must
/// agree within the narrower error bars, since those of a track that has flown off cover any other.
pub(super) fn partings(problem: &Problem, own: &Candidate, other: &Candidate) -> Vec<(Range<usize>, f64)> {
    let mut found = Vec::<(Range<usize>, [f64; 2])>::new();
    for (k, state) in other.means.iter().enumerate() {
        let variance = |i: usize| own.covariances.variance(k, i);
        let narrow = own.distance(problem, k, state, |i| variance(i).min(other.covariances.variance(k, i)));
        if narrow > AGREEMENT {
            let distance = own.distance(problem, k, state, variance);
            match found.last_mut().filter(|(steps, _)| steps.end == k) {
                Some((steps, [a, b])) => (steps.end, *a, *b) = (k + 1, a.max(narrow), b.max(distance)),
                None => found.push((k..k + 1, [narrow, distance])),
            }
        }
    }
    // What is never a standard deviation apart is the same minimum, roughly found.
    found.into_iter().filter(|(_, [narrow, _])| *narrow > 1.0).map(|(steps, [_, distance])| (steps, distance)).collect()
}

/// Whether they are different minima at the last step.
pub(super) fn ends_apart(problem: &Problem, own: &Candidate, other: &Candidate) -> bool {
    partings(problem, own, other).last().is_some_and(|(steps, _)| steps.end == other.means.steps())
}

struct Scored {
    candidate: Candidate,
    scores: Vec<[f64; 2]>,
}

/// The minima found so far for one problem.
pub(super) struct Minima<'a> {
    pub weights: &'a Weights<'a>,
    pub descender: &'a Descender,
    /// Where the minima are found and compared with sigma points.
    pub regressed: Option<&'a [Regressed]>,
    /// Its scores are found when it first has a challenger.
    best: Scored,
    others: Vec<Scored>,
    /// For each step, how many further starts have led to the best minimum there.
    confirmations: Vec<usize>,
    /// Whether any has led to another one there that is not hopeless.
    is_disputed: Vec<bool>,
}

impl<'a> Minima<'a> {
    pub fn new(
        (weights, descender): (&'a Weights<'a>, &'a Descender),
        regressed: Option<&'a [Regressed]>,
        candidate: Candidate,
    ) -> Self {
        let best = Scored { candidate, scores: Vec::new() };
        Self {
            weights,
            descender,
            regressed,
            best,
            others: Vec::new(),
            confirmations: vec![0; weights.problem.steps()],
            is_disputed: vec![false; weights.problem.steps()],
        }
    }

    pub fn best(&self) -> &Candidate {
        &self.best.candidate
    }

    /// Offers the minimum below `start`.
    pub fn offer(&mut self, start: Option<Means>) {
        self.admit(start.and_then(|start| self.descender.minimum(self.weights, self.regressed, start)));
    }

    /// Offers a minimum that was found under these weights.
    pub fn admit(&mut self, candidate: Option<Candidate>) {
        let (Some(candidate), problem) = (candidate, self.weights.problem) else { return };
        if partings(problem, self.best(), &candidate).is_empty() {
            return self.confirmations.iter_mut().for_each(|count| *count += 1);
        }
        let score = |candidate: &Candidate| self.descender.scores(self.weights, self.regressed, candidate);
        let Some(mut other) = score(&candidate).map(|scores| Scored { candidate, scores }) else { return };
        if self.best.scores.is_empty() {
            self.best.scores = score(self.best()).unwrap_or(vec![[f64::INFINITY, 0.0]; problem.steps()]);
        }
        let stretches = self.alternatives(&other);
        let better = Vec::from_iter(stretches.iter().filter(|stretch| self.prefers(stretch)));
        // One that is near confirms the best only if it fits about as well, since wide error bars make anything near.
        let differs = |own: &&Alternative| own.distance > COVERED || own.log_odds.abs() > NEGLIGIBLE;
        self.confirmations.iter_mut().for_each(|count| *count += 1);
        for stretch in stretches.iter().filter(differs) {
            let kept = usize::from(!self.prefers(stretch));
            self.confirmations[stretch.steps.clone()].iter_mut().for_each(|count| *count = kept * (*count - 1));
            if stretch.log_odds.abs() < HOPELESS {
                self.is_disputed[stretch.steps.clone()].fill(true);
            }
        }
        if better.len() == stretches.len() {
            std::mem::swap(&mut self.best, &mut other);
        } else {
            for stretch in &better {
                let (own, theirs) = (&mut self.best.candidate, &mut other.candidate);
                for k in scored_steps(problem, &stretch.steps) {
                    own.means[k].swap_with_slice(&mut theirs.means[k]);
                    own.covariances[k].swap_with_slice(&mut theirs.covariances[k]);
                    std::mem::swap(&mut self.best.scores[k], &mut other.scores[k]);
                }
            }
        }
        self.others.push(other);
    }

    /// Whether `other` should replace the best. Of two that are equally good, that is the one nearer to the guess.
    fn prefers(&self, other: &Alternative) -> bool {
        let (prior, space) = (&self.weights.prior, &self.weights.problem.space);
        let remoteness = |state: &[f64]| {
            let offset = space.difference(state, &prior.mean);
            prior.free().map(|i| offset[i].powi(2) / self.best().covariances.variance(0, i)).sum::<f64>()
        };
        let is_nearer = other.steps.start == 0 && remoteness(&other.means[0]) < remoteness(&self.best().means[0]);
        other.log_odds < if is_nearer { TIE } else { -TIE }
    }

    /// Every stretch over which `other` parts from the best.
    fn alternatives(&self, other: &Scored) -> Vec<Alternative> {
        let (problem, best) = (self.weights.problem, &self.best);
        let judge = |(steps, distance): (Range<usize>, f64)| {
            let excess = |part: usize| -> f64 {
                scored_steps(problem, &steps).map(|k| other.scores[k][part] - best.scores[k][part]).sum()
            };
            let (cost, mut narrowness) = (excess(0), excess(1));
            // Under a flat prior a volume has no bound, so it cannot rule out the better fit, or silence its warning.
            if steps.start == 0 && !self.weights.prior.is_complete() && self.regressed.is_none() {
                let unbounded = HOPELESS * self.weights.prior.free().count() as f64;
                narrowness =
                    (narrowness.abs() - unbounded).max(narrowness.abs().min(SERIOUS - 1.0)).copysign(narrowness);
            }
            Alternative {
                means: other.candidate.means.part(steps.clone()),
                steps,
                log_odds: cost + narrowness,
                distance,
            }
        };
        partings(problem, self.best(), &other.candidate).into_iter().map(judge).collect()
    }

    /// The other minima that are apart from the best at the last step, and that later data could still favour.
    pub fn unsettled(&self) -> Vec<Candidate> {
        let (problem, mut kept) = (self.weights.problem, Vec::<Candidate>::new());
        let is_open = |other: &Alternative| {
            other.steps.end == problem.steps() && other.log_odds < HOPELESS && other.distance > COVERED
        };
        for other in self.others.iter().filter(|other| self.alternatives(other).iter().any(is_open)) {
            if kept.iter().all(|kept| ends_apart(problem, kept, &other.candidate)) {
                kept.push(other.candidate.clone());
            }
        }
        kept
    }

    /// Whether so many further starts have led to the best minimum, at each of its steps.
    pub fn is_confirmed(&self, times: usize) -> bool {
        self.confirmations.iter().all(|&count| count >= times)
    }

    /// From the first step to the last at which the best minimum is disputed, and not confirmed.
    pub fn unconfirmed(&self) -> Option<Range<usize>> {
        let is_open = |&k: &usize| self.is_disputed[k] && self.confirmations[k] < CONFIRMATIONS;
        let mut steps = (0..self.confirmations.len()).filter(is_open);
        let first = steps.next()?;
        Some(first..steps.next_back().unwrap_or(first) + 1)
    }

    pub fn rivals(&self) -> impl Iterator<Item = Alternative> {
        let rivals = self.others.iter().flat_map(|other| self.alternatives(other)).filter(Alternative::is_rival);
        // One that has tied may be the slightly likelier.
        rivals.map(|rival| Alternative { log_odds: rival.log_odds.max(0.0), ..rival })
    }
}

/// The links into and out of a stretch are scored with the steps beside it.
fn scored_steps(problem: &Problem, steps: &Range<usize>) -> Range<usize> {
    steps.start.saturating_sub(1)..problem.steps().min(steps.end + 1)
}
