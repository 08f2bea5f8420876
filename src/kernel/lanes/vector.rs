//! What a kernel may do with a vector, and the two that need no special instructions.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// Some numbers that are computed with together. A plain `f64` is one too.
///
/// A vector is also the proof that its instructions are there, so a new one is always made from another.
pub(crate) trait Vector:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    const WIDTH: usize;
    /// How many of them the registers hold.
    const REGISTERS: usize;
    /// A truth value for each number.
    type Mask: Copy;

    fn splat(self, number: f64) -> Self;
    /// The first `WIDTH` of `numbers`.
    fn read(self, numbers: &[f64]) -> Self;
    fn write(self, numbers: &mut [f64]);

    /// `self + a b`
    fn plus_product(self, a: Self, b: Self) -> Self;
    /// `self − a b`
    fn minus_product(self, a: Self, b: Self) -> Self;
    fn sqrt(self) -> Self;

    fn and_bits(self, other: Self) -> Self;
    fn xor_bits(self, other: Self) -> Self;
    /// Moves the lowest bits to those of the exponent.
    fn shift_to_exponent(self) -> Self;
    /// Moves the exponent's bits to the lowest.
    fn shift_from_exponent(self) -> Self;

    fn is_below(self, other: Self) -> Self::Mask;
    fn is_at_most(self, other: Self) -> Self::Mask;
    fn equals(self, other: Self) -> Self::Mask;
    /// `self` where `mask` holds, and `other` elsewhere.
    fn where_or(self, mask: Self::Mask, other: Self) -> Self;
    /// From the lowest `WIDTH` of `bits`.
    fn mask(self, bits: u8) -> Self::Mask;
    fn bits(self, mask: Self::Mask) -> u8;

    #[inline(always)]
    fn abs(self) -> Self {
        self.and_bits(self.splat(f64::from_bits(u64::MAX >> 1)))
    }

    /// Zero with the sign of `self`.
    #[inline(always)]
    fn sign_bit(self) -> Self {
        self.and_bits(self.splat(-0.0))
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.splat(1.0) / self
    }

    /// NaN stays NaN.
    #[inline(always)]
    fn at_least(self, least: Self) -> Self {
        least.where_or(self.is_below(least), self)
    }

    /// NaN stays NaN.
    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        ceiling.where_or(ceiling.is_below(self), self)
    }

    #[inline(always)]
    fn is_number(self) -> Self::Mask {
        self.equals(self)
    }

    #[inline(always)]
    fn any(self, mask: Self::Mask) -> bool {
        self.bits(mask) != 0
    }

    #[inline(always)]
    fn all(self, mask: Self::Mask) -> bool {
        self.bits(mask) == u8::MAX >> (8 - Self::WIDTH)
    }
}

/// Gives a vector an operator, with another vector or a number on its right.
macro_rules! operator {
    ($vector:ident $(<$inner:ident>)?, $operator:ident, $method:ident, |$a:ident, $b:ident| $value:expr) => {
        impl$(<$inner: Vector>)? std::ops::$operator for $vector$(<$inner>)? {
            type Output = Self;
            #[inline(always)]
            fn $method(self, $b: Self) -> Self {
                let $a = self;
                $value
            }
        }
        impl$(<$inner: Vector>)? std::ops::$operator<f64> for $vector$(<$inner>)? {
            type Output = Self;
            #[inline(always)]
            fn $method(self, number: f64) -> Self {
                std::ops::$operator::$method(self, self.splat(number))
            }
        }
    };
}
#[cfg(target_arch = "x86_64")]
pub(super) use operator;

/// Defines methods that are always inlined, each on one line.
macro_rules! inlined {
    ($(fn $name:ident($($arguments:tt)*) $(-> $output:ty)? $body:block)*) => {
        $(#[inline(always)] fn $name($($arguments)*) $(-> $output)? $body)*
    };
}
#[cfg(target_arch = "x86_64")]
pub(super) use inlined;

/// Without the instruction, a fused product is a slow call.
const FUSES: bool = cfg!(any(target_arch = "aarch64", target_feature = "fma"));

impl Vector for f64 {
    const WIDTH: usize = 1;
    // Two to a register, once the compiler has vectorised them.
    const REGISTERS: usize = if cfg!(target_arch = "aarch64") { 64 } else { 32 };
    type Mask = bool;
    inlined! {
        fn splat(self, number: f64) -> Self { number }
        fn read(self, numbers: &[f64]) -> Self { numbers[0] }
        fn write(self, numbers: &mut [f64]) { numbers[0] = self }
        fn plus_product(self, a: Self, b: Self) -> Self { if FUSES { a.mul_add(b, self) } else { self + a * b } }
        fn minus_product(self, a: Self, b: Self) -> Self { if FUSES { a.mul_add(-b, self) } else { self - a * b } }
        fn sqrt(self) -> Self { f64::sqrt(self) }
        fn and_bits(self, other: Self) -> Self { Self::from_bits(self.to_bits() & other.to_bits()) }
        fn xor_bits(self, other: Self) -> Self { Self::from_bits(self.to_bits() ^ other.to_bits()) }
        fn shift_to_exponent(self) -> Self { Self::from_bits(self.to_bits() << 52) }
        fn shift_from_exponent(self) -> Self { Self::from_bits(self.to_bits() >> 52) }
        fn is_below(self, other: Self) -> bool { self < other }
        fn is_at_most(self, other: Self) -> bool { self <= other }
        fn equals(self, other: Self) -> bool { self == other }
        fn where_or(self, mask: bool, other: Self) -> Self { if mask { self } else { other } }
        fn mask(self, bits: u8) -> bool { bits & 1 == 1 }
        fn bits(self, mask: bool) -> u8 { u8::from(mask) }
    }
}

/// Two vectors as one of twice the width.
#[derive(Clone, Copy)]
pub(crate) struct Pair<V>(V, V);

impl<V: Vector> Pair<V> {
    #[inline(always)]
    pub fn twice(half: V) -> Self {
        Self(half, half)
    }
}

operator!(Pair<V>, Add, add, |a, b| Pair(a.0 + b.0, a.1 + b.1));
operator!(Pair<V>, Sub, sub, |a, b| Pair(a.0 - b.0, a.1 - b.1));
operator!(Pair<V>, Mul, mul, |a, b| Pair(a.0 * b.0, a.1 * b.1));
operator!(Pair<V>, Div, div, |a, b| Pair(a.0 / b.0, a.1 / b.1));

impl<V: Vector> Neg for Pair<V> {
    type Output = Self;
    inlined! { fn neg(self) -> Self { Self(-self.0, -self.1) } }
}

impl<V: Vector> Vector for Pair<V> {
    const WIDTH: usize = 2 * V::WIDTH;
    const REGISTERS: usize = V::REGISTERS / 2;
    type Mask = (V::Mask, V::Mask);
    inlined! {
        fn splat(self, number: f64) -> Self { Self::twice(self.0.splat(number)) }
        fn read(self, numbers: &[f64]) -> Self { Self(self.0.read(numbers), self.0.read(&numbers[V::WIDTH..])) }
        fn write(self, numbers: &mut [f64]) {
            self.0.write(numbers);
            self.1.write(&mut numbers[V::WIDTH..]);
        }
        fn plus_product(self, a: Self, b: Self) -> Self {
            Self(self.0.plus_product(a.0, b.0), self.1.plus_product(a.1, b.1))
        }
        fn minus_product(self, a: Self, b: Self) -> Self {
            Self(self.0.minus_product(a.0, b.0), self.1.minus_product(a.1, b.1))
        }
        fn sqrt(self) -> Self { Self(self.0.sqrt(), self.1.sqrt()) }
        fn and_bits(self, other: Self) -> Self { Self(self.0.and_bits(other.0), self.1.and_bits(other.1)) }
        fn xor_bits(self, other: Self) -> Self { Self(self.0.xor_bits(other.0), self.1.xor_bits(other.1)) }
        fn shift_to_exponent(self) -> Self { Self(self.0.shift_to_exponent(), self.1.shift_to_exponent()) }
        fn shift_from_exponent(self) -> Self { Self(self.0.shift_from_exponent(), self.1.shift_from_exponent()) }
        fn is_below(self, other: Self) -> Self::Mask { (self.0.is_below(other.0), self.1.is_below(other.1)) }
        fn is_at_most(self, other: Self) -> Self::Mask { (self.0.is_at_most(other.0), self.1.is_at_most(other.1)) }
        fn equals(self, other: Self) -> Self::Mask { (self.0.equals(other.0), self.1.equals(other.1)) }
        fn where_or(self, mask: Self::Mask, other: Self) -> Self {
            Self(self.0.where_or(mask.0, other.0), self.1.where_or(mask.1, other.1))
        }
        fn mask(self, bits: u8) -> Self::Mask { (self.0.mask(bits), self.0.mask(bits >> V::WIDTH)) }
        fn bits(self, mask: Self::Mask) -> u8 { self.0.bits(mask.0) | self.0.bits(mask.1) << V::WIDTH }
    }
}
