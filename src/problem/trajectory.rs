//! A state for every step, with or without its uncertainty.

use std::fmt;

use nalgebra::DMatrixView;

use super::{Blocks, Covariance, Means, rank_of, space_of};
use crate::error::{Error, Item, Result};
use crate::model::Space;

/// A mean for every step, and perhaps a covariance: a start, an estimate or the truth.
#[derive(Clone, PartialEq)]
pub struct Trajectory {
    pub(crate) space: Space,
    /// In their stored form.
    pub(crate) means: Means,
    pub(crate) covariances: Option<Blocks>,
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
        let n = n.ok_or(Error::NoSteps)?;
        Ok(Self { space: Space::flat(n), means: Means::from_flat(n, means), covariances: None })
    }

    pub(crate) fn from_chart(space: Space, mut means: Means, covariances: Option<Blocks>) -> Self {
        if !space.rotations().is_empty() {
            let mut stored = Means::repeated(&vec![0.0; space.stored_size()], means.steps());
            stored.iter_mut().zip(means.iter()).for_each(|(stored, chart)| space.store(chart, stored));
            // Of q and −q, each step gets the one nearer to the last, so that a plot of them has no jumps.
            for (at, k) in space.rotations().iter().flat_map(|&first| (1..means.steps()).map(move |k| (first, k))) {
                let parts = space.stored_index(at)..space.stored_index(at) + 4;
                if parts.clone().map(|i| stored[k][i] * stored[k - 1][i]).sum::<f64>() < 0.0 {
                    stored[k][parts].iter_mut().for_each(|part| *part = -*part);
                }
            }
            means = stored;
        }
        Self { space, means, covariances }
    }

    /// Sets one covariance for each step. Declare any rotations first.
    ///
    /// # Errors
    /// If their number or size is wrong, or one is not a covariance.
    pub fn with_covariances(mut self, covariances: impl IntoIterator<Item = Covariance>) -> Result<Self> {
        let (n, mut blocks, mut scratch) = (self.space.size(), Vec::new(), Vec::new());
        // One more than is needed shows a list that is too long, even an endless one.
        for (step, covariance) in covariances.into_iter().take(self.steps() + 1).enumerate() {
            let (item, entries) = (Item::Covariance { step }, covariance.as_matrix().as_slice());
            Error::check_size(item, n, covariance.size_against(n))?;
            rank_of(entries, n, item, &mut scratch)?;
            blocks.extend_from_slice(entries);
        }
        Error::check_size(Item::Trajectory, self.steps(), blocks.len() / (n * n))?;
        self.covariances = Some(Blocks::from_flat(n, blocks));
        Ok(self)
    }

    /// Declares components to be angles, for the [metrics](crate::metrics). Solutions and simulated
    /// tracks know their own.
    ///
    /// # Errors
    /// If a component is out of range.
    pub fn with_angles(mut self, components: impl IntoIterator<Item = usize>) -> Result<Self> {
        let rotations = self.declared(self.space.rotations());
        self.space = space_of(Item::Trajectory, self.state_size(), &Vec::from_iter(components), &rotations)?;
        Ok(self)
    }

    /// Declares where each [rotation](crate::model::Rotation) begins, as a quaternion. Solutions and simulated tracks
    /// know their own.
    ///
    /// # Errors
    /// If one is out of range or not of unit length, or covariances of another size are held.
    pub fn with_rotations(mut self, firsts: impl IntoIterator<Item = usize>) -> Result<Self> {
        let angles = self.declared(self.space.angles());
        self.space = space_of(Item::Trajectory, self.state_size(), &angles, &Vec::from_iter(firsts))?;
        self.check_suits(&self.space)?;
        Ok(self)
    }

    /// Checks the covariances' size and the quaternions against `space`.
    pub(super) fn check_suits(&self, space: &Space) -> Result<()> {
        let side = self.covariances.as_ref().map_or(space.size(), Blocks::side);
        Error::check_size(Item::Covariance { step: 0 }, space.size(), side)?;
        let odd = self.means().position(|state| !space.has_unit_quaternions(state));
        odd.map_or(Ok(()), |step| Err(Error::NotRotation { item: Item::Mean { step } }))
    }

    fn declared(&self, components: &[usize]) -> Vec<usize> {
        components.iter().map(|&component| self.space.stored_index(component)).collect()
    }

    /// The components that are angles, counted as in a covariance.
    pub fn angles(&self) -> &[usize] {
        self.space.angles()
    }

    /// The number of steps, at least one.
    pub fn steps(&self) -> usize {
        self.means.steps()
    }

    /// The number of components in the state.
    pub fn state_size(&self) -> usize {
        self.means.state_size()
    }

    /// The mean at `step`.
    ///
    /// # Panics
    /// Like indexing a slice, if there is no such step.
    pub fn mean(&self, step: usize) -> &[f64] {
        &self.means[step]
    }

    /// The mean at every step.
    pub fn means(&self) -> impl ExactSizeIterator<Item = &[f64]> + DoubleEndedIterator + Clone {
        self.means.iter()
    }

    /// The covariance at `step`, if there is such a step and covariances are held. A rotation has three
    /// components in it, so those after one have smaller numbers than in the mean.
    pub fn covariance(&self, step: usize) -> Option<DMatrixView<'_, f64>> {
        self.covariances.as_ref()?.matrix(step)
    }

    /// The standard deviation of one component at `step`, if there are such and covariances are held.
    pub fn std(&self, step: usize, component: usize) -> Option<f64> {
        Some(self.covariance(step)?.get((component, component))?.sqrt())
    }
}

impl fmt::Debug for Trajectory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trajectory")
            .field("steps", &self.steps())
            .field("state_size", &self.state_size())
            .finish_non_exhaustive()
    }
}
