//! The factorisation of covariances, laid out as a [factor](super::blocks) is.

use super::blocks::{Algebra, BlockJob, for_components, triangle};
use super::{Lanes, Part, Vector};

/// Relative to its variance, the smallest pivot that rounding leaves meaningful.
pub(crate) const SMALLEST_PIVOT: f64 = 1e-12;

/// A pivot. One that is lost in rounding takes the largest value that it can have had.
#[derive(Clone, Copy)]
pub(crate) struct Pivot<V> {
    pub value: V,
    pub found: V,
}

impl<V: Vector> Pivot<V> {
    #[inline(always)]
    pub fn is_raised(self) -> bool {
        self.found.any(self.found.is_below(self.value))
    }

    #[inline(always)]
    pub fn raised_by(self) -> V {
        self.value - self.found
    }

    /// `result`, or NaN where the pivot was so far below zero that the matrix is no covariance.
    #[inline(always)]
    pub fn checked(self, result: V) -> V {
        result.splat(f64::NAN).where_or(self.found.is_below(self.value.abs() * -1e4), result)
    }
}

/// Turns row `i` of a covariance's lower triangle into that of its factor, given the rows before it.
#[inline(always)]
pub(crate) fn factor_row<V: Vector>(part: Part<V>, matrix: &mut [Lanes], i: usize) -> Pivot<V> {
    let (done, row) = matrix[..triangle(i + 1)].split_at_mut(triangle(i));
    for j in 1..i {
        let mut entry = part.load(&row[j]);
        for (own, other) in row[..j].iter().zip(&done[triangle(j)..]) {
            entry = entry.minus_product(part.load(own), part.load(other));
        }
        part.store(&mut row[j], entry);
    }
    let mut found = part.load(&row[i]);
    let least = found * SMALLEST_PIVOT;
    for (j, entry) in row[..i].iter_mut().enumerate() {
        let unit = part.load(entry) * part.load(&done[triangle(j) + j]);
        found = found.minus_product(part.load(entry), unit);
        part.store(entry, unit);
    }
    let value = found.at_least(least);
    part.store(&mut row[i], value.recip());
    Pivot { value, found }
}

/// Writes row `i` of L⁻¹, given the rows before it.
#[inline(always)]
fn invert_row<V: Vector>(part: Part<V>, inverse: &mut [Lanes], factor: &[Lanes], i: usize) {
    let ((done, row), unit) = (inverse[..triangle(i + 1)].split_at_mut(triangle(i)), &factor[triangle(i)..][..i]);
    for j in 0..i {
        let mut entry = -part.load(&unit[j]);
        for k in j + 1..i {
            entry = entry.minus_product(part.load(&unit[k]), part.load(&done[triangle(k) + j]));
        }
        part.store(&mut row[j], entry);
    }
    part.store(&mut row[i], part.splat(1.0));
}

/// A whole factorisation of a covariance, with what follows from it.
pub(crate) struct Decomposition<'a> {
    /// The lower triangle, which becomes the factor.
    pub matrix: &'a mut [Lanes],
    /// Takes the pivots.
    pub pivots: &'a mut [Lanes],
    /// Takes the pivots as they were found.
    pub found: &'a mut [Lanes],
    /// Takes the lower triangle of L⁻¹.
    pub inverse: Option<&'a mut [Lanes]>,
    /// With that, takes the lower triangle of the covariance's inverse.
    pub precision: Option<&'a mut [Lanes]>,
}

impl BlockJob for Decomposition<'_> {
    const WIDE_UP_TO: usize = 8;

    #[inline(always)]
    fn run<V: Vector, const N: usize>(&mut self, algebra: Algebra<V, N>) {
        let (n, part) = (algebra.n(), algebra.part);
        let (factor, pivots, found) = (&mut self.matrix[..triangle(n)], &mut self.pivots[..n], &mut self.found[..n]);
        for_components!(i < n or N, {
            let pivot = factor_row(part, factor, i);
            part.store(&mut pivots[i], pivot.value);
            part.store(&mut found[i], pivot.found);
        });
        let Some(inverse) = &mut self.inverse else { return };
        let inverse = &mut inverse[..triangle(n)];
        for_components!(i < n or N, {
            invert_row(part, inverse, factor, i);
        });
        let Some(precision) = &mut self.precision else { return };
        let precision = &mut precision[..triangle(n)];
        // Each row of L⁻¹ adds its outer product over its pivot, and is the first to reach its own row.
        for_components!(k < n or N, {
            let (weight, row) = (part.load(&factor[triangle(k) + k]), &inverse[triangle(k)..][..k + 1]);
            for i in 0..k + 1 {
                let (scaled, out) = (weight * part.load(&row[i]), &mut precision[triangle(i)..][..i + 1]);
                for j in 0..i + 1 {
                    let old = if i == k { part.zero() } else { part.load(&out[j]) };
                    part.store(&mut out[j], old.plus_product(scaled, part.load(&row[j])));
                }
            }
        });
    }
}
