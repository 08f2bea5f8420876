//! Turns the predictions in a frame's rows into independent residuals with weights, and adds up their cost.

use super::frame::Inputs;
use super::rows::Term;
use super::tally::ROUNDING;
use super::{Rows, Tallies};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::elementary::wrap_angle;
use crate::kernel::lanes::floored::factor_row;
use crate::kernel::lanes::{LaneSet, Part, Vector, in_lanes};
use crate::problem::Loss;

impl Rows {
    pub(super) fn weigh(&mut self, n: usize, inputs: &Inputs, tallies: &mut Tallies) {
        in_lanes!(if inputs.sites.is_padded { LaneSet::ALL } else { inputs.sites.rows }, |part| {
            self.subtract(part, n);
            for at in 0..self.terms.len() {
                let term = self.terms[at].clone();
                if let Some(joint) = term.joint.filter(|_| !part.among(term.lanes).is_empty()) {
                    self.decorrelate(part, n, &term, joint);
                }
                self.apply_loss(part, n, &term, inputs, tallies);
            }
        });
    }

    /// Turns predictions into residuals, and clears whatever is missing.
    #[inline(always)]
    fn subtract<V: Vector>(&mut self, part: Part<V>, n: usize) {
        let rows = self.shapes.iter_mut().zip(self.jacobians.chunks_exact_mut(n));
        for ((shape, jacobian), (residual, measured)) in rows.zip(self.residuals.iter_mut().zip(self.measured.iter())) {
            let (is_there, difference) = (part.load(measured).is_number(), part.load(measured) - part.load(residual));
            part.store(residual, part.keep(is_there, if shape.is_angle { wrap_angle(difference) } else { difference }));
            let missing = part.among(LaneSet::ALL).without(part.lanes_where(is_there));
            if !missing.is_empty() {
                shape.lanes = shape.lanes.without(missing);
                for entry in &mut jacobian[shape.span.clone()] {
                    part.store(entry, part.keep(is_there, part.load(entry)));
                }
            }
        }
    }

    /// Makes the rows of `term` independent, by eliminating on their joint covariance.
    #[inline(always)]
    fn decorrelate<V: Vector>(&mut self, part: Part<V>, n: usize, term: &Term, joint: usize) {
        let (first, shapes, joint) = (term.rows.start, &self.shapes[term.rows.clone()], &mut self.joint[joint..]);
        let (residuals, jacobians) = (&mut self.residuals[first..], &mut self.jacobians[first * n..]);
        for (i, shape) in shapes.iter().enumerate() {
            for (j, (entry, other)) in joint[triangle(i)..][..=i].iter_mut().zip(shapes).enumerate() {
                let is_there = part.mask(shape.lanes & other.lanes);
                part.store(entry, part.load(entry).where_or(is_there, part.splat(f64::from(i == j))));
            }
            let pivot = factor_row(part, joint, i, part.splat(shape.floor));
            part.store(&mut self.variances[first + i], pivot.vouch(pivot.value));
            let (above, row) = jacobians.split_at_mut(i * n);
            for (j, share) in joint[triangle(i)..][..i].iter().enumerate() {
                // Where they are not correlated, a row that is not finite must not spoil the others.
                let (share, span) = (part.load(share), shapes[j].span.clone());
                if part.among(LaneSet::ALL) == part.lanes_where(share.equals(part.zero())) {
                    continue;
                }
                let residual = part.load(&residuals[i]).minus_product(share, part.load(&residuals[j]));
                part.store(&mut residuals[i], residual);
                for (entry, other) in row[span.clone()].iter_mut().zip(&above[j * n..][span]) {
                    part.store(entry, part.load(entry).minus_product(share, part.load(other)));
                }
            }
        }
    }

    #[inline(always)]
    fn apply_loss<V: Vector>(&mut self, part: Part<V>, n: usize, term: &Term, inputs: &Inputs, tallies: &mut Tallies) {
        let (mut square, mut rounding, mut resolution) = (part.zero(), part.zero(), part.zero());
        for row in term.rows.clone() {
            let (shape, residual) = (&self.shapes[row], part.load(&self.residuals[row]));
            let weight = part.keep(part.mask(shape.lanes), part.load(&self.variances[row]).recip());
            part.store(&mut self.weights[row], weight);
            part.store(&mut self.squares[row], weight * residual * residual);
            square = square + weight * residual * residual;
            tallies.variances.times(part, shape.lanes, &self.variances[row..=row]);
            if inputs.purpose.has_tallies() {
                let is_scalar = part.mask(if shape.is_scalar { shape.lanes } else { LaneSet::NONE });
                let mut size = part.keep(is_scalar, part.load(&self.measured[row]).abs());
                let slopes = &self.jacobians[row * n..][shape.span.clone()];
                for (slope, x) in slopes.iter().zip(&inputs.states[shape.span.start..]) {
                    size = size + (part.load(slope) * part.load(x)).abs();
                }
                let error = part.keep(part.mask(shape.lanes), size * ROUNDING);
                rounding = rounding.plus_product(weight * error, residual.abs());
                resolution = resolution.plus_product(weight * error, error);
            }
        }
        let (cost, robust_weight) = term.loss.cost_and_weight(square);
        if term.loss != Loss::Squared {
            let mut factor = [Default::default()];
            part.store(&mut factor[0], robust_weight);
            for row in term.rows.clone() {
                let weight = part.load(&self.weights[row]) * robust_weight;
                part.store(&mut self.weights[row], weight);
                tallies.robust_weights.times(part, self.shapes[row].lanes, &factor);
            }
            part.add(&mut tallies.robust_excess, cost.minus_product(robust_weight, square * 0.5));
        }
        part.add(&mut tallies.cost, cost);
        part.add(&mut tallies.rounding, robust_weight * rounding);
        part.add(&mut tallies.resolution, robust_weight * resolution);
    }
}
