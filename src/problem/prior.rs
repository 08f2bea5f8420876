//! What is known of the first state.

use super::{Covariance, Rank, rank_of};
use crate::error::{Error, Item, Result};

#[derive(Clone, Debug)]
pub(crate) struct Prior {
    /// For a component without a prior, only a guess to start from.
    pub mean: Vec<f64>,
    /// The components that have a prior.
    pub known: Vec<usize>,
    /// The covariance of the known components.
    pub covariance: Vec<f64>,
    pub singular: bool,
}

impl Prior {
    /// An infinite variance leaves its component without a prior.
    pub fn new(mean: Vec<f64>, covariance: &Covariance, n: usize) -> Result<Self> {
        let (item, matrix) = (Item::PriorCovariance, covariance.as_matrix());
        Error::check_size(Item::PriorMean, n, mean.len())?;
        Error::check_finite(Item::PriorMean, &mean)?;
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
        Ok(Self { mean, known, covariance, singular })
    }

    /// The components without a prior.
    pub fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.mean.len()).filter(|i| !self.known.contains(i))
    }

    pub fn is_complete(&self) -> bool {
        self.known.len() == self.mean.len()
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
        Self { mean, known: (0..n).collect(), covariance, singular: self.singular }
    }
}
