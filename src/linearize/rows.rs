//! Linearises the prior and the measurements into independent scalar rows.

use super::chunk::ROUNDING;
use super::noise::SMALLEST_PIVOT;
use super::regression::{Cloud, Scalars};
use super::{Chunk, Linearized};
use crate::error::Error;
use crate::kernel::{Job, Ops, Simd, Size, Tuning, dispatch_portable, stride};
use crate::model::MatrixMut;
use crate::problem::{Loss, Problem, Sensor, Slot};

/// Regression couples the errors of a step's measurements at a cost cubic in their number, so
/// groups close once they have this many rows.
const LARGEST_GROUP: usize = 64;

#[inline(always)]
pub(super) fn begin_step(model: &Linearized<'_>, chunk: &mut Chunk, k: usize) {
    chunk.first_row.push(chunk.row_count);

    if k == 0 {
        add_prior(model, chunk);
    }
}

#[cold]
fn add_prior(model: &Linearized<'_>, chunk: &mut Chunk) {
    let (problem, prior) = (model.problem(), &model.weights.prior);
    let (stride, x) = (stride(problem.n), &model.x[..problem.n]);
    chunk.joint.clone_from(&prior.covariance);
    chunk.floors.clear();
    let offset = problem.space.difference(&prior.mean, x);
    for (row, &i) in prior.known.iter().enumerate() {
        chunk.jacobians[row * stride + i] = 1.0;
        chunk.residuals[row] = offset[i];
        chunk.floors.push(model.weights.floors.state[i]);
    }
    if !problem.space.rotations().is_empty() {
        let mut slopes = Vec::from_iter((0..problem.n * stride).map(|at| f64::from(at / stride == at % stride)));
        problem.space.follow_residual(&mut slopes, stride, &offset);
        for (row, &i) in chunk.jacobians.chunks_mut(stride).zip(&prior.known) {
            row.copy_from_slice(&slopes[i * stride..][..stride]);
        }
    }
    decorrelate(chunk, stride, prior.known.len());
    close_group(chunk, x, prior.known.len(), 0.0, Loss::Squared);
    // A pin's weight does not affect the determined components. One of the local scale conditions best.
    for &i in model.pins {
        let variance = problem.process_noise.largest[i];
        chunk.jacobians[chunk.row_count * stride + i] = 1.0;
        chunk.residuals[chunk.row_count] = 0.0;
        chunk.row_weights[chunk.row_count] = if variance > 0.0 { 1.0 / variance } else { 1.0 };
        chunk.variances.times(1.0 / chunk.row_weights[chunk.row_count]);
        chunk.row_count += 1;
    }
}

/// Evaluates `$body` with `$size` a constant where it is small, so that loops over it unroll.
macro_rules! with_small_size {
    ($size:ident, $body:expr) => {
        match $size {
            1 if Z::FIXED => {
                let $size = 1;
                $body
            }
            2 if Z::FIXED => {
                let $size = 2;
                $body
            }
            _ => $body,
        }
    };
}

/// First-order Taylor expansion of the measurements at step `k`.
#[inline(always)]
pub(super) fn expand<S: Simd, Z: Size>(ops: Ops<S, Z>, model: &Linearized<'_>, chunk: &mut Chunk, k: usize) {
    let (problem, x) = (model.problem(), model.state(model.x, ops.n(), k));
    for slot in problem.slots(k..k + 1) {
        let (sensor, reading) = problem.reading(*slot, k);
        let (first, size) = (chunk.row_count, sensor.size);
        let square = with_small_size!(size, {
            let jacobian = &mut chunk.jacobians[first * ops.stride()..][..size * ops.stride()];
            let residuals = &mut chunk.residuals[first..][..size];
            sensor.model.linearize(reading, x, residuals, &mut MatrixMut::strided(jacobian, ops.n(), ops.stride()));
            let (measured, complete) =
                subtract_from_measured(sensor, reading.index, residuals, (jacobian, ops.stride()));
            if complete && !sensor.correlated && !sensor.singular {
                let noise = sensor.noise(reading.index, size);
                for (i, weight) in chunk.row_weights[first..][..size].iter_mut().enumerate() {
                    *weight = 1.0 / noise[i * (size + 1)];
                    chunk.variances.times(noise[i * (size + 1)]);
                }
            } else {
                add_noise_alone(model, chunk, slot, size);
            }
            close_group(chunk, x, size, measured, model.weights.loss(sensor.loss))
        });
        chunk.squares.push(square);
    }
}

/// [`expand`], for the few steps that share a chunk with regressed ones.
#[inline(never)]
pub(super) fn expand_among_regressed(model: &Linearized<'_>, chunk: &mut Chunk, k: usize) {
    struct Expand<'a>(&'a Linearized<'a>, &'a mut Chunk, usize);
    impl Job for Expand<'_> {
        const TUNING: Tuning = Tuning::Rare;
        type Output = ();
        #[inline(always)]
        fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
            expand(ops, self.0, self.1, self.2);
        }
    }
    dispatch_portable(model.problem().n, Expand(model, chunk, k));
}

#[inline(never)]
fn add_noise_alone(model: &Linearized<'_>, chunk: &mut Chunk, slot: &Slot, size: usize) {
    chunk.joint.clear();
    chunk.joint.resize(size * size, 0.0);
    add_noise(model, chunk, std::slice::from_ref(slot), stride(model.problem().n), size);
}

/// Statistical linear regression of the measurements at step `k`, which adds Γ to their noise.
///
/// Γ couples different sensors, so measurements are regressed together. One with a robust loss
/// stands alone, since it needs a residual of its own.
#[inline(always)]
pub(super) fn regress<S: Simd, Z: Size>(
    ops: Ops<S, Z>,
    model: &Linearized<'_>,
    chunk: &mut Chunk,
    cloud: &mut Cloud<'_, Z>,
    k: usize,
) {
    let (n, problem) = (ops.n(), model.problem());
    let sensor_of = |slot: &Slot| &problem.sensors[slot.sensor as usize];
    let mut slots = problem.slots(k..k + 1);
    while let Some(head) = slots.first() {
        let (loss, mut size, mut count) = (sensor_of(head).loss, sensor_of(head).size, 1);
        while loss == Loss::Squared
            && size < LARGEST_GROUP
            && slots.get(count).is_some_and(|slot| sensor_of(slot).loss == loss)
        {
            size += sensor_of(&slots[count]).size;
            count += 1;
        }
        let (group, first) = (&slots[..count], chunk.row_count);
        slots = &slots[count..];
        with_small_size!(size, {
            chunk.joint.clear();
            chunk.joint.resize(size * size, 0.0);
            for (means, gives_error) in Cloud::<Z>::centres(model) {
                cloud.centre_on(ops, &problem.space, model.states_from(means, n, k), gives_error);
                cloud.reserve(ops, size);
                let mut at = 0;
                for &slot in group {
                    let (sensor, reading) = problem.reading(slot, k);
                    let (outputs, inputs) = (at..at + sensor.size, sensor.model.leading_inputs());
                    cloud.evaluate(ops, size, outputs, &sensor.space, inputs, |batch| {
                        sensor.model.predict_batch(reading, batch)
                    });
                    at += sensor.size;
                }
                let (mean, matrix) =
                    (&mut chunk.residuals[first..][..size], &mut chunk.jacobians[first * ops.stride()..]);
                cloud.fit(ops, Scalars(size), mean, matrix, gives_error.then_some(&mut chunk.joint[..]));
            }
            let (mut at, mut measured) = (first, 0.0);
            for slot in group {
                let sensor = sensor_of(slot);
                cloud.settle_rotations(&sensor.space, at - first, &mut chunk.residuals[first..]);
                let (predicted, slopes) =
                    (&mut chunk.residuals[at..][..sensor.size], &mut chunk.jacobians[at * ops.stride()..]);
                measured += subtract_from_measured(sensor, slot.index as usize, predicted, (slopes, ops.stride())).0;
                at += sensor.size;
            }
            add_noise(model, chunk, group, ops.stride(), size);
            let mut rows = first..first;
            for slot in group {
                rows = rows.end..rows.end + sensor_of(slot).size;
                chunk.squares.push(rows.clone().map(|row| chunk.row_weights[row] * chunk.residuals[row].powi(2)).sum());
            }
            close_group(
                chunk,
                model.state(model.x, n, k),
                size,
                if size == 1 { measured } else { 0.0 },
                model.weights.loss(loss),
            );
        });
    }
}

/// Turns predictions into residuals. Returns the size of a scalar measurement, which sets its
/// rounding error, and whether no component is missing.
#[inline(always)]
fn subtract_from_measured(
    sensor: &Sensor,
    index: usize,
    predicted: &mut [f64],
    (slopes, stride): (&mut [f64], usize),
) -> (f64, bool) {
    let values = sensor.values(index, predicted.len());
    sensor.space.step_to(predicted, values);
    if !sensor.space.rotations().is_empty() {
        sensor.space.follow_residual(slopes, stride, predicted);
    }
    let complete = values.iter().fold(true, |complete, value| complete & !value.is_nan());
    (if let ([value], true) = (values, complete) { value.abs() } else { 0.0 }, complete)
}

/// Adds the noise of `group` to the joint covariance, drops what is missing, and decorrelates.
#[inline(always)]
fn add_noise(model: &Linearized<'_>, chunk: &mut Chunk, group: &[Slot], stride: usize, size: usize) {
    let (problem, first, mut at) = (model.problem(), chunk.row_count, 0);
    chunk.floors.clear();
    for slot in group {
        let (sensor, index) = (&problem.sensors[slot.sensor as usize], slot.index as usize);
        let (m, noise, floors) =
            (sensor.size, sensor.noise(index, sensor.size), &model.weights.floors.sensors[slot.sensor as usize]);
        for i in 0..m {
            for j in 0..m {
                chunk.joint[(at + i) * size + at + j] += noise[i * m + j];
            }
            chunk.floors.push(floors.get(i).copied().unwrap_or(0.0));
        }
        for (i, _) in (at..).zip(sensor.values(index, m)).filter(|(_, value)| value.is_nan()) {
            for j in 0..size {
                (chunk.joint[i * size + j], chunk.joint[j * size + i]) = (0.0, 0.0);
            }
            chunk.floors[i] = f64::INFINITY;
            chunk.residuals[first + i] = 0.0;
            chunk.jacobians[(first + i) * stride..][..stride].fill(0.0);
        }
        at += m;
    }
    decorrelate(chunk, stride, size);
}

/// Makes the `size` open rows independent, by eliminating on their joint covariance.
///
/// A variance below its floor is raised to it, so an infinite floor gives a row of weight zero.
#[inline(always)]
fn decorrelate(chunk: &mut Chunk, stride: usize, size: usize) {
    let first = chunk.row_count;
    let (joint, floors) = (&mut chunk.joint[..size * size], &mut chunk.floors[..size]);
    let jacobians = &mut chunk.jacobians[first * stride..][..size * stride];
    let (residuals, weights) = (&mut chunk.residuals[first..][..size], &mut chunk.row_weights[first..][..size]);
    for (i, floor) in floors.iter_mut().enumerate() {
        *floor += SMALLEST_PIVOT * joint[i * size + i];
    }
    for i in 0..size {
        let found = joint[i * size + i];
        let valid = found >= -1e4 * floors[i].abs() && found.max(floors[i]) > 0.0;
        let variance = if valid { found.max(floors[i]) } else { f64::NAN };
        weights[i] = 1.0 / variance;
        if variance != f64::INFINITY {
            chunk.variances.times(variance);
        }
        let (above, below) = jacobians.split_at_mut((i + 1) * stride);
        for (j, row) in (i + 1..size).zip(below.chunks_exact_mut(stride)) {
            if joint[j * size + i] != 0.0 {
                let factor = joint[j * size + i] * weights[i];
                for l in i + 1..=j {
                    joint[j * size + l] -= factor * joint[l * size + i];
                }
                residuals[j] -= factor * residuals[i];
                row.iter_mut().zip(&above[i * stride..]).for_each(|(entry, pivot)| *entry -= factor * pivot);
            }
        }
    }
}

/// Applies the loss to the `size` open rows, counts their cost, and returns their squared norm.
#[inline(always)]
fn close_group(chunk: &mut Chunk, x: &[f64], size: usize, measured: f64, loss: Loss) -> f64 {
    let (first, stride) = (chunk.row_count, stride(x.len()));
    let weights = &mut chunk.row_weights[first..][..size];
    let (mut square, mut rounding, mut resolution) = (0.0, 0.0, 0.0);
    for (i, (&weight, &residual)) in weights.iter().zip(&chunk.residuals[first..]).enumerate() {
        let jacobian = &chunk.jacobians[(first + i) * stride..][..x.len()];
        let error = ROUNDING * (measured + jacobian.iter().zip(x).map(|(h, x)| (h * x).abs()).sum::<f64>());
        square += weight * residual * residual;
        rounding += weight * residual.abs() * error;
        resolution += weight * error * error;
    }
    let (cost, robust_weight) = loss.cost_and_weight(square);
    if loss != Loss::Squared {
        for weight in weights.iter_mut().filter(|weight| **weight != 0.0) {
            *weight *= robust_weight;
            chunk.robust_weights.times(robust_weight);
        }
        chunk.tally.robust_excess += cost - 0.5 * robust_weight * square;
    }
    chunk.tally.cost += cost;
    chunk.tally.rounding += robust_weight * rounding;
    chunk.tally.resolution += robust_weight * resolution;
    chunk.row_count += size;
    square
}

pub(super) fn fault(problem: &Problem, chunk: &Chunk, step: usize) -> Option<Error> {
    let slots = problem.slots(step..step + 1);
    let size = |slot: &Slot| problem.sensors[slot.sensor as usize].size;
    let mut first = chunk.rows_at(step).end - slots.iter().map(size).sum::<usize>();
    for slot in slots {
        for row in (first..first + size(slot)).map(|index| chunk.row(stride(problem.n), index)) {
            if !row.residual.is_finite() || row.jacobian.iter().any(|entry| !entry.is_finite()) {
                return Some(Error::NotFinite { item: slot.prediction(step) });
            }
            if !row.weight.is_finite() {
                let reason = "with the linearisation error, it is not positive definite";
                return Some(Error::NotCovariance { item: slot.noise(step), reason });
            }
        }
        first += size(slot);
    }
    None
}
