//! Linearises the motion from one step to the next.

use super::chunk::ROUNDING;
use super::noise::Factoring;
use super::regression::Cloud;
use super::{Chunk, Linearized, Regressed, Tally};
use crate::error::{Error, Item};
use crate::kernel::{Ops, Sign, Simd, Size, stride};
use crate::model::rotation::{left_jacobian, transform_covariance, transform_rows};
use crate::model::{MatrixMut, Rotation, motion_fault};

/// First-order Taylor expansion of link `k`. Its residual holds the prediction until [`finish`].
#[inline(always)]
pub(super) fn expand<S: Simd, Z: Size>(ops: Ops<S, Z>, model: &Linearized<'_>, chunk: &mut Chunk, k: usize) {
    let (n, problem, index) = (ops.n(), model.problem(), k - chunk.links.start);
    let transition = &mut chunk.transitions[index * ops.area()..][..ops.area()];
    let predicted = &mut chunk.link_residuals[index * ops.stride()..][..n];
    problem.motion.linearize(
        problem.step(k),
        model.state(model.x, n, k),
        predicted,
        &mut MatrixMut::strided(transition, n, ops.stride()),
    );
    let is_fixed = !problem.process_noise.depends_on_state && problem.space.rotations().is_empty();
    let shared = problem.process_noise.shared_at(k).filter(|_| is_fixed);
    if shared.is_none() {
        own_noise(ops, model, chunk, k);
    }
    chunk.shared_noise.push(shared);
}

/// Statistical linear regression of link `k`, which adds Ω to its noise.
#[inline(always)]
pub(super) fn regress<S: Simd, Z: Size>(
    ops: Ops<S, Z>,
    model: &Linearized<'_>,
    chunk: &mut Chunk,
    cloud: &mut Cloud<'_, Z>,
    k: usize,
) {
    let (n, problem, index) = (ops.n(), model.problem(), k - chunk.links.start);
    if problem.motion.is_linear() || model.regressed_at(k) != Regressed::All {
        return expand(ops, model, chunk, k);
    }
    own_noise(ops, model, chunk, k);
    chunk.shared_noise.push(None);
    let step = problem.step(k);
    for (means, gives_error) in Cloud::<Z>::centres(model) {
        cloud.centre_on(ops, &problem.space, model.states_from(means, n, k), gives_error);
        cloud.reserve(ops, ops.stride());
        cloud
            .evaluate(ops, ops.stride(), 0..n, &problem.space, None, |batch| problem.motion.predict_batch(step, batch));
        let error = gives_error.then_some(chunk.own_noise.covariance_mut(n, index));
        let predicted = ops.row_mut(&mut chunk.link_residuals, index);
        cloud.fit(ops, ops, predicted, &mut chunk.transitions[index * ops.area()..][..ops.area()], error);
        cloud.settle_rotations(&problem.space, 0, predicted);
    }
}

/// Writes the covariance of a link that cannot use the shared table.
#[inline(always)]
fn own_noise<S: Simd, Z: Size>(ops: Ops<S, Z>, model: &Linearized<'_>, chunk: &mut Chunk, k: usize) {
    let (n, problem, scale) = (ops.n(), model.problem(), model.weights.process_scale);
    let covariance = chunk.own_noise.cleared_covariance(n, k - chunk.links.start);
    if let Some(shared) = problem.process_noise.shared_at(k).filter(|_| !problem.process_noise.depends_on_state) {
        return ops.copy_block(covariance, model.weights.shared_noise.get(n, shared).covariance);
    }
    problem.motion.noise(problem.step(k), &mut MatrixMut::strided(covariance, n, ops.stride()));
    if problem.process_noise.depends_on_state {
        chunk.joint.clear();
        chunk.joint.resize(ops.area(), 0.0);
        let state = model.state(model.anchor.unwrap_or(model.x), n, k);
        problem.motion.state_noise(problem.step(k), state, &mut MatrixMut::strided(&mut chunk.joint, n, ops.stride()));
        ops.add_block(covariance, 1.0, &chunk.joint);
        let (extra, stride) = (&chunk.joint, ops.stride());
        let lopsided = |i: usize, j: usize| {
            (extra[i * stride + j] - extra[j * stride + i]).powi(2)
                > 1e-18 * extra[i * stride + i] * extra[j * stride + j]
        };
        if (0..n).any(|i| (0..i).any(|j| lopsided(i, j))) {
            covariance[0] = f64::NAN;
        }
    }
    if scale != 1.0 {
        covariance.iter_mut().for_each(|entry| *entry *= scale);
    }
}

/// Factors the noise, turns predictions into residuals, and adds up their cost.
#[inline(always)]
pub(super) fn finish<S: Simd, Z: Size>(ops: Ops<S, Z>, model: &Linearized<'_>, chunk: &mut Chunk) {
    let (n, problem) = (ops.n(), model.problem());
    if !problem.space.rotations().is_empty() {
        turn_links(model, chunk);
    }
    if chunk.shared_noise.contains(&None) {
        let mut factoring = Factoring::new(ops);
        for (index, shared) in chunk.shared_noise.iter().enumerate() {
            if shared.is_none() {
                factoring.factor(
                    ops,
                    &mut chunk.own_noise,
                    index,
                    &model.weights.floors.state,
                    &problem.process_noise.order,
                );
            }
        }
    }
    let (mut next, mut residual, mut mixed, mut size) = (ops.new_row(), ops.new_row(), ops.new_row(), ops.new_row());
    let (mut sums, mut log_variance) = (LinkSums::new(ops), 0.0);
    for k in chunk.links.clone() {
        let stored = ops.row_mut(&mut chunk.link_residuals, k - chunk.links.start);
        ops.load_row(&mut next, model.states_from(model.x, n, k + 1));
        ops.copy_row(&mut residual, &next);
        ops.add_scaled(&mut residual, -1.0, stored);
        ops.copy_row(stored, &residual);
        problem.space.normalize(stored);
        let link = chunk.link(model.weights, n, k);
        ops.tr_mul_vector(&mut mixed, Sign::Set, link.noise.mixing_transposed, link.residual);
        ops.tr_mul_magnitudes(&mut size, link.noise.mixing_transposed, model.state(model.x, n, k + 1));
        sums.add(ops, &mixed, &size, link.noise.weights);
        log_variance += link.noise.log_determinant;
    }
    chunk.tally += Tally { log_variance, ..sums.total(ops) };
}

/// Prepares the rotations in each link for a plain subtraction of the prediction from the next state.
///
/// Their residual r is a difference on the group, whose slope with respect to the next state is J⁻¹ and not the
/// identity, where J is the left Jacobian at r. So the link is multiplied by J, which leaves r as it is.
#[inline(never)]
fn turn_links(model: &Linearized<'_>, chunk: &mut Chunk) {
    let (problem, n, stride) = (model.problem(), model.problem().n, stride(model.problem().n));
    for (index, k) in chunk.links.clone().enumerate() {
        let (next, predicted) = (model.state(model.x, n, k + 1), &mut chunk.link_residuals[index * stride..]);
        for &first in problem.space.rotations() {
            let turn = Rotation::of_chart(&next[first..]) * Rotation::of_chart(&predicted[first..]).inverse();
            let residual = turn.to_vector();
            (0..3).for_each(|i| predicted[first + i] = next[first + i] - residual[i]);
            if !model.is_filter {
                transform_rows(&mut chunk.transitions[index * n * stride..], stride, first, &turn.to_matrix());
                transform_covariance(
                    chunk.own_noise.covariance_mut(n, index),
                    (n, stride),
                    first,
                    &left_jacobian(&residual),
                );
            }
        }
    }
}

/// The links' share of a [`Tally`], kept apart by component until the end.
struct LinkSums<Z: Size> {
    squares: Z::Row,
    unresolved: Z::Row,
    rounding: Z::Row,
    resolution: Z::Row,
}

impl<Z: Size> LinkSums<Z> {
    #[inline(always)]
    fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        Self { squares: ops.new_row(), unresolved: ops.new_row(), rounding: ops.new_row(), resolution: ops.new_row() }
    }

    /// Adds decorrelated residuals, given the sizes of the states that they are differences of.
    #[inline(always)]
    fn add<S: Simd>(&mut self, ops: Ops<S, Z>, residuals: &[f64], sizes: &[f64], weights: &[f64]) {
        let (simd, residuals, sizes, weights) =
            (ops.simd(), ops.lanes(residuals), ops.lanes(sizes), ops.lanes(weights));
        for v in 0..residuals.len() {
            let (residual, error) = (simd.abs_f64s(residuals[v]), simd.mul_f64s(simd.splat_f64s(ROUNDING), sizes[v]));
            let hidden =
                simd.select_f64s(simd.less_than_or_equal_f64s(residual, error), residual, simd.splat_f64s(0.0));
            let visible = simd.sub_f64s(residual, hidden);
            for (sum, a, b) in [
                (&mut self.squares, visible, visible),
                (&mut self.unresolved, hidden, hidden),
                (&mut self.rounding, visible, error),
                (&mut self.resolution, error, error),
            ] {
                let sum = &mut ops.lanes_mut(sum)[v];
                *sum = simd.mul_add_e_f64s(simd.mul_f64s(weights[v], a), b, *sum);
            }
        }
    }

    #[inline(always)]
    fn total<S: Simd>(&self, ops: Ops<S, Z>) -> Tally {
        let [squares, unresolved, rounding, resolution] =
            [&self.squares, &self.unresolved, &self.rounding, &self.resolution]
                .map(|sums| sums[..ops.n()].iter().sum::<f64>());
        Tally { cost: 0.5 * squares, unresolved: 0.5 * unresolved, rounding, resolution, ..Tally::default() }
    }
}

pub(super) fn fault(model: &Linearized<'_>, chunk: &Chunk, step: usize) -> Option<Error> {
    let link = chunk.link(model.weights, model.problem().n, step);
    let motion = Error::check_finite(Item::Motion { step }, link.residual)
        .and(Error::check_finite(Item::Motion { step }, link.transition));
    let reason = "with its state-dependent part and the linearisation error, it is not symmetric, finite and positive semi-definite";
    let noise = link.noise.weights.iter().any(|weight| !weight.is_finite());
    let error = motion.err().or(noise.then_some(Error::NotCovariance { item: Item::ProcessNoise { step }, reason }))?;
    let problem = model.problem();
    Some(motion_fault(&*problem.motion, problem.step(step), model.state(model.x, problem.n, step), error))
}
