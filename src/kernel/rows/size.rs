//! State sizes known at compile time or at run time, and the storage that goes with them.

use std::ops::{Deref, DerefMut};

use crate::kernel::Buffer;

/// The padded length of a row of `n` numbers.
pub(crate) const fn stride(n: usize) -> usize {
    if n <= 4 { 4 } else { n.next_multiple_of(8) }
}

/// A state size. Small ones keep their scratch on the stack.
pub(crate) trait Size: Copy {
    type Block: DerefMut<Target = [f64]>;
    type Row: DerefMut<Target = [f64]>;
    /// The stride, where that is known at compile time, and otherwise zero.
    const STRIDE: usize;
    fn n(self) -> usize;
    fn block(self) -> Self::Block;
    fn row(self) -> Self::Row;
}

#[repr(align(64))]
pub(crate) struct Array<const N: usize, const P: usize>([[f64; P]; N]);

impl<const N: usize, const P: usize> Deref for Array<N, P> {
    type Target = [f64];
    #[inline(always)]
    fn deref(&self) -> &[f64] {
        self.0.as_flattened()
    }
}

impl<const N: usize, const P: usize> DerefMut for Array<N, P> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        self.0.as_flattened_mut()
    }
}

/// Any size whose stride is `P`. A row is a known number of registers, and one copy of a job serves all such sizes.
#[derive(Clone, Copy)]
#[cfg_attr(debug_assertions, allow(dead_code, reason = "only release builds specialise by size"))]
pub(crate) struct Padded<const P: usize>(pub usize);

impl<const P: usize> Size for Padded<P> {
    type Block = Array<P, P>;
    type Row = Array<1, P>;
    const STRIDE: usize = P;
    #[inline(always)]
    fn n(self) -> usize {
        // The bounds are true already, and spare the checks of indices.
        self.0.clamp(1, P)
    }
    #[inline(always)]
    fn block(self) -> Self::Block {
        Array([[0.0; P]; P])
    }
    #[inline(always)]
    fn row(self) -> Self::Row {
        Array([[0.0; P]])
    }
}

/// The size `N`, whose stride is `P`, so that every loop over its components is unrolled.
#[derive(Clone, Copy)]
#[cfg_attr(debug_assertions, allow(dead_code, reason = "only release builds specialise by size"))]
pub(crate) struct Fixed<const N: usize, const P: usize>;

impl<const N: usize, const P: usize> Size for Fixed<N, P> {
    type Block = Array<N, P>;
    type Row = Array<1, P>;
    const STRIDE: usize = P;
    #[inline(always)]
    fn n(self) -> usize {
        N
    }
    #[inline(always)]
    fn block(self) -> Self::Block {
        Array([[0.0; P]; N])
    }
    #[inline(always)]
    fn row(self) -> Self::Row {
        Array([[0.0; P]])
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Dynamic(pub usize);

impl Size for Dynamic {
    type Block = Buffer;
    type Row = Buffer;
    const STRIDE: usize = 0;
    #[inline(always)]
    fn n(self) -> usize {
        self.0
    }
    fn block(self) -> Buffer {
        Buffer::zeros(self.0 * stride(self.0))
    }
    fn row(self) -> Buffer {
        Buffer::zeros(stride(self.0))
    }
}
