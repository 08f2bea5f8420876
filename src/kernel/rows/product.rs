//! Products of blocks. All are one operation: adding combinations of rows to rows.

use std::ops::Range;

use pulp::Simd;

use super::ops::{Ops, Sign};
use super::size::Size;

/// Rows of a product that are summed together, so that each load serves several.
pub(super) const TILE: usize = 4;

/// The coefficient of source row `j` in result row `i` is at `i across + j along`.
#[derive(Clone, Copy)]
pub(super) struct Coefficients<'a> {
    entries: &'a [f64],
    across: usize,
    along: usize,
}

impl<'a> Coefficients<'a> {
    /// Each result row takes a column of `entries`.
    #[inline(always)]
    pub fn columns(entries: &'a [f64], stride: usize) -> Self {
        Self { entries, across: 1, along: stride }
    }
}

/// What is known of a product's factors, or wanted of its result. Large blocks skip the rest.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Full,
    /// Only the result's upper triangle is wanted; what lies below is left in no particular state.
    UpperResult,
    /// The second factor is lower triangular.
    LowerSecond,
    /// Both factors of `aᵀ b` are lower triangular.
    LowerBoth,
}

impl<S: Simd, Z: Size> Ops<S, Z> {
    /// Combines the first `count` of `rows` into the row `out`, with coefficients `along` apart.
    #[inline(always)]
    pub fn combine(self, out: &mut [f64], sign: Sign, entries: &[f64], along: usize, rows: &[f64], count: usize) {
        let coefficients = Coefficients { entries, across: 0, along };
        // Constant conditions keep the other widths from being compiled into every caller.
        if const { Self::VECTORS == 1 } {
            self.patch::<1, 1>(out, sign, coefficients, rows, 0..count, 0);
        } else if const { Self::VECTORS == 2 } {
            self.patch::<1, 2>(out, sign, coefficients, rows, 0..count, 0);
        } else if const { Self::VECTORS == 4 } {
            self.patch::<1, 4>(out, sign, coefficients, rows, 0..count, 0);
        } else {
            self.strip::<1>(out, sign, coefficients, rows, 0..count, 0..self.vectors());
        }
    }

    /// Combines the `sources` among `rows` into each row of `out`, in the given vectors of each.
    #[inline(always)]
    pub(super) fn tile(
        self,
        out: &mut [f64],
        sign: Sign,
        coefficients: Coefficients<'_>,
        rows: &[f64],
        sources: Range<usize>,
        vectors: Range<usize>,
    ) {
        // Out of line, so that the many callers share one copy.
        struct Tile<'a, S, Z>(Ops<S, Z>, &'a mut [f64], Sign, Coefficients<'a>, &'a [f64], Range<usize>, Range<usize>);
        impl<S: Simd, Z: Size> pulp::WithSimd for Tile<'_, S, Z> {
            type Output = ();
            #[inline(always)]
            fn with_simd<T: Simd>(self, _: T) {
                let Self(ops, out, sign, coefficients, rows, sources, vectors) = self;
                match out.len() / ops.stride() {
                    1 => ops.strip::<1>(out, sign, coefficients, rows, sources, vectors),
                    2 => ops.strip::<2>(out, sign, coefficients, rows, sources, vectors),
                    3 => ops.strip::<3>(out, sign, coefficients, rows, sources, vectors),
                    _ => ops.strip::<TILE>(out, sign, coefficients, rows, sources, vectors),
                }
            }
        }
        #[inline(never)]
        fn run<S: Simd, Z: Size>(tile: Tile<'_, S, Z>) {
            tile.0.simd().vectorize(tile);
        }
        if !sources.is_empty() || sign == Sign::Set {
            run(Tile(self, out, sign, coefficients, rows, sources, vectors));
        }
    }

    #[inline(always)]
    fn strip<const R: usize>(
        self,
        out: &mut [f64],
        sign: Sign,
        coefficients: Coefficients<'_>,
        rows: &[f64],
        sources: Range<usize>,
        vectors: Range<usize>,
    ) {
        // As wide as the registers allow: independent sums hide the latency of each.
        let widest = if R == 1 || S::REGISTER_COUNT >= 32 { 4 } else { 2 };
        let mut first = vectors.start;
        while first < vectors.end {
            let width = widest.min(vectors.end - first);
            match width {
                1 => self.patch::<R, 1>(out, sign, coefficients, rows, sources.clone(), first),
                2 => self.patch::<R, 2>(out, sign, coefficients, rows, sources.clone(), first),
                3 => self.patch::<R, 3>(out, sign, coefficients, rows, sources.clone(), first),
                _ => self.patch::<R, 4>(out, sign, coefficients, rows, sources.clone(), first),
            }
            first += width;
        }
    }

    /// `R` rows by `W` vectors of the result, held in registers.
    #[inline(always)]
    fn patch<const R: usize, const W: usize>(
        self,
        out: &mut [f64],
        sign: Sign,
        coefficients: Coefficients<'_>,
        rows: &[f64],
        sources: Range<usize>,
        first: usize,
    ) {
        let (simd, apart) = (self.simd(), self.stride() / S::F64_LANES);
        let (out, rows) = (S::as_mut_simd_f64s(out).0, S::as_simd_f64s(rows).0);
        // A sign known at compile time folds into the multiply-add. Otherwise the sums take it.
        let (folds, flips) = (sign == Sign::Subtract && Z::STRIDE > 0, sign == Sign::Subtract && Z::STRIDE == 0);
        let mut sums = [[simd.splat_f64s(0.0); W]; R];
        for (i, sums) in sums.iter_mut().enumerate().filter(|_| sign != Sign::Set) {
            for (sum, &old) in sums.iter_mut().zip(&out[i * apart + first..][..W]) {
                *sum = if flips { simd.neg_f64s(old) } else { old };
            }
        }
        // With one length for all, an index is checked once and not for each row.
        let length = (sources.end * coefficients.along + 1).saturating_sub(coefficients.along.max(1));
        let mut entries: [&[f64]; R] = [&[]; R];
        for (i, entries) in entries.iter_mut().enumerate() {
            *entries = &coefficients.entries[(i * coefficients.across).min(coefficients.entries.len())..][..length];
        }
        for j in sources {
            let row = &rows[j * apart + first..][..W];
            for (entries, sums) in entries.iter().zip(&mut sums) {
                let coefficient = entries[j * coefficients.along];
                let coefficient = simd.splat_f64s(if folds { -coefficient } else { coefficient });
                for v in 0..W {
                    sums[v] = simd.mul_add_e_f64s(coefficient, row[v], sums[v]);
                }
            }
        }
        for (i, sums) in sums.iter().enumerate() {
            for (out, &sum) in out[i * apart + first..][..W].iter_mut().zip(sums) {
                *out = if flips { simd.neg_f64s(sum) } else { sum };
            }
        }
    }

    /// `out ← blockᵀ x`
    #[inline(always)]
    pub fn tr_mul_vector(self, out: &mut [f64], sign: Sign, block: &[f64], x: &[f64]) {
        self.combine(out, sign, &x[..self.n()], 1, &block[..self.area()], self.n());
    }

    /// `out ← a b`
    #[inline(always)]
    pub fn mul(self, out: &mut [f64], sign: Sign, a: &[f64], b: &[f64]) {
        self.product(
            out,
            sign,
            Coefficients { entries: &a[..self.area()], across: self.stride(), along: 1 },
            b,
            self.n(),
            Shape::Full,
        );
    }

    /// `out ← aᵀ b`
    #[inline(always)]
    pub fn tr_mul(self, out: &mut [f64], sign: Sign, a: &[f64], b: &[f64]) {
        self.tr_mul_shaped(out, sign, a, b, self.n(), Shape::Full);
    }

    /// `out ← aᵀ b`, where each has `depth` rows.
    #[inline(always)]
    pub fn tr_mul_shaped(self, out: &mut [f64], sign: Sign, a: &[f64], b: &[f64], depth: usize, shape: Shape) {
        self.product(out, sign, Coefficients::columns(&a[..depth * self.stride()], self.stride()), b, depth, shape);
    }

    /// Tile by tile, with all widths known.
    #[inline(always)]
    fn padded_product(self, out: &mut [f64], sign: Sign, a: Coefficients<'_>, b: &[f64], depth: usize, shape: Shape) {
        let (n, stride, whole) = (self.n(), self.stride(), self.n() / TILE * TILE);
        for first in (0..whole).step_by(TILE) {
            let (out, a) = (
                &mut out[first * stride..][..TILE * stride],
                Coefficients { entries: &a.entries[first * a.across..], ..a },
            );
            if const { Self::VECTORS == 1 } {
                self.patch::<TILE, 1>(out, sign, a, b, 0..depth, 0);
            }
            for vector in (0..self.vectors() / 2).map(|pair| 2 * pair) {
                let column = vector * S::F64_LANES;
                let from = match shape {
                    Shape::UpperResult if column + 2 * S::F64_LANES <= first => continue,
                    Shape::LowerBoth => column.max(first),
                    Shape::LowerSecond => column,
                    _ => 0,
                };
                self.patch::<TILE, 2>(out, sign, a, b, from..depth, vector);
            }
        }
        for i in whole..n {
            self.combine(self.row_mut(out, i), sign, &a.entries[i * a.across..], a.along, b, depth);
        }
    }

    #[inline(always)]
    fn product(self, out: &mut [f64], sign: Sign, a: Coefficients<'_>, b: &[f64], depth: usize, shape: Shape) {
        let (n, stride) = (self.n(), self.stride());
        let (out, b) = (&mut out[..self.area()], &b[..depth * stride]);
        if const { Z::STRIDE > 0 } {
            self.padded_product(out, sign, a, b, depth, shape);
        } else {
            for (first, out) in (0..n).step_by(TILE).zip(out.chunks_mut(TILE * stride)) {
                let a = Coefficients { entries: &a.entries[first * a.across..], ..a };
                let start = if shape == Shape::UpperResult { first / S::F64_LANES } else { 0 };
                // Where the second factor is triangular, its right half begins halfway down.
                let middle = if matches!(shape, Shape::LowerSecond | Shape::LowerBoth) && n > 16 {
                    self.vectors() / 2
                } else {
                    self.vectors()
                };
                let skipped = if shape == Shape::LowerBoth { first } else { 0 };
                self.tile(out, sign, a, b, skipped..depth, start..middle);
                if middle < self.vectors() {
                    self.tile(out, sign, a, b, skipped.max(middle * S::F64_LANES)..depth, middle..self.vectors());
                }
            }
        }
    }
}
