//! Elementary functions of a vector, each within a few rounding errors. Arguments that are out of the ordinary, and
//! plain numbers, go to the platform's.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, LOG2_E, PI, SQRT_2, TAU};

use super::{Vector, ZEROS};

/// Added to a number below 2⁵¹, it leaves the nearest integer in the lowest bits.
const INTEGER: f64 = 1.5 * (1_u64 << 52) as f64;
/// π/2 and ln 2 in parts, of which all but the last have an exact product with a small integer.
const HALF_PI_PARTS: [f64; 3] = [1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21];
const LN_2_PARTS: [f64; 2] = [0.6931471803691238, 1.9082149292705877e-10];

/// The Chebyshev fit of (atan(z)/z − 1)/z² in z², for |z| ≤ tan(π/8).
const ARCTANGENT: [f64; 12] = [
    -0.3333333333333333,
    0.19999999999999804,
    -0.14285714285659779,
    0.11111111105150588,
    -0.09090908753259112,
    0.07692296368042296,
    -0.0666642476020052,
    0.05878927554473807,
    -0.05230443640686948,
    0.045515447340221615,
    -0.03456931506332609,
    0.016284375050043393,
];

/// 1/`first`!, 1/(`first` + `gap`)!, and so on.
pub(crate) const fn inverse_factorials<const N: usize>(first: usize, gap: usize) -> [f64; N] {
    let (mut terms, mut factorial, mut k) = ([0.0; N], 1.0, 1);
    while k < first + gap * N {
        factorial *= k as f64;
        if k >= first && (k - first).is_multiple_of(gap) {
            terms[(k - first) / gap] = 1.0 / factorial;
        }
        k += 1;
    }
    terms
}

/// `terms` begin with the constant one. The even and the odd powers are summed apart, which halves the wait.
#[inline(always)]
pub(crate) fn polynomial<V: Vector, const N: usize>(x: V, terms: [f64; N]) -> V {
    let (square, mut sums) = (x * x, [x.splat(terms[N - 1]), x.splat(terms[N - 2])]);
    for power in (0..N - 2).rev() {
        sums = [sums[1], x.splat(terms[power]).plus_product(sums[0], square)];
    }
    sums[1].plus_product(sums[0], x)
}

/// `function` of each number in turn.
#[inline(always)]
fn each<V: Vector>(x: V, function: fn(f64) -> f64) -> V {
    #[inline(never)]
    fn apply(numbers: &mut [f64], function: fn(f64) -> f64) {
        numbers.iter_mut().for_each(|number| *number = function(*number));
    }
    let mut numbers = ZEROS;
    x.write(&mut numbers);
    if V::WIDTH == 1 {
        numbers[0] = function(numbers[0])
    } else {
        apply(&mut numbers[..V::WIDTH], function)
    }
    x.read(&numbers)
}

#[inline(always)]
fn is_beyond<V: Vector>(x: V, limit: f64) -> bool {
    V::WIDTH == 1 || x.any(x.splat(limit).is_below(x.abs()))
}

#[inline(always)]
fn round<V: Vector>(x: V) -> V {
    (x + INTEGER) - INTEGER
}

/// Brings an angle into [−π, π]. One that is there stays as it is.
#[inline(always)]
pub(crate) fn wrap_angle<V: Vector>(angle: V) -> V {
    let (half_turn, turns) = (angle.splat(PI), round(angle * TAU.recip()));
    angle.minus_product(turns, angle.splat(TAU)).at_most(half_turn).at_least(-half_turn)
}

#[inline(always)]
pub(crate) fn sin_cos<V: Vector>(x: V) -> (V, V) {
    if is_beyond(x, 1e5) {
        return (each(x, f64::sin), each(x, f64::cos));
    }
    let (quarters, mut rest) = (round(x * FRAC_2_PI), x);
    for part in HALF_PI_PARTS {
        rest = rest.minus_product(quarters, x.splat(part));
    }
    let (one, square) = (x.splat(1.0), -(rest * rest));
    let sin = rest.plus_product(rest * square, polynomial(square, const { inverse_factorials::<8>(3, 2) }));
    let cos = one.plus_product(square, polynomial(square, const { inverse_factorials::<8>(2, 2) }));
    // The quarter turns, from −2 to 2, and their own sine and cosine.
    let turn = quarters.minus_product(round(quarters * 0.25), x.splat(4.0));
    let (turn_sin, turn_cos) = (turn * (x.splat(2.0) - turn.abs()), one - turn.abs());
    ((sin * turn_cos).plus_product(cos, turn_sin), (cos * turn_cos).minus_product(sin, turn_sin))
}

/// The angle of (`x`, `y`), in [−π, π]. It is NaN if both are infinite.
#[inline(always)]
pub(crate) fn atan2<V: Vector>(y: V, x: V) -> V {
    let (zero, is_steep) = (x.splat(0.0), x.abs().is_below(y.abs()));
    let (small, large) = (x.abs().where_or(is_steep, y.abs()), y.abs().where_or(is_steep, x.abs()));
    let is_wide = (large * (SQRT_2 - 1.0)).is_below(small);
    let (rise, run) = ((small - large).where_or(is_wide, small), (small + large).where_or(is_wide, large));
    let z = rise / x.splat(1.0).where_or(run.equals(zero), run);
    let base = x.splat(FRAC_PI_4).where_or(is_wide, zero);
    let octant = base + z.plus_product(z * z * z, polynomial(z * z, ARCTANGENT));
    let quadrant = (x.splat(FRAC_PI_2) - octant).where_or(is_steep, octant);
    let is_behind = x.splat(1.0).xor_bits(x.sign_bit()).is_below(zero);
    (x.splat(PI) - quadrant).where_or(is_behind, quadrant).xor_bits(y.sign_bit())
}

/// eˣ as 2ᵏ (1 + p): returns 2ᵏ and p.
#[inline(always)]
fn exponential_parts<V: Vector>(x: V) -> (V, V) {
    let (doublings, mut rest) = (round(x * LOG2_E), x);
    for part in LN_2_PARTS {
        rest = rest.minus_product(doublings, x.splat(part));
    }
    let series = polynomial(rest, const { inverse_factorials::<12>(2, 1) });
    ((doublings + (INTEGER + 1023.0)).shift_to_exponent(), rest.plus_product(rest * rest, series))
}

#[inline(always)]
pub(crate) fn exp<V: Vector>(x: V) -> V {
    if is_beyond(x, 700.0) {
        return each(x, f64::exp);
    }
    let (power, excess) = exponential_parts(x);
    power.plus_product(power, excess)
}

/// eˣ − 1
#[inline(always)]
pub(crate) fn exp_m1<V: Vector>(x: V) -> V {
    if is_beyond(x, 700.0) {
        return each(x, f64::exp_m1);
    }
    let (power, excess) = exponential_parts(x);
    (power - 1.0).plus_product(power, excess)
}

/// A positive `x`, well within range, as 2ᵏ m with m between √½ and √2: returns m and k.
#[inline(always)]
pub(super) fn split_exponent<V: Vector>(x: V) -> (V, V) {
    let doublings = (x * SQRT_2).shift_from_exponent().xor_bits(x.splat(INTEGER)) - (INTEGER + 1023.0);
    (x * (x.splat(INTEGER + 1023.0) - doublings).shift_to_exponent(), doublings)
}

#[inline(always)]
pub(crate) fn ln<V: Vector>(x: V) -> V {
    if is_beyond(x, 1e300) || x.any(x.is_below(x.splat(1e-300))) {
        return each(x, f64::ln);
    }
    // ln m = 2 atanh z
    let (mantissa, doublings) = split_exponent(x);
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let terms =
        const { [2. / 3., 2. / 5., 2. / 7., 2. / 9., 2. / 11., 2. / 13., 2. / 15., 2. / 17., 2. / 19., 2. / 21.] };
    let small = (doublings * LN_2_PARTS[1]).plus_product(z * z * z, polynomial(z * z, terms));
    (small + z * 2.0).plus_product(doublings, x.splat(LN_2_PARTS[0]))
}

/// ln(1 + x), for x that is finite and not negative.
#[inline(always)]
pub(crate) fn ln_1p<V: Vector>(x: V) -> V {
    if const { V::WIDTH == 1 } {
        return each(x, f64::ln_1p);
    }
    let sum = x + 1.0;
    ln(sum) + (x - (sum - 1.0)) / sum
}

#[cfg(test)]
mod tests {
    use crate::kernel::Instructions;
    use crate::kernel::lanes::{LANES, LaneSet, ZEROS, in_lanes};

    /// Runs of ordinary numbers, which take the vector's own path, and then every pair of special ones.
    fn pairs() -> Vec<[f64; 2]> {
        let edges = [0.0, -0.0, 1.0, -1.0, 1e-310, -1e-20, 1e305, 3e7, -710.0, f64::NAN, f64::INFINITY, 0.5];
        let spread = |k: i32| [f64::from(k).sin(), f64::from(k).cos()].map(|unit| unit * 2_f64.powi(k / 400 - 30));
        let sizes = (0..18_400).map(spread);
        let special = edges.into_iter().flat_map(|y| edges.map(|x| [y, x]));
        sizes.clone().chain(sizes.map(|pair| pair.map(f64::abs))).chain(special).collect()
    }

    macro_rules! assert_matches_platform {
        (|$y:ident, $x:ident| $ours:expr, $theirs:expr, $pairs:expr) => {
            Instructions::each(|| {
                for pairs in $pairs.as_chunks::<LANES>().0 {
                    let ([ys, xs], mut found) = ([0, 1].map(|i| pairs.map(|pair| pair[i])), ZEROS);
                    in_lanes!(LaneSet::ALL, |part| {
                        let ($y, $x) = (part.load(&ys), part.load(&xs));
                        part.store(&mut found, $ours)
                    });
                    for ([$y, $x], found) in pairs.iter().zip(found) {
                        let expected: f64 = $theirs;
                        let is_near = (found - expected).abs() <= 3.0 * f64::EPSILON * expected.abs();
                        let is_same = found == expected || (found.is_nan() && expected.is_nan());
                        assert!(is_near || is_same, "{} is {found}, not {expected}, at {}", stringify!($ours), $x);
                    }
                }
            })
        };
    }

    #[test]
    fn they_match_the_platforms() {
        let all = pairs();
        assert_matches_platform!(|_y, x| super::sin_cos(x).0, x.sin(), all);
        assert_matches_platform!(|_y, x| super::sin_cos(x).1, x.cos(), all);
        assert_matches_platform!(|_y, x| super::exp(x), x.exp(), all);
        assert_matches_platform!(|_y, x| super::exp_m1(x), x.exp_m1(), all);
        assert_matches_platform!(|_y, x| super::ln(x), x.ln(), all);
        let finite = Vec::from_iter(all.into_iter().filter(|pair| !pair[1].is_infinite()));
        assert_matches_platform!(|y, x| super::atan2(y, x), y.atan2(*x), finite);
        let positive = Vec::from_iter(finite.into_iter().filter(|pair| pair[1] >= 0.0));
        assert_matches_platform!(|_y, x| super::ln_1p(x), x.ln_1p(), positive);
    }

    #[test]
    fn angles_are_wrapped_as_plain_numbers_are() {
        let edges = [std::f64::consts::PI, -std::f64::consts::PI, 0.0, 3.2, -3.2, 7.0, -400.0, 1e-300];
        Instructions::each(|| {
            let mut found = ZEROS;
            in_lanes!(LaneSet::ALL, |part| part.store(&mut found, super::wrap_angle(part.load(&edges))));
            approx::assert_abs_diff_eq!(found[..], edges.map(crate::model::wrap_angle)[..], epsilon = 1e-13);
        });
    }
}
