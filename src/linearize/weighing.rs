//! Turns predictions into independent residuals with weights, and adds up their cost.

use std::ops::Range;

use super::frame::{Inputs, Purpose};
use super::tally::ROUNDING;
use super::{LaneRow, Rows, Tallies};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::elementary::wrap_angle;
use crate::kernel::lanes::floored::factor_row;
use crate::kernel::lanes::{LaneSet, Lanes, Part, Vector, ZEROS, in_lanes};
use crate::problem::Loss;

/// Rows that share a loss, and perhaps their noise.
pub(super) struct Term {
    pub rows: Range<usize>,
    pub lanes: LaneSet,
    pub loss: Loss,
    pub is_correlated: bool,
}

impl Rows {
    #[inline(never)]
    pub(super) fn weigh(&mut self, term: Term, inputs: &Inputs<'_>, tallies: &mut Tallies) {
        let (n, rows) = (inputs.states.len(), &mut self.rows[term.rows.clone()]);
        let (predictions, jacobians) = (&self.predictions[..rows.len()], &mut self.jacobians[term.rows.start * n..]);
        in_lanes!(if inputs.is_padded { LaneSet::ALL } else { term.lanes }, |part| {
            let mut sums = Sums { square: part.zero(), rounding: part.zero(), resolution: part.zero() };
            for at in 0..rows.len() {
                rows[at].subtract(part, &predictions[at], &mut jacobians[at * n..]);
                if term.is_correlated {
                    decorrelate(part, &mut rows[..=at], jacobians, n, &mut self.joint);
                }
                rows[at].weigh(part, &jacobians[at * n..], inputs, &mut sums, tallies);
            }
            apply_loss(part, term.loss, rows, sums, tallies);
        });
    }
}

/// Over the rows of a term.
struct Sums<V> {
    square: V,
    rounding: V,
    resolution: V,
}

impl LaneRow {
    /// Finds the residual, and clears whatever is missing.
    #[inline(always)]
    fn subtract<V: Vector>(&mut self, part: Part<V>, prediction: &Lanes, jacobian: &mut [Lanes]) {
        let measured = part.load(&self.measured);
        let mut residual = measured - part.load(prediction);
        if self.is_angle {
            residual = wrap_angle(residual);
        }
        let missing = part.among(LaneSet::ALL).without(self.lanes & part.lanes_where(measured.is_number()));
        if !missing.is_empty() {
            self.lanes = self.lanes.without(missing);
            let is_there = part.mask(self.lanes);
            residual = part.keep(is_there, residual);
            for entry in &mut jacobian[..self.width] {
                part.store(entry, part.keep(is_there, part.load(entry)));
            }
        }
        part.store(&mut self.residual, residual);
    }

    #[inline(always)]
    fn weigh<V: Vector>(
        &mut self,
        part: Part<V>,
        jacobian: &[Lanes],
        inputs: &Inputs<'_>,
        sums: &mut Sums<V>,
        tallies: &mut Tallies,
    ) {
        let (is_there, residual) = (part.mask(self.lanes), part.load(&self.residual));
        let weight = part.keep(is_there, part.load(&self.variance).recip());
        part.store(&mut self.weight, weight);
        part.store(&mut self.square, weight * residual * residual);
        sums.square = sums.square + weight * residual * residual;
        if inputs.purpose != Purpose::Equations {
            tallies.variances.times(part, self.lanes, std::slice::from_ref(&self.variance));
        }
        if inputs.purpose.has_tallies() {
            let mut size = if self.is_scalar { part.load(&self.measured).abs() } else { part.zero() };
            for (slope, x) in jacobian[..self.width].iter().zip(inputs.states) {
                size = size + (part.load(slope) * part.load(x)).abs();
            }
            let error = part.keep(is_there, size * ROUNDING);
            sums.rounding = sums.rounding.plus_product(weight * error, residual.abs());
            sums.resolution = sums.resolution.plus_product(weight * error, error);
        }
    }
}

/// Makes the last of `rows` independent of the others, by eliminating on their `joint` covariance.
#[inline(always)]
fn decorrelate<V: Vector>(part: Part<V>, rows: &mut [LaneRow], jacobians: &mut [Lanes], n: usize, joint: &mut [Lanes]) {
    let Some((row, earlier)) = rows.split_last_mut() else { return };
    let (i, (above, jacobian)) = (earlier.len(), jacobians.split_at_mut(earlier.len() * n));
    for (entry, other) in joint[triangle(i)..].iter_mut().zip(&*earlier) {
        part.store(entry, part.keep(part.mask(row.lanes & other.lanes), part.load(entry)));
    }
    let variance = &mut joint[triangle(i) + i];
    part.store(variance, part.load(variance).where_or(part.mask(row.lanes), part.splat(1.0)));
    let pivot = factor_row(part, joint, i, part.splat(row.floor));
    part.store(&mut row.variance, pivot.checked(pivot.value));
    for (j, (share, other)) in joint[triangle(i)..].iter().zip(&*earlier).enumerate() {
        // Where they are not correlated, a row that is not finite must not spoil the others.
        let share = part.load(share);
        if !share.all(share.equals(part.zero())) {
            part.add(&mut row.residual, -(share * part.load(&other.residual)));
            for (entry, slope) in jacobian[..row.width].iter_mut().zip(&above[j * n..][..other.width]) {
                part.store(entry, part.load(entry).minus_product(share, part.load(slope)));
            }
        }
    }
}

#[inline(always)]
fn apply_loss<V: Vector>(part: Part<V>, loss: Loss, rows: &mut [LaneRow], sums: Sums<V>, tallies: &mut Tallies) {
    let Sums { square, mut rounding, mut resolution } = sums;
    let (cost, robust_weight) = loss.cost_and_weight(square);
    if !matches!(loss, Loss::Squared) {
        let mut factor = [ZEROS];
        part.store(&mut factor[0], robust_weight);
        for row in rows {
            let weight = part.load(&row.weight) * robust_weight;
            part.store(&mut row.weight, weight);
            tallies.robust_weights.times(part, row.lanes, &factor);
        }
        part.add(&mut tallies.robust_excess, cost.minus_product(robust_weight, square * 0.5));
        (rounding, resolution) = (rounding * robust_weight, resolution * robust_weight);
    }
    part.add(&mut tallies.cost, cost);
    part.add(&mut tallies.rounding, rounding);
    part.add(&mut tallies.resolution, resolution);
}
