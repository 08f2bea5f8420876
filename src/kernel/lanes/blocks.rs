//! Algebra on one square block in each lane.
//!
//! A block is a run of *columns* of `n` entries. Of a symmetric one, entry `j n + i` is kept for `i ≤ j`. A factor
//! `L Λ Lᵀ` is the rows of L's lower triangle one after another, with the inverses of the pivots Λ on the diagonal.

use super::{LaneSet, Lanes, Part, Parts, Vector};
use crate::kernel::Instructions;

/// Where row `i` of a factor begins, which is also the length of a factor of size `i`.
#[inline(always)]
pub(crate) const fn triangle(i: usize) -> usize {
    i * (i + 1) / 2
}

/// Work on blocks, written once for every size and instruction set. `run` must be `#[inline(always)]`.
pub(crate) trait BlockJob: Sized {
    /// Whether a part is all lanes. Otherwise it is one register, which leaves the most registers for a kernel.
    const IS_WIDE: bool = false;

    /// It is called for each part of the lanes.
    fn run<V: Vector, const N: usize>(&mut self, algebra: Algebra<V, N>);

    /// Being a method puts the copies in the job's own codegen unit, so that jobs compile in parallel.
    #[inline(never)]
    fn dispatch(mut self, n: usize) {
        // Each fixed size is another copy, for which a build with debug assertions should not wait.
        #[cfg(not(debug_assertions))]
        match n {
            1 => return on_registers::<Self, 1>(&mut self, n),
            2 => return on_registers::<Self, 2>(&mut self, n),
            3 => return on_registers::<Self, 3>(&mut self, n),
            4 => return on_registers::<Self, 4>(&mut self, n),
            5 => return on_registers::<Self, 5>(&mut self, n),
            6 => return on_registers::<Self, 6>(&mut self, n),
            _ => {}
        }
        on_registers::<Self, 0>(&mut self, n);
    }
}

#[inline(always)]
fn on_registers<J: BlockJob, const N: usize>(job: &mut J, n: usize) {
    #[inline(always)]
    fn on_parts<J: BlockJob, V: Vector, const N: usize>(job: &mut J, zero: V, n: usize) {
        for part in Parts::new(zero, LaneSet::ALL) {
            job.run(Algebra::<V, N> { part, n });
        }
    }
    #[inline(never)]
    fn on_scalars<J: BlockJob>(job: &mut J, n: usize) {
        on_parts::<J, f64, 0>(job, 0.0, n);
    }
    match Instructions::best() {
        #[cfg(target_arch = "x86_64")]
        Instructions::Avx512(simd) => simd.vectorize(
            #[inline(always)]
            || job.run(Algebra::<_, N> { part: Part::new(super::x86::Avx512::zero(simd), 0), n }),
        ),
        #[cfg(target_arch = "x86_64")]
        Instructions::Avx2(simd) => simd.vectorize(
            #[inline(always)]
            || {
                let zero = super::x86::Avx2::zero(simd);
                if const { J::IS_WIDE } {
                    on_parts::<J, _, N>(job, super::Pair::twice(zero), n);
                } else {
                    on_parts::<J, _, N>(job, zero, n);
                }
            },
        ),
        #[cfg(any(test, not(target_arch = "x86_64")))]
        Instructions::Portable => on_parts::<J, _, N>(job, super::Pair::twice(super::Pair::twice(0.0)), n),
        Instructions::Scalar => on_scalars(job, n),
    }
}

/// A loop below a fixed size, written out so that the loops within it have known lengths.
macro_rules! unrolled {
    ($i:ident < $size:ident, $body:block) => {
        unrolled!(@ $i, $size, $body, 0 1 2 3 4 5)
    };
    (@ $i:ident, $size:ident, $body:block, $($value:literal)*) => {
        $(if const { $value < $size } {
            let $i: usize = $value;
            $body
        })*
    };
}

/// The kernels for blocks of size `N`, which hold whole columns in registers. With `N` zero they serve any size, tile
/// by tile.
#[derive(Clone, Copy)]
pub(crate) struct Algebra<V, const N: usize> {
    pub part: Part<V>,
    n: usize,
}

/// The coefficients of a combination of columns: that of column `k` is `entries[k apart]`.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    columns: &'a [Lanes],
    entries: &'a [Lanes],
    apart: usize,
}

impl<'a> Terms<'a> {
    #[inline(always)]
    pub fn new(columns: &'a [Lanes], entries: &'a [Lanes], apart: usize) -> Self {
        Self { columns, entries, apart }
    }
}

impl<V: Vector, const N: usize> Algebra<V, N> {
    #[inline(always)]
    pub fn n(self) -> usize {
        if N > 0 { N } else { self.n }
    }

    #[inline(always)]
    fn column(self, block: &[Lanes], j: usize) -> &[Lanes] {
        &block[j * self.n()..][..self.n()]
    }

    #[inline(always)]
    fn hold(self, column: &[Lanes]) -> [V; N] {
        let (mut held, column) = ([self.part.zero(); N], &column[..N]);
        for i in 0..N {
            held[i] = self.part.load(&column[i]);
        }
        held
    }

    #[inline(always)]
    fn release(self, column: &mut [Lanes], held: [V; N]) {
        let column = &mut column[..N];
        for i in 0..N {
            self.part.store(&mut column[i], held[i]);
        }
    }

    #[inline(always)]
    pub fn copy(self, to: &mut [Lanes], from: &[Lanes]) {
        for (to, from) in to.iter_mut().zip(from) {
            self.part.store(to, self.part.load(from));
        }
    }

    /// The dot product of each of `a` with each of `b`, over their first `depth` entries.
    #[inline(always)]
    fn dots<const R: usize, const C: usize>(self, a: [&[Lanes]; R], b: [&[Lanes]; C], depth: usize) -> [[V; C]; R] {
        let (part, mut a, mut b, mut sums) = (self.part, a, b, [[self.part.zero(); C]; R]);
        // With one length for all, no index needs a check.
        for column in &mut a {
            *column = &column[..depth];
        }
        for column in &mut b {
            *column = &column[..depth];
        }
        for k in 0..depth {
            let mut left = [part.zero(); R];
            for r in 0..R {
                left[r] = part.load(&a[r][k]);
            }
            for c in 0..C {
                let right = part.load(&b[c][k]);
                for r in 0..R {
                    sums[r][c] = sums[r][c].plus_product(left[r], right);
                }
            }
        }
        sums
    }

    /// Four columns from `first` on. Where there are fewer, the last is repeated.
    #[inline(always)]
    fn four_from(first: usize, count: usize) -> [usize; 4] {
        [first, (first + 1).min(count - 1), (first + 2).min(count - 1), (first + 3).min(count - 1)]
    }

    #[inline(always)]
    fn four_columns(self, block: &[Lanes], [a, b, c, d]: [usize; 4]) -> [&[Lanes]; 4] {
        [self.column(block, a), self.column(block, b), self.column(block, c), self.column(block, d)]
    }

    /// Factors the sum of two symmetric blocks. `scratch` holds a column.
    #[inline(always)]
    pub fn factor(self, factor: &mut [Lanes], pivots: &mut [Lanes], [a, b]: [&[Lanes]; 2], scratch: &mut [Lanes]) {
        let (n, part) = (self.n(), self.part);
        let (factor, pivots, a, b) = (&mut factor[..triangle(n)], &mut pivots[..n], &a[..n * n], &b[..n * n]);
        if const { N > 0 } {
            let mut left = [[part.zero(); N]; N];
            unrolled!(i < N, {
                for j in 0..=i {
                    left[i][j] = part.load(&a[i * N + j]) + part.load(&b[i * N + j]);
                }
            });
            unrolled!(j < N, {
                let inverse = left[j][j].recip();
                part.store(&mut pivots[j], left[j][j]);
                part.store(&mut factor[triangle(j) + j], inverse);
                unrolled!(i < N, {
                    if i > j {
                        let entry = left[i][j] * inverse;
                        part.store(&mut factor[triangle(i) + j], entry);
                        for k in j + 1..i + 1 {
                            left[i][k] = left[i][k].minus_product(entry, left[k][j]);
                        }
                    }
                });
            });
            return;
        }
        for j in 0..n {
            for k in 0..j {
                part.store(&mut scratch[k], part.load(&factor[triangle(j) + k]) * part.load(&pivots[k]));
            }
            let mut inverse = part.zero();
            for first in (j..n).step_by(4) {
                let rows = Self::four_from(first, n);
                let starts = [triangle(rows[0]), triangle(rows[1]), triangle(rows[2]), triangle(rows[3])];
                let done = [&factor[starts[0]..], &factor[starts[1]..], &factor[starts[2]..], &factor[starts[3]..]];
                let [sums] = self.dots([scratch], done, j);
                for r in 0..4 {
                    let entry = part.load(&a[rows[r] * n + j]) + part.load(&b[rows[r] * n + j]) - sums[r];
                    if rows[r] == j {
                        inverse = entry.recip();
                        part.store(&mut pivots[j], entry);
                    }
                    part.store(&mut factor[starts[r] + j], if rows[r] == j { inverse } else { entry * inverse });
                }
            }
        }
    }

    /// `out = L⁻¹ columns`, for `count` columns.
    #[inline(always)]
    pub fn solve(self, out: &mut [Lanes], factor: &[Lanes], columns: &[Lanes], count: usize) {
        let (part, factor) = (self.part, &factor[..triangle(self.n())]);
        if const { N > 0 } {
            for j in 0..count {
                let mut held = self.hold(self.column(columns, j));
                unrolled!(i < N, {
                    for k in 0..i {
                        held[i] = held[i].minus_product(part.load(&factor[triangle(i) + k]), held[k]);
                    }
                });
                self.release(&mut out[j * N..], held);
            }
            return;
        }
        let whole = if count % 4 == 1 { count - 1 } else { count };
        for first in (0..whole).step_by(4) {
            self.solve_tile(out, factor, columns, Self::four_from(first, whole));
        }
        if whole < count {
            self.solve_tile(out, factor, columns, [count - 1]);
        }
    }

    /// Two rows at a time.
    #[inline(always)]
    fn solve_tile<const C: usize>(self, out: &mut [Lanes], factor: &[Lanes], columns: &[Lanes], which: [usize; C]) {
        let (n, part) = (self.n(), self.part);
        for upper in (0..n).step_by(2) {
            let (lower, mut done) = ((upper + 1).min(n - 1), [&out[..0]; C]);
            for c in 0..C {
                done[c] = self.column(out, which[c]);
            }
            let sums = self.dots([&factor[triangle(upper)..], &factor[triangle(lower)..]], done, upper);
            let between = if lower > upper { part.load(&factor[triangle(lower) + upper]) } else { part.zero() };
            for c in 0..C {
                let (column, out) = (self.column(columns, which[c]), &mut out[which[c] * n..][..n]);
                let solved = part.load(&column[upper]) - sums[0][c];
                part.store(&mut out[upper], solved);
                part.store(&mut out[lower], (part.load(&column[lower]) - sums[1][c]).minus_product(between, solved));
            }
        }
    }

    /// `Λ⁻¹ column`, in registers.
    #[inline(always)]
    fn hold_scaled(self, factor: &[Lanes], column: &[Lanes]) -> [V; N] {
        let (mut held, factor) = (self.hold(column), &factor[..triangle(N)]);
        for k in 0..N {
            held[k] = held[k] * self.part.load(&factor[triangle(k) + k]);
        }
        held
    }

    /// Gives `put` the value `aⱼᵀ Λ⁻¹ bᵢ` for each `j` below `count` and each `i` below `reach(j)`, which must not fall.
    /// `scratch` holds two columns.
    #[inline(always)]
    fn weighted_products(
        self,
        factor: &[Lanes],
        [a, b]: [&[Lanes]; 2],
        (count, reach): (usize, impl Fn(usize) -> usize),
        scratch: &mut [Lanes],
        mut put: impl FnMut(usize, usize, V),
    ) {
        let (n, part) = (self.n(), self.part);
        for first in (0..count).step_by(2) {
            let second = (first + 1).min(count - 1);
            if const { N > 0 } {
                let mut held = [self.hold_scaled(factor, self.column(a, first)); 2];
                let mut done = 0;
                if second > first {
                    held[1] = self.hold_scaled(factor, self.column(a, second));
                    for i in 0..reach(first) {
                        let sums = self.dots_with_held(held, self.column(b, i));
                        put(first, i, sums[0]);
                        put(second, i, sums[1]);
                    }
                    done = reach(first);
                }
                for i in done..reach(second) {
                    put(second, i, self.dots_with_held([held[1]], self.column(b, i))[0]);
                }
                continue;
            }
            let (upper, lower) = scratch[..2 * n].split_at_mut(n);
            for k in 0..n {
                let inverse = part.load(&factor[triangle(k) + k]);
                part.store(&mut upper[k], inverse * part.load(&self.column(a, first)[k]));
                part.store(&mut lower[k], inverse * part.load(&self.column(a, second)[k]));
            }
            for from in (0..reach(second)).step_by(4) {
                let sums = self.dots([upper, lower], self.four_columns(b, Self::four_from(from, reach(second))), n);
                for c in 0..4 {
                    if from + c < reach(first) {
                        put(first, from + c, sums[0][c]);
                    }
                    if second > first && from + c < reach(second) {
                        put(second, from + c, sums[1][c]);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn dots_with_held<const R: usize>(self, held: [[V; N]; R], column: &[Lanes]) -> [V; R] {
        let (mut sums, column) = ([self.part.zero(); R], &column[..N]);
        for k in 0..N {
            let entry = self.part.load(&column[k]);
            for r in 0..R {
                sums[r] = if k == 0 { held[r][k] * entry } else { sums[r].plus_product(held[r][k], entry) };
            }
        }
        sums
    }

    /// `out = blockᵀ Λ⁻¹ columns`, for `count` columns.
    #[inline(always)]
    pub fn cross(
        self,
        out: &mut [Lanes],
        factor: &[Lanes],
        operands: [&[Lanes]; 2],
        count: usize,
        scratch: &mut [Lanes],
    ) {
        let (n, [block, columns]) = (self.n(), operands);
        self.weighted_products(
            factor,
            [columns, block],
            (count, |_| n),
            scratch,
            #[inline(always)]
            |j, i, sum| self.part.store(&mut out[j * n + i], sum),
        );
    }

    /// `out = base − columnsᵀ Λ⁻¹ columns`, which is symmetric and of size `count`. Without a `base`, that is `out`.
    #[inline(always)]
    pub fn subtract_gram(
        self,
        (out, base): (&mut [Lanes], Option<&[Lanes]>),
        factor: &[Lanes],
        (columns, count): (&[Lanes], usize),
        scratch: &mut [Lanes],
    ) {
        self.weighted_products(
            factor,
            [columns, columns],
            (count, |j| j + 1),
            scratch,
            #[inline(always)]
            |j, i, sum| {
                let old = self.part.load(&base.unwrap_or(out)[j * count + i]);
                self.part.store(&mut out[j * count + i], old - sum);
            },
        );
    }

    /// `out` is the combination of the columns `which` of `terms`.
    #[inline(always)]
    pub fn combine(self, out: &mut [Lanes], terms: Terms<'_>, which: impl Iterator<Item = usize> + Clone) {
        if const { N > 0 } {
            let mut sums = [self.part.zero(); N];
            self.add_terms(&mut sums, 0, terms, which);
            return self.release(out, sums);
        }
        self.combine_tiles(out, None, &[terms], which);
    }

    #[inline(always)]
    fn add_terms<const R: usize>(
        self,
        sums: &mut [V; R],
        first_row: usize,
        terms: Terms<'_>,
        which: impl Iterator<Item = usize>,
    ) {
        for k in which {
            let coefficient = self.part.load(&terms.entries[k * terms.apart]);
            let rows = &terms.columns[k * self.n() + first_row..][..R];
            for r in 0..R {
                sums[r] = sums[r].plus_product(coefficient, self.part.load(&rows[r]));
            }
        }
    }

    #[inline(always)]
    fn combine_tiles(
        self,
        out: &mut [Lanes],
        base: Option<&[Lanes]>,
        terms: &[Terms<'_>],
        which: impl Iterator<Item = usize> + Clone,
    ) {
        let (n, mut done) = (self.n(), 0);
        while done < n {
            // The last tile may overlap the one before.
            done = match n - done {
                7.. if n >= 8 => self.combine_tile::<8>(out, base, done.min(n - 8), terms, which.clone()),
                _ if n >= 4 => self.combine_tile::<4>(out, base, done.min(n - 4), terms, which.clone()),
                _ => self.combine_tile::<1>(out, base, done, terms, which.clone()),
            };
        }
    }

    /// Returns the row after its last.
    #[inline(always)]
    fn combine_tile<const R: usize>(
        self,
        out: &mut [Lanes],
        base: Option<&[Lanes]>,
        first: usize,
        terms: &[Terms<'_>],
        which: impl Iterator<Item = usize> + Clone,
    ) -> usize {
        let mut sums = [self.part.zero(); R];
        if let Some(base) = base {
            for (sum, base) in sums.iter_mut().zip(&base[first..][..R]) {
                *sum = self.part.load(base);
            }
        }
        for &terms in terms {
            self.add_terms(&mut sums, first, terms, which.clone());
        }
        for (out, sum) in out[first..][..R].iter_mut().zip(sums) {
            self.part.store(out, sum);
        }
        first + R
    }

    /// The column `out = L⁻ᵀ Λ⁻¹ (base + all of terms)`.
    #[inline(always)]
    pub fn back_substitute(self, out: &mut [Lanes], factor: &[Lanes], base: Option<&[Lanes]>, terms: &[Terms<'_>]) {
        let (n, part, factor) = (self.n(), self.part, &factor[..triangle(self.n())]);
        if const { N > 0 } {
            let mut held = [part.zero(); N];
            if let Some(base) = base {
                held = self.hold(base);
            }
            for &terms in terms {
                self.add_terms(&mut held, 0, terms, 0..N);
            }
            for k in 0..N {
                held[k] = held[k] * part.load(&factor[triangle(k) + k]);
            }
            unrolled!(count < N, {
                let k = N - 1 - count;
                for i in 0..k {
                    held[i] = held[i].minus_product(part.load(&factor[triangle(k) + i]), held[k]);
                }
            });
            return self.release(out, held);
        }
        self.combine_tiles(out, base, terms, 0..n);
        let out = &mut out[..n];
        for (k, entry) in out.iter_mut().enumerate() {
            part.store(entry, part.load(entry) * part.load(&factor[triangle(k) + k]));
        }
        // Two rows at a time, which halves the stores.
        for lower in (1..n).rev().step_by(2) {
            let (upper, rows) = (lower - 1, [&factor[triangle(lower - 1)..], &factor[triangle(lower)..]]);
            let last = part.load(&out[lower]);
            let before = part.load(&out[upper]).minus_product(part.load(&rows[1][upper]), last);
            part.store(&mut out[upper], before);
            for ((entry, a), b) in out[..upper].iter_mut().zip(rows[0]).zip(rows[1]) {
                part.store(
                    entry,
                    part.load(entry).minus_product(part.load(a), before).minus_product(part.load(b), last),
                );
            }
        }
    }
}
