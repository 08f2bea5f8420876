//! The noise of a problem as one solve sees it.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::kernel::lanes::floored::SMALLEST_PIVOT;
use crate::problem::{Loss, Prior, Problem};

/// The least variances allowed where noise is singular. They are zero where none is.
#[derive(Clone, Debug)]
pub(crate) struct Floors {
    /// For each component of the state, in the process noise and the prior.
    pub state: Vec<f64>,
    /// For each component of each sensor; empty for a sensor whose noise is never singular.
    pub sensors: Vec<Vec<f64>>,
}

impl Floors {
    pub fn none(problem: &Problem) -> Self {
        Self { state: vec![0.0; problem.n], sensors: vec![Vec::new(); problem.sensors.len()] }
    }
}

/// A problem, with the changes that a start or singular noise calls for.
pub(crate) struct Weights<'a> {
    pub problem: &'a Problem,
    pub prior: Prior,
    /// Multiplies the process noise.
    pub process_scale: f64,
    pub floors: Floors,
    /// Whether Huber's loss stands in for any that is not convex.
    pub convex: bool,
    /// Tells them from any others, so that a frame knows what it may keep.
    pub(super) identity: u64,
}

impl<'a> Weights<'a> {
    pub fn new(problem: &'a Problem, floors: Floors) -> Self {
        Self::scaled(problem, floors, 1.0)
    }

    fn scaled(problem: &'a Problem, floors: Floors, process_scale: f64) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let identity = NEXT.fetch_add(1, Ordering::Relaxed);
        Self { problem, prior: problem.prior.clone(), process_scale, floors, convex: false, identity }
    }

    /// The same weights for `stretch`, which is a part of this problem.
    pub fn over<'b>(&self, stretch: &'b Problem) -> Weights<'b> {
        Weights { convex: self.convex, ..Weights::scaled(stretch, self.floors.clone(), self.process_scale) }
    }

    /// A copy with Huber's loss in place of any that is not convex.
    pub fn made_convex(&self) -> Self {
        Self { convex: true, ..self.with_process_scale(self.process_scale) }
    }

    pub fn with_prior(&self, prior: Prior) -> Self {
        Self { prior, convex: self.convex, ..self.with_process_scale(self.process_scale) }
    }

    /// A copy whose process noise is the stated one times `scale`.
    pub fn with_process_scale(&self, scale: f64) -> Self {
        Self { prior: self.prior.clone(), ..Self::scaled(self.problem, self.floors.clone(), scale) }
    }

    #[inline(always)]
    pub(super) fn loss(&self, loss: Loss) -> Loss {
        if self.convex { loss.made_convex() } else { loss }
    }

    /// The covariance of a complete prior, made regular by the floors.
    pub fn prior_covariance(&self) -> Vec<f64> {
        let mut covariance = self.prior.covariance.clone();
        if self.prior.singular {
            for (variance, floor) in covariance.iter_mut().step_by(self.problem.n + 1).zip(&self.floors.state) {
                *variance += floor + SMALLEST_PIVOT * *variance;
            }
        }
        covariance
    }
}
