//! Linearises the motion from one step to the next.

use super::chunk::ROUNDING;
use super::noise::Factoring;
use super::regression::Cloud;
use super::{Chunk, Linearized, Tally};
use crate::error::{Error, Item};
use crate::kernel::{Ops, Simd, Size};
use crate::model::MatrixMut;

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
    let shared = problem.process_noise.shared_at(k).filter(|_| !problem.process_noise.depends_on_state);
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
    if problem.motion.is_linear() {
        return expand(ops, model, chunk, k);
    }
    own_noise(ops, model, chunk, k);
    chunk.shared_noise.push(None);
    let step = problem.step(k);
    for (means, gives_error) in Cloud::<Z>::centres(model) {
        cloud.centre_on(ops, model.state(means, n, k), n);
        cloud.evaluate(ops, 0..n, &problem.angles, None, |x, y| problem.motion.predict(step, x, y));
        let error = gives_error.then_some((chunk.own_noise.covariance_mut(n, index), ops.stride()));
        let predicted = &mut chunk.link_residuals[index * ops.stride()..][..n];
        cloud.fit(ops, n, predicted, &mut chunk.transitions[index * ops.area()..][..ops.area()], error);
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
    if chunk.shared_noise.contains(&None) {
        let mut factoring = Factoring::new(ops);
        for (index, shared) in chunk.shared_noise.iter().enumerate() {
            if shared.is_none() {
                factoring.factor(ops, &mut chunk.own_noise, index, &model.weights.floors.state);
            }
        }
    }
    let mut tally = Tally::default();
    for k in chunk.links.clone() {
        let next = model.state(model.x, n, k + 1);
        let residual = &mut chunk.link_residuals[(k - chunk.links.start) * ops.stride()..][..n];
        for i in 0..n {
            residual[i] = next[i] - residual[i];
        }
        problem.wrap(residual);
        let link = chunk.link(model.weights, n, k);
        let (mut squares, mut unresolved, mut rounding, mut resolution) = (0.0, 0.0, 0.0, 0.0);
        for i in 0..n {
            let (mut mixed, mut size) = (link.residual[i], next[i].abs());
            for (j, state) in next[..i].iter().enumerate() {
                let mixing = ops.at(link.noise.mixing, i, j);
                mixed += mixing * link.residual[j];
                size += (mixing * state).abs();
            }
            let (weight, error, mixed) = (link.noise.weights[i], ROUNDING * size, mixed.abs());
            let hidden = if mixed <= error { mixed } else { 0.0 };
            let visible = mixed - hidden;
            squares += weight * visible * visible;
            unresolved += weight * hidden * hidden;
            rounding += weight * visible * error;
            resolution += weight * error * error;
        }
        let log_variance = link.noise.log_determinant;
        tally += Tally {
            cost: 0.5 * squares,
            unresolved: 0.5 * unresolved,
            rounding,
            resolution,
            log_variance,
            ..Tally::default()
        };
        chunk.link_costs.push(0.5 * squares);
    }
    chunk.tally += tally;
}

pub(super) fn fault(model: &Linearized<'_>, chunk: &Chunk, step: usize) -> Option<Error> {
    let link = chunk.link(model.weights, model.problem().n, step);
    let motion = Error::check_finite(Item::Motion { step }, link.residual)
        .and(Error::check_finite(Item::Motion { step }, link.transition));
    let reason = "with its state-dependent part and the linearisation error, it is not symmetric, finite and positive semi-definite";
    let noise = link.noise.weights.iter().any(|weight| !weight.is_finite());
    motion.err().or(noise.then_some(Error::NotCovariance { item: Item::ProcessNoise { step }, reason }))
}
