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
        Instructions::Avx512(simd) => super::x86::Avx512::enable(
            simd,
            #[inline(always)]
            |zero| job.run(Algebra::<_, N> { part: Part::new(zero, 0), n }),
        ),
        #[cfg(target_arch = "x86_64")]
        Instructions::Avx2(simd) => super::x86::Avx2::enable(
            simd,
            #[inline(always)]
            |zero| {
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
    ($i:ident < $size:expr, $body:block) => {
        $crate::kernel::lanes::blocks::unrolled!(@ $i, $size, $body, 0 1 2 3 4 5)
    };
    (@ $i:ident, $size:expr, $body:block, $($value:literal)*) => {
        $(if const { $value < $size } {
            let $i: usize = $value;
            $body
        })*
    };
}
pub(crate) use unrolled;

/// A loop over the components of a block, whose size is `$n`, and also `$fixed` unless that is zero.
macro_rules! for_components {
    ($i:ident < $n:ident or $fixed:ident, $body:block) => {
        if const { $fixed > 0 } {
            $crate::kernel::lanes::blocks::unrolled!($i < $fixed, $body);
        } else {
            for $i in 0..$n $body
        }
    };
}
pub(crate) use for_components;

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

/// The products that an elimination forms with the columns that it has solved.
pub(crate) struct Update<'a> {
    /// With this, the columns are replaced by `gainᵀ Λ⁻¹ solved`.
    pub gain: Option<&'a [Lanes]>,
    /// A symmetric block that loses `solvedᵀ Λ⁻¹ solved`, and what it is set to first, if anything.
    pub gram: Option<(&'a mut [Lanes], Option<&'a [Lanes]>)>,
}

impl Update<'_> {
    #[inline(always)]
    fn subtract<V: Vector>(&mut self, part: Part<V>, at: usize, product: V) {
        if let Some((out, base)) = &mut self.gram {
            let old = part.load(&base.unwrap_or(out)[at]);
            part.store(&mut out[at], old - product);
        }
    }
}

/// Those of a tile of two by four.
const EVERY_ENTRY: [(usize, usize); 8] = [(0, 0), (0, 1), (0, 2), (0, 3), (1, 0), (1, 1), (1, 2), (1, 3)];

/// The places of the bits that are set.
#[derive(Clone, Copy)]
pub(crate) struct Bits(pub u32);

impl Iterator for Bits {
    type Item = usize;
    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lowest = (self.0 != 0).then_some(self.0.trailing_zeros() as usize);
        self.0 &= self.0.wrapping_sub(1);
        lowest
    }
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
        for (from, to) in from[..to.len()].iter().zip(to) {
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

    /// `base` plus the products of those of `a`, which lie `apart`, and of `b` whose bits are set in `which`.
    #[inline(always)]
    pub fn sparse_dot(self, base: V, (a, apart): (&[Lanes], usize), b: &[Lanes], which: u32) -> V {
        let (part, mut sum) = (self.part, base);
        if const { N > 0 } {
            unrolled!(k < N, {
                if which >> k & 1 == 1 {
                    sum = sum.plus_product(part.load(&a[k * apart]), part.load(&b[k]));
                }
            });
            return sum;
        }
        for k in Bits(which) {
            sum = sum.plus_product(part.load(&a[k * apart]), part.load(&b[k]));
        }
        sum
    }

    /// `out = L⁻¹ columns`, for `count` columns.
    #[inline(always)]
    pub fn solve(self, out: &mut [Lanes], factor: &[Lanes], columns: &[Lanes], count: usize) {
        if const { N > 0 } {
            for j in 0..count {
                self.solve_held::<1>(out, factor, columns, j);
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

    /// Solves `R` columns from `first` on, and returns them times Λ⁻¹.
    #[inline(always)]
    fn solve_held<const R: usize>(
        self,
        out: &mut [Lanes],
        factor: &[Lanes],
        columns: &[Lanes],
        first: usize,
    ) -> [[V; N]; R] {
        let (part, factor, mut held) = (self.part, &factor[..triangle(N)], [[self.part.zero(); N]; R]);
        let (out, columns) = (&mut out[first * N..][..R * N], &columns[first * N..][..R * N]);
        unrolled!(i < N, {
            for r in 0..R {
                held[r][i] = part.load(&columns[r * N + i]);
            }
            for k in 0..i {
                let entry = part.load(&factor[triangle(i) + k]);
                for r in 0..R {
                    held[r][i] = held[r][i].minus_product(entry, held[r][k]);
                }
            }
        });
        for i in 0..N {
            let inverse = part.load(&factor[triangle(i) + i]);
            for r in 0..R {
                part.store(&mut out[r * N + i], held[r][i]);
                held[r][i] = held[r][i] * inverse;
            }
        }
        held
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

    /// Eliminates a step from `count` columns: `solved = L⁻¹ columns`, with the products that `update` asks for.
    /// `scratch` holds two columns.
    #[inline(always)]
    pub fn eliminate(
        self,
        (solved, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        columns: &mut [Lanes],
        mut update: Update<'_>,
        scratch: &mut [Lanes],
    ) {
        let (n, part) = (self.n(), self.part);
        let (solved, columns, factor) = (&mut solved[..count * n], &mut columns[..count * n], &factor[..triangle(n)]);
        if const { N > 0 } {
            unrolled!(pair < N / 2 + 1, {
                if 2 * pair + 1 < count {
                    self.eliminate_held::<2>((solved, count), factor, columns, &mut update, 2 * pair);
                } else if 2 * pair < count {
                    self.eliminate_held::<1>((solved, count), factor, columns, &mut update, 2 * pair);
                }
            });
            return;
        }
        self.solve(solved, factor, columns, count);
        let (upper, lower) = scratch[..2 * n].split_at_mut(n);
        for first in (0..count).step_by(2) {
            let pair = [first, (first + 1).min(count - 1)];
            for k in 0..n {
                let inverse = part.load(&factor[triangle(k) + k]);
                part.store(&mut upper[k], inverse * part.load(&self.column(solved, pair[0])[k]));
                part.store(&mut lower[k], inverse * part.load(&self.column(solved, pair[1])[k]));
            }
            if let Some(gain) = update.gain {
                for from in (0..n).step_by(4) {
                    let rows = Self::four_from(from, n);
                    let sums = self.dots([upper, lower], self.four_columns(gain, rows), n);
                    for (r, c) in EVERY_ENTRY {
                        part.store(&mut columns[pair[r] * n + rows[c]], sums[r][c]);
                    }
                }
            }
            for from in (0..if update.gram.is_some() { pair[1] + 1 } else { 0 }).step_by(4) {
                let sums = self.dots([upper, lower], self.four_columns(solved, Self::four_from(from, pair[1] + 1)), n);
                for (r, c) in EVERY_ENTRY {
                    if first + r < count && from + c <= first + r {
                        update.subtract(part, (first + r) * count + from + c, sums[r][c]);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn eliminate_held<const R: usize>(
        self,
        (solved, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        columns: &mut [Lanes],
        update: &mut Update<'_>,
        first: usize,
    ) {
        let (part, held) = (self.part, self.solve_held::<R>(solved, factor, columns, first));
        if let Some(gain) = update.gain {
            for i in 0..N {
                let sums = self.dots_with_held(held, self.column(gain, i));
                for r in 0..R {
                    part.store(&mut columns[(first + r) * N + i], sums[r]);
                }
            }
        }
        if update.gram.is_some() {
            for i in 0..first + 1 {
                let sums = self.dots_with_held(held, self.column(solved, i));
                for r in 0..R {
                    update.subtract(part, (first + r) * count + i, sums[r]);
                }
            }
            if const { R > 1 } {
                let [sum] = self.dots_with_held([held[R - 1]], self.column(solved, first + 1));
                update.subtract(part, (first + 1) * (count + 1), sum);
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

    /// The first `rows` entries of `out`, and perhaps more, are the combination of the columns of `terms` whose bits
    /// are set in `which`.
    #[inline(always)]
    pub fn combine(self, out: &mut [Lanes], rows: usize, terms: Terms<'_>, which: u32) {
        if const { N > 0 } {
            let mut sums = [self.part.zero(); N];
            unrolled!(k < N, {
                if which >> k & 1 == 1 {
                    self.add_terms(&mut sums, 0, terms, k..k + 1);
                }
            });
            for i in 0..rows {
                self.part.store(&mut out[i], sums[i]);
            }
            return;
        }
        self.combine_tiles(out, rows, None, &[terms], Bits(which));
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
        rows: usize,
        base: Option<&[Lanes]>,
        terms: &[Terms<'_>],
        which: impl Iterator<Item = usize> + Clone,
    ) {
        let (n, mut done) = (self.n(), 0);
        while done < rows {
            // The last tile may overlap the one before.
            done = match rows - done {
                5.. if n >= 8 => self.combine_tile::<8>(out, base, done.min(n - 8), terms, which.clone()),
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
        self.combine_tiles(out, n, base, terms, 0..n);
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
