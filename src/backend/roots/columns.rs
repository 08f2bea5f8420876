//! Sets of vectors, and the decisions of rank that exact equations and free directions call for.

use crate::kernel::LogProduct;

/// A sum this small beside its terms is taken to have cancelled, where that decides a rank.
pub(super) const CANCELLED: f64 = 1e-11;
/// One this small is only rounding, so clearing it harms nothing and keeps what should be zero so.
pub(super) const ROUNDED: f64 = 64.0 * f64::EPSILON;
/// Variances and weights below this would overflow when inverted.
pub(super) const TINY: f64 = 1e-290;

#[inline(always)]
pub(super) fn dot(a: &[f64], b: &[f64], negligible: f64) -> f64 {
    let (sum, size) = a.iter().zip(b).fold((0.0, 0.0), |(sum, size), (a, b)| (sum + a * b, size + (a * b).abs()));
    if sum.abs() <= negligible * size { 0.0 } else { sum }
}

#[inline(always)]
fn difference(a: f64, b: f64, negligible: f64) -> f64 {
    if (a - b).abs() <= negligible * a.abs() { 0.0 } else { a - b }
}

/// `out −= factor · other`
#[inline(always)]
pub(super) fn subtract(out: &mut [f64], factor: f64, other: &[f64], negligible: f64) {
    out.iter_mut().zip(other).for_each(|(entry, other)| *entry = difference(*entry, factor * other, negligible));
}

/// Gentleman's plane rotation of `new`, whose entry in the pivot's place is `entry`, into `kept`.
#[inline(always)]
pub(super) fn rotate((kept, total): (&mut [f64], &mut f64), (new, variance): (&mut [f64], &mut f64), entry: f64) {
    let (pull, sum) = (*variance * entry, *total + *variance * entry * entry);
    if pull == 0.0 || sum < TINY {
        return;
    }
    let (c, s) = (*total / sum, pull / sum);
    for (kept, new) in kept.iter_mut().zip(new) {
        (*kept, *new) = (c * *kept + s * *new, difference(*new, entry * *kept, ROUNDED));
    }
    (*total, *variance) = (sum, c * *variance);
}

/// Bierman's update: conditions the covariance `Σ variance · column columnᵀ` on one `row` with so much `noise`. Writes
/// the gain, and returns the variance of the innovation. An exact row uses up one column.
#[inline(always)]
pub(super) fn condition<'a>(
    columns: impl Iterator<Item = (&'a mut [f64], &'a mut f64)>,
    row: &[f64],
    noise: f64,
    gain: &mut [f64],
) -> f64 {
    let (mut total, negligible) = (noise, if noise == 0.0 { CANCELLED } else { ROUNDED });
    gain.fill(0.0);
    for (column, variance) in columns {
        let seen = dot(row, column, negligible);
        rotate((gain, &mut total), (column, variance), seen);
    }
    total
}

/// Reduces `vectors` of `width` entries until their first `pivots` entries are independent, and drops those that have
/// nothing left. The last are changed least. Each is scaled to a pivot of one, and `scales` takes the square of that.
pub(super) fn make_independent(vectors: &mut Vec<f64>, width: usize, pivots: usize, scales: &mut LogProduct) {
    for at in (0..vectors.len() / width).rev() {
        let (earlier, own) = vectors[..(at + 1) * width].split_at_mut(at * width);
        let largest = (0..pivots).fold(0, |best, i| if own[i].abs() > own[best].abs() { i } else { best });
        let pivot = own[largest];
        if pivot.abs() < TINY {
            vectors.drain(at * width..(at + 1) * width);
            continue;
        }
        if pivot != 1.0 {
            own.iter_mut().for_each(|entry| *entry /= pivot);
            (0..2).for_each(|_| scales.times(pivot.abs()));
        }
        for other in earlier.chunks_exact_mut(width) {
            let (factor, (entries, rest)) = (other[largest], other.split_at_mut(pivots));
            subtract(entries, factor, own, CANCELLED);
            subtract(rest, factor, &own[pivots..], 0.0);
        }
    }
}
