//! Finds every residual of a solution, and the patterns in them, in one pass.

use std::ops::Range;

use super::Patterns;
use crate::kernel::threads;
use crate::linearize::{Linearized, Measurement};
use crate::problem::{Density, Family};
use crate::solve::Residual;

/// Steps that one thread takes at a time.
const PIECE: usize = 4096;

/// What the warnings need of the residuals, beside those themselves.
pub(in crate::solve) struct Evidence {
    pub(super) patterns: Patterns,
    /// If any sensor has a density, each measurement's square in a form whose mean is at most its number of components.
    pub(super) tested: Vec<f64>,
}

/// That square, and the weight that is reported. The mean of a deviance is too large for rare counts, and Pearson's square
/// has too long a tail there. The deviance of a user's density may have any mean up to that of Cauchy's, which is below three.
fn tested(density: &Density, measurement: &Measurement<'_>, dof: f64) -> (f64, f64) {
    let (square, pearson) =
        (measurement.square(), measurement.rows().map(|(error, weight)| weight * error * error).sum::<f64>());
    match density.family {
        Family::Own => (square / 3.0, 1.0),
        Family::StudentT => (pearson, if square > 0.0 { pearson / square * dof / (dof + 1.0) } else { 1.0 }),
        _ => (pearson.min(square), 1.0),
    }
}

impl Residual {
    /// The residual of every measurement under `model`, and the patterns in them.
    pub(in crate::solve) fn all(model: &Linearized<'_>, parallel: bool) -> (Vec<Self>, Evidence) {
        let problem = model.problem();
        let mut residuals = vec![Self::default(); problem.slots(0..problem.steps()).len()];
        let (mut rest, mut pieces) = (&mut residuals[..], Vec::new());
        for start in (0..problem.steps()).step_by(PIECE) {
            let steps = start..problem.steps().min(start + PIECE);
            let (piece, later) = rest.split_at_mut(problem.slots(steps.clone()).len());
            pieces.push((steps, piece, Evidence { patterns: Patterns::new(problem), tested: Vec::new() }));
            rest = later;
        }
        threads::for_each(parallel, &mut pieces, |(steps, piece, evidence)| {
            Self::fill(model, steps.clone(), piece, evidence)
        });
        let (patterns, tested): (Vec<_>, Vec<_>) =
            pieces.into_iter().map(|(.., own)| (own.patterns, own.tested)).unzip();
        let patterns = patterns.into_iter().reduce(Patterns::merged).unwrap_or_else(|| Patterns::new(problem));
        (residuals, Evidence { patterns, tested: tested.concat() })
    }

    fn fill(model: &Linearized<'_>, steps: Range<usize>, residuals: &mut [Self], evidence: &mut Evidence) {
        let (problem, has_densities, mut out) =
            (model.problem(), model.problem().has_densities(), residuals.iter_mut());
        model.for_measurements(steps, |measurement| {
            let (slot, square) = (measurement.slot, measurement.square());
            let square = if square.is_nan() { f64::INFINITY } else { square };
            let mut residual = Self {
                sensor: slot.sensor,
                index: slot.index,
                step: measurement.step as u32,
                components: problem.components(slot) as u32,
                normalized: square.sqrt(),
                weight: problem.sensors[slot.sensor as usize].loss.cost_and_weight(square).1,
            };
            if square.is_finite() {
                evidence.patterns.add(problem, &residual, &measurement);
            }
            if has_densities {
                let own =
                    |density: &Density| tested(density, &measurement, density.datum(slot.index as usize, 0).parameter);
                let (square, weight) =
                    problem.sensors[slot.sensor as usize].density.as_deref().map_or((square, residual.weight), own);
                residual.weight = weight;
                evidence.tested.push(square);
            }
            out.next().into_iter().for_each(|out| *out = residual);
        });
    }
}
