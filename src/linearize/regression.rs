//! Statistical linear regression: the best affine fit to a function over sigma points.

use std::ops::Range;

use nalgebra::DMatrix;

use super::noise::SMALLEST_PIVOT;
use super::{Linearized, MatrixRoot, UnitPoints};
use crate::kernel::{Buffer, Ldl, Ops, Sign, Simd, Size};
use crate::model::{Batch, Rotation, Space, wrap_angle};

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
    /// Whether the points lie about the means that give the error covariance, once they are placed.
    placed: Option<bool>,
}

impl<'a, Z: Size> Cloud<'a, Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>, unit: &'a UnitPoints, mut scratch: Scratch) -> Self {
        scratch.points.grow_to((2 * unit.pair_weights.len() + 1) * ops.stride());
        let (axes, inverse_root, block) = (ops.new_block(), ops.new_block(), ops.new_block());
        Self { unit, axes, inverse_root, block, row: ops.new_row(), ldl: Ldl::new(ops), scratch, placed: None }
    }

    /// Only rules on the axes are run at a fixed size, so that loops over their points unroll.
    #[inline(always)]
    fn on_axes(&self) -> bool {
        Z::FIXED || self.unit.on_axes
    }

    #[inline(always)]
    fn pairs<S: Simd>(&self, ops: Ops<S, Z>) -> usize {
        if Z::FIXED { ops.n() } else { self.unit.pair_weights.len() }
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
        self.placed = None;
        for i in 0..n {
            self.row[i] = SMALLEST_PIVOT * covariance[i * n + i] + (1e-11 * mean[i]).powi(2) + 1e-200;
        }
        if self.unit.root == MatrixRoot::Symmetric {
            let least = self.row[..n].iter().fold(f64::INFINITY, |least, &floor| least.min(floor));
            let (root, inverse) = symmetric_root(n, &covariance[..n * n], least);
            ops.load(&mut self.axes, root.as_slice());
            return ops.load(&mut self.inverse_root, inverse.as_slice());
        }
        ops.load(&mut self.block, covariance);
        self.ldl.factor(ops, &mut self.block, Some(&self.row));
        self.ldl.invert_unit(ops, &mut self.block);
        for j in 0..n {
            let deviation = self.ldl.pivots[j].sqrt();
            ops.set_scaled(
                ops.row_mut(&mut self.inverse_root, j),
                deviation * self.ldl.inverse_pivots[j],
                ops.row(&self.block, j),
            );
            let (axis, unit) = (ops.row_mut(&mut self.axes, j), ops.row(&self.ldl.unit, j));
            for i in 0..n {
                axis[i] = if i < j {
                    0.0
                } else if i == j {
                    deviation
                } else {
                    deviation * unit[i]
                };
            }
        }
    }

    /// Makes room for values that are `width` apart, with any padding zero.
    #[inline(always)]
    pub fn reserve<S: Simd>(&mut self, ops: Ops<S, Z>, width: usize) {
        let len = (2 * self.pairs(ops) + 1) * width;
        self.scratch.values.grow_to(len);
        self.scratch.values[..len].fill(0.0);
    }

    /// Places the points about `mean`, unless they are there. `which` tells one step's centres apart.
    #[inline(always)]
    pub fn centre_on<S: Simd>(&mut self, ops: Ops<S, Z>, space: &Space, mean: &[f64], which: bool) {
        if self.placed.replace(which) == Some(which) {
            return;
        }
        let (n, pairs, on_axes) = (ops.n(), self.pairs(ops), self.on_axes());
        let (centre, points) = self.scratch.points[..(2 * pairs + 1) * ops.stride()].split_at_mut(ops.stride());
        ops.load_row(centre, mean);
        for (pair, offset) in self.unit.offsets[..pairs * n].chunks_exact(n).enumerate() {
            if on_axes {
                ops.set_scaled(&mut self.row, offset[pair], ops.row(&self.axes, pair));
            } else {
                ops.tr_mul_vector(&mut self.row, Sign::Set, &self.axes, offset);
            }
            for (side, sign) in [(0, 1.0), (1, -1.0)] {
                let point = ops.row_mut(points, 2 * pair + side);
                ops.copy_row(point, centre);
                if space.rotations().is_empty() {
                    ops.add_scaled(point, sign, &self.row);
                } else {
                    space.add(&mut point[..n], sign, &self.row);
                }
            }
        }
    }

    /// Fills the columns `outputs` with the predictions at every point. Angles are moved by whole
    /// turns to lie near their value at the centre, and rotations are flattened about theirs.
    #[inline(always)]
    pub fn evaluate<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        width: usize,
        outputs: Range<usize>,
        space: &Space,
        inputs: Option<usize>,
        predict: impl FnOnce(Batch<'_>),
    ) {
        let count = 2 * self.pairs(ops) + 1;
        // A triangular root's later columns leave the leading components where they are.
        let triangular = self.on_axes() && self.unit.root == MatrixRoot::Cholesky;
        let distinct = inputs.filter(|_| triangular).map_or(count, |inputs| 2 * inputs.min(ops.n()) + 1);
        let (points, values) = (&*self.scratch.points, &mut self.scratch.values[..count * width]);
        predict(Batch {
            states: points,
            state_size: ops.n(),
            outputs: &mut values[outputs.start..],
            output_size: outputs.len(),
            strides: [ops.stride(), width],
            count: distinct,
        });
        for &first in space.rotations() {
            flatten_rotations(&mut values[outputs.start + first..], width, distinct);
        }
        for i in space.angles().iter().map(|angle| outputs.start + angle) {
            for point in 1..distinct {
                let turn = values[point * width + i] - values[i];
                if turn.abs() > std::f64::consts::PI {
                    values[point * width + i] = values[i] + wrap_angle(turn);
                }
            }
        }
        for i in outputs.filter(|_| distinct < count) {
            for point in distinct..count {
                values[point * width + i] = values[i];
            }
        }
    }

    /// After a fit, turns the `mean` of flattened rotations back into one. `space` begins at output `first`.
    #[inline(always)]
    pub fn settle_rotations(&self, space: &Space, first: usize, mean: &mut [f64]) {
        for at in space.rotations().iter().map(|rotation| first + rotation) {
            unflatten_rotation(&self.scratch.values[at..], &mut mean[at..]);
        }
    }

    /// Writes the mean and the regression matrix, and adds the covariance of the fit's residuals to
    /// `error`. Being a sum of outer products, that stays positive semi-definite where Φ − APAᵀ might not.
    #[inline(always)]
    pub fn fit<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        outputs: impl Outputs,
        mean: &mut [f64],
        matrix: &mut [f64],
        error: Option<&mut [f64]>,
    ) {
        let (n, unit, width, count, on_axes) = (ops.n(), self.unit, outputs.width(), self.pairs(ops), self.on_axes());
        self.scratch.slopes.grow_to(n * width);
        let (slopes, mean) = (&mut self.scratch.slopes[..n * width], &mut mean[..width]);
        let (centre, pairs) = self.scratch.values[..(2 * count + 1) * width].split_at_mut(width);
        slopes.fill(0.0);
        mean.fill(0.0);
        // Each pair becomes its even part, relative to the centre, and minus twice its odd part.
        for (pair, (values, &weight)) in pairs.chunks_exact_mut(2 * width).zip(&unit.pair_weights[..count]).enumerate()
        {
            let (even, odd) = values.split_at_mut(width);
            outputs.add(odd, -1.0, even);
            outputs.add(even, -1.0, centre);
            outputs.add(even, 0.5, odd);
            outputs.add(mean, weight, even);
            for j in if on_axes { pair..pair + 1 } else { 0..n } {
                outputs.add(&mut slopes[j * width..][..width], -0.5 * weight * unit.offsets[pair * n + j], odd);
            }
        }
        for i in 0..outputs.count() {
            ops.combine(ops.row_mut(matrix, i), Sign::Set, &slopes[i..], width, &self.inverse_root, n);
        }
        if let Some(error) = error {
            for (pair, (values, &weight)) in
                pairs.chunks_exact_mut(2 * width).zip(&unit.pair_weights[..count]).enumerate()
            {
                let (even, odd) = values.split_at_mut(width);
                outputs.add(even, -1.0, mean);
                outputs.add_outer(error, weight, even);
                // On the axes, the fit meets the odd parts exactly.
                if !on_axes {
                    for (slopes, offset) in slopes.chunks_exact(width).zip(&unit.offsets[pair * n..]) {
                        outputs.add(odd, 2.0 * offset, slopes);
                    }
                    outputs.add_outer(error, 0.25 * weight, odd);
                }
            }
            if unit.centre_weight != 0.0 {
                outputs.add_outer(error, unit.centre_weight, mean);
            }
        }
        outputs.add(mean, 1.0, centre);
    }
}

/// Writes each of `count` rotations, which lie `width` apart, as the first one's vector plus its step from that.
#[inline(never)]
fn flatten_rotations(values: &mut [f64], width: usize, count: usize) {
    let back = Rotation::of_chart(values).inverse();
    for at in (1..count).map(|point| point * width) {
        let step = (Rotation::of_chart(&values[at..]) * back).to_vector();
        (0..3).for_each(|i| values[at + i] = values[i] + step[i]);
    }
}

#[inline(never)]
fn unflatten_rotation(centre: &[f64], mean: &mut [f64]) {
    let step = Rotation::from_vector([0, 1, 2].map(|i| mean[i] - centre[i]));
    mean[..3].copy_from_slice(&(step * Rotation::of_chart(centre)).to_vector());
}

/// How a function's outputs are laid out: as a padded state, or as so many scalars.
pub(super) trait Outputs: Copy {
    fn count(self) -> usize;
    fn width(self) -> usize;
    /// `out += a x`
    fn add(self, out: &mut [f64], a: f64, x: &[f64]);

    #[inline(always)]
    fn add_outer(self, matrix: &mut [f64], weight: f64, x: &[f64]) {
        let matrix = &mut matrix[..self.count() * self.width()];
        for i in 0..self.count() {
            self.add(&mut matrix[i * self.width()..], weight * x[i], x);
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scalars(pub usize);

impl Outputs for Scalars {
    #[inline(always)]
    fn count(self) -> usize {
        self.0
    }
    #[inline(always)]
    fn width(self) -> usize {
        self.0
    }
    #[inline(always)]
    fn add(self, out: &mut [f64], a: f64, x: &[f64]) {
        out[..self.0].iter_mut().zip(&x[..self.0]).for_each(|(out, x)| *out += a * x);
    }
}

impl<S: Simd, Z: Size> Outputs for Ops<S, Z> {
    #[inline(always)]
    fn count(self) -> usize {
        self.n()
    }
    #[inline(always)]
    fn width(self) -> usize {
        self.stride()
    }
    #[inline(always)]
    fn add(self, out: &mut [f64], a: f64, x: &[f64]) {
        self.add_scaled(out, a, x);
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
