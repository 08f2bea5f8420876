//! Algebra on one square block in each lane.
//!
//! A block is a run of *columns* of `n` entries. Of a symmetric one, entry `j n + i` is kept for `i ≤ j`. A factor
//! `L Λ Lᵀ` is the rows of L's lower triangle one after another, with the inverses of the pivots Λ on the diagonal.
//!
//! Small blocks have a copy of each kernel for their size, which [holds](held) whole columns in registers. Larger ones
//! share kernels that work [tile by tile](tiled).

#![expect(clippy::needless_range_loop, clippy::manual_memcpy, reason = "counted loops unroll into registers")]

mod held;
mod tiled;

#[cfg(any(test, not(target_arch = "x86_64")))]
use super::Pair;
use super::{LaneSet, Lanes, Part, Parts, Vector, instructions_for};
use crate::kernel::Instructions;

/// Where row `i` of a factor begins, which is also the length of a factor of size `i`.
#[inline(always)]
pub(crate) const fn triangle(i: usize) -> usize {
    i * (i + 1) / 2
}

/// Work on blocks, written once for every size and instruction set. `run` must be `#[inline(always)]`.
pub(crate) trait BlockJob: Sized {
    /// Up to this size a part is all lanes, so that loops are paid for once. Beyond it a part is one register, which
    /// leaves the most registers for a kernel.
    const WIDE_UP_TO: usize;

    /// It is called for each part of the lanes.
    fn run<V: Vector, const N: usize>(&mut self, algebra: Algebra<V, N>);

    /// Runs on `lanes`, and perhaps on the others too. Being a method puts the copies in the job's own codegen unit, so
    /// that jobs compile in parallel.
    #[inline(never)]
    fn dispatch(&mut self, n: usize, lanes: LaneSet) {
        let instructions = instructions_for(lanes);
        match n {
            _ if matches!(instructions, Instructions::Scalar) => on_parts::<Self, f64, 0>(self, 0.0, n, lanes),
            // Each fixed size is another copy, for which a build with debug assertions should not wait.
            #[cfg(not(debug_assertions))]
            1..=8 => {
                let copies = [
                    on_vectors::<Self, 1>,
                    on_vectors::<Self, 2>,
                    on_vectors::<Self, 3>,
                    on_vectors::<Self, 4>,
                    on_vectors::<Self, 5>,
                    on_vectors::<Self, 6>,
                    on_vectors::<Self, 7>,
                    on_vectors::<Self, 8>,
                ];
                copies[n - 1](self, instructions, n);
            }
            _ => on_vectors::<Self, 0>(self, instructions, n),
        }
    }
}

#[inline(always)]
fn on_parts<J: BlockJob, V: Vector, const N: usize>(job: &mut J, zero: V, n: usize, lanes: LaneSet) {
    for part in Parts::new(zero, lanes) {
        job.run(Algebra::<V, N> { part, n });
    }
}

fn on_vectors<J: BlockJob, const N: usize>(job: &mut J, instructions: Instructions, n: usize) {
    match instructions {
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
                if const { N > 0 && N <= J::WIDE_UP_TO } {
                    job.run(Algebra::<_, N> { part: Part::new(super::Pair::twice(zero), 0), n });
                } else {
                    on_parts::<J, _, N>(job, zero, n, LaneSet::ALL);
                }
            },
        ),
        #[cfg(any(test, not(target_arch = "x86_64")))]
        Instructions::Portable => on_parts::<J, _, N>(job, Pair::twice(Pair::twice(0.0)), n, LaneSet::ALL),
        Instructions::Scalar => unreachable!("plain numbers have one copy for every size"),
    }
}

/// A loop below a fixed size, written out so that the loops within it have known lengths.
macro_rules! unrolled {
    ($i:ident < $size:expr, $body:block) => {
        $crate::kernel::lanes::blocks::unrolled!(@ $i, $size, $body, 0 1 2 3 4 5 6 7)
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

/// The kernels for blocks of size `N`, or of any size if that is zero.
#[derive(Clone, Copy)]
pub(crate) struct Algebra<V, const N: usize> {
    pub part: Part<V>,
    n: usize,
}

/// A block's columns, each times a coefficient. In result `j`, that of column `k` is `entries[j across + k along]`.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    columns: &'a [Lanes],
    entries: &'a [Lanes],
    across: usize,
    along: usize,
}

/// The products that an elimination forms with the columns that it has solved.
pub(crate) struct Update<'a> {
    /// With this, the columns are replaced by `gainᵀ Λ⁻¹ solved`.
    pub gain: Option<&'a [Lanes]>,
    /// A symmetric block that loses `solvedᵀ Λ⁻¹ solved`, and what it is set to first, if anything.
    pub gram: Option<(&'a mut [Lanes], Option<&'a [Lanes]>)>,
}

impl Update<'_> {
    /// Takes `products` from the entries of the symmetric block from `first` on.
    #[inline(always)]
    fn subtract<V: Vector, const C: usize>(&mut self, part: Part<V>, first: usize, products: [V; C]) {
        if let Some((out, base)) = &mut self.gram {
            let (mut entries, old) = (products, &base.unwrap_or(out)[first..][..C]);
            for c in 0..C {
                entries[c] = part.load(&old[c]) - products[c];
            }
            part.store_all(&mut out[first..], entries);
        }
    }
}

impl<V: Vector, const N: usize> Algebra<V, N> {
    /// For a size that is fixed.
    #[inline(always)]
    pub fn fixed(part: Part<V>) -> Self {
        Self { part, n: N }
    }

    #[inline(always)]
    pub fn n(self) -> usize {
        if N > 0 { N } else { self.n }
    }

    #[inline(always)]
    fn column(self, block: &[Lanes], j: usize) -> &[Lanes] {
        &block[j * self.n()..][..self.n()]
    }

    /// The product of the block `columns` with the block `entries`.
    #[inline(always)]
    pub fn times<'a>(self, columns: &'a [Lanes], entries: &'a [Lanes]) -> Terms<'a> {
        Terms { columns, entries, across: self.n(), along: 1 }
    }

    /// The same with the transpose of `entries`.
    #[inline(always)]
    pub fn times_transpose<'a>(self, columns: &'a [Lanes], entries: &'a [Lanes]) -> Terms<'a> {
        Terms { columns, entries, across: 1, along: self.n() }
    }

    #[inline(always)]
    pub fn copy(self, to: &mut [Lanes], from: &[Lanes]) {
        for (from, to) in from[..to.len()].iter().zip(to) {
            self.part.store(to, self.part.load(from));
        }
    }

    /// Factors the sum of two symmetric blocks. `scratch` holds a column.
    #[inline(always)]
    pub fn factor(self, factor: &mut [Lanes], pivots: &mut [Lanes], [a, b]: [&[Lanes]; 2], scratch: &mut [Lanes]) {
        let n = self.n();
        let (factor, pivots, terms) = (&mut factor[..triangle(n)], &mut pivots[..n], [&a[..n * n], &b[..n * n]]);
        if const { N > 0 } {
            self.factor_held(factor, pivots, terms)
        } else {
            self.factor_tiled(factor, pivots, terms, scratch)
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
        update: Update<'_>,
        scratch: &mut [Lanes],
    ) {
        let n = self.n();
        let (solved, columns, factor) = (&mut solved[..count * n], &mut columns[..count * n], &factor[..triangle(n)]);
        if const { N > 0 } {
            self.eliminate_held((solved, count), factor, columns, update);
        } else {
            self.eliminate_tiled((solved, count), factor, columns, update, scratch);
        }
    }

    /// The first `rows` entries of the column `out`, and perhaps more, are result `j` of `terms`. Only the columns whose
    /// bits are set in `which` count.
    #[inline(always)]
    pub fn combine(self, (out, rows): (&mut [Lanes], usize), (terms, j): (Terms<'_>, usize), which: u32) {
        let terms = Terms { entries: &terms.entries[j * terms.across..], ..terms };
        if const { N > 0 } {
            self.combine_held(out, rows, terms, which)
        } else {
            self.combine_tiled(out, rows, terms, which)
        }
    }

    /// `out = L⁻ᵀ Λ⁻¹ (base + all of terms)`, for `count` columns.
    #[inline(always)]
    pub fn back_substitute<const T: usize>(
        self,
        (out, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        base: Option<&[Lanes]>,
        terms: [Terms<'_>; T],
    ) {
        let (out, factor) = (&mut out[..count * self.n()], &factor[..triangle(self.n())]);
        if const { N > 0 } {
            self.back_substitute_held((out, count), factor, base, terms);
        } else {
            self.back_substitute_tiled((out, count), factor, base, terms);
        }
    }

    /// Adds column `k` of `terms` to `C` results from `first.0` on, in `R` rows from `first.1` on.
    #[inline(always)]
    fn add_term<const R: usize, const C: usize>(
        self,
        sums: &mut [[V; R]; C],
        first: (usize, usize),
        terms: Terms<'_>,
        k: usize,
    ) {
        let (part, mut coefficients) = (self.part, [self.part.zero(); C]);
        for c in 0..C {
            coefficients[c] = part.load(&terms.entries[(first.0 + c) * terms.across + k * terms.along]);
        }
        let rows = &terms.columns[k * self.n() + first.1..][..R];
        for r in 0..R {
            let entry = part.load(&rows[r]);
            for c in 0..C {
                sums[c][r] = sums[c][r].plus_product(coefficients[c], entry);
            }
        }
    }
}
