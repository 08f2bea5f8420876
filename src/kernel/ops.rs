//! Row and block operations. Nearly all reduce to one: adding a combination of rows to a row.

use faer::{Accum, MatMut, MatRef, Par};
use pulp::Simd;

use super::size::{Size, stride};

/// From this size on, faer's register-blocked products beat row combinations.
const FAER_FROM: usize = 12;

/// The kernels for one instruction set and one state size.
#[derive(Clone, Copy)]
pub(crate) struct Ops<S, Z> {
    simd: S,
    size: Z,
}

/// How a product enters its destination.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sign {
    Set,
    Add,
    Subtract,
}

impl<S: Simd, Z: Size> Ops<S, Z> {
    #[inline(always)]
    pub(super) fn new(simd: S, size: Z) -> Self {
        Self { simd, size }
    }

    #[inline(always)]
    pub fn n(self) -> usize {
        self.size.n()
    }

    #[inline(always)]
    pub fn stride(self) -> usize {
        stride(self.n())
    }

    /// The length of a padded block.
    #[inline(always)]
    pub fn area(self) -> usize {
        self.n() * self.stride()
    }

    #[inline(always)]
    pub fn new_block(self) -> Z::Block {
        self.size.block()
    }

    #[inline(always)]
    pub fn new_row(self) -> Z::Row {
        self.size.row()
    }

    #[inline(always)]
    pub fn row(self, block: &[f64], i: usize) -> &[f64] {
        &block[i * self.stride()..][..self.stride()]
    }

    #[inline(always)]
    pub fn row_mut(self, block: &mut [f64], i: usize) -> &mut [f64] {
        &mut block[i * self.stride()..][..self.stride()]
    }

    #[inline(always)]
    pub fn at(self, block: &[f64], i: usize, j: usize) -> f64 {
        block[i * self.stride() + j]
    }

    #[inline(always)]
    pub fn simd(self) -> S {
        self.simd
    }

    #[inline(always)]
    fn vectors(self) -> usize {
        self.n().div_ceil(S::F64_LANES)
    }

    #[inline(always)]
    pub fn lanes(self, row: &[f64]) -> &[S::f64s] {
        &S::as_simd_f64s(row).0[..self.vectors()]
    }

    #[inline(always)]
    pub fn lanes_mut(self, row: &mut [f64]) -> &mut [S::f64s] {
        &mut S::as_mut_simd_f64s(row).0[..self.vectors()]
    }

    /// `out += a x`
    #[inline(always)]
    pub fn add_scaled(self, out: &mut [f64], a: f64, x: &[f64]) {
        let (a, out, x) = (self.simd.splat_f64s(a), self.lanes_mut(out), self.lanes(x));
        for v in 0..self.vectors() {
            out[v] = self.simd.mul_add_e_f64s(a, x[v], out[v]);
        }
    }

    /// `out = a x`
    #[inline(always)]
    pub fn set_scaled(self, out: &mut [f64], a: f64, x: &[f64]) {
        let (a, out, x) = (self.simd.splat_f64s(a), self.lanes_mut(out), self.lanes(x));
        for v in 0..self.vectors() {
            out[v] = self.simd.mul_f64s(a, x[v]);
        }
    }

    /// `(kept, new) = (c kept + s new, new − pivot kept)`: a plane rotation without square roots.
    #[inline(always)]
    pub fn rotate(self, kept: &mut [f64], new: &mut [f64], c: f64, s: f64, pivot: f64) {
        let simd = self.simd;
        let (c, s, pivot) = (simd.splat_f64s(c), simd.splat_f64s(s), simd.splat_f64s(-pivot));
        let (kept, new) = (self.lanes_mut(kept), self.lanes_mut(new));
        for v in 0..self.vectors() {
            let (old, incoming) = (kept[v], new[v]);
            new[v] = simd.mul_add_e_f64s(pivot, old, incoming);
            kept[v] = simd.mul_add_e_f64s(s, incoming, simd.mul_f64s(c, old));
        }
    }

    #[inline(always)]
    pub fn dot(self, a: &[f64], b: &[f64]) -> f64 {
        let (a, b) = (&a[..self.n()], &b[..self.n()]);
        let mut sum = a[0] * b[0];
        for i in 1..self.n() {
            sum += a[i] * b[i];
        }
        sum
    }

    /// Combines the first `count` of `rows` into `out`, with coefficients `step` apart.
    #[inline(always)]
    pub fn combine(self, out: &mut [f64], sign: Sign, coefficients: &[f64], step: usize, rows: &[f64], count: usize) {
        let out = self.lanes_mut(out);
        let mut first = 0;
        // Independent sums hide the latency of each.
        while first + 4 <= self.vectors() {
            self.combine_part::<4>(out, first, sign, (coefficients, step), (rows, count));
            first += 4;
        }
        match self.vectors() - first {
            3 => self.combine_part::<3>(out, first, sign, (coefficients, step), (rows, count)),
            2 => self.combine_part::<2>(out, first, sign, (coefficients, step), (rows, count)),
            1 => self.combine_part::<1>(out, first, sign, (coefficients, step), (rows, count)),
            _ => {}
        }
    }

    #[inline(always)]
    fn combine_part<const W: usize>(
        self,
        out: &mut [S::f64s],
        first: usize,
        sign: Sign,
        (coefficients, step): (&[f64], usize),
        (rows, count): (&[f64], usize),
    ) {
        let simd = self.simd;
        let out = &mut out[first..first + W];
        let mut sums = [simd.splat_f64s(0.0); W];
        if sign != Sign::Set {
            sums.copy_from_slice(out);
        }
        let (rows, apart) = (S::as_simd_f64s(rows).0, self.stride() / S::F64_LANES);
        for j in 0..count {
            let coefficient = coefficients[j * step];
            let coefficient = simd.splat_f64s(if sign == Sign::Subtract { -coefficient } else { coefficient });
            let row = &rows[j * apart + first..][..W];
            for v in 0..W {
                sums[v] = simd.mul_add_e_f64s(coefficient, row[v], sums[v]);
            }
        }
        out.copy_from_slice(&sums);
    }

    /// `out ← blockᵀ x`
    #[inline(always)]
    pub fn tr_mul_vector(self, out: &mut [f64], sign: Sign, block: &[f64], x: &[f64]) {
        self.combine(out, sign, &x[..self.n()], 1, &block[..self.area()], self.n());
    }

    /// `out = |block|ᵀ |x|`, entry by entry.
    #[inline(always)]
    pub fn tr_mul_magnitudes(self, out: &mut [f64], block: &[f64], x: &[f64]) {
        let (simd, out, x) = (self.simd, self.lanes_mut(out), &x[..self.n()]);
        for (v, out) in out.iter_mut().enumerate() {
            *out = simd.splat_f64s(0.0);
            for (j, &entry) in x.iter().enumerate() {
                *out = simd.add_f64s(
                    *out,
                    simd.abs_f64s(simd.mul_f64s(simd.splat_f64s(entry), self.lanes(self.row(block, j))[v])),
                );
            }
        }
    }

    /// `out ← a b`
    #[inline(always)]
    pub fn mul(self, out: &mut [f64], sign: Sign, a: &[f64], b: &[f64]) {
        self.product(out, sign, a, false, b);
    }

    /// `out ← aᵀ b`
    #[inline(always)]
    pub fn tr_mul(self, out: &mut [f64], sign: Sign, a: &[f64], b: &[f64]) {
        self.product(out, sign, a, true, b);
    }

    #[inline(always)]
    fn product(self, out: &mut [f64], sign: Sign, a: &[f64], transposed: bool, b: &[f64]) {
        let (n, stride) = (self.n(), self.stride());
        let (out, a, b) = (&mut out[..self.area()], &a[..self.area()], &b[..self.area()]);
        if !Z::FIXED && n >= FAER_FROM {
            return large_product(n, out, sign, a, transposed, b);
        }
        let (between_rows, along_row) = if transposed { (1, stride) } else { (stride, 1) };
        for i in 0..n {
            self.combine(self.row_mut(out, i), sign, &a[i * between_rows..], along_row, b, n);
        }
    }

    /// `out += a block`
    #[inline(always)]
    pub fn add_block(self, out: &mut [f64], a: f64, block: &[f64]) {
        for i in 0..self.n() {
            self.add_scaled(self.row_mut(out, i), a, self.row(block, i));
        }
    }

    /// `out = diag(scales) block`
    #[inline(always)]
    pub fn scale_rows(self, out: &mut [f64], scales: &[f64], block: &[f64]) {
        for (i, &scale) in scales[..self.n()].iter().enumerate() {
            self.set_scaled(self.row_mut(out, i), scale, self.row(block, i));
        }
    }

    #[inline(always)]
    pub fn set_identity(self, out: &mut [f64]) {
        out[..self.area()].fill(0.0);
        for i in 0..self.n() {
            out[i * self.stride() + i] = 1.0;
        }
    }

    #[inline(always)]
    pub fn copy_block(self, out: &mut [f64], block: &[f64]) {
        out[..self.area()].copy_from_slice(&block[..self.area()]);
    }

    #[inline(always)]
    pub fn copy_row(self, out: &mut [f64], row: &[f64]) {
        out[..self.stride()].copy_from_slice(&row[..self.stride()]);
    }

    #[inline(always)]
    pub fn transpose(self, out: &mut [f64], block: &[f64]) {
        let (out, block) = (&mut out[..self.area()], &block[..self.area()]);
        for i in 0..self.n() {
            for j in 0..self.n() {
                out[i * self.stride() + j] = self.at(block, j, i);
            }
        }
    }

    /// Copies the lower triangle of a block whose rows are `stride` apart onto the upper one.
    #[inline(always)]
    pub fn mirror(self, block: &mut [f64], stride: usize) {
        let block = &mut block[..self.n() * stride];
        for i in 0..self.n() {
            for j in 0..i {
                block[j * stride + i] = block[i * stride + j];
            }
        }
    }

    /// Pads a compact row.
    #[inline(always)]
    pub fn load_row(self, out: &mut [f64], compact: &[f64]) {
        let (out, compact) = (self.lanes_mut(out), &compact[..self.n()]);
        let (whole, rest) = S::as_simd_f64s(compact);
        out[..whole.len()].copy_from_slice(whole);
        if !rest.is_empty() {
            out[whole.len()] = self.simd.partial_load_f64s(rest);
        }
    }

    #[inline(always)]
    pub fn store_row(self, compact: &mut [f64], row: &[f64]) {
        compact[..self.n()].copy_from_slice(&row[..self.n()]);
    }

    /// Pads a compact block.
    #[inline(always)]
    pub fn load(self, out: &mut [f64], compact: &[f64]) {
        let compact = &compact[..self.n() * self.n()];
        for i in 0..self.n() {
            self.load_row(self.row_mut(out, i), &compact[i * self.n()..]);
        }
    }

    #[inline(always)]
    pub fn store(self, compact: &mut [f64], block: &[f64]) {
        let compact = &mut compact[..self.n() * self.n()];
        for i in 0..self.n() {
            self.store_row(&mut compact[i * self.n()..], self.row(block, i));
        }
    }
}

fn large_product(n: usize, out: &mut [f64], sign: Sign, a: &[f64], transposed: bool, b: &[f64]) {
    // Read by columns, these blocks are their own transposes. The padding rides along to fill registers.
    let padded = stride(n);
    let a = MatRef::from_column_major_slice_with_stride(a, n, n, padded);
    faer::linalg::matmul::matmul(
        MatMut::from_column_major_slice_mut(out, padded, n),
        if sign == Sign::Set { Accum::Replace } else { Accum::Add },
        MatRef::from_column_major_slice(b, padded, n),
        if transposed { a.transpose() } else { a },
        if sign == Sign::Subtract { -1.0 } else { 1.0 },
        Par::Seq,
    );
}
