//! The cost of each ready-made density, with its derivatives by the prediction.

use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::{exp, ln, ln_1p};
use crate::kernel::special::normal_between;
use crate::problem::{Family, Loss, student};

/// A mean or a probability this near to the edge of its range, beside the value, gets a cost that goes on as a parabola.
/// A trial beyond the edge is then pushed back, and is not undefined.
const EDGE: f64 = 1e-12;

/// Below this mean, a count of zero has steps taken as if the mean were this.
const FEW: f64 = 0.1;
/// The most that a step's curvature may exceed the expected one by. Far below a count, Newton's method only doubles a mean.
const STEEPEST: f64 = 16.0;

/// A term's cost, slope and curvatures: all that a solve needs of it.
#[derive(Clone, Copy)]
pub(super) struct Expansion<V> {
    pub cost: V,
    pub slope: V,
    /// The second derivative, which may be negative.
    pub exact: V,
    /// A curvature to take steps by.
    pub positive: V,
    /// The one that makes a standardised residual of the slope.
    pub expected: V,
    /// The square of the residual that is reported.
    pub square: V,
    /// The size of the terms in the cost, which sets its rounding error.
    pub size: V,
}

impl<V: Copy> Expansion<V> {
    #[inline(always)]
    pub fn flat(zero: V) -> Self {
        Self { cost: zero, slope: zero, exact: zero, positive: zero, expected: zero, square: zero, size: zero }
    }
}

/// The fields of a [`Datum`](crate::problem::Datum).
#[derive(Clone, Copy)]
pub(super) struct Data<V> {
    pub value: V,
    pub parameter: V,
    pub offset: V,
}

/// Of a count or a gamma value, by the link function `eta` of its mean.
#[inline(always)]
pub(super) fn of_link<V: Vector>(family: Family, eta: V, data: Data<V>) -> Expansion<V> {
    let (Data { value: y, parameter: k, offset }, zero, one) = (data, eta.splat(0.0), eta.splat(1.0));
    let (cost, slope, exact, expected, size) = if family == Family::Binomial {
        let small = exp(-eta.abs());
        let (is_low, larger, log) = (eta.is_below(zero), (small + 1.0).recip(), ln_1p(small));
        let (p, q) = ((small * larger).where_or(is_low, larger), larger.where_or(is_low, small * larger));
        let whole = k * log + eta.abs() * y.where_or(is_low, k - y);
        (whole - offset, (k - y) * p - y * q, k * p * q, k * p * q, whole + offset)
    } else {
        let (mean, excess) = (exp(eta), eta - offset);
        let size = mean + y * (eta.abs() + offset.abs());
        match family {
            Family::Poisson => (mean - y - y * excess, mean - y, mean, mean, size),
            Family::NegativeBinomial => {
                let (share, rise) = (k / (mean + k), (y + k) * ln_1p((mean - y) / (y + k)));
                let expected = mean * share;
                (rise - y * excess, (mean - y) * share, expected * (y + k) / (mean + k), expected, size + rise.abs())
            }
            _ => {
                let ratio = y / mean;
                (k * (ratio - 1.0 + excess), k * (one - ratio), k * ratio, k, k * (ratio + eta.abs() + offset.abs()))
            }
        }
    };
    Expansion { cost, slope, exact, positive: exact, expected, square: cost.at_least(zero) * 2.0, size }
}

/// The same by the `mean` itself. As Gauss–Newton does, it leaves out the curvature of the mean's link function in the
/// state, unless the mean `is_affine` there.
#[inline(always)]
pub(super) fn of_mean<V: Vector>(family: Family, mean: V, data: Data<V>, is_affine: bool) -> Expansion<V> {
    let (one, is_binomial) = (mean.splat(1.0), family == Family::Binomial);
    let least = if family == Family::Gamma { data.value * EDGE } else { mean.splat(EDGE) };
    let held = if is_binomial { mean.at_least(least).at_most(one - least) } else { mean.at_least(least) };
    let (eta, first, bend) = match is_binomial {
        true => (ln(held / (one - held)), (held * (one - held)).recip(), held * 2.0 - 1.0),
        false => (ln(held), held.recip(), -one),
    };
    let (own, gap, square) = (of_link(family, eta, data), mean - held, first * first);
    // The two parts of it cancel for a count of zero, and rounding must not be left.
    let sum = own.exact + own.slope * bend;
    let exact = if is_affine { mean.splat(0.0).where_or(sum.abs().is_below(own.exact * 1e-9), sum) } else { own.exact }
        * square;
    let (slope, expected) = (own.slope * first, own.expected * square);
    // A count of none, or of all trials, is likeliest at the edge itself, so its cost goes straight on to there. An affine
    // mean has a limit at that edge.
    let (zero, top) = (mean.splat(0.0), if is_binomial { one } else { mean.splat(f64::INFINITY) });
    let is_extreme = data.value.where_or(gap.is_at_most(zero), data.parameter - data.value).equals(zero);
    let beyond = if is_affine { zero } else { mean - mean.at_least(zero).at_most(top) }.where_or(is_extreme, gap);
    // Near the edge the expected curvature grows without limit, and steps would dwindle.
    let steady =
        (own.expected.at_most(mean.splat(FEW)) * FEW.recip() * expected).where_or(data.value.equals(zero), expected);
    let positive = if is_affine { exact.at_least(zero).at_most(expected * STEEPEST) } else { steady };
    let is_within = beyond.equals(zero);
    Expansion {
        cost: own.cost + gap * slope + expected * beyond * beyond * 0.5,
        slope: slope + expected * beyond,
        exact: exact.where_or(is_within, expected),
        positive: positive.where_or(is_within, expected),
        expected,
        ..own
    }
}

/// Of an `error` that is Student's, or else Huber's if the cost `is_made_convex`.
#[inline(always)]
pub(super) fn of_student<V: Vector>(error: V, variance: V, dof: V, is_made_convex: bool) -> Expansion<V> {
    let square = error * error / variance;
    let (cost, weight) = if is_made_convex { Loss::HUBER.cost_and_weight(square) } else { student(square, dof) };
    let positive = weight / variance;
    let exact = positive * (dof - square) / (dof + square);
    Expansion { cost, slope: -positive * error, exact, positive, expected: positive, square, size: cost }
}

/// Of a Gaussian value that lies from `low` to `high`. Its residual is the error that is to be expected there.
pub(super) fn of_interval(prediction: f64, variance: f64, [low, high]: [f64; 2]) -> Expansion<f64> {
    let std = variance.sqrt();
    let (from, to) = ((low - prediction) / std, (high - prediction) / std);
    let (cost, error, learnt) = if low == high {
        (0.5 * from * from, from, 1.0)
    } else {
        let mass = normal_between(from, to);
        (-mass.log, mass.mean, (1.0 - mass.variance).max(0.0))
    };
    let (exact, expected, size) = (learnt / variance, variance.recip(), cost + 50.0);
    Expansion { cost, slope: -error / std, exact, positive: exact, expected, square: error * error, size }
}
