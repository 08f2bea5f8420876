//! The noise of a problem as one solve sees it.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::problem::{Loss, Prior, Problem};

/// Which curvature the terms of a density have.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Curvatures {
    /// That of each measurement's Gaussian stand-in, with its cost too, where it has one.
    StandIn,
    /// One to take steps by.
    Positive,
    /// The same, to be compared for its information. A noise that depends on the state has its logarithm as a residual.
    Informative,
    /// The second derivative. A term may then have a negative weight, and a solve fails unless they add up to a minimum.
    Exact,
}

/// A problem, with the changes that a start calls for.
pub(crate) struct Weights<'a> {
    pub problem: &'a Problem,
    pub prior: Prior,
    /// Multiplies the process noise.
    pub process_scale: f64,
    /// Whether Huber's loss stands in for any that is not convex.
    pub convex: bool,
    pub curvatures: Curvatures,
    /// Whether sites stand in for the values that are censored or Student's, whose own rows then have no weight.
    pub mutes_readings: bool,
    /// Whether some noise may have no inverse. A link then has only its covariance, and no share in a tally, and an
    /// exact row has an infinite weight.
    pub is_singular: bool,
    /// Tells them from any others, so that a frame knows what it may keep.
    pub(super) identity: u64,
}

impl<'a> Weights<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let (identity, is_singular) = (NEXT.fetch_add(1, Ordering::Relaxed), problem.has_singular_noise());
        let (prior, curvatures) = (problem.prior.clone(), Curvatures::Positive);
        Self {
            problem,
            prior,
            process_scale: 1.0,
            convex: false,
            curvatures,
            mutes_readings: false,
            is_singular,
            identity,
        }
    }

    /// For those who want only the covariances of the links.
    pub fn unfactored(problem: &'a Problem) -> Self {
        Self { is_singular: true, ..Self::new(problem) }
    }

    pub fn muting_readings(self, mutes_readings: bool) -> Self {
        Self { mutes_readings, ..self }
    }

    pub fn with_curvatures(self, curvatures: Curvatures) -> Self {
        Self { curvatures, ..self }
    }

    /// The same weights for a `problem` with the same steps, and unfactored.
    pub fn unfactored_for<'b>(&self, problem: &'b Problem) -> Weights<'b> {
        Weights {
            is_singular: true,
            prior: self.prior.clone(),
            curvatures: self.curvatures,
            mutes_readings: self.mutes_readings,
            ..self.over(problem)
        }
    }

    /// The same weights for `stretch`, which is a part of this problem.
    pub fn over<'b>(&self, stretch: &'b Problem) -> Weights<'b> {
        Weights { convex: self.convex, process_scale: self.process_scale, ..Weights::new(stretch) }
    }

    /// A copy with Huber's loss in place of any that is not convex.
    pub fn made_convex(&self) -> Self {
        Self { convex: true, ..self.with_process_scale(self.process_scale) }
    }

    pub fn with_prior(&self, prior: Prior) -> Self {
        Self { prior, convex: self.convex, ..self.with_process_scale(self.process_scale) }
    }

    /// A copy whose process noise is the stated one times `process_scale`.
    pub fn with_process_scale(&self, process_scale: f64) -> Self {
        Self { prior: self.prior.clone(), process_scale, ..Self::new(self.problem) }
    }

    #[inline(always)]
    pub(super) fn loss(&self, loss: Loss) -> Loss {
        if self.convex { loss.made_convex() } else { loss }
    }
}
