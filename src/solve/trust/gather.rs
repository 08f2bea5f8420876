//! Finds every residual of a solution, and the patterns in them, in one pass.

use std::ops::Range;

use super::Patterns;
use crate::kernel::threads;
use crate::linearize::Linearized;
use crate::solve::Residual;

/// Steps that one thread takes at a time.
const PIECE: usize = 4096;

impl Residual {
    /// The residual of every measurement under `model`, and the patterns in them.
    pub(in crate::solve) fn all(model: &Linearized<'_>, parallel: bool) -> (Vec<Self>, Patterns) {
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
