//! How well each measurement fits.

use std::ops::Range;

use super::trust::Patterns;
use crate::kernel::threads;
use crate::linearize::Linearized;
use crate::problem::chi_squared;

/// Steps that one thread takes at a time.
const PIECE: usize = 4096;

/// How well one measurement fits the solution.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Residual {
    sensor: u32,
    index: u32,
    step: u32,
    components: u32,
    normalized: f64,
    weight: f64,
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
    pub fn normalized(&self) -> f64 {
        self.normalized
    }

    /// The weight that the sensor's loss gives it: one for a squared loss, near zero for an outlier.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// Whether it is too large for a good measurement, and a robust loss has lowered its weight.
    #[inline]
    pub(super) fn is_wild(&self) -> bool {
        self.weight < 1.0
            && chi_squared::is_excessive(self.normalized.powi(2), self.components.into(), chi_squared::WILD)
    }

    /// The residual of every measurement under `model`, and the patterns in them.
    pub(super) fn all(model: &Linearized<'_>, parallel: bool) -> (Vec<Self>, Patterns) {
        let problem = model.problem();
        let mut residuals = vec![Self::default(); problem.slots(0..problem.steps()).len()];
        let (mut rest, mut pieces) = (&mut residuals[..], Vec::new());
        for start in (0..problem.steps()).step_by(PIECE) {
            let steps = start..problem.steps().min(start + PIECE);
            let (piece, later) = rest.split_at_mut(problem.slots(steps.clone()).len());
            pieces.push((steps, piece, Patterns::new(problem)));
            rest = later;
        }
        threads::for_each(parallel, &mut pieces, |(steps, piece, patterns)| {
            Self::fill(model, steps.clone(), piece, patterns)
        });
        let patterns = pieces.into_iter().map(|piece| piece.2).reduce(Patterns::merged);
        (residuals, patterns.unwrap_or_else(|| Patterns::new(problem)))
    }

    fn fill(model: &Linearized<'_>, steps: Range<usize>, residuals: &mut [Self], patterns: &mut Patterns) {
        let (problem, mut out) = (model.problem(), residuals.iter_mut());
        model.for_measurements(steps, |measurement| {
            let (slot, square) = (measurement.slot, measurement.square());
            let square = if square.is_nan() { f64::INFINITY } else { square };
            let residual = Self {
                sensor: slot.sensor,
                index: slot.index,
                step: measurement.step as u32,
                components: problem.components(slot) as u32,
                normalized: square.sqrt(),
                weight: problem.sensors[slot.sensor as usize].loss.cost_and_weight(square).1,
            };
            if square.is_finite() {
                patterns.add(problem, &residual, &measurement);
            }
            out.next().into_iter().for_each(|out| *out = residual);
        });
    }
}
