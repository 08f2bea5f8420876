//! Robust losses.

use crate::error::{Error, Result};
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::ln_1p;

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
    /// Huber's loss, with a threshold for scalar measurements. A good measurement of m values has `s` near √m, so from
    /// three values on a sensor multiplies the threshold by √m.
    ScaledHuber(f64),
    /// Cauchy's loss, with a threshold that grows in the same way.
    ScaledCauchy(f64),
}

impl Loss {
    /// Huber's loss with 95% efficiency on scalar Gaussian noise.
    pub const HUBER: Self = Self::ScaledHuber(1.345);
    /// Cauchy's loss with 95% efficiency on scalar Gaussian noise.
    pub const CAUCHY: Self = Self::ScaledCauchy(2.385);

    /// The same kind of loss, setting in at exactly `threshold`. A squared loss has none, and stays as it is.
    #[must_use]
    pub fn with_threshold(self, threshold: f64) -> Self {
        match self {
            Self::Squared => self,
            Self::Huber(_) | Self::ScaledHuber(_) => Self::Huber(threshold),
            Self::Cauchy(_) | Self::ScaledCauchy(_) => Self::Cauchy(threshold),
        }
    }

    /// This loss for measurements of `size` values, which is never a scaled one.
    pub(super) fn for_size(self, size: usize) -> Self {
        let growth = if size < 3 { 1.0 } else { (size as f64).sqrt() };
        match self {
            Self::ScaledHuber(c) | Self::ScaledCauchy(c) => self.with_threshold(c * growth),
            _ => self,
        }
    }

    /// Huber's loss in place of one that is not convex.
    #[inline(always)]
    pub(crate) fn made_convex(self) -> Self {
        if let Self::Cauchy(threshold) = self { Self::Huber(threshold) } else { self }
    }

    /// The cost, and the weight that gives a squared loss the same gradient, at `s² = square`.
    #[inline(always)]
    pub(crate) fn cost_and_weight<V: Vector>(self, square: V) -> (V, V) {
        let (half, one) = (square * 0.5, square.splat(1.0));
        match self {
            Self::Squared => (half, one),
            Self::Huber(c) | Self::ScaledHuber(c) => {
                let (is_far, size) = (square.splat(c * c).is_below(square), square.sqrt());
                ((size * c - 0.5 * c * c).where_or(is_far, half), (square.splat(c) / size).where_or(is_far, one))
            }
            Self::Cauchy(c) | Self::ScaledCauchy(c) => {
                let ratio = square * (c * c).recip();
                (ln_1p(ratio) * (0.5 * c * c), (ratio + 1.0).recip())
            }
        }
    }

    pub(super) fn validate(self) -> Result<()> {
        match self {
            Self::Squared => Ok(()),
            Self::Huber(c) | Self::Cauchy(c) | Self::ScaledHuber(c) | Self::ScaledCauchy(c) => {
                Error::check_option(c > 0.0, "loss threshold", c, "positive")
            }
        }
    }
}
