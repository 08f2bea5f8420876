//! Solves the affine model for the step δ, and finds its covariances.

mod accuracy;
mod barrier;
mod chain;
mod cholesky;
mod damping;
mod elimination;
mod filter_bank;
mod interior;
mod kalman;
mod kinks;
mod partition;
mod past;
mod probe;
mod riccati;
pub(crate) mod roots;
pub(crate) mod rts;
mod solver;
mod sparse;
mod trellis;
pub(crate) mod undetermined;

use std::f64::consts::TAU;
use std::fmt;
use std::iter::Sum;

pub(crate) use chain::dot;
pub(crate) use damping::{Damping, ScalingMatrices};
pub(crate) use filter_bank::FilterBank;
pub(crate) use kalman::Kalman;
pub(crate) use past::Past;
pub(crate) use solver::LinearSolver;
pub(crate) use trellis::{Move, Stage, Trellis};

use crate::error::Error;
use crate::linearize::{Linearized, Tally};
use crate::problem::Blocks;

/// How each linear system is solved. Every back end serves every method.
///
/// Singular noise has no normal equations, so there all but [`Rts`](Self::Rts) give way to [`Qr`](Self::Qr).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Banded Cholesky, which moves to QR when it loses too many digits.
    #[default]
    Auto,
    /// Block-banded Cholesky of the normal equations: the fastest.
    Cholesky,
    /// General sparse Cholesky of the normal equations.
    Sparse,
    /// QR over the noise variables, one step at a time: the most accurate.
    Qr,
    /// A Kalman filter and Rauch–Tung–Striebel smoother. It needs a prior on every component.
    Rts,
}

impl Backend {
    /// The name in lower case: `auto`, `cholesky`, `sparse`, `qr` or `rts`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Cholesky => "cholesky",
            Self::Sparse => "sparse",
            Self::Qr => "qr",
            Self::Rts => "rts",
        }
    }

    pub(crate) fn ill_conditioned(self, step: usize) -> Error {
        let remedy = match self {
            Self::Qr => "the state is barely determined there, or the iteration has diverged",
            _ => "use the auto or the qr back end",
        };
        Error::IllConditioned { backend: self.name(), step, remedy }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// An affine model, with any damping.
pub(crate) type System<'a> = (&'a Linearized<'a>, Option<Damping<'a>>);

/// What one linear solve found, besides δ.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sweep {
    pub tally: Tally,
    /// δᵀHδ: twice the decrease that the model predicts. Without damping, its root bounds every
    /// component of δ in posterior standard deviations.
    pub decrement: f64,
    /// The quadratic model's value at δ.
    pub minimum: f64,
    /// Of H = JᵀJ, with any damping. With singular noise, it also has the share of the variances that no tally has.
    pub log_determinant: f64,
    /// How many exact rows were dropped, since their slopes follow from others.
    pub redundant: usize,
}

impl Sweep {
    /// The cost that the model predicts at δ.
    pub fn predicted_cost(&self) -> f64 {
        // Only squares are sure not to be negative.
        if self.tally.robust_excess == 0.0 { self.minimum.max(0.0) } else { self.minimum + self.tally.robust_excess }
    }

    /// What the negative log-likelihood has beyond that cost, with so many degrees of `freedom`.
    pub fn volume(&self, freedom: f64) -> f64 {
        let constants = (freedom - self.redundant as f64) * TAU.ln() + 2.0 * self.tally.normalizer;
        0.5 * (self.log_determinant + self.tally.log_variance + constants)
    }

    /// The fall in cost that the model predicts.
    pub fn gain(&self) -> f64 {
        if self.tally.unresolved > self.tally.uncertainty() {
            (self.tally.cost - self.predicted_cost()).max(0.0)
        } else {
            0.5 * self.decrement
        }
    }

    /// How far rounding may move the cost between here and a nearby point.
    pub fn slack(&self) -> f64 {
        self.tally.uncertainty() + self.tally.resolution
    }

    /// Whether the step is too small for the cost to show its effect, and `cost` does not contradict it.
    pub fn is_within_rounding(&self, cost: f64) -> bool {
        self.gain() <= self.slack() && cost <= self.tally.cost + self.slack()
    }
}

impl Sum for Sweep {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |mut total, part| {
            total.tally += part.tally;
            total.decrement += part.decrement;
            total.minimum += part.minimum;
            total.log_determinant += part.log_determinant;
            total
        })
    }
}

/// Covariances, in the solver's own storage.
pub(crate) struct Marginals<'a> {
    pub covariances: Blocks<&'a [f64]>,
    /// Cov(xₖ, xₖ₊₁)
    pub lag_one: Blocks<&'a [f64]>,
}

/// The step at which a factorisation broke down.
pub(crate) struct Breakdown(pub usize);

impl From<Breakdown> for Error {
    fn from(Breakdown(step): Breakdown) -> Self {
        Backend::Qr.ill_conditioned(step)
    }
}

/// The relative error of a factor's inverse that is accepted in a result.
pub(crate) const FINAL_ACCURACY: f64 = 5e-7;
/// The same in a nonlinear problem, whose means the iteration refines and whose covariances are
/// approximate anyway.
pub(crate) const NONLINEAR_ACCURACY: f64 = 1e-5;
/// The same, for a factor that only has to point the iteration the right way.
pub(crate) const STEP_ACCURACY: f64 = 1e-3;
