//! How well each measurement fits.

use crate::problem::chi_squared;

/// How well one measurement fits the solution.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Residual {
    pub(super) sensor: u32,
    pub(super) index: u32,
    pub(super) step: u32,
    pub(super) components: u32,
    pub(super) normalized: f64,
    pub(super) weight: f64,
}

impl Residual {
    /// The sensor, counted in the order added to the problem.
    pub fn sensor(&self) -> usize {
        self.sensor as usize
    }

    /// The measurement, counted in the order added to the sensor.
    pub fn index(&self) -> usize {
        self.index as usize
    }

    /// The step at which it was made.
    pub fn step(&self) -> usize {
        self.step as usize
    }

    /// How many of its components were not missing.
    pub fn components(&self) -> usize {
        self.components as usize
    }

    /// The size of the residual r = y − h(mean) in standard deviations of the noise: √(rᵀR⁻¹r).
    /// With sigma points, h is their mean and R includes the linearisation error, as in the fit.
    /// It is infinite if the model is undefined at the mean.
    ///
    /// For counts, gamma values and a density of your own it is the deviance residual. For a censored value it is the
    /// error that is to be expected beyond the limit.
    pub fn normalized(&self) -> f64 {
        self.normalized
    }

    /// The weight that the sensor's loss, or Student's t, gives it: one for a squared loss, near zero for an outlier.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// Whether it is too large for a good measurement, and a robust loss has lowered its weight.
    #[inline]
    pub(super) fn is_wild(&self) -> bool {
        self.weight < 1.0
            && chi_squared::is_excessive(self.normalized.powi(2), self.components.into(), chi_squared::WILD)
    }
}
