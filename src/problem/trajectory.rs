//! A state for every step, with or without its uncertainty.

use std::fmt;

use nalgebra::DMatrixView;

use super::{Covariance, check_components, rank_of};
use crate::error::{Error, Item, Result};

/// A mean for every step, and perhaps a covariance: a start, an estimate or the truth.
#[derive(Clone, PartialEq)]
pub struct Trajectory {
    pub(crate) n: usize,
    pub(crate) angles: Vec<usize>,
    pub(crate) means: Vec<f64>,
    /// Empty where there are none.
    pub(crate) covariances: Vec<f64>,
}

impl Trajectory {
    /// Takes one state for each step.
    ///
    /// # Errors
    /// If there are none, their sizes differ, or a value is not finite.
    pub fn new<S: AsRef<[f64]>>(states: impl IntoIterator<Item = S>) -> Result<Self> {
        let (mut n, mut means) = (None, Vec::new());
        for (step, state) in states.into_iter().enumerate() {
            let (state, item) = (state.as_ref(), Item::Mean { step });
            Error::check_size(item, *n.get_or_insert(state.len().max(1)), state.len())?;
            Error::check_finite(item, state)?;
            means.extend_from_slice(state);
        }
        Ok(Self { n: n.ok_or(Error::NoSteps)?, angles: Vec::new(), means, covariances: Vec::new() })
    }

    /// Sets one covariance for each step.
    ///
    /// # Errors
    /// If their number or size is wrong, or one is not a covariance.
    pub fn with_covariances(mut self, covariances: impl IntoIterator<Item = Covariance>) -> Result<Self> {
        let mut scratch = Vec::new();
        self.covariances.clear();
        // One more than is needed shows a list that is too long, even an endless one.
        for (step, covariance) in covariances.into_iter().take(self.steps() + 1).enumerate() {
            let (item, entries) = (Item::Covariance { step }, covariance.as_matrix().as_slice());
            Error::check_size(item, self.n, covariance.size_against(self.n))?;
            rank_of(entries, self.n, item, &mut scratch)?;
            self.covariances.extend_from_slice(entries);
        }
        Error::check_size(Item::Trajectory, self.steps(), self.covariances.len() / (self.n * self.n))?;
        Ok(self)
    }

    /// Declares components to be angles, for the [metrics](crate::metrics). Solutions and simulated
    /// tracks know their own.
    ///
    /// # Errors
    /// If a component is out of range.
    pub fn with_angles(mut self, components: impl IntoIterator<Item = usize>) -> Result<Self> {
        self.angles = components.into_iter().collect();
        check_components(Item::Trajectory, self.n, &self.angles)?;
        Ok(self)
    }

    /// The components that are angles.
    pub fn angles(&self) -> &[usize] {
        &self.angles
    }

    /// The number of steps, at least one.
    pub fn steps(&self) -> usize {
        self.means.len() / self.n
    }

    /// The number of components in the state.
    pub fn state_size(&self) -> usize {
        self.n
    }

    /// The mean at `step`.
    ///
    /// # Panics
    /// Like indexing a slice, if there is no such step.
    pub fn mean(&self, step: usize) -> &[f64] {
        &self.means[step * self.n..][..self.n]
    }

    /// The mean at every step.
    pub fn means(&self) -> impl ExactSizeIterator<Item = &[f64]> + DoubleEndedIterator + Clone {
        self.means.chunks_exact(self.n)
    }

    /// The covariance at `step`, if there is such a step and covariances are held.
    pub fn covariance(&self, step: usize) -> Option<DMatrixView<'_, f64>> {
        let entries = self.covariances.chunks_exact(self.n * self.n).nth(step)?;
        Some(DMatrixView::from_slice(entries, self.n, self.n))
    }

    /// The standard deviation of one component at `step`, if there are such and covariances are held.
    pub fn std(&self, step: usize, component: usize) -> Option<f64> {
        Some(self.covariance(step)?.get((component, component))?.sqrt())
    }
}

impl fmt::Debug for Trajectory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trajectory").field("steps", &self.steps()).field("state_size", &self.n).finish_non_exhaustive()
    }
}
