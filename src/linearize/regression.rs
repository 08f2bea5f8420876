//! Statistical linear regression: the best affine fit to a function over sigma points.

use nalgebra::DMatrix;

use super::frame::{Inputs, Purpose, Workshop};
use super::{Linearized, MatrixRoot, UnitPoints, rotations};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::elementary::wrap_angle;
use crate::kernel::lanes::floored::{SMALLEST_PIVOT, factor_row, invert_row};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Part, Vector, each_lane, in_lanes};
use crate::model::{Batch, Moments, Scratch, Space};

/// The covariances of the fits' residuals, Ω and Γ, in the order that a pass found them.
///
/// They are held fixed while trial steps are judged, so a pass over a trial point can read them here and need not
/// regress at the anchor again.
#[derive(Default)]
pub(crate) enum ErrorLog {
    #[default]
    Unused,
    Writing(Vec<Lanes>),
    /// With how many entries have been read.
    Reading(Vec<Lanes>, usize),
}

impl ErrorLog {
    /// Borrows `log`, if there is one, until it is [handed back](Self::hand_back).
    pub fn writing(log: Option<&mut Vec<Lanes>>) -> Self {
        log.map_or(Self::Unused, |log| {
            log.clear();
            Self::Writing(std::mem::take(log))
        })
    }

    pub fn reading(log: Option<&mut Vec<Lanes>>) -> Self {
        log.map_or(Self::Unused, |log| Self::Reading(std::mem::take(log), 0))
    }

    pub fn hand_back(&mut self, log: Option<&mut Vec<Lanes>>) {
        if let (Self::Writing(entries) | Self::Reading(entries, _), Some(log)) = (std::mem::take(self), log) {
            *log = entries;
        }
    }
}

/// The sigma points of a frame.
#[derive(Default)]
pub(super) struct Cloud {
    /// Row `j` is column `j` of the covariance's root.
    axes: LaneBuffer,
    /// By rows.
    inverse_root: LaneBuffer,
    /// The centre and then each pair, about the states and about the anchors.
    points: [LaneBuffer; 2],
    /// A function at each point.
    values: LaneBuffer,
    /// For each output, what the fit leaves of it at each point that counts in the error, which has these weights.
    misses: LaneBuffer,
    weights: Vec<f64>,
    /// A lower triangle.
    error: LaneBuffer,
    scratch: [LaneBuffer; 2],
}

/// A function to be regressed, and where its fit goes.
pub(super) struct Fit<'a> {
    pub lanes: LaneSet,
    /// The outputs that are angles, and those at which a rotation begins.
    pub angles: &'a [usize],
    pub rotations: &'a [usize],
    /// How many leading components of the state it reads.
    pub inputs: usize,
    pub means: &'a mut [Lanes],
    /// By rows, of which the first [`Cloud::columns`] are written.
    pub slopes: &'a mut [Lanes],
}

/// Sigma points, for a function to be evaluated at.
pub(super) struct Points<'a> {
    state_size: usize,
    count: usize,
    states: &'a [Lanes],
    values: &'a mut [Lanes],
    outputs: usize,
}

impl Points<'_> {
    /// For a model that gives the outputs from `first` on.
    pub fn batch<'a>(
        &'a mut self,
        lanes: LaneSet,
        moments: Moments<'a>,
        first: usize,
        scratch: &'a mut Scratch,
    ) -> Batch<'a> {
        Batch {
            lanes,
            moments,
            state_size: self.state_size,
            points: self.count,
            states: self.states,
            values: &mut self.values[first..],
            values_apart: self.outputs,
            slopes: None,
            noise: None,
            scratch,
        }
    }
}

/// A triangular root's later columns leave the leading components where they are, so a function that reads only so many
/// `inputs` has slopes in just this many columns, and on the axes needs only as many pairs.
pub(super) fn columns(unit: &UnitPoints, inputs: usize, n: usize) -> usize {
    if unit.on_axes && unit.root == MatrixRoot::Cholesky { inputs.min(n) } else { n }
}

impl Workshop {
    /// Writes the mean and the regression matrix. Returns the covariance of the fit's residuals, at the anchor if
    /// there is one. Being a sum of outer products, that stays positive semi-definite where Φ − APAᵀ might not.
    pub(super) fn regress(
        &mut self,
        model: &Linearized<'_>,
        purpose: Purpose,
        mut fit: Fit<'_>,
        evaluate: &mut dyn FnMut(&mut Points<'_>, &mut Scratch),
    ) -> &[Lanes] {
        let (Self { cloud, scratch, errors, .. }, n, outputs) = (self, model.problem().n, fit.means.len());
        let unit = model.spread.expect("a model with sigma points").0;
        let pairs = if unit.on_axes { columns(unit, fit.inputs, n) } else { unit.pair_weights.len() };
        let (count, is_logged) = (2 * pairs + 1, matches!(errors, ErrorLog::Reading(..)));
        for at_anchor in [true, false].into_iter().skip(usize::from(model.anchor.is_none() || is_logged)) {
            let (states, values) = (&cloud.points[usize::from(at_anchor)][..], cloud.values.first(count * outputs));
            evaluate(&mut Points { state_size: n, count, states, values, outputs }, scratch);
            fit.rotations.iter().for_each(|&first| rotations::flatten(fit.lanes, &mut values[first..], outputs));
            let wants_error = at_anchor || (model.anchor.is_none() && !is_logged);
            let wants_matrix = !at_anchor && purpose != Purpose::Cost;
            cloud.prepare_fit(unit, pairs, outputs, n);
            in_lanes!(fit.lanes, |part| {
                cloud.fit(part, unit, (pairs, n), &mut fit, wants_matrix);
                if wants_error {
                    cloud.sum_error(part, outputs);
                }
            });
        }
        for &first in fit.rotations {
            rotations::unflatten(fit.lanes, &mut fit.means[first..], &cloud.values[first..]);
        }
        match errors {
            ErrorLog::Reading(log, read) => {
                *read += triangle(outputs);
                return &log[*read - triangle(outputs)..*read];
            }
            ErrorLog::Writing(log) => log.extend_from_slice(&cloud.error[..triangle(outputs)]),
            ErrorLog::Unused => {}
        }
        &cloud.error[..triangle(outputs)]
    }
}

impl Cloud {
    /// Takes the roots of the covariances, and places the points.
    pub fn spread(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, places: [usize; LANES], needs_anchor: bool) {
        let ((unit, covariances), space) = (model.spread.expect("a model with sigma points"), &model.problem().space);
        let (n, lanes) = (space.size(), inputs.regressed_rows | inputs.regressed_links);
        self.axes.grow_to(n * n);
        self.inverse_root.grow_to(n * n);
        self.scratch.iter_mut().for_each(|scratch| scratch.grow_to(triangle(n)));
        if unit.root == MatrixRoot::Symmetric {
            for lane in lanes.iter() {
                self.take_symmetric_root(lane, &covariances[places[lane] * n * n..][..n * n], inputs.states);
            }
        } else {
            let blocks: [&[f64]; LANES] =
                each_lane(|lane| &covariances[(places[lane] * n * n).min(covariances.len() - n * n)..][..n * n]);
            let mut entries = self.scratch[0].iter_mut();
            for i in 0..n {
                (i * n..=i * n + i)
                    .zip(&mut entries)
                    .for_each(|(at, entry)| *entry = each_lane(|lane| blocks[lane][at]));
            }
            in_lanes!(lanes, |part| self.take_triangular_root(part, inputs.states));
        }
        self.place(unit, space, lanes, inputs.states, 0);
        if needs_anchor {
            self.place(unit, space, lanes, inputs.anchors, 1);
        }
    }

    /// The least variance that keeps the points apart from `mean`.
    #[inline(always)]
    fn floor<V: Vector>(mean: V) -> V {
        (mean * 1e-11) * (mean * 1e-11) + 1e-200
    }

    #[inline(always)]
    fn take_triangular_root<V: Vector>(&mut self, part: Part<V>, mean: &[Lanes]) {
        let (n, [factor, inverse]) = (mean.len(), &mut self.scratch);
        let (factor, inverse, axes) = (&mut factor[..], &mut inverse[..], &mut self.axes[..n * n]);
        for i in 0..n {
            let pivot = factor_row(part, factor, i, Self::floor(part.load(&mean[i])));
            let deviation = pivot.value.sqrt();
            invert_row(part, inverse, factor, i);
            for (j, scaled) in self.inverse_root[i * n..][..=i].iter_mut().enumerate() {
                part.store(scaled, part.load(&inverse[triangle(i) + j]) * (deviation * pivot.inverse));
            }
            for j in 0..i {
                let entry = part.load(&factor[triangle(i) + j]) * part.load(&axes[j * n + j]);
                part.store(&mut axes[j * n + i], entry);
                part.store(&mut axes[i * n + j], part.zero());
            }
            part.store(&mut axes[i * n + i], deviation);
        }
    }

    /// No eigenvalue is left below the least of the components' floors.
    fn take_symmetric_root(&mut self, lane: usize, covariance: &[f64], mean: &[Lanes]) {
        let n = mean.len();
        let floors = (0..n).map(|i| SMALLEST_PIVOT * covariance[i * (n + 1)] + Self::floor(mean[i][lane]));
        let least = floors.fold(f64::INFINITY, f64::min);
        let eigen = DMatrix::from_column_slice(n, n, covariance).try_symmetric_eigen(f64::EPSILON, 100 * n);
        let roots =
            eigen.as_ref().map(|eigen| (&eigen.eigenvectors, eigen.eigenvalues.map(|value| value.max(least).sqrt())));
        for at in 0..n * n {
            let terms = |scale: fn(f64) -> f64| {
                let Some((vectors, roots)) = &roots else { return f64::NAN };
                (0..n).map(|l| vectors[(at / n, l)] * scale(roots[l]) * vectors[(at % n, l)]).sum()
            };
            (self.axes[at][lane], self.inverse_root[at][lane]) = (terms(|root| root), terms(f64::recip));
        }
    }

    fn place(&mut self, unit: &UnitPoints, space: &Space, lanes: LaneSet, centre: &[Lanes], which: usize) {
        let (n, pairs) = (centre.len(), unit.pair_weights.len());
        let (first, points) = self.points[which].first((2 * pairs + 1) * n).split_at_mut(n);
        let (axes, steps) = (&self.axes[..n * n], self.misses.first(pairs * n));
        in_lanes!(lanes, |part| {
            for (first, centre) in first.iter_mut().zip(centre) {
                part.store(first, part.load(centre));
            }
            for (pair, offset) in unit.offsets.chunks_exact(n).enumerate() {
                let (ahead, behind) = points[2 * pair * n..][..2 * n].split_at_mut(n);
                for i in 0..n {
                    let mut step = part.zero();
                    for j in if unit.on_axes { pair..pair + 1 } else { 0..n } {
                        step = step.plus_product(part.splat(offset[j]), part.load(&axes[j * n + i]));
                    }
                    part.store(&mut ahead[i], part.load(&centre[i]) + step);
                    part.store(&mut behind[i], part.load(&centre[i]) - step);
                    if !space.rotations().is_empty() {
                        part.store(&mut steps[pair * n + i], step);
                    }
                }
            }
        });
        for (at, point) in points.chunks_exact_mut(n).enumerate().filter(|_| !space.rotations().is_empty()) {
            rotations::place_point(space, lanes, point, centre, &steps[at / 2 * n..], [1.0, -1.0][at % 2]);
        }
    }

    /// The error counts each pair's even part, the centre with all the pairs that are left out, and any odd parts that
    /// the fit does not meet. On the axes it meets them all.
    fn prepare_fit(&mut self, unit: &UnitPoints, pairs: usize, outputs: usize, n: usize) {
        self.weights.clear();
        self.weights.extend_from_slice(&unit.pair_weights[..pairs]);
        self.weights.push(unit.centre_weight + unit.pair_weights[pairs..].iter().sum::<f64>());
        if !unit.on_axes {
            self.weights.extend_from_slice(&unit.pair_weights);
        }
        self.misses.grow_to(outputs * self.weights.len());
        self.error.grow_to(triangle(outputs));
        self.scratch.iter_mut().for_each(|scratch| scratch.grow_to(self.weights.len().max(n)));
    }

    #[inline(always)]
    fn fit<V: Vector>(
        &mut self,
        part: Part<V>,
        unit: &UnitPoints,
        (pairs, n): (usize, usize),
        fit: &mut Fit<'_>,
        wants_matrix: bool,
    ) {
        let (outputs, mask, columns) = (fit.means.len(), part.mask(fit.lanes), columns(unit, fit.inputs, n));
        let (values, inverse_root, [odds, along]) = (&self.values[..], &self.inverse_root[..n * n], &mut self.scratch);
        let (odds, along, weights) = (&mut odds[..pairs], &mut along[..columns], &self.weights[..pairs]);
        for (output, misses) in self.misses.chunks_exact_mut(self.weights.len()).take(outputs).enumerate() {
            let (centre, is_angle, mut mean) = (part.load(&values[output]), fit.angles.contains(&output), part.zero());
            let (evens, rest) = misses.split_at_mut(pairs);
            for pair in 0..pairs {
                let mut ahead = part.load(&values[(2 * pair + 1) * outputs + output]) - centre;
                let mut behind = part.load(&values[(2 * pair + 2) * outputs + output]) - centre;
                if is_angle {
                    (ahead, behind) = (wrap_angle(ahead), wrap_angle(behind));
                }
                let even = (ahead + behind) * 0.5;
                mean = mean.plus_product(part.splat(weights[pair]), even);
                part.store(&mut evens[pair], even);
                part.store(&mut odds[pair], (ahead - behind) * 0.5);
            }
            let old = part.load(&fit.means[output]);
            part.store(&mut fit.means[output], (centre + mean).where_or(mask, old));
            for even in evens {
                part.add(even, -mean);
            }
            part.store(&mut rest[0], -mean);

            // The slope along each column of the root.
            for (j, slope) in along.iter_mut().enumerate().filter(|_| wants_matrix || !unit.on_axes) {
                let mut sum = part.zero();
                for pair in if unit.on_axes { j..j + 1 } else { 0..pairs } {
                    sum = sum
                        .plus_product(part.splat(weights[pair] * unit.offsets[pair * n + j]), part.load(&odds[pair]));
                }
                part.store(slope, sum);
            }
            for ((miss, odd), offset) in rest[1..].iter_mut().zip(&*odds).zip(unit.offsets.chunks_exact(n)) {
                let mut left = part.load(odd);
                for (slope, &offset) in along.iter().zip(offset) {
                    left = left.minus_product(part.splat(offset), part.load(slope));
                }
                part.store(miss, left);
            }
            for (i, entry) in fit.slopes[output * n..][..if wants_matrix { columns } else { 0 }].iter_mut().enumerate()
            {
                let mut sum = part.zero();
                for j in if unit.root == MatrixRoot::Cholesky { i } else { 0 }..columns {
                    sum = sum.plus_product(part.load(&along[j]), part.load(&inverse_root[j * n + i]));
                }
                part.store(entry, sum.where_or(mask, part.load(entry)));
            }
        }
    }

    #[inline(always)]
    fn sum_error<V: Vector>(&mut self, part: Part<V>, outputs: usize) {
        let (count, mut error) = (self.weights.len(), self.error.iter_mut());
        let (misses, weighted) = (&self.misses[..outputs * count], &mut self.scratch[0][..count]);
        for (i, own) in misses.chunks_exact(count).enumerate() {
            for ((weighted, miss), &weight) in weighted.iter_mut().zip(own).zip(&self.weights) {
                part.store(weighted, part.load(miss) * weight);
            }
            for (other, entry) in misses.chunks_exact(count).take(i + 1).zip(&mut error) {
                let mut sum = part.zero();
                for (weighted, miss) in weighted.iter().zip(other) {
                    sum = sum.plus_product(part.load(weighted), part.load(miss));
                }
                part.store(entry, sum);
            }
        }
    }
}
