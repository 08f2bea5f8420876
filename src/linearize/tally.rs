//! Sums over the terms of the cost.

use std::iter::Sum;
use std::ops::AddAssign;

use crate::kernel::lanes::{LaneSet, Lanes, LogProducts};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// ½‖ρ‖², with robust losses, and without `unresolved`.
    pub cost: f64,
    /// The cost of motion residuals no larger than the rounding of the states. Over a microsecond
    /// the noise can be finer than that, and they would drown the rest.
    pub unresolved: f64,
    /// How far the robust losses exceed the reweighted squares that stand in for them.
    pub robust_excess: f64,
    /// A bound on the rounding error in `cost`.
    pub rounding: f64,
    /// What δᵀJᵀJδ would be for a step δ of one rounding error in every component.
    pub resolution: f64,
    /// The log-determinant of all noise covariances.
    pub log_variance: f64,
    pub log_robust_weight: f64,
    /// How far the constants of the densities exceed those of unit Gaussians.
    pub normalizer: f64,
    /// The part of `cost` that is not χ²: all that of the sensors with densities, and what jumps of the motion add.
    pub untested: f64,
}

impl Tally {
    /// The quadratic model's value at δ = 0.
    pub fn quadratic(&self) -> f64 {
        self.cost + self.unresolved - self.robust_excess
    }

    /// Costs that differ by less than this cannot be told apart.
    pub fn uncertainty(&self) -> f64 {
        self.rounding + 64.0 * f64::EPSILON * self.cost.abs()
    }
}

impl AddAssign for Tally {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.cost += other.cost;
        self.unresolved += other.unresolved;
        self.robust_excess += other.robust_excess;
        self.rounding += other.rounding;
        self.resolution += other.resolution;
        self.log_variance += other.log_variance;
        self.log_robust_weight += other.log_robust_weight;
        self.normalizer += other.normalizer;
        self.untested += other.untested;
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut total = Self::default();
        parts.for_each(|part| total += part);
        total
    }
}

/// The relative rounding error assumed in a state or in a model's output.
pub(crate) const ROUNDING: f64 = 2.0 * f64::EPSILON;

/// A [`Tally`] in each lane.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct Tallies {
    pub(super) cost: Lanes,
    pub(super) unresolved: Lanes,
    pub(super) robust_excess: Lanes,
    pub(super) rounding: Lanes,
    pub(super) resolution: Lanes,
    pub(super) normalizer: Lanes,
    pub(super) untested: Lanes,
    pub(super) variances: LogProducts,
    pub(super) robust_weights: LogProducts,
}

impl Tallies {
    pub fn total(&self, lanes: LaneSet) -> Tally {
        let sum = |entries: &Lanes| lanes.iter().map(|lane| entries[lane]).sum();
        Tally {
            cost: sum(&self.cost),
            unresolved: sum(&self.unresolved),
            robust_excess: sum(&self.robust_excess),
            rounding: sum(&self.rounding),
            resolution: sum(&self.resolution),
            log_variance: self.variances.ln(lanes),
            log_robust_weight: self.robust_weights.ln(lanes),
            normalizer: sum(&self.normalizer),
            untested: sum(&self.untested),
        }
    }
}
