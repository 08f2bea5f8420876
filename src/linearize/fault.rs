//! Names the term that is not finite, or whose noise is not a covariance.

use std::ops::Range;

use super::{Chunk, Linearized, Weights};
use crate::error::{Error, Item};
use crate::kernel::stride;
use crate::model::motion_fault;
use crate::problem::rank_of;

impl Linearized<'_> {
    /// The first among `steps`.
    pub fn find_fault(&self, steps: Range<usize>) -> Option<Error> {
        let fault_at = |step: usize, chunk: &Chunk| {
            let link = chunk.links.contains(&step).then(|| self.link_fault(chunk, step)).flatten();
            let cost = (!chunk.cost_at(step).is_finite()).then_some(Error::NotFinite { item: Item::Cost { step } });
            row_fault(self.weights, chunk, step).or(link).or(cost)
        };
        self.map_steps(steps, fault_at).flatten().next()
    }

    fn link_fault(&self, chunk: &Chunk, step: usize) -> Option<Error> {
        let (problem, link) = (self.problem(), chunk.link(self.problem().n, step));
        let motion = Error::check_finite(Item::Motion { step }, link.residual)
            .and(Error::check_finite(Item::Motion { step }, link.transition));
        let reason = "with its state-dependent part and the linearisation error, it is not symmetric, finite and positive semi-definite";
        let noise = if self.weights.is_singular {
            let rows = link.noise.covariance.chunks(stride(problem.n));
            let covariance = Vec::from_iter(rows.flat_map(|row| &row[..problem.n]).copied());
            rank_of(&covariance, problem.n, Item::ProcessNoise { step }, &mut Vec::new()).is_err()
        } else {
            link.noise.weights.iter().any(|weight| !weight.is_finite())
        };
        let error =
            motion.err().or(noise.then_some(Error::NotCovariance { item: Item::ProcessNoise { step }, reason }))?;
        let state = &self.x[(step - self.first) * problem.n..][..problem.n];
        Some(motion_fault(&*problem.motion, problem.step(step), state, error))
    }
}

fn row_fault(weights: &Weights<'_>, chunk: &Chunk, step: usize) -> Option<Error> {
    let problem = weights.problem;
    for (_, slot, rows) in chunk.measurements(problem).filter(|measurement| measurement.0 == step) {
        let slopes = rows.jacobians.chunks(stride(problem.n));
        for ((residual, weight), slopes) in rows.residuals.iter().zip(rows.weights).zip(slopes) {
            if !residual.is_finite() || slopes.iter().any(|entry| !entry.is_finite()) {
                return Some(Error::NotFinite { item: slot.prediction(step) });
            }
            if weight.is_nan() || (weight.is_infinite() && !weights.is_singular) {
                let reason = "with the linearisation error, it is not positive definite";
                return Some(Error::NotCovariance { item: slot.noise(step), reason });
            }
        }
    }
    None
}
