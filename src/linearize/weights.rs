//! The noise of a problem as one solve sees it.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::problem::{Loss, Prior, Problem};

/// A problem, with the changes that a start calls for.
pub(crate) struct Weights<'a> {
    pub problem: &'a Problem,
    pub prior: Prior,
    /// Multiplies the process noise.
    pub process_scale: f64,
    /// Whether Huber's loss stands in for any that is not convex.
    pub convex: bool,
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
        Self { problem, prior: problem.prior.clone(), process_scale: 1.0, convex: false, is_singular, identity }
    }

    /// For those who want only the covariances of the links.
    pub fn unfactored(problem: &'a Problem) -> Self {
        Self { is_singular: true, ..Self::new(problem) }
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
