//! A sum of logarithms in each lane, which takes none until it is read.

use std::f64::consts::LN_2;

use super::{LANES, LaneSet, Lanes, Part, Vector};
use crate::kernel::LogProduct;

/// Each lane holds `products` times two to the `doublings`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LogProducts {
    products: Lanes,
    doublings: [i64; LANES],
}

impl Default for LogProducts {
    fn default() -> Self {
        Self { products: [1.0; LANES], doublings: [0; LANES] }
    }
}

impl LogProducts {
    /// Multiplies `lanes` by all of `factors`.
    #[inline(always)]
    pub fn times<V: Vector>(&mut self, part: Part<V>, lanes: LaneSet, factors: &[Lanes]) {
        let mut factor = part.splat(1.0);
        for entry in factors {
            factor = factor * part.load(entry);
        }
        let product = part.load(&self.products) * factor.where_or(part.mask(lanes), part.splat(1.0));
        let is_in_range = part.lanes_where(part.splat(1e-250).is_below(product))
            & part.lanes_where(product.is_below(part.splat(1e250)));
        if is_in_range == part.among(LaneSet::ALL) {
            part.store(&mut self.products, product);
        } else {
            self.times_with_care(part.among(lanes), factors);
        }
    }

    #[cold]
    #[inline(never)]
    fn times_with_care(&mut self, lanes: LaneSet, factors: &[Lanes]) {
        for lane in lanes.iter() {
            let mut split = |number: f64| {
                let exponent = if number.is_normal() { (number.abs().to_bits() >> 52) as i64 - 1023 } else { 0 };
                self.doublings[lane] += exponent;
                f64::from_bits(number.to_bits().wrapping_sub((exponent << 52) as u64))
            };
            let first = split(self.products[lane]);
            self.products[lane] = factors.iter().fold(first, |product, factor| product * split(factor[lane]));
        }
    }

    /// The logarithm of the product over `lanes`.
    pub fn ln(&self, lanes: LaneSet) -> f64 {
        let (mut product, mut doublings) = (LogProduct::default(), 0);
        for lane in lanes.iter() {
            product.times(self.products[lane]);
            doublings += self.doublings[lane];
        }
        product.ln() + doublings as f64 * LN_2
    }
}
