//! Statistical linear regression: the best affine fit to a function over sigma points.

use super::cloud::Cloud;
use super::inputs::Purpose;
use super::{ErrorLog, Linearized, MatrixRoot, Tallies, UnitPoints, rotations};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::elementary::wrap_angle;
use crate::kernel::lanes::{LaneBuffer, LaneSet, Lanes, Part, Vector, in_lanes};
use crate::model::{Batch, Moments, Scratch};

/// What links and rows both write to.
#[derive(Default)]
pub(crate) struct Workshop {
    /// They add up over a run.
    pub tallies: Tallies,
    pub errors: ErrorLog,
    pub(super) cloud: Cloud,
    pub(super) regression: Regression,
    pub(super) scratch: Scratch,
}

/// The storage of a regression.
#[derive(Default)]
pub(super) struct Regression {
    /// A function at each point.
    values: LaneBuffer,
    /// For each output, what the fit leaves of it: at the centre, in each pair's even part, and in any odd parts that
    /// it does not meet. All but the first are times the root of their weight.
    misses: LaneBuffer,
    /// A lower triangle.
    error: LaneBuffer,
    scratch: LaneBuffer,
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
    /// By rows, of which the first [`columns`] are written.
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
            wants_values: true,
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

/// The shape of one regression.
#[derive(Clone, Copy)]
struct Plan<'a> {
    unit: &'a UnitPoints,
    n: usize,
    /// Those that the function is evaluated at. At the others it has its value at the centre.
    pairs: usize,
    /// The misses of each output.
    misses: usize,
    wants_matrix: bool,
    wants_error: bool,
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
        let (Self { cloud, regression, scratch, errors, .. }, n, outputs) = (self, model.problem().n, fit.means.len());
        let unit = model.spread.expect("a model with sigma points").0;
        let pairs = if unit.on_axes { columns(unit, fit.inputs, n) } else { unit.pair_weights.len() };
        let (count, misses) = (2 * pairs + 1, if unit.on_axes { pairs + 1 } else { 2 * pairs + 1 });
        let is_logged = matches!(errors, ErrorLog::Reading(..));
        regression.misses.grow_to(outputs * misses);
        regression.error.grow_to(triangle(outputs));
        regression.scratch.grow_to(pairs + n);
        for centre in (0..if model.anchor.is_some() && !is_logged { 2 } else { 1 }).rev() {
            let (states, values) = (&cloud.points[centre][..], regression.values.first(count * outputs));
            evaluate(&mut Points { state_size: n, count, states, values, outputs }, scratch);
            fit.rotations.iter().for_each(|&first| rotations::flatten(fit.lanes, &mut values[first..], outputs));
            let wants_error = centre == 1 || (model.anchor.is_none() && !is_logged);
            let plan =
                Plan { unit, n, pairs, misses, wants_matrix: centre == 0 && purpose != Purpose::Cost, wants_error };
            in_lanes!(fit.lanes, |part| regression.fit(part, plan, &mut fit, &cloud.inverse_root));
        }
        for &first in fit.rotations {
            rotations::unflatten(fit.lanes, &mut fit.means[first..], &regression.values[first..]);
        }
        let error = &regression.error[..triangle(outputs)];
        match errors {
            ErrorLog::Reading(log, read) => {
                *read += error.len();
                return &log[*read - error.len()..*read];
            }
            ErrorLog::Writing(log) => log.extend_from_slice(error),
            ErrorLog::Unused => {}
        }
        error
    }
}

impl Regression {
    #[inline(always)]
    fn fit<V: Vector>(&mut self, part: Part<V>, plan: Plan<'_>, fit: &mut Fit<'_>, inverse_root: &[Lanes]) {
        let (Plan { unit, n, pairs, .. }, outputs, lanes) = (plan, fit.means.len(), fit.lanes);
        let (weights, roots, columns) =
            (&unit.pair_weights[..pairs], &unit.pair_roots[..pairs], columns(unit, fit.inputs, n));
        let ((odds, along), values) = (self.scratch.split_at_mut(pairs), &self.values[..]);
        for output in 0..outputs {
            #[expect(clippy::manual_contains, reason = "`contains` is a call, and is made for long slices")]
            let (centre, is_angle) = (part.load(&values[output]), fit.angles.iter().any(|&angle| angle == output));
            let (misses, mut mean, mut at) =
                (&mut self.misses[output * plan.misses..][..plan.misses], part.zero(), output);
            let (at_centre, rest) = misses.split_at_mut(1);
            let (evens, unmet) = rest.split_at_mut(pairs);
            // Each pair's sum and difference, relative to the centre.
            for pair in 0..pairs {
                at += 2 * outputs;
                let (mut behind, mut ahead) =
                    (part.load(&values[at]) - centre, part.load(&values[at - outputs]) - centre);
                if is_angle {
                    (ahead, behind) = (wrap_angle(ahead), wrap_angle(behind));
                }
                let even = (ahead + behind) * 0.5;
                mean = mean.plus_product(part.splat(weights[pair]), even);
                if plan.wants_error || plan.wants_matrix {
                    part.store(&mut evens[pair], even);
                    part.store(&mut odds[pair], ahead - behind);
                }
            }
            part.store_in(lanes, &mut fit.means[output], centre + mean);
            if plan.wants_error {
                part.store(&mut at_centre[0], mean);
                for pair in 0..pairs {
                    let miss = (part.load(&evens[pair]) - mean) * roots[pair];
                    part.store(&mut evens[pair], miss);
                }
            }
            // The slope along each column of the root. On the axes, one pair gives it and is met exactly.
            let (mut slopes, mut scale) = (&*odds, 0.5 / unit.offsets[0]);
            if !unit.on_axes && (plan.wants_error || plan.wants_matrix) {
                fit_odd_parts(part, unit, odds, &mut along[..n], unmet);
                (slopes, scale) = (&*along, 1.0);
            }
            if plan.wants_matrix {
                let (slopes, row) = (&slopes[..columns], &mut fit.slopes[output * n..][..columns]);
                for i in 0..columns {
                    let (mut sum, column) = (part.zero(), &inverse_root[i * n..][..columns]);
                    for j in if unit.root == MatrixRoot::Cholesky { i } else { 0 }..columns {
                        sum = sum.plus_product(part.load(&slopes[j]), part.load(&column[j]));
                    }
                    part.store_in(lanes, &mut row[i], sum * scale);
                }
            }
        }
        if plan.wants_error {
            let centre_weight = unit.centre_weight + unit.pair_weights[pairs..].iter().sum::<f64>();
            for i in 0..outputs {
                let (own, row) =
                    (&self.misses[i * plan.misses..][..plan.misses], &mut self.error[triangle(i)..][..i + 1]);
                let at_centre = part.load(&own[0]) * centre_weight;
                for (j, entry) in row.iter_mut().enumerate() {
                    let other = &self.misses[j * plan.misses..][..plan.misses];
                    let mut sum = at_centre * part.load(&other[0]);
                    for k in 1..plan.misses {
                        sum = sum.plus_product(part.load(&own[k]), part.load(&other[k]));
                    }
                    part.store(entry, sum);
                }
            }
        }
    }
}

/// For a rule that is not on the axes: finds the `slopes` from each pair's `differences`, and what they leave `unmet`.
#[inline(always)]
fn fit_odd_parts<V: Vector>(
    part: Part<V>,
    unit: &UnitPoints,
    differences: &[Lanes],
    slopes: &mut [Lanes],
    unmet: &mut [Lanes],
) {
    let n = slopes.len();
    for (j, slope) in slopes.iter_mut().enumerate() {
        let mut sum = part.zero();
        for (pair, difference) in differences.iter().enumerate() {
            sum = sum.plus_product(
                part.splat(0.5 * unit.pair_weights[pair] * unit.offsets[pair * n + j]),
                part.load(difference),
            );
        }
        part.store(slope, sum);
    }
    for (pair, (miss, difference)) in unmet.iter_mut().zip(differences).enumerate() {
        let mut left = part.load(difference) * 0.5;
        for (slope, &offset) in slopes.iter().zip(&unit.offsets[pair * n..]) {
            left = left.minus_product(part.splat(offset), part.load(slope));
        }
        part.store(miss, left * unit.pair_roots[pair]);
    }
}
