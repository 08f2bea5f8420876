//! What the later steps say of a state, and the elimination of a link's noise variables.

use super::columns::{CANCELLED, Columns, MOST_AMPLIFICATION, ROUNDED, TINY, dot, make_independent, subtract};
use super::noise_root::{Length, NoiseRoot};
use super::rotation::Rotation;
use crate::backend::probe::unevenness;
use crate::kernel::{LogProduct, Ops, Shape, Sign, Simd, Size};
use crate::linearize::{Link, ROUNDING, Row};

/// Without noise, what is known of an unstable mode grows without bound. It is held here, which is as good as exact.
const SHARPEST: f64 = 1e200;

/// Equations `row · δ = target`, in square-root information form. Their rank may be anything.
pub(super) struct Message<Z: Size> {
    /// Unit upper triangular: only what lies above the diagonal is kept up.
    rows: Z::Block,
    targets: Z::Row,
    weights: Z::Row,
    /// The equations without noise, each followed by its target and a probe of that one's rounding error. They are
    /// carried until some noise absorbs them.
    exact: Vec<f64>,
    /// The largest terms that any of them has had.
    largest: f64,
    /// The sum of squares that no δ can fit.
    pub leftover: f64,
    /// The share of the log-determinant that has been eliminated.
    pub volume: LogProduct,
    /// How many exact equations said nothing new.
    pub redundant: usize,
}

/// `δ′ = A δ + offset + Σ column · N(0, variance)`, given everything from δ′ on.
pub(super) struct Conditional<Z: Size> {
    /// Aᵀ
    pub gain: Z::Block,
    pub offset: Z::Row,
    pub columns: Z::Block,
    pub variances: Z::Row,
}

/// The scratch of an elimination.
pub(super) struct Elimination<Z: Size> {
    pub root: NoiseRoot<Z>,
    pub conditional: Conditional<Z>,
    /// The squared length of δ, so far.
    pub length: Length,
    /// Whether the volume includes that of the noise, which is otherwise in the tally.
    counts_noise: bool,
    /// Whether some weight has been held at [`SHARPEST`].
    pub has_saturated: bool,
    /// What the root is of, and its L by rows.
    covariance: Z::Block,
    spread: Z::Block,
    /// The noise variables' equations: `unit w + coupling δ = targets`.
    unit: Z::Block,
    coupling: Z::Block,
    targets: Z::Row,
    weights: Z::Row,
    /// The message's equations, as they bear on the step before.
    moved: Z::Block,
    moved_targets: Z::Row,
    moved_weights: Z::Row,
    /// The exact equations that the noise has absorbed, each with its target and its weight.
    absorbed: Vec<f64>,
    row: Z::Row,
    scratch: Z::Row,
}

/// The size of the terms in an equation of the step whose state is `state`.
#[inline(always)]
fn terms(row: &[f64], target: f64, state: &[f64]) -> f64 {
    row.iter().zip(state).fold(target.abs(), |sum, (slope, x)| sum + (slope * x).abs())
}

impl<Z: Size> Message<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        let (rows, targets, weights) = (ops.new_block(), ops.new_row(), ops.new_row());
        Self {
            rows,
            targets,
            weights,
            exact: Vec::new(),
            largest: 0.0,
            leftover: 0.0,
            volume: LogProduct::default(),
            redundant: 0,
        }
    }

    /// Adds a row of the step whose state is `state`. `scratch` is a row too.
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, ops: Ops<S, Z>, row: Row<'_>, state: &[f64], scratch: &mut [f64]) {
        if row.weight == f64::INFINITY {
            self.exact.extend_from_slice(&row.jacobian[..ops.n()]);
            let unevenness = unevenness(self.exact.len(), self.redundant);
            self.exact
                .extend([row.residual, unevenness * ROUNDING * terms(&row.jacobian[..ops.n()], row.residual, state)]);
        } else {
            ops.copy_row(scratch, row.jacobian);
            self.merge(ops, scratch, row.residual, row.weight);
        }
    }

    #[inline(always)]
    fn merge<S: Simd>(&mut self, ops: Ops<S, Z>, row: &mut [f64], mut target: f64, mut weight: f64) {
        for j in 0..ops.n() {
            if weight == 0.0 {
                return;
            } else if row[j] != 0.0 {
                Rotation::new(row[j], (&mut self.weights[j], &mut self.targets[j]), (&mut weight, &mut target)).apply(
                    ops,
                    ops.row_mut(&mut self.rows, j),
                    row,
                );
            }
        }
        self.leftover += weight * target * target;
    }

    /// Drops the exact equations that follow from the others. One whose error has grown large gets that as its noise.
    #[inline(always)]
    pub fn reduce<S: Simd>(&mut self, ops: Ops<S, Z>, state: &[f64], scratch: &mut [f64]) {
        let (n, before) = (ops.n(), self.exact.len());
        if before == 0 {
            return;
        }
        make_independent(&mut self.exact, n + 2, n, &mut self.volume);
        self.redundant += (before - self.exact.len()) / (n + 2);
        for first in (0..self.exact.len()).step_by(n + 2).rev() {
            let (row, target, error) =
                (&self.exact[first..first + n], self.exact[first + n], self.exact[first + n + 1]);
            self.largest = self.largest.max(terms(row, target, state));
            if error.abs() > MOST_AMPLIFICATION * ROUNDING * self.largest && error * error > TINY {
                ops.load_row(scratch, row);
                scratch[n..].fill(0.0);
                self.merge(ops, scratch, target, 1.0 / (error * error));
                self.volume.times(error * error);
                self.exact.drain(first..first + n + 2);
            }
        }
    }

    /// Appends each equation's row, target and weight. In this order, each has one more component than those before.
    #[inline(always)]
    pub fn export<S: Simd>(&self, ops: Ops<S, Z>, out: &mut Vec<f64>) {
        for equation in self.exact.chunks_exact(ops.n() + 2) {
            out.extend_from_slice(&equation[..=ops.n()]);
            out.push(f64::INFINITY);
        }
        for i in (0..ops.n()).rev().filter(|&i| self.weights[i] > TINY) {
            out.resize(out.len() + i, 0.0);
            out.push(1.0);
            out.extend_from_slice(&ops.row(&self.rows, i)[i + 1..ops.n()]);
            out.extend([self.targets[i], self.weights[i]]);
        }
    }

    /// Adds the squared length of `change` under this message, which is about `state`.
    #[inline(always)]
    pub fn measure<S: Simd>(&self, ops: Ops<S, Z>, change: &[f64], state: &[f64], length: &mut Length) {
        let (n, change, state) = (ops.n(), &change[..ops.n()], &state[..ops.n()]);
        for i in 0..n {
            let (row, mut seen, mut size) = (ops.row(&self.rows, i), change[i], state[i].abs());
            for j in i + 1..n {
                (seen, size) = (seen + row[j] * change[j], size + (row[j] * state[j]).abs());
            }
            let (weight, error) = (self.weights[i], ROUNDING * size);
            length.square += weight * seen * seen;
            length.rounding += weight * error * (self.targets[i].abs() + seen.abs());
            length.resolution += weight * error * error;
        }
    }
}

impl<Z: Size> Elimination<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>, counts_noise: bool) -> Self {
        let (block, row) = (|| ops.new_block(), || ops.new_row());
        Self {
            root: NoiseRoot::new(ops),
            conditional: Conditional { gain: block(), offset: row(), columns: block(), variances: row() },
            length: Length::default(),
            counts_noise,
            has_saturated: false,
            covariance: block(),
            spread: block(),
            unit: block(),
            coupling: block(),
            targets: row(),
            weights: row(),
            moved: block(),
            moved_targets: row(),
            moved_weights: row(),
            absorbed: Vec::new(),
            row: row(),
            scratch: row(),
        }
    }

    /// Takes `message`, which is about the step whose state is `next`, back across `link`. Returns whether the link's
    /// noise was a covariance.
    #[inline(always)]
    pub fn cross<S: Simd>(&mut self, ops: Ops<S, Z>, message: &mut Message<Z>, link: Link<'_>, next: &[f64]) -> bool {
        let n = ops.n();
        // Noise is often the same from step to step. The first is compared with zero, whose root is the empty one.
        if !ops.are_equal(&self.covariance, link.noise.covariance) {
            if !self.root.factor(ops, link.noise.covariance) {
                return false;
            }
            ops.copy_block(&mut self.covariance, link.noise.covariance);
            ops.transpose(&mut self.spread, &self.root.columns);
        }
        self.rotate_in(ops, message, link);
        // With terms that curve downwards, this is where a sum that is no minimum shows.
        if self.root.is_signed && !self.weights[..self.root.rank].iter().all(|&weight| weight > 0.0) {
            return false;
        }
        self.find_conditional(ops, link, &mut message.volume);
        if !message.exact.is_empty() {
            self.absorb_exact(ops, message, next);
        }
        message.measure(ops, &self.conditional.offset, next, &mut self.length);
        self.root.measure(ops, &self.conditional.offset, next, &mut self.length);

        message.weights.fill(0.0);
        for i in 0..n {
            message.merge(ops, ops.row_mut(&mut self.moved, i), self.moved_targets[i], self.moved_weights[i]);
        }
        if !self.absorbed.is_empty() {
            for equation in self.absorbed.chunks_exact(n + 2) {
                self.row[..n].copy_from_slice(&equation[..n]);
                self.row[n..].fill(0.0);
                message.merge(ops, &mut self.row, equation[n], equation[n + 1]);
            }
            self.absorbed.clear();
        }
        true
    }

    /// Writes the message's equations in the noise variables and the step before, and rotates the former out of them.
    #[inline(always)]
    fn rotate_in<S: Simd>(&mut self, ops: Ops<S, Z>, message: &Message<Z>, link: Link<'_>) {
        let (n, rank) = (ops.n(), self.root.rank.min(ops.n()));
        ops.set_identity(&mut self.unit);
        self.coupling.fill(0.0);
        self.targets.fill(0.0);
        ops.copy_row(&mut self.weights, &self.root.weights);
        for i in 0..n {
            let mut weight = message.weights[i];
            if weight > SHARPEST {
                (weight, self.has_saturated) = (SHARPEST, true);
            }
            if weight != 0.0 {
                let (row, moved) = (ops.row(&message.rows, i), ops.row_mut(&mut self.moved, i));
                ops.copy_row(moved, ops.row(link.transition, i));
                ops.copy_row(&mut self.row, ops.row(&self.spread, i));
                let mut target = message.targets[i] + link.residual[i];
                for (j, &entry) in (i + 1..n).zip(&row[i + 1..]) {
                    if entry != 0.0 {
                        ops.add_scaled(moved, entry, ops.row(link.transition, j));
                        ops.add_scaled(&mut self.row, entry, ops.row(&self.spread, j));
                        target += entry * link.residual[j];
                    }
                }
                for j in 0..rank {
                    if self.row[j] != 0.0 {
                        let kept = (&mut self.weights[j], &mut self.targets[j]);
                        let rotation = Rotation::new(self.row[j], kept, (&mut weight, &mut target));
                        rotation.apply(ops, ops.row_mut(&mut self.unit, j), &mut self.row);
                        rotation.apply(ops, ops.row_mut(&mut self.coupling, j), moved);
                    }
                }
                self.moved_targets[i] = target;
            }
            self.moved_weights[i] = weight;
        }
    }

    #[inline(always)]
    fn find_conditional<S: Simd>(&mut self, ops: Ops<S, Z>, link: Link<'_>, volume: &mut LogProduct) {
        let (out, rank) = (&mut self.conditional, self.root.rank.min(ops.n()));
        ops.set_scaled(&mut out.offset, -1.0, link.residual);
        ops.transpose(&mut out.gain, link.transition);
        for j in 0..rank {
            let (done, column) = out.columns.split_at_mut(j * ops.stride());
            ops.copy_row(column, ops.row(&self.root.columns, j));
            ops.combine(column, Sign::Subtract, &self.unit[j..], ops.stride(), done, j);
            ops.add_scaled(&mut out.offset, self.targets[j], column);
            out.variances[j] = 1.0 / self.weights[j];
            volume.times(self.weights[j] * if self.counts_noise { self.root.variances[j].abs() } else { 1.0 });
        }
        if rank > 0 {
            ops.tr_mul_shaped(&mut out.gain, Sign::Subtract, &self.coupling, &out.columns, rank, Shape::Full);
        }
    }

    /// Conditions on each exact equation. One that the noise can meet becomes a noisy equation of the step before, and
    /// any other stays exact. The nearest in time go first, so that rounding passes only into those that are dropped first.
    #[inline(always)]
    fn absorb_exact<S: Simd>(&mut self, ops: Ops<S, Z>, message: &mut Message<Z>, next: &[f64]) {
        let (n, out, mut carried) = (ops.n(), &mut self.conditional, message.exact.len());
        let (gain, moved) = (&mut self.scratch[..n], &mut self.row[..n]);
        for first in (0..message.exact.len()).step_by(n + 2).rev() {
            let (row, target) = (&message.exact[first..first + n], message.exact[first + n]);
            let variances = &mut out.variances[..self.root.rank];
            let mut columns = Columns { entries: &mut out.columns, stride: ops.stride(), variances };
            let (variance, innovation) = (
                columns.condition(row, 0.0, Some(terms(row, target, next)), [gain, moved]),
                target - dot(row, &out.offset, 0.0),
            );
            for (entry, column) in moved.iter_mut().zip(out.gain.chunks_exact_mut(ops.stride())) {
                *entry = dot(row, column, if variance > 0.0 { ROUNDED } else { CANCELLED });
                subtract(column, *entry, gain, CANCELLED);
            }
            if variance > 0.0 {
                subtract(&mut out.offset, -innovation, gain, 0.0);
                self.absorbed.extend_from_slice(moved);
                self.absorbed.extend([innovation, 1.0 / variance]);
                message.volume.times(variance);
            } else {
                carried -= n + 2;
                message.exact[carried..carried + n].copy_from_slice(moved);
                message.exact[carried + n] = innovation;
                message.exact[carried + n + 1] = message.exact[first + n + 1];
            }
        }
        message.exact.drain(..carried);
    }
}
