//! The vectors of AVX2 and AVX-512, through pulp's safe wrappers.

use std::arch::x86_64::{__m256d, __m512d, _CMP_EQ_OQ, _CMP_LE_OQ, _CMP_LT_OQ};
use std::ops::Neg;

use pulp::x86::{V3, V4};
use pulp::{NullaryFnOnce, cast};

use super::vector::{Vector, inlined, operator};

#[inline(always)]
fn leading<const N: usize>(numbers: &[f64]) -> [f64; N] {
    *numbers.first_chunk().expect("a whole vector")
}

#[inline(always)]
fn leading_mut<const N: usize>(numbers: &mut [f64]) -> &mut [f64; N] {
    numbers.first_chunk_mut().expect("a whole vector")
}

/// A kernel, and what makes its argument. A closure given straight to pulp would be called through a shim that is not
/// inlined, and so would lose the instructions.
struct Call<K, Z>(K, Z);

impl<V, K: FnOnce(V), Z: FnOnce() -> V> NullaryFnOnce for Call<K, Z> {
    type Output = ();
    inlined! { fn call(self) { self.0(self.1()) } }
}

#[derive(Clone, Copy)]
pub(crate) struct Avx2(V3, __m256d);

impl Avx2 {
    /// Runs `kernel`, which is given a zero, with these instructions enabled.
    #[inline(always)]
    pub fn enable(simd: V3, kernel: impl FnOnce(Self)) {
        simd.vectorize(Call(kernel, || Self(simd, cast([0.0; 4]))));
    }
}

/// The mask of each set of four lanes.
static MASKS: [[u64; 4]; 16] = {
    let (mut masks, mut at) = ([[0; 4]; 16], 0);
    while at < 64 {
        masks[at / 4][at % 4] = if (at / 4) >> (at % 4) & 1 == 1 { u64::MAX } else { 0 };
        at += 1;
    }
    masks
};

operator!(Avx2, Add, add, |a, b| Avx2(a.0, a.0.avx._mm256_add_pd(a.1, b.1)));
operator!(Avx2, Sub, sub, |a, b| Avx2(a.0, a.0.avx._mm256_sub_pd(a.1, b.1)));
operator!(Avx2, Mul, mul, |a, b| Avx2(a.0, a.0.avx._mm256_mul_pd(a.1, b.1)));
operator!(Avx2, Div, div, |a, b| Avx2(a.0, a.0.avx._mm256_div_pd(a.1, b.1)));

impl Neg for Avx2 {
    type Output = Self;
    inlined! { fn neg(self) -> Self { self.xor_bits(self.splat(-0.0)) } }
}

impl Vector for Avx2 {
    const WIDTH: usize = 4;
    const REGISTERS: usize = 16;
    type Mask = __m256d;
    inlined! {
        fn splat(self, number: f64) -> Self { Self(self.0, self.0.avx._mm256_set1_pd(number)) }
        fn read(self, numbers: &[f64]) -> Self { Self(self.0, cast(leading::<4>(numbers))) }
        fn write(self, numbers: &mut [f64]) { *leading_mut::<4>(numbers) = cast(self.1) }
        fn plus_product(self, a: Self, b: Self) -> Self { Self(self.0, self.0.fma._mm256_fmadd_pd(a.1, b.1, self.1)) }
        fn minus_product(self, a: Self, b: Self) -> Self { Self(self.0, self.0.fma._mm256_fnmadd_pd(a.1, b.1, self.1)) }
        fn sqrt(self) -> Self { Self(self.0, self.0.avx._mm256_sqrt_pd(self.1)) }
        fn and_bits(self, other: Self) -> Self { Self(self.0, self.0.avx._mm256_and_pd(self.1, other.1)) }
        fn xor_bits(self, other: Self) -> Self { Self(self.0, self.0.avx._mm256_xor_pd(self.1, other.1)) }
        fn shift_to_exponent(self) -> Self { Self(self.0, cast(self.0.avx2._mm256_slli_epi64::<52>(cast(self.1)))) }
        fn shift_from_exponent(self) -> Self { Self(self.0, cast(self.0.avx2._mm256_srli_epi64::<52>(cast(self.1)))) }
        fn is_below(self, other: Self) -> __m256d { self.0.avx._mm256_cmp_pd::<_CMP_LT_OQ>(self.1, other.1) }
        fn is_at_most(self, other: Self) -> __m256d { self.0.avx._mm256_cmp_pd::<_CMP_LE_OQ>(self.1, other.1) }
        fn equals(self, other: Self) -> __m256d { self.0.avx._mm256_cmp_pd::<_CMP_EQ_OQ>(self.1, other.1) }
        fn where_or(self, mask: __m256d, other: Self) -> Self {
            Self(self.0, self.0.avx._mm256_blendv_pd(other.1, self.1, mask))
        }
        fn mask(self, bits: u8) -> __m256d { cast(MASKS[usize::from(bits % 16)]) }
        fn bits(self, mask: __m256d) -> u8 { self.0.avx._mm256_movemask_pd(mask) as u8 }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Avx512(V4, __m512d);

impl Avx512 {
    /// Runs `kernel`, which is given a zero, with these instructions enabled.
    #[inline(always)]
    pub fn enable(simd: V4, kernel: impl FnOnce(Self)) {
        simd.vectorize(Call(kernel, || Self(simd, cast([0.0; 8]))));
    }
}

operator!(Avx512, Add, add, |a, b| Avx512(a.0, a.0.avx512f._mm512_add_pd(a.1, b.1)));
operator!(Avx512, Sub, sub, |a, b| Avx512(a.0, a.0.avx512f._mm512_sub_pd(a.1, b.1)));
operator!(Avx512, Mul, mul, |a, b| Avx512(a.0, a.0.avx512f._mm512_mul_pd(a.1, b.1)));
operator!(Avx512, Div, div, |a, b| Avx512(a.0, a.0.avx512f._mm512_div_pd(a.1, b.1)));

impl Neg for Avx512 {
    type Output = Self;
    inlined! { fn neg(self) -> Self { self.xor_bits(self.splat(-0.0)) } }
}

impl Vector for Avx512 {
    const WIDTH: usize = 8;
    const REGISTERS: usize = 32;
    type Mask = u8;
    inlined! {
        fn splat(self, number: f64) -> Self { Self(self.0, self.0.avx512f._mm512_set1_pd(number)) }
        fn read(self, numbers: &[f64]) -> Self { Self(self.0, cast(leading::<8>(numbers))) }
        fn write(self, numbers: &mut [f64]) { *leading_mut::<8>(numbers) = cast(self.1) }
        fn plus_product(self, a: Self, b: Self) -> Self {
            Self(self.0, self.0.avx512f._mm512_fmadd_pd(a.1, b.1, self.1))
        }
        fn minus_product(self, a: Self, b: Self) -> Self {
            Self(self.0, self.0.avx512f._mm512_fnmadd_pd(a.1, b.1, self.1))
        }
        fn sqrt(self) -> Self { Self(self.0, self.0.avx512f._mm512_sqrt_pd(self.1)) }
        fn and_bits(self, other: Self) -> Self { Self(self.0, self.0.avx512dq._mm512_and_pd(self.1, other.1)) }
        fn xor_bits(self, other: Self) -> Self { Self(self.0, self.0.avx512dq._mm512_xor_pd(self.1, other.1)) }
        fn shift_to_exponent(self) -> Self {
            Self(self.0, cast(self.0.avx512f._mm512_slli_epi64::<52>(cast(self.1))))
        }
        fn shift_from_exponent(self) -> Self {
            Self(self.0, cast(self.0.avx512f._mm512_srli_epi64::<52>(cast(self.1))))
        }
        fn is_below(self, other: Self) -> u8 { self.0.avx512f._mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.1, other.1) }
        fn is_at_most(self, other: Self) -> u8 { self.0.avx512f._mm512_cmp_pd_mask::<_CMP_LE_OQ>(self.1, other.1) }
        fn equals(self, other: Self) -> u8 { self.0.avx512f._mm512_cmp_pd_mask::<_CMP_EQ_OQ>(self.1, other.1) }
        fn where_or(self, mask: u8, other: Self) -> Self {
            Self(self.0, self.0.avx512f._mm512_mask_blend_pd(mask, other.1, self.1))
        }
        fn mask(self, bits: u8) -> u8 { bits }
        fn bits(self, mask: u8) -> u8 { mask }
    }
}
