//! Statistical linear regression: the best affine fit to a function over sigma points.

use std::ops::Range;

use nalgebra::DMatrix;

use super::noise::SMALLEST_PIVOT;
use super::{Linearized, MatrixRoot, UnitPoints};
use crate::kernel::{Buffer, Ldl, Ops, Sign, Simd, Size};
use crate::model::wrap_angle;

/// Storage whose size depends on the rule, kept from chunk to chunk.
#[derive(Default)]
pub(super) struct Scratch {
    /// The centre, then each pair.
    points: Buffer,
    /// The function at each point.
    values: Buffer,
    /// The fit's slope along each column of the root.
    slopes: Buffer,
}

/// The sigma points of one step.
pub(super) struct Cloud<'a, Z: Size> {
    unit: &'a UnitPoints,
    /// Row `j` is column `j` of the covariance's root.
    axes: Z::Block,
    inverse_root: Z::Block,
    block: Z::Block,
    row: Z::Row,
    ldl: Ldl<Z>,
    scratch: Scratch,
    /// The number of outputs being fitted.
    width: usize,
}

impl<'a, Z: Size> Cloud<'a, Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>, unit: &'a UnitPoints, mut scratch: Scratch) -> Self {
        scratch.points.grow_to((2 * unit.pair_weights.len() + 1) * ops.stride());
        let (axes, inverse_root, block) = (ops.new_block(), ops.new_block(), ops.new_block());
        Self { unit, axes, inverse_root, block, row: ops.new_row(), ldl: Ldl::new(ops), scratch, width: 0 }
    }

    pub fn into_scratch(self) -> Scratch {
        self.scratch
    }

    /// The means to regress about, in order, and whether each gives the error covariance.
    #[inline(always)]
    pub fn centres<'m>(model: &Linearized<'m>) -> impl Iterator<Item = (&'m [f64], bool)> + use<'m, Z> {
        model.anchor.map(|anchor| (anchor, true)).into_iter().chain([(model.x, model.anchor.is_none())])
    }

    /// Takes the root of a compact `covariance`, kept wide enough for the points to differ from `mean`.
    #[inline(always)]
    pub fn spread<S: Simd>(&mut self, ops: Ops<S, Z>, mean: &[f64], covariance: &[f64]) {
        let n = ops.n();
        for i in 0..n {
            self.row[i] = SMALLEST_PIVOT * covariance[i * n + i] + (1e-11 * mean[i]).powi(2) + 1e-200;
        }
        if self.unit.root == MatrixRoot::Symmetric {
            let least = self.row[..n].iter().fold(f64::INFINITY, |least, &floor| least.min(floor));
            let (root, inverse) = symmetric_root(n, covariance, least);
            ops.load(&mut self.axes, root.as_slice());
            return ops.load(&mut self.inverse_root, inverse.as_slice());
        }
        ops.load(&mut self.block, covariance);
        self.ldl.factor_above(ops, &mut self.block, Some(&self.row));
        self.ldl.invert_unit(ops, &mut self.block);
        for j in 0..n {
            let deviation = self.ldl.pivots[j].sqrt();
            ops.set_scaled(
                ops.row_mut(&mut self.inverse_root, j),
                deviation * self.ldl.inverse_pivots[j],
                ops.row(&self.block, j),
            );
            let axis = ops.row_mut(&mut self.axes, j);
            ops.set_scaled(axis, deviation, ops.row(&self.ldl.unit, j));
            axis[..j].fill(0.0);
            axis[j] = deviation;
        }
    }

    /// Places the points about `mean`, for a function with `width` outputs.
    #[inline(always)]
    pub fn centre_on<S: Simd>(&mut self, ops: Ops<S, Z>, mean: &[f64], width: usize) {
        let (n, pairs) = (ops.n(), self.unit.pair_weights.len());
        self.width = width;
        self.scratch.values.grow_to((2 * pairs + 1) * width);
        let (centre, points) = self.scratch.points.split_at_mut(ops.stride());
        ops.load_row(centre, mean);
        for (pair, offset) in self.unit.offsets.chunks_exact(n).enumerate() {
            if self.unit.on_axes {
                ops.set_scaled(&mut self.row, offset[pair], ops.row(&self.axes, pair));
            } else {
                ops.tr_mul_vector(&mut self.row, Sign::Set, &self.axes, offset);
            }
            for (side, sign) in [(0, 1.0), (1, -1.0)] {
                let point = ops.row_mut(points, 2 * pair + side);
                ops.copy_row(point, centre);
                ops.add_scaled(point, sign, &self.row);
            }
        }
    }

    /// Fills the columns `outputs` with `function` at every point. Angles are moved by whole
    /// turns to lie near their value at the centre.
    #[inline(always)]
    pub fn evaluate<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        outputs: Range<usize>,
        angles: &[usize],
        inputs: Option<usize>,
        function: impl Fn(&[f64], &mut [f64]),
    ) {
        let (width, count) = (self.width, 2 * self.unit.pair_weights.len() + 1);
        // A triangular root's later columns leave the leading components where they are.
        let triangular = self.unit.on_axes && self.unit.root == MatrixRoot::Cholesky;
        let distinct = inputs.filter(|_| triangular).map_or(count, |inputs| 2 * inputs.min(ops.n()) + 1);
        let (points, values) = (&*self.scratch.points, &mut self.scratch.values[..count * width]);
        for point in 0..distinct {
            function(&ops.row(points, point)[..ops.n()], &mut values[point * width..][outputs.clone()]);
        }
        for i in angles.iter().map(|angle| outputs.start + angle) {
            for point in 1..distinct {
                let turn = values[point * width + i] - values[i];
                if turn.abs() > std::f64::consts::PI {
                    values[point * width + i] = values[i] + wrap_angle(turn);
                }
            }
        }
        for i in outputs {
            for point in distinct..count {
                values[point * width + i] = values[i];
            }
        }
    }

    /// Writes the mean and the regression matrix of `m` outputs, and adds the covariance of the
    /// fit's residuals to `error`, a matrix with its stride. Being a sum of outer products, that
    /// stays positive semi-definite where Φ − APAᵀ might not.
    #[inline(always)]
    pub fn fit<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        m: usize,
        mean: &mut [f64],
        matrix: &mut [f64],
        error: Option<(&mut [f64], usize)>,
    ) {
        let (n, unit) = (ops.n(), self.unit);
        self.scratch.slopes.grow_to(n * m);
        let (slopes, mean) = (&mut self.scratch.slopes[..n * m], &mut mean[..m]);
        let (centre, pairs) = self.scratch.values[..(2 * unit.pair_weights.len() + 1) * m].split_at_mut(m);
        slopes.fill(0.0);
        mean.fill(0.0);
        // Each pair becomes its even part, relative to the centre, and its odd part.
        for (pair, (values, &weight)) in pairs.chunks_exact_mut(2 * m).zip(&unit.pair_weights).enumerate() {
            let (even, odd) = values.split_at_mut(m);
            for i in 0..m {
                let (above, below) = (even[i] - centre[i], odd[i] - centre[i]);
                (even[i], odd[i]) = (0.5 * (above + below), 0.5 * (above - below));
                mean[i] += weight * even[i];
            }
            for j in if unit.on_axes { pair..pair + 1 } else { 0..n } {
                let along = weight * unit.offsets[pair * n + j];
                slopes[j * m..][..m].iter_mut().zip(&*odd).for_each(|(slope, odd)| *slope += along * odd);
            }
        }
        for i in 0..m {
            ops.combine(ops.row_mut(matrix, i), Sign::Set, &slopes[i..], m, &self.inverse_root, n);
        }
        if let Some((error, stride)) = error {
            for (pair, (values, &weight)) in pairs.chunks_exact_mut(2 * m).zip(&unit.pair_weights).enumerate() {
                let (even, odd) = values.split_at_mut(m);
                even.iter_mut().zip(&*mean).for_each(|(even, mean)| *even -= mean);
                add_outer(error, stride, weight, &even[..m]);
                // On the axes, the fit meets the odd parts exactly.
                if !unit.on_axes {
                    for (slopes, offset) in slopes.chunks_exact(m).zip(&unit.offsets[pair * n..]) {
                        odd.iter_mut().zip(slopes).for_each(|(odd, slope)| *odd -= offset * slope);
                    }
                    add_outer(error, stride, weight, odd);
                }
            }
            if unit.centre_weight != 0.0 {
                add_outer(error, stride, unit.centre_weight, mean);
            }
        }
        mean.iter_mut().zip(&*centre).for_each(|(mean, centre)| *mean += centre);
    }
}

#[inline(always)]
fn add_outer(matrix: &mut [f64], stride: usize, weight: f64, vector: &[f64]) {
    for (i, &entry) in vector.iter().enumerate() {
        let row = &mut matrix[i * stride..][..vector.len()];
        row.iter_mut().zip(vector).for_each(|(sum, other)| *sum += weight * entry * other);
    }
}

/// The symmetric root and its inverse, with no eigenvalue below `least`.
fn symmetric_root(n: usize, covariance: &[f64], least: f64) -> (DMatrix<f64>, DMatrix<f64>) {
    let Some(eigen) = DMatrix::from_column_slice(n, n, covariance).try_symmetric_eigen(f64::EPSILON, 100 * n) else {
        return (DMatrix::from_element(n, n, f64::NAN), DMatrix::from_element(n, n, f64::NAN));
    };
    let (vectors, roots) = (eigen.eigenvectors, eigen.eigenvalues.map(|value| value.max(least).sqrt()));
    let power = |scale: &dyn Fn(usize) -> f64| {
        DMatrix::from_fn(n, n, |i, j| (0..n).map(|l| vectors[(i, l)] * scale(l) * vectors[(j, l)]).sum())
    };
    (power(&|l| roots[l]), power(&|l| 1.0 / roots[l]))
}
