//! The factorisation of covariances that may be singular, laid out as a [factor](super::blocks) is.

use super::blocks::triangle;
use super::{Lanes, Part, Vector};

/// Relative to its variance, the smallest pivot that rounding leaves meaningful.
pub(crate) const SMALLEST_PIVOT: f64 = 1e-12;

/// A pivot, which is raised to a floor. That adds to the variance of its component.
#[derive(Clone, Copy)]
pub(crate) struct Pivot<V> {
    pub value: V,
    pub inverse: V,
    found: V,
    least: V,
}

impl<V: Vector> Pivot<V> {
    #[inline(always)]
    pub fn is_raised(self) -> bool {
        self.found.any(self.found.is_below(self.least))
    }

    #[inline(always)]
    pub fn raised_by(self) -> V {
        self.value - self.found
    }

    /// `result`, or NaN where the pivot was so far below zero that the matrix is no covariance.
    #[inline(always)]
    pub fn checked(self, result: V) -> V {
        result.splat(f64::NAN).where_or(self.found.is_below(self.least.abs() * -1e4), result)
    }
}

/// Turns row `i` of a covariance's lower triangle into that of its factor, given the rows before it.
#[inline(always)]
pub(crate) fn factor_row<V: Vector>(part: Part<V>, matrix: &mut [Lanes], i: usize, floor: V) -> Pivot<V> {
    let (done, row) = matrix[..triangle(i + 1)].split_at_mut(triangle(i));
    for j in 1..i {
        let mut entry = part.load(&row[j]);
        for (own, other) in row[..j].iter().zip(&done[triangle(j)..]) {
            entry = entry.minus_product(part.load(own), part.load(other));
        }
        part.store(&mut row[j], entry);
    }
    let mut found = part.load(&row[i]);
    let least = floor.plus_product(found, part.splat(SMALLEST_PIVOT));
    for (j, entry) in row[..i].iter_mut().enumerate() {
        let unit = part.load(entry) * part.load(&done[triangle(j) + j]);
        found = found.minus_product(part.load(entry), unit);
        part.store(entry, unit);
    }
    let value = found.at_least(least);
    let inverse = value.recip();
    part.store(&mut row[i], inverse);
    Pivot { value, inverse, found, least }
}

/// Writes row `i` of L⁻¹, given the rows before it.
#[inline(always)]
pub(crate) fn invert_row<V: Vector>(part: Part<V>, inverse: &mut [Lanes], factor: &[Lanes], i: usize) {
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
