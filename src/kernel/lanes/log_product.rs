//! A sum of logarithms in each lane, which takes none until it is read.

use std::f64::consts::LN_2;

use super::elementary::split_exponent;
use super::{LANES, LaneSet, Lanes, Part, Vector, ZEROS};
use crate::kernel::LogProduct;

/// Each lane holds `products` times two to the `doublings`.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(crate) struct LogProducts {
    products: Lanes,
    doublings: Lanes,
}

impl Default for LogProducts {
    fn default() -> Self {
        Self { products: [1.0; LANES], doublings: ZEROS }
    }
}

impl LogProducts {
    /// Multiplies `lanes` by all of `factors`.
    #[inline(always)]
    pub fn times<V: Vector>(&mut self, part: Part<V>, lanes: LaneSet, factors: &[Lanes]) {
        let mut factor = part.load(&factors[0]);
        for entry in &factors[1..] {
            factor = factor * part.load(entry);
        }
        if !self.try_times(part, lanes, factor) {
            self.times_each(part.among(lanes), factors);
        }
    }

    /// Multiplies `lanes` by one `factor`.
    #[inline(always)]
    pub fn times_vector<V: Vector>(&mut self, part: Part<V>, lanes: LaneSet, factor: V) {
        if !self.try_times(part, lanes, factor) {
            let mut factors = [ZEROS];
            part.store(&mut factors[0], factor);
            self.times_each(part.among(lanes), &factors);
        }
    }

    /// Fails if a product would come near overflow or underflow.
    #[inline(always)]
    fn try_times<V: Vector>(&mut self, part: Part<V>, lanes: LaneSet, mut factor: V) -> bool {
        if lanes != LaneSet::ALL {
            factor = factor.where_or(part.mask(lanes), part.splat(1.0));
        }
        let product = part.load(&self.products) * factor;
        if is_within(product, 1e100) {
            part.store(&mut self.products, product);
        } else if is_within(product, 1e290) {
            let (mantissa, doublings) = split_exponent(product);
            part.store(&mut self.products, mantissa);
            part.add(&mut self.doublings, doublings);
        } else {
            return false;
        }
        true
    }

    #[cold]
    #[inline(never)]
    fn times_each(&mut self, lanes: LaneSet, factors: &[Lanes]) {
        for lane in lanes.iter() {
            self.doublings[lane] += factors.iter().map(|factor| factor[lane].log2()).sum::<f64>();
        }
    }

    /// The logarithm of the product over `lanes`.
    pub fn ln(&self, lanes: LaneSet) -> f64 {
        let (mut product, mut doublings) = (LogProduct::default(), 0.0);
        for lane in lanes.iter() {
            product.times(self.products[lane]);
            doublings += self.doublings[lane];
        }
        product.ln() + doublings * LN_2
    }
}

/// Whether every number lies between `limit` and its inverse.
#[inline(always)]
fn is_within<V: Vector>(x: V, limit: f64) -> bool {
    x.all(x.splat(limit.recip()).is_below(x.where_or(x.is_below(x.splat(limit)), x.splat(0.0))))
}
