//! Kernels for blocks of a fixed size, which hold one or two columns in registers.

use super::{Algebra, Terms, Update, triangle, unrolled};
use crate::kernel::lanes::{Lanes, Vector};

impl<V: Vector, const N: usize> Algebra<V, N> {
    /// Whether two columns leave enough registers to work with.
    const HOLDS_TWO: bool = 2 * N + 4 <= V::REGISTERS;

    #[inline(always)]
    pub(super) fn factor_held(self, factor: &mut [Lanes], pivots: &mut [Lanes], [a, b]: [&[Lanes]; 2]) {
        let (part, mut left) = (self.part, [[self.part.zero(); N]; N]);
        unrolled!(i < N, {
            for j in 0..i + 1 {
                left[i][j] = part.load(&a[i * N + j]) + part.load(&b[i * N + j]);
            }
        });
        unrolled!(j < N, {
            let inverse = left[j][j].recip();
            part.store(&mut pivots[j], left[j][j]);
            part.store(&mut factor[triangle(j) + j], inverse);
            for i in j + 1..N {
                let entry = left[i][j] * inverse;
                part.store(&mut factor[triangle(i) + j], entry);
                // A loop of one length for all rows unrolls, and then the test vanishes.
                for k in j + 1..N {
                    if k <= i {
                        left[i][k] = left[i][k].minus_product(entry, left[k][j]);
                    }
                }
            }
        });
    }

    #[inline(always)]
    pub(super) fn eliminate_held(
        self,
        (solved, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        columns: &mut [Lanes],
        mut update: Update<'_>,
    ) {
        if const { Self::HOLDS_TWO && N <= 6 } {
            unrolled!(pair < N / 2 + 1, {
                if 2 * pair + 1 < count {
                    self.eliminate_columns::<2>((solved, count), factor, columns, &mut update, 2 * pair);
                } else if 2 * pair < count {
                    self.eliminate_columns::<1>((solved, count), factor, columns, &mut update, 2 * pair);
                }
            });
        } else {
            for j in 0..count {
                self.eliminate_columns::<1>((solved, count), factor, columns, &mut update, j);
            }
        }
    }

    /// Takes `C` columns from `first` on.
    #[inline(always)]
    fn eliminate_columns<const C: usize>(
        self,
        (solved, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        columns: &mut [Lanes],
        update: &mut Update<'_>,
        first: usize,
    ) {
        let (part, columns) = (self.part, &mut columns[first * N..][..C * N]);
        let held = self.solve_columns::<C>(&mut solved[first * N..][..C * N], factor, columns);
        if let Some(gain) = update.gain {
            for i in 0..N {
                let sums = self.dots_with(held, self.column(gain, i));
                for c in 0..C {
                    part.store(&mut columns[c * N + i], sums[c]);
                }
            }
        }
        if update.gram.is_some() {
            for i in 0..first + 1 {
                let sums = self.dots_with(held, self.column(solved, i));
                for c in 0..C {
                    update.subtract(part, (first + c) * count + i, [sums[c]]);
                }
            }
            if const { C > 1 } {
                update.subtract(
                    part,
                    (first + 1) * (count + 1),
                    self.dots_with([held[C - 1]], self.column(solved, first + 1)),
                );
            }
        }
    }

    /// `out = L⁻¹ columns`. Returns that times Λ⁻¹.
    #[inline(always)]
    fn solve_columns<const C: usize>(self, out: &mut [Lanes], factor: &[Lanes], columns: &[Lanes]) -> [[V; N]; C] {
        let (part, mut held) = (self.part, [[self.part.zero(); N]; C]);
        unrolled!(i < N, {
            for c in 0..C {
                held[c][i] = part.load(&columns[c * N + i]);
            }
            for k in 0..i {
                let entry = part.load(&factor[triangle(i) + k]);
                for column in &mut held {
                    column[i] = column[i].minus_product(entry, column[k]);
                }
            }
        });
        for i in 0..N {
            let inverse = part.load(&factor[triangle(i) + i]);
            for c in 0..C {
                part.store(&mut out[c * N + i], held[c][i]);
                held[c][i] = held[c][i] * inverse;
            }
        }
        held
    }

    #[inline(always)]
    fn dots_with<const C: usize>(self, held: [[V; N]; C], column: &[Lanes]) -> [V; C] {
        let mut sums = [self.part.zero(); C];
        for k in 0..N {
            let entry = self.part.load(&column[k]);
            for c in 0..C {
                sums[c] = if k == 0 { held[c][k] * entry } else { sums[c].plus_product(held[c][k], entry) };
            }
        }
        sums
    }

    #[inline(always)]
    pub(super) fn combine_held(self, out: &mut [Lanes], rows: usize, terms: Terms<'_>, which: u32) {
        let mut sums = [[self.part.zero(); N]];
        for k in 0..N {
            if which >> k & 1 == 1 {
                self.add_term(&mut sums, (0, 0), terms, k);
            }
        }
        for i in 0..rows {
            self.part.store(&mut out[i], sums[0][i]);
        }
    }

    #[inline(always)]
    pub(super) fn back_substitute_held<const T: usize>(
        self,
        (out, count): (&mut [Lanes], usize),
        factor: &[Lanes],
        base: Option<&[Lanes]>,
        terms: [Terms<'_>; T],
    ) {
        let part = self.part;
        for j in 0..count {
            let mut held = [[part.zero(); N]];
            if let Some(base) = base {
                held[0] = part.load_all(&base[j * N..]);
            }
            for t in 0..T {
                for k in 0..N {
                    self.add_term(&mut held, (j, 0), terms[t], k);
                }
            }
            let [mut held] = held;
            for k in 0..N {
                held[k] = held[k] * part.load(&factor[triangle(k) + k]);
            }
            unrolled!(done < N, {
                let k = N - 1 - done;
                for i in 0..k {
                    held[i] = held[i].minus_product(part.load(&factor[triangle(k) + i]), held[k]);
                }
            });
            part.store_all(&mut out[j * N..], held);
        }
    }
}
