//! The rounding errors in the mean of a belief under singular noise.
//!
//! Where a belief has no variance, no measurement corrects its mean, and the recursion may be unstable although the motion
//! is not. So the errors' covariance is carried too. An exact row that says nothing new removes them, and any that
//! grow all the same become real variance.

use super::columns::{MISMATCH, MOST_AMPLIFICATION, subtract};
use super::spread::Spread;
use crate::kernel::stride;
use crate::linearize::ROUNDING;

/// How quickly a component's size forgets a larger one.
const FADING: f64 = 0.9;

#[derive(Clone)]
pub(super) struct Drift {
    pub spread: Spread,
    /// How large each component, or the terms that made it, has lately been.
    sizes: Vec<f64>,
}

impl Drift {
    pub fn new(n: usize) -> Self {
        Self { spread: Spread::default(), sizes: vec![0.0; n] }
    }

    /// Notes the terms of a link with this `transition`, which is about to be crossed from `origin` plus `step`.
    pub fn note_sizes(&mut self, transition: &[f64], origin: &[f64], step: &[f64]) {
        for (size, row) in self.sizes.iter_mut().zip(transition.chunks_exact(stride(origin.len()))) {
            let terms = row.iter().zip(origin).zip(step).map(|((slope, x), step)| slope.abs() * (x.abs() + step.abs()));
            *size = terms.sum::<f64>().max(FADING * *size);
        }
    }

    /// Adds the errors of the link that has led to `mean`, and moves those that have grown large to `variance`.
    pub fn add_link(&mut self, mean: &[f64], variance: &mut Spread, scratch: &mut Vec<f64>) {
        let size = mean.len();
        for (i, (own, step)) in self.sizes.iter_mut().zip(mean).enumerate() {
            *own = own.max(step.abs());
            self.spread.push(size, &[], (ROUNDING * *own).powi(2))[i] = 1.0;
        }
        self.spread.compress(size, scratch);
        let least = self.sizes.iter().fold(0.0_f64, |least, own| least.max(own / MOST_AMPLIFICATION));
        for (column, error) in self.spread.columns.chunks_exact(size).zip(&mut self.spread.variances) {
            let limits = self.sizes.iter().map(|own| (MOST_AMPLIFICATION * ROUNDING * own.max(least)).powi(2));
            if column.iter().zip(limits).any(|(entry, limit)| *error * entry * entry > limit) {
                variance.push(size, column, std::mem::take(error));
            }
        }
    }

    /// The size of the terms in the product of `row` with the state.
    pub fn terms(&self, row: &[f64]) -> f64 {
        row.iter().zip(&self.sizes).map(|(slope, size)| slope.abs() * size).sum()
    }

    /// Follows an update by `row`, whose own rounding enters through the `gain`.
    pub fn follow(&mut self, row: &[f64], gain: &[f64]) {
        self.spread.follow(row, gain);
        self.spread.push(gain.len(), gain, (ROUNDING * self.terms(row)).powi(2));
    }

    /// With the same sizes, but no errors to correct.
    pub fn settled(&self) -> Self {
        Self { spread: Spread::default(), sizes: self.sizes.clone() }
    }

    /// Corrects `mean` by the `innovation` of an exact row that says nothing new, unless that contradicts it.
    pub fn correct(&mut self, row: &[f64], innovation: f64, mean: &mut [f64], [gain, scratch]: [&mut [f64]; 2]) {
        let terms = self.terms(row);
        if innovation.abs() < MISMATCH * terms {
            self.spread.as_columns(mean.len()).condition(row, (ROUNDING * terms).powi(2), None, [gain, scratch]);
            subtract(mean, -innovation, gain, 0.0);
        }
    }
}
