//! Sets of vectors, and the decisions of rank that exact equations and free directions call for.

use crate::kernel::LogProduct;

/// A sum this small beside its terms is taken to have cancelled, where that decides a rank.
pub(super) const CANCELLED: f64 = 1e-11;
/// One this small is only rounding, so clearing it harms nothing and keeps what should be zero so.
pub(super) const ROUNDED: f64 = 64.0 * f64::EPSILON;
/// The share of a variance that a few hundred roundings of its root can leave behind.
const LOST: f64 = 1e-26;
/// An exact measurement may be missed by this share of its terms, which rounding over a long log can explain.
pub(super) const MISMATCH: f64 = 1e-9;
/// What was exact is so no longer once its rounding errors have grown by this factor.
pub(super) const MOST_AMPLIFICATION: f64 = 1e5;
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

/// The covariance `Σ variance · column columnᵀ`, whose columns lie `stride` apart.
pub(super) struct Columns<'a> {
    pub entries: &'a mut [f64],
    pub stride: usize,
    pub variances: &'a mut [f64],
}

impl Columns<'_> {
    /// Bierman's update: conditions on one `row` with so much `noise`. Writes the gain, and returns the variance of the
    /// innovation. An exact row uses up one column.
    ///
    /// Under singular noise the `size` of the row's terms is given. One that is exact, or nearly so, then passes over any
    /// column that it sees only by rounding, since it would move the mean far along that.
    #[inline(always)]
    pub fn condition(&mut self, row: &[f64], noise: f64, size: Option<f64>, [gain, scratch]: [&mut [f64]; 2]) -> f64 {
        let (mut total, mut least) = (noise, 0.0);
        if size.is_some() || noise == 0.0 {
            scratch.fill(0.0);
            for (column, variance) in self.entries.chunks_exact(self.stride).zip(&*self.variances) {
                scratch.iter_mut().zip(column).for_each(|(sum, entry)| *sum += variance * entry * entry);
            }
            let terms = row.iter().zip(&*scratch).map(|(slope, whole)| slope * slope * whole);
            least = CANCELLED * CANCELLED * terms.sum::<f64>() + (ROUNDED * size.unwrap_or(0.0)).powi(2);
        }
        let (is_exact, mut has_passed_over) = (noise <= least, false);
        gain.fill(0.0);
        for (column, variance) in self.entries.chunks_exact_mut(self.stride).zip(&mut *self.variances) {
            let seen = dot(row, column, ROUNDED);
            if is_exact && *variance * seen * seen <= least {
                has_passed_over |= seen != 0.0;
            } else {
                rotate((gain, &mut total), (column, variance), seen);
            }
        }
        // Their errors follow the update all the same. The others are blind to an exact row by now.
        if has_passed_over && noise == 0.0 && total > 0.0 {
            for column in self.entries.chunks_exact_mut(self.stride).take(self.variances.len()) {
                subtract(column, dot(row, column, ROUNDED), gain, ROUNDED);
            }
        }
        if noise == 0.0 {
            self.clear_rounding(scratch);
        }
        total
    }

    /// Clears each entry that is only the rounding of a component whose variance was one of `wholes`. The next exact row
    /// would take it for noise.
    #[inline(always)]
    fn clear_rounding(&mut self, wholes: &[f64]) {
        for (column, variance) in self.entries.chunks_exact_mut(self.stride).zip(&*self.variances) {
            for (entry, whole) in column.iter_mut().zip(wholes) {
                *entry = if variance * *entry * *entry <= LOST * whole { 0.0 } else { *entry };
            }
        }
    }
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
