//! Block QR of the whitened Jacobian (Paige–Saunders), one step at a time.

use super::elimination::{Eliminated, Eliminator, Scheme, pack};
use super::rotation::Rotation;
use crate::kernel::{Ops, Sign, Simd, Size};
use crate::linearize::{Link, Noise, RowSpan};

pub(super) struct Qr;

impl Scheme for Qr {
    type Eliminator<Z: Size> = Elimination<Z>;
    const NORMAL_EQUATIONS: bool = false;
}

/// Weighted equations: `rows δ = targets`, each with its weight.
struct Equations<Z: Size> {
    rows: Z::Block,
    targets: Z::Row,
    weights: Z::Row,
}

pub(super) struct Elimination<Z: Size> {
    /// What is known of this step. Its rows are unit upper triangular: only what lies above the
    /// diagonal is kept up.
    known: Equations<Z>,
    /// The link's rows, in this step's columns.
    near: Equations<Z>,
    /// The link's rows, in the neighbour's columns, on the right-hand side.
    far: Z::Block,
    row: Z::Row,
    leftover: f64,
}

impl<Z: Size> Elimination<Z> {
    /// Rotates `self.row` into what is known.
    #[inline(always)]
    fn merge<S: Simd>(&mut self, ops: Ops<S, Z>, mut target: f64, mut weight: f64) {
        let known = &mut self.known;
        for j in 0..ops.n() {
            let rotation =
                Rotation::new(self.row[j], (&mut known.weights[j], &mut known.targets[j]), (&mut weight, &mut target));
            rotation.apply(ops, ops.row_mut(&mut known.rows, j), &mut self.row);
        }
        self.leftover += weight * target * target;
    }

    #[inline(always)]
    fn forget<S: Simd>(&mut self, ops: Ops<S, Z>) {
        ops.set_identity(&mut self.known.rows);
        self.known.targets.fill(0.0);
        self.known.weights.fill(0.0);
    }
}

impl<Z: Size> Eliminator<Z> for Elimination<Z> {
    #[inline(always)]
    fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        let known = Equations { rows: ops.new_block(), targets: ops.new_row(), weights: ops.new_row() };
        let near = Equations { rows: ops.new_block(), targets: ops.new_row(), weights: ops.new_row() };
        let mut elimination = Self { known, near, far: ops.new_block(), row: ops.new_row(), leftover: 0.0 };
        elimination.forget(ops);
        elimination
    }

    #[inline(always)]
    fn add_rows<S: Simd>(&mut self, ops: Ops<S, Z>, rows: RowSpan<'_>) {
        for (i, (&residual, &weight)) in rows.residuals.iter().zip(rows.weights).enumerate() {
            ops.copy_row(&mut self.row, ops.row(rows.jacobians, i));
            self.merge(ops, residual, weight);
        }
    }

    #[inline(always)]
    fn damp<S: Simd>(&mut self, ops: Ops<S, Z>, lambda: f64, scaling: Noise<'_>) {
        for i in 0..ops.n() {
            ops.copy_row(&mut self.row, ops.row(scaling.mixing, i));
            self.merge(ops, 0.0, lambda * scaling.weights[i]);
        }
    }

    #[inline(always)]
    fn eliminate<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        link: Option<Link<'_>>,
        late: bool,
        out: &mut Eliminated<Z>,
    ) -> bool {
        let (n, known, near) = (ops.n(), &mut self.known, &mut self.near);
        if let Some(link) = link {
            let mixing = link.noise.mixing;
            let (earlier, later) = if late { (&mut self.far, &mut near.rows) } else { (&mut near.rows, &mut self.far) };
            ops.mul(earlier, Sign::Set, mixing, link.transition);
            ops.copy_block(later, mixing);
            ops.copy_row(&mut near.weights, link.noise.weights);
            for i in 0..n {
                let mixed = ops.dot(ops.row(mixing, i), link.residual);
                near.targets[i] = if late { -mixed } else { mixed };
            }
            out.coupling.fill(0.0);
            // Column by column, so that successive rotations share only a sum and can overlap.
            for j in 0..n {
                for i in 0..n {
                    let kept = (&mut known.weights[j], &mut known.targets[j]);
                    let rotation =
                        Rotation::new(ops.at(&near.rows, i, j), kept, (&mut near.weights[i], &mut near.targets[i]));
                    rotation.apply(ops, ops.row_mut(&mut known.rows, j), ops.row_mut(&mut near.rows, i));
                    rotation.apply(ops, ops.row_mut(&mut out.coupling, j), ops.row_mut(&mut self.far, i));
                }
            }
        }
        let mut sound = true;
        for i in 0..n {
            (out.ldl.pivots[i], out.ldl.inverse_pivots[i], out.target[i]) =
                (known.weights[i], 1.0 / known.weights[i], known.targets[i]);
            sound &= known.weights[i] > 1e-290 && known.weights[i] < f64::INFINITY;
        }
        ops.copy_block(&mut out.ldl.unit, &known.rows);
        if link.is_some() {
            self.forget(ops);
            let (known, near) = (&mut self.known, &mut self.near);
            near.targets[..n].iter_mut().for_each(|target| *target = -*target);
            for j in 0..n {
                for i in 0..n {
                    // Each column uses up one row.
                    if near.weights[i] != 0.0 {
                        let kept = (&mut known.weights[j], &mut known.targets[j]);
                        let rotation =
                            Rotation::new(ops.at(&self.far, i, j), kept, (&mut near.weights[i], &mut near.targets[i]));
                        rotation.apply(ops, ops.row_mut(&mut known.rows, j), ops.row_mut(&mut self.far, i));
                    }
                }
            }
            self.leftover += (0..n).map(|i| near.weights[i] * near.targets[i].powi(2)).sum::<f64>();
        }
        sound
    }

    #[inline(always)]
    fn export<S: Simd>(&self, ops: Ops<S, Z>) -> Vec<f64> {
        pack(ops, &self.known.rows, [&self.known.targets, &self.known.weights])
    }

    #[inline(always)]
    fn absorb<S: Simd>(&mut self, ops: Ops<S, Z>, exported: &[f64]) {
        let (targets, weights) = (ops.row(exported, ops.n()), ops.row(exported, ops.n() + 1));
        for i in 0..ops.n() {
            ops.copy_row(&mut self.row, ops.row(exported, i));
            self.row[..i].fill(0.0);
            self.row[i] = 1.0;
            self.merge(ops, targets[i], weights[i]);
        }
    }

    #[inline(always)]
    fn leftover(&self) -> f64 {
        self.leftover
    }
}
