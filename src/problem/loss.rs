//! Robust losses.

use crate::error::{Error, Result};

/// The cost of a measurement, as a function of its normalised residual `s = √(rᵀR⁻¹r)`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// `s²/2`: Gaussian noise.
    #[default]
    Squared,
    /// `s²/2` up to the threshold `c`, then `c s − c²/2`. An outlier's pull is bounded.
    Huber(f64),
    /// `c²/2 · ln(1 + s²/c²)`. A far outlier has no pull, but the cost may have several minima.
    Cauchy(f64),
}

impl Loss {
    /// Huber's loss with 95% efficiency on scalar Gaussian noise.
    pub const HUBER: Self = Self::Huber(1.345);
    /// Cauchy's loss with 95% efficiency on scalar Gaussian noise.
    pub const CAUCHY: Self = Self::Cauchy(2.385);

    /// The cost, and the weight that gives a squared loss the same gradient, at `s² = square`.
    #[inline]
    pub(crate) fn cost_and_weight(self, square: f64) -> (f64, f64) {
        match self {
            Self::Huber(c) if square > c * c => (c * square.sqrt() - 0.5 * c * c, c / square.sqrt()),
            Self::Squared | Self::Huber(_) => (0.5 * square, 1.0),
            Self::Cauchy(c) => (0.5 * c * c * (square / (c * c)).ln_1p(), 1.0 / (1.0 + square / (c * c))),
        }
    }

    pub(super) fn validate(self) -> Result<()> {
        match self {
            Self::Squared => Ok(()),
            Self::Huber(c) | Self::Cauchy(c) => Error::check_option(c > 0.0, "loss threshold", c, "positive"),
        }
    }
}
