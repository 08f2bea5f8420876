//! Turns predictions into independent residuals with weights, and adds up their cost.

use std::ops::Range;

use super::inputs::{Inputs, Purpose};
use super::tally::ROUNDING;
use super::{LaneRow, Rows, Tallies};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::decomposition::{SMALLEST_PIVOT, factor_row};
use crate::kernel::lanes::elementary::wrap_angle;
use crate::kernel::lanes::{LaneSet, Lanes, Part, Vector, in_lanes};
use crate::problem::{Loss, Sensor};

/// Rows that share a loss, and whose noise may be correlated.
pub(super) struct Term {
    pub rows: Range<usize>,
    pub lanes: LaneSet,
    pub loss: Loss,
}

/// Over the rows of a term.
struct Sums<V> {
    square: V,
    rounding: V,
    resolution: V,
}

impl Inputs<'_> {
    /// The lanes to work on for a term that serves `lanes`.
    #[inline(always)]
    pub(super) fn covering(&self, lanes: LaneSet) -> LaneSet {
        if self.is_padded { LaneSet::ALL } else { lanes }
    }
}

impl Rows {
    /// For a round whose rows are independent, and have these `widths`.
    #[inline(always)]
    pub(super) fn weigh_plain(
        &mut self,
        round: usize,
        (sensor, widths): (&Sensor, &[usize]),
        loss: Loss,
        inputs: &Inputs<'_>,
        tallies: &mut Tallies,
    ) {
        in_lanes!(inputs.covering(self.rounds[round].lanes), |part| {
            let (n, size, round) = (inputs.states.len(), widths.len(), &self.rounds[round]);
            let (rows, predictions) = (&mut self.rows[round.first_row..][..size], &self.predictions[..size]);
            let mut sums = Sums { square: part.zero(), rounding: part.zero(), resolution: part.zero() };
            for i in 0..size {
                let (row, jacobian) = (&mut rows[i], &mut self.jacobians[(round.first_row + i) * n..][..widths[i]]);
                let measured = part.gather(|lane| sensor.value(round.index[lane], i));
                #[expect(clippy::manual_contains, reason = "`contains` is a call, and is made for long slices")]
                let is_angle = sensor.space.angles().iter().any(|&angle| angle == i);
                (row.width, row.lanes) =
                    (widths[i], row.lanes.without(part.among(LaneSet::ALL)) | part.among(round.lanes));
                row.subtract(part, measured, &predictions[i], is_angle, jacobian);
                let variance = sensor.noise_in_lanes(part, &round.index, i * (size + 1));
                row.weigh(
                    part,
                    (variance, if size == 1 { measured } else { part.zero() }),
                    jacobian,
                    inputs,
                    &mut sums,
                    tallies,
                );
            }
            apply_loss(part, loss, rows, sums, tallies);
        });
    }

    /// For a term whose covariance is in `joint`.
    #[inline(never)]
    pub(super) fn weigh_jointly(&mut self, term: Term, inputs: &Inputs<'_>, tallies: &mut Tallies) {
        in_lanes!(inputs.covering(term.lanes), |part| {
            let (n, rows) = (inputs.states.len(), &mut self.rows[term.rows.clone()]);
            let (predictions, jacobians) =
                (&self.predictions[..rows.len()], &mut self.jacobians[term.rows.start * n..]);
            let mut sums = Sums { square: part.zero(), rounding: part.zero(), resolution: part.zero() };
            for at in 0..rows.len() {
                let LaneRow { width, is_angle, is_scalar, .. } = rows[at];
                let measured = part.load(&rows[at].measured);
                rows[at].subtract(part, measured, &predictions[at], is_angle, &mut jacobians[at * n..][..width]);
                let (variance, exact) = decorrelate(part, &mut rows[..=at], jacobians, inputs.states, &mut self.joint);
                let (row, scalar) = (&mut rows[at], if is_scalar { measured } else { part.zero() });
                row.lanes = row.lanes.without(exact);
                row.weigh(part, (variance, scalar), &jacobians[at * n..][..width], inputs, &mut sums, tallies);
                if !exact.is_empty() {
                    part.store_in(exact, &mut row.weight, part.splat(f64::INFINITY));
                    row.lanes |= exact;
                }
            }
            apply_loss(part, term.loss, rows, sums, tallies);
        });
    }
}

impl LaneRow {
    /// Finds the residual, and clears whatever is missing.
    #[inline(always)]
    fn subtract<V: Vector>(
        &mut self,
        part: Part<V>,
        measured: V,
        prediction: &Lanes,
        is_angle: bool,
        jacobian: &mut [Lanes],
    ) {
        let mut residual = measured - part.load(prediction);
        if is_angle {
            residual = wrap_angle(residual);
        }
        let missing = part.among(LaneSet::ALL).without(self.lanes & part.lanes_where(measured.is_number()));
        if !missing.is_empty() {
            self.lanes = self.lanes.without(missing);
            residual = part.keep(part.mask(self.lanes), residual);
            for entry in jacobian {
                part.store_in(missing, entry, part.zero());
            }
        }
        part.store(&mut self.residual, residual);
    }

    /// `scalar` is the measurement if that has just this row, since its size then sets the rounding error.
    #[inline(always)]
    fn weigh<V: Vector>(
        &mut self,
        part: Part<V>,
        (variance, scalar): (V, V),
        jacobian: &[Lanes],
        inputs: &Inputs<'_>,
        sums: &mut Sums<V>,
        tallies: &mut Tallies,
    ) {
        let (is_there, residual) = (part.mask(self.lanes), part.load(&self.residual));
        let weight = part.keep(is_there, variance.recip());
        part.store(&mut self.weight, weight);
        part.store(&mut self.square, weight * residual * residual);
        sums.square = sums.square + weight * residual * residual;
        if !matches!(inputs.purpose, Purpose::Matrix | Purpose::Comparison | Purpose::Rows) {
            tallies.variances.times_vector(part, self.lanes, variance);
        }
        if inputs.purpose.has_tallies() {
            let mut size = scalar.abs();
            for (slope, x) in jacobian.iter().zip(inputs.states) {
                size = size + (part.load(slope) * part.load(x)).abs();
            }
            let error = part.keep(is_there, size * ROUNDING);
            sums.rounding = sums.rounding.plus_product(weight * error, residual.abs());
            sums.resolution = sums.resolution.plus_product(weight * error, error);
        }
    }
}

/// Makes the last of `rows` independent of the others, by eliminating on their `joint` covariance. Returns
/// the variance that it is left with, and the lanes in which that is none.
#[inline(always)]
fn decorrelate<V: Vector>(
    part: Part<V>,
    rows: &mut [LaneRow],
    jacobians: &mut [Lanes],
    states: &[Lanes],
    joint: &mut [Lanes],
) -> (V, LaneSet) {
    let (n, Some((row, earlier))) = (states.len(), rows.split_last_mut()) else { return (part.zero(), LaneSet::NONE) };
    let (i, (above, jacobian)) = (earlier.len(), jacobians.split_at_mut(earlier.len() * n));
    for (entry, other) in joint[triangle(i)..].iter_mut().zip(&*earlier) {
        part.store_in(LaneSet::ALL.without(row.lanes & other.lanes), entry, part.zero());
    }
    part.store_in(LaneSet::ALL.without(row.lanes), &mut joint[triangle(i) + i], part.splat(1.0));
    let whole = part.load(&joint[triangle(i) + i]);
    let (pivot, mut exact) = (factor_row(part, joint, i), LaneSet::NONE);
    if row.may_be_exact {
        // Regression gives a row without noise a variance of its rounding error.
        let (mut size, mut largest) = (part.load(&row.measured).abs(), part.zero());
        for x in states {
            largest = largest.at_least(part.load(x).abs());
        }
        for slope in &jacobian[..row.width] {
            size = size.plus_product(part.load(slope).abs(), largest);
        }
        let error = part.keep(part.mask(row.noiseless), size * (8.0 * ROUNDING));
        let lost = (whole * SMALLEST_PIVOT).plus_product(error, error);
        exact = row.lanes & part.lanes_where(pivot.found.is_at_most(lost));
        exact = exact.without(part.lanes_where(pivot.found.is_below(lost * -1e4)));
        part.store_in(exact, &mut joint[triangle(i) + i], part.zero());
    }
    let negligible = if row.may_be_exact { SMALLEST_PIVOT } else { 0.0 };
    for (j, (share, other)) in joint[triangle(i)..].iter().zip(&*earlier).enumerate() {
        // Where they are not correlated, a row that is not finite must not spoil the others.
        let share = part.load(share);
        if !share.all(share.equals(part.zero())) {
            part.add(&mut row.residual, -(share * part.load(&other.residual)));
            for (entry, slope) in jacobian[..row.width].iter_mut().zip(&above[j * n..][..other.width]) {
                let left = part.load(entry).minus_product(share, part.load(slope));
                // What is left by rounding would make an equation of its own.
                let has_cancelled = left.abs().is_below(part.load(entry).abs() * negligible);
                part.store(entry, part.zero().where_or(has_cancelled, left));
            }
        }
    }
    (pivot.checked(pivot.value), exact)
}

#[inline(always)]
fn apply_loss<V: Vector>(part: Part<V>, loss: Loss, rows: &mut [LaneRow], sums: Sums<V>, tallies: &mut Tallies) {
    let Sums { square, mut rounding, mut resolution } = sums;
    let (cost, robust_weight) = loss.cost_and_weight(square);
    if !matches!(loss, Loss::Squared) {
        for row in rows {
            let weight = part.load(&row.weight) * robust_weight;
            part.store(&mut row.weight, weight);
            tallies.robust_weights.times_vector(part, row.lanes, robust_weight);
        }
        part.add(&mut tallies.robust_excess, cost.minus_product(robust_weight, square * 0.5));
        (rounding, resolution) = (rounding * robust_weight, resolution * robust_weight);
    }
    part.add(&mut tallies.cost, cost);
    part.add(&mut tallies.rounding, rounding);
    part.add(&mut tallies.resolution, resolution);
}
