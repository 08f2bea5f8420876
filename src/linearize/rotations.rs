//! What rotations add to a linearisation. It is done one lane after another.

use nalgebra::Matrix3;

use super::inputs::{Inputs, Purpose};
use super::{LaneRow, Links};
use crate::kernel::lanes::{LaneSet, Lanes, read_lane, write_lane};
use crate::model::rotation::left_jacobian;
use crate::model::{Rotation, Space};

fn three(entries: &[Lanes], lane: usize) -> [f64; 3] {
    [0, 1, 2].map(|i| entries[i][lane])
}

fn rotation(entries: &[Lanes], lane: usize) -> Rotation {
    Rotation::from_vector(three(entries, lane))
}

/// Multiplies the three entries at `places` by `factor`.
fn transform(entries: &mut [Lanes], lane: usize, places: [usize; 3], factor: &Matrix3<f64>) {
    let turned = factor * nalgebra::Vector3::from(places.map(|at| entries[at][lane]));
    (0..3).for_each(|i| entries[places[i]][lane] = turned[i]);
}

/// Prepares the rotations in each link for a plain subtraction of the prediction from the next state.
///
/// Their residual r is a difference on the group, whose slope with respect to the next state is J⁻¹ and not the
/// identity, where J is the left Jacobian at r. So the link is multiplied by J, which leaves r as it is.
pub(super) fn turn_links(links: &mut Links, space: &Space, inputs: &Inputs<'_>) {
    let (n, covariance) = (space.size(), &mut links.noise.covariance[..]);
    for (lane, &first) in inputs.links.iter().flat_map(|lane| space.rotations().iter().map(move |at| (lane, at))) {
        let (next, predicted) = (&inputs.next_states[first..], &mut links.residual[first..]);
        let turn = rotation(next, lane) * rotation(predicted, lane).inverse();
        let (residual, own) = (turn.to_vector(), [first, first + 1, first + 2]);
        (0..3).for_each(|i| predicted[i][lane] = next[i][lane] - residual[i]);
        if inputs.purpose == Purpose::Filter {
            continue;
        }
        let (matrix, slope) = (turn.to_matrix(), left_jacobian(&residual));
        let lower = |i: usize, j: usize| i.max(j) * n + i.min(j);
        for j in 0..n {
            transform(&mut links.transition, lane, own.map(|i| i * n + j), &matrix);
            if !own.contains(&j) {
                transform(covariance, lane, own.map(|i| lower(i, j)), &slope);
            }
        }
        let block = slope * Matrix3::from_fn(|i, j| covariance[lower(own[i], own[j])][lane]) * slope.transpose();
        for (i, j) in (0..3).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            covariance[lower(own[i], own[j])][lane] = block[(i, j)];
        }
    }
}

/// Prepares a measurement with rotations for a plain subtraction of its prediction from zero, and turns the slopes
/// into minus those of that residual. `numbers` is scratch.
pub(super) fn turn_measurement(
    space: &Space,
    lane: usize,
    (rows, predicted, slopes): (&mut [LaneRow], &mut [Lanes], &mut [Lanes]),
    numbers: &mut Vec<f64>,
) {
    let (size, n) = (space.size(), slopes.len() / space.size());
    numbers.resize(size * (n + 2), 0.0);
    let (target, rest) = numbers.split_at_mut(size);
    let (residual, matrix) = rest.split_at_mut(size);
    target.iter_mut().zip(&*rows).for_each(|(value, row)| *value = row.measured[lane]);
    read_lane(predicted, lane, residual);
    read_lane(slopes, lane, matrix);
    space.step_to(residual, target);
    space.follow_residual(matrix, n, residual);
    write_lane(slopes, lane, matrix);
    for i in 0..size {
        // A missing value stays NaN.
        (rows[i].measured[lane], predicted[i][lane]) = (0.0 * target[i], -residual[i]);
    }
}

/// Places a sigma point's rotations. The step to it from `centre` is `scale` times `direction`.
pub(super) fn place_point(
    space: &Space,
    lanes: LaneSet,
    point: &mut [Lanes],
    centre: &[Lanes],
    direction: &[Lanes],
    scale: f64,
) {
    for (lane, &first) in lanes.iter().flat_map(|lane| space.rotations().iter().map(move |first| (lane, first))) {
        let step = Rotation::from_vector(three(&direction[first..], lane).map(|part| scale * part));
        write_lane(&mut point[first..], lane, &(step * rotation(&centre[first..], lane)).to_vector());
    }
}

/// Writes each of the rotations that begin `apart` in `values` as the first one's vector plus its step from that.
pub(super) fn flatten(lanes: LaneSet, values: &mut [Lanes], apart: usize) {
    for lane in lanes.iter() {
        let (centre, back) = (three(values, lane), rotation(values, lane).inverse());
        for value in values.chunks_mut(apart).skip(1) {
            let step = (rotation(value, lane) * back).to_vector();
            write_lane(value, lane, &[0, 1, 2].map(|i| centre[i] + step[i]));
        }
    }
}

/// Turns the `mean` of rotations that were flattened about `centre` back into one.
pub(super) fn unflatten(lanes: LaneSet, mean: &mut [Lanes], centre: &[Lanes]) {
    for lane in lanes.iter() {
        let step = Rotation::from_vector([0, 1, 2].map(|i| mean[i][lane] - centre[i][lane]));
        write_lane(mean, lane, &(step * rotation(centre, lane)).to_vector());
    }
}
