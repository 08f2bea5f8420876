//! What a minimisation is given.

use super::{LineSearch, Marquardt};
use crate::linearize::UnitPoints;

/// How a proposed step becomes the next iterate.
#[derive(Clone, Copy)]
pub(crate) enum Control<'a> {
    GaussNewton,
    Marquardt(&'a Marquardt),
    LineSearch(LineSearch),
}

/// How to minimise.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    /// Sigma points for the IPLS; the IEKS without.
    pub points: Option<&'a UnitPoints>,
    pub control: Control<'a>,
    pub max_iterations: usize,
    pub tolerance: f64,
    pub inner_iterations: usize,
    /// Follow the paper's algorithms to the letter, carrying covariances as they do.
    pub literal: bool,
    /// Whether the result is for a user, and so gets the full check of accuracy.
    pub is_final: bool,
    pub covariances: bool,
}

impl Plan<'_> {
    /// A rough IEKS with line search, for starts.
    pub fn rough(max_iterations: usize, covariances: bool) -> Self {
        let control = Control::LineSearch(LineSearch::default());
        Self {
            points: None,
            control,
            max_iterations,
            tolerance: 0.03,
            inner_iterations: 1,
            literal: false,
            is_final: false,
            covariances,
        }
    }
}

/// Means, with marginal and lag-one covariances where those are known and else empty.
#[derive(Clone, Default)]
pub(crate) struct Estimate {
    pub x: Vec<f64>,
    pub covariances: Vec<f64>,
    pub lag_one: Vec<f64>,
    /// Whether the covariances come from smoothing, and are not just a guess to start from.
    pub is_smoothed: bool,
}

impl From<Vec<f64>> for Estimate {
    fn from(x: Vec<f64>) -> Self {
        Self { x, ..Self::default() }
    }
}
