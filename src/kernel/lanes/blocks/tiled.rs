//! Kernels for blocks of any size. They keep a tile of sums in registers, so that each load serves several.

use super::{Algebra, Terms, Update, triangle};
use crate::kernel::lanes::{Lanes, Vector};

impl<V: Vector, const N: usize> Algebra<V, N> {
    /// `C` columns from `first` on.
    #[inline(always)]
    fn columns<const C: usize>(self, block: &[Lanes], first: usize) -> [&[Lanes]; C] {
        let (mut rest, mut columns) = (&block[first * self.n()..], [block; C]);
        for column in &mut columns {
            (*column, rest) = rest.split_at(self.n());
        }
        columns
    }

    /// The dot product of each of `a` with each of `b`, over their first `depth` entries, `U` at a time.
    #[inline(always)]
    fn dots<const R: usize, const C: usize, const U: usize>(
        self,
        a: [&[Lanes]; R],
        b: [&[Lanes]; C],
        depth: usize,
    ) -> [[V; C]; R] {
        let (mut a, mut b, mut sums) = (a, b, [[self.part.zero(); C]; R]);
        // With one length for all, no index needs a check.
        for r in 0..R {
            a[r] = &a[r][..depth];
        }
        for c in 0..C {
            b[c] = &b[c][..depth];
        }
        let (mut a_groups, mut b_groups) = ([a[0].as_chunks::<U>().0; R], [a[0].as_chunks::<U>().0; C]);
        for r in 0..R {
            a_groups[r] = a[r].as_chunks().0;
        }
        for c in 0..C {
            b_groups[c] = b[c].as_chunks().0;
        }
        macro_rules! add_products {
            (|$r:ident| $left:expr, |$c:ident| $right:expr) => {{
                let mut left = [self.part.zero(); R];
                for $r in 0..R {
                    left[$r] = self.part.load(&$left);
                }
                for $c in 0..C {
                    let right = self.part.load(&$right);
                    for r in 0..R {
                        sums[r][$c] = sums[r][$c].plus_product(left[r], right);
                    }
                }
            }};
        }
        for group in 0..depth / U {
            for u in 0..U {
                add_products!(|r| a_groups[r][group][u], |c| b_groups[c][group][u]);
            }
        }
        for k in depth / U * U..depth {
            add_products!(|r| a[r][k], |c| b[c][k]);
        }
        sums
    }

    #[inline(always)]
    pub(super) fn factor_tiled(
        self,
        factor: &mut [Lanes],
        pivots: &mut [Lanes],
        terms: [&[Lanes]; 2],
        scratch: &mut [Lanes],
    ) {
        let (n, part) = (self.n(), self.part);
        for j in 0..n {
            let (mut pivot, row) =
                (part.load(&terms[0][j * n + j]) + part.load(&terms[1][j * n + j]), &factor[triangle(j)..][..j]);
            for ((unscaled, entry), earlier) in scratch[..j].iter_mut().zip(row).zip(&pivots[..j]) {
                let product = part.load(entry) * part.load(earlier);
                part.store(unscaled, product);
                pivot = pivot.minus_product(product, part.load(entry));
            }
            part.store(&mut pivots[j], pivot);
            let (inverse, mut first) = (pivot.recip(), j + 1);
            part.store(&mut factor[triangle(j) + j], inverse);
            while first < n {
                first += match n - first {
                    4.. => self.factor_rows::<4>(factor, terms, (&scratch[..j], inverse), first),
                    _ => self.factor_rows::<1>(factor, terms, (&scratch[..j], inverse), first),
                };
            }
        }
    }

    /// Finds the entries of `R` rows from `first` on, in the column whose own row is `unscaled`. Returns `R`.
    #[inline(always)]
    fn factor_rows<const R: usize>(
        self,
        factor: &mut [Lanes],
        [a, b]: [&[Lanes]; 2],
        (unscaled, inverse): (&[Lanes], V),
        first: usize,
    ) -> usize {
        let (part, j, mut rows) = (self.part, unscaled.len(), [unscaled; R]);
        for r in 0..R {
            rows[r] = &factor[triangle(first + r)..];
        }
        let [sums] = self.dots::<1, R, 1>([unscaled], rows, j);
        for r in 0..R {
            let at = (first + r) * self.n() + j;
            part.store(
                &mut factor[triangle(first + r) + j],
                (part.load(&a[at]) + part.load(&b[at]) - sums[r]) * inverse,
            );
        }
        R
    }

    /// `out = L⁻¹ columns` for `C` columns from `first` on, two rows at a time.
    #[inline(always)]
    fn solve_tile<const C: usize>(self, out: &mut [Lanes], factor: &[Lanes], columns: &[Lanes], first: usize) {
        let (n, part, columns) = (self.n(), self.part, self.columns::<C>(columns, first));
        let (mut rest, mut outs) = (&mut out[first * n..], [const { None }; C]);
        for out in &mut outs {
            *out = rest.split_off_mut(..n);
        }
        let outs = outs.map(Option::unwrap_or_default);
        // With an odd size, the first row has nothing to do.
        let (mut upper, mut rows) = (n % 2, &factor[n % 2..]);
        for c in 0..C * upper {
            part.store(&mut outs[c][0], part.load(&columns[c][0]));
        }
        while upper + 1 < n {
            let (upper_row, lower_row, mut done) = (&rows[..upper], &rows[upper + 1..][..upper + 1], [rows; C]);
            for c in 0..C {
                done[c] = outs[c];
            }
            let (sums, between) =
                (self.dots::<2, C, 2>([upper_row, lower_row], done, upper), part.load(&lower_row[upper]));
            for c in 0..C {
                let [above, below] = part.load_all(&columns[c][upper..]);
                let solved = above - sums[0][c];
                part.store_all(&mut outs[c][upper..], [solved, (below - sums[1][c]).minus_product(between, solved)]);
            }
            (rows, upper) = (&rows[2 * upper + 3..], upper + 2);
        }
    }

    #[inline(always)]
    pub(super) fn eliminate_tiled(
        self,
        (solved, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        columns: &mut [Lanes],
        mut update: Update<'_>,
        scratch: &mut [Lanes],
    ) {
        let mut first = 0;
        while first < count {
            // The last tile may overlap the one before.
            if count >= 4 && count - first > 1 {
                self.solve_tile::<4>(solved, factor, columns, first.min(count - 4));
                first += 4;
            } else {
                self.solve_tile::<1>(solved, factor, columns, first);
                first += 1;
            }
        }
        if update.gain.is_none() && update.gram.is_none() {
            return;
        }
        // An odd column comes first, where the triangle is narrow.
        if count % 2 == 1 {
            self.update_columns::<1>((solved, count), factor, columns, &mut update, scratch, 0);
        }
        for pair in 0..count / 2 {
            self.update_columns::<2>((solved, count), factor, columns, &mut update, scratch, count % 2 + 2 * pair);
        }
    }

    /// Forms the products with `C` solved columns from `first` on.
    #[inline(always)]
    fn update_columns<const C: usize>(
        self,
        (solved, count): (&[Lanes], usize),
        factor: &[Lanes],
        columns: &mut [Lanes],
        update: &mut Update<'_>,
        scratch: &mut [Lanes],
        first: usize,
    ) {
        let (n, part, own, mut diagonal) = (self.n(), self.part, self.columns::<C>(solved, first), 0);
        for k in 0..n {
            for c in 0..C {
                part.store(&mut scratch[c * n + k], part.load(&factor[diagonal]) * part.load(&own[c][k]));
            }
            diagonal += k + 2;
        }
        let (scaled, mut from) = (self.columns::<C>(scratch, 0), 0);
        while let Some(gain) = update.gain.filter(|_| from < n) {
            if n >= 4 {
                let sums = self.dots::<C, 4, 4>(scaled, self.columns(gain, from.min(n - 4)), n);
                for c in 0..C {
                    part.store_all(&mut columns[(first + c) * n + from.min(n - 4)..], sums[c]);
                }
                from += 4;
            } else {
                let sums = self.dots::<C, 1, 1>(scaled, self.columns(gain, from), n);
                for c in 0..C {
                    part.store_all(&mut columns[(first + c) * n + from..], sums[c]);
                }
                from += 1;
            }
        }
        // What a tile writes beyond the diagonal is never read.
        from = 0;
        while update.gram.is_some() && from < first + C {
            if from + 4 <= count && from + 1 < first + C {
                let sums = self.dots::<C, 4, 4>(scaled, self.columns(solved, from), n);
                for c in 0..C {
                    update.subtract(part, (first + c) * count + from, sums[c]);
                }
                from += 4;
            } else {
                let sums = self.dots::<C, 1, 1>(scaled, self.columns(solved, from), n);
                for c in 0..C {
                    update.subtract(part, (first + c) * count + from, sums[c]);
                }
                from += 1;
            }
        }
    }

    #[inline(always)]
    pub(super) fn combine_tiled(self, out: &mut [Lanes], rows: usize, terms: Terms<'_>, which: u32) {
        let (n, mut done) = (self.n(), 0);
        while done < rows {
            // The last tile may overlap the one before.
            done = match n {
                8.. => self.combine_tile::<8>(out, done.min(n - 8), terms, which),
                _ => self.combine_tile::<1>(out, done, terms, which),
            };
        }
    }

    /// Takes `R` rows from `first` on, and returns the row after them.
    #[inline(always)]
    fn combine_tile<const R: usize>(self, out: &mut [Lanes], first: usize, terms: Terms<'_>, mut which: u32) -> usize {
        let mut sums = [[self.part.zero(); R]];
        while which != 0 {
            self.add_term(&mut sums, (0, first), terms, which.trailing_zeros() as usize);
            which &= which - 1;
        }
        self.part.store_all(&mut out[first..], sums[0]);
        first + R
    }

    #[inline(always)]
    pub(super) fn back_substitute_tiled<const T: usize>(
        self,
        (out, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        base: Option<&[Lanes]>,
        terms: [Terms<'_>; T],
    ) {
        let (n, part) = (self.n(), self.part);
        // Tiles at the edges may overlap those before.
        if count >= 3 && n >= 4 {
            for j in (0..count).step_by(3) {
                for i in (0..n).step_by(4) {
                    self.sum_tile::<4, 3, T>(out, base, terms, (j.min(count - 3), i.min(n - 4)));
                }
            }
        } else {
            for j in 0..count {
                let mut i = 0;
                while i < n {
                    i += if n >= 8 {
                        self.sum_tile::<8, 1, T>(out, base, terms, (j, i.min(n - 8)))
                    } else {
                        self.sum_tile::<1, 1, T>(out, base, terms, (j, i))
                    };
                }
            }
        }
        for j in 0..count {
            let (out, mut diagonal) = (&mut out[j * n..][..n], 0);
            for (k, entry) in out.iter_mut().enumerate() {
                part.store(entry, part.load(entry) * part.load(&factor[diagonal]));
                diagonal += k + 2;
            }
            // Two rows at a time, which halves the stores.
            let (mut unsolved, mut rows) = (out, factor);
            while let Some((rest, [before, last])) = unsolved.split_last_chunk_mut() {
                let (earlier, both) = rows.split_at(rows.len() - (2 * rest.len() + 3));
                let (upper, lower) = (&both[..rest.len()], &both[rest.len() + 1..][..rest.len() + 1]);
                let last = part.load(last);
                let solved = part.load(before).minus_product(part.load(&lower[rest.len()]), last);
                part.store(before, solved);
                for k in 0..rest.len() {
                    let entry = part.load(&rest[k]).minus_product(part.load(&lower[k]), last);
                    part.store(&mut rest[k], entry.minus_product(part.load(&upper[k]), solved));
                }
                (unsolved, rows) = (rest, earlier);
            }
        }
    }

    /// `out = base + all of terms`, in `C` columns from `first.0` on and `R` rows from `first.1` on. Returns `R`.
    #[inline(always)]
    fn sum_tile<const R: usize, const C: usize, const T: usize>(
        self,
        out: &mut [Lanes],
        base: Option<&[Lanes]>,
        terms: [Terms<'_>; T],
        first: (usize, usize),
    ) -> usize {
        let (n, part, mut sums) = (self.n(), self.part, [[self.part.zero(); R]; C]);
        if let Some(base) = base {
            for c in 0..C {
                sums[c] = part.load_all(&base[(first.0 + c) * n + first.1..]);
            }
        }
        for t in 0..T {
            for k in 0..n {
                self.add_term(&mut sums, first, terms[t], k);
            }
        }
        for c in 0..C {
            part.store_all(&mut out[(first.0 + c) * n + first.1..], sums[c]);
        }
        R
    }
}
