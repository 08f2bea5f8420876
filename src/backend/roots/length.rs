//! The cost of a trajectory that may break exact equations, and the check that they can all hold.
//!
//! With regular noise, the cost is the affine model's minimum plus half the squared length of the step δ to it. With
//! singular noise that is true wherever the exact equations hold, and the sum stays finite where they do not. So it
//! stands in for the cost, as the merit function of every step control.

use super::columns::MISMATCH;
use super::noise_root::{Length, NoiseRoot};
use crate::backend::{Sweep, System};
use crate::error::{Error, Result};
use crate::kernel::{LogProduct, Ops};
use crate::linearize::Linearized;

impl Length {
    /// Gives `sweep` its decrement and, where the tally is that of the rows alone, its cost.
    pub(super) fn complete(self, model: &Linearized<'_>, mut sweep: Sweep) -> Sweep {
        sweep.decrement = self.square;
        if !model.weights.is_singular {
            return sweep;
        }
        sweep.tally.cost = sweep.minimum + sweep.tally.robust_excess + 0.5 * self.square;
        sweep.tally.rounding += self.rounding;
        sweep.tally.resolution += self.resolution;
        sweep
    }
}

/// Completes a `sweep` that has found `step` without its length.
pub(in crate::backend) fn measure(system: System<'_>, step: &[f64], sweep: Sweep) -> Sweep {
    length(system, step).complete(system.0, sweep)
}

/// δᵀJᵀJδ
pub(in crate::backend) fn squared_length(system: System<'_>, step: &[f64]) -> f64 {
    length(system, step).square
}

/// That of the trajectory of `model` and the measurements together, up to a constant. The trajectory must meet any exact
/// equations, and the weights must be unfactored.
pub(crate) fn negative_log_density(model: &Linearized<'_>) -> f64 {
    let (n, ops, mut length, mut sum) = (model.problem().n, Ops::plain(model.problem().n), Length::default(), 0.0);
    let (mut root, mut volume) = (NoiseRoot::new(ops), LogProduct::default());
    model.for_chunks(0..model.steps(), |chunk| {
        let tally = chunk.tally();
        sum += tally.cost + 0.5 * tally.log_variance;
        for k in chunk.links.clone() {
            let link = chunk.link(n, k);
            sum += if root.factor(ops, link.noise.covariance) { 0.0 } else { f64::NAN };
            root.measure(ops, link.residual, &model.x[(k + 1) * n..], &mut length);
            volume.times_all(&root.variances[..root.rank]);
        }
    });
    sum + 0.5 * (length.square + volume.ln())
}

fn length((model, damping): System<'_>, step: &[f64]) -> Length {
    let (n, ops, mut length) = (model.problem().n, Ops::plain(model.problem().n), Length::default());
    let (mut root, mut change) = (NoiseRoot::new(ops), ops.new_row());
    model.for_chunks(0..model.steps(), |chunk| {
        for k in chunk.rows.clone() {
            let rows = chunk.rows_of(n, k).chain(damping.iter().flat_map(|damping| damping.rows(n, k)));
            for row in rows.filter(|row| row.weight.is_finite()) {
                length.square += row.weight * ops.dot(row.jacobian, &step[k * n..]).powi(2);
            }
            if chunk.links.contains(&k) {
                let link = chunk.link(n, k);
                (0..n).for_each(|i| {
                    change[i] = step[(k + 1) * n + i] - ops.dot(ops.row(link.transition, i), &step[k * n..])
                });
                root.factor(ops, link.noise.covariance);
                root.measure(ops, &change, &model.x[(k + 1) * n..], &mut length);
            }
        }
    });
    length
}

/// A solve drops an exact row whose slopes follow from others. This checks that `step` meets it all the same.
pub(crate) fn check_exact_rows(model: &Linearized<'_>, step: &[f64]) -> Result<()> {
    let (n, ops) = (model.problem().n, Ops::plain(model.problem().n));
    let size =
        |i: usize| (i..model.x.len()).step_by(n).map(|at| model.x[at].abs() + step[at].abs()).fold(0.0, f64::max);
    let (sizes, mut worst) = (Vec::from_iter((0..n).map(size)), (MISMATCH, None));
    model.for_chunks(0..model.steps(), |chunk| {
        for k in chunk.rows.clone() {
            for row in chunk.rows_of(n, k).filter(|row| row.weight.is_infinite()) {
                let terms: f64 = row.jacobian.iter().zip(&sizes).map(|(slope, size)| slope.abs() * size).sum();
                let slots = model.problem().slots(k..k + 1).iter();
                let values =
                    slots.flat_map(|slot| model.problem().sensors[slot.sensor as usize].values(slot.index as usize));
                let terms = values.fold(terms, |terms, value| terms.max(value.abs()));
                let mismatch = (row.residual - ops.dot(row.jacobian, &step[k * n..])).abs() / terms;
                worst = if mismatch > worst.0 { (mismatch, Some(k)) } else { worst };
            }
        }
    });
    worst.1.map_or(Ok(()), |step| Err(Error::Contradiction { step }))
}
