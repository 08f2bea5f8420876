//! The noise that one sub-step gathers.
//!
//! It is ∫ B Bᵀ ds, where B(s) is a root of the density, carried from the time s to the end of the sub-step. B and two
//! of its derivatives are known at both ends, and a quintic joins them. So the result is a sum of squares: always a
//! covariance, and right even in the tiny variance of what the noise reaches only through several integrals.

/// Gauss–Legendre nodes and weights on the unit interval.
const QUADRATURE: [(f64, f64); 5] = [
    (0.046_910_077_030_668, 0.118_463_442_528_094_55),
    (0.230_765_344_947_158_45, 0.239_314_335_249_683_24),
    (0.5, 64.0 / 225.0),
    (0.769_234_655_052_841_5, 0.239_314_335_249_683_24),
    (0.953_089_922_969_332, 0.118_463_442_528_094_55),
];

/// The weights at `u` of a quintic's value, slope and curvature at zero, and then of those at one.
#[inline(always)]
fn hermite(u: f64) -> [f64; 6] {
    let v = 1.0 - u;
    let from_end = |u: f64, v: f64| [1.0 + 3.0 * u + 6.0 * u * u, u + 3.0 * u * u, 0.5 * u * u].map(|w| w * v * v * v);
    let ([a, b, c], [d, e, f]) = (from_end(u, v), from_end(v, u));
    [a, b, c, d, -e, f]
}

/// A sub-step's length, its Jacobian, and the flow's slopes A at its two ends.
pub(super) struct SubStep<'a> {
    pub length: f64,
    pub jacobian: &'a [f64],
    pub first_slopes: &'a [f64],
    pub last_slopes: &'a [f64],
}

/// `out = matrix vector`. In a large equation a source reaches few components, so the vector is mostly zero.
#[inline(always)]
fn apply(matrix: &[f64], vector: &[f64], out: &mut [f64]) {
    let n = out.len();
    out.fill(0.0);
    for (j, share) in vector.iter().enumerate().filter(|(_, share)| **share != 0.0) {
        out.iter_mut().zip(matrix.chunks_exact(n)).for_each(|(sum, row)| *sum += row[j] * share);
    }
}

/// Adds to `noise`. `sources` are the columns of the density's root, and `scratch` holds 10 n numbers.
#[inline(always)]
pub(super) fn gather(n: usize, step: &SubStep<'_>, sources: &[f64], noise: &mut [f64], scratch: &mut [f64]) {
    let (h, (ends, rest)) = (step.length, scratch.split_at_mut(6 * n));
    let (early, column) = rest.split_at_mut(3 * n);
    let (column, noise) = (&mut column[..n], &mut noise[..n * n]);
    for source in sources.chunks_exact(n) {
        let change = &mut early[..n];
        apply(step.first_slopes, source, change);
        apply(step.last_slopes, source, column);
        column.iter_mut().zip(&*change).for_each(|(last, first)| *last -= first);
        let change = &*column;
        // Derivatives are with respect to the time still to go, in sub-steps.
        let derivatives = |slopes: &[f64], out: &mut [f64]| {
            out[..n].copy_from_slice(source);
            let (first, second) = out[n..3 * n].split_at_mut(n);
            apply(slopes, source, first);
            first.iter_mut().for_each(|entry| *entry *= h);
            apply(slopes, first, second);
            second.iter_mut().zip(change).for_each(|(entry, change)| *entry = h * (*entry - change));
        };
        derivatives(step.last_slopes, ends);
        derivatives(step.first_slopes, early);
        (0..3).for_each(|order| apply(step.jacobian, &early[order * n..][..n], &mut ends[(3 + order) * n..][..n]));
        for (node, weight) in QUADRATURE {
            column.fill(0.0);
            for (weight, end) in hermite(node).into_iter().zip(ends.chunks_exact(n)) {
                column.iter_mut().zip(end).for_each(|(sum, entry)| *sum += weight * entry);
            }
            for (row, own) in noise.chunks_exact_mut(n).zip(&*column).filter(|(_, own)| **own != 0.0) {
                row.iter_mut().zip(&*column).for_each(|(entry, other)| *entry += h * weight * (own * other));
            }
        }
    }
}
