//! Finds the first attitude, where there is no prior on it.
//!
//! From a wrong attitude, a filter or a descent ends upside down or facing backwards. So several are tried,
//! each on a head of the log that grows until one fits plainly best. A vehicle shows its heading only
//! once it moves, which may be late.

use std::f64::consts::TAU;
use std::ops::Range;

use super::thresholds::{AGREEMENT, ATTITUDE_STD, HOPELESS, MARGIN};
use crate::backend::Backend;
use crate::error::Result;
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::linearize::Weights;
use crate::model::Rotation;
use crate::problem::{Means, Prior, Problem};

/// The problem's prior, with each rotation that it leaves open held loosely near the best guess. Nothing,
/// if it leaves none open.
pub(super) fn aligned_prior(weights: &Weights<'_>, first_pass: fn(&Weights<'_>) -> Result<Estimate>) -> Option<Prior> {
    let problem = weights.problem;
    let parts = problem.space.rotations().iter().map(|&first| first..first + 3);
    let open = Vec::from_iter(parts.filter(|parts| weights.prior.free().any(|i| parts.contains(&i))));
    let mut priors = Vec::from_iter(guesses(weights, open.first()?).iter().map(|guess| held(weights, &open, guess)));
    let (mut buffers, mut count) = (Buffers::default(), MARGIN);
    while priors.len() > 1 {
        let (steps, mut tracks) = (0..problem.ahead(0, count), Vec::<(f64, Means, Prior)>::new());
        for prior in &priors {
            let head = problem.stretch(steps.clone(), prior.clone());
            let head = weights.over(&head);
            buffers.solver.select(Backend::Auto, false);
            let solved =
                first_pass(&head).and_then(|pass| minimize(&head, Plan::rough(1, false), pass, &mut buffers, None));
            tracks.extend(solved.map(|outcome| (outcome.cost, outcome.estimate.means, prior.clone())));
        }
        tracks.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Some(&(least, ..)) = tracks.first() {
            // Where the noise is understated, so is what a lead means.
            let excess = (2.0 * least / problem.slots(steps.clone()).len().max(1) as f64 / 3.0).max(1.0);
            let is_new =
                |at: usize| !tracks[..at].iter().any(|better| have_met(problem, &open, &better.1, &tracks[at].1));
            let kept = (0..tracks.len()).filter(|&at| tracks[at].0 < least + HOPELESS * excess && is_new(at));
            priors = kept.map(|at| tracks[at].2.clone()).collect();
        }
        if steps.end == problem.steps() {
            break;
        }
        count *= 2;
    }
    priors.into_iter().next()
}

/// The model's own guesses, or else the user's guess turned in the twelve ways that keep a tetrahedron.
fn guesses(weights: &Weights<'_>, rotation: &Range<usize>) -> Vec<Vec<f64>> {
    let (problem, guess) = (weights.problem, &weights.prior.mean);
    let own = problem.motion.first_guesses(problem.times[0]);
    if !own.is_empty() {
        return own;
    }
    let halves =
        [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0]].map(Rotation::new);
    let thirds = [0.0, 1.0, -1.0].map(|turns| Rotation::from_vector([turns * TAU / 3.0 / 3.0_f64.sqrt(); 3]));
    let turned = |turn: Rotation| {
        let mut state = guess.clone();
        state[rotation.clone()].copy_from_slice(&(turn * Rotation::of_chart(&guess[rotation.start..])).to_vector());
        state
    };
    thirds.into_iter().flat_map(|third| halves.map(|half| turned(third * half))).collect()
}

fn held(weights: &Weights<'_>, open: &[Range<usize>], guess: &[f64]) -> Prior {
    let mut prior = open.iter().fold(weights.prior.clone(), |prior, parts| prior.forgetting(parts.clone()));
    let mut state = prior.mean.clone();
    open.iter().for_each(|parts| state[parts.clone()].copy_from_slice(&guess[parts.clone()]));
    for component in open.iter().cloned().flatten() {
        prior.hold(&weights.problem.space, component, &state, ATTITUDE_STD.powi(2));
    }
    prior
}

fn have_met(problem: &Problem, open: &[Range<usize>], a: &Means, b: &Means) -> bool {
    let difference = problem.space.difference(&a[a.steps() - 1], &b[b.steps() - 1]);
    open.iter().cloned().flatten().all(|i| difference[i].abs() < AGREEMENT * ATTITUDE_STD)
}
