//! Block Cholesky of the normal equations, one step at a time.

use crate::kernel::{Ldl, Ops, Shape, Sign, Simd, Size};
use crate::linearize::{Link, RowSpan};

/// A pivot this small beside its diagonal entry is all rounding error.
pub(super) const SMALLEST_PIVOT: f64 = 1e-14;

/// One block row of the normal equations: `matrix δ − coupling δ′ = right`.
pub(super) struct BlockRow<Z: Size> {
    pub matrix: Z::Block,
    pub coupling: Z::Block,
    pub right: Z::Row,
    /// What the last link adds to the neighbour's `matrix` and `right`.
    pub next_matrix: Z::Block,
    pub next_right: Z::Row,
    pull: Z::Row,
    weighted: Z::Block,
    /// The last link's transition and precision, and the two products of them.
    remembered: [Z::Block; 4],
}

impl<Z: Size> BlockRow<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        let (weighted, remembered) = (ops.new_block(), [(); 4].map(|()| ops.new_block()));
        let (matrix, coupling, next_matrix) = (ops.new_block(), ops.new_block(), ops.new_block());
        Self {
            matrix,
            coupling,
            right: ops.new_row(),
            next_matrix,
            next_right: ops.new_row(),
            pull: ops.new_row(),
            weighted,
            remembered,
        }
    }

    #[inline(always)]
    pub fn add_rows<S: Simd>(&mut self, ops: Ops<S, Z>, rows: RowSpan<'_>) {
        for first in (0..rows.weights.len()).step_by(ops.n()) {
            let (count, jacobians) = (ops.n().min(rows.weights.len() - first), &rows.jacobians[first * ops.stride()..]);
            for i in 0..count {
                ops.set_scaled(ops.row_mut(&mut self.weighted, i), rows.weights[first + i], ops.row(jacobians, i));
            }
            ops.tr_mul_shaped(&mut self.matrix, Sign::Add, jacobians, &self.weighted, count, Shape::UpperResult);
            ops.combine(&mut self.right, Sign::Add, &rows.residuals[first..], 1, &self.weighted, count);
        }
    }

    /// Adds the link to the neighbour, which is the step before if `late` and else the step after.
    #[inline(always)]
    pub fn add_link<S: Simd>(&mut self, ops: Ops<S, Z>, link: Link<'_>, late: bool) {
        let (transition, precision) = (link.transition, link.noise.precision);
        let [last_transition, last_precision, coupling, product] = &mut self.remembered;
        // Comparing is cheap beside multiplying, and finds a model that does not vary with time.
        if !ops.are_equal(last_transition, transition) || !ops.are_equal(last_precision, precision) {
            if late {
                ops.mul(coupling, Sign::Set, precision, transition);
                ops.tr_mul(product, Sign::Set, transition, coupling);
            } else {
                ops.tr_mul(coupling, Sign::Set, transition, precision);
                ops.mul(product, Sign::Set, coupling, transition);
            }
            ops.copy_block(last_transition, transition);
            ops.copy_block(last_precision, precision);
        }
        ops.copy_block(&mut self.coupling, coupling);
        ops.tr_mul_vector(&mut self.pull, Sign::Set, precision, link.residual);
        if late {
            ops.add_block(&mut self.matrix, 1.0, precision);
            ops.add_scaled(&mut self.right, -1.0, &self.pull);
            ops.copy_block(&mut self.next_matrix, product);
            ops.tr_mul_vector(&mut self.next_right, Sign::Set, transition, &self.pull);
        } else {
            ops.add_block(&mut self.matrix, 1.0, product);
            ops.tr_mul_vector(&mut self.right, Sign::Add, transition, &self.pull);
            ops.copy_block(&mut self.next_matrix, precision);
            ops.set_scaled(&mut self.next_right, -1.0, &self.pull);
        }
    }

    /// Moves on to the neighbour.
    #[inline(always)]
    pub fn advance<S: Simd>(&mut self, ops: Ops<S, Z>) {
        ops.copy_block(&mut self.matrix, &self.next_matrix);
        ops.copy_row(&mut self.right, &self.next_right);
    }
}

/// What is known of the step that is next to be eliminated.
pub(super) struct Elimination<Z: Size> {
    pub row: BlockRow<Z>,
    /// The diagonal that the last link added, before the Schur complement took most of it away.
    inherited: Z::Row,
}

impl<Z: Size> Elimination<Z> {
    /// Factors the block row, whose diagonal is in `out`, and moves on. Returns `false` on a breakdown.
    #[inline(always)]
    pub fn factor<S: Simd>(&mut self, ops: Ops<S, Z>, out: &mut Eliminated<Z>) -> bool {
        let (n, row, ldl) = (ops.n(), &mut self.row, &mut out.ldl);
        ldl.factor(ops, &mut row.matrix);
        ldl.forward(ops, &mut row.coupling);
        ops.scale_rows(&mut out.coupling, &ldl.inverse_pivots, &row.coupling);
        ops.tr_mul_shaped(&mut row.next_matrix, Sign::Subtract, &row.coupling, &out.coupling, n, Shape::UpperResult);
        let mut sound = true;
        for i in 0..n {
            let solved = row.right[i];
            ops.add_scaled(&mut row.right, -solved, ops.row(&ldl.unit, i));
            ops.add_scaled(&mut row.next_right, solved, ops.row(&out.coupling, i));
            out.target[i] = solved * ldl.inverse_pivots[i];
            sound &= ldl.pivots[i] > SMALLEST_PIVOT * out.diagonal[i].abs();
        }
        row.advance(ops);
        sound
    }

    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        Self { row: BlockRow::new(ops), inherited: ops.new_row() }
    }

    /// Eliminates the step, and passes what it knew across `link`, which only the root lacks.
    #[inline(always)]
    pub fn eliminate<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        link: Option<Link<'_>>,
        late: bool,
        out: &mut Eliminated<Z>,
    ) -> bool {
        let (n, row) = (ops.n(), &mut self.row);
        if let Some(link) = link {
            row.add_link(ops, link, late);
        }
        for i in 0..n {
            out.diagonal[i] = ops.at(&row.matrix, i, i) + self.inherited[i];
            self.inherited[i] = ops.at(&row.next_matrix, i, i);
        }
        self.factor(ops, out)
    }

    /// What is known, for the root to [`absorb`](Self::absorb).
    #[inline(always)]
    pub fn export<S: Simd>(&self, ops: Ops<S, Z>) -> Vec<f64> {
        let mut packed = vec![0.0; ops.area() + 2 * ops.stride()];
        ops.copy_block(&mut packed, &self.row.matrix);
        ops.copy_row(ops.row_mut(&mut packed, ops.n()), &self.row.right);
        ops.copy_row(ops.row_mut(&mut packed, ops.n() + 1), &self.inherited);
        packed
    }

    #[inline(always)]
    pub fn absorb<S: Simd>(&mut self, ops: Ops<S, Z>, exported: &[f64]) {
        ops.add_block(&mut self.row.matrix, 1.0, exported);
        ops.add_scaled(&mut self.row.right, 1.0, ops.row(exported, ops.n()));
        ops.add_scaled(&mut self.inherited, 1.0, ops.row(exported, ops.n() + 1));
    }
}

/// One block row of the factor: `Lᵀ δ = target + coupling δ′`, with the inverse pivots as variances.
pub(super) struct Eliminated<Z: Size> {
    pub ldl: Ldl<Z>,
    pub coupling: Z::Block,
    pub target: Z::Row,
    pub diagonal: Z::Row,
}

impl<Z: Size> Eliminated<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        Self { ldl: Ldl::new(ops), coupling: ops.new_block(), target: ops.new_row(), diagonal: ops.new_row() }
    }

    /// Writes it to place `at` in a [`Chain`]'s storage. The root has no place among the couplings.
    #[inline(always)]
    pub fn store<S: Simd>(
        &self,
        ops: Ops<S, Z>,
        at: usize,
        blocks: &mut [f64],
        couplings: &mut [f64],
        targets: &mut [f64],
    ) {
        let (n, block) = (ops.n(), &mut blocks[at * ops.n() * ops.n()..]);
        ops.store(block, &self.ldl.unit);
        (0..n).for_each(|i| block[i * (n + 1)] = self.ldl.inverse_pivots[i]);
        if let Some(coupling) = couplings.get_mut(at * n * n..(at + 1) * n * n) {
            ops.store(coupling, &self.coupling);
        }
        (0..n).for_each(|i| targets[at * n + i] = self.target[i]);
    }

    /// Its share of δᵀHδ.
    #[inline(always)]
    pub fn decrement<S: Simd>(&self, ops: Ops<S, Z>) -> f64 {
        (0..ops.n()).map(|i| self.ldl.pivots[i] * self.target[i] * self.target[i]).sum()
    }
}
