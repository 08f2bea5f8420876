//! The prior of a window: what the steps before it say of its first state, and nothing of what it holds itself.

use std::cell::RefCell;
use std::ops::Range;

use crate::backend::roots::{Belief, filter};
use crate::linearize::{Linearized, Weights};
use crate::problem::{Means, Prior, Problem};

/// Windows come in order of time, so the filter goes on from the last if the track before that is still the same.
#[derive(Default)]
pub(super) struct Past(RefCell<Option<Checkpoint>>);

struct Checkpoint {
    /// Up to the step that the belief is of, and with it.
    means: Means,
    /// Before that step's own rows.
    belief: Belief,
}

impl Past {
    /// The problem of `steps` alone, with the past linearised along `means`.
    pub fn window(&self, weights: &Weights<'_>, means: &Means, steps: Range<usize>) -> Problem {
        weights.problem.stretch(steps.clone(), self.prior(weights, means, steps.start))
    }

    /// What the past leaves undetermined has no prior, and `means` is the guess for it.
    pub fn prior(&self, weights: &Weights<'_>, means: &Means, step: usize) -> Prior {
        let (n, Some(before)) = (weights.problem.n, step.checked_sub(1)) else { return weights.prior.clone() };
        let holds = |kept: &Checkpoint| kept.means.steps() <= step && means.flat().starts_with(kept.means.flat());
        let (first, belief) =
            self.0.take().filter(holds).map_or((0, Belief::flat(n)), |kept| (kept.means.steps() - 1, kept.belief));
        let past = weights.problem.stretch(0..step + 1, weights.prior.clone());
        let weights = weights.over(&past);
        let model = Linearized::taylor(&weights, &means.flat()[..(step + 1) * n]);
        let found = filter(&model, first..step + 1, belief, |k, chunk, belief| {
            if k == before {
                self.0.replace(Some(Checkpoint { means: means.part(0..step), belief: belief.clone() }));
            }
            if k < step {
                belief.observe_all(chunk.rows_of(n, k));
            }
        });
        let Ok(belief) = found else { return Prior::flat(&means[step]) };
        let (mean, covariance) = belief.moments(&past.space, &means[step], |_| false);
        Prior::partial(mean, &covariance)
    }
}
