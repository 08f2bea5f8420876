//! What is known of the first state.

use std::ops::Range;

use super::{Covariance, Rank, rank_of};
use crate::error::{Error, Item, Result};
use crate::model::Space;

#[derive(Clone, Debug)]
pub(crate) struct Prior {
    /// For a component without a prior, only a guess to start from.
    pub mean: Vec<f64>,
    /// The components that have a prior.
    pub known: Vec<usize>,
    /// The covariance of the known components.
    pub covariance: Vec<f64>,
    pub singular: bool,
    /// Constants that are held at these values besides, as if they had been measured exactly.
    pub held: Vec<(usize, f64)>,
}

impl Prior {
    /// An infinite variance leaves its component without a prior.
    pub fn new(mean: Vec<f64>, covariance: &Covariance) -> Result<Self> {
        let (n, item, matrix) = (mean.len(), Item::PriorCovariance, covariance.as_matrix());
        Error::check_size(item, n, covariance.size_against(n))?;
        let (known, free): (Vec<_>, Vec<_>) = (0..n).partition(|&i| matrix[(i, i)] != f64::INFINITY);
        if free.iter().any(|&i| (0..n).any(|j| i != j && (matrix[(i, j)] != 0.0 || matrix[(j, i)] != 0.0))) {
            return Err(Error::NotCovariance {
                item,
                reason: "a component of infinite variance is correlated with another",
            });
        }
        let covariance: Vec<f64> = known.iter().flat_map(|&i| known.iter().map(move |&j| matrix[(i, j)])).collect();
        let singular = rank_of(&covariance, known.len(), item, &mut Vec::new())? == Rank::Singular;
        Ok(Self { mean, known, covariance, singular, held: Vec::new() })
    }

    /// From a belief that the solver found under regular noise. An infinite variance leaves its component without one.
    pub fn partial(mean: Vec<f64>, covariance: &[f64]) -> Self {
        let n = mean.len();
        let known = Vec::from_iter((0..n).filter(|&i| covariance[i * (n + 1)].is_finite()));
        let covariance = known.iter().flat_map(|i| known.iter().map(move |j| covariance[i * n + j])).collect();
        Self { mean, known, covariance, singular: false, held: Vec::new() }
    }

    /// No prior at all.
    pub fn flat(guess: &[f64]) -> Self {
        Self { mean: guess.to_vec(), known: Vec::new(), covariance: Vec::new(), singular: false, held: Vec::new() }
    }

    /// The components without a prior.
    pub fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.mean.len()).filter(|i| !self.known.contains(i))
    }

    pub fn is_complete(&self) -> bool {
        self.known.len() == self.mean.len()
    }

    /// The inverse of one component's variance.
    pub fn precision(&self, component: usize) -> f64 {
        let at = self.known.iter().position(|&i| i == component);
        at.map_or(0.0, |at| self.covariance[at * (self.known.len() + 1)].recip())
    }

    pub fn is_held(&self, component: usize) -> bool {
        self.held.iter().any(|&(i, _)| i == component)
    }

    /// Makes `component` independent of the others. Its `variance` may be infinite.
    pub fn replace(&mut self, component: usize, mean: f64, variance: f64) {
        let mut whole = self.forgetting(component..component + 1).completed(|i| (self.mean[i], f64::INFINITY));
        (whole.mean[component], whole.covariance[component * (self.mean.len() + 1)]) = (mean, variance);
        let Self { mean, known, covariance, .. } = Self::partial(whole.mean, &whole.covariance);
        let singular = rank_of(&covariance, known.len(), Item::PriorCovariance, &mut Vec::new()) != Ok(Rank::Full);
        *self = Self { mean, known, covariance, singular, held: whole.held };
    }

    /// Takes from `state` the mean of whatever has no prior. A rotation is taken whole, or not at all.
    pub fn guess(&mut self, space: &Space, state: &[f64]) {
        let is_open = |i: usize| {
            space.rotation_of(i).map_or(i..i + 1, |first| first..first + 3).all(|i| !self.known.contains(&i))
        };
        let open = Vec::from_iter((0..state.len()).filter(|&i| is_open(i)));
        open.into_iter().for_each(|i| self.mean[i] = state[i]);
    }

    /// Without what it knows of `components`.
    pub fn forgetting(&self, components: Range<usize>) -> Self {
        let kept = Vec::from_iter((0..self.known.len()).filter(|&at| !components.contains(&self.known[at])));
        let covariance =
            kept.iter().flat_map(|i| kept.iter().map(move |j| self.covariance[i * self.known.len() + j])).collect();
        Self { known: kept.iter().map(|&at| self.known[at]).collect(), covariance, ..self.clone() }
    }

    /// Adds that `component` is that of `state`, to within `variance`. Returns the cost that is lost in merging
    /// the two, which is the same for every track.
    pub fn hold(&mut self, space: &Space, component: usize, state: &[f64], variance: f64) -> f64 {
        self.guess(space, state);
        let (count, offset) = (self.known.len(), space.difference(state, &self.mean)[component]);
        let Some(at) = self.known.iter().position(|&i| i == component) else {
            let whole = self.completed(|i| (self.mean[i], variance));
            self.known.insert(self.known.partition_point(|&i| i < component), component);
            let rows = self.known.iter().map(|i| &whole.covariance[i * state.len()..]);
            self.covariance = rows.flat_map(|row| self.known.iter().map(|&j| row[j])).collect();
            space.add(&mut self.mean, offset, &Vec::from_iter((0..state.len()).map(|i| f64::from(i == component))));
            return 0.0;
        };
        let (column, mut step) = (self.covariance[at * count..][..count].to_vec(), vec![0.0; state.len()]);
        let total = column[at] + variance;
        self.known.iter().zip(&column).for_each(|(&i, entry)| step[i] = entry / total);
        space.add(&mut self.mean, offset, &step);
        for (index, entry) in self.covariance.iter_mut().enumerate() {
            let (i, j) = (index / count, index % count);
            // The held row would cancel if the prior is very wide.
            *entry =
                if i == at || j == at { *entry * variance / total } else { *entry - column[i] * column[j] / total };
        }
        0.5 * offset * offset / total
    }

    /// This prior, with independent means and variances from `fill` for the free components.
    pub fn completed(&self, fill: impl Fn(usize) -> (f64, f64)) -> Self {
        let n = self.mean.len();
        let (mut mean, mut covariance) = (self.mean.clone(), vec![0.0; n * n]);
        for (&i, row) in self.known.iter().zip(self.covariance.chunks(self.known.len().max(1))) {
            for (&j, &entry) in self.known.iter().zip(row) {
                covariance[i * n + j] = entry;
            }
        }
        for i in self.free() {
            (mean[i], covariance[i * n + i]) = fill(i);
        }
        let singular = self.singular || self.free().any(|i| covariance[i * n + i] == 0.0);
        Self { mean, known: (0..n).collect(), covariance, singular, held: self.held.clone() }
    }
}
