//! Operations on rows, and on blocks entry by entry.

use pulp::Simd;

use super::size::{Dynamic, Size, stride};

/// A window on this masks the lanes past the end of a row.
static TAIL_MASKS: [u64; 16] = [!0, !0, !0, !0, !0, !0, !0, !0, 0, 0, 0, 0, 0, 0, 0, 0];

/// The kernels for one instruction set and one state size.
#[derive(Clone, Copy)]
pub(crate) struct Ops<S, Z> {
    simd: S,
    size: Z,
}

/// The kernels outside a [job](super::Job), where speed matters little.
pub(crate) type Plain = Ops<pulp::Scalar, Dynamic>;

impl Plain {
    pub fn plain(n: usize) -> Self {
        Self::new(pulp::Scalar, Dynamic(n))
    }
}

/// How a product enters its destination.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sign {
    Set,
    Add,
    Subtract,
}

impl<S: Simd, Z: Size> Ops<S, Z> {
    /// The vectors in a row, where that is known at compile time, and otherwise zero.
    pub(super) const VECTORS: usize = Z::STRIDE.div_ceil(S::F64_LANES);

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
        if const { Z::STRIDE > 0 } { Z::STRIDE } else { stride(self.n()) }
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
    pub fn vectors(self) -> usize {
        if const { Self::VECTORS > 0 } { Self::VECTORS } else { self.n().div_ceil(S::F64_LANES) }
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
    pub fn are_equal(self, a: &[f64], b: &[f64]) -> bool {
        let (a, b) = (&a[..self.area()], &b[..self.area()]);
        a[0] == b[0] && a.iter().zip(b).fold(true, |equal, (a, b)| equal & (a == b))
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

    /// Pads the row with which `compact` begins. That is fastest if more numbers follow it.
    #[inline(always)]
    pub fn load_row(self, out: &mut [f64], compact: &[f64]) {
        let Some(covering) = compact.get(..self.vectors() * S::F64_LANES) else {
            return out[..self.n()].copy_from_slice(&compact[..self.n()]);
        };
        let (out, covering) = (self.lanes_mut(out), self.lanes(covering));
        for v in 0..self.vectors() {
            let masks = &TAIL_MASKS[8 - self.n().saturating_sub(v * S::F64_LANES).min(8)..][..S::F64_LANES];
            let mask = self.simd.transmute_f64s_u64s(S::as_simd_u64s(masks).0[0]);
            out[v] = self.simd.and_f64s(covering[v], mask);
        }
    }

    #[inline(always)]
    pub fn store_row(self, compact: &mut [f64], row: &[f64]) {
        compact[..self.n()].copy_from_slice(&row[..self.n()]);
    }

    /// Pads a compact block.
    #[inline(always)]
    pub fn load(self, out: &mut [f64], compact: &[f64]) {
        for i in 0..self.n() {
            self.load_row(self.row_mut(out, i), &compact[i * self.n()..]);
        }
    }

    #[inline(always)]
    pub fn store(self, compact: &mut [f64], block: &[f64]) {
        let compact = &mut compact[..self.n() * self.n()];
        for i in 0..self.n() {
            // A whole vector is quicker to store than part of one, and the next row covers its padding.
            let (row, padded) = (self.row(block, i), self.vectors() * S::F64_LANES);
            match compact.get_mut(i * self.n()..i * self.n() + padded) {
                Some(covering) => covering.copy_from_slice(&row[..padded]),
                None => self.store_row(&mut compact[i * self.n()..], row),
            }
        }
    }
}
